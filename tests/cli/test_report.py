import html
import warnings

import pytest
from click.testing import CliRunner

import pcg_dask as pcg
from pcg_dask.cli.main import main


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("private") / "run.zarr"
    data = pcg.simulate("star", p=6, n=100)[0].assign(rare=[1.0] + [0.0] * 99)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        pcg.sweep(data, rho=[0.1, 0.3], resamples=8, store=path, workers=0)
    return path


def report(*arguments):
    return CliRunner().invoke(main, ["report", *map(str, arguments)], catch_exceptions=False)


def test_the_report_follows_the_flags_and_replaces_an_earlier_one(store, tmp_path):
    output = tmp_path / "report.html"
    output.write_text("<p>mine</p>")
    assert report(store, "-o", output, "--force").exit_code == 0
    result = report(store, "-o", output, "--threshold", 0.75, "--rho", 0.3)
    assert (result.exit_code, result.stdout) == (0, "")
    assert f"Wrote {output}" in result.stderr
    page = html.unescape(output.read_text(encoding="utf-8"))
    assert "ρ = 0.3, " in page
    assert "frequency ≥ 0.75" in page
    assert page.index("'rare' in") < page.index("What was run")
    assert str(store.parent) not in page


@pytest.mark.parametrize(
    ("name", "message"), [("mine.html", "--force"), ("edges.csv", ".html"), ("no/r.html", "does not exist")]
)
def test_a_bad_destination_is_refused(store, tmp_path, name, message):
    (tmp_path / "mine.html").write_text("<p>mine</p>")
    result = report(store, "-o", tmp_path / name)
    assert result.exit_code == 1
    assert message in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["<p>mine</p>"]


def test_a_missing_store_is_explained(tmp_path):
    result = report(tmp_path / "absent.zarr", "-o", tmp_path / "report.html")
    assert result.exit_code == 1
    assert "absent.zarr" in result.stderr
    assert not list(tmp_path.iterdir())
