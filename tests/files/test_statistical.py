"""Stata, SPSS and SAS files. R's packages haven and foreign wrote those in samples/, by the script `make` there."""

import shutil
import sys
from datetime import time
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from eqlpy import EqlWarning, InputError, read_table

SAMPLES = Path(__file__).with_name("samples")
HEALTH = ["good", "poor", None, "fair", "good", None]
DAYS = ["2024-02-29", "1959-12-31", None, "1970-01-01", "2000-06-15", "2024-03-01"]


def values(column):
    return column.astype(object).where(column.notna(), None).tolist()


@pytest.mark.parametrize("kind", ["dta", "sav", "xpt", "sas7bdat.gz", "rds"])
def test_numbers_missing_codes_and_times(kind):
    table = read_table(SAMPLES / f"survey.{kind}", dates=kind == "rds")
    assert table["y"].tolist() == [12.5, 0, 7.25, 31, 4, 9.5]
    assert values(table["age"]) == [43, None, 57, 21, 35, 60]
    assert values(table["town"]) == ["Köln", "Ulm", "" if kind == "rds" else None, "Ulm", "007", "Ulm"]
    assert values(table["day"]) == [day and pd.Timestamp(day) for day in DAYS]
    assert values(table["at"]) == [*pd.date_range("2024-02-29 13:45:10Z", periods=5, freq="h"), None]
    if kind != "dta":
        assert values(table["took"]) == [
            time(0, 1, 30),
            time(0),
            time(1),
            None,
            time(23, 59, 59),
            time(0, 0, 5),
        ]


@pytest.mark.parametrize("name", ["survey.dta", "old.dta", "survey.sav"])
def test_value_labels_are_levels_in_the_order_of_their_codes(name):
    health = read_table(SAMPLES / name)["health"]
    assert (values(health), list(health.cat.categories)) == (HEALTH, ["poor", "fair", "good"])
    assert not health.cat.ordered


@pytest.mark.parametrize(
    ("kind", "options"), [("dta", {"numbers": "health"}), ("sav", {"numbers": "health"}), ("rds", {})]
)
def test_the_codes_themselves(kind, options):
    assert values(read_table(SAMPLES / f"survey.{kind}", nrows=4, **options)["health"]) == [5, 1, None, 2]


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_a_labelled_code_that_is_not_declared_missing(tmp_path, write):
    labels = {"age": {-9: "refused"}, "g": {1: "same", 2: "same", 3: "other"}}
    write(
        pd.DataFrame({"age": [30, -9, 4], "g": [3, 1, 2]}),
        path := tmp_path / "a",
        variable_value_labels=labels,
    )
    with pytest.warns(EqlWarning, match="""'age' is read as numbers.*'refused' for -9.*na="refused\""""):
        assert read_table(path)["g"].tolist() == ["other", "same (1)", "same (2)"]
    for missing in ("refused", -9):
        assert values(read_table(path, na=missing)["age"]) == [30, None, 4]
    assert list(read_table(path, labels="age")["age"].cat.categories) == ["refused", "4", "30"]


def test_what_pandas_writes_for_stata(tmp_path):
    table = pd.DataFrame({"n": [1, 2], "g": pd.Categorical(["b", "a"], ["b", "a"]), "s": ["x" * 3000, "y"]})
    table.to_stata(tmp_path / "a", write_index=False, version=118)
    pd.testing.assert_frame_equal(read_table(tmp_path / "a"), table)


def test_compressed_and_portable_spss(tmp_path):
    table = pd.DataFrame({"Y": [1.5, 2], "G": ["a", "b"]})
    pyreadstat.write_sav(table, tmp_path / "a", compress=True)
    pyreadstat.write_por(table, tmp_path / "b")
    assert read_table(tmp_path / "a").equals(table)
    assert read_table(tmp_path / "b").equals(table)


def test_a_sas_format_whose_labels_are_elsewhere(tmp_path):
    table = pd.DataFrame({"sex": [1.0, 2], "cost": [5.0, 7]})
    pyreadstat.write_xport(table, tmp_path / "a", variable_format={"sex": "SEXF.", "cost": "DOLLAR8.2"})
    with pytest.warns(EqlWarning, match="'sex' is read as numbers, though it has the format SEXF") as said:
        read_table(tmp_path / "a")
    assert "cost" not in str(said[0].message)
    assert read_table(tmp_path / "a", labels="sex")["sex"].tolist() == ["1", "2"]


def test_the_catalog_beside_a_sas_file_is_read(tmp_path):
    shutil.copy(SAMPLES / "survey.sas7bdat.gz", tmp_path)
    (tmp_path / "formats.sas7bcat").write_bytes(b"no catalog")
    with pytest.raises(InputError, match="SAS file or its catalog, but it is damaged"):
        read_table(tmp_path / "survey.sas7bdat.gz")


@pytest.mark.parametrize("kind", ["dta", "sav", "xpt"])
def test_a_file_that_is_cut_short(tmp_path, kind):
    content = (SAMPLES / f"survey.{kind}").read_bytes()
    (tmp_path / "a").write_bytes(content[: content.rindex(b"007")])
    with pytest.raises(InputError, match="cut short"):
        read_table(tmp_path / "a")


def test_a_crash_of_the_library_is_an_error_of_ours(tmp_path, monkeypatch):
    (tmp_path / "pyreadstat.py").write_text("import os\nos.abort()\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"SPSS file.*crashed"):
        read_table(SAMPLES / "survey.sav")


def test_where_no_process_can_be_started(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "none"))
    assert values(read_table(SAMPLES / "survey.sav")["health"]) == HEALTH


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"a Stata file.*pip install pyreadstat"):
        read_table(SAMPLES / "survey.dta")
