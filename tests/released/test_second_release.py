import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pcg_dask as pcg
from pcg_dask.store.location import Location
from pcg_dask.store.verify import verify_store
from tests.released import second_release
from tests.released.first_stores import edges
from tests.released.second_stores import (
    COMPARISON,
    OPTIONS,
    SELECTIONS,
    SHORT,
    differences,
    short_table,
    table,
)
from tests.support import store_files

HERE = Path(__file__).parent / "second"
RESULTS = json.loads((HERE / "results.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def copy_of(name, folder):
    return Path(shutil.copytree(HERE / f"{name}.zarr", folder / "run.zarr"))


@pytest.mark.slow
def test_its_program_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    second_release.run()
    assert (tmp_path / "arms.html").exists()


@pytest.mark.parametrize("name", ["finished", "unfinished"])
def test_its_stores_give_the_same_edges(name):
    store = HERE / f"{name}.zarr"
    assert pcg.open_sweep(store).attrs["complete"] == (name == "finished")
    assert verify_store(Location(store)) == []
    assert {key: edges(store, options) for key, options in SELECTIONS.items()} == RESULTS[name]


@pytest.mark.parametrize("name", ["finished", "unfinished"])
def test_its_stores_resume(name, tmp_path):
    store = copy_of(name, tmp_path)
    before, whole = pcg.open_sweep(store).load(), pcg.open_sweep(HERE / "finished.zarr")
    resumed = pcg.sweep(table(), store=store, workers=0, **OPTIONS)
    done = (before["status"] == 0).values
    assert done.sum() == {"finished": 200, "unfinished": 160}[name]
    np.testing.assert_array_equal(resumed["precision"].values[done], before["precision"].values[done])
    np.testing.assert_allclose(resumed["frequency"], whole["frequency"], atol=1.01 / 40)
    for key in ("default", "stability"):
        assert edges(store, SELECTIONS[key]) == RESULTS["finished"][key]


def test_a_store_with_a_default_c_resumes_with_its_own(tmp_path):
    store = copy_of("short", tmp_path)
    before = pcg.open_sweep(store).load()
    resumed = pcg.sweep(short_table(), store=store, workers=0, **SHORT)
    assert (before["n_fits"].max(), resumed["n_fits"].max()) == (32, 40)
    assert resumed["c"].item() == before["c"].item() < 0.5


def test_its_comparison_gives_the_same_tests_and_takes_more_permutations(tmp_path):
    options = COMPARISON | {"store": copy_of("comparison", tmp_path), "workers": 0}
    same = pcg.compare(table(), **options)
    assert differences(same) == RESULTS["comparison"]
    longer = pcg.compare(table(), **options | {"permutations": 29})
    np.testing.assert_array_equal(longer.null["structure"][:19], same.null["structure"])
    assert len(longer.null) == 29


@pytest.mark.parametrize("change", [{"factors": 1}, {"seed": 3}, {"correlation": "spearman"}])
def test_its_stores_refuse_another_sweep(change, tmp_path):
    store = copy_of("unfinished", tmp_path)
    before = store_files(store)
    with pytest.raises(pcg.InputError, match="different sweep"):
        pcg.sweep(table(), store=store, workers=0, **OPTIONS | change)
    assert store_files(store) == before
