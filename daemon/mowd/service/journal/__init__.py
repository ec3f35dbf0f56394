"""Puts all input in one order, stores it, and applies it to the engine.

It may import `runtime`.
"""
