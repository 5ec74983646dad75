import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import EmpiricalCovariance
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import pcg_dask as pcg
from pcg_dask import InputError, PCGLasso, PCGLassoCV

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")

RHO = [0.02, 0.05, 0.1, 0.2, 0.4]
both = pytest.mark.parametrize("model", [PCGLasso(), PCGLassoCV(RHO, cv=3)], ids=["fixed", "cv"])


@pytest.fixture(scope="module")
def data():
    return pcg.simulate("ar2", p=8, n=150, seed=0)[0] * np.geomspace(0.1, 10, 8) + 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("model", [PCGLasso(), PCGLassoCV()], ids=["fixed", "cv"])
def test_scikit_learns_checks(model):
    check_estimator(model)
    check_dataframe_column_names_consistency(type(model).__name__, model)


def test_without_penalties_it_is_the_empirical_covariance(data):
    model, reference = PCGLasso(0, c=1, tol=1e-9).fit(data), EmpiricalCovariance().fit(data)
    np.testing.assert_allclose(model.covariance_, reference.covariance_, rtol=1e-5)
    np.testing.assert_allclose(model.mahalanobis(data), reference.mahalanobis(data), rtol=1e-5)
    assert model.score(data) == pytest.approx(reference.score(data))


def test_a_small_c_does_not_inflate_the_variances(data):
    np.testing.assert_allclose(PCGLasso(5, c=0.3).fit(data).covariance_, np.diag(data.var(ddof=0)), rtol=1e-5)


def test_precision_is_the_fit_divided_by_c(data):
    model, reference = PCGLasso(0.1, c=0.5).fit(data), pcg.fit(data.cov(ddof=0), 0.1, 0.5)
    np.testing.assert_allclose(model.precision_, reference.precision / 0.5, rtol=1e-4)
    np.testing.assert_allclose(model.partial_correlation_, reference.partial_correlation, atol=1e-5)
    assert 0 < reference.n_edges < 28


@both
def test_score_is_the_gaussian_log_likelihood(model, data):
    model.fit(data[:100])
    expected = stats.multivariate_normal(model.location_, model.covariance_).logpdf(data[100:]).mean()
    assert model.score(data[100:]) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(model)).score(data[100:]) == pytest.approx(expected)
    assert list(model.feature_names_in_) == list(data.columns)


@both
def test_scaling_in_a_pipeline_or_by_1e8_changes_no_partial_correlation(model, data):
    plain = model.fit(data).partial_correlation_
    scaled = make_pipeline(StandardScaler(), model).fit(data)[-1].partial_correlation_
    np.testing.assert_allclose(scaled, plain, atol=1e-3)
    extreme = data * np.geomspace(1e-8, 1e8, 8)
    np.testing.assert_allclose(model.fit(extreme).partial_correlation_, plain, atol=1e-3)
    np.testing.assert_allclose(model.covariance_.diagonal(), extreme.var(), rtol=0.3)


@both
def test_no_column_is_dropped_for_looking_like_a_label(model, data):
    table = data.assign(id=np.arange(1, 151), Total=np.cos(np.arange(150)))
    assert model.fit(table).precision_.shape == (10, 10)


@both
def test_bad_columns_are_named(model, data):
    with pytest.raises(InputError, match=r"constant.*flat"):
        model.fit(data.assign(flat=1.0))
    with pytest.raises(InputError, match=r"dependent.*X2.*copy"):
        model.fit(data.assign(copy=data["X2"]))
    with pytest.raises(InputError, match="looks like a covariance"):
        model.fit(data.cov())


@pytest.mark.filterwarnings("ignore:The chosen rho")
@pytest.mark.parametrize("model", [PCGLasso(), PCGLassoCV(RHO)], ids=["fixed", "cv"])
def test_every_row_and_column_counts(model, data):
    frame = data.assign(id=np.arange(len(data)))
    with_totals = np.vstack([frame, frame.sum()])
    for given in (frame, with_totals):
        model.fit(given)
        np.testing.assert_allclose(model.location_, np.mean(given, axis=0))
        assert model.precision_.shape == (frame.shape[1],) * 2


@pytest.mark.parametrize("model", [PCGLasso(), PCGLassoCV()], ids=["fixed", "cv"])
def test_no_message_advises_an_option_of_sweep(model, data):
    said = []
    for given in (data.assign(flat=1.0), data.assign(copy=data["X2"]), np.exp(5 * data)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                model.fit(given)
            except InputError as error:
                said.append(str(error))
        said += [str(each.message) for each in caught]
    assert len(said) >= 2
    assert [message for message in said if "--" in message or "edge_budget" in message] == []


@pytest.mark.filterwarnings("ignore:The chosen rho")
@pytest.mark.parametrize(("p", "n"), [(10, 200), (40, 30)])
def test_the_chosen_values_reproduce_cross_validation(p, n):
    samples = pcg.simulate("star", p, n, seed=1)[0]
    cv = PCGLassoCV().fit(samples)
    assert np.count_nonzero(cv.precision_) > p
    np.testing.assert_array_equal(PCGLasso(rho=cv.rho_, c=cv.c_).fit(samples).precision_, cv.precision_)


def test_more_variables_than_samples():
    wide = pcg.simulate("star", p=30, n=20, seed=0)[0]
    for model in (PCGLasso(), PCGLassoCV([0.1, 0.2], cv=4)):
        assert model.fit(wide).c_ < 19 / 30
        assert np.linalg.eigvalsh(model.precision_)[0] > 0


def test_stopping_early_warns_and_scoring_before_fitting_is_refused(data):
    with pytest.warns(ConvergenceWarning):
        PCGLasso(0.02, max_iter=1, tol=1e-12).fit(data)
    with pytest.raises(NotFittedError):
        PCGLasso().score(data)


def test_cross_validation_agrees_with_grid_search(data):
    model = PCGLassoCV(RHO, c=0.9, cv=3, contiguous=True, tol=1e-7).fit(data)
    search = GridSearchCV(PCGLasso(c=0.9), {"rho": RHO}, cv=KFold(3)).fit(data)
    assert model.rho_ == search.best_params_["rho"]
    np.testing.assert_allclose(model.precision_, search.best_estimator_.precision_, rtol=1e-3)
    # Ours are for standardised rows, which shifts a fold's scores by the log of its scales.
    shift = np.log(data[50:].std(ddof=0)).sum()
    ours = model.cv_results_["split0_test_score"] - shift
    np.testing.assert_allclose(ours, search.cv_results_["split0_test_score"], atol=1e-4)


def test_one_standard_error_is_sparser(data):
    best, sparse = (PCGLassoCV(one_se=flag).fit(data) for flag in (False, True))
    assert np.count_nonzero(sparse.precision_) < np.count_nonzero(best.precision_)


def test_groups_reach_the_folds(data):
    with pytest.raises(InputError, match="n_groups = 2"):
        PCGLassoCV(RHO, cv=3).fit(data, groups=np.arange(150) % 2)


def test_a_splitter_is_refused_with_the_alternatives(data):
    with pytest.raises(InputError, match="GridSearchCV"):
        PCGLassoCV(cv=KFold(3)).fit(data)


@pytest.mark.slow
def test_folds_run_on_the_current_client(data, client):
    def transitions():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_counter)

    alone, before = PCGLassoCV(RHO).fit(data), transitions()
    with client.as_current():
        shared = PCGLassoCV(RHO).fit(data)
    assert transitions() > before
    np.testing.assert_array_equal(shared.precision_, alone.precision_)


def test_robust_estimators_predict_heavy_tailed_rows_better():
    rows = pcg.simulate("ar2", p=15, n=3200)[0].to_numpy()
    rows = rows / np.sqrt(np.random.default_rng(0).chisquare(4, (3200, 1)))
    plain, robust = (pcg.PCGLassoCV(correlation=kind).fit(rows[:200]) for kind in ("pearson", "robust"))
    assert robust.score(rows[200:]) > plain.score(rows[200:]) + 0.2
    assert robust.mahalanobis(rows[:200]).mean() == pytest.approx(15)
    with pytest.raises(pcg.InputError, match="scale of X"):
        pcg.PCGLasso(correlation="spearman").fit(rows)
