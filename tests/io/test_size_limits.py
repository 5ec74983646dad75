"""Huge and hostile files are refused cheaply, and large honest tables are not copied needlessly."""

import bz2
import gzip
import json
import lzma
import pickle
import subprocess
import sys
import tracemalloc
import zipfile
from dataclasses import replace
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr

from pcg_dask._errors import InputError
from pcg_dask.correlation.moments import held_out_covariance, moments
from pcg_dask.io import size_limits
from pcg_dask.loading.load import load_table, read_table
from pcg_dask.preprocessing.table_options import TableOptions

MEGABYTE_OF_ROWS = b"1,2,3,4\n" * 125_000

# The caps come after the imports, whose address space differs from machine to machine.
CAPPED_READER = """
import json, resource, sys
import openpyxl, psutil, xarray, zarr
from pcg_dask import read_table

room = psutil.Process().memory_info().vms + 2 * 10**9
resource.setrlimit(resource.RLIMIT_AS, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    try:
        print(json.dumps(f"accepted, as {read_table(path).shape}"))
    except ValueError as error:
        print(json.dumps(str(error)))
"""


def write_bombs(folder):
    """Write small files that would fill gigabytes."""
    for library in (gzip, bz2, lzma):  # each format may be a chain of streams
        (folder / library.__name__).write_bytes(library.compress(MEGABYTE_OF_ROWS[:200_000]) * 20_000)
    (folder / "one line").write_bytes(gzip.compress(b"1" * 10**6) * 4000)
    for name, member in [("zip", "table.csv"), ("xlsx", "xl/sharedStrings.xml")]:
        with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(member, MEGABYTE_OF_ROWS * 30)
    zarr.create_array(folder / "unwritten", shape=(4 * 10**6, 100), dtype="f8")
    zarr.create_array(folder / "huge chunk", shape=(10, 3), chunks=(10**5, 10**5), dtype="f8")
    zarr.open_group(folder / "group").create_array(
        "x", shape=(10**6, 10**6), dtype="f8", dimension_names=("sample", "item")
    )
    (folder / "wide").write_bytes(b"1," * (size_limits.MAX_COLUMNS + 1))
    return sorted(folder.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_bombs_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    paths = write_bombs(tmp_path)
    result = subprocess.run([sys.executable, "-c", CAPPED_READER, *paths], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    messages = map(json.loads, result.stdout.splitlines())
    assert [message for _, message in zip(paths, messages, strict=True) if "too large" not in message] == []


def test_a_parquet_file_that_expands_hugely(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(size_limits, "TYPED_EXPANSION", (10**6, 1000))
    pd.DataFrame(np.zeros((10**6, 2)), columns=["a", "b"]).to_parquet(tmp_path / "zeros", compression="zstd")
    with pytest.raises(InputError, match="too large once unpacked"):
        read_table(tmp_path / "zeros")


def test_an_npy_header_that_promises_more_than_the_file_holds(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        )
    with pytest.raises(InputError, match="cut short"):
        read_table(tmp_path / "a.npy")


def test_a_lazy_array_is_measured_before_it_is_computed():
    with pytest.raises(InputError, match="500,000,000 cells"):
        load_table(da.zeros((10**7, 10**4)), TableOptions())


def test_too_many_variables_can_be_thinned():
    values = np.random.default_rng(0).normal(size=(5, size_limits.MAX_VARIABLES + 1))
    with pytest.raises(InputError, match=r"at most 10,000.*--most-variable.*--transpose"):
        load_table(values, TableOptions(missing="pairwise"))
    assert load_table(values, TableOptions(most_variable=50)).values.shape == (5, 50)


class Touch:
    """Creates a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_pickles_are_never_loaded(tmp_path):
    payload = Touch(tmp_path / "ran")
    np.save(tmp_path / "objects.npy", np.array([[payload] * 2] * 3))
    (tmp_path / "bare.npy").write_bytes(pickle.dumps(payload))
    store = tmp_path / "store"
    store.mkdir()
    metadata = {"shape": [3, 2], "chunks": [3, 2], "dtype": "|O", "filters": [{"id": "pickle"}], "order": "C"}
    (store / ".zarray").write_text(
        json.dumps({"zarr_format": 2, "compressor": None, "fill_value": 0} | metadata)
    )
    (store / "0.0").write_bytes(pickle.dumps(payload))

    for name, message in [
        ("objects.npy", "could run code"),
        ("store", "could run code"),
        ("bare.npy", "Cannot read"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / name)
    assert not payload.path.exists()


def peak_bytes(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def tall():
    return np.random.default_rng(0).random((100_000, 100))


def test_an_array_is_checked_in_place(tall):
    table, peak = peak_bytes(lambda: load_table(tall, TableOptions()))
    assert np.shares_memory(table.values, tall)
    assert peak < tall.nbytes / 4


@pytest.mark.parametrize("missing", ["error", "pairwise"])
def test_moments_stream(missing, tall):
    table, rows = load_table(tall, TableOptions(missing=missing)), np.arange(len(tall)) // 2
    assert peak_bytes(lambda: moments(table, rows))[1] < tall.nbytes / 4


@pytest.mark.parametrize("options", [{}, {"missing": "pairwise"}, {"transform": "rank"}])
def test_a_table_that_arrives_unaligned_is_not_copied(options, tall):
    table, rows = load_table(tall, TableOptions.checked(**options)), np.arange(5000)
    received = np.frombuffer(b"\0" + tall.tobytes(), offset=1).reshape(tall.shape)
    assert not received.flags.aligned

    def work(table):
        return moments(table, rows).correlation.whole(), held_out_covariance(table, rows, rows + 5000)

    found, peak = peak_bytes(lambda: work(replace(table, values=received)))
    assert peak < tall.nbytes / 4
    assert np.array_equal(found, work(table))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Dask array", "Dask DataFrame", "Parquet"])
def test_lazy_tables_are_held_once(kind, tall, tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "BATCH_CELLS", tall.size // 20)
    data = da.from_array(tall, chunks=(5000, 100), name=False).map_blocks(np.copy)
    if kind != "Dask array":
        pytest.importorskip("pyarrow")
        data = data.to_dask_dataframe(columns=[f"x{j}" for j in range(100)])
    if kind == "Parquet":
        data = tmp_path / "tall.parquet"
        pd.DataFrame(tall).add_prefix("x").to_parquet(data, use_dictionary=False, compression=None)
    with dask.config.set(scheduler="synchronous"):
        table, peak = peak_bytes(lambda: load_table(data, TableOptions()))
    assert np.array_equal(table.values, tall)
    assert peak < 1.5 * tall.nbytes
