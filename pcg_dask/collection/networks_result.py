"""Many networks as one result: each of them, their weights as a table, and the population's network."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pcg_dask._blas import one_blas_thread
from pcg_dask._checks import one_of
from pcg_dask._errors import InputError, collected_warnings, unknown_choice, warn
from pcg_dask.collection import networks_text
from pcg_dask.collection.descriptor_tests import NO_TEST_OF_WINDOWS, descriptor_tests
from pcg_dask.collection.stored_networks import StoredNetworks
from pcg_dask.inference.across_subjects import population_tests
from pcg_dask.inference.pair_tests import TEST_COLUMNS
from pcg_dask.io.raw_table import as_name
from pcg_dask.results import export
from pcg_dask.results.destination import Destination
from pcg_dask.results.network import Network
from pcg_dask.results.selecting import select_network
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.store.hierarchy import MATRICES
from pcg_dask.store.location import Location
from pcg_dask.store.opening import load_dataset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EDGE_COLUMNS = ("source", "target", "estimate", "ci_lower", "ci_upper", "p_value", "q_value", "share")
_HEADERS = {"edges": ",".join(EDGE_COLUMNS) + "\n", "weights": "network,"}


class Networks(Mapping[str, Network]):
    """A network for each subject, window or file: a mapping from its label to its `Network`.

    Attributes
    ----------
    edges : pandas.DataFrame
        One row for every pair, strongest first. `estimate` is the mean of its `weights`, with a 95% interval
        from `ci_lower` to `ci_upper`, a `p_value` and a `q_value` that treat the networks as independent
        units; for windows these four are NaN. `share` is the share of the networks that have the edge.
    weights : pandas.DataFrame
        A row for each network and a column for each pair (source, target): its unshrunk partial correlation,
        whether or not it is an edge. NaN where a network lacks one of the two variables.
    selected : pandas.DataFrame
        The same shape: whether the pair is an edge of that network.
    descriptors : pandas.DataFrame
        A row for each network: the input's columns that have one value in each, or a window's start and end.
    left_out : dict
        The reason, by label, for each table that gave no network.
    warnings : tuple of str
        The warnings of the run. One that several networks gave stands once.
    """

    # A mapping compares its values, which would load every network.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, stored: StoredNetworks) -> None:
        self._stored, root = stored, stored.root
        self.left_out = {
            label: root["left_out"][label] for label in root["labels"] if label in root["left_out"]
        }
        self.descriptors = pd.DataFrame(dict(root["descriptors"]), root["labels"]).reindex(stored.labels)
        self.warnings = tuple(networks_text.gathered_warnings(stored))

    def __len__(self) -> int:
        return len(self._stored.records)

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored.records)

    def __contains__(self, label: object) -> bool:
        return as_name(label) in self._stored.records

    def __getitem__(self, label: str) -> Network:
        """Select the network from its stored sweep. Its warnings have been given, and are not repeated."""
        if (label := as_name(label)) in self.left_out:
            raise KeyError(f"{label!r} was left out. {self.left_out[label]}")
        if label not in self:
            raise KeyError(str(unknown_choice("network", label, list(self)[:20])))
        with collected_warnings(), one_blas_thread():
            return select_network(
                load_dataset(self._stored.place(label)), SelectOptions(**self._stored.root["selection"])
            )

    @cached_property
    def weights(self) -> pd.DataFrame:
        return self._stored.pair_table("estimate")

    @cached_property
    def selected(self) -> pd.DataFrame:
        return self._stored.pair_table("selected")

    @cached_property
    def edges(self) -> pd.DataFrame:
        stored, weights = self._stored, self.weights.to_numpy()
        if stored.are_windows:
            tests = dict.fromkeys(TEST_COLUMNS, np.full(weights.shape[1], np.nan))
            tests["estimate"] = self.weights.mean().to_numpy()
        else:
            fewest = min(record["n_samples"] for record in stored.records.values())
            tests = population_tests(weights, stored.ends, stored.correlations(), fewest)
        selected = self.selected.to_numpy()
        share = selected.sum(axis=0) / np.maximum(np.count_nonzero(~np.isnan(weights) | selected, axis=0), 1)
        table = self.weights.columns.to_frame(index=False).assign(**tests, share=share)
        table = table[list(EDGE_COLUMNS)].dropna(subset="estimate")
        return table.sort_values("estimate", key=lambda mean: -mean.abs(), kind="stable", ignore_index=True)

    def test(self, column: str | Mapping[str, Any] | pd.Series, covariates: Any = None) -> pd.DataFrame:
        """Test every pair's weight against something that describes the subjects, such as a diagnosis or an age.

        Parameters
        ----------
        column : str, or Series or mapping by label
            One of the `descriptors`, or values of your own. Subjects that lack a value are left out.
        covariates : list of str, or DataFrame by label, optional
            Further descriptors to adjust for.

        Returns
        -------
        pandas.DataFrame
            A row for each pair and `term`, the smallest `p_value` first. For a number, `estimate` is the slope
            of the weight on it. For categories it is the difference of each from the first, by Welch's test.
            `ci_lower` and `ci_upper` span its 95% interval, and `q_value` is adjusted for all the rows.

        Examples
        --------
        >>> graphs = dict(zip("abcdefgh", ["star"] * 4 + ["ar2"] * 4))
        >>> tables = {name: pcg.simulate(graphs[name], p=5, n=300, seed=ord(name))[0] for name in graphs}
        >>> found = pcg.networks(tables, resamples=4, workers=0).test(graphs)
        >>> found["term"][0], bool(found["q_value"][0] < 0.05)
        ('star - ar2', True)
        """
        if self._stored.are_windows:
            raise InputError(NO_TEST_OF_WINDOWS)
        return descriptor_tests(self.weights, self.descriptors, column, covariates)

    def to_xarray(self) -> xr.Dataset:
        """Return `estimate`, `probability` and `selected` over (network, row, col), with zero diagonals."""
        variables = {
            name: (
                ("network", "row", "col"),
                np.stack(list(self._stored.matrices(name))),
                {"long_name": description},
            )
            for name, (_, description) in MATRICES.items()
        }
        names = self._stored.variables.to_numpy(object)
        return xr.Dataset(
            variables, {"network": self._stored.labels.to_numpy(object), "row": names, "col": names}
        )

    def save(self, path: str | os.PathLike[str], *, table: str = "edges", force: bool = False) -> None:
        """Write `edges`, or with ``table="weights"`` the `descriptors` and `weights`, to a ``.csv`` file.

        An earlier export of the same table is replaced; any other file only with `force`.
        """
        destination(path, table, force).write(table_lines(self, table))

    def describe(self) -> str:
        """Return one paragraph that states the data, the settings and the tests, for a methods section."""
        return networks_text.methods_paragraph(self._stored, self.edges, self[next(iter(self))].describe())

    def plot(
        self,
        kind: Literal["population", "each", "time"] | None = None,
        *,
        networks: Iterable[str] | None = None,
        labels: bool | Iterable[str] | Mapping[str, str] = True,
        groups: Any = None,
        pos: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the networks, and return the (first) axes.

        Parameters
        ----------
        kind : {"population", "each", "time"}, optional
            The pairs with a q-value of at most 0.05, or that half the windows join; small multiples on one
            layout; or the edges and the strengths from one network to the next. By default "time" for windows,
            and otherwise "population".
        networks : list of str, optional
            The labels that "each" draws. By default up to 12, evenly spaced.
        labels, groups, pos
            As in `Network.plot`.
        ax : matplotlib.axes.Axes, optional
            For "population". The others make a figure of their own.
        """
        return _view("plots.many_networks:plot")(self, kind, networks, labels, groups, pos, ax)

    def report(
        self, path: str | os.PathLike[str], *, groups: Any = None, pos: Any = None, force: bool = False
    ) -> None:
        """Write the HTML report: one file that works offline. The arguments are those of `Network.report`."""
        _view("networks_report:write_report")(self, path, groups=groups, pos=pos, force=force)

    def __repr__(self) -> str:
        return networks_text.summary(self._stored, self.edges, self.selected.sum(axis=1))


def load_networks(location: Location) -> Networks:
    """Open the networks of a store, and give their warnings."""
    networks = Networks(StoredNetworks.open(location))
    for message in networks.warnings:
        warn(message)
    return networks


def parts_of(networks: Networks) -> StoredNetworks:
    return networks._stored


def destination(path: str | os.PathLike[str], table: str, force: bool) -> Destination:
    header = _HEADERS[one_of(list(_HEADERS))("table", table)]
    is_own = lambda text: text.startswith(header) and (table == "edges" or " -- " in text)  # noqa: E731
    return Destination.of(path, {".csv": is_own}, force)


def table_lines(networks: Networks, table: str) -> Iterable[str]:
    if table == "edges":
        return export.csv_lines(networks.edges)
    weights = networks.weights.set_axis(
        [f"{source} -- {target}" for source, target in networks.weights], axis=1
    )
    joined = pd.concat([networks.descriptors, weights], axis=1)
    return export.csv_lines(joined.reset_index(allow_duplicates=True))


def _view(name: str) -> Any:
    return resolve_name(f"pcg_dask.views.{name}")
