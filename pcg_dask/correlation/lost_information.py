"""What gaps and coarse levels cost each partial correlation.

Both act as errors of measurement. Conditioning on a variable's neighbours takes away the variance that it
shares with them, and adds their errors to its own.
"""

import numpy as np
from scipy import sparse

from pcg_dask.correlation.working_model import sparse_precision

# A hub is tested given its partner's neighbours, so its errors count for at most this many typical ones.
_MOST_AMPLIFIED = 2.0


def variance_inflation(
    correlation: np.ndarray, counts: np.ndarray, reliability: np.ndarray, n: float, are_gaps_filled: bool
) -> np.ndarray:
    """Return (p, p) variances of the partial correlations, over those from n complete, exact rows.

    `counts` (p, p) are the rows that hold each pair, and `reliability` (p,) is the share of each variable's
    information that a value keeps.
    """
    direct = n / (counts * np.outer(reliability, reliability)).clip(1)
    errors = n / (counts.diagonal() * reliability).clip(1) - 1
    np.fill_diagonal(direct, typical := float(np.median(direct)))
    # Shrunk so that a thinly observed pair needs as much evidence as any other to enter the model.
    precision = sparse_precision(correlation * np.sqrt((typical / direct).clip(max=1)), n / typical)
    own = precision.diagonal().clip(1)
    shares = (precision**2 / np.outer(own, own)).clip(max=1)
    # EM fills a gap from the neighbours, so its error is already net of them.
    gains = shares if are_gaps_filled else shares * own
    total = gains.sum(axis=1).clip(1)
    gains *= (_MOST_AMPLIFIED * np.median(total) / total).clip(max=1)[:, None]
    spread, joint = sparse.csr_array(gains), direct - 1 - errors - errors[:, None]
    np.fill_diagonal(joint, 0)
    np.fill_diagonal(shares, 0)
    # A pair is tested without conditioning either end on the other.
    apart = 1 if are_gaps_filled else 1 - shares
    one_end = apart * ((spread @ errors)[:, None] - (0 if are_gaps_filled else gains * errors))
    return np.maximum(1 + one_end + one_end.T + apart**2 * (spread @ (spread @ joint).T), direct)
