"""Dates, and columns of objects, in Dask tables with Dask's own settings."""

import datetime as dt
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from eqlpy import lm
from eqlpy.errors import EqlWarning, InputError

N = 90
rng, at = np.random.default_rng(6), np.arange(N)
D = pd.DataFrame({"y": rng.normal(size=N), "day": pd.to_datetime(18_628 + rng.integers(0, 300, N), unit="D")})
# Left to itself, the first partition would take these for dates and for whole days.
D["t"] = D.day + pd.to_timedelta(np.where(at < 30, 0, rng.integers(1, 80_000, N)), "s")
D["wait"] = pd.to_timedelta(np.where(at < 30, at * 86_400 + 86_400, rng.integers(100, 9_000, N)), "s")
D["u"] = D.t + D.wait
D["z"] = D.t.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
D["gappy"] = D.z.mask(at >= 60)
D["date"] = D.day.dt.date.mask(at < 30)
D["clock"] = D.t.dt.time.mask(at >= 60)
D["fee"] = [None if i == 3 else Decimal(i % 7) / 4 for i in range(N)]
D["count"] = pd.Series([i % 4 * 100_000 for i in range(N)], dtype=object)
D["maybe"] = pd.Series([None if i == 5 else i % 3 == 0 for i in range(N)], dtype=object)
D["code"] = pd.Series([f"0{i % 3}" for i in range(N)], dtype=object)
D[["t_object", "z_object", "wait_object"]] = D[["t", "z", "wait"]].astype(object)


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def from_parts(change=lambda part, number: part):
    parts = [change(D.iloc[i : i + 30], i // 30) for i in range(0, N, 30)]
    return dd.from_delayed(list(map(dask.delayed, parts)), meta=D.iloc[:0], verify_meta=False)


def assert_same(formula, lazy, table=D, **arguments):
    ours, serial = (lm(formula, d, **arguments) for d in (lazy, table))
    pd.testing.assert_series_equal(ours.coef(), serial.coef(), rtol=1e-7)
    assert (ours.nobs, ours.data.spec.units) == (serial.nobs, serial.data.spec.units)
    assert_allclose(ours.predict(table[40:50]), serial.predict(table[40:50]), rtol=1e-7)


@pytest.mark.parametrize("strings", [True, False])
@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        ("y ~ t + wait", {}),
        ("y ~ day + I(u - t)", {"subset": "t > '2021-02-01 12:00' & wait > 20"}),
        (
            "y ~ factor(as.numeric(difftime(u, t)) > 50) + I(day - start)",
            {"env": {"start": dt.date(2021, 1, 1)}},
        ),
        ("y ~ gappy + quarters(z) + factor(format(z, '%p')) + weekdays(day)", {}),
        ("y ~ date + clock", {}),
        ("y ~ cut(day, as.Date(c('2021-01-01', '2021-05-01', '2022-01-01'))) + substr(t, 12, 12)", {}),
        ("y ~ fee + factor(count) + maybe + code", {"weights": "fee"}),
        ("fee ~ t_object + wait_object + format(z_object, '%p')", {}),
    ],
)
def test_fits_equal_those_in_memory(formula, arguments, strings):
    with dask.config.set({"dataframe.convert-string": strings}):
        assert_same(formula, dd.from_pandas(D, npartitions=3), **arguments)
        assert_same(formula, from_parts(), **arguments)


def test_parquet_and_steps_that_leave_a_column_alone(tmp_path):
    formula, columns = "y ~ fee + date + code + wait", ["y", "fee", "date", "code", "wait"]
    D[columns].to_parquet(tmp_path / "d.parquet")
    assert_same(formula, dd.read_parquet(tmp_path / "d.parquet").repartition(npartitions=4))
    lazy = dd.from_pandas(D, npartitions=3)[columns].assign(more=1)
    assert_same(formula, lazy[lazy.y > -1].repartition(npartitions=2), D[D.y > -1])


def test_numerals_of_unknown_origin_get_a_warning():
    lazy = dd.from_pandas(D, npartitions=3).persist()
    with pytest.warns(EqlWarning, match=r"Dask turns columns of Decimals.*as.numeric\(fee\)"):
        lm("y ~ fee", lazy)
    with pytest.warns(EqlWarning, match="looks like dates"):
        lm("y ~ date", lazy)
    assert_allclose(lm("y ~ as.numeric(fee)", lazy).coef(), lm("y ~ fee", D).coef())


def test_partitions_may_differ_in_resolution_but_not_in_zone():
    def resolved(part, number):
        unit = ("s", "ms", "ns")[number]
        return part.assign(
            t=part.t.dt.as_unit(unit) if number else part.t.dt.date, wait=part.wait.dt.as_unit(unit)
        )

    with dask.config.set({"dataframe.convert-string": False}):
        assert_same("y ~ t + wait + quarters(t)", from_parts(resolved))
    with pytest.raises(InputError, match="Asia/Tokyo in partition 1"):
        lm("y ~ t", from_parts(lambda part, number: part.assign(t=part.z) if number == 1 else part))
    with pytest.raises(InputError, match="numbers in partition 2"):
        lm("y ~ wait", from_parts(lambda part, number: part.assign(wait=1.0) if number == 2 else part))


def test_the_warning_about_a_zone_comes_once():
    with pytest.warns(EqlWarning, match="taken as UTC") as caught:
        lm("y ~ 1", from_parts(), subset=f"z < '{D.z[70].tz_localize(None)}'")
    assert len(caught) == 1
