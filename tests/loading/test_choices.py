"""Options: their validation, the choice of columns, groups, missing values and transforms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pcg_dask._errors import InputError, PCGWarning
from pcg_dask.correlation.moments import moments
from pcg_dask.diagnostics.collinearity import check_dependence
from pcg_dask.loading.load import load_table, read_table
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.solver import existence

pytestmark = pytest.mark.filterwarnings("error::pcg_dask._errors.PCGWarning")


def load(data, **options):
    return load_table(data, TableOptions.checked(**options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transpse": True}, "Did you mean 'transpose'"),
        ({"missing": "pairwse"}, "Did you mean 'pairwise'"),
        ({"header": 0}, "true or false"),
        ({"most_variable": 1}, "at least 2"),
        ({"drop": [False]}, "in quotes"),
        ({"separator": ";;"}, "one character"),
        ({"encoding": "zlib"}, "text encoding"),
        ({"pseudocount": 1}, "--transform log"),
        ({"transform": "log", "pseudocount": -1}, "at least 0"),
        ({"drop": "Mass"}, "Did you mean 'mass'"),
        ({"groups": "family"}, "no such column"),
        ({"groups": [1, 2]}, "each of the 30 rows"),
        ({"strata": [None] + [1] * 29}, "no label for 1 row"),
        ({"drop": "*"}, "No column of numbers is left"),
    ],
)
def test_wrong_options_are_explained(options, message, clean):
    with pytest.raises(InputError, match=message):
        load(clean, **options)


def test_values_as_yaml_gives_them():
    options = TableOptions.checked(transform="log", pseudocount="1e-6", drop=[2020, "a"])
    assert (options.pseudocount, options.drop) == (1e-6, ("2020", "a"))


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"columns": ["c", "a,b"]}, [3, 0]),
        ({"columns": "c, x[1]b"}, [3, 2]),
        ({"columns": "x[1]*"}, [1, 2]),
        ({"drop": "a,b"}, [1, 2, 3]),
        ({"drop": "x*"}, [0, 3]),
        ({"most_variable": 2}, [0, 2]),
        ({"most_variable": 2, "drop": "x[1]b"}, [0, 1]),
    ],
)
def test_choosing_columns(options, kept, clean):
    clean.columns = ["a,b", "x[1]a", "x[1]b", "c"]
    table = load(clean, **options)
    assert table.names == tuple(clean.columns[kept])
    assert_array_equal(table.values, clean.iloc[:, kept])


def test_groups_and_strata_are_not_variables_and_follow_the_rows(clean, saved):
    clean.iloc[0, 0] = np.nan
    path = saved(
        clean.assign(family=["1", "01", "1.0"] * 10, arm=["a"] * 15 + ["b"] * 15).to_csv(index=False)
    )
    table = load(path, groups="family", strata="arm", missing="listwise")
    assert table.names == tuple(clean)
    assert_array_equal(table.groups, np.arange(29) % 3)
    assert_array_equal(table.strata, [0] * 14 + [1] * 15)


@pytest.fixture
def gappy(clean):
    clean.iloc[[2, 5, 9], 0] = clean.iloc[[5, 20], 3] = np.nan
    return clean


def test_missing_values_are_counted_and_the_choices_named(gappy, saved):
    with pytest.raises(InputError, match=r"5 missing values.*'mass' \(3\).*26 of 30.*listwise.*pairwise"):
        load(saved(gappy.to_csv(na_rep="NA")))


def test_listwise(gappy, saved):
    table = load(gappy, missing="listwise")
    assert_array_equal(table.values, gappy.dropna())
    assert_array_equal(table.source_rows, gappy.dropna().index)
    assert table.effective_n == 26
    assert_array_equal(read_table(saved(gappy.to_csv()), missing="listwise").index, table.source_rows)


def test_pairwise_n_is_the_harmonic_mean_of_the_pairs(clean):
    clean.iloc[:20, 0] = np.nan
    assert load(clean, missing="pairwise").effective_n == round(stats.hmean([10] * 3 + [30] * 3))


def test_indefinite_pairwise_correlations_are_refused_with_the_eigenvalue():
    x, y = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    values = np.full((12, 3), np.nan)
    for block, (pair, r) in enumerate([([0, 1], 0.9), ([0, 2], 0.9), ([1, 2], -0.9)]):
        values[4 * block : 4 * block + 4, pair] = np.c_[x, r * x + np.sqrt(1 - r * r) * y]
    with pytest.raises(InputError, match=r"eigenvalue of -0\.8\b.*'em'"):
        load(values, missing="pairwise")


def test_columns_that_are_never_seen_together(clean):
    clean.iloc[:15, 0] = clean.iloc[15:, 1] = np.nan
    with pytest.raises(InputError, match="'mass' and 'p44/42' are both present in only 0 rows"):
        load(clean, missing="pairwise")
    with pytest.raises(InputError, match="0 of 30 rows are complete"):
        load(clean, missing="listwise")


def test_a_code_for_missing_is_pointed_out(clean):
    clean.iloc[4, 0] = -99
    with pytest.warns(PCGWarning) as given:
        load(clean)
    assert "--na-values -99" in str(given[0].message)


@pytest.fixture
def skewed():
    return pd.DataFrame(np.random.default_rng(0).lognormal(0, 2, (200, 3)), columns=list("abc"))


def test_skew_is_warned_of_and_the_log_cures_it(skewed):
    with pytest.warns(PCGWarning, match="Strong skew.*3 of 3 columns.*--transform rank"):
        load(skewed)
    assert_allclose(load(skewed, transform="log").values, np.log(skewed))


def test_rank_gaussian_scores(skewed, saved):
    skewed = skewed.round()  # with ties
    expected = stats.norm.ppf(stats.rankdata(skewed, axis=0) / 201)
    assert_allclose(read_table(saved(skewed.to_csv()), transform="rank"), expected, atol=1e-14)
    assert_allclose(moments(load(skewed, transform="rank")).correlation.whole(), np.corrcoef(expected.T))


@pytest.fixture
def counts():
    return pd.DataFrame(np.random.default_rng(0).poisson(3, (40, 6)), columns=list("abcdef"))


def test_clr_of_counts_keeps_its_rank(counts):
    table = load(counts, transform="clr")
    assert_allclose(
        table.values, np.log((counts + 1).div(stats.gmean(counts + 1, axis=1), axis=0)), atol=1e-14
    )
    assert "after adding 1" in table.notes[0]
    found = existence(moments(table).correlation.whole())
    assert (found.rank, found.c_limit) == (6, np.inf)
    check_dependence(table, found, None)


def test_zeros_need_a_pseudocount_unless_they_are_counts_for_clr(counts):
    for data, transform in [(counts, "log"), (counts / 7, "clr")]:
        with pytest.raises(InputError, match=r"zeros.*--pseudocount"):
            load(data, transform=transform)
    assert_allclose(load(counts, transform="log", pseudocount=0.5).values, np.log(counts + 0.5))


def test_clr_does_not_turn_an_infinite_value_into_a_missing_one(counts):
    counts = counts.astype(float)
    counts.iloc[3, 1] = np.inf
    with pytest.raises(InputError, match="infinite values in 'b', first in row 4"):
        load(counts, transform="clr", missing="listwise")


def test_clr_does_not_hide_empty_columns_or_rows(counts):
    with pytest.warns(PCGWarning, match="'unseen': zero in every row"):
        load(counts.assign(unseen=0), transform="clr")
    counts.iloc[6] = 0
    with pytest.warns(PCGWarning, match="first in row 7"):
        load(counts, transform="clr")
