"""What gaps and coarse levels cost each partial correlation.

Both act as errors of measurement. Conditioning on a variable's neighbours takes away the variance that it
shares with them, and adds their errors to its own.
"""

import numpy as np
from scipy import sparse

from pcg_dask.correlation.working_model import choose_neighbours, slopes_on_neighbours

# A hub is tested given its partner's neighbours, so its errors count for at most this many typical ones.
_MOST_AMPLIFIED = 2.0
_LEAST_VARIANCE = 0.05


def variance_inflation(
    correlation: np.ndarray,
    products: np.ndarray,
    counts: np.ndarray,
    reliability: np.ndarray,
    n: int,
    are_gaps_filled: bool,
) -> np.ndarray:
    """Return (p, p) variances of the partial correlations, over those from n complete, exact rows.

    `products` (p, p) are the means of the standardised values' products over the `counts` rows that hold each
    pair. `reliability` (p,) is the share of each variable's information that a value keeps.
    """
    p, present = len(correlation), counts.diagonal().clip(1) / n
    errors = 1 / (present * reliability) - 1
    # Scaled so that a thinly observed pair needs as much evidence as any other to enter the model.
    evidence = products * np.sqrt(counts / n)
    np.fill_diagonal(evidence, 1)
    chosen, taken, _ = choose_neighbours(evidence, n)
    members = np.c_[np.arange(p), chosen]
    # Errors are correlated where two items are, more than the latent variables explain.
    ends = members[:, :, None], members[:, None, :]
    shared = products[ends] / np.sqrt(reliability[ends[0]] * reliability[ends[1]]) - correlation[ends]
    shared *= (reliability[ends[0]] < 1) & (reliability[ends[1]] < 1) & (ends[0] != ends[1])

    def given(used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (p,) noise of each residual over its variance, and the gain of each member's error."""
        weights = np.c_[np.ones(p), -slopes_on_neighbours(correlation, chosen, used)]
        variance = np.vecdot(weights, correlation[members[:, :1], members]).clip(_LEAST_VARIANCE, 1)
        gains = weights**2 / variance[:, None]
        if are_gaps_filled:  # EM fills a gap from the neighbours, as far as they are present.
            lacking = np.vecdot(gains[:, 1:], 1 - present[chosen]) / gains[:, 1:].sum(axis=1).clip(1e-9)
            gains[:, 0] = 1 + (gains[:, 0] - 1) * lacking
        total = gains.sum(axis=1)
        lowered = (_MOST_AMPLIFIED * np.median(total) / total).clip(max=1)
        cancelled = np.einsum("ik,ikl,il->i", weights, shared, weights) / variance
        added = lowered * (np.vecdot(gains, errors[members]) + cancelled)
        return 1 + np.maximum(added, errors), gains * lowered[:, None]

    whole, gains = given(taken)
    noise = np.repeat(whole[:, None], p, axis=1)
    for step in range(chosen.shape[1]):
        # A pair is tested without conditioning either end on the other.
        rows = np.flatnonzero(taken[:, step])
        noise[rows, chosen[rows, step]] = given(taken & (np.arange(taken.shape[1]) != step))[0][rows]
    direct = n / (counts * np.outer(reliability, reliability)).clip(1)
    # Two variables may share far fewer rows than their own gaps suggest, as on two forms of a questionnaire.
    unshared = direct - np.outer(1 + errors, 1 + errors)
    np.fill_diagonal(unshared, 0)
    owners = np.arange(p).repeat(members.shape[1])
    spread = sparse.csr_array((gains.ravel(), (owners, members.ravel())), (p, p))
    return np.maximum(noise * noise.T + spread @ (spread @ unshared).T, direct)
