import json

import pytest

from tests.support import ROOT

NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@every_notebook
def test_notebooks_are_kept_without_outputs(path):
    assert not any(cell.get("outputs") for cell in json.loads(path.read_bytes())["cells"])


@pytest.mark.slow
@every_notebook
def test_notebooks_run_and_show_their_progress(path, tmp_path, monkeypatch):
    nbclient = pytest.importorskip("nbclient")
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = [each.get("text/html", "") for each in shown]
    (progress,) = (page for page in pages if "pcg-progress" in page)
    # It was first shown before the run ended, so it has been updated in place.
    assert "Finished" in progress
    assert any("PCGLASSO sweep" in page for page in pages)
    assert sum("image/png" in each for each in shown) >= 2
