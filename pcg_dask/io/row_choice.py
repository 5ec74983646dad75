"""The option `where`, which keeps the rows that have given labels."""

from __future__ import annotations

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._wording import listing, plural, quote
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.number_formats import NumberFormat
from pcg_dask.io.raw_table import RawTable, factorize
from pcg_dask.io.variable_choice import cells_named


def matching_rows(raw: RawTable, names: list[str], options: InputOptions) -> np.ndarray | None:
    """Return an (n,) mask of the rows that meet every condition, or None if there is no condition."""
    if not options.where:
        return None
    kept = np.ones(len(raw.numbers), bool)
    for name, wanted in options.conditions:
        cells = cells_named(raw, names, name, "where")
        codes, labels = factorize(cells)
        numbers = (
            raw.numbers[:, names.index(name)] if name in names else np.append(_numbers(labels), np.nan)[codes]
        )
        matched = np.zeros_like(kept)
        for label, number in zip(wanted, _numbers(wanted), strict=True):
            # The text decides first, so that "01" and "1" can be two labels; else 1.0 is 1, and TRUE is true.
            rows = codes == labels.index(label) if label in labels else numbers == number
            if not rows.any():
                raise InputError(
                    f"where asks for {quote(label)} in {quote(name)}, but no row has it. "
                    f"Its labels are {listing(labels, 12) or 'all missing'}."
                )
            matched |= rows
        kept &= matched
    if not kept.any():
        raise InputError(f"No row meets all the conditions of where: {listing(options.where)}. Give fewer.")
    if dropped := int((~kept).sum()):
        raw.left_out.append(f"{plural(dropped, 'row')} with other labels (where)")
    return kept


def _numbers(labels: list[str]) -> np.ndarray:
    return NumberFormat(".", frozenset()).parse(labels)[0]
