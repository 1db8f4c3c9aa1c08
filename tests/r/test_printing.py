"""The text of eqlpy.display against what R prints for the same numbers, line for line."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from eqlpy import datasets
from eqlpy.display.coefficients import format_coefficients
from eqlpy.display.numbers import format_number
from eqlpy.display.tables import format_named, format_quantile_summary, format_table
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.glm.summary import GlmSummary

COLUMNS = ["Estimate", "Std. Error", "t value", "Pr(>|t|)"]
CASES = 250


def printed(r, code, **variables):
    return plain_quotes("\n".join(r(f"capture.output({code})", **variables)))


def plain_quotes(text):
    """R's quotation marks depend on the locale."""
    return text.replace("‘", "'").replace("’", "'").split("\n")


def random_numbers(rng, size, reach=120):
    """Numbers of like or unlike magnitude, some of them short, zero, infinite or missing."""
    centre = rng.choice([0, rng.uniform(-8, 8), rng.uniform(-reach, reach)], p=[0.4, 0.5, 0.1])
    values = rng.normal(size=size) * 10 ** (centre + rng.choice([0, 1, 3]) * rng.normal(size=size))
    if rng.random() < 0.3:
        values = np.abs(values)
    if rng.random() < 0.3:
        values = np.array([float(f"{value:.1e}") for value in values])
    if rng.random() < 0.3:
        values[rng.integers(size)] = rng.choice([0, -0.0, np.nan, np.inf, -np.inf])
    return values


def random_labels(rng, size):
    longest = rng.choice([3, 12, 45])
    return ["x" * rng.integers(longest) + str(position) for position in range(size)]


def test_single_numbers(r):
    rng = np.random.default_rng(1)
    edges = [0, 1e5, 1e-4, 1e-5, 99999.7, 9.9996, 999999.97, 123456789012, 1e15, 1e100, 1e-300, 0.1 + 0.2]
    values = np.concatenate([edges, *(random_numbers(rng, 4) for _ in range(CASES))])
    for digits in (1, 3, 4, 7, 10):
        expected = r("x[is.nan(x)] <- NA; vapply(x, format, '', digits = d)", x=values, d=digits)
        assert [format_number(x, digits) for x in values] == [cell.strip() for cell in expected]


def test_named_vectors(r):
    rng = np.random.default_rng(2)
    for _ in range(CASES):
        size, digits = rng.integers(1, 15), rng.integers(3, 9)
        values = pd.Series(random_numbers(rng, size), random_labels(rng, size))
        code = "print(setNames(replace(x, is.nan(x), NA), n), digits = d)"
        expected = printed(r, code, x=values.to_numpy(), n=list(values.index), d=digits)
        assert format_named(values, digits).split("\n") == expected


def test_matrices(r):
    rng = np.random.default_rng(3)
    for _ in range(CASES):
        rows, columns, digits = rng.integers(1, 5), rng.integers(1, 12), rng.integers(3, 9)
        values = np.column_stack([random_numbers(rng, rows) for _ in range(columns)])
        frame = pd.DataFrame(values, random_labels(rng, rows), random_labels(rng, columns))
        code = "print(structure(replace(x, is.nan(x), NA), dimnames = list(i, j)), digits = d)"
        expected = printed(r, code, x=values, i=list(frame.index), j=list(frame.columns), d=digits)
        assert format_table(frame, digits).split("\n") == expected


def test_coefficient_tables(r):
    rng = np.random.default_rng(4)
    for _ in range(CASES):
        rows, digits = rng.integers(1, 7), rng.choice([3, 4, 4, 4, 5, 7])
        # Past 22 decimals R's round() is not exact, and the last digit of a tie is arbitrary.
        estimate = np.nan_to_num(random_numbers(rng, rows, reach=12), nan=1, posinf=2, neginf=-2)
        statistic = rng.normal(size=rows) * 10 ** rng.uniform(-2, 4)
        p_value = 10 ** -(rng.random(rows) * rng.choice([1, 3, 6, 25]))
        if rng.random() < 0.3:
            p_value[rng.integers(rows)] = rng.choice([0, 1e-30, 1e-4, 0.001, 0.01, 0.05, 0.1, 1, np.nan])
        table = np.column_stack([estimate, np.abs(estimate / statistic), statistic, p_value])
        if rng.random() < 0.2:
            table[rng.integers(rows)] = np.nan
        frame = pd.DataFrame(table, random_labels(rng, rows), COLUMNS)
        code = "{x[is.nan(x[, 1]), ] <- NA; dimnames(x) <- list(i, j); printCoefmat(x, digits = d)}"
        expected = printed(r, code, x=table, i=list(frame.index), j=COLUMNS, d=digits)
        assert plain_quotes(format_coefficients(frame, digits)) == expected


def test_quantile_summaries(r):
    rng = np.random.default_rng(5)
    for _ in range(CASES):
        values = rng.normal(rng.choice([0, -160, 1e4]), 10 ** rng.uniform(-3, 3), 9)
        values = values * rng.choice([1, 1, 1e-7, 1e9])
        if rng.random() < 0.2:
            values[0] = np.nan
        six = r("as.list(unclass(summary(x)))", x=values)
        text = format_quantile_summary(
            pd.Series({name: value[0] for name, value in six.items()}).rename({"NAs": "NA's"})
        )
        assert text.split("\n") == printed(r, "summary(x)", x=values)


# The call is replaced, since R's own would be in R's syntax.
PARTS = """
fit$call <- quote(glm())
s <- summary(fit)
e <- s$deviance.resid
list(
    short = capture.output(fit), long = capture.output(s), family = fit$family$family,
    names = as.character(names(coef(fit))), beta = as.double(coef(fit)),
    table = as.double(coef(s)), columns = colnames(coef(s)), residuals = e, labels = names(e),
    dispersion = s$dispersion, iterations = fit$iter,
    shared = list(df_null = fit$df.null, df_residual = fit$df.residual, null_deviance = fit$null.deviance,
                  deviance = fit$deviance, aic = fit$aic, n_missing = length(fit$na.action))
)
"""


def assert_prints_like_r(r, model, data):
    fit = r(f"fit <- {model}\n{PARTS}", d=data)
    shared = {name: value[0] for name, value in fit["shared"].items()}
    shared |= {"call": "glm()", "n_missing": int(shared["n_missing"]), "warnings": ()}
    beta = pd.Series(fit["beta"], fit["names"], dtype=float)
    assert (
        GlmFit.page(SimpleNamespace(coefficients=beta, unit_notes=(), **shared)).text().split("\n")
        == fit["short"]
    )
    summary = GlmSummary(
        family=SimpleNamespace(family=fit["family"][0]),
        deviance_resid=pd.Series(fit["residuals"], fit["labels"]),
        coefficients=pd.DataFrame(fit["table"].reshape(4, -1).T, beta.dropna().index, fit["columns"]),
        aliased=beta.isna(),
        dispersion=fit["dispersion"][0],
        iter=int(fit["iterations"][0]),
        **dict.fromkeys(["cov_unscaled", "cov_scaled", "vcov_type", "correlation"]),
        **shared,
    )
    assert plain_quotes(repr(summary)) == plain_quotes("\n".join(fit["long"]))


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("challenger", "glm(fail ~ temp, binomial, d)"),
        ("clotting", "glm(clotting ~ log(u) * lot + I(2 * log(u)), Gamma, d)"),
        ("clotting", "glm(clotting ~ log(u), quasipoisson, transform(d[1:6, ], u = replace(u, 3, NA)))"),
        ("clotting", "glm(clotting ~ 0, gaussian, d)"),
        ("clotting", "glm(clotting ~ u, gaussian, d[1:2, ])"),
        ("yarn", "glm(cycles ~ factor(x1) * factor(x2) * factor(x3), poisson, d)"),
        ("leafblotch", "glm(resp ~ factor(site) + factor(variety), quasibinomial, d)"),
        (
            "canadian_car_insurance",
            "glm(Claims ~ factor(Merit) + Premium + offset(log(Insured)), poisson, d)",
        ),
    ],
)
def test_fits_to_real_data(r, name, model):
    assert_prints_like_r(r, model, datasets.load(name))


def test_fits_to_random_data(r):
    rng = np.random.default_rng(6)
    for _ in range(CASES // 5):
        rows = rng.choice([6, 9, 12, 102])
        x = rng.normal(size=(rows, 3))
        y = (x @ rng.normal(size=3) + rng.normal(size=rows) * 10 ** rng.uniform(-3, 1)) * 10 ** rng.uniform(
            -6, 6
        )
        y[: rng.integers(3)] = np.nan
        data = pd.DataFrame(x * 10 ** rng.uniform(-2, 2, 3), columns=random_labels(rng, 3)).add_prefix("v")
        assert_prints_like_r(r, "glm(y ~ ., gaussian, d)", data.assign(y=y))
