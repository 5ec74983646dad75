"""Annotations, several headers, footers and worded answers never pass for data, and no data for them."""

import gzip
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from pcg_dask import InputError, PCGWarning, read_table
from pcg_dask.cli.config import read_config
from pcg_dask.io.column_reading import read_columns
from pcg_dask.io.input_options import InputOptions
from tests.advice import follow_advice

pytestmark = pytest.mark.filterwarnings("error::pcg_dask._errors.PCGWarning")

SAMPLES = [f"S{i}" for i in range(30)]
DOSE = [1.0, 5.0, 10.0] * 10


def read(data, **options):
    return read_columns(data, InputOptions.checked(**options))


def turned(frame, corner="id", **annotations):
    rows = frame.set_axis(SAMPLES).T
    return pd.concat([pd.DataFrame(annotations, rows.index), rows], axis=1).rename_axis(corner)


def gct(frame):
    table = turned(frame, symbol=list("ABCD"), weight=[3.5, 1.2, 9, 4]).to_csv(sep="\t").splitlines()
    facts = ["dose\tna\tna\t" + "\t".join(map(str, DOSE)), "tissue\tna\tna" + "\tliver\tlung" * 15]
    return "\n".join(["#1.3", "4\t30\t2\t2", table[0], *facts, *table[1:]])


def series_matrix(frame):
    def fact(name, cells):
        return "\t".join([f"!Sample_{name}", *(f'"{cell}"' for cell in cells)])

    lines = ['!Series_title\t"Liver, 2 doses"', *['!Series_summary\t"More"'] * 1200, ""]
    lines += [fact("characteristics_ch1", [f"dose: {dose}" for dose in DOSE]), fact("taxid_ch1", [9606] * 30)]
    lines += [fact("characteristics_ch1", ["tissue: liver", "tissue: lung"] * 15)]
    table = turned(frame, "ID_REF").to_csv(sep="\t", quoting=2)
    return "\n".join([*lines, "!series_matrix_table_begin", f"{table}!series_matrix_table_end\n"])


@pytest.mark.parametrize("write", [gct, series_matrix])
def test_declared_formats_need_no_option_and_offer_their_annotations(write, clean, saved):
    path = saved(gzip.compress(write(clean).encode()))
    assert_frame_equal(read_table(path), clean)
    assert_frame_equal(read_table(path, transpose=True, drop="dose"), clean)
    found = read(path, covariates="dose,tissue").covariates
    assert found.to_dict("list") == {"dose": DOSE, "tissue": ["liver", "lung"] * 15}
    with pytest.raises(InputError, match="cut short"):
        read_table(saved(write(clean).rstrip().rpartition("\n")[0]))


def test_gct_1_2_with_numeric_ids(clean, saved):
    clean.columns = ["7157", "672", "1956", "007"]
    path = saved("#1.2\n4\t30\n" + turned(clean, "Name", Description=[1, 2, 3, 4]).to_csv(sep="\t"))
    assert_frame_equal(read_table(path), clean)


def test_a_series_without_values(saved):
    path = saved(
        '!Series_title\t"x"\n!series_matrix_table_begin\n"ID_REF"\t"GSM1"\n!series_matrix_table_end\n'
    )
    with pytest.raises(InputError, match="supplementary"):
        read_table(path)


def test_a_two_colour_series_keeps_both_channels(clean, saved):
    second = "\t".join(["!Sample_characteristics_ch2", *["tissue: pool A"] * 15, *["tissue: pool B"] * 15])
    path = saved(
        series_matrix(clean).replace("!series_matrix_table_begin", f"{second}\n!series_matrix_table_begin")
    )
    found = read(path, covariates="tissue*").covariates
    assert found.to_dict("list") == {
        "tissue_ch1": ["liver", "lung"] * 15,
        "tissue_ch2": ["pool A"] * 15 + ["pool B"] * 15,
    }


def test_maxquant(clean, saved):
    clean = clean.abs().set_axis(["P1;P2", "P3", "P4", "CON__P5"], axis=1)
    clean.iloc[3, 1] = 0
    measures = [
        turned(clean * k).add_prefix(name)
        for k, name in [(3, "Peptides "), (2, "Intensity "), (1, "LFQ intensity ")]
    ]
    table = pd.concat(measures, axis=1).assign(Intensity=9.5, **{"Potential contaminant": ["", "", "", "+"]})
    path, expected = (
        saved(table.to_csv(sep="\t", index_label="Protein IDs")),
        clean.iloc[:, :3].replace(0, np.nan),
    )
    for options in {}, {"transpose": True, "columns": "LFQ*"}:
        assert_frame_equal(read_table(path, **options), expected)
    for options in {"columns": "Intensity *"}, {"drop": "LFQ*"}:
        assert_frame_equal(read_table(path, **options), 2 * expected)
    edited = table.assign(Gene="x", **{"PROTEIN IDS": table.index}).to_csv(index=False)
    assert_frame_equal(read_table(saved(f"Liver, 2024\n\n{edited}")), expected)


def test_columns_chooses_samples_too_in_a_transposed_table(clean, saved):
    table = turned(clean, symbol=list("ABCD")).join(turned(clean * 2).add_prefix("raw "))
    path = saved(table.to_csv())
    assert_frame_equal(read_table(path, transpose=True, columns="raw *"), clean * 2)
    assert_frame_equal(read_table(path, transpose=True, columns="S*,größe,mass"), clean[["größe", "mass"]])
    with pytest.raises(InputError, match="no such column"):
        read_table(path, transpose=True, columns="T*")


@pytest.mark.parametrize("transpose", [None, True])
def test_nested_ranks_are_pointed_out_with_the_options_for_one(transpose, clean, saved):
    species = [f"k__Bacteria|p__Phylum{j // 2}|s__Species{j}" for j in range(4)]
    table = clean.abs().set_axis(species, axis=1)
    totals = {f"k__Bacteria|p__Phylum{j}": table.iloc[:, 2 * j : 2 * j + 2].sum(axis=1) for j in range(2)}
    others = totals | {"k__Bacteria": table.sum(axis=1), f"{species[0]}|t__SGB1": table[species[0]]}
    path = saved(turned(pd.DataFrame(others).join(table), "name").to_csv(sep="\t"))
    message = follow_advice("nested_ranks", partial(read_table, path), transpose=transpose)
    assert_frame_equal(read_table(path, **{"transpose": transpose} | message.remedies[0].options), table)


def test_a_long_name_is_shortened_in_the_middle(clean):
    with pytest.warns(PCGWarning, match=r"'k__Bacteria.*\.\.\..*s__Species7'"):
        read_table(clean.assign(**{"k__Bacteria|" * 9 + "s__Species7": np.nan}))


@pytest.mark.parametrize("labels", [["Transform:"], ["factors", "transform"]])
def test_rows_of_codes_above_the_samples(labels, clean, saved):
    dated = clean.set_axis(pd.date_range("2001-01-01", periods=30).strftime("%m/%d/%Y"))
    table = pd.concat([pd.DataFrame([[5, 2, 1, 5]] * len(labels), labels, clean.columns), dated])
    path = saved(table.to_csv(index_label="sasdate"))
    follow_advice("row_of_codes", partial(read_table, path))
    with pytest.warns(PCGWarning, match=labels[0]):
        assert_frame_equal(read_table(path), clean)
    with pytest.warns(PCGWarning, match=labels[0]):
        assert_array_equal(read_table(table), clean)
    with pytest.warns(PCGWarning, match=labels[0]):
        assert_array_equal(read_table(table.assign(when=" " + table.index).reset_index(drop=True)), clean)


@pytest.mark.parametrize("skip_footer", [None, 1])
def test_the_lines_below_the_first_of_two_tables_are_counted(skip_footer, clean, saved):
    path = saved(f"First\n{clean.to_csv()}\n\nSecond\n# by weight\n{(clean * 2).to_csv()}\nThe end\n")
    message = follow_advice("ragged_row", partial(read_table, path), skip_footer=skip_footer)
    assert_frame_equal(read_table(path, **message.remedies[0].options), clean)


def test_a_column_that_may_number_categories_is_noted(clean):
    note = read_table(clean.assign(region=[1, 3, 2] * 10)).attrs["notes"][0]
    assert re.search("'region' taken as ordered.*covariates", note)
    ratings = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (40, 4))).add_prefix("q")
    assert "ordered" not in read_table(ratings).attrs["notes"][0]


def test_mzmine(clean, saved):
    table = turned(clean).add_suffix(".mzML Peak area").set_axis([3, 4, 7, 9]).rename_axis("row ID")
    table.insert(0, "row m/z", 301.2)
    assert_array_equal(read_table(saved(table.assign(**{"correlation group ID": 1}).to_csv())), clean)


@pytest.mark.parametrize(
    "names", [("mzmed", "rtmed", "npeaks"), ("Average Mz", "RT [min]"), ("logFC", "adj.P.Val", "P.Value")]
)
def test_columns_that_describe_the_variables(names, clean, saved):
    path = saved(turned(clean, **dict.fromkeys(names, (1.5, 2.5, 9.5, 4.5))).to_csv())
    with pytest.warns(PCGWarning, match=re.escape(names[1])):
        assert_frame_equal(read_table(path, transpose=True), clean)


def test_unknown_annotations_are_found_by_their_place_or_pointed_out(clean, saved):
    with pytest.warns(PCGWarning, match="Left out 'Güte'"):
        assert_frame_equal(
            read_table(saved(turned(clean, Güte=0.5, Art="x").to_csv()), transpose=True), clean
        )
    path = saved(turned(clean, Güte=0.5).to_csv())
    with pytest.warns(PCGWarning, match="--drop Güte"):
        read_table(path, transpose=True)
    assert_frame_equal(read_table(path, transpose=True, drop="Gü*"), clean)


def test_rows_that_describe_the_samples(clean, saved):
    facts = pd.DataFrame({**dict.fromkeys("ABCDE", ["x", "y"] * 15), "age": np.arange(30) * 7 % 31 + 20})
    path = saved(turned(facts.join(clean), "gene").to_csv())
    with pytest.warns(PCGWarning, match=r"'age' \(annotations"):
        assert_frame_equal(read_table(path, transpose=True, drop="B,C,D,E"), clean)
    found = read(path, transpose=True, covariates="A,age", drop="B,C,D,E")
    assert found.covariates.to_dict("list") == facts[["A", "age"]].to_dict("list")
    assert "age" in read_table(saved(turned(facts[["age"]].join(clean), "").to_csv()), transpose=True)


def test_a_row_above_the_samples_names_can_be_a_covariate(clean, saved):
    path = saved("arm" + ",KO,WT" * 15 + "\n" + turned(clean).to_csv())
    assert list(read(path, transpose=True, covariates="arm").covariates["arm"]) == ["KO", "WT"] * 15


def test_a_leading_row_without_the_variables_annotations(clean, saved):
    path = saved(turned(clean.assign(pH=DOSE).iloc[:, [4, 0, 1, 2, 3]], symbol=["", *"ABCD"]).to_csv())
    with pytest.warns(PCGWarning, match=r"'pH' \(annotations"):
        assert_frame_equal(read_table(path, transpose=True), clean)


@pytest.mark.parametrize("second", [["A", "B"], [2020, 2021]])
@pytest.mark.parametrize("form", ["csv", "merged", "xlsx"])
def test_two_header_rows(form, second, clean, saved, tmp_path):
    frame = clean.set_axis(pd.MultiIndex.from_product([["Close", "Volume"], second]), axis=1)
    dated = frame.set_axis(pd.date_range("2024-01-01", periods=30, name="Date"))
    if form == "xlsx":
        dated.to_excel(path := tmp_path / "book.xlsx")
    else:
        text = dated.to_csv()
        path = saved(text if form == "csv" else re.sub(r"(Close|Volume),\1", r"\1,", text))
    names = [f"{first} {other}" for first, other in frame]
    assert_frame_equal(read_table(path), clean.set_axis(names, axis=1))
    assert list(read_table(path, columns="Close*")) == names[:2]


def test_skip_footer_counts_rows_or_lines_and_reports_lost_data(clean, saved):
    path = saved(clean.to_csv(index=False) + "\n\nSource: us\nn,30\n")
    for count in 2, 3, 4:
        assert_frame_equal(read_table(path, skip_footer=count), clean)
    with pytest.warns(PCGWarning, match=r"left out line 29.*looks like data"):
        assert "line 29" in read_table(path, skip_footer=5).attrs["notes"][1]


def test_skip_footer_still_reaches_totals_above_an_empty_line(clean, saved):
    text = clean.set_axis(SAMPLES).to_csv()
    assert_frame_equal(read_table(saved(text + "Total,1,2,3,4\n\nSource: us\n"), skip_footer=2), clean)
    text = clean.to_csv(index=False) + ",".join(map(str, clean.sum()))
    with pytest.warns(PCGWarning, match="totals"):
        assert_frame_equal(read_table(saved(text + "\n\nSource: us\n"), skip_footer=2), clean)


def test_accounting_negatives(saved):
    path = saved('a,b,c\n(2.35),"$(1,200.50)",(4.5%)\n1.5,($3.25),(2.5)%\n( 7 ),$  9.00,1%\n')
    expected = [[-2.35, -1200.5, -0.045], [1.5, -3.25, -0.025], [-7, 9, 0.01]]
    assert read_table(path).to_numpy().tolist() == expected
    assert read_table(saved("a;b\n(2,35);1\n1,5;(1.200,5)\n")).to_numpy().tolist() == [
        [-2.35, 1],
        [1.5, -1200.5],
    ]
    with pytest.raises(InputError, match="not a number"):
        read_table(saved("a,b\n(-2.35),1\n1.5,2\n2.5,3\n"))


def test_bracketed_numbers_may_still_be_names(clean, saved):
    clean.columns = ["(1)", "(2)", "(3)", "(4)"]
    assert_frame_equal(read_table(saved(clean.to_csv(index=False))), clean)


SCALES = [
    ["Never", "Rarely", "Sometimes", "Often", "Always"],
    ["None", "Mild", "Moderate", "Severe"],
    ["1 - not me", "2 - a bit, yes", "3 - just me"],
]


def survey(scale, prefix="q"):
    codes = pd.DataFrame(np.random.default_rng(0).integers(len(scale), size=(40, 3))).add_prefix(prefix)
    return codes.map(scale.__getitem__), codes + 1.0


@pytest.mark.parametrize("scale", SCALES)
def test_the_advice_for_worded_items_codes_them_in_order(scale, saved):
    words, codes = survey(scale)
    path = saved(words.assign(age=np.arange(40) * 7 % 41).to_csv(index=False))
    with pytest.warns(PCGWarning, match="'q0', 'q1', 'q2'") as given:
        read_table(path)
    advised = re.search("--levels '(.*)'", str(given[0].message))[1]
    for levels in advised, scale:
        assert_frame_equal(read_table(path, levels=levels, drop="age"), codes)


def test_a_survey_without_any_number_on_two_scales(saved):
    (first, codes), (second, more) = survey(["nie", "oft", "immer"]), survey(SCALES[1], "r")
    path = saved(first.join(second).to_csv(index=False, sep=";"))
    with pytest.raises(InputError, match=r"--levels 'LOWEST.*'immer', 'nie', 'oft'"):
        read_table(path)
    assert_frame_equal(read_table(path, levels=["NIE, oft, immer", SCALES[1]]), codes.join(more))


def test_an_answer_outside_the_scale_is_named():
    words, codes = survey(SCALES[0])
    words.iloc[3, 1], codes.iloc[3, 1] = "Don't know", np.nan
    with pytest.raises(InputError, match=r"'q1' has \"Don't know\" in row 4.*levels"):
        read(words, levels=SCALES[0])
    assert_array_equal(read(words, levels=SCALES[0], na_values="Don't know").values, codes)
    with pytest.raises(InputError, match="No column holds the answers"):
        read(words, levels="low,high")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("resampling:", "line 2.*'resampling' has no value"),
        ("select:\n  rule: # later", "line 3.*'rule' has no value"),
        ("seed:\u00a03", "line 2 has a non-breaking space"),
        ("select:\n\u00a0\u00a0rule: pfer", "line 3 has a non-breaking space"),
        ("resampling: pairs\u200b", "zero width space"),
    ],
)
def test_slips_in_a_config(line, message, saved):
    with pytest.raises(InputError, match=message):
        read_config(saved(f"data: t.csv\n{line}\n", "run.yaml"))


def test_a_config_may_say_null_and_hold_odd_spaces_in_text(saved):
    path = saved("data: my\u00a0t.csv # a\u00a0 b\nseed: null\ndrop: '\u00a0x'\n", "run.yaml")
    assert read_config(path) == {"data": str(path.with_name("my\u00a0t.csv")), "drop": "\u00a0x"}
