"""The comparison of several groups' networks, from the sweep of their permutations."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pcg_dask._checks import one_of
from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message
from pcg_dask._wording import plural
from pcg_dask.results import comparison_text, export
from pcg_dask.results.destination import Destination
from pcg_dask.results.differences import EDGE_COLUMNS, NODE_COLUMNS, PermutedFits
from pcg_dask.store.reading import read_fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An earlier export is known by the end of its header, which does not depend on the number of groups.
_TABLES = {"edges": EDGE_COLUMNS, "nodes": NODE_COLUMNS, "pairwise": ("p_value", "adjusted_p_value")}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Whether, and where, the networks of two or more groups differ.

    With more than two groups, `edges` and `nodes` have rows for every two of them, which the columns
    `first_group` and `second_group` name.

    Attributes
    ----------
    tests : pandas.DataFrame
        `statistic` and `p_value` for "structure", the largest difference of an edge, and "strength", the
        difference of the summed absolute weights beyond its mean under permutation. Among more groups each
        is the largest between any two, scaled down where those are not the two largest.
    pairwise : pandas.DataFrame
        For each `first_group`, `second_group` and `test`: the `statistic`, its `p_value`, and its
        `adjusted_p_value`, which allows for comparing every two groups. That of "strength" is positive if
        the first group is the more strongly connected.
    edges : pandas.DataFrame
        The pairs that any fit joins, largest difference first: their shrunken partial correlations in the
        `first` and `second` group, the `difference` first − second, its `p_value`, and its `q_value`, the
        false discovery rate at which it would be reported.
    nodes : pandas.DataFrame
        The same for each variable and `measure`: "strength", "expected_influence", and "bridge_strength" to
        the variables outside its `community`. A difference is tested against the one `expected` under
        permutation, and the clearest comes first. Computed on first use.
    groups : pandas.DataFrame
        The groups in order, by label: `n_samples`, `n_edges` and `strength`.
    null : pandas.DataFrame
        The two statistics of `tests` under each permutation.
    rho, c : float
        The penalties of every fit.
    warnings : tuple of str
    sweep : xarray.Dataset
        The fits. With k groups, the first k resamples are the groups, and each later k a permutation.
    """

    tests: pd.DataFrame
    edges: pd.DataFrame
    groups: pd.DataFrame
    null: pd.DataFrame
    rho: float
    c: float
    warnings: tuple[str, ...]
    sweep: xr.Dataset

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        """The tests of every two groups."""
        return self._fits.pairwise_tests()

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """The tests of the variables' centralities."""
        return self._fits.node_tests()

    def describe(self) -> str:
        """Return one paragraph that states the data, the tests and their results, for a methods section."""
        return comparison_text.methods_paragraph(self)

    def save(self, path: str | os.PathLike[str], *, table: str = "edges", force: bool = False) -> None:
        """Write the `table` "edges", "nodes" or "pairwise" to a ``.csv`` file.

        An earlier export of that table is replaced; any other file only with `force`.
        """
        target, frame = table_destination(path, table, force), getattr(self, table)
        target.write(export.csv_lines(frame.reset_index() if table == "nodes" else frame))

    def plot(
        self, ax: Axes | None = None, *, labels: Any = True, groups: Any = None, pos: Any = None
    ) -> Axes:
        """Draw the networks, the largest differences and the two tests; on a given `ax`, the differences alone.

        `labels`, `groups` and `pos` are those of `Network.plot`.
        """
        draw = resolve_name("pcg_dask.views.plots.group_networks:comparison")
        return draw(self, ax, labels=labels, groups=groups, pos=pos)

    def report(
        self, path: str | os.PathLike[str], *, force: bool = False, groups: Any = None, pos: Any = None
    ) -> None:
        """Write an HTML report that works offline. A file that is no earlier report needs `force`."""
        write = resolve_name("pcg_dask.views.html_report:write_report")
        write(self, path, force=force, groups=groups, pos=pos)

    def __repr__(self) -> str:
        return comparison_text.summary(self)

    def _repr_html_(self) -> str:
        return resolve_name("pcg_dask.views.notebook_cells:comparison_as_html")(self)

    @cached_property
    def _fits(self) -> PermutedFits:
        return _read_fits(self.sweep)


def is_comparison(sweep: xr.Dataset) -> bool:
    return "sample_side" in sweep


def fits_of(result: Comparison) -> PermutedFits:
    return result._fits


def table_destination(path: str | os.PathLike[str], table: str, force: bool) -> Destination:
    ending = ",".join(_TABLES[one_of(list(_TABLES))("table", table)])
    return Destination.of(path, {".csv": lambda text: text.splitlines()[0].endswith(ending)}, force)


def compare_groups(sweep: xr.Dataset) -> Comparison:
    """Test the groups of a comparison's sweep, finished or not."""
    fits = _read_fits(sweep)
    used, planned = len(fits.null) - 1, sweep.sizes["resample"] // len(fits.sizes) - 1
    warnings = []
    if used < planned:
        problem = f"Only {used} of the {planned} permutations have all their fits; the tests count those."
        warnings.append(Message("lost_permutations", problem))
    if (used + 1) * comparison_text.LEVEL < 1:
        problem = f"With {plural(used, 'permutation')}, no p-value can be below {1 / (used + 1):.2g}."
        warnings.append(Message("few_permutations", problem))
    for message in warnings:
        warn(message)
    result = Comparison(
        tests=fits.overall_tests(),
        edges=fits.edge_tests(),
        groups=fits.sizes.to_frame("n_samples").assign(
            n_edges=np.count_nonzero(fits.observed, axis=1), strength=np.abs(fits.observed).sum(axis=1)
        ),
        null=fits.null.iloc[1:],
        rho=sweep["rho"].item(),
        c=sweep["c"].item(),
        warnings=tuple(warnings),
        sweep=sweep,
    )
    vars(result)["_fits"] = fits
    return result


def _read_fits(sweep: xr.Dataset) -> PermutedFits:
    labels = pd.Index(sweep.attrs["settings"]["sides"], name="group")
    fits: list[Any] = list(read_fits(sweep, 0, 0))
    permutations = [fits[start : start + len(labels)] for start in range(0, len(fits), len(labels))]
    if None in permutations[0]:
        raise InputError(
            "The groups' own fits are unfinished or did not converge. Run the comparison again to resume "
            "it, or use a larger rho, a smaller c or a larger max_iter."
        )
    # Leaving out a permutation for a reason that ignores which one was observed keeps the test valid.
    converged = [fit for groups in permutations if None not in groups for fit in groups]
    sizes = pd.Series(np.bincount(sweep["sample_side"].values), labels)
    return PermutedFits.of(converged, sweep.indexes["row"], sizes)
