import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pcg_dask as pcg
from pcg_dask.cli.main import main

KNOWN = {("X1", "X2"): np.inf, ("X3", "X5"): 0, ("X1", "X4"): 2}
QUICK = {"rho": [0.1, 0.2, 0.3], "c": 0.9, "resamples": 20, "workers": 0, "tol": 1e-7}

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


@pytest.fixture(scope="module")
def data():
    return pcg.simulate("star", p=6, n=400)[0]


@pytest.fixture(scope="module")
def sweep(data):
    return pcg.sweep(data, penalty_weights=KNOWN, **QUICK)


def test_every_resample_is_fitted_with_the_weights(data, sweep):
    assert (sweep["frequency"].sel(row="X1", col="X2") == 0).all()
    assert (sweep["frequency"].sel(row="X3", col="X5") == 1).all()
    alone = pcg.fit(data.iloc[pcg.resample_rows(sweep, 7)].cov(ddof=0), 0.2, 0.9, penalty_weights=KNOWN)
    np.testing.assert_allclose(sweep["precision"][7, 0, 1], alone.precision, atol=1e-5)


@pytest.mark.parametrize("rule", [None, "stability", "ebic", "fdr"])
def test_no_rule_selects_a_forbidden_pair(sweep, rule):
    network = pcg.select(sweep, rule)
    assert network.to_networkx().has_edge("X1", "X3")
    assert not network.to_networkx().has_edge("X1", "X2")
    assert "1 of 15 pairs unpenalised, 1 forbidden" in network.describe()


@pytest.mark.parametrize("form", ["list", "matrix", "bare matrix"])
def test_a_file_means_the_same_and_other_weights_do_not_resume(data, form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.to_csv("table.csv", index=False)
    matrix = pd.DataFrame(1.0, data.columns, data.columns)
    for (source, target), weight in KNOWN.items():
        matrix.loc[source, target] = matrix.loc[target, source] = weight
    listed = pd.DataFrame(
        [(*pair, weight) for pair, weight in KNOWN.items()], columns=["source", "target", "weight"]
    )
    (listed if form == "list" else matrix).to_csv("known.csv", index=form == "matrix")
    pcg.sweep("table.csv", rho=0.2, resamples=2, store="run.zarr", workers=0, penalty_weights=KNOWN)
    line = "run table.csv -o run.zarr --rho 0.2 --resamples 2 --workers 0"
    assert CliRunner().invoke(main, f"{line} --penalty-weights known.csv").exit_code == 0
    assert "penalty_weights is" in CliRunner().invoke(main, line).stderr


def test_the_estimators_take_them(data):
    for model in (
        pcg.PCGLasso(0.2, penalty_weights=KNOWN),
        pcg.PCGLassoCV([0.2, 0.3], penalty_weights=KNOWN),
    ):
        precision = model.fit(data).precision_
        assert precision[0, 1] == 0 != precision[2, 4]
