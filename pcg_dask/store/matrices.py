"""An array of symmetric matrices, read and written as lists of edges, in either format.

A shard holds *stacks* of matrices. A stack is one chunk or, for a single large matrix, a chunk for each
block of its rows.
"""

from __future__ import annotations

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from pcg_dask.solver.solution import Sparse
from pcg_dask.store import encoding
from pcg_dask.store.encoding import BadBytes
from pcg_dask.store.handle import SweepStore

# A matrix's place along the dimensions before row and col.
Index = tuple[int, ...]
# Positions in a stack's dense, flattened form, and the values there.
Entries = tuple[np.ndarray, np.ndarray]


class Matrices:
    """Symmetric matrices by index. None stands for one that is not stored, which Zarr reads as NaN."""

    def __init__(self, store: SweepStore, name: str) -> None:
        self._store, self._name, self._p = store, name, store.layout.p
        metadata = store.metadata[name]
        sharding = metadata["codecs"][0]["configuration"]
        *self._shard, rows, _ = store.file_shape(name)
        *self._stack, block_rows, _ = sharding["chunk_shape"]
        self._per_stack, self._n_blocks = math.prod(self._stack), rows // block_rows
        self._n_stacks = math.prod(self._shard) // self._per_stack
        self._chunk_size = self._per_stack * block_rows * self._p
        # Format 1 compresses dense chunks once.
        self._is_dense = len(sharding["codecs"]) == 2
        self._dtype, self._fill = np.dtype(metadata["data_type"]), float(metadata["fill_value"])

    def read(self, indices: Sequence[Index]) -> list[Sparse | None]:
        found: dict[Index, Sparse | None] = dict.fromkeys(indices)
        for shard, stacks in self._locate(indices).items():
            key = self._store.key(self._name, *shard)
            with self._store.decoding(self._name, key):
                for stack, chunks in self._fetch(shard, sorted(stacks)).items():
                    matrices = _unstack(*self._decode(chunks), self._per_stack, self._p)
                    found |= {index: matrices[slot] for slot, index in stacks[stack].items()}
        return [found[index] for index in indices]

    def write(self, matrices: Mapping[Index, Sparse | None]) -> None:
        """Replace these matrices, and keep the others of their shards. The bytes depend on the contents alone."""
        others = [i for shard in self._locate(matrices) for i in self._members(shard) if i not in matrices]
        matrices = {**matrices, **dict(zip(others, self.read(others), strict=True))}
        for shard, stacks in self._locate(matrices).items():
            chunks: list[bytes | None] = [None] * (self._n_stacks * self._n_blocks)
            for stack, slots in stacks.items():
                held = [matrices[slots[slot]] if slot in slots else None for slot in range(self._per_stack)]
                if any(held):
                    chunks[self._blocks(stack)] = self._encode(*_stack(held, self._p))
            data = encoding.join_shard(chunks, self._stamp(shard))
            self._store.location.write(self._store.key(self._name, *shard), data)

    def discard(self, indices: Iterable[Index]) -> None:
        """Delete the files that hold these matrices."""
        for shard in self._locate(indices):
            self._store.location.delete(self._store.key(self._name, *shard))

    def _locate(self, indices: Iterable[Index]) -> dict[Index, dict[int, dict[int, Index]]]:
        """Sort indices by their shard, their stack in that, and their slot in that."""
        located: dict[Index, dict[int, dict[int, Index]]] = defaultdict(lambda: defaultdict(dict))
        if indices := list(indices):
            shards, within = np.divmod(indices, self._shard)
            outer, inner = np.divmod(within, self._stack)
            stacks = np.asarray(np.ravel_multi_index(outer.T, np.floor_divide(self._shard, self._stack)))
            slots = np.asarray(np.ravel_multi_index(inner.T, self._stack))
            for index, shard, stack, slot in zip(
                indices, shards.tolist(), stacks.tolist(), slots.tolist(), strict=True
            ):
                located[tuple(shard)][stack][slot] = index
        return located

    def _members(self, shard: Index) -> Iterable[Index]:
        axes = zip(shard, self._shard, self._store.layout.shape(self._name), strict=False)
        return product(*(range(place * step, min((place + 1) * step, size)) for place, step, size in axes))

    def _blocks(self, stack: int) -> slice:
        return slice(stack * self._n_blocks, (stack + 1) * self._n_blocks)

    def _stamp(self, shard: Index) -> bytes:
        """Tie a file to its sweep and to its place there."""
        if self._is_dense:
            return b""
        place = f"{self._store.attrs.get('sweep_id')} {self._name} {shard}"
        return hashlib.sha256(place.encode()).digest()[:16]

    def _fetch(self, shard: Index, stacks: list[int]) -> dict[int, list[bytes]]:
        """Read the chunks of those of these stacks that are stored."""
        location, key = self._store.location, self._store.key(self._name, *shard)
        n_chunks, stamp = self._n_stacks * self._n_blocks, self._stamp(shard)
        length, at_once = encoding.tail_length(n_chunks, stamp), 4 * len(stacks) >= self._n_stacks
        data = location.read(key, 0 if at_once else -length)
        if data is None:
            return {}
        spans, found = encoding.chunk_spans(data[-length:], n_chunks, stamp), {}
        for stack in stacks:
            if blocks := list(filter(None, spans[self._blocks(stack)])):
                first = 0 if at_once else blocks[0][0]
                body = data if at_once else location.read(key, first, blocks[-1][1]) or b""
                found[stack] = [body[start - first : stop - first] for start, stop in blocks]
        return found

    def _encode(self, positions: np.ndarray, values: np.ndarray) -> list[bytes]:
        size = self._chunk_size
        if self._is_dense:
            dense = np.zeros((self._per_stack, self._p**2), self._dtype)
            blank = np.isnan(values)
            dense.reshape(-1)[positions[~blank]] = values[~blank]
            dense[positions[blank] // self._p**2] = self._fill
            return [encoding.encode_dense(dense)]
        cuts = np.searchsorted(positions, size * np.arange(self._n_blocks + 1))
        return [
            encoding.encode_entries(positions[part] - block * size, values[part], size)
            for block, part in enumerate(map(slice, cuts, cuts[1:]))
        ]

    def _decode(self, chunks: list[bytes]) -> Entries:
        if self._is_dense:
            dense = encoding.decode_dense(chunks[0], self._dtype, (self._per_stack, self._p, self._p))
            # Nothing that is stored has a negative diagonal: the unwritten counts and edges of format 1 do.
            present = dense[:, 0, 0] >= 0
            if not np.array_equal(dense[present], dense[present].transpose(0, 2, 1)):
                raise BadBytes("a matrix is not symmetric")
            marked = (dense != 0) & present[:, None, None]
            marked[:, -1, -1] = present
            return np.flatnonzero(marked), dense[marked].astype(float)
        blocks = [encoding.decode_entries(chunk, self._chunk_size) for chunk in chunks]
        positions = [found + block * self._chunk_size for block, (found, _) in enumerate(blocks)]
        return np.concatenate(positions), np.concatenate([values for _, values in blocks])


def _stack(matrices: Sequence[Sparse | None], p: int) -> Entries:
    """List both triangles and the diagonals, and a NaN at the end of each absent matrix."""
    # All matrices at once: NumPy's cost per call would rival solving a small fit.
    present = np.array([matrix is not None for matrix in matrices])
    starts = np.arange(len(matrices)) * p**2
    diagonals, rows, cols, values = zip(*filter(None, matrices), strict=True)
    start = np.repeat(starts[present], [len(each) for each in values])
    row, col = np.concatenate(rows, dtype=np.int64), np.concatenate(cols, dtype=np.int64)
    edges = np.concatenate(values)
    on_diagonal = (starts[present, None] + (p + 1) * np.arange(p)).reshape(-1)
    ends = starts[~present] + p**2 - 1
    positions = np.concatenate([start + row * p + col, start + col * p + row, on_diagonal, ends])
    order = np.argsort(positions)
    return positions[order], np.concatenate([edges, edges, *diagonals, np.full(len(ends), np.nan)])[order]


def _unstack(positions: np.ndarray, values: np.ndarray, count: int, p: int) -> list[Sparse | None]:
    lines = positions // p
    slots = lines // p
    rows, cols = lines - slots * p, positions - lines * p
    # A large matrix's last block of rows may overhang it.
    valid = ~np.isnan(values) & (slots < count)
    on_diagonal = np.flatnonzero(valid & (rows == cols))
    diagonals, present = np.zeros((count, p)), np.zeros(count, bool)
    diagonals[slots[on_diagonal], rows[on_diagonal]] = values[on_diagonal]
    present[slots[on_diagonal]] = True
    upper = np.flatnonzero(valid & (rows < cols) & (values != 0))
    rows, cols, values = rows[upper].astype(np.int32), cols[upper].astype(np.int32), values[upper]
    cuts = np.searchsorted(slots[upper], np.arange(count + 1)).tolist()
    return [
        Sparse(diagonals[slot], rows[part], cols[part], values[part]) if present[slot] else None
        for slot, part in enumerate(map(slice, cuts, cuts[1:]))
    ]
