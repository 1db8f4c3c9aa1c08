"""Untidy large files are read without splitting each line in Python, and give what that gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from eqlpy import InputError
from eqlpy.files import Options, read_content, read_path, scanning, text

ROWS = "".join(f"{i},{i / 7:.3f},region {i % 5},{'' if i % 9 else 2.5}\n" for i in range(8000))
HEADER, CLEAN = "n,x,g,z\n", f"n,x,g,z\n{ROWS}{ROWS}"
UNTIDY = {
    "an empty line": f"{HEADER}{ROWS}\n{ROWS}",
    "empty cells": f'{HEADER}{ROWS},,,\n"","","",""\n{ROWS}NA,NA,NA,NA\n,,,',
    "empty lines and a title": f"Title\n\n{HEADER}\n{ROWS}\n{ROWS}",
    "spaces": f"{HEADER}{ROWS}  \n , , , \n{ROWS}",
    "double spacing": CLEAN.replace("\n", "\r\n\r\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "many trailing commas": HEADER + (ROWS * 2).replace("\n", "," * 12 + "\n"),
    "one trailing comma": f"{HEADER}{ROWS}1,2.5,a,3,\n{ROWS}",
    "a cell of two lines": f'{HEADER}{ROWS}1,2.5,"a,\nb",\n{ROWS}'.replace("\n", "\r\n"),
    "many such cells": CLEAN.replace("region 1", '"region\n\n""1"""'),
    "a name of two lines": CLEAN.replace("g,", '"g\nh",', 1),
    "spaces between cells": CLEAN.replace(" ", "").replace(",\n", ",NA\n\n").replace(",", " "),
    "a word among numbers": f"{HEADER}{ROWS}1,lost,a,3\n{ROWS}",
    "joined files": f"{HEADER}{ROWS}{HEADER}{ROWS}",
}


def line_by_line(content, options, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(text, "LARGE", np.inf)
        return read_content(content, "", options)


def assert_same(found, wanted):
    assert_frame_equal(found.frame, wanted.frame)
    assert (found.lines.tolist(), found.doubts) == (wanted.lines.tolist(), wanted.doubts)


@pytest.mark.parametrize("way", UNTIDY)
def test_untidy_files(tmp_path, monkeypatch, way):
    (path := tmp_path / "a.csv").write_bytes(content := UNTIDY[way].encode())
    for options in [Options(skip_repeats=True)] + [Options(nrows=9000, na=("lost",))] * (
        way != "joined files"
    ):
        assert_same(text.read_in_place(str(path), options), line_by_line(content, options, monkeypatch))


def test_nrows_reads_no_further(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_bytes(CLEAN.encode() + b'"\xff')
    sizes, read_csv = [], pd.read_csv
    monkeypatch.setattr(
        pd, "read_csv", lambda file, **how: sizes.append(len(file.getvalue())) or read_csv(file, **how)
    )
    assert read_path(str(path), Options(nrows=10)).frame["n"].tolist() == list(range(10))
    assert max(sizes) < 300


@pytest.mark.parametrize("rows", ["1,2,a\n1,2,a,3,4\n", '1,2,"a,b"\n', "Source: us\n"])
def test_a_row_of_another_width_gets_the_same_message(monkeypatch, rows):
    content = f"{CLEAN}\n{rows}".encode()
    with pytest.raises(InputError, match="Line 16003 has") as quick:
        text.read_regular(content, Options())
    with pytest.raises(InputError) as slow:
        line_by_line(content, Options(), monkeypatch)
    assert str(slow.value).endswith(str(quick.value))


CELLS = st.sampled_from(["", "a", '""', '"a,b"', '"\n"', '"a""\n,"'])


@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), min_size=1, max_size=8), st.integers(1, 9))
def test_records_are_found_wherever_the_pieces_end(rows, piece):
    records = [",".join(row) for row in rows]
    content = "".join(f"{record}\n" for record in records).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scanning, "_PIECE", piece)
        found = scanning.find_records(content, 0, ",")
    assert [
        content[start:end].decode() for start, end in zip(found.starts, found.ends, strict=True)
    ] == records
    assert found.widths.tolist() == list(map(len, rows))
    assert found.lines.tolist() == [content.count(b"\n", 0, start) for start in found.starts]
