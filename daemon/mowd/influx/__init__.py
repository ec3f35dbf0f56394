"""Turns the steps of the engine into InfluxDB points. It sends nothing.

It may import `mowd.payloads`, `mowd.linefile` and what those import.
"""
