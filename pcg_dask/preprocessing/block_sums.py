"""Sums of products over the rows of a table, taken a block at a time so that it is never copied whole."""

from collections.abc import Iterator

import numpy as np

from pcg_dask._memory import row_blocks


def blocks(values: np.ndarray, rows: np.ndarray | None) -> Iterator[np.ndarray]:
    """Yield copies of the rows, a block at a time."""
    for part in row_blocks(len(values if rows is None else rows), values.shape[1]):
        # Not `take`: it first copies all of an unaligned table, which is how Dask can deliver one.
        yield values[part].copy() if rows is None else values[rows[part]]


def zero_gaps(block: np.ndarray) -> np.ndarray:
    """Set the missing cells to zero in place, and return 1.0 for the others."""
    gaps = np.isnan(block)
    block[gaps] = 0
    return 1.0 - gaps


def complete(values: np.ndarray, rows: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Pearson correlations (p, p), standard deviations and means of rows without gaps."""
    # Measured from one of its own rows, a constant column is exactly zero and a huge mean is harmless.
    origin = values[0 if rows is None else rows[0]]
    n, mean, products = 0, np.zeros_like(origin), np.empty(0)
    for block in blocks(values, rows):
        size = len(block)
        block -= origin
        centre = np.ones(size) @ block / size
        block -= centre
        shift = centre - mean
        if n:  # the update of Chan, Golub and LeVeque
            products += block.T @ block
            products += np.outer(shift, shift) * (n * size / (n + size))
        else:
            products = block.T @ block
        n += size
        mean += shift * (size / n)
    norms = np.sqrt(products.diagonal())
    divisors = np.where(norms > 0, norms, 1.0)
    products /= np.outer(divisors, divisors)
    return tidy(products), norms / np.sqrt(n), origin + mean


def tidy(correlation: np.ndarray) -> np.ndarray:
    """Remove, in place, the rounding that takes correlations past ±1 or the diagonal off 1."""
    np.clip(correlation, -1.0, 1.0, out=correlation)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def mean_and_scale(values: np.ndarray, rows: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations of the cells present; exactly zero for a constant column."""
    p = values.shape[1]
    origin = np.full(p, np.nan)
    count, total, squares = np.zeros((3, p))
    for block in blocks(values, rows):
        origin = np.where(np.isnan(origin), np.fmax.reduce(block, axis=0), origin)
        block -= origin
        count += zero_gaps(block).sum(axis=0)
        total += block.sum(axis=0)
    count = np.maximum(count, 1)
    mean = np.nan_to_num(origin) + total / count
    for block in blocks(values, rows):
        block -= mean
        zero_gaps(block)
        squares += np.einsum("ij,ij->j", block, block)
    return mean, np.sqrt(squares / count)


def pair_counts(values: np.ndarray) -> np.ndarray:
    """Count the rows in which both variables of each pair are present."""
    counts = np.zeros((values.shape[1],) * 2)
    for block in blocks(values, None):
        seen = zero_gaps(block)
        counts += seen.T @ seen
    return counts


def standardised(values: np.ndarray) -> np.ndarray:
    """Centre and scale a copy. Missing cells and constant columns become zero."""
    mean, scale = mean_and_scale(values, None)
    scores = (values - mean) / np.where(scale > 0, scale, np.inf)
    zero_gaps(scores)
    return scores


def second_moments(
    values: np.ndarray, rows: np.ndarray | None, mean: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Average each pair's product over the rows that hold both, after this centring and scaling."""
    p = values.shape[1]
    products, counts = np.zeros((p, p)), np.zeros(())
    for block in blocks(values, rows):
        block -= mean
        block /= scale
        seen = zero_gaps(block)
        counts = counts + (len(block) if seen.all() else seen.T @ seen)
        products += block.T @ block
    # A pair that no row holds says nothing for or against an edge.
    return np.divide(products, counts, out=np.eye(p), where=counts > 0)
