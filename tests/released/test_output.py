"""Results print and hold what they did in the release, but for the passages in changes.py."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released.changes import CHANGES, with_changes
from tests.released.output import ABSOLUTE, RELATIVE, aligned, main_numbers, read_texts, text_of

TEXTS = read_texts(Path(__file__).with_name("output.txt"))
NUMBERS = json.loads(Path(__file__).with_name("numbers.json").read_text())


@pytest.mark.parametrize(("name", "form"), TEXTS)
def test_text(name, form):
    expected = with_changes((name, form), TEXTS[name, form])
    assert aligned(expected, text_of(name, form)) == expected


def test_every_listed_change_is_of_a_recorded_output():
    assert {output for change in CHANGES for output in change.outputs} <= set(TEXTS)


@pytest.mark.parametrize("name", NUMBERS)
def test_numbers(name):
    now = main_numbers(name)
    for field, was in NUMBERS[name].items():
        np.testing.assert_allclose(now[field], was, RELATIVE, ABSOLUTE, err_msg=field)


OLD = "x1  0.1249  1.5e-20  on 23 df\nx2  12.3456789  0.0"


@pytest.mark.parametrize(
    ("before", "after", "passes"),
    [
        ("0.1249", "0.1248", True),
        ("0.1249", " 0.125", True),
        ("1.5e-20", "1.6e-20", True),
        ("12.3456789", "12.3456801", True),
        ("  0.0", " -0.0", True),
        ("0.1249", "0.1247", False),
        ("0.1249", "-0.1249", False),
        ("0.1249", "0.12", False),
        ("0.1249", "0.12490", False),
        ("1.5e-20", "1.5e-21", False),
        ("12.3456789", "12.3457789", False),
        ("23", "24", False),
        ("x1", "x3", False),
        ("df", "DF", False),
        ("  on", " on", False),
        ("\n", " ", False),
        ("  0.0", "", False),
    ],
)
def test_the_comparison_of_text(before, after, passes):
    assert (aligned(OLD, OLD.replace(before, after)) == OLD) is passes
