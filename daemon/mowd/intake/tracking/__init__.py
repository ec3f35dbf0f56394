"""Signals, part events and counters to one state for each machine and one level for each buffer.

It may import `formats` and `signals`.
"""
