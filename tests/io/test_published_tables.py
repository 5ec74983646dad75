"""Real tables, against their documented shapes and pandas' reading of them."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from pcg_dask._errors import InputError
from pcg_dask.correlation.moments import moments
from pcg_dask.loading.load import load_table, read_table
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.solver import existence
from tests.support import shared_file
from tests.table_support import load

# Reading must give no warning. That real data break the model is tested elsewhere.
pytestmark = pytest.mark.filterwarnings("error::pcg_dask._errors.PCGWarning")

SHAPES = {
    "amgut.csv": (289, 127),
    "arth800.csv": (22, 800),
    "bfi.csv": (2800, 25),
    "fmri.csv": (250, 31),
    "gene_expression.csv": (60, 100),
    "marks.csv": (88, 5),
    "ptsd.csv": (221, 20),
    "riboflavin.csv.gz": (71, 4088),
    "sachs.csv": (7466, 11),
    "sanger.csv": (210, 124),
    "stocks.csv.gz": (1257, 452),
}


@pytest.mark.parametrize("name", SHAPES)
def test_clean_tables(name):
    path = shared_file(f"data/{name}")
    table, expected = read_table(path), pd.read_csv(path)
    assert table.shape == SHAPES[name]
    assert list(table) == list(expected)
    assert_allclose(table, expected, rtol=1e-14)


def test_r_row_names_are_not_a_variable():
    table = read_table(shared_file("data/as-published/ptsd.csv"))
    assert table.shape == (221, 20)
    assert_array_equal(table, read_table(shared_file("data/ptsd.csv")))


def test_genes_in_rows():
    path = shared_file("data/as-published/exprsData.txt")
    table = read_table(path, transpose=True)
    assert table.shape == (26, 500)
    expected = pd.read_csv(path, sep="\t", index_col=0).T.reset_index(drop=True)
    assert_frame_equal(table, expected, check_names=False)


@pytest.mark.parametrize("name", ["sachs_edges.csv", "stocks_sectors.csv"])
def test_lists_of_names_are_not_samples(name):
    with pytest.raises(InputError, match="no rows of numbers"):
        read_table(shared_file(f"data/{name}"))


def test_missing_answers():
    path = shared_file("data/bfi.csv")
    with pytest.raises(InputError, match=r"508 missing values.*2436 of 2800"):
        load_table(path, TableOptions())
    assert load(path, missing="listwise").effective_n == 2436
    assert 2700 < load(path, missing="pairwise").effective_n < 2800


@pytest.mark.parametrize(
    ("name", "transform", "rank"),
    [("amgut.csv", "clr", 127), ("sachs.csv", "log", 11), ("gene_expression.csv", "none", 59)],
)
def test_ranks(name, transform, rank):
    table = load(shared_file(f"data/{name}"), transform=transform)
    assert existence(moments(table).correlation).rank == rank
