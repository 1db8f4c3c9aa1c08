"""lm and glm_nb against live R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import datasets, glm_nb, lm

from .test_glm import table
from .test_printing import plain_quotes, printed

LINEAR = [
    ("amount ~ x * f", {}),
    ("amount ~ x + twice + f", {"weights": "w", "subset": "z > -1"}),
    ("amount ~ poly(z, 2) + x", {"weights": "w - 1"}),
    ("amount ~ 0 + f + x", {"weights": "w"}),
    ("amount ~ z + I(z + 1e-9 * w) + x", {}),
    ("amount ~ z", {"weights": "0 * w + 2"}),
    ("amount ~ 1", {}),
]


def r_call(function, formula, arguments):
    return f"{function}({formula}, d{''.join(f', {name} = {value}' for name, value in arguments.items())})"


def from_line(lines, start):
    return lines[next(i for i, line in enumerate(lines) if start in line) :]


@pytest.mark.parametrize(("formula", "arguments"), LINEAR)
def test_lm(r, formula, arguments):
    d = table(1)
    fit = lm(formula, d, **arguments)
    s = fit.summary()
    ours = {
        "coef(m)": E.coef(fit),
        "vcov(m)": E.vcov(fit),
        "coef(s)": E.coef(s),
        "residuals(m)": E.residuals(fit),
        "residuals(m, 'pearson')": E.residuals(fit, "pearson"),
        "s$residuals": s.residuals,
        "fitted(m)": E.fitted(fit),
        "c(logLik(m), AIC(m), deviance(m), nobs(m))": [E.logLik(fit), E.AIC(fit), fit.deviance, fit.nobs],
        "c(sigma(m), s$sigma, s$r.squared, s$adj.r.squared)": [
            E.sigma(fit),
            s.sigma,
            s.r_squared,
            s.adj_r_squared,
        ],
        "c(s$df, s$fstatistic)": [*s.df, *([] if s.fstatistic is None else s.fstatistic)],
    }
    code = f"m <- {r_call('lm', formula, arguments)}; s <- summary(m); list({', '.join(ours)})"
    for (name, value), expected in zip(ours.items(), r(code, d=d), strict=True):
        assert_allclose(value, expected, rtol=1e-8, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    ("formula", "arguments", "rows"),
    [
        *[(*case, 120) for case in LINEAR],
        ("amount ~ 0", {}, 20),
        ("amount ~ z", {"weights": "w"}, 6),
        ("amount ~ z", {}, 2),
        ("I(1e7 * z + 1e5 * amount) ~ z", {}, 120),
    ],
)
def test_lm_printing(r, formula, arguments, rows):
    d = table(2).head(rows)
    d.index += 1
    fit, call = lm(formula, d, **arguments), r_call("lm", formula, arguments)
    for ours, code, first in [(fit, call, "oefficients"), (fit.summary(), f"summary({call})", "Residuals:")]:
        assert from_line(plain_quotes(str(ours)), first) == from_line(printed(r, code, d=d), first)


def test_r_squared_leaves_the_offset_out(r):
    """R 4.2 counts the offset as explained, so that its F differs from the square of the one t."""
    d = table(3)
    s = lm("amount ~ x + offset(z)", d).summary()
    expected = r("with(summary(lm(I(amount - z) ~ x, d)), c(r.squared, adj.r.squared, fstatistic))", d=d)
    assert_allclose([s.r_squared, s.adj_r_squared, *s.fstatistic], expected, rtol=1e-9)
    assert_allclose(s.fstatistic["value"], s.coefficients.loc["x", "t value"] ** 2)


@pytest.mark.parametrize(
    ("interval", "ours", "theirs"),
    [
        ("confidence", {"level": 0.9}, "level = 0.9"),
        ("prediction", {"weights": np.arange(1, 31)}, "weights = 1:30"),
        ("prediction", {"pred_var": 2}, "pred.var = 2"),
        ("prediction", {"scale": 2, "df": 7, "weights": 1}, "scale = 2, df = 7, weights = 1"),
    ],
)
def test_lm_intervals(r, interval, ours, theirs):
    d, new = table(4), table(5, 30)
    model = "amount ~ poly(z, 2) + x * f + offset(o)"
    result = E.predict(lm(model, d, weights="w"), new, se_fit=True, interval=interval, **ours)
    code = f"predict(lm({model}, d, weights = w), new, TRUE, interval = '{interval}', {theirs})"
    expected = r(code, d=d, new=new)
    assert_allclose(result[["fit", "lwr", "upr"]], expected["fit"], rtol=1e-9)
    assert_allclose(result.se_fit, expected["se.fit"], rtol=1e-9)


def test_lm_intervals_for_its_own_rows_and_terms(r):
    d = table(4)
    fit, call = lm("amount ~ x + f", d, weights="w"), "lm(amount ~ x + f, d, weights = w)"
    assert_allclose(fit.predict(interval="pred"), r(f"predict({call}, interval = 'pred')", d=d), rtol=1e-9)
    expected = r(f"predict({call}, type = 'terms', interval = 'conf')", d=d)
    for part in ["fit", "lwr", "upr"]:
        assert_allclose(fit.predict(type="terms", interval="conf")[part], expected[part], rtol=1e-9)


def counts(seed, theta):
    d = table(seed)
    mu = 4 * np.exp(0.5 * d.x.fillna(0) + 0.2 * (d.f == "c"))
    return d.assign(y=np.random.default_rng(seed).negative_binomial(theta, theta / (theta + mu)))


NEGATIVE_BINOMIAL = [
    ("y ~ x * f", {}),
    ("y ~ x + twice + f + offset(o)", {"weights": "w", "subset": "z > -1"}),
    ("y ~ x + f", {"weights": "w - 1"}),
    ("y ~ x + f", {"link": "sqrt"}),
    ("y ~ x", {"link": "identity"}),
]


@pytest.mark.parametrize("theta", [0.4, 3, 12])
@pytest.mark.parametrize(("formula", "arguments"), NEGATIVE_BINOMIAL)
def test_glm_nb(r, formula, arguments, theta):
    r.require("MASS")
    d = counts(6, theta)
    fit = glm_nb(formula, d, **arguments)
    # With so small an epsilon R no longer sees that a column is aliased.
    tight = {**arguments, "control": "glm.control(1e-15, 60)"}
    call = r_call("MASS::glm.nb", formula.replace(" + twice", ""), tight)
    ours = {
        "coef(m)": E.coef(fit).dropna(),
        "vcov(m)": E.vcov(fit, complete=False),
        "coef(summary(m))[, 1:3]": E.coef(fit.summary()).iloc[:, :3],
        "fitted(m)": E.fitted(fit),
        "c(m$theta, m$twologlik, AIC(m))": [fit.theta, fit.twologlik, fit.aic],
        "c(m$deviance, m$null.deviance, m$df.residual)": [fit.deviance, fit.null_deviance, fit.df_residual],
        # MASS takes the information one step before its last, so it is asked for more steps.
        "attr(MASS::theta.ml(m$y, fitted(m), sum(m$prior.weights), m$prior.weights, 50, 1e-11), 'SE')": [
            fit.SE_theta
        ],
    }
    for (name, value), expected in zip(
        ours.items(), r(f"m <- {call}; list({', '.join(ours)})", d=d), strict=True
    ):
        assert_allclose(value, expected, rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ x + twice + f", counts(7, 0.3)),
        ("y ~ x * f", counts(8, 9)),
        ("y ~ z", pd.concat([counts(9, 0.2)] * 30)),
        ("Patents ~ RDS * exp(lgRD / 5)", datasets.load("patent")),
        (
            "Claims ~ factor(Merit) + factor(Class) + offset(log(Insured))",
            datasets.load("canadian_car_insurance"),
        ),
    ],
)
def test_glm_nb_printing(r, formula, data):
    r.require("MASS")
    epsilon = 1e-11 if len(data) > 1000 else 1e-8  # on many rows R's default leaves the fifth digit open
    fit, call = glm_nb(formula, data), f"MASS::glm.nb({formula}, d, epsilon = {epsilon})"
    below_call = "Residuals:" if r.version == "4.2" else "Coefficients"
    for ours, code, first in [(fit, call, "Coefficients"), (fit.summary(), f"summary({call})", below_call)]:
        assert from_line(plain_quotes(str(ours)), first) == from_line(printed(r, code, d=data), first)
