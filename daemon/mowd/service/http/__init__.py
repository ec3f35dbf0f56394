"""The HTTP server: access control, state, health and metrics.

It may import every part of `mowd.service` but `daemon`.
"""
