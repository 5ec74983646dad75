"""Penalty weights, a factor of ρ for each pair: their sparse form, and the checks of a user's input."""

from __future__ import annotations

import difflib
import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcg_dask import _checks
from pcg_dask._errors import InputError, unknown_choice
from pcg_dask.solver.array_types import Array, Indices

_NAME = "penalty_weights"
_COLUMNS = ("source", "target", "weight")
_FORMS = (
    "a square matrix, a table with the columns source, target and weight, "
    "a mapping of (source, target) to weight, or a list of (source, target, weight)"
)
_ASYMMETRY = 1e-6


@dataclass(frozen=True, eq=False)
class Weights:
    """The factor of ρ for each pair of p variables: `default`, except for the pairs listed.

    `default` is the most common weight. The pairs have `rows < cols`, in row-major order.
    """

    p: int
    default: float
    rows: Indices
    cols: Indices
    values: Array

    @property
    def digest(self) -> str:
        """The same on every machine, and for every way of giving the same weights."""
        numbers = np.concatenate([[self.p, self.default], self.rows, self.cols, self.values])
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()

    @property
    def forbids(self) -> bool:
        return self.default == math.inf or bool(np.isinf(self.values).any())

    def forbids_among(self, variables: np.ndarray) -> bool:
        inside = self.values[np.isin(self.rows, variables) & np.isin(self.cols, variables)]
        some_unlisted = 2 * len(inside) < len(variables) * (len(variables) - 1)
        return bool(np.isinf(inside).any()) or (some_unlisted and self.default == math.inf)

    @property
    def n_penalised(self) -> int:
        """How many pairs are neither free nor forbidden."""
        return self.p * (self.p - 1) // 2 - self.count(0) - self.count(math.inf)

    def count(self, weight: float) -> int:
        """How many pairs have this weight."""
        unlisted = self.p * (self.p - 1) // 2 - len(self.values)
        return int((self.values == weight).sum()) + (unlisted if self.default == weight else 0)

    def allowed(self, most: int) -> Any:
        """Return the graph of the pairs that are not forbidden, as a CSR array, unless it has over `most`."""
        from scipy.sparse import csr_array

        if self.default == math.inf:
            ends = np.concatenate([self.rows, self.cols]), np.concatenate([self.cols, self.rows])
            return csr_array((np.ones(len(ends[0]), bool), ends), shape=(self.p, self.p))
        if self.p**2 > most:
            return None
        graph, forbidden = ~np.eye(self.p, dtype=bool), np.isinf(self.values)
        graph[self.rows[forbidden], self.cols[forbidden]] = False
        return csr_array(graph & graph.T)

    def scales(self) -> tuple[float, float, float]:
        """Return the smallest, a typical and the largest of the weights that are neither 0 nor infinite."""
        every = np.append(self.values, self.default)
        usable = every[(every > 0) & (every < math.inf)]
        if not len(usable):
            return 1.0, 1.0, 1.0
        common = 4 * len(self.values) < self.p * (self.p - 1) and self.default in usable
        return float(usable.min()), self.default if common else float(np.median(usable)), float(usable.max())

    def at(self, rows: np.ndarray, cols: np.ndarray) -> Array:
        """Return the weights of the pairs `(rows[k], cols[k])`, which have `rows < cols`."""
        listed = np.append(self.rows.astype(np.int64) * self.p + self.cols, self.p**2)
        wanted = rows.astype(np.int64) * self.p + cols
        places = np.searchsorted(listed, wanted)
        return np.where(listed[places] == wanted, np.append(self.values, 0)[places], self.default)

    def block(self, rows: np.ndarray, cols: np.ndarray) -> Array:
        """Return the weights of the distinct variables `rows` with `cols`, and 1 for a variable with itself."""
        block = np.full((len(rows), len(cols)), self.default)
        down, across = np.full((2, self.p), -1)
        down[rows], across[cols] = np.arange(len(rows)), np.arange(len(cols))
        for first, second in ((self.rows, self.cols), (self.cols, self.rows)):
            inside = (down[first] >= 0) & (across[second] >= 0)
            block[down[first[inside]], across[second[inside]]] = self.values[inside]
        block[rows[:, None] == cols] = 1.0
        return block


def penalties(rho: float, weights: Array) -> Array:
    """Return ρ times the weights. A forbidden pair stays so at ρ = 0."""
    return rho * weights if rho > 0 else np.where(np.isinf(weights), math.inf, 0.0)


def check_weights(given: Any, names: Sequence[object]) -> Weights | None:
    """Check a user's `penalty_weights` against the variables' names. Weights that are all 1 give None.

    Names are compared as text. Variables without names are `range(p)`.
    """
    if given is None:
        return None
    labels = [str(name) for name in names]
    if hasattr(given, "dims") and given.ndim == 2:
        given = given.to_pandas() if given.dims[1] in given.coords else given.to_numpy()
    if hasattr(given, "columns"):
        if set(_COLUMNS) <= set(given.columns) and not set(labels) <= set(map(str, given.columns)):
            return _from_edges(zip(*(given[column] for column in _COLUMNS), strict=True), labels)
        return _from_matrix(_aligned(given, labels), labels)
    if hasattr(given, "items"):
        return _from_edges(
            ((*pair, w) if isinstance(pair, tuple) else pair for pair, w in given.items()), labels
        )
    if isinstance(given, list | tuple) and not _is_nested_matrix(given, len(labels)):
        return _from_edges(given, labels)
    return _from_matrix(given, labels)


def _is_nested_matrix(rows: Sequence[Any], p: int) -> bool:
    """Three edges among three unnamed variables look like a matrix, so there tuples mean edges."""
    return len(rows) == p and all(
        isinstance(row, list | np.ndarray if p == 3 else list | np.ndarray | tuple)
        and len(row) == p
        and not isinstance(row[0], str)
        for row in rows
    )


def _places(labels: Sequence[str], whose: str) -> dict[str, int]:
    places = {label: place for place, label in enumerate(labels)}
    if len(places) < len(labels):
        twice = next(label for place, label in enumerate(labels) if places[label] != place)
        raise InputError(f"{_NAME} cannot be matched by name: {twice!r} names two {whose}. Rename one.")
    return places


def _aligned(frame: Any, labels: list[str]) -> np.ndarray:
    _places(labels, "variables")
    columns, index = [str(name) for name in frame.columns], [str(name) for name in frame.index]
    if index == [str(row) for row in range(len(columns))] and set(index) != set(columns):
        index = columns  # A file with a header and no row names.
    chosen = []
    for side, places in (("column", _places(columns, "columns")), ("row", _places(index, "rows"))):
        if missing := [label for label in labels if label not in places]:
            raise InputError(
                f"{_NAME} has no {side} for the variable {missing[0]!r}. Label its rows and columns with the "
                "variables' names, or pass an array in their order. An edge list needs the columns source, "
                "target and weight."
            )
        chosen.append([places[label] for label in labels])
    return frame.iloc[chosen[1], chosen[0]].to_numpy()


def _from_matrix(given: Any, labels: list[str]) -> Weights | None:
    p = len(labels)
    try:
        if (kind := np.asarray(given).dtype.kind) == "b":
            raise InputError(
                f"{_NAME} must hold numbers, not true and false: 0 leaves a pair unpenalised, 1 is the usual "
                "penalty and infinity forbids the pair."
            )
        if kind not in "iufO":
            raise TypeError
        matrix = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise _checks.wrong(_NAME, given, _FORMS) from None
    if matrix.shape != (p, p):
        raise InputError(f"{_NAME} has shape {matrix.shape}, but there are {p} variables. Pass {_FORMS}.")
    rows, cols = np.triu_indices(p, 1)
    upper, lower = matrix[rows, cols], matrix[cols, rows]
    if (invalid := ~(np.minimum(upper, lower) >= 0)).any():
        k = invalid.argmax()
        raise _invalid_weight(float(np.minimum(upper[k], lower[k])), labels[rows[k]], labels[cols[k]])
    if (asymmetric := ~np.isclose(upper, lower, rtol=_ASYMMETRY, atol=0)).any():
        k = asymmetric.argmax()
        raise _conflict(labels[rows[k]], labels[cols[k]], upper[k], lower[k])
    values = np.maximum(upper, lower) + 0.0  # no negative zeros
    distinct, counts = np.unique(values, return_counts=True)
    default = 1.0 if 2 * np.count_nonzero(values == 1) >= len(values) else float(distinct[counts.argmax()])
    listed = values != default
    return _none_if_uniform(p, default, rows[listed], cols[listed], values[listed])


def _from_edges(edges: Iterable[Any], labels: list[str]) -> Weights | None:
    p, places = len(labels), _places(labels, "variables")
    found: dict[tuple[int, int], float] = {}
    for edge in edges:
        if not isinstance(edge, list | tuple) or len(edge) != 3:
            raise InputError(f"{_NAME} must be {_FORMS}; it holds {edge!r:.60}.")
        source, target = str(edge[0]), str(edge[1])
        for name in (source, target):
            if name not in places:
                raise unknown_choice(f"variable in {_NAME}", name, labels if p <= 20 else _near(name, labels))
        if source == target:
            raise InputError(f"{_NAME} pairs {source!r} with itself, which is never penalised. Leave it out.")
        weight = _weight(edge[2], source, target)
        first, second = sorted((places[source], places[target]))
        if found.setdefault((first, second), weight) != weight:
            raise _conflict(source, target, found[first, second], weight)
    pairs = sorted(pair for pair, weight in found.items() if weight != 1)
    rows, cols = np.array(pairs, np.int32).reshape(-1, 2).T
    values = np.array([found[pair] for pair in pairs])
    if 4 * len(pairs) <= p * (p - 1):
        return _none_if_uniform(p, 1.0, rows, cols, values)
    matrix = np.ones((p, p))
    matrix[rows, cols] = matrix[cols, rows] = values
    return _from_matrix(matrix, labels)


def _near(name: str, labels: list[str]) -> list[str]:
    return difflib.get_close_matches(name, labels, n=1) or [*labels[:8], "…"]


def _weight(value: Any, source: str, target: str) -> float:
    if str(value).lower() in ("inf", "infinity"):
        return math.inf
    try:
        return _checks.non_negative(_NAME, value) + 0.0
    except InputError:
        raise _invalid_weight(value, source, target) from None


def _invalid_weight(value: Any, source: str, target: str) -> InputError:
    return _checks.wrong(f"In {_NAME}, the weight of {source!r} and {target!r}", value, "0 or more")


def _conflict(source: str, target: str, first: float, second: float) -> InputError:
    return InputError(
        f"{_NAME} gives {source!r} and {target!r} two weights, {first:g} and {second:g}. "
        "Edges have no direction: give each pair one."
    )


def _none_if_uniform(
    p: int, default: float, rows: np.ndarray, cols: np.ndarray, values: Array
) -> Weights | None:
    if default == 1 and not len(values):
        return None
    return Weights(p, default, rows.astype(np.int32), cols.astype(np.int32), values)
