"""Files that R wrote, against what R says they hold."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from pcg_dask import InputError, PCGWarning, read_table
from pcg_dask.io.column_reading import read_columns
from pcg_dask.io.input_options import InputOptions
from tests.advice import follow_advice
from tests.io.r_session import run_r

pytest.importorskip("rdata")
pytestmark = pytest.mark.filterwarnings("error")

SCRIPT = """
set.seed(1)
d <- data.frame(a = rnorm(12), b = rnorm(12), c = rnorm(12))
write.csv(d, "d.csv", row.names = FALSE)
with_columns <- function(file, ...) { e <- d; e[names(list(...))] <- list(...); saveRDS(e, file) }

gaps <- d; gaps[12, 1:2] <- NA; gaps[3, 3] <- NA
saveRDS(gaps, "gaps.rds"); saveRDS(as.matrix(gaps), "gaps_matrix.rds")
words <- c("Never", "Sometimes", "Often", "Don't know")
with_columns("ordered.rds", q = ordered(rep(words, 3), words))
with_columns("numbered.rds", q = ordered(rep(c(1, 2, 3, 9), 3)), r = ordered(0:11))
saveRDS(cbind(d[1:2], data.frame(a = d$c)), "repeated.rds")
e <- d; e$c <- scale(d$c); e$m <- cbind(x = d$a^2, y = d$b^2); e$notes <- as.list(1:12); saveRDS(e, "nested.rds")
with_columns("addna.rds", arm = addNA(factor(rep(c("x", "y", NA), 4))))
with_columns("codes.rds", site = factor(rep(c("01", "02"), 6)), side = factor(rep(-1:1, 4)),
             zip = rep(c("02139", "94110"), 6))

f <- compiler::cmpfun(function(x) x + 1); fit <- lm(a ~ b, d); place <- new.env()
save(d, f, fit, place, file = ".RData")
study <- list(kinds = letters, waves = list(first = d)); save(study, file = "list.RData")
saveRDS(list(d * 2, d), "unnamed.rds"); save(f, words, file = "none.RData"); saveRDS(d, "ascii.rds", ascii = TRUE)
saveRDS(d, "version2.rds", version = 2); saveRDS(d, "no suffix")

sad <- structure(c(1, 3, 9, 2, 2, 1), labels = c(Never = 1, Sometimes = 2, Often = 3, Refused = 9),
                 na_values = 9, class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
survey <- data.frame(count = c(4L, NA, 1L, 0L, 2L, 2L), seen = as.Date("2024-01-01") + c(0:4, NA),
                     pain = ordered(c("low", "high", NA, "mid", "low", "high"), c("low", "mid", "high")),
                     arm = factor(c("a", "b", NA, "a", "b", "a")), who = c(letters[1:5], NA))
survey$sad <- sad
class(survey) <- c("tbl_df", "tbl", "data.frame")
saveRDS(survey, "survey.rds")
r <- cor(swiss)
save(swiss, r, sad, file = "both.RData", compress = "xz")
write.csv(swiss, "swiss.csv")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_r(SCRIPT, tmp_path_factory.mktemp("r"))


@pytest.fixture(scope="module")
def d(folder):
    return pd.read_csv(folder / "d.csv")


def test_the_usual_types_of_column(folder):
    expected = {"count": [4, None, 1, 0, 2, 2], "pain": [1, 3, None, 2, 1, 3], "sad": [1, 3, None, 2, 2, 1]}
    assert_frame_equal(read_table(folder / "survey.rds"), pd.DataFrame(expected))


def test_several_tables_need_a_choice(folder):
    path, swiss = folder / "both.RData", read_table(folder / "swiss.csv")
    with pytest.raises(InputError, match=r"--variable.*'swiss', 'r'"):
        read_table(path)
    assert_frame_equal(read_table(path, variable="swiss"), swiss)
    assert_frame_equal(read_columns(path, InputOptions(variable="r")).matrix, swiss.corr())


@pytest.mark.parametrize("name", ["gaps.rds", "gaps_matrix.rds"])
def test_na_in_the_last_row_loses_no_column(name, folder, d):
    expected = d.copy()
    expected.iloc[11, :2] = expected.iloc[2, 2] = np.nan
    table = read_table(folder / name)
    assert_frame_equal(table, expected)
    assert np.isnan(table.to_numpy() - 1).sum() == 3  # a signalling NaN would warn here


def test_rs_na_in_a_dataframe(clean):
    values = clean.to_numpy(copy=True)
    values.view(np.uint64)[-1, :2] = 0x7FF00000000007A2
    assert read_table(pd.DataFrame(values, columns=clean.columns)).isna().sum().tolist() == [1, 1, 0, 0]


def test_an_ordered_factor_keeps_its_labels(folder):
    path = folder / "ordered.rds"
    assert "4 is \"Don't know\" in 'q'" in follow_advice("non_answer", partial(read_table, path))
    assert_array_equal(read_table(path, na_values=["Don't know"])["q"], [1, 2, 3, np.nan] * 3)


def test_na_values_are_an_ordered_factors_levels_and_not_their_positions(folder):
    table = read_table(folder / "numbered.rds", na_values=[9], row_names=False)
    assert_array_equal(table["q"], [1, 2, 3, np.nan] * 3)
    assert_array_equal(table["r"], [*range(1, 10), np.nan, 11, 12])


def test_a_repeated_name_loses_no_column(folder, d):
    assert_frame_equal(read_table(folder / "repeated.rds"), d.set_axis(["a", "b", "a.1"], axis=1))


def test_columns_that_are_matrices_or_lists(folder, d):
    expected = d.assign(c=(d.c - d.c.mean()) / d.c.std(), **{"m.x": d.a**2, "m.y": d.b**2})
    table = read_table(folder / "nested.rds")
    assert_frame_equal(table, expected)
    assert "'notes' (nested)" in table.attrs["notes"][1]


@pytest.mark.parametrize(
    "name", [".RData", "list.RData", "addna.rds", "ascii.rds", "version2.rds", "no suffix"]
)
def test_the_table_is_found_among_other_things(name, folder, d):
    assert_frame_equal(read_table(folder / name), d)


def test_tables_in_lists_go_by_their_names_in_r(folder, d):
    assert "study$waves$first" in read_table(folder / "list.RData").attrs["notes"][0]
    assert_frame_equal(read_table(folder / ".RData", variable="fit$model"), d[["a", "b"]])
    assert_frame_equal(read_table(folder / "unnamed.rds", variable="[[2]]"), d)
    with pytest.raises(InputError, match=r"no data frames.*It holds 'f', 'words'"):
        read_table(folder / "none.RData")


def test_factors_and_text_that_look_like_numbers_are_no_variables(folder, d):
    path = folder / "codes.rds"
    with pytest.warns(PCGWarning, match=r"'site', 'side', 'zip' \(numbered categories"):
        assert_frame_equal(read_table(path), d)
    assert list(read_table(path, columns="a,side")["side"]) == [-1, 0, 1] * 4
    found = read_columns(path, InputOptions.checked(covariates="side", drop="zip", where={"site": "02"}))
    assert list(found.covariates["side"]) == ["0", "-1", "1"] * 2


@pytest.mark.slow
def test_integer64(tmp_path):
    run_r(
        'saveRDS(data.frame(a = as.integer64(c("5", NA, "-70", "3000000000")), b = c(1, 4, 2, 8)), "a.rds")',
        tmp_path,
        "bit64",
    )
    assert_array_equal(read_table(tmp_path / "a.rds")["a"], [5, np.nan, -70, 3e9])


EVERY_DATA_SET = """
for (name in ls("package:datasets")) {
  x <- get(name)
  if (!(is.data.frame(x) || is.matrix(x))) next
  saveRDS(x, paste0(name, ".rds"))
  if (!is.matrix(x)) x <- data.matrix(Filter(function(v) is.numeric(v) || is.ordered(v), as.data.frame(x)))
  cells <- matrix(as.numeric(x), nrow(x), dimnames = list(NULL, colnames(x)))
  write.csv(cells, paste0(name, ".csv"), row.names = FALSE)
}
"""


@pytest.mark.slow
def test_every_table_that_comes_with_r(tmp_path):
    paths = sorted(run_r(EVERY_DATA_SET, tmp_path).glob("*.rds"))
    assert len(paths) > 45
    for path in paths:
        expected = pd.read_csv(path.with_suffix(".csv"))
        with warnings.catch_warnings(action="ignore", category=PCGWarning):
            table = read_table(path, row_names=False, skip_footer=0)
        assert list(table) == list(expected), path.name
        assert_allclose(table, expected, rtol=1e-13, err_msg=path.name)
