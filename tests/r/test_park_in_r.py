"""The modified Park test against R's glm and sandwich."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E

PARK = """
tight <- list(epsilon = 1e-15, maxit = 500)
fit <- glm(as.formula(formula), quasipoisson, d, weights = w, control = tight)
used <- fit$prior.weights > 0
mu <- fitted(fit)[used]
squares <- fit$prior.weights[used] * (fit$y[used] - mu)^2
park <- glm(squares ~ log(mu), quasi("log", "mu^2"), start = c(log(mean(squares)), 0), control = tight)
for (again in 1:100) park <- update(park, start = coef(park))
v <- if (type == "expected") vcov(park) else sandwich::vcovHC(park, type)
slope <- coef(park)[[2]]
error <- sqrt(v[2, 2])
list(slope = slope, error = error, ends = slope + qnorm(c(0.05, 0.95)) * error,
  p = 2 * pnorm(-abs(slope - 0:3) / error))
"""


def table():
    rng = np.random.default_rng(3)
    d = pd.DataFrame({"x": rng.normal(size=120), "t": rng.uniform(1, 4, 120), "w": 1.0, "g": "a"})
    return d.assign(y=rng.gamma(2, np.exp(0.6 * d.x) * d.t))


CASES = {
    "plain": ("y ~ x", lambda d: d),
    "weights": ("y ~ x", lambda d: d.assign(w=d.t)),
    "offset": ("y ~ x + offset(log(t))", lambda d: d),
    "offset alone": ("y ~ offset(log(t))", lambda d: d),
    "missing": ("y ~ x", lambda d: d.assign(x=d.x.mask(d.index % 9 == 0))),
    "zero weights": ("y ~ x", lambda d: d.assign(w=d.t * (d.index % 5 > 0))),
    "zero responses": ("y ~ x", lambda d: d.assign(y=np.floor(d.y / 3))),
    "zero residuals": ("y ~ x + g", lambda d: d.assign(g=["b", "c", *d.g[2:]])),
}


@pytest.mark.parametrize(
    ("case", "vcov"),
    [*((case, "HC0") for case in CASES), *(("weights", t) for t in ("HC1", "HC3", "expected"))],
)
def test_park_test(r, case, vcov):
    r.require("sandwich")
    formula, change = CASES[case]
    d = change(table())
    fit = E.glm(formula, E.quasipoisson, d, weights="w", control={"epsilon": 1e-14})
    found, theirs = E.park_test(fit, 0.9, vcov=vcov), r(PARK, d=d, formula=formula, type=vcov)
    assert_allclose([found.slope, found.std_error], [*theirs["slope"], *theirs["error"]], 1e-6)
    assert_allclose(found.conf_int, theirs["ends"], 1e-6)
    assert_allclose(found["Pr(>Chisq)"], theirs["p"], 1e-4)
