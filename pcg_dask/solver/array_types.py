"""The kinds of array that the kernels are compiled for."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int32]
SparseArrays = tuple[Array, Indices, Indices, Array]  # the fields of `solution.Sparse`


def plain_array(matrix: Array) -> Array:
    """Return `matrix` as writeable doubles in C order, copied only if need be."""
    if matrix.dtype == np.float64 and matrix.flags.carray:
        return matrix
    return np.array(matrix, np.float64, order="C")
