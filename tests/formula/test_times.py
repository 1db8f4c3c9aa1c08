"""Dates, times and durations from every kind of table, and in new data."""

import datetime as dt
import pickle
from zoneinfo import ZoneInfo

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqlpy import betareg, dglm, glm, lm, r_script
from eqlpy.errors import FormulaError
from eqlpy.formula import build_design

Y = [1.0, 4, 2, 9, 6]
DAYS = np.array([18_628, 18_630, np.nan, -400, 20_000])
SECONDS = DAYS * 86_400 + [0, 3_600.5, 0, 59, 7]
LENGTHS = np.array([120, 5_400, np.nan, -600, 90_000])


def containers(column):
    """Yield a pandas column in every other form."""
    yield column
    for unit in ("ms", "us", "ns"):
        yield column.dt.as_unit(unit)
    yield pd.Index(column)
    yield column.array
    yield column.astype(object)
    yield pa.array(column.dt.as_unit("us")).to_pylist()
    yield from (
        pa.array(column),
        pl.from_pandas(column),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(column))),
    )
    if getattr(column.dtype, "tz", None) is None:
        array = column.dt.as_unit("ns").to_numpy()
        yield from (array, array[:, None], np.array(list(array), dtype=object))
        yield np.ma.masked_array(np.where(np.isnat(array), array[0], array), np.isnat(array))


def date_containers():
    column = pd.Series(pd.to_datetime(DAYS, unit="D"))
    dates = [None if pd.isna(v) else v.date() for v in column]
    yield from containers(column)
    yield from (dates, column.dt.date, column.to_numpy().astype("M8[D]"), pl.Series(dates))
    yield from (pa.array(dates), pa.array(dates, pa.date64()), pd.Series(dates, dtype="date32[pyarrow]"))


def clock_containers():
    times = [dt.time(0, 2), dt.time(1, 30), None, dt.time(0), dt.time(23, 0, 0, 500_000)]
    return times, pl.Series(times), pa.array(times), pd.Series(times, dtype="time64[us][pyarrow]")


TIMES = pd.Series(pd.to_datetime(SECONDS, unit="s"))
BERLIN = TIMES.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin")
KINDS = {
    "dates": (date_containers, DAYS, "days since 1970-01-01"),
    "times": (lambda: containers(TIMES), SECONDS, "seconds since 1970-01-01 UTC"),
    "zoned": (lambda: containers(BERLIN), SECONDS, "seconds since 1970-01-01 UTC"),
    "minutes": (lambda: containers(pd.Series(pd.to_timedelta(LENGTHS, "s"))), LENGTHS / 60, "minutes"),
    "days": (lambda: containers(pd.Series(pd.to_timedelta(DAYS - 18_628, "D"))), DAYS - 18_628, "days"),
    "clock": (clock_containers, np.array([120, 5_400, np.nan, 0, 82_800.5]), "seconds"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_container_gives_the_same_numbers_in_a_fit_and_in_new_data(kind):
    forms, numbers, unit = KINDS[kind]
    spec = build_design("y ~ v", {"y": Y, "v": next(iter(forms()))}).spec
    for column in forms():
        design = build_design("y ~ v", {"y": Y, "v": column})
        assert design.spec.units == {"v": unit}, column
        assert design.spec.learnt.times["v"] == spec.learnt.times["v"], column
        for X in (design.X, spec.encode({"v": column}).X):
            assert_array_equal(X.toarray()[:, 1], np.delete(numbers, 2), repr(column))


def encoded(formula, old, new):
    spec = build_design(formula, {"y": Y, "v": old}).spec
    return pickle.loads(pickle.dumps(spec)).encode({"v": new}).X.toarray()[:, 1:].ravel().tolist()


DATES, NOON = pd.to_datetime(DAYS, unit="D"), pd.Timestamp("1970-01-03 12:00")
WAITS = pd.to_timedelta(LENGTHS, "s")


@pytest.mark.parametrize(
    ("formula", "old", "new", "want"),
    [
        ("y ~ v", DATES, [NOON], 2.5),
        ("y ~ v", DATES, NOON.tz_localize("UTC"), 2.5),
        ("y ~ v", DATES, ["1970-01-03"], 2),
        ("y ~ v", DATES, np.array(["1970-02"], "M8[M]"), 31),
        ("y ~ v", TIMES, dt.date(1970, 1, 3), 172_800),
        ("y ~ as.numeric(v)", TIMES, [NOON.normalize()], 172_800),
        ("y ~ v", TIMES, [NOON.tz_localize("Asia/Tokyo")], 216_000 - 9 * 3_600),
        ("y ~ v", BERLIN, ["1970-01-03T12:00:00-02:00"], 216_000 + 7_200),
        ("y ~ as.numeric(format(v, '%H'))", BERLIN, [NOON.tz_localize("Asia/Tokyo")], 4),
        ("y ~ v", WAITS, [dt.timedelta(days=2)], 2_880),
        ("y ~ I(v / as.difftime(1, units = 'weeks'))", WAITS, [dt.timedelta(days=14)], 2),
        ("y ~ as.numeric(v)", WAITS, np.array([30], "m8[s]"), 0.5),
        ("y ~ v", pd.to_timedelta(DAYS, "D"), [dt.timedelta(hours=6)], 0.25),
        ("y ~ I(v - min(v, na.rm = TRUE))", TIMES, [NOON], 216_000 + 400 * 86_400 - 59),
        ("y ~ as.numeric(difftime(v, '1970-01-01'))", TIMES, ["1970-01-01 00:00:27"], 27 / 86_400),
        ("y ~ as.numeric(substr(v, 12, 13))", TIMES, [NOON.normalize()], 0),
    ],
)
def test_new_data_count_as_the_fit_did(formula, old, new, want):
    assert_allclose(encoded(formula, old, new), [want], rtol=1e-15)


def test_the_levels_of_times_are_found_whether_or_not_the_new_ones_show_a_clock():
    assert encoded("y ~ factor(v)", TIMES, [dt.date(2021, 1, 1)]) == [1, 0, 0]
    assert encoded("y ~ v", pd.Categorical(DATES.date), [dt.date(2021, 1, 1)]) == [1, 0, 0]
    assert encoded("y ~ v", pd.Categorical(DATES), [dt.date(2021, 1, 1)]) == [1, 0, 0]
    midnights = DATES.tz_localize("UTC")
    spec = build_design("y ~ factor(v)", {"y": Y, "v": midnights}).spec
    with pytest.raises(FormulaError, match="not seen the level '1970-01-03 12:00:00'"):
        spec.encode({"v": [midnights[0], NOON.tz_localize("UTC")]})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            DATES,
            [18_700],
            "had dates, which it counted in days since 1970-01-01, but these are plain numbers",
        ),
        (WAITS, [3.0], "counted in minutes"),
        (WAITS, [NOON], "had durations"),
        (TIMES, WAITS, "had times.*these are durations"),
        (DAYS, DATES, "had plain numbers, but these are dates"),
        (DAYS, WAITS, "had plain numbers, but these are durations"),
        (DATES, BERLIN, "had dates, but these are times in the zone Europe/Berlin"),
        (BERLIN, TIMES, r"tz_localize\('Europe/Berlin'\)"),
        (BERLIN, ["2021-01-01 12:00"], "have no zone"),
        (DATES, ["2021-01-01", "01/02/2021"], "'01/02/2021', in row 1, is no date"),
        (WAITS, ["3 days"], "this is text"),
        (list("ababa"), DATES, "had a factor, but these are dates"),
    ],
)
def test_new_data_whose_unit_would_be_a_guess_are_refused(old, new, message):
    with pytest.raises(FormulaError, match=message):
        encoded("y ~ v", old, new)


def test_missing_new_dates_and_periods_beyond_the_fit():
    fit = lm("y ~ v + I(v > '2000-01-01')", {"y": Y, "v": DATES})
    for blank in ([None], [np.nan], [pd.NaT], [""], np.array(["NaT"], "m8[s]")):
        assert fit.predict({"v": blank}).isna().all()
    with pytest.raises(FormulaError, match="not seen the period"):
        encoded("y ~ cut(v, 'year')", DATES, ["2050-01-01"])


def test_the_weights_of_new_rows_keep_the_unit():
    fit = lm("y ~ 1", {"y": Y, "v": WAITS}, weights="abs(as.numeric(v))")
    by_column = fit.predict({"v": [dt.timedelta(1)]}, interval="prediction", weights="as.numeric(v)")
    pd.testing.assert_frame_equal(by_column, fit.predict({"v": [0]}, interval="prediction", weights=1_440))


@pytest.mark.parametrize(
    ("zone", "hour"),
    [
        (ZoneInfo("Asia/Tokyo"), 21),
        (dateutil.tz.gettz("Asia/Tokyo"), 21),
        (dateutil.tz.tzutc(), 12),
        (dateutil.tz.tzoffset(None, -7_200), 10),
        (dt.timezone(-dt.timedelta(hours=3, minutes=30)), 8),
    ],
)
def test_zones_of_every_library(zone, hour):
    column = pd.Series([NOON] * 5).dt.tz_localize("UTC").dt.tz_convert(zone)
    for form in (column, column.astype(object)):
        assert build_design("as.numeric(format(v, '%H')) ~ 1", {"v": form}).y[0] == hour


@pytest.mark.parametrize(
    ("formula", "arguments", "units"),
    [
        ("y ~ months(day) + as.numeric(wait, units = 'hours')", {}, {}),
        ("wait ~ log(abs(as.numeric(day)))", {}, {"wait": "minutes", "day": "days since 1970-01-01"}),
        ("y ~ I(t - day)", {}, {"I(t - day)": "seconds"}),
        ("y ~ 1", {"subset": "wait > 30"}, {"wait": "minutes"}),
    ],
)
def test_units_are_told_wherever_they_matter(formula, arguments, units):
    assert (
        build_design(formula, {"y": Y, "day": DATES, "t": TIMES, "wait": WAITS}, **arguments).spec.units
        == units
    )


def test_constants_and_functions_in_env():
    env = {"start": dt.date(2021, 1, 1), "at": pd.Timestamp("2021-01-01 12:00"), "week": dt.timedelta(7)}
    env |= {"later": lambda day, by: day + np.timedelta64(by), "hour": lambda t: t.hour}
    formula = "y ~ I(v - start) + as.numeric(v - at, 'days') + later(v, week) + hour(z)"
    X = build_design(formula, {"y": Y, "v": DATES, "z": BERLIN}, env=env).X.toarray()
    assert X[1].tolist() == [1, 2, 1.5, 18_637, 2]


@pytest.mark.parametrize(
    ("term", "column", "message"),
    [
        ("v", [NOON, NOON, 3, NOON, NOON], "mixed with other values, such as 3, in row 2"),
        (
            "v",
            [NOON, NOON.tz_localize("UTC")] * 2 + [None],
            "without a zone are mixed with times with a zone",
        ),
        ("v", pd.period_range("2020-01", periods=5, freq="M"), "to_timestamp"),
        ("v", np.arange(5).astype("m8[M]"), "no fixed length"),
        ("v", pd.DataFrame({"a": DATES, "b": Y}), "matrix cannot hold dates"),
        ("as.Date(v)", ["01/02/2021"] * 5, "no date of the form.*format ="),
        ("as.Date(v, '%Y-%m')", ["2021-02"] * 5, "needs a year, a month and a day"),
        ("I(v > '2021-02-30')", DATES, "'2021-02-30' is no date"),
        ("I(v > '3')", WAITS, "as.difftime"),
        ("format(v, '%Q')", DATES, "'%Q' is not supported"),
        ("format(v, tz = '../x')", TIMES, "no time zone"),
        ("as.numeric(v, units = 'days')", DATES, "only durations"),
        ("difftime(v, v, units = 'months')", DATES, "units must be one of"),
        ("cut(v, 3)", DATES, "a period such as"),
        ("strftime(v, '%H')", BERLIN, "format"),
    ],
)
def test_refusals(term, column, message):
    with pytest.raises(FormulaError, match=message):
        build_design(f"y ~ {term}", {"y": Y, "v": column})


@pytest.mark.parametrize("argument", ["weights", "offset", "subset"])
def test_durations_are_no_weights(argument):
    with pytest.raises(FormulaError, match="durations"):
        build_design("y ~ 1", {"y": Y}, **{argument: WAITS})


@pytest.mark.parametrize("model", [lm, glm, dglm, betareg])
def test_a_model_prints_its_units_and_keeps_a_date_in_env(model):
    rng = np.random.default_rng(1)
    d = {"y": rng.beta(5, 5, 60), "v": pd.date_range("2021-01-01", periods=60)}
    fit = model("y ~ I(v - start)", data=d, env={"start": dt.date(2021, 1, 1)})
    for shown in (fit, fit.summary(), fit.update(subset="y > 0.2")):
        assert "Units: I(v - start) is in days." in str(shown)
    assert fit.units == {"I(v - start)": "days"}
    assert "start <- .Date(18628)" in r_script(fit)
