import itertools

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from tests.selection.support import chosen, pairs, pairs_where
from tests.support import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def stable_network(data, **options):
    return pcg.select(pcg.sweep(data, resamples=40, n_rho=12, workers=0, **options), "stability")


def noise(n, p, kind="normal"):
    return pd.DataFrame(getattr(np.random.default_rng(n + p), kind)(size=(n, p))).add_prefix("X")


@pytest.mark.parametrize(
    "fixed", [{}, {"threshold": 0.5}, {"rho": 0.04}, {"rho": 0.08, "c": 0.7, "threshold": 1}]
)
def test_the_edges_are_those_that_reach_the_threshold(swept, fixed):
    network = pcg.select(swept(), "stability", **fixed)
    assert {name: getattr(network, name) for name in fixed} == fixed
    frequency = (chosen(network)["precision"] != 0).mean("resample")
    assert pairs(network) == pairs_where(frequency >= network.threshold, network.nodes.index)


def test_the_reported_settings_give_the_network_back(swept):
    first = pcg.select(swept(), "stability")
    again = pcg.select(swept(), rho=first.rho, c=first.c, threshold=first.threshold)
    assert again.edges.equals(first.edges)


@pytest.mark.parametrize("resampling", ["bootstrap", "pairs", "subsample", "block"])
def test_a_clear_graph_is_recovered_under_every_scheme(swept, simulated, resampling):
    found = pairs(pcg.select(swept(resampling), "stability"))
    assert found >= simulated[1]
    assert len(found - simulated[1]) <= 2


def test_a_clear_graph_is_not_reported_at_its_most_shrunken():
    data, precision = pcg.simulate("star", p=10, n=1000, seed=0)
    network = stable_network(data)
    assert pairs(network) == pairs_where(precision != 0, data.columns)
    assert network.edges["partial_correlation"].mean() > 0.8 * -precision[0, 1]
    assert network.rho < network.curve["score"].idxmax("rho")


def test_the_dense_end_of_the_grid_does_not_pass_for_a_network():
    data, precision = pcg.simulate("hub", p=20, n=200, seed=0)
    network = stable_network(data)
    assert network.sweep["full_n_edges"].max() > 150
    assert len(pairs(network) ^ pairs_where(precision != 0, data.columns)) <= 2
    assert network.warnings == ()


@pytest.mark.parametrize(("n", "p", "kind"), [(15, 20, "normal"), (300, 8, "normal"), (60, 15, "lognormal")])
def test_noise_gives_no_network_and_says_so(n, p, kind):
    network = stable_network(noise(n, p, kind))
    assert network.edges.empty
    assert [warning[:24] for warning in network.warnings] == ["No network was selected:"]
    assert "may all be noise" in pcg.select(network.sweep, threshold=0.1).warnings[0]


def test_one_strong_edge_is_found_among_noise():
    data = noise(60, 40)
    data["X1"] += 1.2 * data["X0"]
    network = stable_network(data)
    assert network.details["independence_p_value"] > 0.005
    assert pairs(network) == {frozenset(["X0", "X1"])}


def test_repeated_rows_of_one_subject_are_not_taken_for_a_signal():
    data = noise(15, 10).loc[np.repeat(range(15), 10)].reset_index(drop=True) + 0.1 * noise(150, 10)
    assert len(stable_network(data).edges) > 10
    assert stable_network(data, groups=np.repeat(range(15), 10)).edges.empty


def test_few_resamples_are_called_rough(swept):
    assert "from 5 resamples are rough" in " ".join(pcg.select(swept(resamples=5), "stability").warnings)


def test_exam_marks_give_the_textbook_graph():
    network = pcg.select(pcg.sweep(shared_file("data/marks.csv"), workers=0), "stability")
    textbook = ["MECH VECT", "MECH ALG", "VECT ALG", "ALG ANL", "ALG STAT", "ANL STAT"]
    assert pairs(network) == {frozenset(pair.split()) for pair in textbook}
    assert network.warnings == ()


@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
def test_a_lower_threshold_only_adds_edges(swept):
    networks = [pcg.select(swept(), threshold=threshold) for threshold in (1, 0.8, 0.5, 0.1, 0.04)]
    assert {(each.rho, each.c) for each in networks} == {
        (pcg.select(swept(), "stability").rho, pcg.select(swept(), "stability").c)
    }
    assert all(pairs(higher) <= pairs(lower) for higher, lower in itertools.pairwise(networks))
    assert pairs(networks[0]) < pairs(networks[-1])


@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
@pytest.mark.parametrize(
    "design",
    [{"groups": np.arange(400) // 50}, {"resampling": "block", "block_length": 50}],
    ids=["groups", "blocks"],
)
def test_a_clear_graph_is_found_from_few_groups_or_long_blocks(simulated, design):
    data, truth = simulated
    network = pcg.select(pcg.sweep(data, resamples=30, n_rho=10, workers=0, **design), "stability")
    assert network.details["has_signal"]
    assert len(pairs(network) & truth) >= len(truth) - 1


def test_a_rho_near_the_grid_is_taken_and_announced(swept):
    near, exact = (pcg.select(swept(), rho=rho) for rho in (0.14, 0.15))
    assert near.edges.equals(exact.edges)
    assert near.warnings == (
        "rho = 0.14 is not on the grid, so the nearest was taken: 0.15.",
        *exact.warnings,
    )


def test_fewer_edges_at_a_smaller_rho_are_explained():
    ds = pcg.sweep(shared_file("data/ptsd.csv"), workers=0).load()
    networks = [pcg.select(ds, rho=rho) for rho in ds["rho"].values]
    surprising = [
        any(
            len(larger.edges) > len(each.edges) and larger.threshold < each.threshold
            for larger in networks[i:]
        )
        for i, each in enumerate(networks)
    ]
    assert any(surprising)
    assert ["calibrated anew" in " ".join(each.warnings) for each in networks] == surprising


def test_no_frequency_is_called_certain_and_no_weight_is_outside_its_spread(swept):
    edges = pcg.select(swept("pairs", resamples=4), rho=0.02, threshold=0.25).edges
    assert (edges["frequency"] == 1).any()
    assert (edges["frequency_error"] > 0.1).all()
    assert edges["partial_correlation"].between(edges["lower"], edges["upper"]).all()


def test_the_advice_to_raise_the_edge_budget_works_on_the_same_store(simulated, tmp_path):
    options = {"resamples": 10, "n_rho": 5, "store": tmp_path / "run", "workers": 0}
    before = pcg.select(pcg.sweep(simulated[0], edge_budget=4, **options), "ebic")
    budget = before.warnings[0].remedies[0].options["edge_budget"]
    after = pcg.select(pcg.sweep(simulated[0], edge_budget=budget, **options), "ebic")
    assert len(after.edges) > len(before.edges)
