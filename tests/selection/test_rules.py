"""What every rule owes: refusals, a labelled curve, converged fits only, and word of the grid's ends."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from pcg_dask import InputError
from pcg_dask.workflow.execution import tasks
from pcg_dask.workflow.planning import plan
from tests.selection.support import chosen, pairs, pairs_where, with_unconverged

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")

SCHEMES = {
    "probable": "bootstrap",
    "refined": "bootstrap",
    "fdr": "bootstrap",
    "stability": "bootstrap",
    "pfer": "pairs",
    "stars": "subsample",
    "cv": "kfold",
    "ebic": "bootstrap",
}
every_rule = pytest.mark.parametrize("rule", SCHEMES)


@every_rule
def test_the_curve_is_labelled_and_the_sweep_untouched(swept, rule):
    ds = swept(SCHEMES[rule])
    before = ds.copy(deep=True)
    network = pcg.select(ds, rule)
    criterion = network.curve[network.curve.attrs["criterion"]]
    assert criterion.dims == ("c", "rho")
    assert np.isfinite(criterion.sel(c=network.c, rho=network.rho))
    assert all(variable.attrs["long_name"] for variable in network.curve.values())
    assert ds.identical(before)


@every_rule
def test_c_can_be_fixed(swept, rule):
    assert [pcg.select(swept(SCHEMES[rule]), rule, c=c).c for c in (0.7, 0.95)] == [0.7, 0.95]


@every_rule
def test_a_cell_whose_fit_on_all_rows_did_not_converge_is_never_chosen(swept, rule):
    ds = swept(SCHEMES[rule]).copy(deep=True)
    first = pcg.select(ds, rule)
    ds["full_status"].loc[first.c, first.rho] = 1
    second = pcg.select(ds, rule)
    assert (second.c, second.rho) != (first.c, first.rho)


@every_rule
def test_a_sweep_without_a_converged_fit_is_refused(swept, rule):
    ds = with_unconverged(swept(SCHEMES[rule]), ...)
    ds["full_status"][:] = 1
    with pytest.raises(InputError, match=r"No cell.*converged.*max_iter"):
        pcg.select(ds, rule)


def test_unconverged_resamples_are_left_out_and_counted(swept):
    ds = with_unconverged(swept(), np.s_[:5])
    ds["precision"][:5] *= 1 - 2 * (ds["row"] != ds["col"])
    with pytest.warns(pcg.PCGWarning, match="5 of 24 resamples have no converged fit"):
        network = pcg.select(ds, threshold=0.9, rho=0.15)
    assert network.details["n_fits"] == 19
    assert (network.edges["sign_consistency"] == 1).all()
    with pytest.raises(InputError, match="enough converged resamples"):
        pcg.select(with_unconverged(ds, np.s_[:13]))


@pytest.mark.parametrize("rule", sorted(SCHEMES.keys() - {"probable", "refined", "fdr"}))
def test_a_choice_at_an_end_says_which_way_to_extend(swept, rule):
    too_large = (0.65, 0.7) if rule == "stability" else (0.4, 0.45)
    ds = swept(SCHEMES[rule], rho=(0.001, 0.002, *too_large), c=0.95)
    options = {"pfer": 2, "bound": "r-concave"} if rule == "pfer" else {}
    assert "to smaller rho" in " ".join(pcg.select(ds.isel(rho=[2, 3]), rule, **options).warnings)
    if rule == "pfer":
        with pytest.raises(InputError, match="to larger rho"):
            pcg.select(ds.isel(rho=[0, 1]), rule, **options)
    else:
        assert "to larger rho" in " ".join(pcg.select(ds.isel(rho=[0, 1]), rule).warnings)


@every_rule
def test_a_choice_inside_the_grid_has_no_warning(swept, rule):
    assert (
        pcg.select(swept(SCHEMES[rule], rho=(0.005, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7), c=0.95), rule).warnings
        == ()
    )


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        ("bootstrap", {"rule": "star"}, "Did you mean 'stars'"),
        ("bootstrap", {"treshold": 0.9}, "Did you mean 'threshold'"),
        ("bootstrap", {"gamma": 1}, "does not apply to the rule 'probable'.*choose the rule 'ebic'"),
        ("bootstrap", {"fdr": 0.1, "pfer": 1}, "pfer does not apply to the rule 'fdr'"),
        ("bootstrap", {"fdr": 5}, "between 0 and 1"),
        ("bootstrap", {"threshold": 90}, "at most 1"),
        ("bootstrap", {"threshold": float("nan")}, "a finite number"),
        ("bootstrap", {"threshold": True}, "a finite number"),
        ("bootstrap", {"rho": [0.04, 0.08]}, "a finite number"),
        ("bootstrap", {"rho": 0.1}, "not on this sweep's grid; the nearest is 0.08"),
        ("bootstrap", {"rule": "ebic", "gamma": -1}, "at least 0"),
        ("bootstrap", {"rule": "cv"}, "--resampling kfold"),
        ("kfold", {"rule": "stability"}, "noise looks stable"),
        ("kfold", {"rule": "stars"}, "resampling='subsample'"),
        ("kfold", {"one_se": "no"}, "true or false"),
        ("pairs", {"rule": "pfer", "pfer": 0}, "above 0"),
        ("pairs", {"rule": "pfer", "bound": "rconcave"}, "Did you mean 'r-concave'"),
        ("pairs", {"rule": "pfer", "bound": "mb", "threshold": 0.5}, "above 0.5"),
    ],
)
def test_bad_requests_are_refused(swept, scheme, options, message):
    with pytest.raises(InputError, match=message):
        pcg.select(swept(scheme), **options)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda ds: "run.zarr",
        lambda ds: ds["frequency"],
        lambda ds: ds.isel(c=0),
        lambda ds: ds.isel(resample=slice(5)),
        lambda ds: ds.isel(row=slice(5)),
        lambda ds: ds.isel(row=slice(5), col=slice(5, 10)),
        lambda ds: ds.isel(rho=slice(None, None, -1)),
        lambda ds: ds.drop_attrs(),
    ],
)
def test_anything_but_a_whole_sweep_is_refused(swept, spoil):
    with pytest.raises(InputError, match=r"sweep|ascending"):
        pcg.select(spoil(swept()))


@every_rule
def test_keeping_only_frequencies_loses_only_the_intervals(swept, rule):
    whole, lean = (pcg.select(swept(SCHEMES[rule], **keep), rule) for keep in ({}, {"keep": "frequencies"}))
    lost = ["sign_consistency"] if rule == "probable" else ["sign_consistency", "lower", "upper"]
    pd.testing.assert_frame_equal(lean.edges.drop(columns=lost), whole.edges.drop(columns=lost))
    assert lean.edges[lost].isna().all(axis=None)
    pd.testing.assert_frame_equal(lean.refit(), whole.refit())


@pytest.mark.parametrize("keep", ["precision", "frequencies"])
def test_an_unfinished_store_gives_a_result_marked_partial(simulated, swept, tmp_path, monkeypatch, keep):
    class Interrupted(BaseException):
        pass

    def stopping(context, sample, *arguments, solve=tasks._solve_one):
        if sample.resample >= 12:
            raise Interrupted
        solve(context, sample, *arguments)

    monkeypatch.setattr(plan, "_MAX_BATCH", 4)
    with monkeypatch.context() as patch, pytest.raises((Interrupted, pcg.RunError)):  # noqa: PT012
        patch.setattr(tasks, "_solve_one", stopping)
        pcg.sweep(
            simulated[0],
            swept()["rho"].values,
            0.95,
            resamples=24,
            store=tmp_path / "run",
            workers=0,
            keep=keep,
        )

    network = pcg.select(pcg.open_sweep(tmp_path / "run"), threshold=0.75, rho=0.08)
    assert "12 of 24 resamples" in network.warnings[0]
    assert repr(network).startswith("Partial result")
    assert "unfinished" in network.describe()
    finished = swept()["precision"].sel(c=0.95, rho=0.08)[:12] != 0
    assert pairs(network) == pairs_where(finished.mean("resample") >= 0.75, network.nodes.index)
    assert chosen(network)["n_fits"] == 12


@pytest.mark.slow
def test_selecting_holds_only_a_few_matrices_at_a_time(tmp_path):
    data = pcg.simulate("ar2", p=300, n=600, seed=0)[0]
    rho = np.linspace(0.2, 0.4, 30)
    pcg.sweep(data, rho, resamples=3, keep="frequencies", store=tmp_path / "run", workers=0)
    ds = pcg.open_sweep(tmp_path / "run")
    tracemalloc.start()
    try:
        network = pcg.select(ds)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(network.edges) > 100
    # Testing every pair takes about 20 matrices' worth of numbers, however many penalties there are.
    assert peak < 0.75 * ds["frequency"].nbytes


def test_slices_and_other_orders_of_a_sweep_are_refused(swept):
    sweep, some = swept(), slice(0, 5)
    for piece in (
        sweep.isel(row=some, col=some),
        sweep.isel(resample=some),
        sweep.transpose("rho", "c", ...),
    ):
        with pytest.raises(ValueError, match=r"slice|in order"):
            pcg.select(piece)


def test_a_store_of_one_resample_is_selected_by_ebic(simulated, tmp_path):
    pcg.sweep(simulated[0], resamples=1, store=tmp_path / "run.zarr", workers=0)
    assert pcg.select(tmp_path / "run.zarr").rule == "ebic"


@pytest.mark.parametrize(
    ("options", "words"),
    [({"correlation": "spearman"}, "transform='rank'"), ({"factors": 1}, "only 12 variables")],
)
def test_error_rates_warn_where_they_may_not_hold(swept, options, words):
    with pytest.warns(pcg.PCGWarning, match=words):
        pcg.select(swept(resamples=2, **options), fdr=0.1)
