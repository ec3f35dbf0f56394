"""What the daemon keeps on disk, in one SQLite file: the journal, the snapshot and the outbox.

It may import `mowd.events`, `mowd.linefile` and what those import.
"""
