"""Turns payloads and log files into events. `decoder` is the way in.

It may import `mowd.linefile`, `mowd.shifts` and what those import.
"""
