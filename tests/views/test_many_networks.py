import numpy as np
import pytest
from matplotlib.collections import PathCollection

import pcg_dask as pcg
from tests.views.pages import numbers, table

LABELS = ["<b>one</b>", "$x^$", "_three", "four", "<i>short</i>"]


@pytest.fixture(scope="module")
def each(awkward_data, quietly):
    by = np.repeat(LABELS, [100, 100, 100, 97, 3])
    return quietly(pcg.networks, awkward_data, by=by, resamples=4, n_rho=4, workers=0)


def node_positions(ax):
    return next(each for each in ax.collections if isinstance(each, PathCollection)).get_offsets()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_small_multiples_share_the_populations_layout(each):
    population, panels = each.plot(), each.plot("each").figure.axes
    assert population.get_title().startswith(f"{(each.edges['q_value'] <= 0.05).sum()} edges")
    assert [ax.get_title() for ax in panels] == [
        f"{label} ({len(each[label].edges)} edges)" for label in each
    ]
    for ax in panels:
        np.testing.assert_array_equal(node_positions(ax), node_positions(population))
    panels[0].figure.draw_without_rendering()


def test_the_plot_over_time_shows_when_an_edge_appears(quietly):
    rows = np.random.default_rng(0).normal(size=(400, 4))
    rows[200:, 3] += rows[200:, 1]
    windows = quietly(pcg.networks, rows, window=100, step=100, resamples=4, n_rho=4, workers=0)
    pairs, strengths, sizes = windows.plot().figure.axes[:3]
    names = windows.to_xarray()["row"].values
    assert pairs.get_yticklabels()[0].get_text() == f"{names[1]} – {names[3]}"
    for ax in pairs, strengths:
        np.testing.assert_allclose(ax.images[0].get_array()[0], [0, 0, 0.7, 0.7], atol=0.25)
    assert [text.get_text() for text in sizes.get_xticklabels()] == ["100", "200", "300", "400"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "tme"}, "time"),
        ({"networks": ["fuor"]}, "Did you mean 'four'"),
        ({"kind": "each", "ax": 1}, "Drop ax"),
    ],
)
def test_mistakes_are_named(each, options, words):
    with pytest.raises(pcg.InputError, match=words):
        each.plot(**options)


@pytest.mark.slow
def test_the_report_lists_pairs_and_networks_as_text(each, page, tmp_path):
    each.report(tmp_path / "each.html")
    page.goto((tmp_path / "each.html").as_uri())
    shown = numbers([row[2:4] for row in table(page, "pairs")])
    np.testing.assert_allclose(shown, each.edges[["estimate", "share"]], atol=0.006)
    assert [row[0] for row in table(page, "networks")] == LABELS[:4]
    assert page.inner_text("#left-out dt") == LABELS[4]
    assert page.locator("figure img").count() == 2
