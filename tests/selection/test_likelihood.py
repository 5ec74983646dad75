import numpy as np
import pytest
from scipy import stats

import pcg_dask as pcg
from tests.selection.support import chosen, pairs, pairs_where, upper, with_unconverged

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def fit_to(rows, mean, scale, precision):
    """Return log det K − tr(SK) of standardised rows, by way of SciPy's density."""
    covariance = np.linalg.inv(precision * np.outer(scale, scale))
    density = stats.multivariate_normal(cov=covariance).logpdf((rows - mean) / scale)
    return 2 * density.mean() + len(scale) * np.log(2 * np.pi)


def test_ebic_of_two_variables_by_hand():
    noise = np.random.default_rng(0).standard_normal((100, 2))
    data = np.linalg.qr(noise - noise.mean(axis=0))[0] @ np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T
    ds = pcg.sweep(data, 0.0, 1.0, resamples=1, tol=1e-9, workers=0)
    assert pcg.select(ds, "ebic").details["ebic"] == pytest.approx(177.22326, abs=1e-5)


@pytest.mark.parametrize("gamma", [0, 0.5, 2])
def test_ebic_follows_from_the_data_and_the_stored_fits(swept, simulated, gamma):
    ds, data = swept(), simulated[0].to_numpy()
    expected = np.empty((2, 7))
    for cell in np.ndindex(2, 7):
        precision = ds["full_precision"].values[cell] / ds["c"].values[cell[0]]
        penalty = np.count_nonzero(upper(precision)) * (np.log(400) + 4 * gamma * np.log(12))
        expected[cell] = penalty - 400 * fit_to(data, data.mean(axis=0), data.std(axis=0), precision)
    network = pcg.select(ds, "ebic", gamma=gamma)
    np.testing.assert_allclose(network.curve["ebic"], expected)
    assert network.curve["ebic"].sel(c=network.c, rho=network.rho) == pytest.approx(expected.min())
    assert pairs(network) == pairs_where(chosen(network)["full_precision"] != 0, ds["row"])


def test_ebic_warns_that_it_takes_dependent_rows_for_independent(swept):
    assert "counts the 400 rows as independent" in pcg.select(swept("block"), "ebic").warnings[-1]


def test_cross_validation_follows_from_the_data_and_the_stored_fits(swept, simulated):
    ds, data = swept("kfold"), simulated[0].to_numpy()
    scores = np.empty((4, 2, 7))
    for fit in np.ndindex(4, 2, 7):
        rows = pcg.resample_rows(ds, fit[0])
        precision = ds["precision"].values[fit] / ds["c"].values[fit[1]]
        scores[fit] = fit_to(np.delete(data, rows, 0), data[rows].mean(0), data[rows].std(0), precision)
    mean, error = scores.mean(axis=0), stats.sem(scores)

    best = pcg.select(ds)
    assert best.rule == "cv"
    np.testing.assert_allclose(best.curve["score"], mean)
    np.testing.assert_allclose(best.curve["score_error"], error)
    assert best.details["score"] == pytest.approx(mean.max())

    sparse = pcg.select(ds, one_se=True)
    near = mean >= mean.max() - error.flat[mean.argmax()]
    assert len(sparse.edges) == ds["full_n_edges"].values[near].min() < len(best.edges)


def test_repeats_do_not_shrink_the_standard_error(swept):
    ds = swept("kfold", repeats=3)
    np.testing.assert_allclose(
        pcg.select(ds).curve["score_error"], ds["held_out_score"].std("resample", ddof=1) / 2
    )


def test_a_cell_cannot_win_by_losing_its_hardest_fold(swept):
    ds = swept("kfold")
    hardest = ds["held_out_score"].values[:, 1, 5].argmin()
    network = pcg.select(with_unconverged(ds, (hardest, 1, 5)))
    assert np.isnan(network.curve["score"][1, 5])
    assert network.rho == pcg.select(ds).rho
    assert "left out" in network.warnings[-1]
