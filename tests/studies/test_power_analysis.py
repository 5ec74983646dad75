from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pcg_dask as pcg
from pcg_dask.studies.power_analysis import size_reaching
from tests.support import store_files
from tests.table_support import sweep

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")

CHAIN = np.eye(5) - np.diag([0.4, -0.3, 0.2, 0.3], 1) - np.diag([0.4, -0.3, 0.2, 0.3], -1)


@pytest.fixture(scope="module")
def plan():
    return pcg.power(CHAIN, n=[40, 600], repeats=4, fdr=0.2, workers=0)


@pytest.mark.parametrize("repeat", range(2))
def test_a_study_is_scored_as_its_own_sweep_would_be(plan, repeat):
    true, found, upper = np.eye(5) - CHAIN, np.zeros((5, 5)), np.triu_indices(5, 1)
    table = plan._design.population.sample(40, 0, repeat)
    for edge in pcg.select(sweep(table, resamples=4, n_rho=20), fdr=0.2).edges.itertuples():
        i, j = table.columns.get_indexer([edge.source, edge.target])
        found[i, j] = found[j, i] = edge.estimate
    expected = [
        (found[true != 0] != 0).mean(),
        (true[found != 0] == 0).mean(),
        stats.pearsonr(found[upper], true[upper]).statistic,
        stats.pearsonr(abs(found).sum(axis=0), abs(true).sum(axis=0)).statistic,
    ]
    np.testing.assert_allclose(plan.studies.loc[40, repeat], expected, atol=1e-6)


def test_the_summary_has_means_errors_and_the_needed_size(plan):
    small = plan.studies.loc[40]
    assert plan.summary.index.tolist() == [40, 600]
    assert plan.summary.loc[40, "sensitivity_error"] == pytest.approx(stats.sem(small["sensitivity"]))
    assert plan.edges[40].mean() == pytest.approx(plan.summary.loc[40, "sensitivity"])
    assert plan.edges["weight"].tolist() == [0.4, -0.3, 0.3, 0.2]
    assert plan.summary.loc[40, "sensitivity"] < 0.8 < plan.summary.loc[600, "sensitivity"] == 1
    assert 40 < plan.needed_n < 600
    assert f"About {plan.needed_n} rows find 80%" in repr(plan)
    assert "by the rule 'fdr' (fdr = 0.2)" in plan.describe()


def test_the_plot_shows_the_summary(plan):
    ax = plan.plot(Figure().add_subplot())
    for curve, name in zip(ax.containers, plan.studies, strict=True):
        np.testing.assert_array_equal(curve.lines[0].get_ydata(), plan.summary[name])
    assert ax.lines[-1].get_xdata()[0] == plan.needed_n


@pytest.mark.parametrize(
    ("found", "size"),
    [([0.2, 0.7, 0.9], 200), ([0.8, 0.9, 1], 25), ([0.1, 0.2, 0.7], None), ([0.85, 0.7, 0.8], 400)],
)
def test_the_needed_size_is_where_the_goal_is_last_crossed(found, size):
    assert size_reaching(pd.Series(found, [25, 100, 400]), 0.8) == size


@pytest.mark.slow
def test_a_store_is_extended_and_has_the_same_bytes_on_a_cluster(plan, tmp_path, client):
    call = partial(pcg.power, CHAIN, fdr=0.2)
    call(40, 2, store=tmp_path / "here.zarr", workers=0)
    extended = call([40, 600], 4, store=tmp_path / "here.zarr", workers=0)
    pd.testing.assert_frame_equal(extended.studies, plan.studies, check_exact=True)
    call([40, 600], 4, store=tmp_path / "there.zarr", client=client)
    before = store_files(tmp_path / "here.zarr")
    assert store_files(tmp_path / "there.zarr") == before
    for truth, seed in [(CHAIN, 1), (CHAIN + np.eye(5), 0)]:
        with pytest.raises(pcg.InputError, match="Nothing was changed"):
            pcg.power(truth, 40, 2, seed, store=tmp_path / "here.zarr", fdr=0.2, workers=0)
    assert store_files(tmp_path / "here.zarr") == before


def test_studies_with_a_constant_item_are_counted_and_named():
    data = pcg.simulate("star", 4, 500)[0]
    network = pcg.select(sweep(data.assign(X2=1 * (data["X2"] > data["X2"].quantile(0.94)))))
    with pytest.warns(pcg.PCGWarning, match="gave no network.*of 12 rows.*never varies"):
        found = pcg.power(network, n=12, repeats=8, workers=0)
    assert 0 < found.summary.loc[12, "repeats"] < 8
    assert "flatter" in found.describe()


@pytest.mark.slow
def test_the_sensitivity_of_one_edge_is_the_power_of_fishers_test():
    found = pcg.power([[1, -0.2], [-0.2, 1]], n=100, repeats=100, fdr=0.05, workers=0).summary.loc[100]
    expected = stats.norm.cdf(np.arctanh(0.2) * np.sqrt(97) - 1.96)
    assert found["sensitivity"] == pytest.approx(expected, abs=3 * found["sensitivity_error"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "truth", "settings"),
    [
        ({"rule": "stars", "instability": 0.25}, {}, {"resampling": "subsample"}),
        ({"rule": "cv"}, {}, {"resampling": "kfold"}),
        ({"rule": "ebic"}, {}, {}),
        ({"pfer": 1, "bound": "mb"}, {}, {"resampling": "pairs"}),
        ({}, {"categories": 3}, {"correlation": "polychoric"}),
    ],
)
def test_a_study_finds_what_the_rule_finds_in_its_table(rule, truth, settings):
    plan = pcg.power(CHAIN, n=300, repeats=2, resamples=10, workers=0, **rule, **truth)
    table = plan._design.population.sample(300, 0, 0)
    edges = pcg.select(sweep(table, resamples=10, n_rho=20, **settings), **rule).edges
    n_true = np.count_nonzero(CHAIN[*(table.columns.get_indexer(edges[end]) for end in ("source", "target"))])
    assert n_true
    assert plan.studies.iloc[0, :2].tolist() == pytest.approx([n_true / 4, 1 - n_true / len(edges)])


def test_simulated_studies_are_not_taken_for_subjects(tmp_path):
    pcg.power(CHAIN, n=[40], repeats=2, store=tmp_path / "plan.zarr", workers=0)
    with pytest.raises(pcg.InputError, match="simulated studies"):
        pcg.open_networks(tmp_path / "plan.zarr")
