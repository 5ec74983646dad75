"""Each remedy that a message about a table offers is accepted, and ends that message."""

import numpy as np
import pytest

import pcg_dask as pcg
from benchmarks.tables.planted import frame
from pcg_dask.loading.load import load_table
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.workflow.planning.plan import make_plan
from pcg_dask.workflow.planning.spec import Spec
from tests.advice import follow_advice
from tests.table_support import noise

BASE, DAYS = noise(200, 10), np.arange(200.0)
AMOUNTS = np.exp(BASE / 2)
SHARES = AMOUNTS.div(AMOUNTS.sum(axis=1), axis=0)
COUNTS = (20 * AMOUNTS).round()
ITEMS = BASE.round().clip(-2, 2)
CAUSE = noise(200, 1, 1)["x0"]
SUBJECTS = np.arange(200) // 10
REPEATED = (BASE + 2 * noise(20, 10, 1).to_numpy()[SUBJECTS]).assign(who=[f"s{each}" for each in SUBJECTS])


def with_cell(data, value):
    return data.mask((DAYS == 3)[:, None] & (np.arange(10) == 0), value)


CASES = [
    ("not_positive", with_cell(COUNTS, 0), {"transform": "log"}, {}),
    ("needs_logs", AMOUNTS, {"pseudocount": 1}, {}),
    ("needs_clr", AMOUNTS, {"totals": "*"}, {}),
    ("clr_correlation", AMOUNTS, {"transform": "clr", "correlation": "spearman"}, {}),
    ("needs_levels", ITEMS, {"correlation": "polychoric", "prewhiten": 1}, {}),
    ("polychoric_em", ITEMS, {"correlation": "polychoric", "missing": "em"}, {}),
    ("no_ordinal", BASE, {"correlation": "polychoric"}, {}),
    ("lone_part", AMOUNTS.assign(other=AMOUNTS["x0"] + 1), {"transform": "clr", "totals": "x*"}, {}),
    ("absent_parts", COUNTS.assign(never=0), {"transform": "clr"}, {}),
    ("rare_parts", COUNTS.assign(rare=3 * (DAYS % 40 == 0)), {"transform": "clr"}, {}),
    (
        "indefinite",
        BASE.assign(a=CAUSE.where(DAYS < 99), b=CAUSE.where(DAYS > 99)),
        {"missing": "pairwise"},
        {},
    ),
    ("missing_code", with_cell(BASE, -99), {"missing": "listwise"}, {}),
    ("infinite", with_cell(BASE, np.inf), {"missing": "listwise"}, {}),
    ("extreme", with_cell(BASE, 1e300), {"missing": "listwise"}, {"na_values": 1e300}),
    ("heavy_tails", BASE.mul(1 + 3 * (DAYS % 20 == 0), axis=0), {}, {}),
    ("rare_answers", ITEMS.assign(rare=1 * (DAYS % 50 == 0)), {"correlation": "polychoric"}, {}),
    (
        "two_populations",
        BASE + 3 * np.outer(CAUSE > 0, np.arange(10) < 5),
        {},
        {"covariates": frame(np.c_[1.0 * (CAUSE > 0)]).add_prefix("is")},
    ),
    ("dominant_row", BASE.mul(1 + 499 * (DAYS == 7), axis=0), {}, {}),
    ("skew", AMOUNTS**4, {}, {}),
    ("skew", (AMOUNTS**4).round(), {}, {}),
    ("skew", np.exp(AMOUNTS**2), {"transform": "log", "pseudocount": 1}, {}),
    ("closed", SHARES, {}, {}),
    ("nearly_closed", SHARES, {"correlation": "spearman"}, {}),
    ("dependent", BASE.assign(copy=BASE["x0"]), {}, {}),
    ("nearly_dependent", BASE.assign(total=(BASE["x0"] + BASE["x1"]).round(2)), {}, {}),
    ("common_factor", BASE.add(CAUSE, axis=0), {}, {"covariates": CAUSE.to_frame("cause")}),
    ("alike_rows", REPEATED, {}, {}),
    (
        "autocorrelation",
        BASE.cumsum(),
        {},
        {"covariates": BASE.cumsum().shift().fillna(0).add_prefix("past")},
    ),
    (
        "trend",
        noise(1000, 6).add(np.linspace(-0.7, 0.7, 1000), axis=0),
        {},
        {"covariates": frame(np.c_[:1000])},
    ),
    ("explained", REPEATED.assign(age=SUBJECTS % 7 + 0.5), {"covariates": "who"}, {}),
    ("constant", BASE.assign(flat=1.5), {}, {}),
    ("constant", BASE.assign(**dict.fromkeys("abcdefg", 1.5)), {}, {"drop": list("abcdefg")}),
]


@pytest.mark.parametrize(("code", "data", "options", "fill"), CASES, ids=[case[0] for case in CASES])
def test_the_advice_works(code, data, options, fill):
    def plan(**options):
        spec = Spec.checked(resamples=2, **options)
        make_plan(load_table(data, spec), spec)

    follow_advice(code, plan, fill, **options)


def test_a_table_too_wide_for_pairwise_estimates(monkeypatch):
    monkeypatch.setattr("pcg_dask.diagnostics.refusals.MAX_VARIABLES", 1000)
    data = noise(8, 1001)
    follow_advice(
        "too_wide_for_pairs", lambda **given: load_table(data, TableOptions.checked(**given)), missing="em"
    )


def test_columns_that_are_fitted_despite_their_dependence_get_no_advice():
    with pytest.warns(pcg.PCGWarning, match=r"c < 0.5\. Their edges reflect that dependence\.$"):
        make_plan(load_table(BASE.assign(copy=BASE["x0"]), TableOptions()), Spec.checked(c=0.2))
