"""Signs that the rows are not independent: they share a label, a trend or their neighbours' values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, quote
from pcg_dask.preprocessing.block_sums import standardised
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.time_series import autocorrelation, previous_rows

# The chance that one check raises a false alarm.
_FALSE_ALARMS = 0.002
# Weaker dependence than this adds few edges, however sure it is.
_LEAST_EXPLAINED = 0.05
_LEAST_AUTOCORRELATION = 0.25
# With so many groups, resampling them allows for whatever their rows share.
_ENOUGH_GROUPS = 8
_MOST_LABELS = 100
_OUT_OF_ORDER = 0.03


def describe_related_rows(table: Table, values: np.ndarray) -> Iterator[Message]:
    """Judge the adjusted `values`. Each cause that is found is taken out before the next is sought."""
    # Clipped, so that skewed columns raise no more alarms than Gaussian ones.
    scores = standardised(standardised(values).clip(-3, 3))
    is_grouped = table.groups is not None and len(np.unique(table.groups)) >= _ENOUGH_GROUPS
    labels = dict(_labels(table, is_grouped))
    level, found = _FALSE_ALARMS / max(len(labels), 1), list[np.ndarray]()
    while labels and len(found) < 3:
        shares = {name: _explained(scores, codes, level) for name, codes in labels.items()}
        name = max(shares, key=lambda name: shares[name].sum())
        if np.count_nonzero(shares[name]) < 2:
            break
        found.append(codes := labels.pop(name))
        yield _describe_label(table, name, codes, shares[name])
        scores = standardised(scores - _means(scores, codes)[codes])
    if not is_grouped:
        previous = (
            previous_rows(len(scores), table.groups, found) if table.previous is None else table.previous
        )
        yield from filter(None, [_describe_order(replace(table, previous=previous), scores)])


def _labels(table: Table, is_grouped: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the side columns that put several rows together, unless the sweep does so too."""
    for name, column in [] if table.side is None else list(table.side.items())[:_MOST_LABELS]:
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        count = codes.max() + 1
        if not 2 <= count <= 0.75 * len(codes):
            continue
        if is_grouped and table.groups is not None:
            pairs = len(np.unique(table.groups * count + codes))
            if pairs == count:
                continue
        yield str(name), codes


def _means(scores: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return pd.DataFrame(scores).groupby(codes).mean().to_numpy()


def _explained(scores: np.ndarray, codes: np.ndarray, level: float) -> np.ndarray:
    """Return the share of each column's variance that lies between the labels, where that is beyond doubt."""
    (n, p), sizes = scores.shape, np.bincount(codes)
    between = (sizes @ _means(scores, codes) ** 2 / n).clip(0, 1)
    is_sure = special.betaincc((len(sizes) - 1) / 2, (n - len(sizes)) / 2, between) < level / np.sqrt(p)
    share = 1 - (1 - between) * (n - 1) / (n - len(sizes))
    is_sure &= share > _LEAST_EXPLAINED
    return share * is_sure if is_sure.sum() >= p / 20 else np.zeros(p)


def _describe_label(table: Table, name: str, codes: np.ndarray, shares: np.ndarray) -> Message:
    columns = [table.names[j] for j in np.argsort(-shares, kind="stable") if shares[j]]
    problem = (
        f"Rows with the same {quote(name)} are alike: it explains up to {shares.max():.0%} of the variance of "
        f"{listing(columns, 3)}, which gives false edges."
    )
    if name in table.options.covariate_names:
        return Message(
            "alike_rows", problem, "It was regressed out as a number: if it is a label, write it as text."
        )
    advice, remedies = "Regress it out with {}.", [Remedy(covariates=name)]
    if table.groups is None and codes.max() + 1 >= _ENOUGH_GROUPS:
        advice = "Regress it out with {}; if it names subjects, add {} for the network within them."
        remedies.append(Remedy(groups=name))
    return Message("alike_rows", problem, advice, *remedies)


def _describe_order(table: Table, scores: np.ndarray) -> Message | None:
    assert table.previous is not None
    (n, p), pairs = scores.shape, np.count_nonzero(table.previous >= 0)
    if pairs < 10:
        return None
    scores = _without_sorting(table.values, scores)
    # Taking out means makes neighbours differ a little.
    lag_one = autocorrelation(scores, table.previous) + max(1 - pairs / n, 1 / n) * (table.design is not None)
    trend = standardised(table.source_rows[:, None].astype(float))[:, 0] @ scores / n
    critical = -special.ndtri(_FALSE_ALARMS / np.sqrt(p) / 2) / np.sqrt(pairs)
    # The columns together can be sure where none is alone. Their tests are as dependent as they are.
    spread = np.sqrt(np.square(scores.T @ scores / n).mean() / pairs)
    together = lag_one.mean() > max(_LEAST_AUTOCORRELATION, 4 * spread)
    flagged = np.flatnonzero(abs(lag_one) > max(_LEAST_AUTOCORRELATION, 0 if together else critical))
    if len(flagged) >= max(2, p / 20):
        flagged = flagged[np.argsort(-abs(lag_one[flagged]), kind="stable")]
        problem = (
            f"The rows depend on their neighbours: the autocorrelation reaches {min(lag_one[flagged[0]], 0.99):.2f} in "
            f"{listing((table.names[j] for j in flagged), 3)}, so chance correlations are large and give false edges."
        )
        wanders = n * (1 - np.median(lag_one[flagged])) < 0.1 * min(n, 200)
        return Message("autocorrelation", problem, *_series_advice(table, wanders))
    flagged = np.flatnonzero(abs(trend) > max(np.sqrt(_LEAST_EXPLAINED), critical))
    if len(flagged) < max(2, p / 20):
        return None
    problem = (
        f"The rows have a trend, in {listing((table.names[j] for j in flagged), 3)}, which gives false edges."
    )
    return Message(
        "trend", problem, "Regress out a column of times or row numbers with {}.", Remedy(covariates="NAME")
    )


def _without_sorting(values: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Take out the one variable, or the row's total, that the rows are sorted by: such an order is harmless."""
    keys = np.column_stack([values, values.sum(axis=1)])
    steps = np.diff(keys, axis=0)
    fewer, more = np.sort([(steps < 0).sum(axis=0), (steps > 0).sum(axis=0)], axis=0)
    is_sorted = fewer < _OUT_OF_ORDER * more
    # Among many columns, a weak trend is enough to put the totals in order.
    is_sorted[-1] &= len(values) > 2 * values.shape[1]
    if not is_sorted.any() or is_sorted[:-1].sum() > 1:
        return scores
    key = standardised(standardised(keys[:, [is_sorted.argmax()]]).clip(-3, 3))
    return standardised((scores - key @ (key.T @ scores) / len(key)) * ~is_sorted[:-1])


def _series_advice(table: Table, wanders: bool) -> tuple[str, *tuple[Remedy, ...]]:
    options, advice, remedy = table.options, "If they are a time series, use {}", Remedy(prewhiten="auto")
    if table.sides is not None and (table.order or not options.allows(prewhiten="auto")):
        return ("The test needs independent rows: give one row for each subject, or name the subjects.",)
    if not options.allows(prewhiten="auto"):
        return f"{advice}.", Remedy(resampling="block")
    if table.order:
        return "The tests allow for it, but {} or a larger prewhiten is safer.", Remedy(resampling="block")
    if wanders and options.transform in ("none", "log"):
        prices = ", or 'log-returns' for prices" if options.takes_logs or np.nanmin(table.values) > 0 else ""
        advice, remedy = (
            f"{advice}{prices}, since they wander like random walks",
            Remedy(transform="difference"),
        )
    advice += ". If they are sorted by subject or batch, name that column with {}."
    return advice, remedy, Remedy(covariates="NAME")
