"""A population with a known network, and the tables that studies draw from it.

Ordinal items are normal variables cut at thresholds. Cutting weakens every correlation but the polychoric
one, so for the others the normal variables are given the stronger correlations that undo this, as in the
NORTA method (Cario and Nelson, 1997).
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pcg_dask._blas import one_blas_thread
from pcg_dask._errors import InputError

# Rounding hides the last bits, in which machines differ, from the fingerprints of a store.
_DECIMALS = 8
# An inverse that was computed has rounding error where the network has no edge.
_NO_EDGE = 1e-6
_LEAST_EIGENVALUE = 1e-4
_HERMITE_TERMS, _BISECTIONS = 30, 30


class Item(NamedTuple):
    """An ordinal variable: its `answers`, ascending, and their `shares`."""

    answers: np.ndarray
    shares: np.ndarray

    @property
    def thresholds(self) -> np.ndarray:
        return special.ndtri(self.shares.cumsum()[:-1])


@dataclass(frozen=True, eq=False)
class Population:
    """`weights` are the true partial correlations, (p, p) with a zero diagonal; `items` are by position."""

    names: list[str]
    weights: np.ndarray
    items: dict[int, Item]
    root: np.ndarray  # (p, p) lower Cholesky factor of the normal variables' correlations

    @classmethod
    @one_blas_thread()
    def of(cls, precision: pd.DataFrame, items: dict[int, Item], scores: dict[int, np.ndarray]) -> Population:
        """`scores` has, for some items, the values of their answers whose correlations the precision describes."""
        unit = np.sqrt(precision.to_numpy().diagonal())
        weights = np.eye(len(unit)) - precision.to_numpy() / np.outer(unit, unit)
        weights = np.where(abs(weights) > _NO_EDGE, weights, 0.0).round(_DECIMALS)
        correlation = _unit_diagonal(np.linalg.inv(np.eye(len(unit)) - weights))
        if scores:
            correlation = _before_cutting(correlation, items, scores)
        return cls(list(precision.columns), weights, items, np.linalg.cholesky(correlation).round(_DECIMALS))

    @property
    def digest(self) -> str:
        parts = [self.weights, self.root, *(np.r_[j, *item] for j, item in self.items.items())]
        found = b"".join(np.ascontiguousarray(part + 0.0, "<f8").tobytes() for part in parts)
        return hashlib.sha256(repr(self.names).encode() + found).hexdigest()[:16]

    def sample(self, n: int, seed: int, repeat: int) -> pd.DataFrame:
        # `RandomState` keeps its stream in every NumPy, so a resumed run draws the same tables.
        draws = np.random.RandomState(np.random.PCG64([seed, n, repeat]))
        values = (draws.standard_normal((n, len(self.names))) @ self.root.T).round(_DECIMALS - 2)
        for column, item in self.items.items():
            values[:, column] = item.answers[np.digitize(values[:, column], item.thresholds)]
        return pd.DataFrame(values, columns=self.names)


class Studies(Mapping[str, pd.DataFrame]):
    """The simulated tables by label, each drawn when it is asked for. `index` has each label's n and repeat."""

    def __init__(self, population: Population, sizes: tuple[int, ...], repeats: int, seed: int) -> None:
        self._population, self._seed = population, seed
        self.index = {f"n{n}-{repeat}": (n, repeat) for n in sizes for repeat in range(repeats)}

    def __getitem__(self, label: str) -> pd.DataFrame:
        n, repeat = self.index[label]
        return self._population.sample(n, self._seed, repeat)

    def __iter__(self) -> Iterator[str]:
        return iter(self.index)

    def __len__(self) -> int:
        return len(self.index)


def checked_precision(matrix: Any) -> pd.DataFrame:
    """Return a user's precision matrix, labelled, or refuse it."""
    remedy = "Give a Network, the store of a sweep, or a precision matrix."
    try:
        values = np.array(matrix, float)
    except (TypeError, ValueError):
        raise InputError(
            f"The truth cannot be a {type(matrix).__name__} that is not all numbers. {remedy}"
        ) from None
    if values.ndim != 2 or not 2 <= len(values) == values.shape[1] or not np.isfinite(values).all():
        raise InputError(
            f"The truth, of shape {values.shape}, is no square matrix of finite numbers. {remedy}"
        )
    if (values.diagonal() <= 0).any():
        raise InputError(
            "The diagonal of a precision matrix is positive. If these are partial correlations, give the "
            "identity matrix minus them."
        )
    scaled = _unit_diagonal(values)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=_NO_EDGE):
        raise InputError("The precision matrix is not symmetric. Average it with its transpose.")
    if (least := np.linalg.eigvalsh(scaled)[0]) < _NO_EDGE:
        raise InputError(
            f"No population has this precision matrix: it has an eigenvalue of {least:.3g}. Weaken its edges."
        )
    names = (
        map(str, matrix.columns)
        if isinstance(matrix, pd.DataFrame)
        else (f"X{j + 1}" for j in range(len(values)))
    )
    return pd.DataFrame((scaled + scaled.T) / 2, columns=list(names))


def _unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def _before_cutting(wanted: np.ndarray, items: dict[int, Item], scores: dict[int, np.ndarray]) -> np.ndarray:
    """Return the normal variables' correlations at which the scores have the `wanted` ones, or the nearest.

    By Mehler's formula, two functions of normal variables with correlation r have the correlation Σ aₖ bₖ rᵏ,
    where a and b are their Hermite coefficients. That rises with r.
    """
    coefficients = np.zeros((_HERMITE_TERMS, len(wanted)))
    coefficients[0] = 1
    for column, values in scores.items():
        coefficients[:, column] = _hermite_coefficients(items[column], values)
    found = np.zeros_like(wanted)
    for halvings in range(1, _BISECTIONS):
        reached = np.zeros_like(wanted)
        for term in coefficients[::-1]:
            reached = (reached + np.outer(term, term)) * found
        found += np.sign(wanted - reached) / 2**halvings
    np.fill_diagonal(found, 1)
    eigenvalues, vectors = np.linalg.eigh(found)
    return _unit_diagonal(vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE) @ vectors.T)


def _hermite_coefficients(item: Item, scores: np.ndarray) -> np.ndarray:
    """Expand the item's standardised score in the orthonormal Hermite polynomials of degree 1 and above."""
    degrees, cuts = np.arange(1, _HERMITE_TERMS + 1), item.thresholds
    steps = np.diff(scores) / np.sqrt(np.cov(scores, aweights=item.shares, ddof=0))
    density = np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    polynomials = special.eval_hermitenorm(degrees[:, None] - 1, cuts)
    return polynomials @ (steps * density) / np.sqrt(special.factorial(degrees))
