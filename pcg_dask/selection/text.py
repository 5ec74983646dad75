"""A selected network in words: a short summary, and a paragraph for a methods section."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pcg_dask.tables.wording import plural

if TYPE_CHECKING:
    from pcg_dask.selection.result import Selection

_SHOWN_EDGES = 5
_SHRINKING_C = 0.6
_TRANSFORMS = {
    "log": "log-transformed",
    "rank": "transformed to normal scores by rank within each resample",
    "clr": "transformed to centred log-ratios",
}


def summary(selection: Selection) -> str:
    """State the network's size, its rule, its hubs and its strongest edges."""
    edges, details = selection.edges, selection.details
    chosen = f"rho = {selection.rho:.4g}, c = {selection.c:.4g}"
    if selection.threshold is not None:
        chosen += f", frequency >= {selection.threshold:.3g}"
    lines = [
        f"{'Partial result: network' if details['partial'] else 'Network'} of {plural(len(edges), 'edge')} "
        f"among {len(selection.nodes)} variables (rule {selection.rule}: {chosen})"
    ]
    if "achieved_pfer" in details:
        lines.append(
            f"Expected false edges: at most {details['achieved_pfer']:.3g} by the {details['bound']} bound, "
            "which does not cover edges that the penalty favours systematically"
        )
    if len(edges):
        hubs = selection.nodes.sort_values(["degree", "strength"], ascending=False)["degree"].head(3)
        lines.append("Most connected: " + ", ".join(f"{_shown(k)} ({n})" for k, n in hubs.items() if n))
        top = edges.head(_SHOWN_EDGES)
        labels = [f"{_shown(edge.source)} -- {_shown(edge.target)}" for edge in top.itertuples()]
        width = max(len("Strongest edges") - 2, *map(len, labels))
        lines.append(f"{'Strongest edges':{width + 2}}  partial correlation  frequency")
        lines += [
            f"  {label:{width}}  {edge.partial_correlation:+19.3f}  {edge.frequency:9.2f}"
            for label, edge in zip(labels, top.itertuples(), strict=True)
        ]
        if selection.c < _SHRINKING_C:
            lines.append("This small c shrinks the partial correlations; refit() estimates their full size")
    return "\n".join(lines)


def methods_paragraph(selection: Selection) -> str:
    """State all that a reader needs to repeat the analysis."""
    ds, details = selection.sweep, selection.details
    settings, planned = ds.attrs["settings"], ds.sizes["resample"]
    sentences = [
        f"A Gaussian graphical model of {ds.sizes['row']} variables was estimated from "
        f"{ds.attrs['n_samples']} samples with the partial correlation graphical lasso (PCGLASSO), "
        f"using pcg-dask {ds.attrs['package_version']}."
    ]
    if settings["most_variable"] is not None:
        sentences.append(
            f"At most {settings['most_variable']} variables were kept: those of highest variance."
        )
    if settings.get("transform") in _TRANSFORMS:
        sentences.append(f"The data were {_TRANSFORMS[settings['transform']]}.")
    if settings.get("missing") in ("listwise", "pairwise"):
        sentences.append(f"Missing values were handled by {settings['missing']} deletion.")
    sentences += [
        f"The model was fitted at {_values('rho', ds['rho'].values)} and {_values('c', ds['c'].values)}, to "
        f"a stationarity tolerance of {settings['tol']:g}, on all rows and on {_scheme(settings, planned)} "
        f"(seed {ds.attrs['seed']}).",
        details["method"],
        f"This gave {plural(len(selection.edges), 'edge')} at rho = {selection.rho:.4g} and "
        f"c = {selection.c:.4g}, where {details['n_fits']} of the {planned} resampled fits converged.",
    ]
    if details["partial"]:
        sentences.append("The sweep was unfinished, so this result is partial.")
    return " ".join(sentences)


def _scheme(settings: dict[str, Any], planned: int) -> str:
    units = "groups" if settings.get("grouped") else "rows"
    match settings["resampling"]:
        case "pairs":
            text = f"{planned // 2} complementary pairs of half-samples"
        case "subsample":
            text = f"{planned} subsamples of {settings['subsample_size']} {units}"
        case "block":
            text = f"{planned} bootstrap resamples of moving blocks of {settings['block_length']} {units}"
        case "kfold":
            text = f"the training sets of {settings['resamples']}-fold cross-validation"
            text += " with contiguous folds" if settings.get("contiguous") else ""
            text += f", repeated {settings['repeats']} times" if settings.get("repeats", 1) > 1 else ""
        case _:
            text = f"{planned} bootstrap resamples"
    text += ", keeping each group's rows together" if settings.get("grouped") else ""
    return text + (", drawn within strata" if settings.get("stratified") else "")


def _values(name: str, values: np.ndarray) -> str:
    if len(values) == 1:
        return f"{name} = {values[0]:.4g}"
    return f"{len(values)} values of {name} from {values.min():.4g} to {values.max():.4g}"


def _shown(name: object) -> str:
    """Keep a name on one short line, with no terminal control codes."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(name))
    return text if len(text) <= 32 else text[:29] + "..."
