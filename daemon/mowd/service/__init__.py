"""The daemon: the asyncio shell around the pipeline. `daemon` puts its parts together.

It may import `mowd.config`, the pipeline, `mowd.store`, `mowd.influx` and what those import.
"""
