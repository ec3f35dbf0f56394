"""The compiled loops that move parts through a line, and the arrays that they read and write.

It may import `mowd_models.line`, `mowd_models._jit` and `forecast.state`.
"""
