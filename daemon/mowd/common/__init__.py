"""Small tools that every layer uses: times, topics, text files and wording.

It may import only `mowd.errors`.
"""
