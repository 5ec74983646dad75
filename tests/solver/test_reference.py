"""Against objectives that other programs reached, judged by a certificate that shares no code with ours."""

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from benchmarks.support import certificate, reference_matrix, reference_problems
from tests.support import shared_file

QUICK = [f"{graph}_p{p}" for graph in ("star", "hub", "ar2", "random") for p in (50, 200)]
QUICK += [
    "star_p50_n20",
    "ar2_p200_n80",
    "sanger",
    "stocks_p150",
    "stocks_p452",
    "gene_expression",
    "fmri",
    "bfi",
]
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("prostate", "riboflavin_p500")]


@pytest.mark.parametrize("name", QUICK + SLOW)
def test_a_default_fit_reaches_the_best_known_objective(name):
    shared_file("problems/reference.csv")
    problem = reference_problems()[name]
    s, rho, c = reference_matrix(problem["matrix"]), float(problem["rho"]), float(problem["c"])
    fit = pcg.fit(s, rho, c)
    objective, residual, n_edges = certificate()(s, fit.precision, rho, c)
    assert objective <= float(problem["best_objective"]) + 1e-6
    assert residual <= 1e-6
    assert (fit.status, fit.n_edges) == ("converged", n_edges)
    assert fit.objective == pytest.approx(objective, abs=1e-8)


@pytest.mark.parametrize("matrix", ["star_p50", "star_p50_n20", "sanger", "stocks_p150"])
def test_a_path_is_no_worse_than_the_better_of_two_known_ones(matrix):
    known = pd.read_csv(shared_file("problems/local_optima.csv"))
    known = known[known.matrix == matrix].sort_values("rho")
    best = np.minimum(known.objective_ascending, known.objective_descending).to_numpy()
    s, c = reference_matrix(matrix), known.c.iloc[0]
    path = pcg.path(s, known.rho, c)
    for precision, rho, objective in zip(path.precision.values, known.rho, best, strict=True):
        judged = certificate()(s, precision, rho, c)
        assert judged.objective <= objective + 1e-6
        assert judged.residual <= 1e-6
        if matrix.startswith("star"):
            assert pcg.fit(s, rho, c).objective <= objective + 1e-6
