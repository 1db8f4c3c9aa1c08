"""Workbooks and Parquet. R's files are in tests/r."""

import sys

import openpyxl
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from python_calamine import CalamineSheet

from eqlpy import InputError, datasets, lm, read_table


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["yarn", "clotting", "leafblotch"])
def test_data_sets(tmp_path, name):
    table = datasets.load(name)
    rows = [[None, *row] for row in [["A title"], [], list(table), *table.to_numpy(object).tolist()]]
    assert_frame_equal(read_table(workbook(tmp_path / "a.xlsx", data=rows)), table)
    table.to_parquet(tmp_path / "no suffix")
    assert_frame_equal(read_table(tmp_path / "no suffix"), table)


def test_cells(tmp_path):
    rows = [["x", "y", "g", "on"], [1.234, "#DIV/0!", "None", True], [2.345, "2,5", None, False]]
    table = read_table(workbook(tmp_path / "a.xlsx", data=rows))
    assert table["x"].tolist() == [1.234, 2.345]
    assert table["y"].fillna(-1).tolist() == [-1, 2.5]
    assert (table["g"][0], table["on"].tolist()) == ("None", [True, False])
    with pytest.raises(InputError, match="'lost' on line 3"):
        read_table(workbook(tmp_path / "a.xlsx", data=[["x", "y"], [1, 2], [2, "lost"]]))


@pytest.mark.skipif(not hasattr(CalamineSheet, "merged_cell_ranges"), reason="needs python-calamine 0.4")
def test_a_label_that_is_merged_over_its_rows(tmp_path):
    rows = [["Title"], ["g", "y"], ["a", 1], [None, 2], ["b", 3], [None, 4]]
    book = openpyxl.load_workbook(path := workbook(tmp_path / "a.xlsx", data=rows))
    for cells in ("A1:B1", "A3:A4", "A5:A6"):
        book["data"].merge_cells(cells)
    book.save(path)
    assert read_table(path).to_dict("list") == {"g": list("aabb"), "y": [1, 2, 3, 4]}


def test_sheets(tmp_path):
    path = workbook(tmp_path / "a.xlsx", first=[["y"], [1]], second=[["y"], [2]])
    with pytest.raises(InputError, match=r"'first', 'second'\. Choose one, as in sheet="):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read_table(path, sheet="Second")
    assert [read_table(path, sheet=sheet)["y"][0] for sheet in ("second", 2)] == [2, 1]  # sheet 1 is empty


def test_parquet_keeps_levels_and_a_named_index(tmp_path):
    table = pd.DataFrame({"id": [4, 9], "g": pd.Categorical(["a", "b"], ["b", "a"], ordered=True)})
    table.set_index("id").to_parquet(tmp_path / "a.parquet")
    assert_frame_equal(read_table(tmp_path / "a.parquet"), table)
    assert read_table(tmp_path / "a.parquet", labels="id", nrows=1)["id"].tolist() == ["4"]


@pytest.mark.parametrize("kind", [pl.Enum(["c", "a", "b"]), pl.Categorical])
def test_parquet_from_polars_gives_the_same_model(tmp_path, kind):
    table = pl.DataFrame({"y": [1, 2, 4, 8], "g": pl.Series(list("bacb"), dtype=kind)})
    table.write_parquet(tmp_path / "a.parquet")
    assert lm("y ~ g", read_table(tmp_path / "a.parquet")).coefficients.equals(
        lm("y ~ g", table).coefficients
    )


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"RDX3\nX\n", b"X\n\0\0\0\3"])
def test_damaged_files(tmp_path, start):
    (tmp_path / "a").write_bytes(start + bytes(40))
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / "a")


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match="pip install python-calamine"):
        read_table(workbook(tmp_path / "a.xlsx", data=[["y"], [1]]))
