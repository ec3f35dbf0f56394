"""The mathematics of maintenance windows: frozen dataclasses and arrays in, results out.

`line` describes a line. `estimate` learns its parameters, and `forecast` simulates its futures.
`passive` and `active` hold the closed forms for windows, `policy` decides when to maintain worn
machines, and `planning` holds the offline studies.

It may import numpy, scipy and numba, and never `mowd`. Its only files are the cache of kernels.
"""

from mowd_models.line import Buffer, Degradation, Line, Machine, ModelError, Product

__all__ = ["Buffer", "Degradation", "Line", "Machine", "ModelError", "Product"]
