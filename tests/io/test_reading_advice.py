"""Each remedy that a message about reading gives is accepted, and ends that message."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pcg_dask import read_table
from pcg_dask.loading.load import load_table
from pcg_dask.preprocessing.table_options import TableOptions
from tests.advice import follow_advice

SAMPLES = [f"S{i}" for i in range(30)]
TURNED = {"transpose": True}


def text(frame, **options):
    return frame.to_csv(index=False, **options)


def turned(frame, corner="id", **annotations):
    rows = frame.set_axis(SAMPLES).T
    return pd.concat([pd.DataFrame(annotations, rows.index), rows], axis=1).to_csv(index_label=corner)


def with_line(content, position, line):
    lines = content.splitlines()
    return "\n".join([*lines[:position], line, *lines[position:]])


def ratings(rows, columns):
    return pd.DataFrame(np.random.default_rng(0).integers(1, 6, (rows, columns)))


def correlations(frame, value):
    r = frame.corr().round(2)
    r.iloc[0, 1:3] = r.iloc[1:3, 0] = value
    return r.to_csv()


# The message's code, the file, the options given, and the values that the message leaves to the user.
CASES = [
    ("variables_in_rows", lambda f: turned(f, "gene"), {}, {}),
    ("may_be_labels", lambda f: text(f.assign(batch=f.index % 3)), {}, {}),
    ("columns_left_out", lambda f: text(f.assign(subject=f.index // 3)), {}, {}),
    ("not_a_number", lambda f: with_line(text(f), 5, "ND,1.5,2.5,3.5"), {}, {}),
    ("decimal_mark", lambda f: "a;b\n1.234;5\n999;7\n2.500;1\n", {}, {}),
    ("decimal_mark", lambda f: 'a,b\n"1,234",5\n1.500,7\n2.500,1\n', {}, {}),
    ("totals_left_out", lambda f: text(f) + ",".join(map(str, f.sum())), {}, {}),
    ("totals_kept", lambda f: with_line(f.set_axis(SAMPLES).to_csv(), 5, "Total,1,2,3,4"), {}, {}),
    (
        "worded_answers",
        lambda f: text(f.join((ratings(30, 3) > 2).replace({True: "yes", False: "no"}))),
        {},
        {},
    ),
    ("annotation_columns", lambda f: turned(f, Length=900), TURNED, {}),
    ("odd_samples", lambda f: turned(f, quality=0.5), TURNED, {}),
    (
        "first_column_unclear",
        lambda f: text(ratings(6, 20).add_prefix("s").assign(s0=range(1, 7))),
        TURNED,
        {},
    ),
    ("garbled_names", lambda f: text(f.set_axis(["рост", *"abc"], axis=1)).encode("cp1251"), {}, {}),
    ("wrong_encoding", lambda f: text(f).encode("cp1252"), {"encoding": "utf-8"}, {"encoding": "cp1252"}),
    (
        "open_quote",
        lambda f: text(f.assign(a="x" * 70_000, b="y" * 70_000)[:5], sep=":"),
        {},
        {"separator": ":"},
    ),
    ("no_numbers", lambda f: text(f, sep=":"), {}, {"separator": ":"}),
    ("no_header", lambda f: text(f, header=False), {}, {}),
    ("header_unclear", lambda f: text(ratings(20, 5).rename(columns=lambda j: j + 1)), {}, {}),
    ("header_width", lambda f: "a,b,c,d,e,f\n" + text(f, header=False), {}, {}),
    ("second_header", lambda f: with_line(text(f), 1, "kg,%,cm,-"), {}, {}),
    ("short_header", lambda f: text(f).removeprefix("mass,"), {}, {}),
    ("only_header", lambda f: "1,2,3\n", {"header": True}, {}),
    ("ragged_row", lambda f: text(f) + "n,30\n", {}, {}),
    ("matrix_cell_missing", lambda f: correlations(f, np.nan), {"n": 30}, {"drop": "mass"}),
    ("matrix_not_definite", lambda f: correlations(f, 0.95), {"n": 30}, {}),
]


@pytest.mark.parametrize(("code", "write", "options", "fill"), CASES, ids=[case[0] for case in CASES])
def test_text_files(code, write, options, fill, clean, saved):
    follow_advice(code, partial(read_table, saved(write(clean))), fill, **options)


def test_a_table_far_down(clean, saved):
    path = saved("a remark\n" * 1500 + text(clean))
    follow_advice("no_numbers", partial(read_table, path, header=False), {"skip_rows": 1501})


def test_a_matrix_without_its_n(clean):
    def load(**options):
        return load_table(clean.corr(), TableOptions.checked(**options))

    follow_advice("matrix_needs_n", load, {"n": 30})


def test_several_tables_in_a_file(clean, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name in "ab":
            clean.to_excel(book, sheet_name=name)
    follow_advice("which_sheet", partial(read_table, tmp_path / "book.xlsx"))
    arrays = xr.Dataset(dict.fromkeys("ab", (("sample", "item"), clean.to_numpy())))
    follow_advice("which_table", partial(read_table, arrays), {"variable": "b"})


def test_value_labels(clean, tmp_path):
    pytest.importorskip("pyreadstat")
    labels = {"sad": {1: "Never", 2: "Often", 3: "Refused"}, "region": {1: "North", 2: "East", 3: "West"}}
    table = clean.set_axis([*"abcd"], axis=1).assign(sad=clean.index % 3 + 1, region=clean.index // 10 + 1)
    table.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    follow_advice("non_answer", partial(read_table, tmp_path / "a.dta"))
    follow_advice("columns_left_out", partial(read_table, tmp_path / "a.dta"), {"columns": "a,region"})
