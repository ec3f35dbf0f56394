"""`mowd demo`: a broker, a simulated line and the real daemon in one process.

It may import everything but `mowd.cli`.
"""
