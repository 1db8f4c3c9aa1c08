"""The other criteria of eql, its adjustment for counts and its link families, against our R scripts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import datasets, eql

pytestmark = pytest.mark.filterwarnings("ignore:The maximum lies on the edge")

PATENTS = "Patents ~ lgRD + RDS"


def agree(r, e, d, member, extra="", formula=None):
    code = f"criterion_reference(formula, d, {member}, points, {extra})".replace(", )", ")")
    assert_allclose(e.eql, r(code, formula=formula or e.formula, d=d, points=e.param), rtol=0, atol=1e-7)


@pytest.mark.parametrize("dispersion", [None, 0.7])
@pytest.mark.parametrize("phi_method", ["pearson", "mean.dev"])
@pytest.mark.parametrize("criterion", ["eql", "reml", "pseudo"])
def test_criteria_with_weights_an_offset_and_an_aliased_column(r, claims, criterion, phi_method, dispersion):
    formula = "cost ~ region + age + I(2 * age) + offset(log(exposure))"
    options = {"criterion": criterion, "phi_method": phi_method, "dispersion": dispersion}
    e = eql(formula, [[1.2, 2, 2.6]], do_smooth=False, data=claims, weights="count - 1", **options)
    given = ", ".join(f"{name} = {value!r}" for name, value in options.items() if value)
    agree(r, e, claims, "power_member", f"weights = d$count - 1, {given}")


def test_restricted_criterion_with_ill_conditioned_columns(r, claims):
    formula = "cost ~ I(age + 1900) + I((age + 1900)^2)"
    e = eql(formula, [[1.5, 2.2]], do_smooth=False, data=claims, criterion="reml")
    # A shift of age has determinant 1, and R needs it to keep its digits.
    agree(r, e, claims, "power_member", "criterion = 'reml'", "cost ~ age + I(age^2)")


def test_pseudo_likelihood_takes_zeros_on_both_sides_of_two(r):
    d = datasets.load("patent")
    e = eql(PATENTS, [[0.8, 1.5, 2, 2.1]], do_smooth=False, data=d, criterion="pseudo")
    agree(r, e, d, "power_member_with_zeros", "criterion = 'pseudo'")


def test_pseudo_likelihood_of_the_whole_leaf_blotch_table(r, leafblotch):
    family = E.extBinomialVarianceFamily()
    e = eql(
        "resp ~ factor(site) + factor(variety)",
        [[1, 2, 2.1], [2, 2.8]],
        family,
        data=leafblotch,
        criterion="pseudo",
    )
    member = """function(k, l) reference_family(function(mu) mu^k * (1 - mu)^l, "logit",
        function(y, w) (y + 0.01) / 1.02, function(y, mu) (y - mu)^2)"""
    agree(r, e, leafblotch, member, "criterion = 'pseudo'")


def test_adjusted_power_variance(r):
    d = datasets.load("patent")
    e = eql(PATENTS, [[0.8, 1, 1.4, 1.9]], do_smooth=False, data=d, zeros="adjust")
    agree(
        r, e, d, "power_member_with_zeros", "adjusted = function(theta) function(y, m) theta * log(y + 1/6)"
    )


@pytest.mark.parametrize("dispersion", [None, 1])
def test_adjusted_negative_binomial_variance(r, dispersion):
    d, family = datasets.load("patent"), E.negativeBinomialVarianceFamily()
    e = eql(PATENTS, [[0.5, 3, 40]], family, do_smooth=False, data=d, zeros="adjust", dispersion=dispersion)
    adjusted = "function(k) function(y, m) log((y + k)^2 * (y + 1/6) * (k + 1/6) / (k^2 * (y + k + 1/6)))"
    extra = f"adjusted = {adjusted}, dispersion = {dispersion or 'NULL'}"
    agree(r, e, d, "function(k) MASS::negative.binomial(k)", extra)


@pytest.fixture
def trials():
    rng = np.random.default_rng(3)
    x, m = rng.uniform(-3, 2, 40), rng.integers(5, 30, 40)
    return pd.DataFrame({"x": x, "m": m, "y": rng.binomial(m, 1 - np.exp(-np.exp(x))) / m})


def test_adjusted_binomial_variance(r, trials):
    assert {0, 1} < set(trials.y)
    e = eql("y ~ x", [[1], [1]], E.extBinomialVarianceFamily(), data=trials, weights="m", zeros="adjust")
    adjusted = "function(k, l) function(y, m) log((m * y + 1/6) * (m - m * y + 1/6) / (m * (m + 1/6)))"
    agree(r, e, trials, "function(k, l) quasibinomial()", f"adjusted = {adjusted}, weights = d$m")


def test_power_link_with_the_power_of_the_variance(r):
    d, formula = datasets.load("poisons"), "time ~ factor(poison) + treat"
    e = eql(formula, {"theta": [2, 3.5], "lambda": [-1.2, -0.4, 0, 0.3]}, data=d, link=E.powerLinkFamily())
    agree(r, e, d, "function(theta, lambda) power_member(theta, any_power_link(lambda))")
    tied = eql(formula, [[1.5, 2, 3.5]], do_smooth=False, data=d, link=E.powerLinkFamily(tied=True))
    agree(r, tied, d, "function(theta) power_member(theta, any_power_link(1 - theta / 2))")


def test_asymmetric_link_with_the_variance(r, claims):
    d, family = claims.head(40), E.extBinomialVarianceFamily()
    e = eql("share ~ age", [[1], [1.5], [0, 0.4, 1, 3]], family, data=d, link=E.asymmetricLinkFamily())
    agree(
        r, e, d, "function(k, l, lambda) ext_binomial_member(k, l, asymmetric_link(lambda), rel.tol = 1e-10)"
    )


def test_link_alone_has_the_binomial_likelihood_ratio(r, trials):
    e = eql("y ~ x", family=E.binomial, data=trials, weights="m", link=E.asymmetricLinkFamily())
    expected = r(
        """f <- function(lambda) converged_glm(list(y ~ x, binomial(asymmetric_link(lambda)), d, d$m))$deviance
        best <- optimize(f, c(-0.03, 2), tol = 1e-8)
        upper <- uniroot(function(x) f(x) - best$objective - qchisq(0.95, 1), c(best$minimum, 3), tol = 1e-9)
        c(best$minimum, upper$root, f(1) - best$objective)""",
        d=trials,
    )
    found = [e.param_max["lambda"][0], e.confint().iloc[0, 1], E.profile_test(e, "logit").Chisq.iloc[0]]
    assert_allclose(found, expected, atol=1e-5)


def test_model_under_a_profiled_link_is_the_glm_at_that_link(r, yarn):
    e = eql("cycles ~ x1 + x2 + x3", [[2], [0.25]], data=yarn, link=E.powerLinkFamily())
    expected = r("converged_glm(list(cycles ~ ., Gamma(power(0.25)), d))$coefficients", d=yarn)
    assert_allclose(e.model.coefficients, expected, rtol=1e-8)


def test_leaf_blotch_has_a_second_peak_far_out(r, leafblotch):
    d, formula = leafblotch[leafblotch.resp > 0], "resp ~ factor(site) + factor(variety)"
    family = E.extBinomialVarianceFamily()
    with pytest.warns(E.EqlWarning, match="l = 7 is extreme"):
        far = eql(formula, [[2.4], [7]], family, data=d)
    expected = r(
        """member <- ext_binomial_member(2.4, 7, rel.tol = 1e-10)
        eql_of_fit(glm(as.formula(formula), member, d, start = start, control = list(epsilon = 1e-13)))""",
        formula=formula,
        d=d,
        start=far.model.coefficients.to_numpy(),
    )
    assert_allclose(far.eql_max, expected, atol=1e-5)
    assert far.eql_max > eql(formula, family=family, data=d).eql_max + 7


@pytest.mark.filterwarnings("ignore:The fit failed")
def test_zeros_and_ones_that_draw_the_means_after_them_make_no_false_maximum(r):
    d = pd.DataFrame(r("with(MASS::menarche, list(y = Menarche / Total, n = Total, age = Age))"))
    axes = [np.linspace(0.5, 2.5, 11), np.linspace(0.1, 2.5, 13)]
    e = eql("y ~ age", axes, E.extBinomialVarianceFamily(), data=d, weights="n", criterion="pseudo")
    assert e.eql_max < 4.21  # the exact maximum, at k = 0.99 and l = 1.09
    sound = (e.param.k < 1.8) & e.param.l.between(0.6, 1.6)
    member = """function(k, l) reference_family(function(mu) mu^k * (1 - mu)^l, "logit",
        function(y, w) plogis(1.63 * d$age - 21.2), function(y, mu) (y - mu)^2)"""
    code = f"criterion_reference('y ~ age', d, {member}, points, weights = d$n, criterion = 'pseudo')"
    assert_allclose(e.eql[sound], r(code, d=d, points=e.param[sound]), rtol=0, atol=1e-6)
