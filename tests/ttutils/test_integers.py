from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttutils import isInteger


def test_manual_examples():
    # np.array coerces to strings, as R's c() does.
    assert isInteger(np.array(["test", 1, 2, 2.1])).tolist() == [False] * 4
    assert isInteger(["test", 1, 2, 2.1]).tolist() == [False, True, True, False]
    # R's is.integer asks for the type, as isinstance does.
    assert [(isinstance(v, int), isInteger(v)) for v in (1.0, 1)] == [(False, True), (True, True)]


@given(st.lists(st.floats()))
def test_agrees_with_python(values):
    expected = [v.is_integer() for v in values]
    assert isInteger(values, tol=0).tolist() == isInteger(np.array(values), tol=0).tolist() == expected


@pytest.mark.parametrize("value", [10**400, np.uint8(3), np.float32(2), Fraction(4, 2), Decimal(3), 1e-17])
def test_whole(value):
    assert isInteger(value) is True


@pytest.mark.parametrize(
    "value", ["1", True, np.True_, None, pd.NA, np.nan, np.inf, 1j, np.timedelta64(1, "D"), 1 + 2**-52]
)
def test_not_whole(value):
    assert isInteger(value) is False
    assert isInteger([1, value]).tolist() == [True, False]


def test_shapes_and_labels():
    assert isInteger([[1, 1.5], [True, 2]]).tolist() == [[True, False], [False, True]]
    assert isInteger(v / 2 for v in range(3)).tolist() == [True, False, True]
    assert isInteger({"a": 1, "b": "1"}) == {"a": True, "b": False}
    assert isInteger(pd.Series({"a": 1, "b": None}, dtype="Int64")).to_dict() == {"a": True, "b": False}
    table = pd.DataFrame({"n": [1], "flag": [True], "x": [0.5]})
    assert isInteger(table).iloc[0].to_dict() == {"n": True, "flag": False, "x": False}


@pytest.mark.parametrize("tol", [-1, np.nan, "0.1", None])
def test_bad_tolerance(tol):
    with pytest.raises((TypeError, ValueError), match="tol must be"):
        isInteger(1, tol)
