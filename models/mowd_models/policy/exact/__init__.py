"""The exact decision process (MDP) of a small line.

It may import the modules that lie directly in `policy`, but for `solve` and `stored`.
"""
