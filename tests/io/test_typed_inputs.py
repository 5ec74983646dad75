"""Workbooks, typed files and objects in memory."""

import warnings
from contextlib import suppress

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

import pcg_dask as pcg
from pcg_dask._errors import InputError
from pcg_dask.loading.load import load_table, read_table
from pcg_dask.preprocessing.table_options import TableOptions

pytestmark = pytest.mark.filterwarnings(
    "error::pcg_dask._errors.PCGWarning", "ignore:.*(Zarr V3|Zarr format 3)"
)


def load(data, **options):
    return load_table(data, TableOptions.checked(**options))


def labelled(frame):
    return xr.DataArray(frame.to_numpy(), dims=("sample", "item"), coords={"item": list(frame)}, name="x")


def on_dask(frame, partitions=4):
    return pytest.importorskip("dask.dataframe", exc_type=ImportError).from_pandas(frame, partitions)


def test_the_one_sheet_with_a_table_is_found(clean, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Collected in 2024"]}).to_excel(book, sheet_name="Read me")
        dated = clean.assign(seen=pd.date_range("2024-01-01", periods=30))
        dated.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "A title"
    assert_frame_equal(read_table(tmp_path / "book.xlsx"), clean)


def test_several_sheets_need_a_choice(clean, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        (clean * 2).to_excel(book, sheet_name="Before", index=False)
        clean.to_excel(book, sheet_name="After", index=False)
    with pytest.raises(InputError, match=r"'Before', 'After'.*--sheet"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'After'"):
        read_table(path, sheet="after")
    assert_frame_equal(read_table(path, sheet="After"), clean)
    assert_frame_equal(read_table(path, sheet=2), clean)


def test_a_typo_in_a_sheet(clean, tmp_path):
    clean = clean.astype(object)
    clean.iloc[4, 1] = "1..5"
    clean.to_excel(tmp_path / "book.xlsx", index=False)
    with pytest.raises(InputError, match=r"'p44/42' has '1\.\.5' in sheet row 6"):
        read_table(tmp_path / "book.xlsx")


WRITERS = {
    "Parquet": ("pyarrow", lambda f, path: f.to_parquet(path)),
    "Parquet with labels": (
        "pyarrow",
        lambda f, path: f.assign(who="x").set_axis(f.index**2).to_parquet(path),
    ),
    "Parquet in parts": ("pyarrow", lambda f, path: on_dask(f, 12).to_parquet(path)),
    "NetCDF 3": ("scipy", lambda f, path: labelled(f).to_netcdf(path, engine="scipy")),
    "NetCDF 4": ("h5netcdf", lambda f, path: labelled(f).to_netcdf(path, engine="h5netcdf")),
    "Zarr 2": ("zarr", lambda f, path: labelled(f).to_zarr(path, zarr_format=2)),
    "Zarr 3": ("zarr", lambda f, path: labelled(f).to_zarr(path, zarr_format=3)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_typed_files_are_known_by_their_content(kind, clean, tmp_path):
    library, write = WRITERS[kind]
    pytest.importorskip(library)
    write(clean, tmp_path / "table")
    assert_frame_equal(read_table(tmp_path / "table"), clean)


@pytest.mark.parametrize("save", [np.save, zarr.save_array])
def test_plain_arrays_keep_every_column(save, clean, tmp_path):
    values = np.c_[np.arange(30), clean]
    save(tmp_path / "table.npy", values)
    table = read_table(tmp_path / "table.npy")
    assert list(table) == ["V1", "V2", "V3", "V4", "V5"]
    assert_array_equal(table, values)


def test_several_arrays_need_a_choice(clean, tmp_path):
    path = tmp_path / "two.nc"
    xr.Dataset({"raw": labelled(clean * 2), "done": labelled(clean)}).to_netcdf(path, engine="scipy")
    with pytest.raises(InputError, match=r"--variable.*'raw'"):
        read_table(path)
    assert_frame_equal(read_table(path, variable="done"), clean)


OBJECTS = {
    "DataFrame": lambda f: f,
    "nullable types": lambda f: f.convert_dtypes(),
    "numbers as text": lambda f: f.astype(str),
    "with labels": lambda f: f.assign(who="x", seen=pd.Timestamp(0), arm=pd.Categorical(["a", "b"] * 15)),
    "dict": lambda f: f.to_dict("list"),
    "list of dicts": lambda f: f.to_dict("records"),
    "record array": lambda f: f.to_records(index=False),
    "DataArray": labelled,
    "DataArray on Dask": lambda f: labelled(f).chunk(7),
    "Dataset": lambda f: f.to_xarray(),
    "Dask DataFrame": on_dask,
    "Dask DataFrame with text": lambda f: on_dask(f.astype({"p44/42": str}).assign(who="x")),
    "Dask DataFrame, filtered": lambda f: on_dask(pd.concat([f + 1e4, f], ignore_index=True)).query(
        "mass < 99"
    ),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_labelled_objects(kind, clean):
    table = load(OBJECTS[kind](clean))
    assert table.names == tuple(clean)
    assert table.values.flags.c_contiguous
    assert_array_equal(table.values, clean)


def of_unknown_length(values):
    array = da.from_array(values, chunks=7)
    return array[array[:, 0] < np.inf]


@pytest.mark.parametrize(
    "convert", [np.asfortranarray, np.ndarray.tolist, sparse.csr_array, da.from_array, of_unknown_length]
)
def test_matrices(convert, clean):
    assert_array_equal(load(convert(clean.to_numpy())).values, clean)


@pytest.mark.parametrize("value", [np.inf, 1e308, 1e200, 1e-320, np.nan])
@pytest.mark.parametrize("transform", ["none", "log", "clr", "difference"])
def test_extreme_cells_give_our_messages_and_never_numpys(value, transform, clean):
    for cells in np.s_[0, 0], np.s_[-1, :], np.s_[1:, 0]:
        table = clean.abs()
        table.iloc[cells] = value
        with warnings.catch_warnings(record=True, action="always") as caught, suppress(InputError):
            load(table, transform=transform, missing="listwise")
        assert [each for each in caught if each.category is not pcg.PCGWarning] == []


def test_masked_cells_are_missing(clean):
    with pytest.raises(InputError, match="1 missing value"):
        load(np.ma.masked_equal(clean.to_numpy(), clean.iloc[3, 2]))


def test_groups_and_strata_of_a_dask_frame(clean):
    frame = clean.assign(family=2**60 + clean.index // 10).set_axis(pd.Index(clean.index // 15, name="wing"))
    table = load(on_dask(frame), groups="family", strata="wing")
    assert_array_equal(table.values, clean)
    assert_array_equal(table.groups, clean.index // 10)
    assert_array_equal(table.strata, clean.index // 15)


@pytest.mark.parametrize(
    "options", [{"transform": "log"}, {"transform": "clr"}, {"na_values": 3}, {"transform": "rank"}]
)
def test_the_callers_array_is_never_changed(options):
    values = np.random.default_rng(0).integers(1, 9, (15, 4)).astype(float)
    values.flags.writeable = False
    assert load(values, missing="listwise", **options).values.shape[1] == 4


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "must be a table"),
        (np.ones(5), r"shape \(5,\)"),
        (np.ones((2, 3, 4)), r"shape \(2, 3, 4\)"),
        (np.ones((0, 3)), "empty"),
        ([[1, 2], [3]], "differ in length"),
        (np.ones((5, 3)) * 1j, "Complex"),
        ("absent.csv", "No such file"),
    ],
)
def test_what_is_not_a_table(data, message):
    with pytest.raises(InputError, match=message):
        load(data)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xls", b"\xd0\xcf\x11\xe0", "Save it as CSV"),
        ("a.mat", b"MATLAB 5.0 MAT-file", "damaged"),
        ("a.xlsx", b"PK\x03\x04 cut", "damaged"),
        ("a.npy", b"\x93NUMPY\x01", "damaged"),
    ],
)
def test_foreign_and_damaged_files(name, content, message, saved):
    with pytest.raises(InputError, match=message):
        read_table(saved(content, name))


def test_an_option_of_another_format_is_not_ignored(clean, saved):
    with pytest.raises(InputError, match="sheet does not apply to text"):
        read_table(saved(clean.to_csv()), sheet=2)


def test_numbered_categories_are_left_out_with_a_warning(clean):
    with pytest.warns(pcg.PCGWarning, match="'arm'.*ordered"):
        assert load(clean.assign(arm=pd.Categorical([1, 2] * 15))).names == tuple(clean)
