import pickle
from datetime import date, timedelta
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


DAYS = pd.Series(pd.to_datetime(["2020-12-31", "2021-01-01", None, "2021-01-31", "2021-02-01"]))


@pytest.mark.parametrize("end", [lambda s: pd.Timestamp(s).date(), pd.Timestamp, np.datetime64])
def test_dates_of_every_kind(end):
    january = interval(end("2021-01-01"), end("2021-02-01"), right="<")
    zoned = DAYS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    for x in (DAYS, DAYS.dt.date, list(DAYS), DAYS.to_numpy("M8[D]"), DAYS.to_numpy("M8[ns]"), zoned):
        assert list(liesWithin(x, january)) == [False, True, False, True, False]
    assert end("2021-01-15") in january
    assert repr(january).startswith("[2021-01-01")
    assert liesWithin(DAYS, interval(-np.inf, end("2021-01-01"))).tolist() == [
        True,
        True,
        False,
        False,
        False,
    ]


def test_ends_are_exact_in_any_resolution():
    noon, days = pd.Timestamp("2021-01-01 12:00"), DAYS.to_numpy("M8[D]")
    for left, right in [(">", "<"), (">=", "<=")]:
        span = interval(noon, noon + pd.Timedelta(days=30), left, right)
        assert liesWithin(days, span).tolist() == [False, False, False, True, False]
    assert noon + pd.Timedelta(1, "ns") in interval(noon, np.inf, left=">")
    assert liesWithin(DAYS.to_numpy("M8[ns]"), interval(date(1, 1, 1), date(9999, 1, 1))).sum() == 4
    waits = np.array([59, 60, "NaT"], "m8[m]")
    assert liesWithin(waits, interval(timedelta(hours=1), np.inf)).tolist() == [False, True, False]


def test_kinds_are_not_mixed():
    day = date(2021, 1, 1)
    for x, span in [
        (18_700, interval(day, np.inf)),
        (day, interval(0, 1)),
        (timedelta(1), interval(day, day)),
    ]:
        with pytest.raises(TypeError, match="x must hold"):
            liesWithin(x, span)
    with pytest.raises(TypeError, match="one kind"):
        interval(0, day)
    with pytest.raises(ValueError, match="NaT"):
        interval(pd.NaT, day)
    with pytest.warns(UserWarning, match="above its upper end"):
        assert not check(interval(day, np.datetime64("2020")))
