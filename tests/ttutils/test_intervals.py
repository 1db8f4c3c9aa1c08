import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttutils import check, interval, liesWithin


def test_manual_example():
    i = interval(-3, 3, left=">")
    assert liesWithin(range(-3, 6), i).tolist() == [False] + [True] * 6 + [False] * 2


def test_fields_printing_and_pickling():
    i = interval(-3, np.inf, ">")
    assert (i.lower, i.upper, i.left, i.right) == (-3, np.inf, ">", "<=")
    assert str(i) == "(-3, Inf]"
    assert str(interval(-np.inf, np.array([0.25]), right="<")) == "[-Inf, 0.25)"
    assert pickle.loads(pickle.dumps(i)) == i


@given(st.lists(st.integers(-3, 3), min_size=2, max_size=2).map(sorted), st.booleans(), st.booleans())
def test_agrees_with_pandas(ends, left, right):
    theirs = pd.Interval(*ends, closed=["neither", "left", "right", "both"][left + 2 * right])
    ours = interval(*ends, ">=" if left else ">", "<=" if right else "<")
    x = np.arange(-4, 4, 0.5)
    assert liesWithin(x, ours).tolist() == [v in theirs for v in x] == [v in ours for v in x]


def test_shapes_labels_and_missing_values():
    unit = interval(0, 1)
    assert liesWithin(1, unit) is True
    assert liesWithin(np.zeros((2, 0, 3)), unit).shape == (2, 0, 3)
    assert liesWithin([None, np.nan, pd.NA, Decimal("NaN"), Fraction(1, 2)], unit).tolist() == [0, 0, 0, 0, 1]
    assert liesWithin(np.ma.array([0, 1], mask=[True, False]), unit).tolist() == [False, True]
    column = pd.Series([1, None, 2], index=list("abc"), dtype="Int64")
    assert liesWithin(column, unit).to_dict() == {"a": True, "b": False, "c": False}
    assert liesWithin(pd.DataFrame({"u": [0, 2]}), unit).to_dict("list") == {"u": [True, False]}


def test_ends_are_exact():
    assert not liesWithin(np.float32(1), interval(1 + 1e-12, 2))
    assert np.inf in interval(0, np.inf)
    assert np.inf not in interval(0, np.inf, right="<")


def test_reversed_ends():
    assert check(interval(1, 1)) is True
    with pytest.warns(UserWarning, match="above its upper") as caught:
        assert check(interval(2, 1)) is False
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="above its upper"):
        assert liesWithin([[1, 1.5, 2]], interval(2, 1)).tolist() == [[False] * 3]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: interval("0", 1), TypeError, "lower must be one real number"),
        (lambda: interval(0, [1, 2]), TypeError, "upper must be one real number"),
        (lambda: interval(0, np.nan), ValueError, "upper is NaN"),
        (lambda: interval(0, 1, left="<"), ValueError, "left must be '>='"),
        (lambda: interval(0, 1, right=">"), ValueError, "right must be '<='"),
        (lambda: liesWithin(1, (0, 1)), TypeError, "made by interval"),
        (lambda: liesWithin(["1"], interval(0, 1)), TypeError, "real numbers only"),
        (lambda: liesWithin(1j, interval(0, 1)), TypeError, "real numbers only"),
        (lambda: [0, 1] in interval(0, 1), TypeError, "use liesWithin"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
