"""The crew's page, and its HTTP endpoints. docs/board.md describes both.

It may import `mowd.service` and what that imports.
"""
