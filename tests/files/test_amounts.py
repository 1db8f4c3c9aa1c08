"""Currencies, brackets, bounds and codes in text."""

import re

import pytest

from eqlpy import EqlWarning, InputError
from tests.files.reading import read

pytestmark = pytest.mark.usefixtures("both_paths")


def column(*cells, **options):
    return read("g;y\n" + "".join(f"a;{cell}\n" for cell in cells), **options)["y"].tolist()


BEFORE = ["$", "₹", "A$", "US$ ", "R$ ", "£", "kr ", "CHF ", "USD", "Rs. ", "R "]
AFTER = [" €", "€", " kr.", " EUR", " zł", "円", " PHP"]


@pytest.mark.parametrize("form", [f"{x}{{}}" for x in BEFORE] + [f"{{}}{x}" for x in AFTER])
@pytest.mark.parametrize("numbers", [("4,300.50", "17", "-0.25"), ("4.300,50", "17", "-0,25")])
def test_currencies(form, numbers):
    assert column(*(form.format(x) for x in numbers)) == [4300.5, 17, -0.25]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$4,300", "$500"], [4300, 500]),
        (["₹1,23,456", "₹4300"], [123456, 4300]),
        (["-$5", "($1,200.50)", "$ (3)", "$ -", "7"], [-5, -1200.5, -3, 0, 7]),
        (["(12,50 €)", "(3) €", "4 €"], [-12.5, -3, 4]),
        (["kr 1 200,-", "kr 35,50"], [1200, 35.5]),
        (["CHF 1'200.–", "CHF 8.05"], [1200, 8.05]),
    ],
)
def test_accounts(cells, values):
    assert column(*cells) == values


@pytest.mark.parametrize("word", ["n/a", "unpaid"])
def test_a_missing_amount(word):
    with pytest.raises(InputError, match=f"'{word}' on line 2.*na="):
        column(word, "₹5", "₹7")
    assert column(word, "₹5", "₹7", na=word)[1:] == [5, 7]


def test_brackets_without_a_currency():
    with pytest.warns(EqlWarning, match=r"'\(43\)' on line 3, which is read as negative"):
        assert column("5", "(43)") == [5, -43]
    assert column("-5", "(43)", numbers="y") == [-5, -43]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["-5", "(43)"], "in brackets"),
        (["0.5", "<0.01", "0.2"], "beyond a limit"),
        (["0.5", "≥ 100", "0.2"], "beyond a limit"),
        (["<LOD", "<LOD", "0.2"], "beyond a limit"),
        (["5", "43-", "7"], "not a plain number"),
        (["$5", "7 CHF"], "other amounts are in $"),
        (["€4.300", "€500"], "thousands or decimals"),
    ],
)
def test_no_advice_drops_a_real_value(cells, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        column(*cells)
    assert "na=" not in str(error.value)


@pytest.mark.parametrize(
    "cells", [["R1", "R2", "R10"], ["RM101", "RM102"], ["$", "$$"], ["E11.65", "I10.90"]]
)
def test_names_are_not_amounts(cells):
    assert column(*cells) == cells


@pytest.mark.parametrize(
    ("cells", "values"),
    [(["R4300", "R950"], [4300, 950]), (["RM4300", "RM5100"], [4300, 5100]), (["Nu.5.50", "Nu.7"], [5.5, 7])],
)
def test_what_may_be_either_stays_text_with_a_warning(cells, values):
    with pytest.warns(EqlWarning, match="read as labels.*numbers="):
        assert column(*cells) == cells
    assert column(*cells, numbers="y") == values


def test_abbreviated_amounts_and_units():
    with pytest.warns(EqlWarning, match="Write amounts in full"):
        assert column("$4.3k", "₹5 lakh") == ["$4.3k", "₹5 lakh"]
    with pytest.raises(InputError, match="without 'kg', pass numbers="):
        column("4.5 kg", "7 kg")
    assert column("4.5 kg", "7 kg", numbers="y") == [4.5, 7]


def test_sections_stay_apart():
    cells = ["1.1", "1.2", "1.10"]
    with pytest.warns(EqlWarning, match=r"'1\.10' on line 4, beside '1\.1'"):
        assert column(*cells) == cells
    assert column(*cells, numbers="y") == [1.1, 1.2, 1.1]


@pytest.mark.parametrize("cells", [["01234", "98765"], ["250.0", "250.00"] * 2, ["01", "1"] * 2])
def test_other_codes_are_numbers_as_in_r_with_a_warning(cells):
    with pytest.warns(EqlWarning, match='labels="y".*numbers="y"'):
        assert column(*cells) == list(map(float, cells))
    assert column(*cells, labels="y") == cells


@pytest.mark.parametrize("cells", [["01", "12"], ["2", "2.0"] * 2, ["1.5", "1.50", "2.37"], ["0", "0.05"]])
def test_numbers_that_are_only_written_unevenly(cells):
    assert column(*cells) == list(map(float, cells))


@pytest.mark.parametrize(
    "cells", [("kr 1.200", "kr 4.500"), ("R$ 1.200", "R$ 4.500"), ("$1.200", "$4.500", "$900")]
)
def test_a_point_in_an_amount_may_mark_thousands_even_between_commas(cells):
    text = "g,y\n" + "".join(f"a,{cell}\n" for cell in cells)
    with pytest.raises(InputError, match="either thousands or decimals"):
        read(text)
    assert read(text, thousands=".")["y"].tolist()[:2] == [1200, 4500]


def test_currencies_that_have_a_decimal_point():
    assert column("A$4,300", "A$12") == column("Rs. 4,300", "Rs. 12") == [4300, 12]
    assert column("($4,300)", "$12") == [-4300, 12]
    assert read("g,y\na,$3.199\nb,$3.259")["y"].tolist() == [3.199, 3.259]


def test_codes_that_begin_like_a_currency():
    with pytest.warns(EqlWarning, match='If these are amounts, pass numbers="y"'):
        assert column("R10.13", "R51.90") == ["R10.13", "R51.90"]
    assert column("Kr80", "Kr84") == ["Kr80", "Kr84"]
    assert column("R10.13", "R451.90") == [10.13, 451.9]


def test_versions_that_do_not_merge():
    with pytest.warns(EqlWarning, match="'3.10' on line 3, which is read as 3.1"):
        assert column("3.9", "3.10", "3.11") == [3.9, 3.1, 3.11]
