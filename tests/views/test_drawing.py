"""The drawing of a network: its groups, labels, layout, key and files."""

import dataclasses
import io
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import colors, pyplot
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.text import Text
from scipy.spatial import distance

import pcg_dask as pcg
from pcg_dask.results.network import parts_of
from pcg_dask.results.weighted_graph import leading_weights
from pcg_dask.views import palette

GROUPS = {"X1": "_mood", "X2": "_mood", "X3": r"$\sleep$", "X10": r"$\sleep$"}


def places(ax):
    return {text.get_text(): tuple(text.xy) for text in ax.texts}


def fills(ax):
    nodes = ax.collections[-1]
    at = dict(zip(map(tuple, nodes.get_offsets()), map(colors.to_hex, nodes.get_facecolors()), strict=True))
    return {name: at[place] for name, place in places(ax).items()}


def key(ax):
    legend = ax.get_legend()
    return dict(zip((text.get_text() for text in legend.texts), legend.legend_handles, strict=True))


def lines(ax):
    name_at = {tuple(np.round(place, 9)): name for name, place in places(ax).items()}
    return {
        frozenset(name_at[tuple(end.round(9))] for end in segment[[0, -1]]): (colors.to_hex(colour), width)
        for each in ax.collections[:-1]
        for segment, colour, width in zip(each.get_segments(), each.get_colors(), each.get_lw(), strict=True)
    }


@pytest.mark.parametrize("max_weight", [None, 0.9])
def test_edges_and_their_key_have_the_sign_and_the_size_of_the_unshrunk_weight(network, max_weight):
    ax, edges = network.plot(max_weight=max_weight), network.edges
    drawn = lines(ax)
    assert len(drawn) == len(edges)
    shades, widths = zip(
        *(drawn[frozenset(pair)] for pair in edges[["source", "target"]].to_numpy()), strict=True
    )
    assert set(shades) == {palette.POSITIVE, palette.NEGATIVE}
    assert [shade == palette.POSITIVE for shade in shades] == (edges["estimate"] > 0).tolist()
    per_weight = list(widths) / edges["estimate"].abs()
    samples = {
        float(text.replace("−", "-")): line for text, line in key(ax).items() if re.match("[+−]", text)
    }
    assert min(samples) < 0 < max(samples)
    for weight, line in samples.items():
        np.testing.assert_allclose(per_weight, line.get_lw() / abs(weight))
    assert np.argmax(ax.collections[-1].get_sizes()) == np.argmax(network.nodes["degree"])


def test_doubtful_edges_are_pale_where_the_store_has_probabilities(network, old_network):
    ax, is_sure = network.plot(), network.edges["probability"] >= 0.9
    entries = key(ax)
    drawn = sorted(alpha for layer in ax.collections[:-1] for *_, alpha in layer.get_colors())
    pale, full = (colors.to_rgba(entries[text].get_color())[3] for text in ("doubtful", "sure, ≥ 0.9"))
    assert 0 < pale < full / 2
    assert drawn == sorted(np.where(is_sure, full, pale))
    assert "doubtful" not in key(old_network.plot())


def test_without_estimates_the_key_says_that_the_weights_are_shrunken(network, untested):
    assert "Partial\ncorrelation" in key(network.plot())
    assert "Shrunken partial\ncorrelation" in key(untested.plot())
    assert leading_weights(untested.edges).equals(untested.edges["partial_correlation"])


@pytest.mark.parametrize("size", [(8, 6), (4, 7)])
def test_no_edge_passes_behind_a_third_variable(dense_network, size):
    ax = dense_network.plot(labels=False)
    ax.figure.set_size_inches(size)
    ax.figure.draw_without_rendering()
    *layers, nodes = ax.collections
    centres, radii = (
        ax.transData.transform(nodes.get_offsets()),
        nodes.get_sizes() ** 0.5 / 144 * ax.figure.dpi,
    )
    assert sum(len(layer.get_segments()) for layer in layers) == len(dense_network.edges)
    behind = [route for layer in layers if layer.zorder < nodes.zorder for route in layer.get_segments()]
    assert any(len(route) > 2 for route in behind)
    for route in behind:
        points = ax.transData.transform(np.linspace(route[:-1], route[1:], 400 // len(route)).reshape(-1, 2))
        assert (distance.cdist(centres, points).min(axis=1) < radii).sum() == 2


def as_file(table, path, **options):
    table.to_csv(path, **options)
    return path


@pytest.mark.parametrize(
    "form",
    [
        lambda table, _: table["group"].to_dict(),
        lambda table, _: table["group"],
        lambda table, _: table.assign(note="x"),
        lambda table, _: table.reset_index().set_axis(["ticker", "sector"], axis=1).iloc[:, ::-1],
        lambda table, path: as_file(table, path),
        lambda table, path: str(
            as_file(table.rename(columns=str.title), path, sep=";", encoding="utf-8-sig")
        ),
    ],
)
def test_groups_colour_the_nodes_as_the_key_says(network, form, tmp_path):
    table = pd.Series(GROUPS, name="group").to_frame()
    ax = network.plot(groups=form(table, tmp_path / "groups.csv"))
    shown = {text: colors.to_hex(entry.get_mfc()) for text, entry in list(key(ax).items())[:3]}
    assert len(set(shown.values())) == 3
    assert fills(ax) == {name: shown[GROUPS.get(name, "in no group")] for name in network.nodes.index}


def test_communities_can_be_the_groups(network):
    found = pd.Series(fills(network.plot(groups="community")))
    assert found.groupby(network.nodes["community"]).nunique().eq(1).all()
    assert found.nunique() == network.nodes["community"].nunique() > 1


def test_labels_can_be_chosen_or_replaced(network):
    assert not network.plot(labels=False).texts
    assert list(places(network.plot(labels=["X2"]))) == ["X2"]
    assert list(places(network.plot(labels=pd.Series(["X2"])))) == ["X2"]
    expected = places(network.plot())
    expected["Sleep"] = expected.pop("X2")
    assert places(network.plot(labels={"X2": "Sleep"})) == expected
    assert places(network.plot(groups=pd.DataFrame({"name": ["X2"], "label": ["Sleep"]}))) == expected


def test_a_misspelt_name_in_a_mapping_is_pointed_out(network):
    with pytest.warns(pcg.PCGWarning, match="'x2'"):
        network.plot(groups={"X1": "a", "x2": "a"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["X22"]}, "Did you mean"),
        ({"labels": 3}, "labels must be"),
        ({"groups": {"mood": ["X1", "X2"]}}, "names none of the variables"),
        ({"groups": {"X1": ["a", "b"]}}, "one group"),
        ({"groups": ["a", "b"]}, "must be a mapping"),
        ({"groups": "communities"}, "or 'community'"),
        ({"groups": pd.DataFrame({"v": ["X1", "X1"], "group": ["a", "b"]})}, "'X1' twice"),
        ({"groups": pd.DataFrame({"a": [1], "b": [2]}, ["X1"])}, "needs a column 'group'"),
        ({"pos": {"X1": (0, 0)}}, "no position for 9"),
        ({"pos": {"X1": (0, 0, 0)}}, "two numbers"),
        ({"pos": {"X1": 3}}, "two numbers"),
        ({"max_weight": 0}, "above 0"),
    ],
)
def test_a_wrong_argument_is_explained_and_opens_no_figure(network, options, message):
    with pytest.raises(pcg.InputError, match=message):
        network.plot(**options)
    assert not pyplot.get_fignums()


def test_a_layout_is_shared_and_saved(network, tmp_path):
    layout = network.layout()
    other = dataclasses.replace(network, edges=network.edges.head(4))
    network.save(tmp_path / "layout.csv", table="layout")
    expected = {name: (x, y) for name, x, y in layout.itertuples()}
    assert places(network.plot()) == expected != places(other.plot())
    for pos in layout, layout[::-1] * 7 - 2, expected, tmp_path / "layout.csv":
        np.testing.assert_allclose(
            pd.DataFrame(places(other.plot(pos=pos))).T.loc[layout.index], layout, atol=1e-12
        )


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_saved_layout_fits_names_that_were_escaped(awkward_network, tmp_path):
    awkward_network.save(tmp_path / "layout.csv", table="layout")
    saved, own = (
        pd.DataFrame(places(awkward_network.plot(pos=pos))) for pos in (tmp_path / "layout.csv", None)
    )
    pd.testing.assert_frame_equal(saved, own)


@pytest.mark.parametrize("own_axes", [True, False])
def test_svg_and_pdf_keep_text_as_text(network, own_axes):
    ax = network.plot(
        pyplot.subplots()[1] if own_axes else None, labels={"X1": "A longer name"}, groups=GROUPS
    )
    svg, pdf = io.BytesIO(), io.BytesIO()
    pickle.loads(pickle.dumps(ax.figure)).savefig(svg, format="svg")
    texts = {each.text for each in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")}
    assert {"A longer name", "X2", *GROUPS.values()} <= texts
    ax.figure.savefig(pdf, format="pdf")
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()


def test_pdf_pages_write_text_for_the_fonts_that_they_embed(network):
    figure, ours, plain = network.plot().figure, io.BytesIO(), io.BytesIO()
    figure.set_layout_engine(None)
    with PdfPages(ours, metadata={"CreationDate": None}) as pages:
        pages.savefig(figure)
    del figure.savefig
    with PdfPages(plain, metadata={"CreationDate": None}) as pages:
        pages.savefig(figure)
    assert ours.getvalue() == plain.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize(("graph", "p"), [("star", 60), ("ar2", 60), ("hub", 40), ("scale_free", 150)])
def test_names_never_overlap_even_if_the_figure_shrinks(graph, p, quietly):
    table = pcg.simulate(graph, p=p, n=600)[0].add_prefix("a long name for ")
    network = quietly(pcg.select, pcg.sweep(table, rho=0.15, resamples=2, workers=0), threshold=1)
    ax = network.plot()
    for size in (8, 6), (5.5, 4):
        ax.figure.set_size_inches(size)
        ax.figure.draw_without_rendering()
        texts = [text for text in ax.texts if text.get_visible()]
        boxes = [Text.get_window_extent(text) for text in texts]
        assert len(boxes) == p if p <= 60 else 10 < len(boxes) <= 30
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
        assert parts_of(network).hubs(1).index[0] in [text.get_text() for text in texts]
