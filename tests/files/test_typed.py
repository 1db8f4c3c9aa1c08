"""Workbooks and Parquet. R's files are in tests/r."""

import subprocess
import sys
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from python_calamine import CalamineSheet

from eqlpy import EqlWarning, InputError, datasets, lm, read_table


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


def test_parquet_from_polars_gives_the_same_model(tmp_path):
    table = pl.DataFrame({"y": [1, 2, 4, 8], "g": pl.Series(list("bacb"), dtype=pl.Enum(["c", "a", "b"]))})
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


def edited(path, part, old, new):
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(path, "w") as book:
        for name, content in (parts | {part: parts[part].replace(old, new)}).items():
            book.writestr(name, content)
    return path


def open_document(path, *rows):
    """Write an .ods file from the XML of its rows."""
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="a">'
            + "".join(
                row if "table-row" in row else f"<table:table-row>{row}</table:table-row>" for row in rows
            )
            + "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


TEXT = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
TIMES = {
    "day": [date(2024, 2, 29), None, date(1950, 1, 1)],
    "at": [datetime(2024, 2, 29, 13, 45), datetime(2024, 3, 1), None],
    "clock": [time(6, 30), None, time(23, 59, 59)],
    "took": [timedelta(hours=30), timedelta(minutes=5), None],
}


def test_dates_times_and_durations(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[list(TIMES), *zip(*TIMES.values(), strict=True)])
    pl.DataFrame(TIMES).write_parquet(tmp_path / "a.parquet")
    book, parquet = read_table(path), read_table(tmp_path / "a.parquet")
    assert "".join(each.kind for each in book.dtypes) == "MMOm"
    for table in (book.assign(day=book["day"].dt.date), parquet):
        assert table.astype(object).where(table.notna(), None).to_dict("list") == TIMES
    assert read_table(path, labels="day")["day"][0] == "2024-02-29"


def test_a_word_among_dates(tmp_path):
    rows = [["day", "y"], [date(2024, 1, 5), 1], ["2024-01-06", 5], ["soon", 2], [date(2024, 1, 8), 4]]
    with pytest.warns(EqlWarning, match="'soon' on line 4, unlike its other dates"):
        read_table(path := workbook(tmp_path / "a.xlsx", data=rows))
    assert read_table(path, na="soon")["day"].dt.day.fillna(0).tolist() == [5, 6, 0, 8]


@pytest.mark.parametrize(
    "codes",
    [
        ["1.1", "1.10", "1.2"],
        ["01", "02", "10"],
        ["1E3", "10E2", "7"],
        [f"{10**18 + i}" for i in range(3)],
        ["250.0", "250.00", "401.9"],
    ],
)
def test_text_cells_that_are_codes_stay_text(tmp_path, codes):
    path = workbook(tmp_path / "a.xlsx", data=[["x", "y"], *zip(codes, ["1.5", "2.25", "7"], strict=True)])
    assert read_table(path).to_dict("list") == {"x": codes, "y": [1.5, 2.25, 7]}
    assert read_table(path, numbers="x")["x"].tolist() == list(map(float, codes))


def test_a_column_of_nothing_but_unsaved_formulas_leaves_the_others_usable(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["x", "y"], [1, "=A2*2"], [7, "=A3*2"]])
    with pytest.warns(EqlWarning, match="no saved value, in B2, B3"):
        table = read_table(path)
    assert table["x"].tolist() == [1, 7]
    assert table["y"].isna().all()


def test_formulas_with_no_saved_value(tmp_path):
    rows = [[], [None, "x", "y"], [None, 1, "=B3*2"], [None, 2, 4], [None, 7, "=B5*2"]]
    path, sheet = workbook(tmp_path / "a.xlsx", data=rows), "xl/worksheets/sheet2.xml"
    with pytest.raises(InputError, match=r"'y' has formulas with no saved value, in C3, C5\."):
        read_table(path)
    with zipfile.ZipFile(path) as book:
        empty = b"<v />" if b"<v />" in book.read(sheet) else b"<v></v>"
    # Some programs write 0 and ask Excel to compute all formulas.
    with pytest.raises(InputError, match="C3, C5"):
        read_table(edited(path, sheet, empty, b"<v>0</v>"))
    edited(path, "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    assert read_table(path)["y"].tolist() == [0, 4, 0]
    edited(edited(path, sheet, b"<v>0</v>", b"<v></v>"), sheet, b'"><f>', b'" t="str"><f>')
    assert read_table(path)["y"].isna().tolist() == [True, False, True]
    with pytest.raises(InputError, match="no saved value, in A3"):
        read_table(
            open_document(path, TEXT.format("y"), TEXT.format(1), '<table:table-cell table:formula="of:=1"/>')
        )


@pytest.mark.parametrize("far", ["Z1048576", "XFD1048576", "XFD3"])
def test_a_stray_space_far_away(tmp_path, far):
    rows = [[], [], [None, "g", "y"], [None, "a", 1.5], [], [None, None, 2], [None, "b", "=1"]]
    book = openpyxl.load_workbook(path := workbook(tmp_path / "a.xlsx", data=rows))
    book["data"].merge_cells("B4:B6")
    book["data"][far] = " "
    book.save(path)
    with pytest.raises(InputError, match="in C7"):
        read_table(path)
    assert read_table(path, nrows=2).to_dict("list") == {"g": ["a", "a"], "y": [1.5, 2]}


def test_a_far_cell_in_an_open_document(tmp_path):
    gap = '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
    far = '<table:table-cell table:number-columns-repeated="1000"/>' + TEXT
    rows = [TEXT.format("y"), TEXT.format(3), gap]
    assert read_table(open_document(tmp_path / "a.ods", *rows, far.format("<text:s/>")))["y"].tolist() == [3]
    with pytest.raises(InputError, match="unpacks to over"):
        read_table(open_document(tmp_path / "a.ods", *rows, far.format("x")))


def test_totals_in_a_workbook_and_in_parquet(tmp_path):
    rows = [[date(2024, month, 1), y] for month, y in enumerate([120.5, 310.25, 95.1, 240.0], 1)]
    path = workbook(tmp_path / "a.xlsx", data=[["month", "y"], *rows, [], ["Jan to Apr", 765.85]])
    with pytest.raises(InputError, match="Line 7 has 'Jan to Apr'"):
        read_table(path)
    assert read_table(path, totals="drop")["month"].dt.month.tolist() == [1, 2, 3, 4]
    read_table(path, totals="keep", labels="month").to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="Row 5 has 'Jan to Apr'"):
        read_table(tmp_path / "a.parquet")


@pytest.mark.parametrize("use_pyarrow", [False, True])
def test_an_enum_in_parquet_is_not_ordered(tmp_path, use_pyarrow):
    table = pl.DataFrame(
        {"g": pl.Series(list("cabcab"), dtype=pl.Enum(list("cab"))), "y": [1, 4, 9, 3, 6, 7]}
    )
    table.write_parquet(path := tmp_path / "a.parquet", use_pyarrow=use_pyarrow)
    found = lm("y ~ g", read_table(path)).coefficients
    assert found.to_dict() == pytest.approx({"(Intercept)": 2, "ga": 3, "gb": 6})


def test_threads_do_not_silence_later_warnings(tmp_path):
    paths = [workbook(tmp_path / f"{i}.xlsx", data=[["x"], [i]]) for i in range(6)]
    with ThreadPoolExecutor(3) as pool:
        read_table(paths[0])  # Libraries set filters of their own when they are imported.
        before = list(warnings.filters)
        assert [table["x"][0] for table in pool.map(read_table, paths)] == list(range(6))
    assert warnings.filters == before


def test_a_script_without_a_main_guard_or_standard_input(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["x"], [7]])
    script = tmp_path / "script.py"
    script.write_text(f"import os, eqlpy\nos.close(0)\nprint(eqlpy.read_table({str(path)!r}).x[0])")
    assert subprocess.run([sys.executable, script], capture_output=True, text=True).stdout == "7\n"


def test_measurements_in_text_cells_do_not_become_labels_in_silence(tmp_path):
    cells = ["1.5", "1.50", "3.75", "0.82", "2.61", "4.09", "7.33"]
    path = workbook(tmp_path / "a.xlsx", data=[[cell] for cell in ["x", *cells]])
    with pytest.warns(EqlWarning, match='read as labels. If these are one number, pass numbers="x"'):
        assert read_table(path)["x"].tolist() == cells
