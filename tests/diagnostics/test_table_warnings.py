"""Each way of breaking the model is named, its remedy works, and clean tables pass in silence."""

import re

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from benchmarks.tables.planted import ALL_GRAPHS, clean_rows, contaminated, frame
from tests.support import shared_file
from tests.table_support import load, noise, sweep

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def first_advice(message):
    return message.remedies[0].options


def with_gaps(data):
    return data.mask(np.eye(*data.shape, dtype=bool))


def planted(name):
    return contaminated(name, clean_rows("empty", 12, 400, 5)[0], 5)


def coded(code, rows):
    data = noise(150, 6).round(3)
    data.iloc[rows, :3] = code
    return data


SUBJECTS = np.arange(300) // 10
BROKEN = {
    "depend on their neighbours.*difference": noise(200, 10).cumsum(),
    "depend on their neighbours.*prewhiten": planted("autocorrelation"),
    "the same 'site'": planted("site shifts"),
    "the same 'who'.*--groups who": (noise(300, 9) + 2 * noise(30, 9, 1).to_numpy()[SUBJECTS]).assign(
        who=[f"s{each}" for each in SUBJECTS]
    ),
    "share 1 common factor": planted("one factor"),
    "row 8 holds most of the variance of 6": noise(40, 6).mul(1 + 499 * (np.arange(40) == 7), axis=0),
}


@pytest.mark.parametrize("words", BROKEN)
def test_the_warning_names_the_cause_and_a_remedy_that_works(words):
    warning, *others = load(BROKEN[words]).warnings
    assert all(other.endswith("mend that first.") for other in others)
    assert re.search(words, warning)
    mended = sweep(BROKEN[words], **first_advice(warning))
    assert mended.attrs["data_warnings"] == []
    assert len(pcg.select(mended, fdr=0.05).edges) <= 1


@pytest.mark.parametrize(
    ("code", "rows"),
    [(-99.99, [3]), (999.9, [3]), (-1234.5, [3]), (4242, [3, 7, 9]), (1e30, [5]), (-9, [1, 2, 3])],
)
def test_any_code_is_named_with_its_columns(code, rows):
    [warning] = load(coded(code, rows)).warnings
    assert f"'x0', 'x1', 'x2' have the value {code:g}" in warning
    assert load(coded(code, rows), na_values=code, missing="em").warnings == ()


def test_codes_are_seen_before_a_transform_hides_them():
    data = np.exp(coded(np.log(999), [3])).round(6).clip(upper=999)
    assert "the value 999" in load(data, transform="log-returns").warnings[0]
    with pytest.raises(pcg.InputError, match=r"negative values.*the value -99"):
        load(data.replace(999, -99), transform="log")


def test_two_codes_beside_an_ordinal_scale():
    data = frame(np.random.default_rng(0).integers(1, 6, (80, 3)))
    data.iloc[:6, 0] = [98, 99] * 3
    assert "--na-values 98 --na-values 99" in load(data).warnings[0]


def test_a_trend_too_weak_to_show_between_neighbours():
    data = noise(1000, 6).add(np.linspace(-0.7, 0.7, 1000), axis=0)
    assert "have a trend" in load(data).warnings[0]
    assert load(data.assign(day=np.arange(1000)), covariates="day").warnings == ()


def test_too_few_factors_are_pointed_out():
    data = contaminated("three factors", clean_rows("hub", 40, 500, 0)[0], 0)
    assert "--factors 3" in load(data, factors=1).warnings[0]
    assert load(data, factors=3).warnings == ()


def test_a_label_taken_for_a_number_is_pointed_out():
    data = planted("site shifts")
    data = data.assign(plant=data.pop("site").map(ord))
    assert "'plant' are alike" in load(data, covariates="plant").warnings[0]


def test_groups_allow_for_what_their_rows_share():
    assert load(BROKEN["the same 'who'.*--groups who"], groups="who").warnings == ()


@pytest.mark.parametrize("graph", ALL_GRAPHS)
@pytest.mark.parametrize(("p", "n"), [(25, 60), (40, 2000), (300, 80)])
def test_clean_tables_pass_in_silence(graph, p, n):
    labels = np.random.default_rng(0).choice(list("abc"), n)
    assert load(frame(clean_rows(graph, p, n, 11)[0].round(2)).assign(site=labels)).warnings == ()


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(pcg.simulate("star", 20, 300)[0].sort_values("X1"), id="sorted by the hub"),
        pytest.param(
            frame(np.random.default_rng(0).poisson(np.linspace(0.5, 9, 40), (100, 40))), id="counts"
        ),
        pytest.param(noise(300, 3).loc[lambda rows: rows.sum(axis=1).argsort()], id="sorted by the total"),
        pytest.param(frame(np.random.default_rng(0).integers(2, size=(100, 30))), id="binary"),
        pytest.param(noise(200, 10).clip(lower=-0.5), id="a detection limit"),
        pytest.param(noise(200, 10).assign(day=pd.date_range("2020", periods=200)), id="dates"),
    ],
)
def test_harmless_oddities_pass_in_silence(data):
    assert load(data).warnings == ()


@pytest.mark.parametrize(
    ("name", "words", "remedy", "most"),
    [
        ("random_walks", "difference", {"transform": "difference"}, 0),
        ("ar1", "prewhiten", {"prewhiten": "auto"}, 0),
        ("repeated", "'subject'", {"covariates": "subject", "groups": "subject"}, 0),
        ("batch", "'site'", {"covariates": "site"}, 0),
        ("one_factor", "factors=1", {"factors": 1}, 2),
        ("clr_independent", "clr", {"transform": "clr"}, 1),
        ("rare_taxa", "clr", {"transform": "clr"}, 3),
        ("code_minus99", "-99.99", {"na_values": -99.99, "missing": "listwise"}, 0),
        ("one_huge_row", "row 13", {"transform": "rank"}, 1),
        ("no_complete_row", "'em'", {"missing": "em"}, 1),
    ],
)
def test_tables_of_independent_variables_from_outside(name, words, remedy, most):
    path = shared_file(f"cases/{name}.csv")
    try:
        said = sweep(path, rho=5, n_rho=None, max_iter=5).attrs["data_warnings"][0]
    except pcg.InputError as error:
        said = str(error)
    assert words in said
    assert len(pcg.select(sweep(path, **remedy)).edges) <= most


def shares(n, p):
    amounts = np.exp(noise(n, p) / 2)
    return amounts.div(amounts.sum(axis=1), axis=0)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (shares(300, 12), {"transform": "rank"}),
        (shares(300, 12), {"transform": "log"}),
        (shares(300, 12), {"correlation": "spearman"}),
        ((100 * shares(300, 12)).round(1), {}),
        (frame(np.random.default_rng(0).multinomial(400, shares(300, 40))), {"transform": "rank"}),
        (shares(30, 60), {}),
        (with_gaps(shares(300, 12)), {"missing": "em"}),
        (with_gaps(shares(300, 12)), {"missing": "pairwise", "correlation": "spearman"}),
        (frame(np.argsort(noise(300, 6).values, axis=1)), {"correlation": "polychoric"}),
    ],
)
def test_shares_are_noticed_where_their_dependence_is_hidden(data, options):
    (warning,) = load(data, **options).warnings
    assert "about the same total" in warning
    assert not load(data, **options | first_advice(warning)).warnings


def test_clr_is_not_advised_for_skewed_columns_with_gaps():
    data = np.exp(2 * noise(300, 6))
    assert any("'clr'" in warning for warning in load(data).warnings)
    warnings = load(with_gaps(data), missing="em").warnings
    assert any("Strong skew" in warning for warning in warnings)
    assert not any("'clr'" in warning for warning in warnings)


def test_amounts_and_a_pair_of_complements_are_not_taken_for_shares():
    data = np.exp(noise(300, 12) / 2)
    assert not load(data, transform="rank").warnings
    data["employed"] = 500 + 100 * noise(300, 1, 3).iloc[:, 0]
    data["others"] = 1000 - data["employed"]
    assert not any("same total" in warning for warning in load(data, transform="rank").warnings)


def codes(data, **options):
    return [warning.code for warning in load(data, **options).warnings]


@pytest.mark.parametrize("options", [{}, {"transform": "rank"}])
def test_heavy_tails_are_named_even_on_ranks(options):
    data = noise(600, 20).div(np.sqrt(np.random.default_rng(1).chisquare(4, 600)), axis=0)
    assert codes(data, **options) == ["heavy_tails"]
    assert codes(data, correlation="robust", **options) == []


def test_robust_correlations_do_not_hide_skewed_columns():
    assert codes(np.exp(2 * noise(400, 30)), correlation="robust")[0] == "skew"


def test_one_variable_with_two_modes_is_not_two_populations():
    side = np.sign(noise(500, 1, 1).to_numpy())
    data = noise(500, 10) + 3 * side * (np.arange(10) == 0)
    assert codes(data.assign(x1=data["x1"] + data["x0"] / 3)) == []
    assert codes(noise(500, 10) + side * (np.arange(10) < 4)) == ["two_populations"]


@pytest.mark.parametrize("correlation", ["pearson", "polychoric"])
def test_a_factor_behind_binary_items_is_named(correlation):
    data = 1 * (noise(400, 16).add(noise(400, 1, 1)["x0"], axis=0) > np.linspace(-1, 1.5, 16))
    assert codes(data, correlation=correlation) == ["common_factor"]
