"""Rows in order of time: where each series starts, and which row comes before which."""

from collections.abc import Iterable

import numpy as np


def previous_rows(n: int, groups: np.ndarray | None, labels: Iterable[np.ndarray] = ()) -> np.ndarray:
    """Give each row the one before it in its group, or -1.

    A series also ends where one of `labels` changes, if each of its values fills a single stretch of a series.
    """
    order = np.arange(n) if groups is None else np.argsort(groups, kind="stable")
    series = np.zeros(n, int) if groups is None else groups[order]
    starts = np.diff(series, prepend=-2) != 0
    for codes in labels:
        changes = (np.diff(series, prepend=-2) != 0) | (np.diff(codes[order], prepend=-2) != 0)
        stretches = np.column_stack([series, codes[order]])[changes]
        if len(np.unique(stretches, axis=0)) == len(stretches):
            starts |= changes
    previous = np.empty(n, np.int64)
    previous[order] = np.where(starts, -1, np.roll(order, 1))
    return previous


def autocorrelation(scores: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Correlate standardised columns with their own previous rows."""
    later = np.flatnonzero(previous >= 0)
    return np.einsum("ij,ij->j", scores[later], scores[previous[later]]) / max(len(later), 1)
