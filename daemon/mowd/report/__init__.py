"""Pages and pictures for people: the report on a log (docs/report.md), and maps of a policy.

It may import `mowd.service` and what that imports.
"""
