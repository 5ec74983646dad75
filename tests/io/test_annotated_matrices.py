"""AnnData, BIOM and MatrixMarket, as their own libraries write and read them."""

import gzip
import json
import tracemalloc
import warnings
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import io, sparse

from pcg_dask import InputError, PCGWarning, read_table
from pcg_dask.io import size_limits
from tests.advice import follow_advice
from tests.io.r_session import run_r
from tests.table_support import load, sweep

pytestmark = pytest.mark.filterwarnings("error::pcg_dask._errors.PCGWarning", "error::RuntimeWarning")


@pytest.fixture
def counts():
    values = np.random.default_rng(0).poisson([0.3, 2, 9, 1, 30, 4], (40, 6))
    return pd.DataFrame(values.astype(float), columns=["CD4", "id", "Gène", "7157", "MT-CO1", "time"])


@pytest.fixture
def cells():
    obs = {"donor": pd.Categorical([1, 2, 3, 4] * 10), "kind": pd.Categorical(["B"] * 24 + ["T"] * 16)}
    return pd.DataFrame(obs | {"depth": np.arange(40) * 7 % 41}, [f"cell{i}" for i in range(40)])


@pytest.fixture
def annotate(counts, cells):
    """Build an AnnData around a matrix."""
    anndata = pytest.importorskip("anndata")
    with anndata.settings.override(allow_write_nullable_strings=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="anndata|zarr")
        yield partial(anndata.AnnData, obs=cells, var=pd.DataFrame(index=counts.columns))


def forms_of(data, folder):
    import anndata

    data.write_h5ad(folder / "cells.h5ad")
    data.write_zarr(folder / "cells.zarr")
    return data, folder / "cells.h5ad", folder / "cells.zarr", anndata.read_h5ad(folder / "cells.h5ad", "r")


@pytest.mark.parametrize("convert", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata_in_memory_and_on_disk(convert, annotate, counts, cells, tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "BATCH_CELLS", 100)
    data = annotate(convert(counts.to_numpy("f4")), layers={"doubled": convert(2 * counts.to_numpy("i8"))})
    for form in forms_of(data, tmp_path):
        assert_frame_equal(read_table(form), counts)
        assert_frame_equal(
            read_table(form, variable="doubled", columns="time,CD4"), 2 * counts[["time", "CD4"]]
        )
        assert_frame_equal(
            read_table(form, where={"kind": "T"}, drop="MT-*"), counts[24:].drop(columns="MT-CO1")
        )
        assert_array_equal(read_table(form, transpose=True), counts.T)
    with pytest.raises(InputError, match="layers are: 'X', 'doubled'"):
        read_table(tmp_path / "cells.zarr", variable="counts")


def test_views_raw_and_dask(annotate, counts, tmp_path):
    data = annotate(sparse.csr_matrix(counts.to_numpy()))
    assert_array_equal(read_table(data[5:, 1:]), counts.iloc[5:, 1:])
    assert_frame_equal(read_table(annotate(da.from_array(counts.to_numpy(), chunks=7))), counts)
    data.raw = data
    for form in forms_of(data[:, :3].copy(), tmp_path)[:3]:
        assert_frame_equal(read_table(form, variable="raw"), counts)


def test_the_file_is_closed_after_reading(annotate, counts, tmp_path):
    data = annotate(sparse.csr_matrix(counts.to_numpy()))
    data.write_h5ad(tmp_path / "cells.h5ad")
    table = load(tmp_path / "cells.h5ad")
    data.write_h5ad(tmp_path / "cells.h5ad")  # HDF5 refuses this while the file is open
    assert_array_equal(table.values, counts)


def test_obs_serves_as_the_columns_of_a_dataframe_would(annotate, counts, cells):
    data = annotate(sparse.csr_matrix(counts.to_numpy()))
    frame = counts.join(cells.astype({"donor": str}).reset_index(drop=True))
    frame["donor"] = "d" + frame["donor"]
    options = {"covariates": ["donor", "depth", "CD4"], "groups": "donor", "where": {"kind": "B"}}
    ours, theirs = sweep(data, **options), sweep(frame, row_names=False, **options)
    assert list(ours["row"].values) == list(counts)[1:]
    assert_array_equal(ours["precision"], theirs["precision"])


@given(
    seed=st.integers(0, 1000),
    form=st.sampled_from([sparse.csr_array, sparse.csc_array, sparse.coo_array]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "most_variable": st.integers(2, 30),
            "min_prevalence": st.sampled_from([0.05, 0.3, 1.0]),
            "max_missing": st.sampled_from([0.0, 0.1, 0.8]),
            "na_values": st.sampled_from([0, 2]),
            "drop": st.just("V1*"),
        },
    ),
    transform=st.sampled_from(["none", "rank", "log", "log1p", "clr", "difference"]),
)
def test_choosing_before_making_dense_changes_nothing(seed, form, options, transform):
    rng = np.random.default_rng(seed)
    values = rng.poisson(rng.lognormal(-1, 2, 35), (20, 35)).astype(float)
    options |= {"transform": "log", "pseudocount": 1} if transform == "log1p" else {"transform": transform}
    with warnings.catch_warnings(action="ignore", category=PCGWarning):
        try:
            expected = read_table(values, **options)
        except InputError:
            with pytest.raises(InputError):
                read_table(form(values), **options)
        else:
            assert_frame_equal(read_table(form(values), **options), expected, check_exact=True)


def test_sparse_counts_are_not_made_dense_before_the_choice(monkeypatch):
    rng = np.random.default_rng(0)
    n, p, size = 20_000, 40_000, 200_000
    matrix = sparse.csr_array(
        (rng.poisson(3, size), (rng.integers(n, size=size), rng.integers(p, size=size))), (n, p)
    )
    tracemalloc.start()
    table = read_table(matrix, most_variable=20, transform="log", pseudocount=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.shape == (n, 20)
    assert peak < 8 * n * p / 100
    monkeypatch.setattr(size_limits, "MAX_CELLS", 10**6)
    follow_advice("too_large_when_dense", partial(read_table, matrix), {"most_variable": 10})


@pytest.fixture
def otus(counts):
    biom = pytest.importorskip("biom")
    about = [{"site": ["gut", "skin"][i % 2], "age": str(20 + i % 7)} for i in range(40)]
    taxa = [{"taxonomy": ["k__Bacteria", "p__Firmicutes"]}] * 6
    return biom.Table(counts.to_numpy().T, list(counts), [f"s{i}" for i in range(40)], taxa, about)


def test_biom(otus, counts, saved, tmp_path):
    import h5py

    with h5py.File(tmp_path / "table.biom", "w") as file:
        otus.to_hdf5(file, "a test")
    text = otus.to_json("a test")
    terse = {
        key: value for key, value in json.loads(text).items() if key not in ("date", "generated_by", "type")
    }
    files = saved(text, "a"), saved(gzip.compress(text.encode()), "b"), saved(json.dumps(terse), "c")
    for form in otus, tmp_path / "table.biom", *files:
        assert_frame_equal(read_table(form), counts)
        assert_frame_equal(read_table(form, where={"site": "skin"}), counts[1::2])
        assert load(form, covariates="age").design is not None


def test_bioms_text_export_is_named_by_its_ids(otus, counts, saved):
    ids = ["4479944", "326792", "181016", "9753", "1107027", "12"]
    otus.update_ids(dict(zip(counts, ids, strict=True)), "observation")
    text = otus.to_tsv("taxonomy", "taxonomy", "; ".join)
    assert_frame_equal(read_table(saved(text), transpose=True), counts.set_axis(ids, axis=1))


@pytest.mark.parametrize(("prefix", "features", "end"), [("", "features", ".gz"), ("GSM7_", "genes", "")])
def test_10x_folders(prefix, features, end, counts, tmp_path):
    def write(name, content):
        (tmp_path / f"{prefix}{name}{end}").write_bytes(gzip.compress(content) if end else content)

    io.mmwrite(plain := tmp_path / "plain.mtx", sparse.coo_array(counts.to_numpy(int).T))
    write("matrix.mtx", plain.read_bytes())
    plain.unlink()
    write(
        f"{features}.tsv",
        "".join(f"ENSG{j}\t{name}\tGene Expression\n" for j, name in enumerate(counts)).encode(),
    )
    write("barcodes.tsv", "".join(f"AAAC-{i}\n" for i in range(40)).encode())
    for path in tmp_path, tmp_path / f"{prefix}matrix.mtx{end}":
        assert_frame_equal(read_table(path), counts)
    assert load(tmp_path).side.index[3] == "AAAC-3"
    write("barcodes.tsv", b"AAAC-1\n")
    with pytest.raises(InputError, match=r"6 × 40.*1 in .*barcodes"):
        read_table(tmp_path)


def test_10x_hdf5(counts, tmp_path):
    matrix = sparse.csc_array(counts.to_numpy("i4").T)
    with pytest.importorskip("h5py").File(tmp_path / "filtered.h5", "w") as file:
        for name in "data", "indices", "indptr", "shape":
            file[f"matrix/{name}"] = getattr(matrix, name)
        file["matrix/barcodes"] = np.array([f"AAAC-{i}" for i in range(40)], "S")
        file["matrix/features/name"] = np.array([name.encode() for name in counts])
    assert_frame_equal(read_table(tmp_path / "filtered.h5"), counts)


def test_matrix_market_without_side_files(counts, saved, tmp_path):
    io.mmwrite(path := tmp_path / "counts.mtx", counts.to_numpy().T)
    follow_advice("no_side_files", partial(read_table, path))
    assert_array_equal(read_table(path, transpose=True), counts)
    assert_array_equal(read_table(path, transpose=False), counts.T)
    with pytest.raises(InputError, match="cut short"):
        read_table(saved("%%MatrixMarket matrix coordinate real general\n9 8 900000000\n1 1 2\n", "cut"))


@pytest.mark.slow
def test_matrix_market_as_r_writes_it(tmp_path):
    script = """
    m <- Matrix(as.matrix(mtcars), sparse = TRUE); writeMM(m, "cars.mtx"); writeLines(colnames(m), "cars_genes.txt")
    write.csv(mtcars, "cars.csv")
    """
    run_r(script, tmp_path, "Matrix")
    assert_frame_equal(
        read_table(tmp_path / "cars.mtx"),
        pd.read_csv(tmp_path / "cars.csv", index_col=0).reset_index(drop=True).astype(float),
    )
