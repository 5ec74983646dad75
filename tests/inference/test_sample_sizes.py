"""Each pair's effective sample size, and the tests that rest on it."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import pcg_dask as pcg
from benchmarks.tables import error_rates
from pcg_dask.cli.main import main
from pcg_dask.correlation.moments import moments
from pcg_dask.inference.sample_sizes import FactoredSizes, sample_sizes
from pcg_dask.store.reading import read_sample_sizes
from tests.support import shared_file
from tests.table_support import load, noise, sweep

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def sizes_of(data, **options):
    table = load(data, **options)
    return sample_sizes(table, moments(table), table.groups)


def with_large_rows(data):
    return data.mul(1 + 2 * (np.arange(len(data)) % 10 == 0), axis=0)


@pytest.mark.parametrize("graph", ["ar2", "star"])
def test_normal_rows_keep_their_number(graph):
    sizes = sizes_of(pcg.simulate(graph, 30, 200)[0])
    assert (sizes.n, sizes.reason) == (200, "")
    assert sizes.at(*np.triu_indices(30, 1)).mean() > 199


def test_elliptical_rows_are_divided_by_their_relative_kurtosis():
    """With scales s, that is E s⁴ / (E s²)²."""
    sizes = sizes_of(with_large_rows(noise(4000, 20)))
    assert (sizes.n, sizes.reason) == (pytest.approx(4000 * 1.8**2 / 9, rel=0.07), "heavy tails")


def test_tails_cost_only_the_variables_that_have_them():
    sizes = sizes_of(np.c_[with_large_rows(noise(4000, 10)), noise(4000, 10, 1)])
    assert sizes.at(0, 1) < 1800
    assert sizes.at(10, 11) > 3600


@pytest.mark.parametrize("p", [10, 1600])
def test_one_cell_in_each_of_two_columns_is_no_edge(p):
    data = noise(100, p)
    data.iloc[7, :2] = 30
    sizes = sizes_of(data)
    assert sizes.at(0, 1) < 5 < 90 < sizes.at(2, 3)
    assert sizes.at(np.arange(3)[:, None], np.arange(3, 7)).shape == (3, 4)


def test_a_wide_table_has_the_sizes_of_a_dense_one_also_from_its_store(monkeypatch, tmp_path):
    data, pairs = with_large_rows(noise(30, 70)), np.triu_indices(70, 1)
    dense = sizes_of(data)
    monkeypatch.setattr("pcg_dask.preprocessing.table.should_factor", lambda n, p: True)
    result = sweep(data, store=tmp_path / "run", rho=0.9, n_rho=None)
    stored = read_sample_sizes(result)
    assert isinstance(stored, FactoredSizes)
    assert_allclose(stored.at(*pairs), dense.at(*pairs))
    assert stored.scaled(0.5).at(*pairs).mean() == pytest.approx(dense.at(*pairs).mean() / 2, rel=0.02)


def test_a_pair_that_is_never_seen_together_says_so():
    data = pcg.simulate("ar2", 10, 500)[0]
    data.iloc[:250, 0] = data.iloc[250:, 1] = np.nan
    result = sweep(data, missing="em")
    assert "'X1' and 'X2' are both present in 0 rows" in result.attrs["data_warnings"][0]
    unknown, known = pcg.edge_tests(result, [("X1", "X2"), ("X8", "X9")]).itertuples()
    assert (unknown.ci_lower, unknown.ci_upper, unknown.p_value) == (-1, 1, 1)
    assert known.ci_upper - known.ci_lower < 0.2


@pytest.mark.parametrize(
    ("name", "options", "items"),
    [("rare_item", {}, 9), ("diary_items", {"covariates": "person", "groups": "person"}, 8)],
)
def test_poor_items_leave_the_chain(name, options, items):
    result = sweep(shared_file(f"cases/{name}.csv"), correlation="polychoric", resamples=4, **options)
    edges = pcg.select(result).edges[["source", "target"]]
    assert set(map(tuple, edges.values)) == {(f"q{i}", f"q{i + 1}") for i in range(1, items)}


@pytest.mark.parametrize("options", [{}, {"transform": "rank"}, {"correlation": "robust"}])
def test_stock_returns_with_random_signs_have_no_network(options):
    returns = pcg.read_table(shared_file("data/stocks.csv.gz")).iloc[:, :50]
    data = returns * np.random.default_rng(0).choice([-1, 1], returns.shape)
    assert len(pcg.select(sweep(data, resamples=4, **options)).edges) <= 2


@pytest.mark.parametrize("command", [["inspect"], ["run", "--resamples", "2", "--workers", "0", "-o", "run"]])
def test_a_small_effective_sample_size_is_printed_with_its_reason(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for data, is_printed in (with_large_rows(noise(300, 8)), True), (noise(300, 8), False):
        data.to_csv(f"{is_printed}.csv")
        arguments = [f"{each}{is_printed}" if each == "run" and i else each for i, each in enumerate(command)]
        output = CliRunner().invoke(main, [*arguments, f"{is_printed}.csv"], catch_exceptions=False).output
        assert ("from 300 rows, because of heavy tails" in output) == is_printed


# Pearson's correlations of items, and rows of two populations, are in the benchmark for contrast.
PROMISED = [
    (name, case)
    for name, case in error_rates.CASES
    if ("correlation" in case.options or "item" not in name) and (case.options or name != "Two populations")
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "case"), PROMISED, ids=[name for name, _ in PROMISED])
def test_error_rates(name, case):
    means = pd.DataFrame(error_rates.one_draw(case, seed) for seed in range(200, 200 + 300 // case.p)).mean()
    assert means["false_share"] < 0.16
    assert means["others_covered"] > 0.91
    assert means["power"] > (0.75 if case.options == error_rates.ROBUST else 0.2)


def test_polychoric_correlations_find_the_hubs_of_binary_items():
    case = next(case for name, case in PROMISED if name == "Binary items, around hubs")
    means = pd.DataFrame(error_rates.one_draw(case, seed) for seed in range(200, 204)).mean()
    assert means["power"] > 0.75
    assert means["false_share"] < 0.1


def test_the_benchmark_prints_its_table(capsys):
    error_rates.main(["--draws", "2", "--only", "Normal"])
    assert '| Normal | `correlation="robust"` | 554 |' in capsys.readouterr().out


OPTIONS = [
    {},
    {"transform": "rank"},
    {"transform": "log"},
    {"transform": "clr"},
    {"transform": "log-returns"},
    {"prewhiten": "auto"},
    {"correlation": "spearman"},
    {"correlation": "robust"},
    {"correlation": "robust", "missing": "em", "factors": 1},
    {"correlation": "polychoric"},
    {"correlation": "polychoric", "covariates": "who", "groups": "who", "missing": "pairwise"},
    {"missing": "em"},
    {"missing": "pairwise"},
    {"missing": "listwise"},
    {"covariates": "who"},
    {"groups": "who"},
    {"factors": 1},
    {"factors": "auto"},
]


@pytest.mark.parametrize("n", [80, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_no_p_value_depends_on_order_units_or_signs(options, n):
    draws, p = np.random.default_rng(n + OPTIONS.index(options)), 9
    data = pcg.simulate("random", p, n, seed=n)[0].div(np.sqrt(draws.chisquare(8, n) / 8), axis=0)
    data = data.add(draws.normal(size=n) * ("factors" in options), axis=0)
    factor = draws.choice([-1, 1], p) * np.exp(draws.normal(size=p))
    transform = options.get("transform")
    if options.get("correlation") == "polychoric":
        data, factor = data.round().clip(-1, 2), np.ceil(abs(factor)) * np.sign(factor)
    if transform in ("log", "clr", "log-returns"):
        data, factor = np.exp(data), abs(factor)
    if "missing" in options:
        data = data.mask(draws.random(data.shape) < 0.03)
    who = {"who": [f"s{i // 5}" for i in range(n)]}
    changed = (data * factor).iloc[:, draws.permutation(p)].assign(**who)
    if transform != "log-returns" and "prewhiten" not in options:
        changed = changed.iloc[draws.permutation(n)]
    first = pcg.edge_tests(sweep(data.assign(**who), **options))
    second = pcg.edge_tests(sweep(changed, **options), first)
    assert first["p_value"].min() < 0.05
    assert_allclose(second["p_value"], first["p_value"], rtol=1e-3, atol=1e-9)
