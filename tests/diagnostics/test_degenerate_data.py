"""Tables that cannot be fitted as they are, followed through to the sweep."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pcg_dask as pcg
from pcg_dask._errors import InputError, PCGWarning
from pcg_dask.loading.load import load_table
from pcg_dask.preprocessing.table_options import TableOptions


def normal(n, p):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(n, p))).add_prefix("x")


@pytest.fixture
def sweep(saved):
    def run(frame, **options):
        return pcg.sweep(saved(frame.to_csv()), **{"rho": [0.2], "resamples": 4, "workers": 0, **options})

    return run


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (normal(30, 3).assign(flat=7.0), "never varies: 'flat'.*--drop flat"),
        (normal(30, 3).assign(flat=[0.3, 0.1 + 0.2] * 15), "never varies: 'flat'"),
        (normal(30, 3).assign(ratio=[1, 2, -np.inf] * 10), "infinite values in 'ratio', first in row 3"),
        (normal(30, 3) * [1, 1e200, 1], "'x1' are beyond 1e100"),
        (normal(2, 3), "at least 3 rows"),
        (normal(30, 1), "at least 2 variables.*'x0'"),
        (normal(30, 5).cov(), "looks like a covariance matrix"),
        (normal(30, 5).corr().round(2), "looks like a covariance matrix"),
        (normal(30, 5).corr().where(np.tri(5, dtype=bool)), "looks like a covariance matrix"),
    ],
)
def test_refusals(frame, message, saved):
    with pytest.raises(InputError, match=message):
        load_table(saved(frame.to_csv()), TableOptions())


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_square_table_of_samples_is_accepted(offset):
    assert load_table(normal(5, 5) + offset, TableOptions()).values.shape == (5, 5)


def test_an_impossible_matrix_is_refused(sweep):
    matrix = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    with pytest.raises(InputError, match=r"eigenvalue.*[-−]0\.8"):
        pcg.fit(matrix, 0.1)
    with pytest.raises(InputError, match="covariance matrix"):
        sweep(pd.DataFrame(matrix).add_prefix("x"))


@pytest.mark.filterwarnings("ignore:Strong skew")
def test_a_column_constant_in_some_resamples_is_named_and_counted(sweep):
    frame = normal(100, 7).assign(rare=[1.0, 1.0] + [0.0] * 98)
    with pytest.warns(PCGWarning) as given:
        result = sweep(frame, rho=[0.01], resamples=30)
    lacking = [i for i in range(30) if pcg.resample_rows(result, i).min() > 1]
    assert lacking
    assert any(f"'rare' in {len(lacking)}" in str(warning.message) for warning in given)
    assert not result["precision"].values[lacking, 0, 0, -1, :-1].any()
    assert not result["status"].any()


def test_bootstraps_of_43_by_37_are_singular(sweep):
    assert not sweep(normal(43, 37))["status"].any()
    with pytest.raises(InputError, match=r"limit is c < 0\.[56]"):
        sweep(normal(43, 37), c=1)


@pytest.mark.parametrize(
    ("formula", "names", "limit"),
    [("2 * x4 + 1", "'x4', 'extra'", 0.5), ("x1 + x2 + x7", "'x1', 'x2', 'x7', 'extra'", 0.75)],
)
def test_dependent_columns_are_named_with_the_limit(formula, names, limit, sweep):
    frame = normal(200, 9).eval(f"extra = {formula}")
    for c in (None, limit):
        with pytest.raises(InputError, match=rf": {names}\. .*c < {limit}\. .*--drop extra"):
            sweep(frame, c=c)
    with pytest.warns(PCGWarning, match=names):
        assert not sweep(frame, c=limit / 2)["status"].any()


@pytest.mark.parametrize(("units", "offset"), [(np.geomspace(1e-8, 1e8, 8), 0), (1, 1e9)])
def test_the_network_is_the_same_in_any_units(units, offset, sweep):
    def partial_correlations(frame):
        precision = sweep(frame, tol=1e-8)["precision"].values
        root = np.sqrt(precision.diagonal(axis1=-2, axis2=-1))
        return precision / root[..., None] / root[..., None, :]

    frame = pcg.simulate("ar2", p=8, n=100)[0]
    plain, changed = partial_correlations(frame), partial_correlations(frame * units + offset)
    assert 0.2 < np.mean(plain != 0) < 0.9
    assert_array_equal(changed != 0, plain != 0)
    assert_allclose(changed, plain, atol=1e-6)


@pytest.mark.parametrize(("missing", "rows", "effective"), [("listwise", 40, 40), ("pairwise", 60, 48)])
def test_the_store_records_the_n_that_was_used(missing, rows, effective, sweep):
    frame = normal(60, 4)
    frame.iloc[:20, 0] = np.nan
    attributes = sweep(frame, missing=missing).attrs
    assert (attributes["n_samples"], attributes["effective_n"]) == (rows, effective)
