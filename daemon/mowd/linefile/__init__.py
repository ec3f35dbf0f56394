"""The schema of the line file, and its reader. docs/line-file.md is the reference.

It may import `mowd.common` and the models. It opens no file but the one that it is given.
"""

from mowd.linefile.root import Config

__all__ = ["Config"]
