"""How well the simulated studies of each size recovered the true network."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, collected_warnings, warn
from pcg_dask._messages import Message
from pcg_dask._version import __version__
from pcg_dask._wording import plural
from pcg_dask.collection.division import of_tables
from pcg_dask.collection.many_sweeps import ManySweeps
from pcg_dask.collection.networks_result import Networks
from pcg_dask.results import export
from pcg_dask.results.destination import Destination
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.store.hierarchy import find_hierarchy
from pcg_dask.store.location import Location
from pcg_dask.studies.power_options import PowerOptions
from pcg_dask.studies.study_design import StudyDesign, design_studies

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURES = {
    "sensitivity": "Edges found",
    "false_share": "False share",
    "weight_correlation": "Correlation of weights",
    "strength_correlation": "Correlation of strengths",
}
_COLUMNS = (*MEASURES, *(f"{name}_error" for name in MEASURES), "repeats")


@dataclass(frozen=True, eq=False, repr=False)
class PowerAnalysis:
    """What studies of each size would find.

    Attributes
    ----------
    summary : pandas.DataFrame
        Indexed by `n`, the means over its studies. `sensitivity` is the share of the true edges that were
        selected, and `false_share` the share of the selected edges that are false. `weight_correlation`
        correlates all pairs' estimated weights with the true ones, and `strength_correlation` the variables'
        strengths; each is 0 for an empty network. The columns that end in `_error` are their Monte Carlo
        standard errors, and `repeats` counts the studies.
    studies : pandas.DataFrame
        The same four measures for each study, indexed by `n` and `repeat`.
    edges : pandas.DataFrame
        The true edges, strongest first: `source`, `target` and `weight`, then a column for each size with the
        share of its studies that found the edge.
    goal : float
        The sensitivity that was asked for.
    needed_n : int or None
        The size that reaches it, interpolated in log n. It is the smallest size tried if that already does,
        and None if none does.
    warnings : tuple of str
    """

    summary: pd.DataFrame
    studies: pd.DataFrame
    edges: pd.DataFrame
    goal: float
    needed_n: int | None
    warnings: tuple[str, ...]
    _design: StudyDesign

    def describe(self) -> str:
        """Return one paragraph that states the simulation and its result, for a methods section."""
        design, options = self._design, self._design.options
        truth = (
            "selected from earlier data, with maximum likelihood weights"
            if design.is_estimated
            else "specified"
        )
        settings = ", ".join(
            f"{name} = {value}" for name, value in design.selection.changed().items() if name != "rule"
        )
        sentences = [
            f"The sample size was planned by simulation in pcg-dask {__version__}, from a network of "
            f"{plural(len(self.edges), 'edge')} among {len(design.population.names)} variables that was {truth}.",
            f"At each of the sizes {', '.join(map(str, options.sizes))}, {options.repeats} tables of independent "
            f"normal rows were drawn (seed {options.seed}).",
        ]
        if items := design.population.items:
            sentences.append(
                f"The values of {plural(len(items), 'variable')} were cut into ordered categories."
            )
        sentences += [
            f"Each network was selected from {design.spec.correlation.capitalize()} correlations by the rule "
            f"{design.rule!r}{f' ({settings})' if settings else ''}, "
            f"with {design.spec.resamples or design.spec.n_resamples} resamples.",
            self._finding(),
        ]
        return " ".join([*sentences, *self.warnings])

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `summary` to a ``.csv`` file. An earlier export is replaced; any other file only with `force`."""
        summary_destination(path, force).write(export.csv_lines(self.summary.reset_index()))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the four measures against n, with 95% Monte Carlo intervals and the goal; return the axes."""
        return resolve_name("pcg_dask.views.plots.power_curves:power_curves")(self, ax)

    def _finding(self) -> str:
        sizes, goal = self.summary.index, f"{self.goal:.0%} of the edges on average"
        if self.needed_n is None:
            best = self.summary["sensitivity"].max()
            return f"No size up to {sizes[-1]:,} finds {goal}; the best finds {best:.0%}."
        if self.needed_n == sizes[0]:
            return f"The smallest size, {sizes[0]:,} rows, already finds {goal}."
        return f"About {self.needed_n:,} rows find {goal}."

    def __repr__(self) -> str:
        shown = {
            title: [
                f"{mean:.3f} ± {error:.3f}" for mean, error in self.summary[[name, f"{name}_error"]].values
            ]
            for name, title in MEASURES.items()
        }
        return "\n".join(
            [
                f"Simulated studies of {plural(len(self.edges), 'edge')} among {len(self._design.population.names):,} "
                f"variables, by the rule {self._design.rule!r}: means ± Monte Carlo errors",
                pd.DataFrame(shown, self.summary.index).reset_index().to_string(index=False),
                self._finding(),
            ]
        )


def summary_destination(path: str | os.PathLike[str], force: bool) -> Destination:
    return export.table_destination(path, ("n", *_COLUMNS), force)


class SimulatedStudies(ManySweeps):
    """The work of `power`: that of `networks`, on simulated tables."""

    def __init__(self, truth: Any, options: PowerOptions, location: Location) -> None:
        self._design = design = design_studies(truth, options)
        super().__init__(of_tables(design.studies, design.spec), design.selection, location, design.about)

    def result(self) -> PowerAnalysis:  # type: ignore[override]
        # That some simulated study is skewed or found no edge is a result here, and no warning.
        with collected_warnings():
            networks = super().result()
        warnings = []
        if networks.left_out:
            label, reason = next(iter(networks.left_out.items()))
            problem = (
                f"{len(networks.left_out):,} of the studies gave no network and are left out, so the smaller sizes "
                f"look better than they are. In one of {self._design.studies.index[label][0]} rows: {reason}"
            )
            warnings.append(Message("failed_studies", problem))
            warn(warnings[0])
        return _analysed(self._design, networks, warnings)


def refuse_studies(location: Location) -> None:
    """Refuse the store of `power`, whose networks would pass for those of real subjects."""
    if "truth" in (find_hierarchy(location) or {}).get("how", {}):
        raise InputError(
            f"{location} holds the simulated studies of power, not networks of data. Repeat that call or "
            "command for its summary and figure, which refits nothing."
        )


def _analysed(design: StudyDesign, networks: Networks, warnings: list[Message]) -> PowerAnalysis:
    """Score each study's network against the truth."""
    names = pd.Index(design.population.names)
    rows, cols = (names.get_indexer(networks.weights.columns.get_level_values(end)) for end in (0, 1))
    truth = WeightedGraph(names, rows, cols, design.population.weights[rows, cols])
    selected, is_true = networks.selected.to_numpy(bool), truth.weights != 0
    weights = np.where(selected, networks.weights.fillna(0), 0.0)
    labels = design.studies.index
    index = pd.MultiIndex.from_tuples(
        [labels[label] for label in networks.weights.index], names=["n", "repeat"]
    )
    measures = (
        selected[:, is_true].mean(axis=1),
        selected[:, ~is_true].sum(axis=1) / np.maximum(selected.sum(axis=1), 1),
        _correlations(weights, truth.weights),
        _correlations(truth.totals(abs(weights)), truth.totals(abs(truth.weights))),
    )
    studies = pd.DataFrame(dict(zip(MEASURES, measures, strict=True)), index)
    by_size = studies.groupby("n")
    summary = by_size.mean().join(by_size.sem().add_suffix("_error")).assign(repeats=by_size.size())
    edges = pd.DataFrame({"source": names[rows], "target": names[cols], "weight": truth.weights})[is_true]
    edges = edges.reset_index(drop=True).join(pd.DataFrame(selected[:, is_true], index).groupby("n").mean().T)
    return PowerAnalysis(
        summary=summary,
        studies=studies,
        edges=edges.sort_values("weight", key=lambda weight: -weight.abs(), kind="stable", ignore_index=True),
        goal=design.options.goal,
        needed_n=size_reaching(summary["sensitivity"], design.options.goal),
        warnings=(*design.warnings, *warnings),
        _design=design,
    )


def _correlations(estimates: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Correlate each row with the truth: 0 for a constant row, and NaN for a constant truth."""
    if np.allclose(truth, truth[0]):
        return np.full(len(estimates), np.nan)
    estimates, truth = estimates - estimates.mean(axis=1, keepdims=True), truth - truth.mean()
    lengths = np.linalg.norm(estimates, axis=1) * np.linalg.norm(truth)
    return estimates @ truth / np.where(lengths > 0, lengths, np.inf)


def size_reaching(sensitivity: pd.Series, goal: float) -> int | None:
    """Return the size from which the sensitivities, indexed by ascending n, stay at or above the goal."""
    short = np.flatnonzero(sensitivity < goal)
    if not len(short):
        return int(sensitivity.index[0])
    if short[-1] == len(sensitivity) - 1:
        return None
    around = sensitivity.iloc[short[-1] : short[-1] + 2]
    return math.ceil(np.exp(np.interp(goal, around, np.log(around.index))) - 1e-6)
