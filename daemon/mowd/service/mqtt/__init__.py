"""The connection to the broker, and the session that lasts across connections.

It may import `runtime` and `journal`.
"""
