"""The advice: passive and active windows, actions on wear, and the scorecard.

It may import `state`.
"""
