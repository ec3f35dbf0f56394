"""Drafts a line file from an unknown broker or log. See docs/getting-started.md.

It may import `mowd.service` and what that imports.
"""
