import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from pcg_dask._wording import printable
from pcg_dask.results.export import csv_name
from pcg_dask.results.network import parts_of
from pcg_dask.results.weighted_graph import strongest_first
from pcg_dask.views import explorer_data, html_report
from pcg_dask.views.node_styling import style
from tests.views.pages import boxes, download, downloaded_rows, headings, numbers, table

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")

LABELS = {"X2": "Trouble falling asleep", "X3": "Trouble staying asleep", "X5": "X1"}
PHONE = {"width": 375, "height": 700}


def pairs_reaching(network, threshold):
    """By probability where the store has it, and else by frequency."""
    if network.edges["probability"].notna().any():
        pairs = pcg.edge_tests(network.sweep).query(f"probability >= {threshold}")
        return set(zip(pairs["source"], pairs["target"], strict=True))
    frequency = network.sweep["frequency"].sel(c=network.c, rho=network.rho).to_pandas()
    rows, cols = np.nonzero(np.triu(frequency.to_numpy() >= threshold - 1e-6, 1))
    return set(zip(frequency.index[rows], frequency.columns[cols], strict=True))


def selected_pairs(network, *names):
    """The edges, strongest first; with `names`, those that touch one of them."""
    pairs = strongest_first(network.edges)[["source", "target"]].itertuples(index=False, name=None)
    return [pair for pair in pairs if not names or set(pair) & set(names)]


@pytest.mark.parametrize("room", [10_000, 3, 0])
@pytest.mark.parametrize("kind", ["network", "old_network"])
def test_the_slider_has_every_edge_that_its_range_covers(kind, request, monkeypatch, room):
    network = request.getfixturevalue(kind)
    monkeypatch.setattr(explorer_data, "_MOST_UNSELECTED", room)
    data = explorer_data.explorer_values(network, style(parts_of(network).graph))["data"]
    edges, names = pd.DataFrame(**data["edges"]), pd.DataFrame(**data["variables"])["name"]
    held = {(names[edge.source], names[edge.target]): edge.selected for edge in edges.itertuples()}
    assert set(held) == pairs_reaching(network, data["slider"]["lowest"]) | set(selected_pairs(network))
    assert [pair for pair in held if held[pair]] == selected_pairs(network)
    assert len(held) - len(network.edges) <= room


@pytest.mark.slow
def test_case_dropping_is_for_small_networks_unless_asked(network, dense_network, tmp_path, monkeypatch):
    def text(result, **options):
        result.report(tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    assert "Betweenness: 0." in text(network)
    monkeypatch.setattr(html_report, "_MOST_FOR_CASE_DROPPING", 9)
    assert "Add case_dropping=True (--case-dropping)" in text(network)
    with pytest.raises(pcg.InputError, match="casedrop"):
        text(dense_network, case_dropping=True)


@pytest.fixture(scope="session")
def report_of(tmp_path_factory):
    """Write each report once, whatever the number of browsers."""
    written = {}

    def address(name, network, **options):
        if name not in written:
            written[name] = tmp_path_factory.mktemp("report") / "report.html"
            network.report(written[name], **{"case_dropping": name == "plain"} | options)
        return written[name].as_uri()

    return address


@pytest.fixture
def report(page, report_of, network):
    page.goto(report_of("plain", network))
    return page


@pytest.fixture
def dense_report(page, report_of, dense_network):
    page.goto(report_of("dense", dense_network))
    return page


def listed_pairs(page):
    return [tuple(row[:2]) for row in table(page)]


def svg_texts(text):
    return [each.text for each in ElementTree.fromstring(text).findall(".//{*}text")]


@pytest.mark.slow
class TestContent:
    def test_it_needs_no_other_file(self, page, report_of, network):
        requested, address = [], report_of("plain", network)
        page.on("request", lambda request: requested.append(request.url))
        page.goto(address)
        assert {url for url in requested if not url.startswith("data:")} <= {address}
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 9
        assert page.inner_text("#methods") == network.describe()

    def test_it_opens_with_the_finding_and_marks_the_doubtful_edges(self, report, network):
        probability = network.edges["probability"]
        sure = (probability >= 0.9).sum()
        assert 0 < sure < len(probability)
        finding = report.inner_text("h1 + p")
        assert f"{sure} edges are sure" in finding
        assert f"{(1 - probability).sum():.1f} of the {len(probability)} are expected to be false" in finding
        for marked in "#network path.doubtful[stroke-opacity='0.27']", "#edges tr.doubtful":
            assert report.locator(marked).count() == len(probability) - sure

    def test_it_has_the_case_dropping_coefficients(self, report, network):
        strength = pcg.centrality_stability(network).coefficient["strength"]
        assert f"Strength: {strength:.2f}." in report.inner_text("#case-dropping")

    def test_an_older_store_leads_with_q_and_says_how_to_get_probabilities(
        self, page, report_of, old_network
    ):
        page.goto(report_of("old", old_network))
        assert headings(page)[2:] == ["Partial correlation", "95% from", "95% to", "q"]
        assert listed_pairs(page) == selected_pairs(old_network)
        assert "again to add each edge's probability" in page.inner_text("#finding")

    def test_the_table_leads_with_what_to_report(self, report, network):
        assert headings(report) == [
            "Source",
            "Target",
            "Partial correlation",
            "95% from",
            "95% to",
            "Probability",
        ]
        assert listed_pairs(report) == selected_pairs(network)
        expected = strongest_first(network.edges)
        shown = numbers(row[2:5] for row in table(report))
        np.testing.assert_allclose(shown, expected[["estimate", "ci_lower", "ci_upper"]], atol=5.1e-4)
        np.testing.assert_allclose(
            numbers(row[5:] for row in table(report))[:, 0], expected["probability"], atol=0.0101
        )
        report.check("#edges-columns")
        column = headings(report).index("Frequency")
        np.testing.assert_allclose([float(row[column]) for row in table(report)], expected["frequency"])

    def test_the_variables_are_listed_with_their_intervals(self, report, network):
        report.check("#variables-columns")
        report.click("#variables th[data-key=label]")
        rows = table(report, "variables")
        keys = report.eval_on_selector_all("#variables th", "all => all.map(each => each.dataset.key)")[1:]
        assert [row[0] for row in rows] == network.nodes.index.tolist()
        assert {*network.nodes, "degree_lower", "degree_top", "strength_upper", "strength_top"} <= set(keys)
        expected = network.nodes.combine_first(network.centrality_intervals()).loc[network.nodes.index, keys]
        np.testing.assert_allclose(numbers(row[1:] for row in rows), expected, atol=5.1e-3)

    def test_without_estimates_the_shrunken_weights_lead(self, page, report_of, untested):
        page.goto(report_of("untested", untested))
        assert headings(page)[2] == "Shrunken partial correlation"
        assert table(page)[0][2][1:] == f"{untested.edges['partial_correlation'].abs().max():.3f}"

    def test_names_stay_text_and_warnings_come_first(self, page, report_of, awkward_network):
        page.goto(report_of("awkward", awkward_network, groups={"=1+1": "<b id=bold>"}))
        names = set(map(printable, awkward_network.nodes.index))
        assert {name for pair in listed_pairs(page) for name in pair} == names
        assert {name for row in downloaded_rows(page)[1:] for name in row[:2]} == set(map(csv_name, names))
        assert "=1+1" in svg_texts(download(page, "#save")[1])
        assert page.evaluate("[window.ran, document.getElementById('bold')]") == [None, None]
        assert set(page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")) == {True}
        assert page.locator("#groups span").first.inner_text() == "<b id=bold>"
        assert page.locator("h2").first.inner_text() == "Warnings"
        assert page.locator("#warnings li").all_inner_texts()[:-1] == list(awkward_network.warnings)
        assert "With 6 resamples" in page.locator("#warnings li").last.inner_text()

    def test_an_empty_network_has_a_report(self, page, report_of, empty_network):
        page.goto(report_of("empty", empty_network))
        assert "0 edges" in page.inner_text("#shown")
        assert page.locator("#network .nodes circle").count() == 10


@pytest.mark.slow
class TestSlider:
    @pytest.mark.parametrize(("kind", "name"), [("network", "plain"), ("old_network", "old")])
    def test_it_redraws_the_network(self, page, report_of, kind, name, request):
        network, report, counts = request.getfixturevalue(kind), page, set()
        page.goto(report_of(name, network))
        for threshold in 0.05, 0.35, 0.7, 0.99:
            report.fill("#threshold", str(threshold))
            expected = pairs_reaching(network, threshold)
            assert set(listed_pairs(report)) == expected
            assert report.locator("#network path").count() == len(expected)
            counts.add(len(expected))
        assert len(counts) > 1
        report.fill("#threshold", "0.05")
        report.click("#reset")
        assert listed_pairs(report) == selected_pairs(network)

    def test_a_rule_without_a_threshold_starts_from_its_own_edges(self, page, report_of, data):
        sweep = pcg.sweep(data, [0.02, 0.1], resampling="kfold", resamples=3, keep="frequencies", workers=0)
        network = pcg.select(sweep, "cv")
        page.goto(report_of("cv", network))
        assert listed_pairs(page) == selected_pairs(network)
        assert page.inner_text("#threshold-value") == "none"
        page.check("#edges-columns")
        assert table(page)[0][headings(page).index("Same sign")] == "–"


@pytest.mark.slow
class TestSearch:
    def test_the_table_sorts_and_searches(self, report, network):
        rising = network.edges.sort_values("estimate")[["source", "target"]].to_numpy().tolist()
        report.click("th[data-key=estimate]")
        assert [row[:2] for row in table(report)] == rising[::-1]
        report.click("th[data-key=estimate]")
        assert [row[:2] for row in table(report)] == rising
        report.fill("#search", "4")
        assert [row[:2] for row in table(report)] == [pair for pair in rising if "X4" in pair]
        assert report.locator("#network path[opacity='1']").count() == network.nodes["degree"]["X4"]

    def test_an_exact_name_wins(self, report, network):
        for query, names in ("X1", ["X1"]), (" x1 ", ["X1"]), ("1", ["X1", "X10"]):
            report.fill("#search", query)
            assert listed_pairs(report) == selected_pairs(network, *names)

    def test_a_clicked_node_is_not_taken_for_a_longer_name(self, report, network):
        report.click("circle[data-node='0']")
        assert listed_pairs(report) == selected_pairs(network, "X1")
        report.click("#whole")
        assert listed_pairs(report) == selected_pairs(network)

    def test_labels_are_searched_listed_and_plotted(self, page, report_of, network):
        page.goto(report_of("labelled", network, groups=pd.Series(LABELS).to_frame("label")))
        shown = LABELS | {"X5": "X1 (X5)"}
        for query, names in ("asleep", ["X2", "X3"]), ("X2", ["X2"]), ("X1", ["X1"]):
            page.fill("#search", query)
            expected = [
                tuple(shown.get(end, end) for end in pair) for pair in selected_pairs(network, *names)
            ]
            assert listed_pairs(page) == expected
            assert {row[0] for row in table(page, "variables")} == {shown.get(name, name) for name in names}
        page.click("summary")
        for plot in "network", "edge-intervals", "strength", "frequencies":
            texts = " ".join(filter(None, svg_texts(download(page, f"a[download='{plot}.svg']")[1])))
            assert LABELS["X2"] in texts
            assert "X2" not in texts

    def test_a_variable_is_chosen_by_keyboard_and_its_neighbourhood_saved(self, report, network):
        hub = network.nodes["strength"].idxmax()
        report.focus("#variables th:visible >> nth=-1 >> button")
        for key in "Tab", "Enter":
            report.keyboard.press(key)
        assert listed_pairs(report) == selected_pairs(network, hub)
        name, text = download(report, "#save")
        neighbours = {end for pair in selected_pairs(network, hub) for end in pair}
        assert name == f"neighbourhood-{hub}.svg"
        assert {each.split()[0] for each in svg_texts(text) if each.startswith("X")} == neighbours
        assert len(ElementTree.fromstring(text).findall(".//{*}path")) == len(neighbours) - 1
        report.press("#search", "Escape")
        assert listed_pairs(report) == selected_pairs(network)

    def test_a_table_returns_to_its_top(self, dense_report):
        box = dense_report.locator(".scroll").first
        for act in (
            lambda: dense_report.fill("#search", "X1"),
            lambda: dense_report.click("th[data-key=estimate]"),
        ):
            assert box.evaluate("box => { box.scrollTop = 150; return box.scrollTop }") > 0
            act()
            assert box.evaluate("box => box.scrollTop") == 0


@pytest.mark.slow
class TestDownloads:
    @pytest.mark.parametrize(
        ("name", "key", "n_texts"), [("edges", "ci_lower", 2), ("variables", "label", 1)]
    )
    def test_a_file_has_the_rows_order_and_headings_on_screen(self, report, name, key, n_texts):
        report.fill("#search", "1")
        report.click(f"#{name} th[data-key={key}]")
        (header, *rows), shown = downloaded_rows(report, name), table(report, name)
        assert header == headings(report, name)
        assert [row[:n_texts] for row in rows] == [row[:n_texts] for row in shown]
        np.testing.assert_allclose(
            *(numbers(row[n_texts:] for row in each) for each in (rows, shown)), atol=0.011
        )
        report.check(f"#{name}-columns")
        assert downloaded_rows(report, name)[0] == headings(report, name) != header

    def test_a_file_has_the_rows_behind_show_more(self, dense_report, dense_network):
        assert len(table(dense_report)) == 500 < len(dense_network.edges)
        assert dense_report.inner_text("#edges-download") == f"Download {len(dense_network.edges)} rows"
        assert [tuple(row[:2]) for row in downloaded_rows(dense_report)[1:]] == selected_pairs(dense_network)

    def test_the_matrix_and_the_layout_are_the_exports(self, report, network, tmp_path):
        for name in "matrix", "layout":
            network.save(tmp_path / f"{name}.csv", table=name)
            assert download(report, f"a[download='{name}.csv']")[1] == (tmp_path / f"{name}.csv").read_text()


@pytest.mark.slow
class TestLegibility:
    def test_on_a_phone_names_can_be_read_and_rows_are_whole(self, report):
        report.set_viewport_size(PHONE)
        report.wait_for_function("document.getElementById('network').viewBox.baseVal.width < 375")
        report.check("#edges-columns")
        assert report.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        names = boxes(report, "#network text")
        assert len(names) == 10
        assert (names[:, 3] - names[:, 1]).min() >= 10
        assert boxes(report, "td, th")[:, 2].max() <= PHONE["width"]
        assert report.evaluate("[...document.images].every(image => image.width >= image.naturalWidth - 1)")

    def test_no_edge_passes_behind_a_third_variable(self, dense_report):
        passed = dense_report.evaluate("""() => {
            const nodes = [...document.querySelectorAll("#network .nodes circle")]
                .map((circle) => [circle.cx, circle.cy, circle.r].map((length) => length.baseVal.value));
            return [...document.querySelectorAll("#network .behind path")].map((path) => {
                const step = path.getTotalLength() / 80;
                const points = Array.from({ length: 81 }, (_, i) => path.getPointAtLength(i * step));
                return nodes.filter(([x, y, r]) => points.some((at) => Math.hypot(at.x - x, at.y - y) < r)).length;
            });
        }""")
        assert set(passed) == {2}
        assert len(passed) > 0.7 * dense_report.locator("#network path").count()

    def test_a4_has_every_column_and_says_which_rows_it_lacks(self, dense_report, dense_network, tmp_path):
        if dense_report.context.browser.browser_type.name != "chromium" or not shutil.which("pdftotext"):
            pytest.skip("needs Chromium's printing, and pdftotext on PATH")
        dense_report.check("#edges-columns")
        last = table(dense_report)[-1]
        dense_report.pdf(path=tmp_path / "a4.pdf", format="A4", margin={"left": "15mm", "right": "15mm"})
        text = subprocess.check_output(["pdftotext", "-layout", tmp_path / "a4.pdf", "-"], text=True)
        assert "".join(last).replace(" ", "") in text.replace(" ", "")
        assert re.search(rf"{len(dense_network.edges) - 500} more rows?\s+not listed", text)


@pytest.mark.slow
def test_a_notebook_can_hold_two_explorers_with_no_server(page, network, awkward_network, tmp_path):
    cells = "".join(each.explore()._repr_html_() for each in (awkward_network, network))
    (tmp_path / "notebook.html").write_text(f"<!DOCTYPE html><meta charset=utf-8>{cells}", encoding="utf-8")
    page.goto((tmp_path / "notebook.html").as_uri())
    awkward, plain = (page.frame_locator(f"iframe >> nth={index}") for index in (0, 1))
    plain.locator("#search").fill("X1")
    assert plain.locator("#edges tbody tr").count() == len(selected_pairs(network, "X1"))
    assert plain.locator("#network path").count() == len(selected_pairs(network, "X1"))
    assert awkward.locator("#edges tbody tr").count() == len(awkward_network.edges)
    assert awkward.locator("img").count() == page.locator("img").count() == 0
