"""The networks of a store as arrays: what the result, its text and its views are made from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask.inference.neighbours import Pairs
from pcg_dask.store.hierarchy import find_hierarchy, network_attributes, read_matrix
from pcg_dask.store.location import Location
from pcg_dask.store.opening import load_dataset
from pcg_dask.store.reading import read_correlation


@dataclass(frozen=True, eq=False)
class StoredNetworks:
    """`root` holds the root's attributes, and `records` those of each network that is done, by label."""

    location: Location
    root: dict[str, Any]
    records: dict[str, dict[str, Any]]

    @classmethod
    def open(cls, location: Location) -> StoredNetworks:
        """Find the networks of the store's latest run; of an unfinished run, those that are done."""
        root = find_hierarchy(location)
        if root is None:
            raise InputError(f"There are no networks at {location} yet. Check the path, or run them first.")
        labels = [label for label in root["labels"] if label not in root["left_out"]]
        found = {label: network_attributes(location.child(root["groups"][label])) for label in labels}
        # A run that was to change the rule or the sweeps may have left some networks as they were.
        records = {label: record for label, record in found.items() if record.get("asked") == root["asked"]}
        if not records or (root["complete"] and len(records) < len(labels)):
            raise InputError(
                f"Some networks at {location} are missing. Run the same networks again to mend it."
            )
        return cls(location, root, records)

    @property
    def are_windows(self) -> bool:
        return "window" in self.root["how"]

    @cached_property
    def labels(self) -> pd.Index:
        return pd.Index(list(self.records), name="network")

    @cached_property
    def variables(self) -> pd.Index:
        """Those of any network, in order of first appearance."""
        return pd.Index(
            list(dict.fromkeys(name for each in self.records.values() for name in each["variables"]))
        )

    @cached_property
    def ends(self) -> Pairs:
        """The positions of the two variables of each pair."""
        rows, cols = np.triu_indices(len(self.variables), 1)
        return rows, cols

    def place(self, label: str) -> Location:
        return self.location.child(self.root["groups"][label])

    def matrices(self, name: str) -> Iterator[np.ndarray]:
        """Yield each network's matrix over all the `variables`; NaN or false for those that it lacks."""
        for label, record in self.records.items():
            own = read_matrix(self.place(label), name, len(record["variables"]))
            yield self._over_all(
                label, own, np.full((len(self.variables),) * 2, np.nan if own.dtype.kind == "f" else False)
            )

    def correlations(self) -> Iterator[np.ndarray]:
        """Yield each network's correlations; a variable that it lacks is uncorrelated with the rest."""
        for label in self.records:
            own = read_correlation(load_dataset(self.place(label)))
            assert own is not None
            yield self._over_all(label, own.block(*[np.arange(len(own))] * 2), np.eye(len(self.variables)))

    def _over_all(self, label: str, own: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        positions = self.variables.get_indexer(self.records[label]["variables"])
        matrix[np.ix_(positions, positions)] = own
        return matrix

    def pair_table(self, name: str) -> pd.DataFrame:
        """Return a row for each network and a column for each pair."""
        pairs = pd.MultiIndex.from_arrays(
            [self.variables[end] for end in self.ends], names=["source", "target"]
        )
        values = np.stack([matrix[self.ends] for matrix in self.matrices(name)])
        return pd.DataFrame(values, self.labels, pairs, copy=False)
