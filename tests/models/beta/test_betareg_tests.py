"""The tables of tests and the plots of a beta regression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eqlpy import EqlWarning, InputError, anova, betareg, confint, drop1, lm, lrtest, plot, waldtest


@pytest.fixture
def fit(claims):
    return betareg("share ~ region + age | count + exposure", claims)  # age has missing values


def smaller(claims, formula):
    return betareg(formula, claims.dropna(subset="age"))


@pytest.mark.parametrize(
    ("model", "rights"),
    [
        ("mean", ["1 | count + exposure", "region | count + exposure"]),
        ("precision", ["region + age | 1", "region + age | count"]),
    ],
)
def test_sequential_tables(claims, fit, model, rights):
    fits = [*(smaller(claims, f"share ~ {right}") for right in rights), fit]
    assert_allclose(anova(fit, model=model), lrtest(*fits))
    assert_allclose(anova(fit, model=model, test="F"), waldtest(*fits, test="F"))
    assert_allclose(anova(fit, model=model, test="Wald"), anova(*fits, test="Wald"))


def test_single_deletions(claims, fit):
    table, other = drop1(fit, test="Chisq"), smaller(claims, "share ~ region | count + exposure")
    assert table.index.tolist() == ["<none>", "region", "age"]
    assert_allclose(table.loc["age"][:3], [1, other.aic, 2 * (fit.loglik - other.loglik)])
    ratios = fit.summary().coefficients["z value"]
    assert_allclose(drop1(fit, test="F").F["age"], ratios["age"] ** 2)
    assert_allclose(
        drop1(fit, ["count"], test="Wald", model="precision").Chisq[1:], ratios["(phi)_count"] ** 2
    )
    assert drop1(fit.update(". ~ region * age")).index.tolist() == ["<none>", "region:age"]
    assert_allclose(waldtest(fit, "age").Chisq[2], ratios["age"] ** 2)


def test_nesting(claims, fit):
    constant = betareg("share ~ region + age", claims)  # under the identity link, and nested all the same
    assert lrtest(constant, fit).Df[2] == waldtest(constant, fit).Df[2] == 2
    with pytest.warns(EqlWarning, match="not nested"):
        lrtest(constant.update(link="probit"), fit)
    with pytest.warns(EqlWarning, match="not nested"):
        lrtest(lm("share ~ age", claims), fit)
    with pytest.raises(InputError, match="different responses"):
        lrtest(constant.update("I(share^2) ~ ."), fit)


def test_intervals(fit):
    table = fit.summary().coefficients
    assert_allclose(
        confint(fit, level=0.9)["95 %"], table["Estimate"] + 1.6448536269514722 * table["Std. Error"]
    )
    assert confint(fit, "age").index.tolist() == ["age"]
    assert_allclose(fit.vcov("precision"), fit.vcov().iloc[-3:, -3:])


@pytest.mark.usefixtures("close_figures")
def test_plots(fit):
    assert len(plot(fit).axes) == 4
    for which, x, y in [
        (1, fit.y.index, fit.residuals()),
        (3, fit.fitted(), fit.gleverage()),
        (4, fit.linear_predictors, fit.residuals()),
        (6, fit.y, fit.fitted()),
    ]:
        assert_allclose(plot(fit, which).collections[0].get_offsets(), np.column_stack([x, y]))
    assert plot(fit, 2).texts[0].get_text() == str(fit.cooks_distance().idxmax())
    first, second = (plot(fit, 5, nsim=19, seed=1) for _ in range(2))
    assert_allclose(first.lines[0].get_ydata(), second.lines[0].get_ydata(), rtol=0)
    assert_allclose(np.median(first.lines[0].get_ydata()), 0.6745, rtol=0.1)  # that of |N(0, 1)|
    with pytest.raises(InputError, match="1 to 6"):
        plot(fit, 7)


def test_other_rows_are_named(claims):
    first, second = betareg("share ~ 1", claims.iloc[1:]), claims.iloc[:-1]
    for other in (betareg("share ~ region", second), lm("share ~ region", second)):
        with pytest.raises(InputError, match=r"different rows\. Only one of them has rows 239, 0"):
            lrtest(first, other)


def test_why_models_are_not_nested(claims):
    small = betareg("share ~ count", claims)
    with pytest.warns(EqlWarning, match="not nested: their links differ"):
        waldtest(small, betareg("share ~ count + region", claims, link="probit"))
