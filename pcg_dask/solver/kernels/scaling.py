"""Scale a covariance matrix to correlations."""

from __future__ import annotations

import math

from pcg_dask.solver.array_types import Array
from pcg_dask.solver.kernels.jit import kernel

_TILE = 32


@kernel
def standardise(covariance: Array, scale: Array, correlation: Array) -> float:
    """Fill `scale` and an exactly symmetric `correlation`, and return the largest asymmetry.

    That is NaN if an entry is not finite or a variance is not positive.
    """
    p, asymmetry = len(scale), 0.0
    for j in range(p):
        if not 0 < covariance[j, j] < math.inf:
            return math.nan
        scale[j], correlation[j, j] = math.sqrt(covariance[j, j]), 1.0
    for first in range(0, p, _TILE):
        for j in range(first, p):
            for i in range(first, min(first + _TILE, j)):
                lower, upper, unit = covariance[j, i], covariance[i, j], scale[i] * scale[j]
                if not (math.isfinite(lower) and math.isfinite(upper)):
                    return math.nan
                lower, upper = lower / unit, upper / unit
                correlation[i, j] = correlation[j, i] = 0.5 * (lower + upper)
                asymmetry = max(asymmetry, abs(lower - upper))
    return asymmetry
