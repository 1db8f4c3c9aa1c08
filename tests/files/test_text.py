"""Text files as people save them. Each is also read by the path for large files."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from eqlpy import EqlWarning, InputError, datasets, read_table
from eqlpy.files import Options, read_content, text
from tests.files.reading import read


def csv(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def grouped(table, thousands, decimal, **options):
    marks = str.maketrans(",.", thousands + decimal)
    numbers = {
        name: column.map("{:,.4f}".format).str.translate(marks)
        for name, column in table.select_dtypes("number").items()
    }
    return csv(table.assign(**numbers), **options)


def as_r_writes(table, sep, corner):
    first, *rest = csv(
        table.set_axis([str(i + 1) for i in range(len(table))]), index=True, sep=sep, quoting=2
    ).split("\n")
    return "\n".join([first if corner else first[3:], *rest])


WAYS = {
    "semicolons": lambda t: csv(t, sep=";"),
    "read.csv2": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "tabs": lambda t: csv(t, sep="\t"),
    "bars": lambda t: csv(t, sep="|"),
    "spaces": lambda t: csv(t, sep=" "),
    "aligned": lambda t: csv(t, sep="\t", quoting=2).replace("\t", "    ").replace("\n", "  \n  "),
    "thousands": lambda t: grouped(t, ",", "."),
    "German thousands": lambda t: grouped(t, ".", ",", sep=";"),
    "French thousands": lambda t: grouped(t, "\u202f", ",", sep=";"),
    "Swiss thousands": lambda t: grouped(t, "'", ".", sep=";"),
    "utf-8 mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: csv(t).encode("utf-16-be"),
    "utf-32": lambda t: csv(t).encode("utf-32"),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "windows": lambda t: csv(t, lineterminator="\r\n"),
    "doubled returns": lambda t: csv(t).replace("\n", "\r\r\n"),
    "old mac": lambda t: csv(t, lineterminator="\r"),
    "no last line end": lambda t: csv(t).rstrip(),
    "declared separator": lambda t: "sep=:\n" + csv(t, sep=":"),
    "title": lambda t: "Trial 7\n\n" + csv(t),
    "padded titles": lambda t: (
        f"Trial 7{';' * (t.shape[1] - 1)}\nYear:;2020{';' * (t.shape[1] - 2)}\n" + csv(t, sep=";")
    ),
    "title with commas": lambda t: "Box, Cox, and, a, few, more, words\n" + csv(t),
    "title above spaces": lambda t: "The data of the seventh trial\n" + csv(t, sep=" "),
    "comments": lambda t: "# made by hand, in May\n# and, of course, checked, twice\n" + csv(t),
    "empty rows": lambda t: "\n" + csv(t).replace("\n", "\n,,\n \n"),
    "stray spaces": lambda t: (
        csv(t, quoting=2).replace(",", " , ").replace("\n", "\xa0\n").replace('"\xa0', '"')
    ),
    "empty last column": lambda t: csv(t).replace("\n", ",\n"),
    "write.csv": lambda t: as_r_writes(t, ",", corner=True),
    "write.table": lambda t: as_r_writes(t, " ", corner=False),
    "write.table with tabs": lambda t: as_r_writes(t, "\t", corner=False).replace('"', ""),
    "pandas index": lambda t: csv(t, index=True),
    "spaces and decimal commas": lambda t: csv(t, sep=" ", decimal=","),
    "no-break spaces": lambda t: csv(t).replace(" ", "\xa0"),
    "typography": lambda t: csv(t).replace("-", "−"),
}


@pytest.mark.parametrize("name", ["yarn", "clotting", "leafblotch"])
@pytest.mark.parametrize("way", WAYS)
def test_every_way_gives_the_clean_table(both_paths, name, way):
    table = datasets.load(name)
    assert_frame_equal(read(WAYS[way](table)), table, check_dtype=False, rtol=1e-15, atol=0)


def test_percentages_are_the_same_doubles(both_paths, leafblotch):
    shares = leafblotch["resp"].map(lambda x: f"{100 * x:.2f} %".replace(".", ","))
    assert_frame_equal(read(csv(leafblotch.assign(resp=shares), sep=";")), leafblotch, check_exact=True)


def test_missing_values_and_types(both_paths):
    table = read(
        "y,lot,on,sex,n\n#DIV/0!,None,TRUE,F,1\nNaN,NA,,F,2\n1e-30,,false,F,100000\n,null,#N/A,F,4\n"
    )
    assert table["y"].fillna(-1).tolist() == [-1, -1, 1e-30, -1]
    assert table["lot"].fillna("-").tolist() == ["None", "-", "-", "null"]
    assert table["on"].tolist() == [True, pd.NA, False, pd.NA]
    assert (table["sex"].tolist(), table["n"].dtype) == (["F"] * 4, np.int64)


def test_small_numbers_keep_their_digits(both_paths):
    assert read("x,y\n1,0.5\n2,0.00000000000000000001234\n")["y"][1] == 1.234e-20


def test_row_names_become_the_index(both_paths):
    assert read('"","y"\n"Fiat",1\n"Saab",2\n').index.tolist() == ["Fiat", "Saab"]
    assert read('"y" "g"\n"4" 1 "a b"\n"7" 2 "c"\n').index.tolist() == [4, 7]


@pytest.mark.parametrize("sep", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("names", [["Fiat", "Saab"], [7, 4]])
def test_unquoted_row_names_below_a_short_header(both_paths, sep, names):
    with pytest.warns(EqlWarning, match="one name fewer.*'x' begins with '1.5'"):
        table = read("x y\n{} 1.5 2\n{} 3 4\n".format(*names).replace(" ", sep))
    assert table.to_dict("index") == {names[0]: {"x": 1.5, "y": 2}, names[1]: {"x": 3, "y": 4}}


def test_no_column_keeps_a_name_that_several_have(both_paths):
    with pytest.warns(EqlWarning, match="2 columns 'x', so they are called 'x.1_', 'x.2'"):
        assert read("x,y,x,x.1\n1,2,3,4\n").iloc[0].to_dict() == {"x.1_": 1, "y": 2, "x.2": 3, "x.1": 4}


def test_iso_dates_are_dates_on_request(both_paths):
    content = "day,at,y\n2024-02-29,2024-01-01T12:00+01:00,1\n,2024-01-01 12:00Z,2\n"
    table = read(content, dates=True)
    assert table["day"].tolist() == [pd.Timestamp(2024, 2, 29), pd.NaT]
    assert table["at"].tolist() == [pd.Timestamp(f"2024-01-01 {hour}:00Z") for hour in (11, 12)]
    assert read(content)["day"][0] == "2024-02-29"


def test_words_dates_and_single_columns(both_paths):
    assert read("a,b\nx,y z\nu,v w\n").to_dict("list") == {"a": ["x", "u"], "b": ["y z", "v w"]}
    assert read("day;y\n01.02.2020;1\n02.02.2020;2\n")["day"][1] == "02.02.2020"
    assert read("body mass\n1.5\n2\n").to_dict("list") == {"body mass": [1.5, 2]}
    assert read("g,y\nlow,1\nhigh,2\nmid,2\n0,3\n")["g"][3] == "0"


@pytest.mark.parametrize("sep", [",", ";", "\t"])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("missing", ["", "NA"])
def test_first_rows_without_numbers_are_not_taken_for_names(both_paths, sep, index, missing):
    table = pd.DataFrame(
        {"g": list("abcde"), "h": list("vwxyz"), "y": [None, None, 1, 2, 3.5], "note": np.nan}
    )
    table = table.set_axis([f"r{i}" for i in range(5)]) if index else table
    assert_frame_equal(read(csv(table, sep=sep, index=index, na_rep=missing)), table)


@pytest.mark.parametrize("end", ["\n\n", ",\n,\n", ",", " \r\n"])
def test_empty_last_rows_leave_a_large_file_regular(end):
    table = text.read_regular(f"n,g\n100000,a\n2,\n{end}".encode(), Options()).frame
    assert (table["n"].tolist(), table["n"].dtype) == ([100000, 2], np.int64)


def test_a_row_of_spaces_is_empty(both_paths):
    assert len(read("g,h\n" + "a,b\n" * 20 + " , \nc,d\n")) == 21


@pytest.mark.parametrize("labels", [["<30", ">30", "NO"], ["5mg", "10mg"], ["1a", "2a"], ["a", "nan", "nan"]])
def test_labels_with_digits(both_paths, labels):
    assert read(csv(pd.DataFrame({"g": labels, "y": 1})))["g"].tolist() == labels


@pytest.mark.parametrize(
    ("cell", "value"),
    [(" b", "b"), ("b ", "b"), ("b\xa0c", "b c"), ("b\x1a", "b"), ("<NA>", "-"), ("Err:502", "-"), ("", "-")],
)
@pytest.mark.parametrize("below", [0, 3])
def test_an_odd_label_deep_in_a_large_file(cell, value, below):
    table = read("g,y\n" + "word,1.5\n" * 40_000 + f"{cell},2\n" + "a,3\n" * below)
    assert table["g"].fillna("-")[40_000] == value


def test_a_code_page_is_read_with_a_warning():
    content = "ort;y\nSüd;1\nKöln;2\n".encode("cp1252")
    with pytest.warns(EqlWarning, match="line 2 has 'Süd'.*encoding="):
        assert read(content)["ort"].tolist() == ["Süd", "Köln"]


def test_another_column_can_settle_the_decimal_mark(both_paths):
    assert read("x;y\n0,5;674\n2;1,414\n")["y"].tolist() == [674, 1.414]
    assert read("x;y\n0,5;674\n2;1.414\n")["y"].tolist() == [674, 1414]


# A file, the message, the options that it names, and the last y that these give.
AMBIGUOUS = [
    ('x,y\n1,674\n2,"1,414"\n', "'1,414' on line 3.* thousands", {"thousands": ","}, 1414),
    ("x;y\n1;674\n2;1,414\n", "'1,414' on line 3", {"decimal": ","}, 1.414),
    ("x;y\n1;674\n2;1.414\n", "'1.414' on line 3", {"thousands": "."}, 1414),
    ("x;y\n1;0.512\n2;1,414\n", "'1,414' on line 3", {"thousands": ","}, 1414),
    ("x,y\n1,n/a\n\n2,3\n", "'y' has 'n/a' on line 2", {"na": "n/a"}, 3),
    ("x,y\n1,1\n2,2\n3,3+\n", r"'3\+' on line 4", {"labels": "y"}, "3+"),
    ("x,y\n1,$5\n2,€7\n", "'€7' on line 3", {"labels": "y"}, "€7"),
    ("x,y\n1,?\n2,TRUE\n3,FALSE\n", "neither TRUE nor FALSE", {"na": "?"}, False),
    ("x,y\n1,2\nx,y\n3,4\n", "Line 3 repeats", {"skip_repeats": True}, 4),
    ("x,y\na,b\nx,y\nc,d\n", "Line 3 repeats", {"skip_repeats": True}, "d"),
    ("x,,z\n1,2,3\n", "Column 2 has no name", {"col_names": ["x", "y", "z"], "skip": 1}, 2),
    ("1,2\n3,4\n", "Line 1 holds numbers", {"col_names": ["x", "y"]}, 4),
    ("a,2\nb,4\n", "Line 1 holds numbers", {"col_names": ["x", "y"]}, 4),
    ("y,2019\na,2\n", "Line 1 holds numbers", {"skip": 0}, "a"),
    ("Box,Cox\nx,y\n1,2\n3,4\n", "Lines 1 and 2", {"skip": 1}, 4),
    ("x,y\nmm,kg\n1,2\n3,4\n", "Lines 1 and 2", {"skip": 2, "col_names": ["x", "y"]}, 4),
    ("x,y\na,2\nb,3\nTotal,5\n", "Line 4 has 'Total'", {"nrows": 2}, 3),
    ("x,y\na,2\nb,4\nMean,3\nSD,1.4\n", "Line 4 has 'Mean'", {"nrows": 2}, 4),
    ("x,y\n1,5.1 mg/l\n2,7 mg/l\n", "'5.1 mg/l' on line 2", {"labels": "y"}, "7 mg/l"),
    ("x,y\n1,?\n2,?\n3,n.d.\n4,0.5\n", r"'\?' on line 2", {"na": ["?", "n.d."]}, 0.5),
    ("x,y\nFiat,1,2\nSaab,3,4\n", "row names", {"skip": 1, "col_names": ["", "x", "y"]}, 4),
    ("x,y\n1,2\n3,4\n\nSource: us\n", "Line 5 has 1 cell", {"nrows": 2}, 4),
    ("y\n1,5\n2,5\n", "Line 2 has 2 cell", {"sep": ";"}, 2.5),
    ("x,y\n1,Москва\n".encode("cp1251"), "'Москва' in cp1251", {"encoding": "cp1251"}, "Москва"),
]


@pytest.mark.parametrize(
    ("content", "message", "options", "last"), AMBIGUOUS, ids=lambda x: x if isinstance(x, str) else ""
)
def test_the_message_names_the_option_that_settles_it(both_paths, content, message, options, last):
    with pytest.raises(InputError, match=message) as error:
        read(content)
    assert all(f"{name}=" in str(error.value) for name in options)
    assert read(content, **options)["y"].iloc[-1] == last


REFUSED = [
    ("", "is empty"),
    ("x,y\n", "no rows"),
    (bytes(range(256)), "not text"),
    (gzip.compress(b"x,y\n1,2\n")[:-9], "cut short"),
    ("g,y\nSüd,1\n".encode() + "Köln,2\n".encode("cp1252"), "Line 3 .* two encodings"),
    ("x,y\n1,2\n\n3\n4,5\n", "Line 4 has 1 cell"),
    ("x,y\n1,2,5\n2,3,5\n", "Line 2 has 3 cell"),
    ("x,y\n1,2\ny,x\n3,4\n", "another order"),
    ('x,y\n"a,2\nb,3\n', "Line 2 .* quotation mark"),
    ("x;y\n1;0,5\n2;0.5\n", "both decimal points and decimal commas"),
    ('"x,y"\n"1,2"\n"3,4"\n', "Each line is a single cell"),
    ("x,y\n1,5%\n2,7\n", "'7' on line 3.* no % sign"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_faulty_files(both_paths, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sep": "ab"}, "one punctuation mark"),
        ({"decimal": ";"}, "decimal= must be"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"encoding": "rot13"}, "no encoding"),
        ({"skip": -1}, "whole number"),
        ({"skip": 9}, "Nothing follows"),
        ({"labels": "Y"}, "Did you mean 'y'"),
        ({"sheet": 1}, "does not apply"),
        ({"col_names": ["a"], "skip": 1}, "col_names= names 1"),
        ({"totals": True}, "'drop' or 'keep'"),
        ({"numbers": "Y"}, "numbers= names 'Y'"),
        ({"numbers": "y", "labels": "y"}, "both name 'y'"),
        ({"member": "a.csv"}, "does not apply"),
        ({"header": 1}, "no argument 'header'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        read("x,y\n1,2\n", **options)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,oops,a", "'oops' on line 30002"),
        ("1,2", "Line 30002 has 2 cell"),
        ("1,2,a,b", "Line 30002 has 4"),
        ("x,y,g", "repeats"),
        ("1,2,a\0b", "not text"),
    ],
)
def test_a_fault_deep_in_a_large_file(tmp_path, line, message):
    rows = "1,2.5,a\n2,NA,\n" * 15_000
    (path := tmp_path / "large.csv").write_text(f'\ufeffTitle\nx,y,"g"\n{rows}{rows}\n\n')
    assert text.read_in_place(path, Options()).lines[-1] == 60_002
    path.write_text(f"x,y,g\n{rows}{line}\n{rows}")
    with pytest.raises(InputError, match=re.escape(message)):
        read_table(path)


def test_rows_know_their_line():
    assert read_content(b'\nnote,y\n"two\nlines",1\n\nb,2\n', "", Options()).lines.tolist() == [3, 6]


WORDS = st.text("abÜ ,;\t\"'\n=<", min_size=1, max_size=6).map(lambda word: f"k{word}z")
ROWS = st.tuples(st.floats(-1e9, 1e9).map(lambda x: round(x, 5)), WORDS, st.integers(-999, 999))


@given(
    st.lists(ROWS, min_size=1, max_size=8), st.sampled_from([",.", ";,", ";.", "\t,", "\t."]), st.booleans()
)
def test_what_is_written_is_read_back(rows, marks, windows):
    table = pd.DataFrame([(0.5, "first", 1), *rows], columns=["x", "g", "n"])
    assert_frame_equal(
        read(csv(table, sep=marks[0], decimal=marks[1], lineterminator="\r\n" if windows else "\n")), table
    )
