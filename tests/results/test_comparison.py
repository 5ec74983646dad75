import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pcg_dask as pcg
from tests.comparison_support import QUICK, two_groups

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def test_a_planted_difference_is_found_and_placed():
    result = pcg.compare(two_groups((400, 400), planted=0.45), by="arm", **QUICK)
    assert result.tests.index.tolist() == ["structure", "strength"]
    assert result.tests.loc["structure", "p_value"] == 0.01
    (edge,) = result.edges[result.edges["q_value"] <= 0.05].itertuples()
    assert (edge.source, edge.target) == ("X1", "X4")
    assert edge.difference == edge.first - edge.second == result.tests.loc["structure", "statistic"]


def test_the_groups_weights_are_those_of_separate_fits():
    data = two_groups((60, 200), planted=0.3)
    result = pcg.compare(data, by="arm", tol=1e-8, **QUICK)
    for column, (label, rows) in zip(("first", "second"), data.groupby("arm"), strict=True):
        fit = pcg.fit(rows.drop(columns="arm").cov(), result.rho, result.c)
        weights = pd.DataFrame(fit.partial_correlation, fit.names, fit.names)
        expected = [weights.loc[edge.source, edge.target] for edge in result.edges.itertuples()]
        np.testing.assert_allclose(result.edges[column], expected, atol=1e-5)
        assert result.groups.loc[label, "n_samples"] == len(rows)


@pytest.mark.slow
def test_p_values_are_uniform_for_unequal_groups_of_one_network():
    found = pd.concat(
        pcg.compare(two_groups((30, 120), seed=seed), by="arm", permutations=39, workers=0).tests
        for seed in range(40)
    )
    for _, p_values in found.groupby(level=0)["p_value"]:
        assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_a_store_is_extended_and_refuses_other_groups(tmp_path, client):
    data, store = two_groups(), tmp_path / "run.zarr"
    pcg.compare(data, by="arm", permutations=30, store=store, workers=0)
    grown = pcg.compare(data, by="arm", permutations=99, store=store, client=client)
    pd.testing.assert_frame_equal(grown.edges, pcg.compare(data, by="arm", **QUICK).edges)
    assert pcg.resample_rows(grown.sweep, 1).tolist() == list(range(150, 300))
    with pytest.raises(pcg.InputError, match="different sweep"):
        pcg.compare(data.assign(arm=["a", "b"] * 150), by="arm", store=store, **QUICK)
    with pytest.raises(pcg.InputError, match="different sweep"):
        pcg.sweep(data, store=store, workers=0)
    with pytest.raises(pcg.InputError, match="compare"):
        pcg.select(store)
