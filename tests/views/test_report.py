import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from pcg_dask.results.network import parts_of
from pcg_dask.results.weighted_graph import strongest_first
from pcg_dask.views import explorer_data
from pcg_dask.views.display_names import printable
from pcg_dask.views.node_styling import style


def pairs_reaching(network, threshold):
    frequency = network.sweep["frequency"].sel(c=network.c, rho=network.rho).to_pandas()
    rows, cols = np.nonzero(np.triu(frequency.to_numpy() >= threshold - 1e-6, 1))
    return set(zip(frequency.index[rows], frequency.columns[cols], strict=True))


def selected_pairs(network):
    edges = strongest_first(network.edges)
    return list(zip(edges["source"], edges["target"], strict=True))


@pytest.mark.parametrize("room", [10_000, 3, 0])
def test_the_slider_has_every_edge_that_its_range_covers(network, monkeypatch, room):
    monkeypatch.setattr(explorer_data, "_MOST_UNSELECTED", room)
    data = explorer_data.explorer_data(network, style(parts_of(network).graph))
    edges = pd.DataFrame(**data["edges"])
    held = {
        (data["names"][edge.source], data["names"][edge.target]): edge.selected for edge in edges.itertuples()
    }
    assert set(held) == pairs_reaching(network, data["lowest"]) | set(selected_pairs(network))
    assert [pair for pair in held if held[pair]] == selected_pairs(network)
    assert len(held) - len(network.edges) <= room


@pytest.fixture(scope="module")
def report(network, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    network.report(path)
    return path.as_uri()


def open_report(page, network, folder, **options):
    network.report(folder / "report.html", **options)
    page.goto((folder / "report.html").as_uri())


def table(page, name="edges"):
    return page.evaluate(
        f"[...document.querySelectorAll('#{name} tbody tr')].map(r => [...r.cells].map(c => c.textContent))"
    )


def listed_pairs(page):
    return [tuple(row[:2]) for row in table(page)]


@pytest.mark.slow
class TestInBrowser:
    def test_it_needs_no_other_file(self, page, report, network):
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto(report)
        assert [url for url in requested if not url.startswith("data:")] == [report]
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
        assert page.inner_text("#methods") == network.describe()
        assert listed_pairs(page) == selected_pairs(network)
        shown = [[float(cell.replace("−", "-")) for cell in row[2:5]] for row in table(page)]
        expected = strongest_first(network.edges)[["estimate", "ci_lower", "ci_upper"]]
        np.testing.assert_allclose(shown, expected, atol=5.1e-4)

    def test_the_variables_are_listed(self, page, report, network):
        page.goto(report)
        page.click("#variables th[data-key=name]")
        rows = table(page, "variables")
        assert [row[0] for row in rows] == network.nodes.index.tolist()
        shown = [[float(cell.replace("−", "-")) for cell in row[1:]] for row in rows]
        np.testing.assert_allclose(shown, network.nodes, atol=5.1e-3)

    def test_the_downloads_are_the_exports(self, page, report, network, tmp_path):
        page.goto(report)
        for name in "edges", "nodes", "matrix", "layout":
            with page.expect_download() as download:
                page.click(f"a[download='{name}.csv']")
            network.save(tmp_path / f"{name}.csv", table=name)
            assert download.value.path().read_bytes() == (tmp_path / f"{name}.csv").read_bytes()
        with page.expect_download() as download:
            page.click("a[download='network.svg']")
        assert ">X10</text>" in download.value.path().read_text(encoding="utf-8")

    def test_without_estimates_the_shrunken_weights_lead(self, page, untested, tmp_path):
        open_report(page, untested, tmp_path)
        assert page.locator("#edges th").nth(2).inner_text() == "Shrunken partial correlation"
        assert table(page)[0][2][1:] == f"{untested.edges['partial_correlation'].abs().max():.3f}"

    def test_the_slider_redraws_the_network(self, page, report, network):
        page.goto(report)
        counts = set()
        for threshold in 0.05, 0.35, 0.7, 1:
            page.fill("#threshold", str(threshold))
            expected = pairs_reaching(network, threshold)
            assert set(listed_pairs(page)) == expected
            assert page.locator("#network line").count() == len(expected)
            counts.add(len(expected))
        assert len(counts) > 2
        page.fill("#threshold", "0.05")
        page.click("#reset")
        assert listed_pairs(page) == selected_pairs(network)

    def test_the_table_sorts_and_searches(self, page, report, network):
        page.goto(report)
        rising = network.edges.sort_values("estimate")[["source", "target"]].to_numpy().tolist()
        page.click("th[data-key=estimate]")
        assert [row[:2] for row in table(page)] == rising[::-1]
        page.click("th[data-key=estimate]")
        assert [row[:2] for row in table(page)] == rising
        page.fill("#search", "x4")
        assert [row[:2] for row in table(page)] == [pair for pair in rising if "X4" in pair]
        assert page.locator("#network line:not(.dim)").count() == network.nodes["degree"]["X4"]

    def test_a_clicked_node_is_not_taken_for_a_longer_name(self, page, report, network):
        page.goto(report)
        page.click("circle[data-node='0']")
        assert listed_pairs(page) == [pair for pair in selected_pairs(network) if "X1" in pair]

    def test_names_stay_text_and_warnings_come_first(self, page, awkward_network, tmp_path):
        open_report(page, awkward_network, tmp_path, groups={"=1+1": "<b id=bold>"})
        listed = {name for pair in listed_pairs(page) for name in pair}
        assert listed == set(map(printable, awkward_network.nodes.index))
        assert "=1+1" in page.locator("#network text").all_text_contents()
        assert page.evaluate("[window.ran, document.getElementById('bold')]") == [None, None]
        assert set(page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")) == {True}
        assert page.locator("#groups span").first.inner_text() == "<b id=bold>"
        assert page.locator("h2").first.inner_text() == "Warnings"
        assert page.locator("#warnings li").all_inner_texts()[:-1] == list(awkward_network.warnings)
        assert "With 6 resamples" in page.locator("#warnings li").last.inner_text()

    def test_a_rule_without_a_threshold_starts_from_its_own_edges(self, page, data, quietly, tmp_path):
        sweep = pcg.sweep(data, [0.02, 0.1], resampling="kfold", resamples=3, keep="frequencies", workers=0)
        network = quietly(pcg.select, sweep)
        open_report(page, network, tmp_path)
        assert listed_pairs(page) == selected_pairs(network)
        assert page.inner_text("#threshold-value") == "none"
        assert table(page)[0][-2] == "–"

    def test_an_empty_network_has_a_report(self, page, empty_network, tmp_path):
        open_report(page, empty_network, tmp_path)
        assert "0 edges" in page.inner_text("#shown")
        assert page.locator("#network circle").count() == 10
