"""MATLAB files, Parquet folders, and formats that are named but not read."""

import gzip
import pickle
import shutil
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import io, sparse

from pcg_dask import InputError, read_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_matlab(options, clean, tmp_path):
    io.savemat(
        path := tmp_path / "a.mat",
        {"X": clean.to_numpy(), "TR": 2.0, "y": clean["mass"].to_numpy()},
        **options,
    )
    assert_array_equal(read_table(path), clean)


def test_matlab_structs_names_and_sparse_matrices(clean, tmp_path):
    study = {"signals": clean.to_numpy(), "labels": np.array(list(clean), dtype=object)}
    io.savemat(path := tmp_path / "a.mat", {"study": study, "S": sparse.csc_array(clean.to_numpy()[:, :3])})
    with pytest.raises(InputError, match=r"--variable.*'study\.signals', 'S'"):
        read_table(path)
    assert_frame_equal(read_table(path, variable="study.signals"), clean)
    assert_array_equal(read_table(path, variable="S"), clean.iloc[:, :3])


def written_by_matlab(name):
    path = Path(io.matlab.__file__).parent / "tests" / "data" / name
    if not path.exists():
        pytest.skip("needs SciPy's test files")
    return path


def test_files_that_matlab_wrote():
    for name in "testmatrix_4.2c_SOL2.mat", "testmatrix_7.4_GLNX86.mat", "testsparse_7.4_GLNX86.mat":
        expected = [[1, 2, 3, 4, 5], [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]]
        assert_array_equal(read_table(written_by_matlab(name)), expected)
    with pytest.raises(InputError, match=r"no numeric matrices.*'teststring'"):
        read_table(written_by_matlab("teststring_7.4_GLNX86.mat"))


def test_matlab_7_3(clean, tmp_path):
    """MATLAB's own file holds only a vector, so a matrix is added to it, column by column as MATLAB would."""
    h5py = pytest.importorskip("h5py")
    path = shutil.copy(written_by_matlab("testhdf5_7.4_GLNX86.mat"), tmp_path)
    with h5py.File(path, "r+") as file:
        file["study/X"] = clean.to_numpy().T
        file["study/X"].attrs["MATLAB_class"] = file["testdouble"].attrs["MATLAB_class"]
    assert_array_equal(read_table(path), clean)


def test_a_parquet_folder_is_read_as_pyarrow_reads_it(clean, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    clean[:10].to_parquet(tmp_path / "part.0.parquet", index=False)
    clean[10:].to_parquet(tmp_path / "part.1", index=False)
    for leftover in "_temporary/0", ".ipynb_checkpoints":
        (tmp_path / leftover).mkdir(parents=True)
        shutil.copy(tmp_path / "part.0.parquet", tmp_path / leftover)
    for leftover in "._part.0.parquet", "_SUCCESS":
        (tmp_path / leftover).write_bytes(b"\0\5\26\7")
    assert_frame_equal(read_table(tmp_path), parquet.read_table(tmp_path).to_pandas())
    assert_frame_equal(read_table(tmp_path), clean)


def as_sqlite(frame, path):
    with closing(sqlite3.connect(path)) as database:
        frame.to_sql("samples", database)


def as_tar(frame, path):
    frame.to_csv(inner := path.with_name("inner.csv"))
    with tarfile.open(path, "w:gz") as archive:
        archive.add(inner, "inner.csv")


def as_npz(frame, path):
    with path.open("wb") as file:
        np.savez(file, frame.to_numpy())


def zip_of(*names):
    def write(frame, path):
        with zipfile.ZipFile(path, "w") as archive:
            for name in names:
                archive.writestr(name, frame.to_csv())

    return write


def with_start(start):
    return lambda frame, path: path.write_text(start + frame.to_csv(index=False, header=False), "utf-8")


NOT_READ = [
    ("JSON", lambda f, path: f.to_json(path)),
    ("JSON", lambda f, path: f.to_json(path, orient="values", indent=1)),
    ("JSON", lambda f, path: f.to_json(path, orient="records", lines=True, compression="gzip")),
    ("HTML", lambda f, path: f.to_html(path, encoding="utf-8")),
    ("pickle", lambda f, path: path.write_bytes(gzip.compress(pickle.dumps(f)))),
    ("SQLite", as_sqlite),
    ("tar", as_tar),
    ("npz", as_npz),
    ("OpenDocument", zip_of("mimetype", "content.xml")),
    ("QIIME 2", zip_of("1f/data/feature-table.biom", "1f/provenance/VERSION")),
    ("ARFF", with_start("% made by hand\n@RELATION samples\n@data\n")),
    ("VCF", with_start("##fileformat=VCFv4.2\n")),
]


@pytest.mark.parametrize(("name", "write"), NOT_READ)
def test_a_format_that_is_not_read_is_named_whatever_the_file_is_called(name, write, clean, tmp_path):
    write(clean, tmp_path / "table.csv")
    with pytest.raises(InputError, match=f"Its format, .*{name}.*, is not read"):
        read_table(tmp_path / "table.csv")


@pytest.mark.parametrize("title", ["[Data]", "{draft}", "<b>Results</b>", "% of total", "MATLAB export", "X"])
def test_a_title_does_not_make_text_another_format(title, clean, saved):
    assert_frame_equal(read_table(saved(f"{title}\n{clean.to_csv(index=False)}", "design.mat")), clean)


def test_a_compressed_binary_file_says_so(clean, saved, tmp_path):
    np.save(tmp_path / "a.npy", clean)
    with pytest.raises(InputError, match="npy, compressed with gzip"):
        read_table(saved(gzip.compress((tmp_path / "a.npy").read_bytes())))
