"""Plain values to the signals of a machine or a buffer: topics, names, codes and clocks.

It may import `formats`.
"""
