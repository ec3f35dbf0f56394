"""Reads saved logs as the messages that a broker would have delivered. See docs/logs.md.

It may import `formats` and `signals`.
"""

from mowd.intake.logs.jsonl import encode_line
from mowd.intake.logs.reader import read_log

__all__ = ["encode_line", "read_log"]
