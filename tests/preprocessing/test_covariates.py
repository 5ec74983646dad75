"""Covariates and a variable's own past, against least squares done another way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.linear_model import LinearRegression

import pcg_dask as pcg
from pcg_dask.correlation.moments import held_out_covariance, moments
from tests.support import shared_file
from tests.table_support import independent_n, largest_z, load, noise, sweep

X = ["x0", "x1", "x2", "x3"]
COVARIATES = ["site", "sex", "age"]


@pytest.fixture
def study():
    draws = np.random.default_rng(1)
    side = {"site": draws.choice(list("abcde"), 120), "sex": draws.choice(["f", "m"], 120)}
    table = noise(120, 4).assign(**side, age=draws.normal(50, 9, 120))
    table[X] += regressors(table) @ draws.normal(size=(8, 4))
    return table


def regressors(table):
    return pd.get_dummies(table[COVARIATES]).to_numpy(float)


def test_covariates_are_fitted_within_the_resample(study):
    rows = np.sort(np.random.default_rng(2).integers(120, size=120))
    z, y = regressors(study)[rows], study[X].to_numpy()[rows]
    left = y - LinearRegression().fit(z, y).predict(z)
    found = moments(load(study, covariates=COVARIATES), rows)
    assert_allclose(found.correlation.whole(), np.corrcoef(left.T), atol=1e-10)
    assert_allclose(found.scale, left.std(axis=0, ddof=6))


def test_held_out_rows_use_the_training_fit(study):
    z, y = regressors(study), study[X].to_numpy()
    left = y - LinearRegression().fit(z[:90], y[:90]).predict(z)
    scores = left[90:] / left[:90].std(axis=0, ddof=6)
    found = held_out_covariance(load(study, covariates=COVARIATES), np.arange(90), np.arange(90, 120))
    assert_allclose(found, scores.T @ scores / 30, atol=1e-10)


def test_each_column_is_adjusted_on_the_rows_that_it_has(study):
    study[X] = study[X].mask(np.random.default_rng(3).random((120, 4)) < 0.1)
    z, left = regressors(study), study[X].copy()
    for name, column in study[X].items():
        left[name] -= LinearRegression().fit(z[column.notna()], column.dropna()).predict(z)
    assert_allclose(
        moments(load(study, covariates=COVARIATES, missing="pairwise")).correlation.whole(), left.corr()
    )


def test_redundant_covariates_cost_nothing(study):
    study = study.assign(
        months=12 * study.age, region=study.site.isin(["a", "b"]).map({True: "n", False: "s"})
    )
    table = load(study, covariates=[*COVARIATES, "months", "region"])
    assert (table.lost_rank, table.effective_n, independent_n(table)) == (6, 114, 114)


def test_covariates_lower_the_limit_on_c():
    table = noise(20, 30).assign(site=list("abcde") * 4)
    options = {"resampling": "kfold", "contiguous": True, "rho": 0.5, "n_rho": None, "resamples": 4}
    assert not sweep(table, c=0.4, **options).status.any()
    with pytest.raises(pcg.InputError, match=r"limit is c < 0\.3333"):
        sweep(table, c=0.4, covariates="site", **options)


def test_other_covariate_values_are_other_data(study, tmp_path):
    sweep(study, covariates="age", store=tmp_path / "run.zarr")
    with pytest.raises(pcg.InputError, match="the data differ"):
        sweep(study.assign(age=study.age.to_numpy()[::-1]), covariates="age", store=tmp_path / "run.zarr")


def test_rows_without_a_covariate_go_only_on_request(study):
    study.loc[[4, 9], "age"] = np.nan
    with pytest.raises(pcg.InputError, match=r"'age'\) is missing in 2 rows, first row 5.*listwise"):
        load(study, covariates="age")
    table = load(study, covariates="age", missing="listwise")
    assert_array_equal(table.source_rows, study.dropna().index)


@pytest.mark.parametrize(
    ("change", "covariates", "message"),
    [
        (lambda table: {"x3": table.site.map(ord)}, "site", "Nothing is left of 'x3'.*--drop x3"),
        (lambda table: {"id": table.index.map("s{}".format)}, "id", "label of its own for each row"),
        (lambda table: {"age": table.age / (table.index > 0)}, "age", "'age' has infinite values"),
    ],
)
def test_refusals(study, change, covariates, message):
    with pytest.raises(pcg.InputError, match=message):
        load(study.assign(**change(study)), covariates=covariates)


def test_the_network_within_thousands_of_subjects():
    rows, precision = pcg.simulate("ar2", p=6, n=12_000)
    subject = np.arange(12_000) // 4
    data = (rows + 3 * noise(3000, 6).to_numpy()[subject]).assign(subject=subject)
    table = load(data, covariates="subject", groups="subject")
    assert table.design.columns.size == 0
    assert table.lost_rank == 2999
    assert table.lost_rank_in(np.arange(400).repeat(2)) == 99
    assert independent_n(table, table.groups) == pytest.approx(9000, rel=0.1)
    found = moments(table)
    assert_allclose(
        found.correlation.whole() * np.outer(found.scale, found.scale), np.linalg.inv(precision), atol=0.08
    )
    # Subjects that the training rows lack have means of their own.
    assert_allclose(
        held_out_covariance(table, np.arange(8000), np.arange(8000, 12_000)),
        found.correlation.whole(),
        atol=0.08,
    )


def series(n, p, coefficients, seed=0):
    return noise(n, p, seed).apply(
        lambda column: signal.lfilter([1], [1, *np.negative(coefficients)], column)
    )


@pytest.mark.parametrize("transform", ["difference", "log-returns"])
@pytest.mark.parametrize("subjects", [np.arange(60) // 20, np.arange(60) % 3])
def test_changes_do_not_cross_groups(transform, subjects):
    prices = np.exp(series(60, 3, [1]) / 10)
    expected = (np.log(prices) if transform == "log-returns" else prices).groupby(subjects).diff().dropna()
    table = load(prices, transform=transform, groups=subjects)
    assert_allclose(table.values, expected)
    assert_array_equal(table.source_rows, expected.index)


def test_a_series_ends_with_its_level_of_a_covariate_unless_that_recurs():
    data = series(60, 3, [1]).assign(subject=np.repeat(list("abc"), 20), weekday=list("mtwhf") * 12)
    table = load(data, transform="difference", covariates=["subject", "weekday"])
    assert_array_equal(np.setdiff1d(np.arange(60), table.source_rows), [0, 20, 40])


@pytest.mark.parametrize("transform", ["difference", "log-returns"])
def test_a_covariate_in_levels_is_taken_out_of_changes(transform):
    market = series(500, 1, [1], seed=5).x0 / 20
    data = series(500, 5, [1]).div(20).add(market, axis=0).assign(market=market)
    table = load(
        np.exp(data) if transform == "log-returns" else data, transform=transform, covariates="market"
    )
    assert largest_z(moments(table).correlation.whole(), 500) < 3.5


def test_prewhitening_is_least_squares_on_each_variables_own_lags():
    data, subject = series(90, 3, [0.6, 0.2]), np.arange(90) // 30
    data.iloc[40, 1] = np.nan
    left = {}
    for name, column in data.mask(data.isna().any(axis=1), axis=0).items():
        lags = pd.concat([column.groupby(subject).shift(lag) for lag in range(3)], axis=1).dropna().to_numpy()
        left[name] = lags[:, 0] - LinearRegression().fit(lags[:, 1:], lags[:, 0]).predict(lags[:, 1:])
    table = load(data, prewhiten=2, groups=subject, missing="listwise")
    assert_allclose(moments(table).correlation.whole(), pd.DataFrame(left).corr(), atol=1e-10)
    assert table.effective_n == len(left["x0"]) - 2


@pytest.mark.parametrize("coefficients", [[], [0.8], [0.5, -0.4], [0.2, 0.1, 0.5]])
def test_auto_finds_the_order(coefficients):
    assert load(series(400, 6, coefficients), prewhiten="auto").options.prewhiten == len(coefficients)


def test_memory_that_is_left_lowers_n_by_bartletts_factor():
    walks = series(4000, 10, [0.6]).cumsum()
    worth = 4000 * (1 - 0.6**2) / (1 + 0.6**2)
    assert independent_n(load(walks, transform="difference")) == pytest.approx(worth, rel=0.1)


def test_independent_groups_cost_a_connected_graph_few_rows():
    table = load(pcg.simulate("ar2", p=20, n=400)[0])
    assert independent_n(table, np.arange(400) // 50) > 300


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
def test_prewhitening_parts_hemispheres_recorded_at_different_times():
    """The example of docs/adjusting.md. Every edge between the two halves is false."""
    scan = pcg.read_table(shared_file("data/fmri.csv"))
    right = [name for name in scan if name.startswith("R")]
    scan[right] = np.roll(scan[right], 125, axis=0)

    def crossing(**options):
        edges = pcg.select(sweep(scan, n_rho=20, covariates=["WM", "Vent", "Brain"], **options)).edges
        return (edges.source.isin(right) != edges.target.isin(right)).sum()

    assert crossing(prewhiten="auto") <= 4 < crossing()
