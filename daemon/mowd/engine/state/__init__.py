"""What is known and learned about the line, and that state as the models take it.

It may import no other part of `mowd.engine`.
"""
