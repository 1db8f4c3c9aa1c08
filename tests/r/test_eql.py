"""eql against our own R scripts, and against CRAN's EQL where that is installed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import datasets, eql
from eqlpy.search.spline import smooth

pytestmark = pytest.mark.filterwarnings("ignore:The maximum lies on the edge")

CASES = {
    "yarn": ("yarn", "cycles ~ x1 + x2 + x3", {"theta": [-0.5, 0, 1, 1.7, 2, 3, 4]}, "log", None),
    "poisons": ("poisons", "time ~ factor(poison) * treat", {"theta": [1, 2, 3, 4, 5]}, "inverse", None),
    "claims": (
        "simulated_claims",
        "cost ~ region * age + offset(log(exposure))",
        {"theta": [1.2, 1.9, 2.6]},
        "log",
        "count - 1",
    ),
    "shares": (
        "simulated_claims",
        "share ~ region + age",
        {"k": [0.5, 2.2], "l": [1, 1.8]},
        "cloglog",
        "count",
    ),
}


@pytest.mark.parametrize("phi_method", ["pearson", "mean.dev"])
@pytest.mark.parametrize("method", ["newton", "glm.fit"])
@pytest.mark.parametrize("case", CASES)
def test_grid_against_a_loop_over_glm(r, case, method, phi_method):
    name, formula, grid, link, weights = CASES[case]
    d = datasets.load(name)
    make, member = (E.powerVarianceFamily, "power_member(...")
    if "k" in grid:
        d = d.head(60)
        make, member = (E.extBinomialVarianceFamily, "ext_binomial_member(..., rel.tol = 1e-10")
    e = eql(formula, grid, make(link), phi_method, do_smooth=False, data=d, weights=weights, method=method)
    expected = r(
        f"""eql_reference(formula, d, function(...) {member}, link = link), points, phi_method,
                          converge = converge, weights = with(d, {weights or "NULL"}))""",
        formula=formula,
        d=d,
        link=link,
        points=e.param,
        phi_method=phi_method,
        converge=method == "newton",
    )
    assert_allclose(e.eql, expected, rtol=0, atol=1e-7)


def test_users_family_with_its_exact_maximum_and_interval(r):
    rng = np.random.default_rng(1)
    x = rng.uniform(2.5, 6, 200)
    d = pd.DataFrame({"x": x, "y": rng.negative_binomial(30, 30 / (30 + np.exp(x)))})
    e = eql("y ~ x", family=E.varianceFamily(lambda mu, k: mu + mu**2 / k), data=d)
    expected = r(
        """member <- function(k) MASS::negative.binomial(k)
        f <- function(k) eql_reference("y ~ x", d, member, data.frame(k = k), converge = TRUE)
        top <- optimize(f, c(5, 200), maximum = TRUE, tol = 1e-7)
        end <- function(range) uniroot(function(k) f(k) - top$objective + qchisq(0.95, 1) / 2, range, tol = 1e-9)
        c(top$maximum, top$objective, end(c(0.05, top$maximum))$root, end(c(top$maximum, 5000))$root)""",
        d=d,
    )
    assert_allclose([e.param_max.k[0], e.eql_max, *e.confint().iloc[0]], expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_spline_is_splinefun(r, seed):
    rng = np.random.default_rng(seed)
    x, y = np.sort(rng.uniform(size=5 + 3 * seed)), rng.normal(size=5 + 3 * seed)
    at, values, _ = smooth(x, y, 7)
    assert_allclose(values, r("splinefun(x, y)(at)", x=x, y=y, at=at), rtol=1e-9, atol=1e-11)


def test_yarn_profile_with_every_oracle_at_hand(r, yarn):
    theta = np.linspace(1.1, 4, 20)
    e = eql("cycles ~ x1 + x2 + x3", {"theta": theta}, data=yarn, method="glm.fit")
    oracles = ["splinefun(points$theta, eql_reference('cycles ~ .', d, power_member, points))(at)"]
    if r.has("EQL"):
        oracles.append("EQL::eql(cycles ~ x1 + x2 + x3, as.list(points), verbose = 0, data = d)$eql")
    for code in oracles:
        expected = r(code, d=yarn, points=pd.DataFrame({"theta": theta}), at=e.param.theta)
        assert_allclose(e.eql, expected, rtol=0, atol=1e-6)
