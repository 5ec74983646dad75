"""Which pairs to examine when there are too many to examine them all."""

import numpy as np
from scipy import sparse

from pcg_dask.inference.neighbours import RIDGE, Neighbourhoods, Pairs

_PARTNERS = 10
_BLOCK_ENTRIES = 2**22
_TIE = 1e-9


def promising_pairs(graph: Neighbourhoods, partners: int = _PARTNERS) -> Pairs:
    """Pair each variable with those whose residuals, after their neighbours, are most like its own."""
    p, count = graph.p, min(partners, graph.p - 1)
    weights = sparse.eye_array(p, format="csr") - graph.at_edges(graph.slope)
    spread = np.sqrt(np.where(graph.crowded, 1, np.maximum(graph.variance, RIDGE)))
    weights = sparse.csr_array(sparse.diags_array(1 / spread) @ weights)
    if graph.correlation.root is not None:
        left = right = weights @ graph.correlation.root
    else:
        left, right = weights @ graph.correlation.whole(), weights
    best = []
    for block in np.array_split(np.arange(p), 1 + p * p // _BLOCK_ENTRIES):
        likeness = np.abs(left[block] @ right.T)
        likeness[np.arange(len(block)), block] = 0
        # All ties are kept, or the order of the columns would choose among them.
        least = np.maximum(np.partition(likeness, -count, axis=1)[:, -count] - _TIE, _TIE)
        best.append(np.flatnonzero(likeness >= least[:, None]) + block[0] * p)
    ends = np.divmod(np.concatenate(best), p)
    return np.minimum(*ends), np.maximum(*ends)
