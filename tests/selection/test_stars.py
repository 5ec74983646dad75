import subprocess

import numpy as np
import pytest

import pcg_dask as pcg
from benchmarks.networks.rivals import is_installed
from tests.selection.support import chosen, pairs, pairs_where, upper

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")

HUGE = """
suppressMessages(library(huge))
set.seed(1)
folder <- commandArgs(TRUE)
path <- huge(as.matrix(read.table(file.path(folder, "data"))), method = "glasso", nlambda = 7, verbose = FALSE)
result <- huge.select(path, criterion = "stars", rep.num = 4, verbose = FALSE)
write(unlist(lapply(result$merge, as.vector)), file.path(folder, "frequency"), 1)
write(c(result$opt.index, result$variability), file.path(folder, "result"), 1)
"""


def test_the_instability_and_the_choice_follow_from_the_stored_fits(swept):
    ds = swept("subsample")
    frequency = upper(ds["precision"].values != 0).mean(axis=0)
    instability = (2 * frequency * (1 - frequency)).mean(axis=-1)
    network = pcg.select(ds, "stars", c=0.95)
    np.testing.assert_allclose(network.curve["instability"][1], instability[1])
    assert network.rho == ds["rho"].values[np.flatnonzero(instability[1] >= 0.05).max() + 1]
    assert pairs(network) == pairs_where(chosen(network)["full_precision"] != 0, ds["row"])
    assert network.warnings == ()
    each_c = [len(pcg.select(ds, "stars", c=c).edges) for c in (0.7, 0.95)]
    assert len(pcg.select(ds, "stars").edges) == max(each_c)


def test_three_frequencies_by_hand(simulated):
    ds = pcg.sweep(simulated[0].iloc[:, :3], 0.1, resampling="subsample", resamples=2, workers=0).load()
    ds["frequency"][0, 0] = [[0, 0.5, 1], [0.5, 0, 0], [1, 0, 0]]
    assert pcg.select(ds, "stars").curve["instability"].item() == pytest.approx(1 / 6)


def test_a_complete_graph_is_stable_but_lies_beyond_the_unstable_ones(swept):
    network = pcg.select(swept("subsample", rho=(1e-5, 0.04, 0.4), resamples=8), "stars")
    assert (network.curve["instability"][:, 0] < 0.05).all()
    assert network.rho == 0.4


def test_it_says_when_nothing_is_stable_and_when_the_scheme_is_not_the_published_one(swept):
    dense = pcg.select(swept("subsample").isel(rho=[0, 1]), "stars")
    assert "already above 0.05. Extend the grid to larger rho" in dense.warnings[0]
    assert "resampling='subsample'" in pcg.select(swept(), "stars").warnings[-1]


@pytest.mark.slow
def test_on_huges_frequencies_it_makes_huges_choice(swept, simulated, tmp_path):
    if not is_installed("huge glasso"):
        pytest.skip("needs R and its package huge")
    np.savetxt(tmp_path / "data", simulated[0])
    (tmp_path / "stars.R").write_text(HUGE)
    subprocess.run(["Rscript", tmp_path / "stars.R", tmp_path], check=True, capture_output=True)
    position, *variability = np.loadtxt(tmp_path / "result")

    ds = swept("subsample", c=0.95, resamples=4).copy(deep=True)
    ds["frequency"][0] = np.loadtxt(tmp_path / "frequency").reshape(7, 12, 12)[::-1]
    network = pcg.select(ds, "stars")
    # huge lists penalties from the largest, and averages 4f(1 − f).
    np.testing.assert_allclose(2 * network.curve["instability"][0, ::-1], variability, atol=1e-6)
    assert 1 < position < 7
    assert network.rho == ds["rho"].values[-int(position)]
