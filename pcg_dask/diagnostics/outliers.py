"""Single values and rows that would decide the correlations: codes for missing values, outliers, heavy tails."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from pcg_dask._memory import row_blocks
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural, quote
from pcg_dask.correlation.correlation_kind import CorrelationKind
from pcg_dask.correlation.design_effect import typical_effect, variable_effects
from pcg_dask.preprocessing.block_sums import mean_and_scale
from pcg_dask.preprocessing.table import Table

# Values that people choose as codes, so that even one of them far from the rest is suspect.
_TYPICAL = re.compile(r"-?(9+[78]?(\.9+)?|-(7+|8+|1)|7{2,}|8{2,}|32767|32768|65535|[0-9.]+e\+[1-9]\d+)")
_FEWEST_ROWS = 10
_FALSE_ALARMS = 0.001
# Robust correlations are advised if they would raise the effective sample size by this factor.
_ROBUST_GAIN = 1.12


def describe_codes(values: np.ndarray, names: Sequence[str], preface: str = "") -> Message | None:
    """Point out values such as -99 that lie far from all the others in their columns."""
    if len(values) < _FEWEST_ROWS:
        return None
    found: dict[float, list[int]] = {}
    for sign, ends in (-1, np.fmin.reduce(values, axis=0)), (1, np.fmax.reduce(values, axis=0)):
        copies = sum((values[part] == ends).sum(axis=0) for part in row_blocks(*values.shape))
        shared = Counter(ends.tolist())
        for j, (end, count) in enumerate(zip(ends.tolist(), np.asarray(copies), strict=True)):
            # Small counts repeat by nature, and so do the largest values of sparse columns.
            repeats = count >= 3 or (count + shared[end] > 2 and (end < 0 or end % 1 != 0))
            if np.isfinite(end) and (repeats or _is_typical(end)):
                for code in _isolated(sign * values[:, j], _is_typical(end)):
                    found.setdefault(sign * code + 0.0, []).append(j)
    if not found:
        return None
    codes = [f"{code:.15g}" for code in sorted(found, key=lambda code: -len(found[code]))[:3]]
    columns = sorted({j for each in found.values() for j in each})
    numbers = [float(code) if "." in code or "e" in code else int(code) for code in codes]
    words = f"na_values=[{', '.join(codes)}] ({' '.join(f'--na-values {code}' for code in codes)})"
    subject = "Column {} has" if len(columns) == 1 else "Columns {} have"
    return Message(
        "missing_code",
        f"{preface}{subject.format(listing((names[j] for j in columns), 12))} the value {' or '.join(codes)}, far "
        "from all the others.",
        "If that is a code for a missing value, give {}.",
        Remedy(na_values=numbers[0]) if len(codes) == 1 else Remedy(words, na_values=numbers),
    )


def _is_typical(value: float) -> bool:
    return _TYPICAL.fullmatch(f"{value:.15g}") is not None


def _isolated(column: np.ndarray, is_typical: bool) -> list[float]:
    """Return the one to three highest values, if a wide gap lies below them."""
    levels, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    for top in range(1, min(3, len(levels) - (2 if is_typical else 5)) + 1):
        gap, span = levels[-top] - levels[-top - 1], levels[-top - 1] - levels[0]
        if top > 1 and (counts[-top] < 2 or not _is_typical(abs(levels[-top]))):
            break
        # In counts, zero can lie far below the rest, and 9 above them.
        needed = 2.0 if counts[-top:].sum() < 3 else 1.0 if levels[-1] == 0 else 0.75
        if gap > needed * span and gap > 2 * (span % 1 == 0):
            return levels[-top:].tolist()
    return []


def describe_dominant_row(table: Table) -> Message | None:
    """Name a row that alone holds most of the variance of several columns."""
    n, p = table.values.shape
    if table.options.transform == "rank" or table.options.kind.uses_ranks or n < 6:
        return None
    mean, scale = mean_and_scale(table.values, None)
    # A value's share of its column's sum of squares has a Beta distribution in Gaussian data.
    least = max(0.5, special.betainccinv(0.5, (n - 2) / 2, np.sqrt(_FALSE_ALARMS / n) / p))
    limit = scale * np.sqrt(least * (n - 1))
    if table.ordinal is not None:
        limit[table.ordinal] = np.inf
    beyond = (part.start + np.nonzero(abs(table.values[part] - mean) > limit)[0] for part in row_blocks(n, p))
    [(row, count)] = Counter(np.concatenate(list(beyond)).tolist()).most_common(1) or [(0, 0)]
    if count < max(2, p / 5):
        return None
    is_labelled = table.side is not None and table.side.index.dtype == object
    label = f" ({quote(table.side.index[row])})" if table.side is not None and is_labelled else ""
    problem = (
        f"One row decides the correlations: row {table.source_rows[row] + 1}{label} holds most of the variance of "
        f"{count:,} of {plural(p, 'column')}."
    )
    return Message(
        "dominant_row", problem, "Check its units, and correct or remove it; or use {}.", _by_ranks(table)
    )


def _by_ranks(table: Table) -> Remedy:
    if table.options.transform == "clr":
        return Remedy(f"{Remedy(min_prevalence=0.2)}, if the columns are rare", min_prevalence=0.2)
    if table.options.is_compositional:
        return Remedy(f"{Remedy(drop='NAME')}, if the columns are rare", drop="NAME")
    if table.options.takes_changes or not table.options.allows(transform="rank"):
        return Remedy(correlation="spearman")
    return Remedy(transform="rank")


def describe_skew(table: Table) -> Message | None:
    """Name the columns in which a few extreme values will decide the correlations."""
    if table.options.transform == "rank" or table.options.kind.uses_ranks:
        return None
    n, p = table.values.shape
    mean, scale = mean_and_scale(table.values, None)
    second, third, fourth = np.zeros((3, p))
    for part in row_blocks(n, p):
        block = (table.values[part] - mean) / scale
        block[np.isnan(block)] = 0
        squares = block * block
        second += squares.sum(axis=0)  # the number of values, as their variance is 1
        third += np.einsum("ij,ij->j", squares, block)
        fourth += np.einsum("ij,ij->j", squares, squares)
    skewness, kurtosis = third / second, fourth / second
    is_skewed = (abs(skewness) > 3) | (kurtosis > 20)
    flagged = np.flatnonzero(is_skewed if table.ordinal is None else is_skewed & ~table.ordinal)
    if not len(flagged):
        return None
    flagged = flagged[np.argsort(-kurtosis[flagged], kind="stable")]
    advice, remedies = "Consider {}.", [_by_ranks(table)]
    if (
        table.options.transform == "none"
        and table.options.allows(transform="log")
        and np.nanmin(table.values) >= 0
    ):
        remedies += [
            Remedy("'log'", transform="log")
            if np.nanmin(table.values)
            else Remedy(transform="log", pseudocount=1)
        ]
        advice = "Consider {} or {}."
        if not table.has_gaps and table.options.allows(transform="clr"):
            advice = "Consider {}, {}, or 'clr' for compositional counts."
    problem = (
        f"Strong skew or outliers in {len(flagged):,} of {p:,} columns will drive their correlations: "
        f"{listing((table.names[j] for j in flagged), 3)} (the first has skewness "
        f"{skewness[flagged[0]]:.1f}, kurtosis {kurtosis[flagged[0]]:.0f})."
    )
    return Message("skew", problem, advice, *remedies)


def describe_tails(table: Table, values: np.ndarray) -> Message | None:
    """Say what it costs that the adjusted `values` are extreme in the same rows, if robust correlations help."""
    if not table.options.kind.is_product or not table.options.allows(correlation="robust"):
        return None
    if (effect := _design_effect(values)) < _ROBUST_GAIN:
        return None
    kind = replace(table.options, correlation="robust").kind
    left = _design_effect(kind.residual_scores(table, values, len(values))) / kind.efficiency(table)
    if effect < _ROBUST_GAIN * left:
        return None
    problem = (
        "The rows have heavy tails: many variables are extreme in the same rows. The tests allow for that by "
        f"counting about {1 / effect:.0%} of the rows, and so miss weak edges."
    )
    return Message(
        "heavy_tails",
        problem,
        "With {} they would count about {:.0%}.",
        Remedy(correlation="robust"),
        1 / left,
    )


def _design_effect(values: np.ndarray) -> float:
    mean, scale = mean_and_scale(values, None)
    scores = (values - mean) / np.where(scale > 0, scale, np.inf)
    return typical_effect(variable_effects(scores.__getitem__, *scores.shape))


def as_weighted(table: Table, kind: CorrelationKind) -> Table:
    """Return the table with its rows as a kind of correlation weights them, to judge what is left."""
    if kind.uses_ranks:
        return table
    return replace(table, values=kind.residual_scores(table, table.values, len(table.values)))
