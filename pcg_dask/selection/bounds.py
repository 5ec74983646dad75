"""Upper bounds on the expected number of false edges (the per-family error rate, PFER).

Meinshausen and Bühlmann (2010), Stability selection; Shah and Samworth (2013), Variable selection
with error control: another look at stability selection.
"""

from __future__ import annotations

import math

import numpy as np

BOUNDS = {
    "r-concave": "r-concave bound of Shah and Samworth (2013)",
    "unimodal": "unimodal bound of Shah and Samworth (2013)",
    "mb": "bound of Meinshausen and Bühlmann (2010)",
}


def fewest_votes(threshold: float, n_fits: int) -> int:
    """Return the smallest count whose share of `n_fits` reaches `threshold`, despite rounding."""
    return max(1, math.ceil(threshold * n_fits - 1e-9))


def pfer_bound(bound: str, q: float, threshold: float, n_possible: int, n_pairs: int) -> float:
    """Bound the expected number of false edges, or return inf where the bound does not apply.

    `bound` is one of `BOUNDS`. A half-sample's fit has on average `q` of the `n_possible` edges, an edge must
    reach the frequency `threshold`, and there are `n_pairs` complementary pairs.
    """
    rate, step = q / n_possible, 1 / (2 * n_pairs)
    if bound == "r-concave":
        votes = fewest_votes(threshold, 2 * n_pairs)
        in_both = _largest_tail(rate**2, votes - n_pairs, n_pairs, -1 / 2)
        return n_possible * min(in_both, _largest_tail(rate, votes, 2 * n_pairs, -1 / 4))
    if threshold <= 0.5:
        return math.inf
    if bound == "mb":
        return q * rate / (2 * threshold - 1)
    # The theorem is stated for rates up to 1/√3 and thresholds from ½ + 1/B.
    lowest = 0.5 + max(2 * step, min(rate**2, step + 0.75 * rate**2))
    if threshold < lowest - 1e-12 or rate**2 > 1 / 3:
        return math.inf
    if threshold <= 0.75:
        return q * rate / (2 * (2 * threshold - 1 - step))
    return q * rate * 4 * (1 - threshold + step) / (1 + 2 * step)


def _largest_tail(rate: float, start: int, size: int, r: float) -> float:
    """Return the largest P(X >= start) for an r-concave X on 0..size with mean at most rate * size."""
    from scipy.optimize import brentq, minimize_scalar  # slow to import, and only this bound needs it

    mean = rate * size
    first = math.ceil(2 * mean) + 1
    if start < first or first >= size:
        return 1.0
    if mean == 0:
        return 0.0
    counts = np.arange(size + 1.0)

    def weights(log_a: float, last: int) -> np.ndarray:
        return (1 + counts[: last + 1] * math.exp(-log_a)) ** (1 / r)

    def excess_mean(log_a: float, last: int) -> float:
        w = weights(log_a, last)
        return counts[: last + 1] @ w / w.sum() - mean

    def minus_tail(log_a: float, last: int) -> float:
        # The published form, 1 - ratio, is rearranged so that tiny tails do not cancel to zero.
        w, support = weights(log_a, last), counts[: last + 1]
        atom = ((mean - support) @ w) / (last + 1 - mean)
        return -(w[start:].sum() + atom) / (w.sum() + atom)

    # Laws that end below `start` have no tail.
    lasts = range(max(first, start - 1), size + 1)
    knots = [brentq(excess_mean, -60, 60, args=(last,)) for last in lasts]
    largest = 0.0
    for last, high, low in zip(lasts, knots, knots[1:], strict=False):
        inner = minimize_scalar(minus_tail, bounds=(low, high), args=(last,), options={"xatol": 1e-7})
        largest = max(largest, -inner.fun, -minus_tail(low, last), -minus_tail(high, last))
    return min(largest, 1.0)
