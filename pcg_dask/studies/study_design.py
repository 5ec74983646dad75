"""From a network or a precision matrix to the studies that are simulated, and how each is analysed."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pcg_dask._errors import InputError, collected_warnings, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask.results.network import Network
from pcg_dask.results.selecting import select_network
from pcg_dask.selection.rules import rule_for
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.store.location import Location
from pcg_dask.store.opening import load_dataset
from pcg_dask.store.reading import read_weights
from pcg_dask.studies.population import Item, Population, Studies, checked_precision
from pcg_dask.studies.power_options import PowerOptions
from pcg_dask.workflow.planning.recorded import spec_of
from pcg_dask.workflow.planning.spec import Spec

# Enough for a rule that judges the fits on all rows. `benchmarks/networks/power.py` checks it.
FEW_RESAMPLES = 4
_SCHEME_FOR_RULE = {"stability": "bootstrap", "stars": "subsample", "cv": "kfold"}
_USUAL_CATEGORIES = 5
_MUCH_LESS = 0.8


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """Each of the `studies` is swept with `spec`, and its network chosen with `selection`."""

    options: PowerOptions
    population: Population
    spec: Spec
    selection: SelectOptions
    is_estimated: bool
    warnings: tuple[str, ...]

    @property
    def studies(self) -> Studies:
        return Studies(self.population, self.options.sizes, self.options.repeats, self.options.seed)

    @property
    def rule(self) -> str:
        return rule_for(self.selection, self.spec)

    @property
    def about(self) -> dict[str, Any]:
        """What a store must share with this design, besides the options of its sweeps."""
        return {"truth": self.population.digest, "seed": self.options.seed}


def design_studies(truth: Any, options: PowerOptions) -> StudyDesign:
    """Take the network's own rule and settings, but for those that the options give."""
    selection = options.part(SelectOptions)
    if isinstance(truth, str | os.PathLike):
        is_matrix = os.fspath(truth).lower().endswith(".csv")
        truth = _read_matrix(truth) if is_matrix else load_dataset(Location(truth))
    if isinstance(truth, xr.Dataset):
        truth, selection = select_network(truth, selection), SelectOptions()
    network = truth if isinstance(truth, Network) else None
    if network is not None and not selection.changed():
        selection = SelectOptions(**network.details["options"] | {"rule": network.rule})
    with collected_warnings():
        precision = checked_precision(truth if network is None else network.refit())
    spec = _study_spec(network, selection, options)
    items, warnings = _items(network, list(precision.columns), spec, options.categories)
    scores = {} if spec.kind.is_latent else {j: _scores(item, spec) for j, item in items.items()}
    population = Population.of(precision, items, scores)
    if not population.weights.any():
        raise InputError("The true network has no edge to find. Give one with the edges that you expect.")
    if network is not None:
        warnings += _pilot_warnings(network, spec)
    for message in warnings:
        warn(message)
    return StudyDesign(options, population, spec, selection, network is not None, tuple(warnings))


def _read_matrix(path: str | os.PathLike[str]) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the precision matrix in {path}: {error}") from error
    return table.iloc[:, 1:] if table.shape[1] == len(table) + 1 else table


def _study_spec(network: Network | None, selection: SelectOptions, options: PowerOptions) -> Spec:
    """Return the sweep of a study. Its rows come adjusted, so the table options of the network's are left out."""
    own = Spec() if network is None else spec_of(network.sweep)
    usual = "polychoric" if network is None and options.categories else own.correlation
    given: dict[str, Any] = {"correlation": options.correlation or usual, "c": selection.c or own.c}
    given |= {"n_rho": own.n_rho} if own.rho is None else {"rho": own.rho}
    if own.transform == "rank" and options.correlation is None:
        given["transform"] = "rank"
    if network is not None and (weights := read_weights(network.sweep)) is not None:
        given["penalty_weights"] = matrix = np.full((weights.p, weights.p), weights.default)
        matrix[weights.rows, weights.cols] = matrix[weights.cols, weights.rows] = weights.values
    scheme = _SCHEME_FOR_RULE.get(selection.rule or "")
    if selection.changed().keys() & {"bound", "threshold", "rho"} and scheme is None:
        scheme = "pairs" if selection.rule == "pfer" or selection.pfer else "bootstrap"
    if scheme is None:
        given["resamples"] = options.resamples or FEW_RESAMPLES
    elif network is not None and selection.rule == network.rule:
        given |= {"resampling": own.resampling, "resamples": options.resamples or own.resamples}
        given["repeats"] = own.repeats
    else:
        given |= {"resampling": scheme, "resamples": options.resamples}
    return Spec.checked(keep="frequencies", **given)


def _items(
    network: Network | None, names: list[str], spec: Spec, categories: int | None
) -> tuple[dict[int, Item], list[str]]:
    """Return the ordinal variables by position, and a warning if their answers had to be assumed."""
    counts = {} if network is None else network.sweep.attrs.get("level_counts", {})
    warnings: list[str] = []
    if categories is None and not counts and spec.kind.is_latent:
        categories = _USUAL_CATEGORIES
        problem = f"The items' answers are not known, so each was given {categories} equally likely ones."
        advice = "Give their number with {}, or sweep the table again at a new path."
        warnings.append(Message("assumed_items", problem, advice, Remedy(categories="N")))
    if categories is not None:
        counts = dict.fromkeys(names, dict.fromkeys(range(1, categories + 1), 1))
    found = {j: np.array([*counts[name].items()], float).T for j, name in enumerate(names) if name in counts}
    return {j: Item(answers, times / times.sum()) for j, (answers, times) in found.items()}, warnings


def _scores(item: Item, spec: Spec) -> np.ndarray:
    """Return the values that stand for an item's answers in a study's correlations."""
    ranks = item.shares.cumsum() - item.shares / 2
    if spec.kind.uses_ranks:
        return ranks
    return special.ndtri(ranks) if spec.transform == "rank" else item.answers


def _pilot_warnings(network: Network, spec: Spec) -> list[str]:
    problem = (
        "Selected weights flatter the answer: the edges that were selected are those that came out strong, and "
        "weaker true ones are missing."
    )
    warnings: list[str] = [Message("selected_truth", problem, "Expect to need more rows.")]
    rows, effective = network.sweep.attrs["n_samples"], network.sweep.attrs.get("independent_n")
    if not spec.kind.is_latent and effective and effective < _MUCH_LESS * rows:
        problem = (
            f"The network's {rows:,} rows had an effective sample size of {effective:,.0f}, and the simulated rows are "
            "independent, complete and free of outliers."
        )
        advice = f"For rows like its own, multiply each size by up to {rows / effective:.1f}."
        warnings.append(Message("better_rows", problem, advice))
    return warnings
