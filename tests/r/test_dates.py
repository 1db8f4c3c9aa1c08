"""Dates, times and durations against live R, whose table is built in R from the same numbers."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy.errors import EqlWarning, FormulaError
from eqlpy.formula import build_design
from ttutils import interval, liesWithin

IN_R = """
kept <- Sys.getenv("TZ", NA); Sys.setenv(TZ = "UTC"); invisible(Sys.setlocale("LC_TIME", "C"))
timed <- function(d) within(d, {
  stay <- .Date(day + stay) - .Date(day); wait <- .POSIXct(t + wait) - .POSIXct(t)
  day <- .Date(day); z <- .POSIXct(t, "America/New_York"); t <- .POSIXct(t, "UTC"); u <- .POSIXct(u, "UTC")
  iso <- format(day); dmy <- format(day, "%d/%m/%Y"); stamp <- format(t)
})
d <- timed(d)
tryCatch({ CODE }, finally = if (is.na(kept)) Sys.unsetenv("TZ") else Sys.setenv(TZ = kept))
"""


def plain(seed=1, n=120):
    rng = np.random.default_rng(seed)
    t = 1_609_459_200 + rng.integers(0, 400 * 86_400, n)
    d = pd.DataFrame(
        {"y": rng.gamma(5, size=n), "x": rng.normal(size=n), "g": rng.choice(["a", "b"], n), "t": t}
    )
    return d.assign(
        day=18_628 + rng.integers(0, 700, n),
        u=t + rng.integers(2 * 3_600, 900 * 3_600, n),
        stay=rng.integers(1, 9, n),
        wait=rng.integers(90, 9_000, n),
    )


def timed(d):
    day, t = pd.to_datetime(d.day, unit="D"), pd.to_datetime(d.t, unit="s")
    return d.assign(
        day=day,
        t=t,
        u=pd.to_datetime(d.u, unit="s"),
        z=t.dt.tz_localize("UTC").dt.tz_convert("America/New_York"),
        stay=pd.to_timedelta(d.stay, unit="D"),
        wait=pd.to_timedelta(d.wait, unit="s"),
        iso=day.dt.strftime("%Y-%m-%d"),
        dmy=day.dt.strftime("%d/%m/%Y"),
        stamp=t.dt.strftime("%Y-%m-%d %H:%M:%S"),
    )


PLAIN = plain()
D = timed(PLAIN)
TERMS = """
day + t + stay + wait
day * g + z:x + stay:g
poly(day, 2) + ns(t, 3) + bs(stay, 4) + scale(wait)
ns(day, knots = as.Date("2021-09-01")) + poly(wait, 2, raw = TRUE)
I(day - min(day)) + I(t - min(t)) + I(u - t) + I(t - mean(t)) + I(day - median(day)) + I(day - day[1])
I(day + 7) + I(7 + day) + I(day - 1) + I(day + stay) + I(t + stay) + I(t - wait) + I(day + wait * 20)
I(stay * 2) + I(2 * stay) + I(wait / 60) + I(-stay) + I(stay + 1) + I(stay + wait) + I(stay - mean(stay))
abs(day - as.Date("2021-06-01")) + round(wait) + floor(wait) + I(stay - max(stay)) + I(stay - sum(stay))
as.numeric(day) + as.integer(day) + as.numeric(z) + as.numeric(wait) + as.numeric(u - t) + as.numeric(stay)
as.numeric(stay, units = "weeks") + as.numeric(wait, "hours") + as.double(u - t, units = "mins")
x + offset(log(as.numeric(stay))) + offset(as.numeric(day - min(day)) / 1000)
difftime(u, t) + difftime(u, t, units = "days") + difftime(day, min(day), units = "w") + difftime(day, t)
difftime(day, "2020-01-01") + difftime(z, "2020-01-01 12:00", tz = "Asia/Tokyo", units = "hours")
months(day) + weekdays(day) + quarters(day)
months(z, TRUE) + weekdays(z, abbreviate = TRUE) + quarters(t)
factor(day)
factor(t)
factor(z)
factor(stay) + as.character(stay) + ordered(format(day, "%Y"))
as.character(day)
paste(g, t)
format(day, "%Y-%m") + format(z, "%H") + format(t, "%H", tz = "Asia/Kolkata") + strftime(day, "%m")
strftime(z, "%H", tz = "Europe/London")
as.numeric(format(day, "%j")) + substr(day, 1, 4)
as.Date(t) + as.Date(z) + as.Date(z, tz = "America/New_York") + as.Date(day) + as.Date(stamp)
as.Date(iso) + as.Date(dmy, "%d/%m/%Y") + as.Date(factor(dmy), format = "%d/%m/%Y")
as.Date(as.numeric(stay), origin = "1899-12-30") + as.POSIXct(x, origin = "2000-01-01", tz = "UTC")
as.POSIXct(day) + as.POSIXct(iso) + as.POSIXct(stamp, tz = "Europe/Berlin") + as.POSIXct(dmy, format = "%d/%m/%Y")
as.Date(strptime(stamp, "%Y-%m-%d %H:%M:%S")) + julian(day) + julian(t) + julian(day, as.Date("2020-02-02"))
(day > "2021-06-01") + (day <= as.Date("2021/09/01")) + (t >= "2021-05-01 12:30") + (day > 18900) + (z < u - 9e5)
(stay > 3) + (wait > 60) + (stay > wait * 50) + (stay >= as.difftime(1, units = "weeks")) + (day != iso[1])
(wait > as.difftime("01:10:00")) + I(day %in% day[1:9])
I(weekdays(day) %in% c("Saturday", "Sunday"))
pmin(day, as.Date("2021-06-01")) + pmax(stay, 3) + ifelse(x > 0, day, 0) + rank(t) + is.na(day)
I(day - ave(day, g, FUN = min)) + findInterval(day, as.Date(c("2021-05-01", "2022-01-01")))
I(t - quantile(t, 0.3)) + I(x * sd(day)) + I(x * as.numeric(diff(range(t))))
cut(day, "month")
cut(day, "quarter") + cut(day, "year") + cut(day, "5 months", labels = FALSE)
cut(day, "week")
cut(day, "2 weeks")
cut(z, "month")
cut(z, "DSTday")
cut(t, "week")
cut(t, "day")
cut(t, "500 hours")
cut(day, as.Date(c("2021-01-01", "2021-08-01", "2023-01-01")))
relevel(factor(months(day)), "May") + interaction(g, quarters(day))
""".strip().splitlines()


def in_r(r, code, **variables):
    return r(IN_R.replace("CODE", code), **{"d": PLAIN, **variables})


@pytest.mark.parametrize("terms", TERMS)
def test_columns_equal_those_of_r(r, terms):
    code = """
    library(splines); m <- model.frame(as.formula(f), d, drop.unused.levels = TRUE)
    X <- model.matrix(terms(m), m); list(X = X, names = colnames(X), offset = model.offset(m))"""
    want, got = in_r(r, code, f=f"y ~ {terms}"), build_design(f"y ~ {terms}", D)
    assert list(got.spec.column_names) == want["names"]
    assert_allclose(got.X.toarray(), want["X"], rtol=1e-12, atol=1e-9)
    if want["offset"] is not None:
        assert_allclose(got.offset, want["offset"], rtol=1e-12)


@pytest.mark.parametrize("terms", TERMS)
def test_a_new_row_alone_is_encoded_as_in_the_fit(terms):
    design = build_design(f"y ~ {terms.replace('rank(t)', 'x').replace('day[1:9]', 'day[1]')}", D)
    for row in (3, 77):
        assert_allclose(design.spec.encode(D.iloc[[row]]).X.toarray()[0], design.X.toarray()[row], atol=1e-9)


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Australia/Lord_Howe", "America/Sao_Paulo"])
def test_every_code_is_written_as_in_r(r, zone):
    seconds = np.random.default_rng(3).integers(-6e8, 2e9, 1500)
    seconds[:400] = 1_577_836_800 + 86_400 * (np.arange(400) % 10 - 5 + 365 * (np.arange(400) // 25))
    codes = " ".join(f"%{code}" for code in "YyCGgmBbhdejAauwUWVHkIlpMSzZFTRD%")
    want = in_r(r, "format(.POSIXct(s, zone), codes)", s=seconds, zone=zone, codes=codes)
    d = pd.DataFrame(
        {"y": 1.0, "t": pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone), "want": want}
    )
    assert len(build_design("y ~ 1", d, subset=f'format(t, "{codes}") == want').y) == len(d)


@pytest.mark.parametrize(
    "format",
    ["%d.%m.%Y %H:%M", "%Y%m%d%H%M%S", "%d%b%Y", "%A, %B %e %Y %I:%M %p", "%m/%d/%y", "%Y-%j", "%FT%T%z"],
)
def test_text_is_read_as_in_r(r, format):
    code = 'text <- format(d$z, f); list(text, as.numeric(as.POSIXct(text, "Asia/Tokyo", f)))'
    text, want = in_r(r, code, f=format)
    got = build_design(f'y ~ as.POSIXct(text, "Asia/Tokyo", "{format}")', {"y": D.y, "text": text})
    assert got.X.toarray()[:, 1].tolist() == want.tolist()


@pytest.mark.parametrize(
    "term",
    [
        "log(stay)",
        "sqrt(day)",
        "I(stay^2)",
        "I(day * 2)",
        "I(-day)",
        "I(day + day)",
        "I(1 - t)",
        "I(1/stay)",
        "offset(stay)",
        "I(stay %% 7)",
        "I(x * sum(day))",
        "cut(stay, 2)",
        "months(iso)",
        "cumsum(wait)",
    ],
)
def test_what_r_refuses_is_refused(r, term):
    assert in_r(r, 'inherits(try(lm(as.formula(f), d), silent = TRUE), "try-error")', f=f"y ~ {term}")[0]
    with pytest.raises(FormulaError, match=r"as\.numeric|as\.Date|not added"):
        E.lm(f"y ~ {term}", D)


def test_predictions_and_a_subset(r):
    new, formula = plain(2, 15), "y ~ day * g + poly(t, 2) + stay + weekdays(day)"
    subset = 'day >= "2021-03-01" & t < "2022-01-01 06:00"'
    code = f"predict(glm({formula}, Gamma('log'), d, subset = {subset}), timed(new))"
    fit = E.glm(formula, E.Gamma("log"), D, subset=subset)
    assert_allclose(fit.predict(timed(new)), in_r(r, code, new=new), rtol=1e-8)


def test_a_string_is_in_utc_as_in_r_with_a_warning_where_that_matters(r):
    moment = str(D.z[5].tz_localize(None) + pd.Timedelta("1h"))
    with pytest.warns(EqlWarning, match='taken as UTC.*tz = "America/New_York"'):
        fit = E.lm("y ~ x", D, subset=f'z > "{moment}"')
    assert fit.nobs == in_r(r, "sum(d$z > moment)", moment=moment)[0]
    local = E.lm("y ~ x", D, subset=f'z > as.POSIXct("{moment}", tz = "America/New_York")')
    assert local.nobs == (D.z > moment).sum() < fit.nobs


GAPPY = D.assign(
    day=D.day.mask(D.index == 4).dt.date,
    wait=D.wait.mask(D.index == 9),
    fixed=D.z.dt.tz_convert(dt.timezone(dt.timedelta(hours=5, minutes=30))),
    clock=D.t.dt.time,
)
SCRIPTED = {
    "columns": lambda: E.glm("y ~ day + z + stay + wait + clock", E.Gamma("log"), GAPPY),
    "names": lambda: E.lm(
        'y ~ months(day) + format(z, "%p") + format(fixed, "%H") + as.Date(dmy, "%d/%m/%Y")', GAPPY
    ),
    "subset": lambda: E.lm("y ~ I(u - t)", GAPPY, subset='t > "2021-03-01 12:00" & day < "2022-09-09"'),
    "mixed": lambda: E.lm("y ~ I(t - day) + (t > day) - 1", GAPPY),
    "within": lambda: E.lm("y ~ x", D, subset=f'!day %in% c("{D.iso[0]}", "{D.iso[1]}")'),
    "response": lambda: E.glm("stay ~ x + day", E.Gamma("log"), GAPPY),
    "env": lambda: E.lm("y ~ I(day - start) + w", D, env={"start": np.datetime64("2021-01-01"), "w": D.wait}),
    "eql": lambda: E.eql("y ~ day + wait", {"theta": [1.0, 1.5, 2, 2.5, 3]}, data=GAPPY, verbose=0),
}


@pytest.mark.parametrize("case", SCRIPTED)
def test_scripts_carry_them_whatever_the_zone_of_r(r, case):
    with warnings.catch_warnings():
        if case == "eql":
            warnings.simplefilter("ignore", EqlWarning)  # of its maximum, as y has no trend
        fit = SCRIPTED[case]()
    kept = r('kept <- Sys.getenv("TZ"); Sys.setenv(TZ = "Pacific/Auckland"); kept')[0]
    try:
        E.assert_agrees_with_r(fit)
        assert r('Sys.getenv("TZ")') == ["Pacific/Auckland"]
        if case != "eql":
            code = "capture.output(eval(parse(text = script))); coef(fit)"
            assert_allclose(r(code, script=E.r_script(fit)), fit.coef(), rtol=1e-7)
    finally:
        r('if (nzchar(kept)) Sys.setenv(TZ = kept) else Sys.unsetenv("TZ")', kept=kept)


def test_an_interval_of_dates(r):
    first, last = sorted(D.day[:2].dt.date)
    want = in_r(r, "d$day > as.Date(a) & d$day <= as.Date(b)", a=str(first), b=str(last))
    assert liesWithin(D.day, interval(first, last, left=">")).tolist() == (want == 1).tolist()
