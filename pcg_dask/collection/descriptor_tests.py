"""The test of every pair's weight against a column that describes the subjects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, unknown_choice, warn
from pcg_dask._messages import Message
from pcg_dask._wording import listing, plural, quote
from pcg_dask.inference.across_subjects import regression_tests
from pcg_dask.inference.pair_tests import TEST_COLUMNS
from pcg_dask.io.labels import is_code_name
from pcg_dask.io.raw_table import as_name

COLUMNS = ("source", "target", "term", *TEST_COLUMNS)
NO_TEST_OF_WINDOWS = "Windows of one series are not independent, so they have no test. Plot them instead."


def descriptor_tests(
    weights: pd.DataFrame, descriptors: pd.DataFrame, column: Any, covariates: Any
) -> pd.DataFrame:
    """Regress each column of `weights` on `column` and the `covariates`; return the `COLUMNS`."""
    tested = _by_label(column, descriptors)
    if isinstance(covariates, pd.DataFrame):
        covariates = [covariates[name] for name in covariates]
    is_one = isinstance(covariates, str | pd.Series | Mapping)
    others = [_by_label(each, descriptors) for each in ([covariates] if is_one else covariates or ())]
    known = np.all([each.notna() for each in (tested, *others)], axis=0)
    if not known.all():
        lacking = weights.index[~known]
        problem = (
            f"The test leaves out {plural(len(lacking), 'network')} without a value: {listing(lacking)}."
        )
        advice = "A label such as 'None' is read as missing: rename it, or give the values by label."
        warn(Message("no_descriptor", problem, advice))
    tested, others = tested[known], [each[known] for each in others]
    terms = _terms(tested)
    design = np.column_stack([np.ones(len(tested)), terms, *map(_terms, others)])
    # Categories, and the two values of a number, may differ in their spread too.
    has_levels = not _is_number(tested) or tested.nunique() == 2
    _check_design(design, tested, has_levels)
    levels = pd.factorize(tested)[0] if has_levels else np.zeros(len(tested))
    tests = regression_tests(weights.to_numpy()[known], design, list(range(1, 1 + terms.shape[1])), levels)
    pairs = weights.columns.to_frame(index=False)
    table = pd.concat([pairs.assign(term=term) for term in terms], ignore_index=True)
    table = table.assign(**{name: tests[name].reshape(-1) for name in TEST_COLUMNS})
    return table.dropna(subset="estimate").sort_values("p_value", kind="stable", ignore_index=True)


def check_descriptor(name: str, known: list[str]) -> None:
    if name not in known:
        hint = f" {unknown_choice('descriptor', name, known)}" if known else ""
        raise InputError(f"No column {quote(name)} has one value for each network.{hint}")


def _by_label(given: Any, descriptors: pd.DataFrame) -> pd.Series:
    if isinstance(given, str):
        check_descriptor(given, list(descriptors))
        return descriptors[given]
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            "Give a descriptor's name, or its values as a Series or a mapping by the networks' labels."
        )
    values = pd.Series(given).rename(index=as_name)
    if not values.index.is_unique or not values.index.isin(descriptors.index).any():
        raise InputError(
            f"The values must be labelled as the networks are, once each: {listing(descriptors.index)}."
        )
    return values.reindex(descriptors.index).infer_objects().rename(as_name(values.name) or "value")


def _is_number(values: pd.Series) -> bool:
    """Whole numbers that stand for sites or batches are categories, as they are among covariates."""
    return values.dtype.kind in "iuf" and not (is_code_name(str(values.name)) and not (values % 1).any())


def _terms(values: pd.Series) -> pd.DataFrame:
    """Return the design's columns: a number, or an indicator for each category but the first."""
    if _is_number(values):
        if not np.isfinite(values).all():
            raise InputError(f"{quote(values.name)} has infinite values. Correct them, or leave them out.")
        return (values - values.mean()).astype(float).to_frame()
    is_ordered = isinstance(values.dtype, pd.CategoricalDtype)
    codes, levels = pd.factorize(values if is_ordered else values.map(as_name), sort=True)
    contrasts = {f"{levels[k]} - {levels[0]}": codes == k for k in range(1, len(levels))}
    return pd.DataFrame(contrasts, values.index, dtype=float)


def _check_design(design: np.ndarray, tested: pd.Series, has_levels: bool) -> None:
    name, sizes = quote(tested.name), tested.value_counts().loc[lambda counts: counts > 0]
    if len(sizes) < 2:
        raise InputError(f"{name} does not differ between the networks, so there is nothing to test.")
    if has_levels and (sizes < 2).any():
        raise InputError(
            f"Only one network has {listing(map(as_name, sizes.index[sizes < 2]))} for {name}, and a test needs two "
            "of each. Join small categories, or leave their values out."
        )
    if len(design) <= design.shape[1]:
        raise InputError(
            f"{plural(len(design), 'network')} are too few to test {name}. Add some, or drop covariates."
        )
    if np.linalg.matrix_rank(design / np.abs(design).max(axis=0).clip(1e-300)) < design.shape[1]:
        raise InputError(f"A covariate is constant, or follows from {name} and the others. Drop it.")
