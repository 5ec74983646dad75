from html.parser import HTMLParser

import pytest
import xarray as xr

import pcg_dask as pcg
from pcg_dask.views import display_names


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_a_network_shows_its_size_and_strongest_edge(network):
    text, edge = (
        Parsed(network._repr_html_()).text,
        network.edges.loc[network.edges["estimate"].abs().idxmax()],
    )
    assert f"Network of {len(network.edges)} edges among 10 variables" in text
    assert f"{edge.source} – {edge.target}" in text
    assert all(f"{abs(value):.3f}" in text for value in edge[["estimate", "ci_lower", "ci_upper"]])
    assert "95% confidence interval" in text
    assert "Probability" in text
    assert "expected to be false" in text
    assert f"{len(network.edges) - 10} weaker edge" in text


def test_an_empty_network_shows_why(empty_network):
    parsed = Parsed(empty_network._repr_html_())
    assert empty_network.warnings[0] in parsed.text
    assert "table" not in parsed.tags


def test_markup_in_names_is_shown(awkward_network):
    parsed = Parsed(awkward_network._repr_html_())
    assert "<img src=x onerror=window.ran=1>" in parsed.text
    assert not parsed.tags & {"img", "script"}


def test_ipython_summarises_sweeps_and_leaves_other_datasets(awkward_data, monkeypatch):
    ipython = pytest.importorskip("IPython")
    from IPython.core.formatters import DisplayFormatter

    class Shell:
        display_formatter = DisplayFormatter()

    shell = Shell()
    monkeypatch.setattr(ipython, "get_ipython", lambda: shell)
    sweep = pcg.sweep(awkward_data, rho=[0.1, 0.2], c=0.9, resamples=3, seed=7, workers=0)
    assert type(sweep) is xr.Dataset
    shown = shell.display_formatter.format(sweep)[0]
    html = Parsed(shown["text/html"])
    assert "img" not in html.tags
    for text in shown["text/plain"], html.text:
        for fact in (
            "400 samples × 8 variables",
            "3 bootstrap resamples; seed 7",
            "ρ = 0.1, 0.2",
            "6 converged",
        ):
            assert fact in text
    piece = sweep.isel(rho=0)
    assert shell.display_formatter.format(piece)[0]["text/plain"] == repr(piece)


@pytest.mark.parametrize(
    "location",
    ["run.zarr", "/home/me/run.zarr/", r"C:\me\run.zarr", "s3://key:secret@bucket/run.zarr?token=a/b"],
)
def test_pages_show_only_the_last_part_of_a_store(location):
    assert display_names.store_name(location) == "run.zarr"
