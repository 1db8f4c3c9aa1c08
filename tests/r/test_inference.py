"""Covariances, predictions, hypotheses and checks of a fit against live R, over all families."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import glm

from .test_glm import FAMILIES, table

every_family = pytest.mark.parametrize(
    ("response", "r_family", "family"), FAMILIES, ids=[f"{c[1]}-{c[0]}" for c in FAMILIES]
)


def close(ours, theirs, rtol=1e-7):
    theirs = np.asarray(theirs)
    assert_allclose(
        np.squeeze(ours), np.squeeze(theirs), rtol=rtol, atol=1e-3 * rtol * np.nanmax(abs(theirs))
    )


def both(r, response, r_family, family):
    """Return a fit with weights, an offset, missing rows and an aliased column, and what asks R about it."""
    r.require("MASS", "statmod", "gnm", "sandwich", "lmtest")
    d, formula = table(1), f"{response} ~ x + twice + f + offset(o)"
    setup = f"family <- {r_family}; m <- glm({formula}, family, d, weights = w)"
    return glm(formula, family, d, weights="w"), lambda code, **more: r(f"{setup}; {code}", d=d, **more)


@every_family
def test_sandwiches(r, response, r_family, family):
    fit, ask = both(r, response, r_family, family)
    types = ["HC0", "HC1", "HC2", "HC3"]
    for type, expected in zip(types, ask("lapply(t, sandwich::vcovHC, x = m)", t=types), strict=True):
        close(E.vcov(fit, complete=False, type=type), expected)
    expected = ask("unclass(lmtest::coeftest(m, sandwich::vcovHC))")
    close(fit.summary(vcov="HC3").coefficients.iloc[:, :3], expected[~np.isnan(expected[:, 0]), :3])


@every_family
def test_observed_information_is_the_slope_of_the_score(r, response, r_family, family):
    fit, ask = both(r, response, r_family, family)
    expected = ask("""b <- na.omit(coef(m)); X <- model.matrix(m)[, names(b)]; f <- m$family
        score <- function(b) { eta <- drop(X %*% b) + m$offset; mu <- f$linkinv(eta)
            crossprod(X, m$prior.weights * (m$y - mu) * f$mu.eta(eta) / f$variance(mu)) }
        h <- diag(1e-3 * sqrt(diag(vcov(m, complete = FALSE))))
        slope <- function(e) (8 * (score(b - e) - score(b + e)) - score(b - 2 * e) + score(b + 2 * e)) / 12
        summary(m)$dispersion * solve(apply(h, 2, function(e) slope(e) / sum(e)))""")
    close(fit.vcov(False, type="observed"), expected)


@every_family
def test_terms_and_intervals_of_predictions(r, response, r_family, family):
    fit, ask = both(r, response, r_family, family)
    new = table(2, 20).assign(twice=lambda d: 2 * d.x)
    for rows, r_rows in [(None, "NULL"), (new, "new")]:
        expected = ask(f"p <- predict(m, {r_rows}, 'terms', TRUE); c(p, attr(p$fit, 'constant'))", new=new)
        ours = E.predict(fit, rows, "terms", se_fit=True)
        assert list(ours.fit.columns) == ["x", "twice", "f"]
        complete = ours.notna().all(axis=1).to_numpy()
        close(ours.fit[complete], expected["fit"][complete])
        close(ours.se_fit[complete], expected["se.fit"][complete])
        close(ours.attrs["constant"], expected[""])
    half = "outer(se.fit, qnorm(c(0.05, 0.95)))"
    ours = fit.predict(new, "response", interval="confidence", level=0.9)[["lwr", "upr"]].dropna()
    ends = f"t(apply(na.omit(with(predict(m, new, 'link', TRUE), fit + {half})), 1, m$family$linkinv))"
    close(ours, np.sort(ask(ends, new=new)))
    ours = fit.predict(new, "response", interval="confidence", level=0.9, method="delta")[["lwr", "upr"]]
    close(ours, ask(f"with(predict(m, new, 'response', TRUE), fit + {half})", new=new))


@pytest.mark.parametrize("formula", ["amount ~ x * f + poly(z, 2)", "amount ~ 0 + f + x"])
def test_terms_with_interactions_and_zero_weights(r, formula):
    d = table(3)
    fit = glm(formula, E.Gamma, d, weights="w - 1", na_action="exclude")
    call = f"glm({formula}, Gamma, d, weights = w - 1, na.action = na.exclude)"
    close(fit.predict(type="terms"), r(f"predict({call}, type = 'terms')", d=d))
    close(fit.predict(type="terms", terms="f"), r(f"predict({call}, type = 'terms', terms = 'f')", d=d))


def test_sandwiches_of_lm_and_glm_nb(r):
    r.require("MASS", "sandwich", "lmtest")
    d = table(4).assign(y=lambda d: d["sparse"] * d["count"])
    fit = E.lm("amount ~ x + twice + f", d, weights="w")
    setup = "m <- lm(amount ~ x + f, d, weights = w); V <- sandwich::vcovHC(m)"
    close(fit.summary(vcov="HC3").coefficients, r(f"{setup}; unclass(lmtest::coeftest(m, V))", d=d))
    expected = r(f"{setup}; b <- coef(m)[-1]; b %*% solve(V[-1, -1], b) / 3", d=d)
    close(fit.summary(vcov="HC3").fstatistic["value"], expected)
    expected = r("sandwich::vcovHC(MASS::glm.nb(y ~ x + f, d, epsilon = 1e-15, maxit = 60))", d=d)
    close(E.glm_nb("y ~ x + f", d).vcov(type="HC3"), expected)


def test_rows_of_weight_zero_leave_the_sandwich(r):
    """R's sandwich counts them in the meat and not in the bread, which shrinks the covariance."""
    r.require("sandwich")
    d = table(5)
    ours = glm("count ~ x", E.poisson, d, weights="w - 1").vcov(type="HC0")
    code = "sandwich::sandwich(glm(count ~ x, poisson, {}, weights = w - 1))"
    close(ours, r(code.format("subset(d, w > 1)"), d=d))
    assert r(code.format("d"), d=d)[0, 0] < 0.6 * ours.iloc[0, 0]
