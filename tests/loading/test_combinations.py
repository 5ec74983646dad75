"""Any options together give a valid matrix, or a refusal whose advice can be followed."""

import json

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pcg_dask as pcg
from benchmarks.tables.planted import frame
from pcg_dask.correlation.missing_values import IndefiniteCorrelation
from pcg_dask.correlation.moments import held_out_covariance, moments
from tests.advice import follow_advice, messages_of
from tests.table_support import independent_n, load, sweep

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::pcg_dask.PCGWarning")


def survey(seed, n, p, gaps):
    draws = np.random.default_rng(seed)
    values = draws.poisson(np.exp(draws.normal(size=(n, p)) / 2 + np.linspace(-1, 3, p))).astype(float)
    values[:, :2] = values[:, :2].clip(max=3)
    values[draws.random((n, p)) < gaps] = np.nan
    return frame(values).assign(who=[f"s{i // 8}" for i in range(n)], age=draws.normal(size=n))


OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "covariates": st.sampled_from(["age", ["who", "age"]]),
        "transform": st.sampled_from(["rank", "clr", "difference"]),
        "missing": st.sampled_from(["listwise", "pairwise", "em"]),
        "correlation": st.sampled_from(["spearman", "polychoric", "robust"]),
        "prewhiten": st.sampled_from([1, 2, "auto"]),
        "factors": st.sampled_from([1, "auto"]),
        "groups": st.just("who"),
        "most_variable": st.just(7),
    },
)


@settings(max_examples=90, deadline=None, derandomize=True)
@given(
    st.integers(0, 99),
    st.sampled_from([9, 24, 80]),
    st.sampled_from([3, 10]),
    st.sampled_from([0, 0.1]),
    OPTIONS,
)
def test_any_combination(seed, n, p, gaps, options):
    try:
        table = load(survey(seed, n, p, gaps), **options)
    except pcg.InputError:
        reject()
    json.dumps(table.options.values())
    assert "auto" not in (table.options.factors, table.options.prewhiten)
    assert 2 <= independent_n(table, table.groups) <= n
    rows = np.arange(len(table.values))
    for train in rows, np.sort(np.random.default_rng(seed).choice(rows, len(rows))), rows[: len(rows) // 2]:
        try:
            found = moments(table, train)
            held_out = held_out_covariance(table, train, np.setdiff1d(rows, train))
        except IndefiniteCorrelation:
            assert options["missing"] == "pairwise"
            continue
        assert_allclose(found.correlation.diagonal(), 1)
        assert np.linalg.eigvalsh(found.correlation.whole())[0] > -1e-9
        assert (found.scale > 0).all()
        assert np.isfinite(held_out).all()


@pytest.mark.parametrize(
    "others", [{}, {"transform": "clr"}, {"correlation": "polychoric"}, {"transform": "difference"}]
)
@pytest.mark.parametrize(("n", "p", "gaps"), [(100, 5, 0.03), (40, 20, 0.02), (40, 25, 0.2)])
def test_no_refusal_advises_what_is_then_refused(others, n, p, gaps):
    data = survey(0, n, p, gaps).drop(columns=["who", "age"])

    def fit(**options):
        assert not sweep(data, rho=0.5, n_rho=None, **options).status.all()

    if others == {"transform": "clr"} and gaps == 0.2:
        with pytest.raises(pcg.InputError, match="write 0 there"):  # No option can help.
            fit(**others)
        return
    follow_advice("missing_values", fit, **others)
    for missing in "listwise", "pairwise", "em":
        for error in messages_of(lambda **options: load(data, **options), missing=missing, **others)[1]:
            follow_advice(error.code, fit, missing=missing, **others)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"factors": 2}, "common factors (2)"),
        ({"prewhiten": 2}, "autoregression of order 2"),
        ({"transform": "difference"}, "differences between consecutive rows"),
        ({"transform": "log-returns", "pseudocount": 1}, "log returns"),
        ({"transform": "clr", "totals": "x1*"}, "total in each block of variables ('x1*')"),
        ({"correlation": "polychoric"}, "Olsson"),
        ({"correlation": "spearman"}, "Spearman"),
        ({"missing": "em"}, "Dempster"),
        ({"max_missing": 0.25}, "0.25 of their values was missing"),
        ({"min_prevalence": 0.25}, "0.25 of the samples"),
        ({"covariates": "who"}, "('who') were regressed out"),
    ],
)
def test_the_methods_paragraph_states_each_adjustment(options, words):
    assert words in pcg.select(sweep(survey(0, 60, 12, 0), drop="age", **options)).describe()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": -1}, "whole number or 'auto'"),
        ({"prewhiten": True}, "whole number or 'auto'"),
        ({"max_missing": 30}, "below 1"),
        ({"totals": "a*"}, "totals needs transform='clr'"),
        ({"transform": "clr", "correlation": "spearman"}, "Remove correlation"),
        ({"prewhiten": 1, "correlation": "polychoric"}, "levels as they were recorded"),
        ({"min_prevalence": 1, "columns": ["x0", "x1"]}, "leaves 0 of 2 columns"),
        ({"correlation": "polychoric", "columns": ["x4", "age"]}, "there is none"),
        ({"transform": "difference", "groups": range(60)}, "Hardly any row has an earlier one"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pcg.InputError, match=message):
        load(survey(0, 60, 5, 0), **options)
