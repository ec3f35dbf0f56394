"""Small tools that every layer uses: times, topics, text files, wording and snapshots.

It may import only `mowd.errors`.
"""
