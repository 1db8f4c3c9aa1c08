import numpy as np
import pandas as pd
import pytest

from eqlpy.cli.source import load_table
from eqlpy.errors import EqlWarning, InputError

PLAIN = "x,y,lot\n1,0.5,Süd\n2,NA,None\n-3,1250,\n"
EXPECTED = pd.DataFrame({"x": [1.0, 2, -3], "y": [0.5, np.nan, 1250], "lot": ["Süd", "None", None]})


@pytest.fixture
def read(tmp_path):
    def read(content, *expressions):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_table(str(path), expressions or ["y ~ ."])

    return read


SAME_TABLE = {
    "plain": PLAIN,
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "big-endian": ("\ufeff" + PLAIN).encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": PLAIN.replace("0.5", '"0,5"'),
    "declared delimiter": "sep=|\n" + PLAIN.replace(",", "|"),
    "blank rows": "\n" + PLAIN.replace("\n", "\n,,\n \n"),
    "spaces": PLAIN.replace("Süd", '"Süd"').replace(",", " , ").replace("1250", "1250\xa0"),
    "empty last column": PLAIN.replace("\n", ",\n"),
    "trailing commas below the header": PLAIN.replace("\n", ",\n").replace("lot,", "lot"),
    "typography": PLAIN.replace("-", "−").replace("ü", "u\u0308").replace("1250", "1.25E+3"),
    "write.csv": '"","x","y","lot"\n"1",1,0.5,"Süd"\n"2",2,NA,"None"\n"3",-3,1250,NA\n',
    "write.table": '"x","y","lot"\n"4",1,0.5,"Süd"\n"7",2,NA,"None"\n"9",-3,1250,NA\n',
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_forms_of_one_table(read, form):
    pd.testing.assert_frame_equal(read(SAME_TABLE[form]).reset_index(drop=True), EXPECTED)


REFUSED = [
    ("", "is empty"),
    ("x,y\n", "no rows"),
    (PLAIN.encode("cp1252"), "Line 2 is not valid UTF-8"),
    (PLAIN.encode("utf-16-le"), "without a byte-order mark"),
    (b"PK\x03\x04\0", "workbook"),
    ("1,2\n3,4\n", "Line 1 holds numbers"),
    ("x y\n1 2\n", "separated by commas"),
    ("x,y,x\n1,2,3\n", "2 columns 'x'"),
    ("x,,y\n1,2,3\n", "Column 2 has no name"),
    ("Trial 7\nx,y\n1,2\n", "title"),
    ("Trial 7,\nx,y\n1,2\n", "title"),
    ("Trial 7\nMay\nx,y\n1,2\n", "title"),
    ("x,y\n1,2\n\n3\n", "Line 4 has 1 cell"),
    ("x,y\n1,2,5\n2,3,5\n", "Line 2 has 3 cell"),
    ("y\n1,5\n2,5\n", "Line 2 has 2 cell"),
    ("x,y\n1,2\nx,y\n3,4\n", "Line 3 repeats"),
    ("x,y\na,2\nb,3\nTotal,5\n", "Line 4 starts with 'Total'"),
    ('x,y\n"a,2\nb,3\n', "Line 2 .* quotation mark"),
    ("x,y\n1,2\n\n2,n/a\n", r"'y' has 'n/a' on line 4.* factor\(y\)"),
    ("x,y\n1,2\n2,NaN\n", "'NaN' on line 3"),
    ("x,y\n1,5%\n2,7%\n", "'5%' on line 2"),
    ('x,y\n1,674\n2,"1,414"\n', "'1,414' on line 3.* thousands"),
    ("x;y\n1;674\n2;1.414\n", "'1.414' on line 3.* thousands"),
    ("x;y\n0,5;674\n2;1.414\n", "'1.414' on line 3.* thousands"),
    ("x;y\n1;0,5\n2;0.5\n", "both decimal points and decimal commas"),
    ("x,y\nTRUE,1\nFALSE,2\n?,3\n", "line 4, which is neither TRUE nor FALSE"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_doubtful_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"data\.csv: .*{message}"):
        read(content)


def test_another_column_can_settle_the_decimal_mark(read):
    assert read("x;y\n0,5;674\n2;1,414\n")["y"].tolist() == [674, 1.414]


def test_labels_that_differ_only_in_case_are_kept_with_a_warning(read):
    with pytest.warns(EqlWarning, match="'east' and, on line 4, 'East'"):
        assert read("site,y\neast,1\nwest,2\nEast,3\n")["site"].nunique() == 3


def test_booleans(read):
    table = read("y,on,sex\n1,TRUE,F\n2,,F\n3,FALSE,F\n")
    assert table["on"].tolist() == [True, pd.NA, False]
    assert table["sex"].tolist() == ["F"] * 3


@pytest.mark.parametrize("uses", [["y ~ 1"], ["y ~ factor(dose)"], ["y ~ 1", 'dose != "control"']])
def test_a_mixed_column_may_be_unused_or_used_as_labels(read, uses):
    assert read("dose,y\ncontrol,1\n10,2\n", *uses)["dose"].tolist() == ["control", "10"]


@pytest.mark.parametrize("uses", [["y ~ log(`dose`)"], ["y ~ factor(dose)", "dose > 5"]])
def test_a_mixed_column_may_not_be_used_as_numbers(read, uses):
    with pytest.raises(InputError, match="'control' on line 2"):
        read("dose,y\ncontrol,1\n10,2\n", *uses)


def test_rows_are_labelled_by_their_line(read):
    assert read('\nnote,y\n"two\nlines",1\n\nb,2\n').index.tolist() == [3, 6]


def test_a_file_comes_before_a_data_set_of_the_same_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(load_table("yarn", [])) == 27
    (tmp_path / "yarn").write_text("x,y\n1,2\n")
    assert len(load_table("yarn", [])) == 1
