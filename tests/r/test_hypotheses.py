"""Linear hypotheses, combinations, the link test and goodness of fit against live R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import glm, glm_nb, linear_combination, linearHypothesis, link_test, lm

from .test_glm import table
from .test_inference import both, close, every_family
from .test_lm_nb import counts, from_line
from .test_printing import plain_quotes, printed


def statistic(result):
    return result.iloc[-1, -2]


@every_family
def test_linear_hypotheses(r, response, r_family, family):
    """Under fb = fc + 0.01 the two levels share a column, and the difference is an offset."""
    fit, ask = both(r, response, r_family, family)
    wald, lr, score, phi, own_phi = ask("""
        m0 <- update(m, . ~ x + I(f != 'A') + offset(o + 0.01 * (f == 'b')))
        a <- anova(m0, m, test = 'Rao'); phi <- summary(m)$dispersion
        L <- c(0, 0, 1, -1); gap <- sum(L * na.omit(coef(m))) - 0.01
        c(gap^2 / L %*% vcov(m, complete = FALSE) %*% L, a$Deviance[2] / phi, a$Rao[2] / phi,
          phi, summary(m0)$dispersion)""")
    for method, expected in [("wald", wald), ("lr", lr), ("score", score)]:
        close(statistic(linearHypothesis(fit, "fb = fc + 0.01", method=method)), expected)
    ours = linearHypothesis(fit, {"fb": 1, "fc": -1}, 0.01, method="score", dispersion="restricted")
    close(statistic(ours), score * phi / own_phi)


@every_family
def test_link_test(r, response, r_family, family):
    fit, ask = both(r, response, r_family, family)
    expected = ask("""d$h <- predict(m, d)^2; m2 <- update(m, . ~ . + h)
        c(coef(summary(m2))['h', 1:2], anova(m, m2, test = 'LRT')[2, 5], anova(m, m2, test = 'Rao')[2, 6],
          unlist(anova(m, m2, test = 'F')[2, 5:6]), coef(m2)['h']^2 / sandwich::vcovHC(m2)['h', 'h'])""")
    ours = [
        *link_test(fit).iloc[0, [0, 1, -1]],
        link_test(fit, method="score").iloc[0, -1],
        *link_test(fit, "F").iloc[0, -2:],
        statistic(link_test(fit, vcov="HC3")),
    ]
    assert_allclose(ours, expected, rtol=1e-7)


@every_family
def test_goodness_of_fit(r, response, r_family, family):
    fit, ask = both(r, response, r_family, family)
    expected = ask("""s <- c(deviance(m), sum(residuals(m, 'pearson')^2))
        cbind(s, m$df.residual, s / m$df.residual, s / 2, pchisq(s / 2, m$df.residual, lower.tail = FALSE))""")
    if set(fit.y) == {0, 1}:
        with pytest.warns(E.EqlWarning, match="0 or 1"):
            ours = E.goodness_of_fit(fit, 2)
        expected[:, -1] = np.nan
    else:
        ours = E.goodness_of_fit(fit, 2)
    assert_allclose(ours, expected, rtol=1e-7)


def test_pooled_rows_give_the_test_against_a_mean_for_each_group(r):
    d = table(2, 600).assign(dose=lambda d: np.round(3 * d.x))
    fit = glm("yes ~ poly(sign(z), 1) + dose + f", E.binomial, d, weights="w - 1")
    expected = r(
        """d <- subset(na.omit(d), w > 1); m <- glm(yes ~ sign(z) + dose + f, binomial, d, weights = w - 1)
        full <- update(m, . ~ interaction(sign(z), dose, f))
        a <- anova(m, full, test = 'Rao'); c(a$Deviance[2], a$Rao[2], a$Df[2])""",
        d=d,
    )
    ours = E.goodness_of_fit(fit, group=True)
    assert_allclose([*ours.Statistic, ours.Df.iloc[0]], expected, rtol=1e-5)  # R's weights lag by a step


def test_lm_has_the_exact_f_tests(r):
    r.require("lmtest")
    d = table(3)
    fit = lm("amount ~ x + twice + z + f + offset(o)", d, weights="w - 1")
    expected = r(
        """m <- lm(amount ~ x + z + f + offset(o), d, weights = w - 1)
        as.matrix(anova(update(m, . ~ I(z + 2 * (f == 'b')) + I(f == 'c') + offset(o + x)), m))""",
        d=d,
    )
    for method in ["wald", "lr", "score"]:
        assert_allclose(linearHypothesis(fit, "x = 1, fb = 2 z", method=method), expected, rtol=1e-8)
    expected = r("with(lmtest::resettest(amount ~ x + f, 2, data = d), c(statistic, p.value))", d=d)
    assert_allclose(link_test(lm("amount ~ x + f", d)).iloc[0, -2:], expected, rtol=1e-8)


def test_glm_nb_estimates_theta_again(r):
    r.require("MASS")
    d = counts(3, 2).dropna()
    fit = glm_nb("y ~ x + f", d)
    expected = r(
        """nb <- function(f) MASS::glm.nb(f, d, epsilon = 1e-13, maxit = 60); m <- nb(y ~ x + f)
        d$h <- predict(m)^2
        c(m$twologlik - nb(y ~ x)$twologlik, nb(y ~ x + f + h)$twologlik - m$twologlik)""",
        d=d,
    )
    close([statistic(linearHypothesis(fit, "fb = fc = 0", method="lr")), statistic(link_test(fit))], expected)


@pytest.mark.parametrize(
    ("response", "r_family"), [("count", "poisson"), ("yes", "binomial"), ("amount", "Gamma")]
)
def test_a_contrast_is_a_coefficient_under_another_baseline(r, response, r_family):
    r.require("MASS")
    d = table(4)
    fit = glm(f"{response} ~ x + twice + f + offset(o)", r_family, d, weights="w")
    setup = f"d$f <- relevel(factor(d$f), 'b'); m <- glm({response} ~ x + f + offset(o), {r_family}, d, weights = w)"
    ours = linear_combination(fit, "fc - fb", 0.9)
    close(ours, r(f"{setup}; c(coef(summary(m))['fc', ], confint.default(m, 'fc', 0.9))", d=d))
    ends = linear_combination(fit, "fc - fb", 0.9, method="profile").iloc[0, -2:]
    expected = r(f"{setup}; suppressMessages(confint(m, 'fc', 0.9))", d=d)
    assert_allclose(ends, expected, rtol=0, atol=1e-3 * ours["Std. Error"].item())


def test_ratios_and_the_tidy_table(r):
    r.require("MASS", "sandwich", "lmtest")
    d = table(5)
    fit = glm("count ~ x + twice + f", E.poisson, d)
    setup = "m <- glm(count ~ x + twice + f, poisson, d)"
    expected = r(f"{setup}; exp(cbind(coef(m), suppressMessages(confint(m))))", d=d)
    assert_allclose(E.ratios(fit), expected, rtol=1e-4)
    tidy = E.tidy(fit, conf_int=True, exponentiate=True)
    assert_allclose(tidy[["estimate", "conf_low", "conf_high"]], expected, rtol=1e-4)
    close(tidy.dropna()[["std_error", "statistic", "p_value"]], r(f"{setup}; coef(summary(m))[, -1]", d=d))
    code = "m <- lm(amount ~ x + f, d); V <- sandwich::vcovHC(m, 'HC1')"
    expected = r(f"{code}; cbind(lmtest::coeftest(m, V), lmtest::coefci(m, level = 0.8, vcov. = V))", d=d)
    close(E.tidy(lm("amount ~ x + f", d), True, 0.8, vcov="HC1").iloc[:, 1:], expected)


def test_robust_errors_of_predictions(r):
    r.require("sandwich")
    d = table(5).dropna()
    expected = r(
        """m <- glm(count ~ x + f, poisson, d); X <- model.matrix(m)
        fitted(m) * sqrt(rowSums(X %*% sandwich::vcovHC(m) * X))""",
        d=d,
    )
    close(glm("count ~ x + f", E.poisson, d).predict(d, "response", True, vcov="HC3").se_fit, expected)


@pytest.mark.parametrize("terms", ["1", "x + twice", "0 + f", "f * poly(z, 2) + x"])
@pytest.mark.parametrize("function", ["lm", "glm", "glm_nb"])
def test_printed_correlations(r, function, terms):
    r.require("MASS")
    d = counts(7, 2)
    ours = getattr(E, function)(f"y ~ {terms}", data=d).summary(correlation=True)
    call = f"{function.replace('glm_nb', 'MASS::glm.nb')}(y ~ {terms}, data = d)"
    theirs = printed(r, f"summary({call}, correlation = TRUE)", d=d)
    first = "Residual standard error" if function == "lm" else "AIC"
    assert from_line(plain_quotes(str(ours)), first) == from_line(theirs, first)
