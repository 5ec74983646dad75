import dataclasses
import io

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.text import Text

import pcg_dask as pcg
from pcg_dask.views.display_names import short_labels
from pcg_dask.views.plots import stability_paths

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
every_plot = pytest.mark.parametrize("plot", [getattr(pcg.plots, name) for name in pcg.plots.__all__])


def draw(ax):
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return [text.get_text() for text in ax.figure.findobj(Text)]


@every_plot
def test_a_plot_uses_the_given_axes_and_changes_no_setting(plot, network):
    before = matplotlib.rcParams.copy()
    figure, (ax, other) = pyplot.subplots(1, 2)
    assert plot(network, ax=ax) is ax
    assert ax.has_data()
    assert not other.has_data()
    assert pyplot.get_fignums() == [figure.number]
    assert matplotlib.rcParams == before


@every_plot
def test_an_empty_network_on_a_single_penalty_is_drawn(plot, empty_network):
    assert empty_network.edges.empty
    assert any(draw(plot(empty_network)))


@every_plot
def test_a_wrong_argument_is_explained(plot, network):
    with pytest.raises(pcg.InputError, match="needs a network"):
        plot(network.edges)
    with pytest.raises(pcg.InputError, match="one matplotlib Axes"):
        plot(network, pyplot.subplots(1, 2)[1])


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize(
    "plot", [pcg.plots.network, pcg.plots.frequencies, pcg.plots.edge_intervals, pcg.plots.centrality]
)
def test_names_are_drawn_verbatim(plot, awkward_network):
    text = " ".join(draw(plot(awkward_network)))
    for shown in r"$\frac{$ and $5", "_hidden & {{ 7*7 }}", r"two\nlines", "a name that go…on, no. 1":
        assert shown in text


@pytest.mark.parametrize(
    "plot", [pcg.plots.network, pcg.plots.frequencies, pcg.plots.edge_intervals, pcg.plots.centrality]
)
def test_long_labels_stay_apart(plot, network):
    labels = {f"X{n}": f"How often in the past {n} weeks did you sleep badly?" for n in (1, 2)}
    text = " ".join(draw(plot(network, labels=labels)))
    assert "st 1 weeks" in text
    assert "st 2 weeks" in text


@given(
    st.lists(
        st.text("ab…", max_size=3).map(("a" * 15 + "{0}" + "b" * 12 + "{0}" + "a" * 9).format), unique=True
    )
)
def test_different_names_never_shorten_to_one_label(names):
    assert len(set(short_labels(names))) == len(names)


def test_stability_paths_are_the_stored_frequencies(network):
    others, selected = pcg.plots.stability_paths(network).collections
    frequency = network.sweep["frequency"].sel(c=network.c).compute()
    for path, edge in zip(selected.get_segments(), network.edges.itertuples(), strict=True):
        np.testing.assert_array_equal(path[:, 0], frequency["rho"])
        np.testing.assert_array_equal(path[:, 1], frequency.sel(row=edge.source, col=edge.target))
    assert len(others.get_segments()) == (frequency.sel(rho=network.rho) > 0).sum() // 2 - len(network.edges)


def test_many_stability_paths_become_bands(network, monkeypatch):
    lines = np.array(pcg.plots.stability_paths(network).collections[1].get_segments())
    monkeypatch.setattr(stability_paths, "_MOST_LINES", 5)
    ax = pcg.plots.stability_paths(network)
    np.testing.assert_allclose(ax.lines[1].get_xydata(), np.median(lines, axis=0))
    assert len(ax.collections) == 4


def test_the_heat_map_is_labelled_in_its_own_order(network):
    ax = pcg.plots.frequencies(network)
    order = [text.get_text() for text in ax.get_yticklabels()]
    expected = (
        network.sweep["frequency"].sel(c=network.c, rho=network.rho, row=order, col=order).values.copy()
    )
    np.fill_diagonal(expected, np.nan)
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), expected)
    dots = {frozenset((order[int(x)], order[int(y)])) for x, y in ax.lines[0].get_xydata()}
    assert dots == {frozenset(edge[:2]) for edge in network.edges.to_numpy()}


def test_the_heat_map_puts_a_group_side_by_side(quietly):
    table = pcg.simulate("hub", p=15, n=500)[0]
    sweep = pcg.sweep(table.sample(frac=1, axis=1, random_state=0), rho=0.2, resamples=4, workers=0)
    ax = pcg.plots.frequencies(quietly(pcg.select, sweep, threshold=0.75))
    groups = [table.columns.get_loc(text.get_text()) // 5 for text in ax.get_yticklabels()]
    assert np.count_nonzero(np.diff(groups)) == 2


def test_intervals_lead_with_the_unshrunk_weight_where_there_is_one(network, untested):
    for each, weight, ends in [
        (network, "estimate", ["ci_lower", "ci_upper"]),
        (untested, "partial_correlation", ["lower", "upper"]),
    ]:
        ax = pcg.plots.edge_intervals(each, top=4)
        top = each.edges.loc[each.edges[weight].abs().nlargest(4).index]
        bars, dots, *_ = ax.collections
        np.testing.assert_array_equal(np.array(bars.get_segments())[:, :, 0], top[ends])
        np.testing.assert_array_equal(dots.get_offsets()[:, 0], top[weight])
        assert ax.get_yticklabels()[0].get_text() == f"{top.source.iloc[0]} – {top.target.iloc[0]}"
        assert ("95% confidence interval" in draw(ax)) == (each is network)
    with pytest.raises(pcg.InputError, match="top must be"):
        pcg.plots.edge_intervals(network, top=0)


def test_centrality_shows_the_highest_variables(network):
    ax = pcg.plots.centrality(network, top=3)
    top = network.centrality_intervals().nlargest(3, "strength")
    bars, dots = ax.collections
    assert [text.get_text() for text in ax.get_yticklabels()] == top.index.tolist()
    np.testing.assert_array_equal(
        np.array(bars.get_segments())[:, :, 0], top[["strength_lower", "strength_upper"]]
    )
    bars, _ = pcg.plots.centrality(network, measure="degree", top=1).collections
    hub = network.centrality_intervals().nlargest(1, "degree")
    assert bars.get_segments()[0][:, 0].tolist() == hub[["degree_lower", "degree_upper"]].iloc[0].tolist()
    (dots,) = pcg.plots.centrality(network, measure="closeness").collections
    assert dots.get_offsets()[:, 0].tolist() == sorted(network.nodes["closeness"], reverse=True)
    with pytest.raises(pcg.InputError, match="Did you mean 'strength'"):
        pcg.plots.centrality(network, measure="strenght")


@pytest.mark.parametrize("rule", ["refined", "fdr", "stability", "pfer", "stars", "ebic"])
def test_the_criterion_marks_the_chosen_cell(rule, sweep, quietly):
    network = quietly(pcg.select, sweep, rule)
    ax = pcg.plots.criterion(network)
    values = network.curve[network.curve.attrs["criterion"]].sel(c=network.c)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), values)
    assert ax.lines[-1].get_xydata().tolist() == [[network.rho, values.sel(rho=network.rho).item()]]


def test_many_values_of_c_make_a_surface(data, quietly):
    c, rho = [0.5, 0.6, 0.7, 0.8, 0.9], [0.02, 0.1, 0.5]
    network = quietly(pcg.select, pcg.sweep(data, rho, c, "kfold", 2, workers=0))
    ax = pcg.plots.criterion(network)
    np.testing.assert_array_equal(ax.images[0].get_array(), network.curve["score"])
    assert ax.lines[0].get_xydata().tolist() == [[rho.index(network.rho), c.index(network.c)]]


def test_a_bound_of_zero_is_not_shown_as_a_missing_cell(data, quietly):
    sweep = pcg.sweep(data, [0.3, 5], [0.6, 0.7, 0.8, 0.9, 1], "pairs", 8, workers=0)
    network = quietly(pcg.select, sweep, "pfer", pfer=20, bound="r-concave")
    assert (network.curve["bound"] == 0).any()
    image = pcg.plots.criterion(network).images[0]
    np.testing.assert_array_equal(
        np.ma.getmaskarray(image.norm(image.get_array())), network.curve["bound"].isnull()
    )


def test_convergence_counts_each_outcome(sweep):
    troubled = sweep.assign(status=sweep["status"].copy(deep=True))
    troubled["status"][:5, 0, 0] = 1
    troubled["status"][0, 0, 2] = 3
    ax = pcg.plots.convergence(troubled)
    legend = [text.get_text() for text in ax.get_legend().texts]
    assert legend == ["converged (114)", "not converged (5)", "failed (1)"]
    assert [(text.get_position(), text.get_text()) for text in ax.texts] == [((0, 0), "5"), ((2, 0), "1")]
    assert ax.containers[0][0].get_height() == pytest.approx(3 * ax.containers[1][0].get_height())


def test_convergence_outlines_the_cell_of_a_network(network):
    status = network.sweep["status"].copy(deep=True)
    status[0, 0, 0] = 1
    ax = pcg.plots.convergence(dataclasses.replace(network, sweep=network.sweep.assign(status=status)))
    (outline,) = ax.containers[-1]
    assert outline.get_center()[0] == pytest.approx(network.sweep.indexes["rho"].get_loc(network.rho))


def test_when_all_fits_converged_their_residuals_are_shown(sweep):
    ax = pcg.plots.convergence(sweep)
    assert ax.get_title() == "All 120 fits converged"
    assert ax.lines[0].get_ydata().max() == sweep["residual"].max()


@pytest.mark.slow
def test_the_heat_map_names_as_many_variables_as_fit(quietly):
    sweep = pcg.sweep(pcg.simulate("scale_free", p=150, n=600)[0], rho=0.2, resamples=2, workers=0)
    network = quietly(pcg.select, sweep, threshold=1)
    ax = pcg.plots.frequencies(network)
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent().padded(-1.5) for text in ax.get_yticklabels()]
    assert 10 < len(boxes) < 100
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert network.nodes["degree"].idxmax() in [text.get_text() for text in ax.get_yticklabels()]
