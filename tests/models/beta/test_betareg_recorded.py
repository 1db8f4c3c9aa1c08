"""betareg against the numbers recorded from CRAN's betareg 3.2-3 and lmtest."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy
from eqlpy import betareg, datasets

RECORDED = json.loads((Path(__file__).parents[3] / "r_reference" / "cran_betareg.json").read_text())
CALL = re.compile(r"betareg\((.*?), data = d((?:, [\w.]+ = [^,()]+)*)\)")


def fits_of(case, change=lambda table: table):
    """Repeat each call of betareg in a case's R code."""
    table = datasets.load(case["csv"].removesuffix(".csv"))
    table = change(table[table.resp > 0] if "resp > 0" in case["prepare"] else table)
    for formula, rest in CALL.findall(case["call"]):
        pairs = re.findall(r', ([\w.]+) = "?([^,"]+)', rest)
        yield betareg(formula, table, **{name.replace(".", "_"): value for name, value in pairs})


def agree(ours, theirs):
    assert_allclose(np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float), rtol=1e-6)


@pytest.mark.parametrize("case", RECORDED["cases"], ids=lambda case: case["name"])
def test_fit(case):
    (fit,) = fits_of(case)
    assert fit.converged
    assert (fit.link.name, fit.link_phi.name, fit.type) == (case["link"], case["link_phi"], case["type"])
    assert (fit.nobs, fit.df_residual, fit.logLik().df) == (
        case["nobs"],
        case["df_residual"],
        case["loglik_df"],
    )
    assert eqlpy.coef(fit).index.tolist() == case["coef_names"]
    agree(eqlpy.coef(fit), case["coef"])
    agree(eqlpy.summary(fit).coefficients["Std. Error"], case["se"])
    agree([eqlpy.logLik(fit), eqlpy.AIC(fit), eqlpy.BIC(fit)], [case["loglik"], case["aic"], case["bic"]])
    agree(fit.pseudo_r_squared, case["pseudo_r2"])
    for type, values in case["residuals"].items():
        agree(eqlpy.residuals(fit, type)[:5], values)
    agree(eqlpy.hatvalues(fit)[:5], case["hatvalues"])
    agree(eqlpy.cooks_distance(fit)[:5], case["cooks_distance"])
    if case["gleverage_is_correct"]:
        agree(fit.gleverage()[:5], case["gleverage"])
    for name, values in case["predict"].items():
        type, *at = name.replace("_at", "").split("_")
        agree(eqlpy.predict(fit, type=type, at=float(at[0]) if at else None)[:5], values)


@pytest.mark.parametrize(
    "case", [c for c in RECORDED["cases"] if not c["gleverage_is_correct"]], ids=lambda c: c["name"]
)
def test_weighted_leverage_is_the_derivative(case):
    # The formula is the derivative at a maximum. A bias correction moves it by a part in n.
    at_maximum = case | {"call": case["call"].replace('"BC"', '"ML"')}
    (fit,), (as_recorded,) = fits_of(at_maximum), fits_of(case)
    response, h = fit.formula.partition(" ")[0], 1e-5
    for row in fit.y.index[:5]:
        up, down = (
            next(
                fits_of(
                    at_maximum,
                    lambda t, d=d, row=row: t.assign(**{response: t[response] + d * (t.index == row)}),
                )
            )
            for d in (h, -h)
        )
        agree(fit.gleverage()[row], (up.fitted()[row] - down.fitted()[row]) / (2 * h))
    assert_allclose(as_recorded.gleverage()[:5], fit.gleverage()[:5], rtol=0.02)


@pytest.mark.parametrize("case", RECORDED["tests"], ids=lambda case: case["call"][:6])
def test_wald_and_likelihood_ratio(case):
    fits = list(fits_of(case))
    table = eqlpy.waldtest(*fits, test="F") if case["call"].startswith("wald") else eqlpy.lrtest(*fits)
    assert table.columns.tolist() == case["columns"]
    agree(table, [[np.nan if v in (None, "NA") else v for v in case[row]] for row in ("row1", "row2")])
