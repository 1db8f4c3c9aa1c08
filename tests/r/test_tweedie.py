"""The Tweedie density and profile against R's densities, statmod and mgcv."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from eqlpy import coef, dtweedie, rtweedie, tweedie_profile


@pytest.mark.parametrize("phi", [1e-4, 0.03, 1, 100])
def test_gamma_and_inverse_gaussian(r, phi):
    r.require("statmod")
    y = np.array([0.01, 1.5, 2, 40])
    theirs = r(
        """list(dgamma(y, 1 / phi, scale = 2 * phi, log = TRUE),
                statmod::dinvgauss(y, 2, dispersion = phi, log = TRUE))""",
        y=y,
        phi=phi,
    )
    assert_allclose([dtweedie(y, mu=2, phi=phi, power=p, log=True) for p in (2, 3)], theirs, 1e-12, 1e-10)


@pytest.mark.parametrize("p", [1.01, 1.2, 1.5, 1.8, 1.99])
@pytest.mark.parametrize("phi", [0.01, 1, 100])
def test_ldtweedie(r, p, phi):
    r.require("mgcv")
    y = np.array([0, 0.01, 0.7, 2, 40])
    theirs = r("mgcv::ldTweedie(y, rep(2, 5), p, phi)[, 1]", y=y, p=p, phi=phi)
    assert_allclose(dtweedie(y, mu=2, phi=phi, power=p, log=True), theirs, 1e-10, 1e-8)


@pytest.mark.parametrize(
    ("terms", "link_power"), [("x + g + offset(o)", 0), ("0 + x", 0), ("x + g", 0.5), ("g", 1), ("g", -1)]
)
def test_profile_against_a_loop_over_glm(r, terms, link_power):
    r.require("mgcv", "statmod")
    rng, n = np.random.default_rng(3), 150
    d = pd.DataFrame({"x": rng.uniform(0, 2, n), "g": rng.choice(list("abc"), n), "o": rng.uniform(-1, 0, n)})
    d["w"] = rng.uniform(0.5, 2, n)
    d["y"] = rtweedie(n, mu=np.exp(0.5 + d.x + d.o), phi=2 / d.w, power=1.45, seed=rng)
    ours = tweedie_profile(f"y ~ {terms}", data=d, weights="w", link_power=link_power)
    theirs = r(
        f"""fit <- function(p) glm(y ~ {terms}, statmod::tweedie(p, q), d, w, mustart = rep(3, nrow(d)),
                                   control = list(epsilon = 1e-15, maxit = 200))
        inner <- function(p) {{
          mu <- fitted(fit(p))
          theta <- rep(qlogis((p - 1.001) / 0.998), nrow(d))
          l <- function(t) sum(mgcv::ldTweedie(d$y, mu, rho = t - log(d$w), theta = theta)[, 1])
          optimize(l, c(-1, 3), maximum = TRUE, tol = 1e-8)
        }}
        top <- optimize(function(p) inner(p)$objective, c(1.3, 1.7), maximum = TRUE, tol = 1e-7)
        falls <- top$objective - sapply(ci, function(p) inner(p)$objective)
        c(top$maximum, top$objective, exp(inner(top$maximum)$maximum), falls, coef(fit(top$maximum)))""",
        d=d,
        q=link_power,
        ci=ours.ci,
    )
    assert_allclose([ours.p_max, ours.L_max, ours.phi_max, 1.920729, 1.920729, *coef(ours)], theirs, 0, 2e-6)
