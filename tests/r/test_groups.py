"""Deleting several cases, and the interval of θ, against refits in R."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E

GROUPS = [[2, 17], [0, 1, 5], list(range(20, 32))]
REFITS = """
f <- fit(d); nb <- !is.null(f$theta); p <- f$rank
phi <- function(m) if (nb) 1 else summary(m)$dispersion
V <- function(m) summary(m)$cov.unscaled * phi(m)
t(sapply(groups, function(i) {
  g <- fit(d[-(i + 1), ]); b <- coef(f) - coef(g); mu <- predict(g, d, type = "response")
  distance <- if (nb) f$twologlik - 2 * sum(d$w * dnbinom(d$y, g$theta, mu = mu, log = TRUE))
    else (sum(f$family$dev.resids(f$y, mu, f$prior.weights)) - deviance(f)) / phi(f)
  c(b %*% solve(V(f), b) / p, distance, det(V(g)) / det(V(f)), (deviance(f) - deviance(g)) / phi(f), g$theta,
    b / sqrt(diag(V(f)) * phi(g) / phi(f)), coef(g))
}))"""
PROFILE = """
at <- function(theta) {
  family <- if (is.finite(theta)) MASS::negative.binomial(theta, link) else poisson(link)
  m <- glm(as.formula(formula), family, d, weights = w, control = glm.control(1e-14, 200), mustart = y + 1)
  2 * sum(d$w * dnbinom(d$y, theta, mu = fitted(m), log = TRUE))
}
top <- optimize(function(x) at(exp(x)), c(-5, 12), maximum = TRUE, tol = 1e-8)
miss <- function(x) max(top$objective, at(Inf)) - at(exp(x)) - qchisq(level, 1)
end <- function(to) if (miss(to) < 0) Inf else exp(uniroot(miss, sort(c(top$maximum, to)), tol = 1e-10)$root)
c(end(-6), end(14))"""


def table(theta, seed, n=40):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(
        {"x": rng.random(n), "f": list("ab") * (n // 2), "w": rng.integers(1, 3, n), "o": rng.random(n)}
    )
    return d.assign(y=rng.poisson(rng.gamma(theta, np.exp(1.5 + d.x + d.o / 4) / theta)))


@pytest.mark.parametrize(
    ("left", "family", "call"),
    [
        ("y", E.poisson, "glm(%s, poisson"),
        ("y + 1", E.Gamma, "glm(%s, Gamma"),
        ("y", E.gaussian, "glm(%s, gaussian"),
        ("cbind(y, 9)", E.binomial("probit"), "glm(%s, binomial('probit')"),
        ("y", None, "MASS::glm.nb(%s"),
    ],
)
def test_groups_against_refits(r, left, family, call):
    r.require("MASS")
    d, formula = table(3, 0), f"{left} ~ x + f + offset(o / 100)"
    fit = E.glm(formula, family, d, weights="w") if family else E.glm_nb(formula, d, weights="w")
    code = f"fit <- function(d) {call % formula}, d, weights = w, control = glm.control(1e-14, 200))"
    expected = r(code + REFITS, d=d, groups={str(i): group for i, group in enumerate(GROUPS)})
    found = E.group_influence(fit, GROUPS)
    assert_allclose(np.hstack([found.table.iloc[:, 1:], found.coefficients]), expected, 2e-6, 1e-7)


@pytest.mark.parametrize(
    ("theta", "seed", "link", "level", "estimate_finite", "end_finite"),
    [
        (0.3, 1, "log", 0.95, True, True),
        (3, 2, "sqrt", 0.99, True, True),
        (30, 1, "log", 0.95, True, False),
        (1e6, 3, "log", 0.9, False, False),
    ],
)
def test_the_interval_of_theta(r, theta, seed, link, level, estimate_finite, end_finite):
    r.require("MASS")
    d, formula = table(theta, seed), "y ~ x + f + offset(o / 4)"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = E.glm_nb(formula, d, weights="w", link=link)
        found = E.confint(fit, "theta", level).loc["theta"]
    assert_allclose(found, r(PROFILE, d=d, formula=formula, link=link, level=level), 1e-6)
    assert (np.isfinite(fit.theta), np.isfinite(found.iloc[1])) == (estimate_finite, end_finite)
    assert any("upper end of theta is infinite" in str(each.message) for each in caught) != end_finite
