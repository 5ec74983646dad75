"""The figure, the notebook view and the report of a comparison."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

import pcg_dask as pcg
from pcg_dask.cli import report
from pcg_dask.cli.main import main
from tests.advice import follow_advice
from tests.comparison_support import chains
from tests.views import pages

SIDES = ["<b id=bold>", r"_$\ill$"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("comparison") / "run.zarr"


@pytest.fixture(scope="module")
def result(data, store, quietly):
    table = data.assign(side=SIDES * 100)
    table.loc[1::2, "X1"] *= -1
    return quietly(pcg.compare, table, by="side", permutations=39, store=store, workers=0)


def test_the_figure_has_both_networks_on_one_layout_and_one_scale(result):
    figure = result.plot().figure
    figure.savefig(io.BytesIO(), dpi=30)
    networks = figure.axes[:2]
    np.testing.assert_array_equal(*(ax.collections[-1].get_offsets() for ax in networks))
    scales = []
    for ax, side, label in zip(networks, ["first", "second"], result.groups.index, strict=True):
        assert ax.get_title().startswith(f"{label} (100 samples")
        widths = np.concatenate([lines.get_lw() for lines in ax.collections[:-1]])
        assert len(widths) == np.count_nonzero(result.edges[side])
        scales.append(widths.max() / result.edges[side].abs().max())
    assert scales[0] == pytest.approx(scales[1])
    for ax, test in zip(figure.axes[2:4], result.tests.index, strict=True):
        assert sum(bar.get_height() for bar in ax.patches) == 39
        assert ax.lines[0].get_xdata()[0] == result.tests["statistic"][test]


def test_given_axes_get_the_largest_differences(result):
    ax = pyplot.subplots()[1]
    assert result.plot(ax) is ax
    _, first, second = ax.collections
    differences = first.get_offsets()[:, 0] - second.get_offsets()[:, 0]
    np.testing.assert_allclose(differences, result.edges["difference"].head(15))
    assert [text.get_text().strip() for text in ax.get_legend().texts[:2]] == result.groups.index.tolist()


def test_the_notebook_view_has_the_tests_and_keeps_labels_as_text(result):
    html = result._repr_html_()
    assert f"{result.tests['statistic']['structure']:.3f}, p = 0.025" in html
    assert "&lt;b id=bold&gt;" in html
    assert "<b id" not in html


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_no_rule_applies_to_a_comparison(result, store, tmp_path):
    assert "Drop --rule" in run("report", store, "-o", tmp_path / "r.html", "--rule", "ebic").stderr


@pytest.mark.slow
def test_dropping_the_rule_gives_the_report(result, store, tmp_path):
    files = {"store": store, "output": tmp_path / "r.html", "annotations": None, "layout": None}
    follow_advice("rule_for_comparison", partial(report.command.callback, **files, force=False), rule="ebic")


@pytest.mark.slow
def test_the_report_of_its_store(result, store, page, tmp_path):
    assert run("report", store, "-o", tmp_path / "report.html").exit_code == 0
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("#methods") == result.describe()
    assert page.evaluate("[document.images[0].naturalWidth > 0, document.getElementById('bold')]") == [
        True,
        None,
    ]
    joined = result.edges.query("first != 0 or second != 0")
    assert page.locator("#edges tbody tr").count() == len(joined)
    page.fill("#search", "x4")
    assert page.locator("#edges tbody tr").count() == (joined[["source", "target"]] == "X4").to_numpy().sum()
    name, text = pages.download(page, "a[download$='-all-pairs.csv']")
    assert name == "_b_id_bold_-vs-__ill_-all-pairs.csv"
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), result.edges)
    assert pages.downloaded_rows(page)[0][2:4] == SIDES


@pytest.fixture(scope="module")
def three(quietly):
    return quietly(pcg.compare, chains((200, 200, 200), planted=0.45), by="arm", permutations=39, workers=0)


def test_three_groups_are_each_drawn_and_named_in_the_notebook(three):
    ax = three.plot()
    assert [each.get_title()[0] for each in ax.figure.axes[:3]] == ["a", "b", "c"]
    assert ax.get_yticklabels()[0].get_text() == "X1 – X4"
    a, b, c = (dots.get_offsets()[0, 0] for dots in ax.collections[1:])
    assert b < -0.2 < min(a, c)
    assert "<td>a, b</td>" in three._repr_html_()


@pytest.mark.slow
def test_the_report_of_three_groups_opens_with_the_finding_and_marks_what_differs(three, page, tmp_path):
    three.report(tmp_path / "report.html", groups=pd.DataFrame({"label": ["Sleep"]}, ["X1"]))
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("#finding").startswith("The networks differ in structure between 'a' and 'b'")
    for name, test in {"pairwise": "adjusted_p_value", "edges": "q_value", "nodes": "q_value"}.items():
        assert page.locator(f"#{name} tr.marked").count() == (getattr(three, name)[test] <= 0.05).sum() > 0
    page.fill("#search", "sleep")
    assert sorted(row[:4] for row in pages.table(page)[:2]) == [["Sleep", "X4", *two] for two in ("ab", "bc")]
    assert {row[0] for row in pages.table(page, "nodes")} == {"Sleep"}
    assert pages.download(page, "#nodes-download")[0] == "a-vs-b-vs-c-variables.csv"
