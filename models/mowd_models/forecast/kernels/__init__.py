"""The compiled loops that move parts through a line, and the arrays that they read and write.

It may import `mowd_models.line` and `forecast.state`.
"""
