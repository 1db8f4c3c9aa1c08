"""Text that would become a factor in silence, and polars' categories by way of Arrow."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from eqlpy.errors import EqlWarning
from eqlpy.formula import build_design

DAYS = pd.date_range("2021-03-28 14:05", periods=6)
FORMATS = (
    "%Y-%m-%d|%Y/%m/%d %H:%M|%Y-%m-%dT%H:%M:%SZ|%d/%m/%Y|%m/%d/%y|%d.%m.%Y|%d.%m.%y|%d-%b-%y|%d%b%Y|%B %d, %Y"
)
AMOUNTS = (
    "${:,.2f}|₹{:,}|{} kr|kr {}|CHF {:_}|A${}|{},50 €|{:,}|{},5|Rs. {}|-£{}|({:,})|{} USD|R$ {},00|{}円|R {}"
)


def design(values, term="v"):
    return build_design(f"y ~ {term}", {"y": range(len(values)), "v": values})


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        *((list(DAYS.strftime(f)), "dates") for f in FORMATS.split("|")),
        ([*DAYS.strftime("%F"), "unknown", None, ""], "dates"),
        (["2021-01", "2021-02", "2021-03"], "dates"),
        *(
            ([f.format(n).replace("_", "'") for n in (950, 1200, 31000)], "amounts")
            for f in AMOUNTS.split("|")
        ),
        (["1.234,5", "12.000", "7"], "amounts"),
        (["1,23,456", "1\u202f234", "n/a"], "amounts"),
        ([f"{n}.5%" for n in range(12)], "amounts"),
    ],
)
def test_a_warning_says_what_the_text_looks_like(values, kind):
    with pytest.warns(EqlWarning, match=f"v is treated as a factor .* looks like {kind}.*factor\\(v\\)"):
        warned = design(values)
    assert warned.X.toarray().tolist() == design(values, "factor(v)").X.toarray().tolist()


@pytest.mark.parametrize(
    "values",
    [
        ["A1", "B2", "R2"],
        ["R1", "R2"],
        ["1", "2", "10"],
        ["1.1", "1.10"],
        ["1.2.3", "1.10.12"],
        ["0-9", "10-19", "20+"],
        ["$0-$10", "$10-$20"],
        ["<5", ">5"],
        ["2010-11", "2011-12"],
        ["5%", "10%"],
        ["May", "June"],
        ["10 mg", "20 mg"],
        ["USD", "EUR"],
    ],
)
def test_plain_labels_get_none(values):
    assert len(design(values).spec.column_names) == len(values)


def test_nor_does_text_that_the_formula_makes():
    assert len(design(DAYS, "format(v, '%F')").spec.column_names) == 6


@pytest.mark.parametrize("level", [None, pl.CompatLevel.newest()])
def test_polars_categories_are_the_same_through_arrow(level, tmp_path):
    words = ["mid", "lo", "hi", None, "lo"]
    table = pl.DataFrame({"y": range(5), "e": pl.Series(words, dtype=pl.Enum(["lo", "mid", "hi"]))})
    table = table.with_columns(c=pl.Series(words, dtype=pl.Categorical))
    arrow = table.to_arrow(compat_level=level)
    forms = [table, arrow, dict(zip(arrow.column_names, arrow.columns, strict=True))]
    table.write_parquet(tmp_path / "t.parquet")
    for form in [*forms, pq.read_table(tmp_path / "t.parquet")]:
        assert build_design("y ~ e + c", form).spec.column_names[1:] == ("emid", "ehi", "clo", "cmid")


def test_an_ordered_categorical_of_pandas_stays_ordered_through_arrow():
    table = pd.DataFrame({"y": range(3), "o": pd.Categorical(list("abc"), ordered=True)})
    assert build_design("y ~ o", pa.table(table)).spec.column_names[1:] == ("o.L", "o.Q")
