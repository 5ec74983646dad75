"""A correlation or covariance matrix is known as one, in every usual layout, and needs its n."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

from pcg_dask import InputError, PCGWarning
from pcg_dask.io.column_reading import read_columns
from pcg_dask.io.matrices.matrix_detection import find_matrix
from pcg_dask.io.raw_table import RawTable
from pcg_dask.loading.load import load_table
from pcg_dask.preprocessing.table_options import TableOptions

pytestmark = pytest.mark.filterwarnings("error::pcg_dask._errors.PCGWarning")

NAMES = ["grip", "gait speed", "balance", "N", "mood", "pain"]
LOWER, BELOW = np.tri(6, dtype=bool), np.tri(6, k=-1, dtype=bool)
NUMBERED = [f"{i}. {name}" for i, name in enumerate(NAMES, 1)]


def read(data, **options):
    return read_columns(data, TableOptions.checked(**options))


@pytest.fixture
def r():
    rng = np.random.default_rng(3)
    rows = rng.normal(size=(200, 6)) + rng.normal(size=(200, 1)) * [1, 1, 0.5, -1, 0.7, 0.3]
    return pd.DataFrame(rows, columns=NAMES).corr().round(2)


def printed(r, diagonal="—"):
    """As journals print it: numbered, one triangle, stars, and no zero before the point."""
    cells = r.map(lambda x: f"{x:.2f}".replace("0.", ".").replace("-", "−") + "*" * int(min(abs(x) * 8, 3)))
    cells = cells.where(BELOW, "").mask(np.eye(6, dtype=bool), diagonal)
    return cells.set_axis(NUMBERED).set_axis([*"123456"], axis=1).rename_axis("Variable")


def beside(frame, **columns):
    return pd.concat([pd.DataFrame(columns, frame.index), frame], axis=1)


def below(frame, **rows):
    return beside(frame.T, **rows).T.iloc[np.roll(np.arange(len(frame) + len(rows)), -len(rows))]


def as_spss(r):
    lines = ["Correlations", ",," + ",".join(NAMES)]
    for name, row in r.iterrows():
        lines += [f"{name},Pearson Correlation," + ",".join(f"{x}**" for x in row)]
        lines += [",Sig. (2-tailed)" + ",.001" * 6, ",N" + ",200" * 6]
    return "\n".join([*lines, "**. Correlation is significant at the 0.01 level (2-tailed)."])


LAYOUTS = {
    "full": lambda r: r.to_csv(),
    "no row names": lambda r: r.to_csv(index=False),
    "R's write.table": lambda r: r.to_csv(sep="\t", index_label=False),
    "R's make.names": lambda r: r.rename(columns={"gait speed": "gait.speed"}).to_csv(),
    "rows in another order": lambda r: r[::-1].to_csv(),
    "decimal commas": lambda r: r.to_csv(sep=";", decimal=",", float_format="%.3f"),
    "lower": lambda r: r.where(LOWER).to_csv(),
    "upper": lambda r: r.where(LOWER.T).to_csv(),
    "zeros above": lambda r: r.where(LOWER, 0).to_csv(),
    "ragged": lambda r: re.sub(",+\n", "\n", r.where(LOWER).to_csv()),
    "no diagonal": lambda r: r.where(BELOW).to_csv(),
    "no diagonal, upper": lambda r: r.where(BELOW.T).to_csv(),
    "no empty row or column": lambda r: r.where(BELOW).iloc[1:, :-1].to_csv(),
    "no empty row or column, upper": lambda r: r.where(BELOW.T).iloc[:-1, 1:].to_csv(),
    "M and SD columns": lambda r: beside(r.set_axis([*"123456"], axis=1), M=3.1, SD=0.9).to_csv(),
    "M and SD rows": lambda r: below(r.where(LOWER), Mean=3.1, SD=0.9).to_csv(),
    "a name spelled twice": lambda r: r.where(LOWER).rename(columns={"grip": "hand"}).to_csv(),
    "an empty column": lambda r: r.where(LOWER).assign(remarks="").to_csv(),
    "printed": lambda r: printed(r).to_csv(),
    "printed, with tabs": lambda r: printed(r, "-").to_csv(sep="\t"),
    "printed, with notes": lambda r: f"Table 2\n{printed(r).to_csv()}\nNote. N = 200. * p < .05.\n",
    "printed, no last column": lambda r: beside(printed(r).iloc[:, :-1], M=3.1, SD=0.9).to_csv(),
    "printed, statistics below": lambda r: below(printed(r, "").iloc[:, :-1], M=0.4, SD=0.9).to_csv(),
    "reliabilities": lambda r: printed(r, "(.85)").to_csv(),
    "numbers in brackets": lambda r: printed(r, "1").rename(columns="({})".format).to_csv(),
    "a column of numbers": lambda r: printed(r).set_axis(NAMES).reset_index().set_axis([*"123456"]).to_csv(),
    "p-values in brackets": lambda r: printed(r).replace(r"(\d\**)$", r"\1 (.012)", regex=True).to_csv(),
    "a row of n": lambda r: below(r.where(LOWER), n=200).to_csv(),
    "SPSS": as_spss,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, r, saved):
    path = saved(LAYOUTS[layout](r))
    assert_frame_equal(read(path, n=200).matrix, r)
    assert "(--n " in read(path).fault
    with pytest.raises(InputError, match="covariance matrix"):
        load_table(path, TableOptions())


def test_objects_and_workbooks(r, tmp_path):
    beside(printed(r), M=3.1, SD=0.9).to_excel(tmp_path / "paper.xlsx", startrow=2, startcol=1)
    np.save(tmp_path / "r.npy", r)
    for data in r, r.reset_index(), r.where(LOWER), printed(r), tmp_path / "paper.xlsx":
        assert_frame_equal(read(data, n=200).matrix, r)
    for data in r.to_numpy(), np.tril(r), pd.DataFrame(r.to_numpy()), tmp_path / "r.npy":
        assert_array_equal(read(data, n=200).matrix, r)


@pytest.mark.parametrize("add", [beside, below])
def test_unknown_statistics_are_left_out_with_a_warning(add, r, saved):
    with pytest.warns(PCGWarning, match="'Moyenne' beside the matrix"):
        assert_frame_equal(read(saved(add(r, Moyenne=0.7).to_csv()), n=200).matrix, r)


def test_one_page_of_a_longer_table_is_not_taken_for_all(r, saved):
    with pytest.raises(InputError, match="no number for 'N' with 'mood'"):
        read(saved(printed(r).iloc[:, :3].to_csv()), n=200)


def test_names_keep_numbers_that_are_no_numbering(r):
    names = ["5 HT", "10 m walk", "6 min walk", "a", "b", "c"]
    assert read(r.set_axis(names).set_axis(names, axis=1), n=200).names == names


def test_a_large_file(saved):
    r = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 460))).add_prefix("g").corr()
    assert_allclose(read(saved(r.to_csv(float_format="%.4f"))).matrix, r, atol=1e-4)


@given(n=st.integers(4, 40), p=st.integers(3, 12), seed=st.integers(0, 99))
def test_the_rows_have_the_matrix_even_if_it_is_singular(n, p, seed):
    rng = np.random.default_rng(seed)
    covariance = np.cov((rng.normal(size=(n, p)) * rng.uniform(0.1, 50, p)).T)
    with warnings.catch_warnings(action="ignore", category=PCGWarning):
        rows = read(covariance, n=n).values
    scale = np.sqrt(np.diag(covariance))
    assert rows.shape == (n, p)
    assert_allclose(np.cov((rows / scale).T, bias=True), covariance / scale / scale[:, None], atol=1e-5)


def test_the_rows_are_gaussian_and_ignore_the_last_bits(r):
    rows = read(r, n=2000).values
    assert min(stats.shapiro(column).pvalue for column in rows.T) > 0.001
    assert_array_equal(read(r + 4e-16 * BELOW, n=2000).values, rows)


@pytest.mark.parametrize("names", [range(14), range(1, 15), "abcdefghijklmn"])
def test_small_tables_of_samples_are_not_matrices(names):
    rng = np.random.default_rng(0)
    for n, p in rng.integers(4, 15, (60, 2)):
        shares = rng.dirichlet(np.full(p, 0.2), n).round(2)
        gappy = np.where(rng.random((n, p)) < 0.2, np.nan, rng.uniform(-1, 1, (n, p)).round(1))
        for values in shares, gappy, rng.integers(1, 8, (n, p)), rng.normal(1e9, 1, (n, p)):
            assert (
                find_matrix(RawTable(list(map(str, names[:p])), values.astype(float), index=np.arange(n)))
                is None
            )


def test_variables_can_be_chosen(r):
    r.loc["mood", "pain"] = 7
    assert_frame_equal(read(r, n=200, drop="pain").matrix, r.iloc[:5, :5])


def changed(r, value, mirror=True):
    r.loc["grip", "mood"] = value
    r.loc["mood", "grip"] = value if mirror else 0.4
    return r


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: changed(r, 0.14, False), {}, "'grip', column 'mood' has 0.14, but row 'mood'.* has 0.4"),
        (lambda r: changed(r, 41), {}, "'grip' with 'mood' has 41"),
        (lambda r: changed(r, np.nan), {}, "no number for 'grip' with 'mood'"),
        (lambda r: changed(r, -0.95), {}, "eigenvalue of -0.*'grip'"),
        (lambda r: r.where(BELOW, r * 0.9).mask(LOWER & LOWER.T), {}, "15 such pairs.*empty one triangle"),
        (lambda r: 1 - r, {}, "distances"),
        (lambda r: r, {"n": 6}, "rank 6 comes from at least 7"),
        (lambda r: r, {"n": 10**12}, "too large"),
        (lambda r: r, {"transform": "rank"}, "transform needs the samples"),
        (lambda r: r, {"groups": range(200)}, "groups needs the samples"),
        (lambda r: pd.concat([r, r**2, r**3], ignore_index=True)[::-1], {}, "looks like samples. Remove n"),
    ],
)
def test_what_cannot_be_right_is_named(change, options, message, r):
    with pytest.raises(InputError, match=message):
        read(change(r), **{"n": 200, **options})


def test_doubts_are_voiced(r, saved):
    with pytest.warns(PCGWarning, match="could be chance"):
        read(r, n=12)
    with pytest.warns(PCGWarning, match="says N = 1,200"):
        read(saved(r.to_csv() + "Note. N = 1200\n"), n=200)
    with pytest.warns(PCGWarning, match="reliabilities"):
        read(r - 0.12 * np.eye(6), n=200)
