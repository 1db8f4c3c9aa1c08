"""The model matrix, with factors kept as codes.

The cross-products of factors are then tables of weights, which cost one pass over the codes. Small factors share
one set of codes.
"""

from eqlpy.matrix.cells import MANY_LEVELS, Sparse, TermColumns
from eqlpy.matrix.large_factor import LargeFactor
from eqlpy.matrix.model_matrix import ModelMatrix

__all__ = ["MANY_LEVELS", "LargeFactor", "ModelMatrix", "Sparse", "TermColumns"]
