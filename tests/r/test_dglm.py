"""dglm against live R: statmod's remlscore, and R's glm for each submodel with the other held."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E


def sample(seed, n):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(-1, 1, n), "w": rng.uniform(0.5, 2, n)})
    d = d.assign(
        g=rng.permutation(np.resize(list("abc"), n)), o=rng.normal(size=n) / 10, m=rng.integers(9, 30, n)
    )
    phi, mu = np.exp(-2.5 + d.z) / d.w, np.exp(1 + 0.2 * d.x)
    d = d.assign(y=rng.gamma(1 / phi, mu * phi))
    return d.assign(count=rng.poisson(3 * d.y), s=rng.binomial(d.m, d.y / (3 + d.y)))


@pytest.mark.parametrize(("seed", "n"), [(0, 24), (1, 24), (2, 40), (3, 300)])
@pytest.mark.parametrize("dformula", ["~ 1", "~ z", "~ z + g"])
@pytest.mark.filterwarnings("ignore:The standard errors, tests and AIC assume")
def test_reml_is_remlscore(r, seed, n, dformula):
    r.require("statmod")
    d = sample(seed, n)
    want = r(
        f"""statmod::remlscore(d$y, model.matrix(~ x + g, d), model.matrix({dformula}, d), tol = 1e-15, maxit = 999)""",
        d=d,
    )
    fit = E.dglm("y ~ x + g", dformula, data=d, method="reml")
    # remlscore stops on the change in its deviance, which leaves the root of that precision in the estimates.
    assert_allclose(fit.coef("full"), np.append(want["beta"], want["gamma"]), atol=1e-6)
    errors = np.diag(fit.vcov(model="full", dispersion=1)) ** 0.5
    assert_allclose(errors, np.append(want["se.beta"], want["se.gam"]), rtol=1e-6)
    assert_allclose(fit.hatvalues(), want["h"].ravel(), rtol=1e-6)
    assert_allclose(fit.m2criterion + fit.rank * np.log(2 * np.pi), want["deviance"], rtol=1e-11)


@pytest.mark.parametrize("method", ["eql", "reml", "eql_l"])
@pytest.mark.parametrize(
    ("response", "theirs", "ours", "dlink"),
    [
        ("y", "gaussian", E.gaussian, "log"),
        ("y", "gaussian('log')", E.gaussian("log"), "sqrt"),
        ("y", "Gamma('log')", E.Gamma("log"), "identity"),
        ("y", "Gamma('identity')", E.Gamma("identity"), "inverse"),
        ("y", "inverse.gaussian('log')", E.inverse_gaussian("log"), "log"),
        ("count", "quasipoisson('sqrt')", E.quasipoisson("sqrt"), "log"),
        ("cbind(s, m - s)", "quasibinomial('probit')", E.quasibinomial("probit"), "log"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_submodel_is_the_glm_of_the_other(r, response, theirs, ours, dlink, method):
    d, formula = sample(5, 90), f"{response} ~ x + g + offset(o)"
    dformula = "~ z + offset(w / 100)"
    fit = E.dglm(formula, dformula, ours, dlink, d, weights="w", method=method)
    assert fit.converged
    want = r(
        f"""tight <- glm.control(1e-15, 200)
        m <- glm({formula}, {theirs}, d, weights = w / phi, control = tight)
        spare <- if (method == "eql") 1 + 0 * d$w else 1 - hatvalues(m)
        unit <- residuals(m)^2 * d$phi / spare
        a <- if (method == "reml") spare else 1 + 0 * spare
        s <- glm(unit {dformula}, Gamma("{dlink}"), d, weights = a, mustart = phi, control = tight)
        list(coef = c(coef(m), coef(s)), se = sqrt(diag(vcov(m))), dse = sqrt(diag(vcov(s, dispersion = 2))),
             deviance = residuals(m), pearson = residuals(m, "pearson"), working = residuals(m, "working"),
             h = hatvalues(m), rstandard = rstandard(m), cook = cooks.distance(m), null = m$null.deviance,
             mean = predict(m, d, "response", se.fit = TRUE)$se.fit,
             phi = predict(s, d, "response", se.fit = TRUE, dispersion = 2)$se.fit)""",
        d=d.assign(phi=fit.predict(type="dispersion")),
        method=method,
    )
    got = {kind: fit.residuals(kind) for kind in ("deviance", "pearson", "working")}
    got |= {"coef": fit.coef("full"), "se": np.diag(fit.vcov()) ** 0.5, "null": fit.null_deviance}
    got |= {"h": fit.hatvalues(), "rstandard": fit.rstandard(), "cook": fit.cooks_distance()}
    got |= {"mean": fit.predict(d, "response", True).se_fit}
    if method != "reml":  # whose information is the exact one
        got |= {"dse": np.diag(fit.vcov(model="dispersion")) ** 0.5}
        got |= {"phi": fit.predict(d, "dispersion", True).se_fit}
    for name, values in got.items():
        assert_allclose(values, want[name], rtol=1e-6, atol=1e-7, err_msg=name)
