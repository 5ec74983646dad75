import numpy as np
import pytest

import pcg_dask as pcg
from pcg_dask.loading.load import load_table
from pcg_dask.preprocessing.table_options import TableOptions
from tests.table_support import independent_n, load

QUICK = {"rho": 0.2, "resamples": 2, "workers": 0}


@pytest.fixture
def items():
    return pcg.simulate("ar2", p=6, n=200)[0] + 10


def test_total_of_all_the_other_columns_is_refused(items):
    table = items.assign(total=items.sum(axis=1))
    for analyse in (lambda: pcg.sweep(table, **QUICK), lambda: pcg.PCGLasso().fit(table)):
        with pytest.raises(ValueError, match=r"dependent.*'total'.*c < 0.857"):
            analyse()
    with pytest.warns(pcg.PCGWarning, match="dependent"):
        pcg.sweep(table, c=0.4, **QUICK)


@pytest.mark.filterwarnings("error::pcg_dask.PCGWarning")
def test_shares_are_refused_unless_they_are_transformed(items):
    shares = items.div(items.sum(axis=1), axis=0)
    with pytest.raises(ValueError, match="shares"):
        pcg.sweep(shares, **QUICK)
    assert pcg.sweep(shares, transform="clr", **QUICK).n_fits == 2


@pytest.mark.filterwarnings("error::pcg_dask.PCGWarning")
def test_few_distinct_rows_are_no_dependence(items):
    assert pcg.sweep(np.tile(items[:5], (8, 1)), **QUICK).n_fits == 2


def test_rounded_mean_is_named(items):
    table = items.assign(score=items.iloc[:, :3].mean(axis=1).round(2))
    with pytest.warns(pcg.PCGWarning, match="nearly linear.*drop='score'") as caught:
        load_table(table, TableOptions())
    assert [f"'{name}'" in str(caught[0].message) for name in items] == [True] * 3 + [False] * 3


def test_strong_hub_is_no_near_dependence():
    assert load_table(pcg.simulate("star", p=200, n=1000)[0], TableOptions()).warnings == ()


@pytest.mark.parametrize("option", ["groups", "strata"])
def test_labels_in_another_order_than_the_table_are_refused(items, option):
    labels = items.index.to_series() // 10
    with pytest.raises(ValueError, match="another order"):
        load_table(items[::-1], TableOptions.checked(**{option: labels}))


@pytest.mark.parametrize(("shared", "worth"), [(0, 2000), (0.5, 2000 / (1 + 19 * 0.25)), (1, 100)])
def test_independent_rows_follow_the_design_effect(shared, worth):
    """The design effect of a correlation is 1 + (m − 1) ICC², for groups of m rows."""
    draws, groups = np.random.default_rng(0), np.arange(2000) // 20
    values = shared**0.5 * draws.normal(size=(100, 30))[groups] + (1 - shared) ** 0.5 * draws.normal(
        size=(2000, 30)
    )
    assert independent_n(load(values), groups) == pytest.approx(worth, rel=0.1)
