"""The store's variables and their layout on disk, declared once."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from pcg_dask._status import STATUS_NAMES, Status

FORMAT = "pcg-dask sweep"

# Stands for the whole table wherever a resample's index is expected.
FULL = -1

# Exist only while a sweep that keeps no precision matrices is unfinished.
SCRATCH = "scratch"
SCRATCH_EDGES = f"{SCRATCH}/edges"
SCRATCH_COUNTS = f"{SCRATCH}/counts"

SUMMARY_CHUNK = 1024
_SAMPLE_CHUNK = 2**20
# Small paths share a chunk up to this size: Zarr's cost per chunk would outweigh solving them.
_PATH_CHUNK_BYTES = 4 * 2**20
# Zarr expands a chunk to this at most: larger matrices are cut into blocks of rows.
BLOCK_BYTES = 32 * 2**20

_FIT = ("resample", "c", "rho")
_CELL = ("c", "rho")
_PAIR = ("row", "col")


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    dtype: str
    unwritten: Any
    description: str

    @property
    def holds_matrices(self) -> bool:
        """Whether it has a sparse matrix for each penalty."""
        return self.dims[-3:] == ("rho", *_PAIR)


_SUMMARIES = {
    "objective": Variable(_FIT, "float64", np.nan, "penalised objective, on the correlation scale"),
    "residual": Variable(_FIT, "float64", np.nan, "largest violation of the stationarity conditions"),
    "n_edges": Variable(_FIT, "int32", -1, "number of edges"),
    "status": Variable(_FIT, "int8", int(Status.PENDING), "outcome of the fit"),
}

VARIABLES = {
    "resample": Variable(("resample",), "int64", -1, "index of the resample"),
    "c": Variable(("c",), "float64", np.nan, "diagonal parameter"),
    "rho": Variable(("rho",), "float64", np.nan, "penalty"),
    "row": Variable(("row",), "str", "", "variable"),
    "col": Variable(("col",), "str", "", "variable"),
    "precision": Variable(_FIT + _PAIR, "float64", np.nan, "precision matrix, on the data's scale"),
    **_SUMMARIES,
    "held_out_score": Variable(_FIT, "float64", np.nan, "log det K - tr(S K) on the held-out rows"),
    "constant": Variable(("resample", "row"), "bool", False, "the variable is constant in the resample"),
    "frequency": Variable(_CELL + _PAIR, "float64", np.nan, "share of the converged fits with the edge"),
    "n_fits": Variable(_CELL, "int64", 0, "number of converged fits"),
    "full_precision": Variable(_CELL + _PAIR, "float64", np.nan, "precision matrix of all rows"),
    **{
        f"full_{name}": Variable(_CELL, each.dtype, each.unwritten, f"{each.description} (all rows)")
        for name, each in _SUMMARIES.items()
    },
    "full_score": Variable(_CELL, "float64", np.nan, "log det K - tr(S K) on all rows"),
    "correlation": Variable(_PAIR, "float64", np.nan, "correlation of all rows"),
    "correlation_factor": Variable(("row", "factor"), "float64", np.nan, "F, where the correlation is F Fᵀ"),
    "pair_n": Variable(_PAIR, "float64", np.nan, "effective sample size of the pair"),
    "design_effect": Variable(("row",), "float64", np.nan, "a, where a pair's design effect is 1 + aᵢaⱼ"),
    "fourth_moment_factor": Variable(("row", "factor"), "float64", np.nan, "F, where F Fᵀ holds E[xᵢ²xⱼ²]"),
    "factor_loadings": Variable(("row", "common_factor"), "float64", np.nan, "loadings, on the data's scale"),
    "scale": Variable(("row",), "float64", np.nan, "standard deviation"),
    "sample_row": Variable(("sample",), "int64", -1, "position of the row in the input"),
    "sample_group": Variable(("sample",), "int64", -1, "code of the row's group"),
    "sample_stratum": Variable(("sample",), "int64", -1, "code of the row's stratum"),
    "sample_side": Variable(("sample",), "int64", -1, "which of the compared groups the row is in"),
    "weight": Variable(
        ("weighted",), "float64", np.nan, "weight on the penalty; the first is of all pairs not listed"
    ),
    "weight_row": Variable(("weighted",), "int32", -1, "position of the weighted pair's first variable"),
    "weight_col": Variable(("weighted",), "int32", -1, "position of the weighted pair's second variable"),
    "position": Variable(("row",), "int32", -1, "position of the variable in the store"),
    "pair_row": Variable(("pair",), "int32", -1, "position of the candidate pair's first variable"),
    "pair_col": Variable(("pair",), "int32", -1, "position of the candidate pair's second variable"),
    "probability": Variable(("pair",), "float64", np.nan, "probability that the pair is an edge"),
    "chain_probability": Variable(("pair",), "float64", np.nan, "the same, before frequencies were added"),
    "drawn_graph": Variable(("draw", "pair_byte"), "int16", -1, "the edges, packed as by numpy.packbits"),
    SCRATCH_EDGES: Variable(_FIT + _PAIR, "float64", np.nan, "1 where the precision matrix is non-zero"),
    SCRATCH_COUNTS: Variable(
        _CELL + _PAIR, "float64", np.nan, "edge counts of the resamples already reduced"
    ),
}

# Matrices of all rows, which are read only when they are needed.
CORRELATIONS = ("correlation", "correlation_factor", "pair_n", "fourth_moment_factor")
WEIGHTS = ("weight_row", "weight_col", "weight")
# Added when a sweep is complete.
PROBABILITIES = ("position", "pair_row", "pair_col", "probability", "chain_probability", "drawn_graph")
# A store has these only if their values are known.
OPTIONAL = frozenset(
    {
        *CORRELATIONS,
        *PROBABILITIES,
        *WEIGHTS,
        "sample_group",
        "sample_stratum",
        "sample_side",
        "design_effect",
        "factor_loadings",
    }
)


def variable_attributes(name: str) -> dict[str, Any]:
    attributes: dict[str, Any] = {"long_name": VARIABLES[name].description}
    if name.endswith("status"):
        attributes |= {"flag_values": list(range(len(STATUS_NAMES))), "flag_meanings": " ".join(STATUS_NAMES)}
    return attributes


def variables_except(absent: Collection[str]) -> list[str]:
    """Name the variables that a store lists: never its working space."""
    return [name for name in VARIABLES if name not in absent and not name.startswith(SCRATCH)]


@dataclass(frozen=True)
class Layout:
    """The sizes of the dimensions, and how they are cut into files.

    A batch is `batch_size` consecutive resamples. Its paths for one c share one file, a
    shard, and one task writes it. No cut depends on the number of resamples, so a store can grow.
    """

    n_resamples: int
    n_c: int
    n_rho: int
    p: int
    n_samples: int
    batch_size: int
    # Those of the dimensions that only optional variables have.
    other_sizes: Mapping[str, int] = field(default_factory=dict)

    def with_optional(self, shapes: Mapping[str, Sequence[int]]) -> Layout:
        """Take the sizes of the optional dimensions from the shapes of a store's variables."""
        found = (zip(VARIABLES[name].dims, shape, strict=True) for name, shape in shapes.items())
        return replace(self, other_sizes={**self.other_sizes, **dict(chain.from_iterable(found))})

    @property
    def rho_per_chunk(self) -> int:
        return self.n_rho if 8 * self.n_rho * self.p**2 <= _PATH_CHUNK_BYTES else 1

    @property
    def resamples_per_chunk(self) -> int:
        fitting = _PATH_CHUNK_BYTES // (8 * self.n_rho * self.p**2)
        return max(n for n in range(1, min(max(fitting, 1), self.batch_size) + 1) if self.batch_size % n == 0)

    @property
    def rows_per_chunk(self) -> int:
        return min(self.p, max(1, BLOCK_BYTES // (8 * self.p)))

    @property
    def n_batches(self) -> int:
        return -(-self.n_resamples // self.batch_size)

    def batch(self, index: int) -> range:
        """List a batch's resamples. The whole table is a batch of its own."""
        if index == FULL:
            return range(FULL, FULL + 1)
        return range(index * self.batch_size, min((index + 1) * self.batch_size, self.n_resamples))

    def shape(self, name: str) -> tuple[int, ...]:
        sizes = {**self.other_sizes, "resample": self.n_resamples, "c": self.n_c, "rho": self.n_rho}
        sizes |= {"sample": self.n_samples, "row": self.p, "col": self.p}
        return tuple(sizes.get(dim, 0) for dim in VARIABLES[name].dims)

    def chunks(self, name: str) -> tuple[int, ...]:
        """Give a chunk's shape. Only arrays of matrices are cut along more than their first axis."""
        if VARIABLES[name].holds_matrices:
            cuts = {"resample": self.resamples_per_chunk, "c": 1, "rho": self.rho_per_chunk}
            cuts["row"] = self.rows_per_chunk
        elif name in CORRELATIONS:
            cuts = {"row": min(self.p, max(1, BLOCK_BYTES // (8 * self.shape(name)[1])))}
        else:
            cuts = {"resample": SUMMARY_CHUNK, "sample": min(self.n_samples, _SAMPLE_CHUNK)}
        return self._cut(name, cuts)

    def shards(self, name: str) -> tuple[int, ...]:
        rows = -(-self.p // self.rows_per_chunk) * self.rows_per_chunk
        return self._cut(name, {"resample": self.batch_size, "c": 1, "row": rows})

    def _cut(self, name: str, cuts: dict[str, int]) -> tuple[int, ...]:
        dims = VARIABLES[name].dims
        return tuple(cuts.get(dim, size) for dim, size in zip(dims, self.shape(name), strict=True))


def array_metadata(name: str, layout: Layout, **attributes: Any) -> dict[str, Any]:
    """Return an array's `zarr.json`."""
    variable = VARIABLES[name]
    zstd = {"name": "zstd", "configuration": {"level": 1, "checksum": True}}
    plain = {"name": "bytes", "configuration": {"endian": "little"}}
    file_shape = layout.chunks(name)
    codecs = [{"name": "vlen-utf8", "configuration": {}} if variable.dtype == "str" else plain, zstd]
    if variable.holds_matrices:
        # The first frame is the list of entries that `encoding` writes, and the second compresses it.
        entries = {"name": "zstd", "configuration": {"level": 1, "checksum": False}}
        shard = {
            "chunk_shape": list(file_shape),
            "codecs": [plain, entries, zstd],
            "index_codecs": [plain, {"name": "crc32c"}],
            "index_location": "end",
        }
        file_shape, codecs = layout.shards(name), [{"name": "sharding_indexed", "configuration": shard}]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(layout.shape(name)),
        "data_type": "string" if variable.dtype == "str" else variable.dtype,
        "fill_value": "NaN" if variable.dtype == "float64" else variable.unwritten,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(file_shape)}},
        # The default separator would make four folders for each file.
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": codecs,
        "dimension_names": list(variable.dims),
        "attributes": variable_attributes(name) | attributes,
    }
