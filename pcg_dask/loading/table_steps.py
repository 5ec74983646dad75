"""From the variables as read to a `Table`: the filters and transforms, which no resample repeats."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask._wording import listing, plural
from pcg_dask.diagnostics.missing_advice import describe_missing, with_missing_advice
from pcg_dask.diagnostics.outliers import describe_codes
from pcg_dask.io.column_reading import Columns
from pcg_dask.io.input_options import GIVEN_LABELS
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.variable_choice import design_codes
from pcg_dask.preprocessing.block_sums import mean_and_scale
from pcg_dask.preprocessing.compositions import (
    are_log_normal,
    depth_curves,
    log_ratios,
    with_log_ratios_recognised,
)
from pcg_dask.preprocessing.covariates import categories, make_design, with_past
from pcg_dask.preprocessing.table import Composition, Table
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.preprocessing.time_series import previous_rows
from pcg_dask.preprocessing.transforms import describe_transform, take_logs

# With prewhiten="auto" the order is not yet known, and the covariates get this many lags.
_COVARIATE_LAGS = 2


def table_of(columns: Columns, options: TableOptions, overwrite: bool = False) -> Table:
    """Apply the steps that need all rows. Options that say "auto" are resolved later.

    With `overwrite`, the values in `columns` may be changed, which saves a copy of the table.
    """
    with np.errstate(all="ignore"):  # infinite and huge cells are refused later, by name
        return _apply_steps(columns, options, overwrite)


def _apply_steps(columns: Columns, options: TableOptions, overwrite: bool) -> Table:
    compared = [name for name, option in options.design_columns.items() if option == "by"]
    raw, options = columns.raw, options.part(TableOptions)
    if columns.matrix is None:
        options = with_log_ratios_recognised(columns.values, options)
    values, names = _filtered(columns.values, columns.names, raw, options)
    codes = None if columns.matrix is not None else describe_codes(values, names)
    composition, covariates, amounts = None, columns.covariates, values
    if (
        options.is_compositional
        and options.missing != "listwise"
        and (gaps := describe_missing(values, names))
    ):
        problem = f"{gaps} The {options.transform} transform needs whole rows."
        raise InputError(with_missing_advice(problem, values, options))
    try:
        if options.is_compositional:
            values, composition, options = log_ratios(values, names, options)
        elif options.takes_logs:
            values = take_logs(values, names, options, overwrite)
    except InputError as error:
        # A code such as −99 is the likelier cause of values that have no logarithm.
        raise InputError(describe_codes(values, names, f"{error} ") if codes else error.args[0]) from None
    if options.transform != "none":
        raw.notes.append(describe_transform(options))
    if composition is not None and (measured := np.flatnonzero(composition.blocks < 0)).size:
        logged = [names[j] for j in measured[are_log_normal(amounts[:, measured])]]
        raw.notes.append(
            f"logarithms of the measurements {listing(logged)}" if logged else "measurements as given"
        )

    usable, previous = np.ones(len(values), bool), None
    if options.takes_changes or options.prewhiten:
        previous = _previous(columns, options, compared)
        lags = options.takes_changes + (_COVARIATE_LAGS if options.prewhiten == "auto" else options.prewhiten)
        covariates = None if covariates is None else with_past(covariates, previous, lags, options)
        if options.takes_changes:
            values = np.where(np.isinf(values), values, values - values[previous])
            _leave_out(usable, previous < 0, "at the start of a series", raw)
    if (kept := _most_variable(values, usable, composition, options)) is not None:
        raw.left_out.append(f"{plural(len(names) - len(kept), 'column')} of lower variance")
        values, names = values.take(kept, axis=1), [names[j] for j in kept]
    _leave_out_gaps(usable, values, names, covariates, raw, options)

    rows = np.flatnonzero(usable)
    covariates = None if covariates is None else covariates.iloc[rows]
    if composition is not None:
        if (curves := depth_curves(amounts[rows], composition, options)).size:
            before = [] if covariates is None else [covariates.reset_index(drop=True)]
            covariates = pd.concat([*before, pd.DataFrame(curves)], axis=1)
        composition = composition if kept is None else replace(composition, blocks=composition.blocks[kept])
    table = Table(
        values=values,
        names=tuple(names),
        source_rows=np.arange(len(values)),
        groups=None,
        strata=None,
        options=_storable(options, columns),
        effective_n=len(values),
        notes=_notes(raw, len(rows), len(names)),
        warnings=() if codes is None else (codes,),
        side=columns.side,
        fault=columns.fault,
        composition=composition,
        previous=previous,
    )
    table = table if usable.all() else table.take(rows)
    return replace(
        table,
        values=np.ascontiguousarray(table.values),
        source_rows=raw.source_rows[rows],
        groups=design_codes(raw, columns.all_names, "groups", options.groups, rows),
        strata=design_codes(raw, columns.all_names, "strata", options.strata, rows),
        design=None if covariates is None else make_design(covariates),
        ordinal=options.kind.ordinal_columns(table.values),
    )


def _storable(options: TableOptions, columns: Columns) -> TableOptions:
    """Stand in for labels and tables that were passed as such, which a store's settings cannot hold."""

    def label(design: object) -> str | None:
        return design if design is None or isinstance(design, str) else GIVEN_LABELS

    covariates = None if columns.covariates is None else tuple(columns.covariates.columns)
    return replace(options, groups=label(options.groups), strata=label(options.strata), covariates=covariates)


def _notes(raw: RawTable, n: int, p: int) -> tuple[str, ...]:
    source, *how = raw.notes
    read = f"Read {source} as {plural(n, 'sample')} × {plural(p, 'variable')}"
    left_out = [f"Left out: {'; '.join(raw.left_out)}."] if raw.left_out else []
    return (read + (f": {', '.join(how)}." if how else "."), *left_out)


def _filtered(
    values: np.ndarray, names: list[str], raw: RawTable, options: TableOptions
) -> tuple[np.ndarray, list[str]]:
    def keeping(kept: np.ndarray, option: str, why: str, needed: str) -> tuple[np.ndarray, list[str]]:
        if kept.all():
            return values, names
        if kept.sum() < 2:
            raise InputError(
                f"{option} leaves {kept.sum()} of {len(names):,} columns. Give a {needed} share."
            )
        raw.left_out.append(
            f"{plural(int((~kept).sum()), 'column')} {why} ({listing(compress(names, ~kept))})"
        )
        return values.compress(kept, axis=1), list(compress(names, kept))

    if options.max_missing is not None:
        kept = np.isnan(values).mean(axis=0) <= options.max_missing
        values, names = keeping(kept, "max_missing", "with too many missing values", "larger")
    if options.min_prevalence is not None:
        present = (abs(values) > 0).sum(axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
        values, names = keeping(
            present >= options.min_prevalence, "min_prevalence", "too often zero", "smaller"
        )
    return values, names


def _previous(columns: Columns, options: TableOptions, compared: list[str]) -> np.ndarray:
    rows = np.arange(len(columns.values))
    groups = design_codes(columns.raw, columns.all_names, "groups", options.groups, rows)
    for name in columns.side.columns.intersection(compared):
        # No series runs from one of two compared groups into the other.
        sides = pd.factorize(columns.side[name])[0] + 1
        groups = sides if groups is None else groups * (sides.max() + 1) + sides
    strata = design_codes(columns.raw, columns.all_names, "strata", options.strata, rows)
    labels = categories(columns.covariates) + ([] if strata is None else [strata])
    previous = previous_rows(len(rows), groups, labels)
    if np.count_nonzero(previous >= 0) < min(3, len(rows) - 1):
        raise InputError(
            "Hardly any row has an earlier one in its series, since a series ends with its group, stratum or "
            "level of a covariate. These should label whole series, such as subjects."
        )
    return previous


def _most_variable(
    values: np.ndarray, usable: np.ndarray, composition: Composition | None, options: TableOptions
) -> np.ndarray | None:
    if options.most_variable is None or options.most_variable >= values.shape[1]:
        return None
    spread = np.nan_to_num(mean_and_scale(values, np.flatnonzero(usable))[1], nan=np.inf)
    if composition is not None:
        # A measurement has units of its own, so its variance cannot be ranked among those of log-ratios.
        spread[composition.blocks < 0] = np.inf
    return np.sort(np.argsort(-spread, kind="stable")[: options.most_variable])


def _leave_out(usable: np.ndarray, rows: np.ndarray, why: str, raw: RawTable) -> None:
    if count := int((usable & rows).sum()):
        raw.left_out.append(f"{plural(count, 'row')} {why}")
    usable &= ~rows


def _leave_out_gaps(
    usable: np.ndarray,
    values: np.ndarray,
    names: Sequence[str],
    covariates: pd.DataFrame | None,
    raw: RawTable,
    options: TableOptions,
) -> None:
    if covariates is not None and (unknown := covariates.isna().to_numpy() & usable[:, None]).any():
        lacking, rows = listing(dict.fromkeys(covariates.columns[unknown.any(axis=0)])), unknown.any(axis=1)
        found = f"A covariate ({lacking}) is missing in {plural(int(rows.sum()), 'row')}"
        if (usable & ~rows).sum() < 3:
            raise InputError(f"{found}, which leaves too few. Fill it in, or adjust for other covariates.")
        if options.missing == "error":
            problem = f"{found}, first {raw.locate(int(rows.argmax()))}. Such rows must go."
            raise InputError(with_missing_advice(problem, values[usable & ~rows], options))
        _leave_out(usable, rows, f"without {lacking}", raw)
    if options.missing == "error":
        return
    gaps = np.isnan(values)
    if options.keeps_gaps:
        _leave_out(usable, gaps.all(axis=1), "without any value", raw)
    elif (usable & ~gaps.any(axis=1)).sum() >= min(3, usable.sum()):
        _leave_out(usable, gaps.any(axis=1), "with missing values (listwise)", raw)
    else:
        part = values[usable]
        raise InputError(
            with_missing_advice(f"{describe_missing(part, names)} That is too few.", part, options)
        )
    if not usable.any():
        raise InputError("Every value is missing. Check na_values (--na-values) and the columns chosen.")
