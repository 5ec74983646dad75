"""The comparison of two groups' networks, from the sweep of their permutations."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message
from pcg_dask._wording import plural, quote
from pcg_dask.results import differences, export
from pcg_dask.store.reading import read_fits
from pcg_dask.workflow.planning.recorded import scheme_of, spec_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = ("source", "target", "first", "second", "difference", "p_value", "q_value")

_LEVEL = 0.05
_SHOWN_EDGES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Whether, and where, the networks of two groups differ.

    Attributes
    ----------
    tests : pandas.DataFrame
        `statistic` and `p_value` for "structure", the largest difference of an edge, and "strength", the
        difference of the summed absolute weights beyond its mean under shuffled labels.
    edges : pandas.DataFrame
        The pairs that any fit joins, largest difference first: their shrunken partial correlations in the
        `first` and `second` group, the `difference` first − second, its `p_value`, and its `q_value`, the
        false discovery rate at which it would be reported.
    groups : pandas.DataFrame
        The first and the second group, by label: `n_samples`, `n_edges` and `strength`.
    null : pandas.DataFrame
        The two statistics under each permutation.
    rho, c : float
        The penalties of every fit.
    warnings : tuple of str
    sweep : xarray.Dataset
        The fits. Resamples 0 and 1 are the two groups, and each later two a permutation.
    """

    tests: pd.DataFrame
    edges: pd.DataFrame
    groups: pd.DataFrame
    null: pd.DataFrame
    rho: float
    c: float
    warnings: tuple[str, ...]
    sweep: xr.Dataset

    def describe(self) -> str:
        """Return one paragraph that states the data, the tests and their results, for a methods section."""
        ds, spec = self.sweep, spec_of(self.sweep)
        first, second = (f"{quote(label)} (n = {n})" for label, n in self.groups["n_samples"].items())
        structure, strength = self.tests.itertuples()
        sentences = [
            f"The networks of {ds.sizes['row']} variables in the groups {first} and {second} were estimated "
            "with the partial correlation graphical lasso (Carter, Rossell and Smith, 2024), at "
            f"rho = {self.rho:.4g} and c = {self.c:.4g} in both and to a stationarity tolerance of {spec.tol:g}, "
            f"using pcg-dask {ds.attrs['package_version']}.",
            "Following the network comparison test (van Borkulo et al., 2023), both were estimated again under "
            f"{scheme_of(ds).describe()} (seed {spec.seed}); each observed or permuted group is one resample.",
            *spec.sentences(),
            f"The largest difference of an edge was {structure.statistic:.3f} (p = {structure.p_value:.3g}), and "
            f"overall strength differed by {strength.statistic:.3f} beyond its mean under permutation "
            f"(p = {strength.p_value:.3g}).",
            f"At a false discovery rate of {_LEVEL:g}, estimated from the permutations (Tusher, Tibshirani and "
            f"Chu, 2001), {plural(self._n_differing, 'edge')} differed.",
            *self.warnings,
        ]
        return " ".join(sentences)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `edges` to a ``.csv`` file. An earlier export is replaced; any other file only with `force`."""
        export.table_destination(path, COLUMNS, force).write(export.csv_lines(self.edges))

    def plot(
        self, ax: Axes | None = None, *, labels: Any = True, groups: Any = None, pos: Any = None
    ) -> Axes:
        """Draw both networks, the largest differences and the two tests; on a given `ax`, the differences alone.

        `labels`, `groups` and `pos` are those of `Network.plot`.
        """
        draw = resolve_name("pcg_dask.views.plots.two_networks:comparison")
        return draw(self, ax, labels=labels, groups=groups, pos=pos)

    def report(
        self, path: str | os.PathLike[str], *, force: bool = False, groups: Any = None, pos: Any = None
    ) -> None:
        """Write an HTML report that works offline. A file that is no earlier report needs `force`."""
        write = resolve_name("pcg_dask.views.html_report:write_report")
        write(self, path, force=force, groups=groups, pos=pos)

    @property
    def _n_differing(self) -> int:
        return int((self.edges["q_value"] <= _LEVEL).sum())

    def __repr__(self) -> str:
        first, second = (f"{quote(label)} ({n:,} samples)" for label, n in self.groups["n_samples"].items())
        structure, strength = self.tests.itertuples()
        lines = [
            f"Comparison of {first} with {second}: {plural(len(self.null), 'permutation')}, "
            f"rho = {self.rho:.4g}, c = {self.c:.4g}",
            f"Largest edge difference  {structure.statistic:6.3f}  p = {structure.p_value:.3g}",
            f"Overall strength         {strength.statistic:6.3f}  p = {strength.p_value:.3g}",
            f"{plural(self._n_differing, 'edge')} with q <= {_LEVEL:g}; the largest differences:",
        ]
        top = self.edges.head(_SHOWN_EDGES)
        labels = [f"{quote(edge.source)} -- {quote(edge.target)}" for edge in top.itertuples()]
        lines += [
            f"  {label:{max(map(len, labels))}}  {edge.first:+.3f} against {edge.second:+.3f}  q = {edge.q_value:.2g}"
            for label, edge in zip(labels, top.itertuples(), strict=True)
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return resolve_name("pcg_dask.views.notebook_cells:comparison_as_html")(self)


def is_comparison(sweep: xr.Dataset) -> bool:
    return "sample_side" in sweep


def compare_groups(sweep: xr.Dataset) -> Comparison:
    """Test the two groups of a comparison's sweep, finished or not."""
    fits: list[Any] = list(read_fits(sweep, 0, 0))
    if fits[0] is None or fits[1] is None:
        raise InputError(
            "The two groups' own fits are unfinished or did not converge. Run the comparison again to resume "
            "it, or use a larger rho, a smaller c or a larger max_iter."
        )
    # Leaving out a permutation for a reason that ignores which one was observed keeps the test valid.
    converged = [pair for pair in zip(fits[0::2], fits[1::2], strict=True) if None not in pair]
    names, planned = sweep["row"].values, len(fits) // 2 - 1
    pairs, weights = differences.stack([fit for pair in converged for fit in pair], len(names))
    first, second = weights[0::2], weights[1::2]
    statistics = differences.global_statistics(first, second)
    p_values, q_values = differences.pair_tests(first - second)
    observed = weights[:2].toarray()
    rows, cols = np.divmod(pairs, len(names))
    columns = names[rows], names[cols], *observed, observed[0] - observed[1], p_values, q_values
    edges = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))).astype({"source": str, "target": str})
    groups = pd.DataFrame(index=pd.Index(sweep.attrs["settings"]["sides"], name="group")).assign(
        n_samples=np.bincount(sweep["sample_side"].values),
        n_edges=np.count_nonzero(observed, axis=1),
        strength=np.abs(observed).sum(axis=1),
    )
    warnings = []
    if (used := len(converged) - 1) < planned:
        problem = f"Only {used} of the {planned} permutations have two converged fits; the tests count those."
        warnings.append(Message("lost_permutations", problem))
    if (used + 1) * _LEVEL < 1:
        problem = f"With {plural(used, 'permutation')}, no p-value can be below {1 / (used + 1):.2g}."
        warnings.append(Message("few_permutations", problem))
    for message in warnings:
        warn(message)
    return Comparison(
        tests=differences.global_tests(statistics),
        edges=edges.sort_values("difference", key=lambda d: -d.abs(), kind="stable", ignore_index=True),
        groups=groups,
        null=statistics.iloc[1:],
        rho=sweep["rho"].item(),
        c=sweep["c"].item(),
        warnings=tuple(warnings),
        sweep=sweep,
    )
