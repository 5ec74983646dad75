"""Variables that may not be what a network needs: totals of other variables, or codes for categories."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from pcg_dask._errors import warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.raw_table import RawTable


def warn_of_nested_ranks(raw: RawTable, variables: list[str], options: InputOptions) -> None:
    """Warn if names such as k__A and k__A|p__B are totals and their parts, among the variables or the rows."""
    rows = raw.words.get(0, {}).values() if raw.index is None or raw.index.dtype != object else raw.index
    for names, transposing in (
        (variables, {}),
        (rows if options.transpose is None else (), {"transpose": True}),
    ):
        known = {name for name in names if isinstance(name, str)}
        for mark in "|;":
            nested = sorted(name for name in known if mark in name and name.rpartition(mark)[0] in known)
            if len(nested) < max(len(known) / 4, 2):
                continue
            deepest = max(nested, key=lambda name: name.count(mark))
            rank = re.match(r" ?\w__", deepest.rpartition(mark)[2])
            choice = {"columns": f"*{mark}{rank[0]}*" if rank else "*" + f"{mark}*" * deepest.count(mark)}
            if rank and rank[0] == "t__":  # strains, which are rarely wanted
                choice = {"columns": f"*{mark}s__*", "drop": choice["columns"]}
            pair = listing([nested[0].rpartition(mark)[0], nested[0]])
            which = "rows" if transposing else "variables"
            problem = f"The {which} are nested ranks, as {pair} are: totals and their parts."
            remedy = Remedy(**transposing, **choice)
            warn(Message("nested_ranks", problem, "For a network of one rank, give {}.", remedy))
            return


def note_codes(raw: RawTable, names: list[str], variables: list[int]) -> None:
    """Note variables whose few values, 1, 2, 3 and so on, no others share: they may number unordered categories."""
    if raw.plain_array or len(raw.numbers) < 30:
        return
    cells = raw.numbers[:: len(raw.numbers) // 500 + 1, variables]
    is_whole = ~(cells > np.floor(cells)).any(axis=0)
    low, high = np.fmin.reduce(cells, axis=0), np.fmax.reduce(cells, axis=0)
    # Among counts, a column of 0, 1 and 2 is only a rare one.
    starts = (low == 1) | ((low == 0) & (is_whole.mean() < 0.5))
    few = np.flatnonzero(is_whole & starts & (high - low >= 2) & (high <= 9))
    scales = Counter(high[few])
    found = [variables[j] for j in few if scales[high[j]] < 3 and variables[j] not in raw.coded]
    if found and 2 * len(found) < len(variables):
        codes = listing(names[j] for j in found)
        raw.notes.append(
            f"{codes} taken as ordered (name a column of categories in both covariates and strata)"
        )
