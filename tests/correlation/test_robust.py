"""Tyler's scatter matrix, against its defining equation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pcg_dask as pcg
from pcg_dask.correlation.moments import held_out_covariance, moments
from tests.table_support import load, sweep


def student(p, n, degrees=3):
    rows = pcg.simulate("ar2", p, n)[0].to_numpy()
    return rows, rows / np.sqrt(np.random.default_rng(0).chisquare(degrees, (n, 1)))


def robust(data, rows=None, **options):
    return moments(load(data, correlation="robust", **options), rows).correlation


def test_with_many_rows_it_solves_tylers_equation():
    data, scatter = student(8, 5000)[1], np.eye(8)
    for _ in range(100):
        scatter = data.T @ (data / np.vecdot(data @ np.linalg.inv(scatter), data)[:, None]) * 8 / 5000
    scale = np.sqrt(scatter.diagonal())
    assert_allclose(robust(data + 50).whole(), scatter / np.outer(scale, scale), atol=0.004)


@pytest.mark.parametrize(("p", "n"), [(10, 300), (100, 40), (1600, 30)])
def test_heavy_tailed_rows_give_the_correlations_of_the_normal_ones_behind_them(p, n):
    normal, heavy = student(p, n)
    found, rows = robust(heavy), np.arange(min(p, 50))
    assert (found.root is not None) == (p == 1600)
    target = np.corrcoef(normal[:, rows].T)
    assert (
        abs(found.block(rows, rows) - target).mean() < abs(np.corrcoef(heavy[:, rows].T) - target).mean() / 3
    )


def test_a_repeated_row_counts_about_twice_among_few_rows():
    data, rows = student(200, 40, degrees=500)[1], np.r_[0:40, 0:15]
    found = robust(data, np.sort(rows)).whole()
    once, twice, thrice = (
        abs(found - np.corrcoef(data[each].T)).mean() for each in (rows[:40], rows, np.r_[rows, 0:15])
    )
    assert twice < min(once, thrice)


def test_held_out_rows_are_weighted_by_the_training_rows_alone():
    data = student(30, 400)[1]
    train, test = np.arange(300), np.arange(300, 400)
    larger = data * np.where(np.arange(400) < 300, 1, 100)[:, None]
    first, second = (
        held_out_covariance(load(each, correlation="robust"), train, test) for each in (data, larger)
    )
    assert first.diagonal().mean() == pytest.approx(1, abs=0.1)
    assert_allclose(first, second, atol=0.05)


def test_rows_at_the_centre_and_gaps_are_harmless():
    normal, heavy = student(10, 600)
    heavy[::10] = 0
    heavy[np.random.default_rng(0).random(heavy.shape) < 0.1] = np.nan
    assert_allclose(robust(heavy, missing="em").whole(), np.corrcoef(normal.T), atol=0.12)


def test_the_methods_name_it():
    assert "Tyler" in pcg.select(sweep(student(6, 100)[1], correlation="robust")).describe()
