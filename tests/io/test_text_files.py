"""Delimited text gives the clean table, or a message with the cause and the option that settles it."""

import bz2
import csv
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from pcg_dask._errors import InputError, PCGWarning
from pcg_dask.loading.load import read_table

pytestmark = pytest.mark.filterwarnings("error::pcg_dask._errors.PCGWarning")


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def with_line(frame, position, line):
    lines = text(frame).splitlines()
    lines.insert(position, line)
    return "\n".join(lines) + "\n"


def with_cell(frame, row, column, cell, **options):
    frame = frame.astype(object)
    frame.iloc[row, column] = cell
    return text(frame, **options)


def with_first(frame, name, cells):
    return text(pd.concat([pd.Series(cells, name=name), frame], axis=1))


def write_table(frame, end=""):
    """As R's write.table: no header for the row names."""
    rows = [f'"{i + 1}"\t' + "\t".join(map(str, row)) for i, row in enumerate(frame.to_numpy().tolist())]
    return "".join(f"{line}{end}\n" for line in ["\t".join(f'"{name}"' for name in frame), *rows])


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return buffer.getvalue()


def same(table, expected):
    assert_frame_equal(table, expected, check_exact=True)


FORMS = {
    "commas": text,
    "semicolons and decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "tabs": lambda f: text(f, sep="\t"),
    "pipes": lambda f: text(f, sep="|"),
    "spaces": lambda f: text(f, sep=" "),
    "aligned columns": lambda f: f.set_axis([f'"{name}"' for name in f], axis=1).to_string(index=False),
    "a space after each comma": lambda f: text(f).replace(",", ", "),
    "all quoted": lambda f: text(f, quoting=csv.QUOTE_ALL),
    "UTF-8 with a mark": lambda f: text(f).encode("utf-8-sig"),
    "UTF-16": lambda f: text(f, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda f: text(f).encode("utf-16-be"),
    "Windows-1252": lambda f: text(f).encode("cp1252"),
    "CRLF": lambda f: text(f, lineterminator="\r\n"),
    "CR": lambda f: text(f, lineterminator="\r"),
    "no last line end": lambda f: text(f).rstrip(),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "bzip2": lambda f: bz2.compress(text(f).encode()),
    "xz": lambda f: lzma.compress(text(f).encode()),
    "zip": lambda f: zipped(table=text(f)),
    "a title": lambda f: "Results for 2024\n\n" + text(f),
    "a padded title": lambda f: "Results,,,\n,,,\n" + text(f),
    "export details": lambda f: "Run,2024,3,1\nSeed:,7\n" + text(f),
    "a remark as wide as the table": lambda f: "// one, two, three, four\n" + text(f),
    "group names above the header": lambda f: "left,left,right,right\n" + text(f),
    "Excel's separator hint": lambda f: "sep=;\n" + text(f, sep=";"),
    "comments": lambda f: "# made, by, hand, today\n" + with_line(f, 9, "# second day") + "# end\n",
    "numpy.savetxt's header": lambda f: "A title, of sorts, here\n# " + text(f),
    "empty rows": lambda f: with_line(f, 5, "\n,,,\n  ") + ",,,\n\n",
    "a footer": lambda f: text(f) + "\nSource: our lab\n",
    "a trailing separator": lambda f: text(f).replace("\n", ",\n"),
    "typographic minus": lambda f: text(f).replace("-", "−"),
    "write.csv": lambda f: text(f.set_axis(map(str, f.index + 1)), index=True, quoting=csv.QUOTE_NONNUMERIC),
    "write.table": write_table,
    "write.table with trailing tabs": lambda f: write_table(f, end="\t"),
    "a pandas index": lambda f: text(f, index=True),
    "a shuffled pandas index": lambda f: text(f.set_axis(f.index * 7 % 31), index=True),
    "an index saved twice": lambda f: with_first(f, "Unnamed: 0", f.index**2),
    "numeric ids": lambda f: with_first(f, "SubjectID", f.index * 7 % 31 + 1000),
    "text ids": lambda f: with_first(f, "who", [f"s{i}" for i in f.index]),
    "ids behind a #": lambda f: with_first(f, "who", [f"#{i}" for i in f.index]),
    "a counter of any name": lambda f: with_first(f, "lfd", f.index + 1),
    "dates": lambda f: with_first(f, "when", pd.date_range("2024-01-01", periods=30)),
    "dates as numbers": lambda f: with_first(f, "Date", f.index + 45000),
    "a rating called Average": lambda f: with_first(f, "rating", ["Good", "Average"] * 15),
    "notes over two lines": lambda f: text(f.assign(note=["fine", 'said "no",\nleft'] * 15)),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_give_the_clean_table_without_a_warning(form, clean, saved):
    same(read_table(saved(FORMS[form](clean))), clean)


GUESSES = {
    "units or a second header": lambda f: with_line(f, 1, "kg,%,cm,-"),
    "totals": lambda f: text(f) + ",".join(map(str, f.sum())) + "\n",
    "totals or summaries": lambda f: (
        with_first(f, "who", [f"s{i}" for i in f.index]) + "Mean,1,2,3,4\nSD,1,1,2,1"
    ),
    "starting with #": lambda f: with_line(f, 4, "#1.5,2.5,3.5,4.5"),
    "repeated ids": lambda f: with_first(f, "subject", f.index // 3),
    "'unnamed column 2'|'V2'": lambda f: text(f.set_axis([f.index // 5, f.index % 5]), index=True),
    r"'V1' \(row labels": lambda f: with_first(f, "", f.index % 4),
    "times": lambda f: with_first(f, "time", f.index**2 / 10),
    "empty": lambda f: text(f.assign(later=np.nan)),
}


@pytest.mark.parametrize("warning", GUESSES)
def test_what_is_left_out_on_a_guess_is_warned_of(warning, clean, saved):
    with pytest.warns(PCGWarning, match=warning):
        same(read_table(saved(GUESSES[warning](clean))), clean)


def test_notes_say_how_the_file_was_read(clean, saved):
    content = ("Title\n" + text(clean, sep=";", decimal=",", index=True)).encode("cp1252")
    assert read_table(saved(content)).attrs["notes"] == [
        "Read table.csv as 30 samples × 4 variables: semicolon-separated, Windows-1252 assumed, "
        "decimal commas, names from line 2.",
        "Left out: 1 line above the table; 'unnamed column 1' (row labels).",
    ]


def test_without_a_header_no_row_is_lost(clean, saved):
    path, expected = saved(text(clean, header=False)), clean.set_axis(["V1", "V2", "V3", "V4"], axis=1)
    with pytest.warns(PCGWarning, match="--no-header"):
        same(read_table(path), expected)
    same(read_table(path, header=False), expected)


@pytest.mark.parametrize(
    "names",
    [("0", "1", "2", "3"), ("326792", "348374", "181016", "9753"), ("400.5", "410.5", "620.5", "630.5")],
)
def test_a_numeric_header_is_not_data(names, clean, saved):
    clean.columns = list(names)
    same(read_table(saved(text(clean))), clean)


def test_a_numeric_header_above_counts(saved):
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.poisson(3, (20, 8)), columns=rng.permutation(10**6)[:8].astype(str))
    same(read_table(saved(text(counts))), counts.astype(float))


def test_a_first_row_that_could_be_either_needs_the_option(saved):
    answers = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (20, 5)), columns=list("12345"))
    path = saved(text(answers))
    with pytest.raises(InputError, match=r"could be names or data.*--header.*--no-header"):
        read_table(path)
    same(read_table(path, header=True), answers.astype(float))
    assert read_table(path, header=False).shape == (21, 5)


def test_one_variable_beside_an_index(clean, saved):
    same(read_table(saved(clean[["mass"]].to_csv())), clean[["mass"]])


def test_repeated_names_are_numbered(clean, saved):
    table = read_table(saved(text(clean, header=["a", "a", "a.1", "a"])))
    same(table, clean.set_axis(["a", "a.2", "a.1", "a.3"], axis=1))
    assert "repeated names" in table.attrs["notes"][0]


@pytest.mark.parametrize("name", ["# of kids", "Na", "NO", "age (years, rounded)", "=1+1", "<b>"])
def test_odd_names_are_kept(name, clean, saved):
    clean = clean.rename(columns={"mass": name})
    same(read_table(saved(text(clean))), clean)


@pytest.mark.parametrize("cell", ["NA", "NaN", "#N/A", ".", "", " n/a ", "#NV"])
@pytest.mark.parametrize("place", [(0, 0), (7, 0), (29, 3)])
def test_missing_cells(cell, place, clean, saved):
    table = read_table(saved(with_cell(clean, *place, cell)))
    clean.iloc[place] = np.nan
    same(table, clean)


@pytest.mark.parametrize("code", [-99, "-99.0", "?"])
def test_own_codes_for_missing_cells(code, clean, saved):
    table = read_table(saved(with_cell(clean, 3, 1, code)), na_values=[-99, "?"])
    clean.iloc[3, 1] = np.nan
    same(table, clean)


@pytest.mark.parametrize(
    "cell", ["1O.5", "1.2.3", "1_0", "1,5", "<0.1", "15%", "#DIV/0!", "#WERT!", "#SPILL!"]
)
@pytest.mark.parametrize("row", [0, 11, 29])
def test_a_typo_is_reported_with_its_row_and_column(cell, row, clean, saved):
    with pytest.raises(InputError) as refusal:
        read_table(saved(with_cell(clean, row, 0, cell)))
    assert f"Column 'mass' has {cell!r} in row {row + 1} (line {row + 2})" in str(refusal.value)


def test_rows_above_a_row_of_text_are_not_taken_for_a_title(clean, saved):
    clean = clean.astype(object)
    clean.iloc[:3, 0] = clean.iloc[3] = "ND"
    with pytest.raises(InputError, match="'mass' has 'ND' in row 1 "):
        read_table(saved(text(clean)))


def test_a_typo_far_below_the_rows_used_for_detection(clean, saved):
    long = pd.concat([clean] * 200)
    with pytest.raises(InputError, match=r"'größe' has 'x' in row 5501 \(line 5502\)"):
        read_table(saved(with_cell(long, 5500, 2, "x")))


@pytest.mark.parametrize("pattern", ["{} kg", "{}kg", "<{}", "'{}", "{}.5D+00"])
def test_a_column_of_dressed_numbers_is_not_dropped_as_text(pattern, clean, saved):
    with pytest.raises(InputError, match=r"Column 'dose' has .* not a number"):
        read_table(saved(text(clean.assign(dose=[pattern.format(i) for i in clean.index]))))


def test_two_columns_with_spaces_and_decimal_commas(saved):
    assert read_table(saved("a b\n1,5 2,25\n3,5 -1,5\n")).to_numpy().tolist() == [[1.5, 2.25], [3.5, -1.5]]


def test_thousands_percentages_and_currency(saved):
    table = read_table(saved('a,b,c\n"1,234.5",12%,$3\n"22,000",7.5%,$1.50\n999,0,-$2\n'))
    assert table.to_numpy().tolist() == [[1234.5, 0.12, 3], [22000, 0.075, 1.5], [999, 0, -2]]


def test_a_mark_that_could_be_either_needs_the_option(saved):
    path = saved("a;b\n1.234;5\n999;7\n2.500;1\n")
    with pytest.raises(InputError, match="--decimal"):
        read_table(path)
    assert read_table(path, decimal=",")["a"].tolist() == [1234, 999, 2500]
    assert read_table(path, decimal=".")["a"].tolist() == [1.234, 999, 2.5]


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda f: "", "is empty"),
        (lambda f: text(f.head(0)), "no rows of numbers"),
        (lambda f: text(f, sep=":"), "--separator"),
        (lambda f: with_line(f, 5, "1.5,2.5"), "Line 6 has 2 fields"),
        (lambda f: with_line(f, 5, "1.5,2.5,3,5,4.5"), "Line 6 has 5 fields"),
        (lambda f: with_line(f, 5, '"1.5,2.5,3.5,4.5'), "Line 6 has a quote that is not closed"),
        (lambda f: text(f).rpartition(",")[0], "Line 31 has 3 fields"),
        (lambda f: text(f) + text(f), r"'mass' in row 31 \(line 32\)"),
        (lambda f: text(f).replace(".", ","), "4 names, but the rows have 8 fields"),
        (lambda f: text(f).removeprefix("mass,"), "3 names, but the rows have 4 fields"),
        (lambda f: gzip.compress(text(f).encode())[:-30], "damaged or cut short"),
        (lambda f: zipped(a=text(f), b=text(f)), "zip archive of 2 files"),
        (lambda f: np.random.default_rng(0).bytes(2000), "not in a format that can be read"),
    ],
)
def test_broken_files_are_explained(form, message, clean, saved):
    with pytest.raises(InputError, match=message):
        read_table(saved(form(clean)))


@pytest.mark.parametrize(
    ("form", "options"),
    [
        (lambda f: text(f, sep=":"), {"separator": ":"}),
        (lambda f: text(f).encode("cp850"), {"encoding": "cp850"}),
        (lambda f: "1,2,3,4\n5,6,7,8\n" + text(f), {"skip_rows": 2}),
        (lambda f: text(f) + "n,30\n\n1,2,3,4\n", {"skip_footer": 2}),
        (lambda f: with_first(f, "tube", f.index * 7 % 31 / 2), {"row_names": True}),
    ],
)
def test_each_detection_can_be_overridden(form, options, clean, saved):
    same(read_table(saved(form(clean)), **options), clean)


def test_a_counter_can_be_kept(clean, saved):
    path = saved(with_first(clean, "dose", clean.index + 1))
    assert read_table(path, row_names=False).shape == (30, 5)
    assert list(read_table(path, columns=["dose", "mass"])) == ["dose", "mass"]


@pytest.mark.parametrize("name", ["batch", "plot id"])
def test_codes_that_are_kept_are_pointed_out(name, clean, saved):
    cells = clean.index % 3 if name == "batch" else clean.index % 7 + 0.1
    with pytest.warns(PCGWarning, match=f"'{name}' is used as a variable"):
        assert name in read_table(saved(with_first(clean, name, cells)))


@pytest.mark.parametrize("transpose", [False, True])
def test_another_code_page_is_pointed_out(transpose, clean, saved):
    clean = clean.rename(columns={"größe": "рост"})
    path = saved((turned if transpose else text)(clean).encode("cp1251"))
    with pytest.warns(PCGWarning, match="--encoding"):
        read_table(path, transpose=transpose)
    same(read_table(path, transpose=transpose, encoding="cp1251"), clean)


def test_a_stray_byte_that_garbles_names_is_pointed_out(clean, saved):
    with pytest.warns(PCGWarning, match="--encoding"):
        read_table(saved(b"\xb5" + text(clean).replace("ß", "ss").encode()))


def turned(frame, corner="gene", **before):
    rows = frame.set_axis([f"s{i}" for i in frame.index]).T
    rows = pd.concat([pd.DataFrame(before, rows.index), rows], axis=1)
    return text(rows, sep="\t", index=True, index_label=corner)


def test_variables_in_rows(clean, saved):
    path = saved(turned(clean))
    same(read_table(path, transpose=True), clean)
    with pytest.warns(PCGWarning, match="--transpose"):
        assert read_table(path).shape == (4, 30)


def test_variables_in_rows_with_numeric_names(clean, saved):
    clean.columns = ["7157", "672", "1956", "007"]
    same(read_table(saved(turned(clean, corner="")), transpose=True), clean)


def test_columns_that_describe_the_variables_are_not_samples(clean, saved):
    same(read_table(saved(turned(clean, Description="na", Chr="chr1")), transpose=True), clean)
    with pytest.warns(PCGWarning, match="'Start', 'Length'"):
        same(read_table(saved(turned(clean, Start=[5, 9, 70, 3], Length=900)), transpose=True), clean)


def test_a_typo_in_a_transposed_table(clean, saved):
    with pytest.raises(InputError, match="'mass' has 'x' in the input's column 2"):
        read_table(saved(turned(clean).replace(str(clean.iloc[0, 0]), "x")), transpose=True)


@given(
    names=st.lists(
        st.from_regex(r"v[a-zé€/,;\" ]{0,6}[0-9]", fullmatch=True), min_size=2, max_size=6, unique=True
    ),
    rows=st.integers(5, 40),
    exponent=st.integers(-12, 12),
    marks=st.sampled_from([",.", ",,", ";,", ";.", "\t.", "\t,", "|.", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Wave 2", "# a comment"]),
    index=st.booleans(),
    compress=st.booleans(),
)
def test_round_trip(tmp_path_factory, names, rows, exponent, marks, encoding, end, title, index, compress):
    rng = np.random.default_rng(rows)
    frame = pd.DataFrame(rng.normal(size=(rows, len(names))) * 10.0**exponent, columns=names)
    frame.iloc[rows // 2, -1] = np.nan
    options = {"sep": marks[0], "decimal": marks[1], "lineterminator": end, "index": index, "na_rep": "NA"}
    content = (f"{title}{end}{end}" * bool(title) + text(frame, **options)).encode(encoding)
    path = tmp_path_factory.mktemp("trip") / "table"
    path.write_bytes(gzip.compress(content) if compress else content)
    same(read_table(path), frame)


@given(st.lists(st.sampled_from([*',,,;\t \n\n\n"#.-', "1", "2.5", "a", "NA", "1,2\n", "é"]), max_size=40))
def test_scrambled_text_is_read_or_explained(tmp_path_factory, pieces):
    path = tmp_path_factory.mktemp("scramble") / "table"
    path.write_text("".join(pieces), encoding="utf-8")
    try:
        with warnings.catch_warnings(action="ignore", category=PCGWarning):
            outcome = read_table(path).attrs["notes"][0]
    except InputError as error:
        outcome = str(error)
    assert "may be damaged" not in outcome  # which is how a reader's own crash would show
