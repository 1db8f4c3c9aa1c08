"""betareg against mpmath, invariances and finite differences, and on hard or bad input."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import eqlpy
from eqlpy import ConvergenceWarning, EqlWarning, FitError, InputError, betareg, make_link
from eqlpy.families.stirling import remainders, tetragamma_remainder

BLOTCH = "resp ~ factor(site) + factor(variety)"


def simulated(n=80, phi=20.0, link="logit", seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.uniform(size=n)
    mu = make_link(link).linkinv(-1.5 + 0.2 * x if link == "log" else 0.4 + 0.5 * x)
    phi = phi * np.exp(z - 0.5)
    y = np.clip(rng.beta(mu * phi, (1 - mu) * phi), 1e-12, 1 - 1e-12)
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": rng.choice(list("abc"), n), "w": rng.integers(0, 4, n)})


def same_fit(a, b, rtol=1e-7):
    assert_allclose(a.coefficients.dropna(), b.coefficients.dropna(), rtol=rtol)
    assert_allclose(a.vcov(complete=False), b.vcov(complete=False), rtol=rtol, atol=1e-12)
    assert_allclose(a.loglik, b.loglik, rtol=1e-10)


@mpmath.workdps(70)
def test_remainders():
    x = np.array([1e-30, 1e-5, 0.3, 1, 7.99, 8, 31, 33, 1e3, 1e9, 1e15])
    exact = [
        [
            mpmath.loggamma(v) - (v - 0.5) * mpmath.log(v) + v - mpmath.log(2 * mpmath.pi) / 2,
            mpmath.psi(0, v) - mpmath.log(v),
            mpmath.psi(1, v) - 1 / v,
            mpmath.psi(2, v) + 1 / v**2,
        ]
        for v in map(mpmath.mpf, x)
    ]
    exact = np.array(exact, dtype=float).T
    for part in (slice(None), slice(5, None)):
        ours = remainders(x[part])
        assert_allclose(ours[0], exact[0, part], rtol=0, atol=2e-14)
        assert_allclose([*ours[1:], tetragamma_remainder(x[part])], exact[1:, part], rtol=1e-12)


@pytest.mark.parametrize("bounds", [False, True])
@pytest.mark.parametrize("phi", [0.5, 30, 1e6, 1e12])
@mpmath.workdps(50)
def test_extremes_are_at_the_exact_maximum(phi, bounds):
    table = simulated(25, phi)
    if bounds:
        table.loc[:1, "y"] = [1e-12, 1 - 1e-12]
    fit = betareg("y ~ x | z", table)

    def loglik(theta):
        total = 0
        for y, x, z in table[["y", "x", "z"]].map(mpmath.mpf).to_numpy():
            mu, f = 1 / (1 + mpmath.exp(-theta[0] - theta[1] * x)), mpmath.exp(theta[2] + theta[3] * z)
            a, b = mu * f, (1 - mu) * f
            total += (a - 1) * mpmath.log(y) + (b - 1) * mpmath.log(1 - y) - mpmath.log(mpmath.beta(a, b))
        return total

    theta = np.array([mpmath.mpf(value) for value in fit.coefficients])
    assert fit.converged
    assert_allclose(fit.loglik, float(loglik(theta)), rtol=1e-10)
    for step in np.diag(np.sqrt(np.diag(fit.vcov()))) * 1e-6:
        assert abs(loglik(theta + step) - loglik(theta - step)) / 2e-6 < 1e-6  # the score in standard errors
    for type in ("quantile", "deviance", "pearson", "sweighted2"):
        assert np.isfinite(fit.residuals(type)).all()
    assert np.isfinite(fit.gleverage()).all()
    assert all(fit.update(type=type).converged for type in ("BC", "BR"))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit", "log"])
@pytest.mark.parametrize("phi", [0.5, 1e6])
def test_every_link_converges_at_the_bounds(link, phi):
    table = simulated(60, phi, link)
    assert betareg("y ~ x", table, link=link).converged
    table.loc[:1, "y"] = [1e-12, 1 - 1e-12]
    assert betareg("y ~ x | z", table, link=link).converged


@pytest.mark.parametrize(
    ("link", "mirror"), [("logit", "logit"), ("probit", "probit"), ("cloglog", "loglog")]
)
@pytest.mark.parametrize("type", ["ML", "BC", "BR"])
def test_one_minus_y_mirrors_the_fit_even_next_to_one(link, mirror, type):
    table = simulated()
    table["y"] = 1 - (1 - table.y * 1e-10)  # so that 1 − y is exact
    low, high = (
        betareg("y ~ x | 1", table, link=link, type=type),
        betareg("I(1 - y) ~ x | 1", table, link=mirror, type=type),
    )
    assert_allclose(low.coefficients * [-1, -1, 1], high.coefficients, rtol=1e-7)
    assert_allclose(low.residuals("pearson"), -high.residuals("pearson"), atol=1e-7)


@pytest.mark.parametrize(
    ("link", "link_phi"), [("cloglog", "log"), ("loglog", "identity"), ("cauchit", "sqrt")]
)
def test_bias_correction_is_that_of_cox_and_snell(link, link_phi):
    """Their formula, with each cumulant from numerical derivatives of the expected log-likelihood."""
    table = simulated(30, link=link)
    fit = betareg("y ~ x", table, link=link, link_phi=link_phi)
    theta, h = fit.coefficients.to_numpy(), np.diag(np.sqrt(np.diag(fit.vcov()))) * 0.01

    def shapes(t):
        mu, phi = fit.link.linkinv(t[0] + t[1] * table.x), fit.link_phi.linkinv(t[2])
        return mu * phi, (1 - mu) * phi

    def expected(t, truth):
        (a, b), (c, d) = shapes(t), shapes(truth)
        return np.sum(
            a * special.psi(c) + b * special.psi(d) - (a + b) * special.psi(c + d) - special.betaln(a, b)
        )

    def hessian(t, truth):
        signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        return np.array(
            [[sum(p * q * expected(t + p * u + q * v, truth) for p, q in signs) / 4 for u in h] for v in h]
        )

    third = np.array([hessian(theta + u, theta) - hessian(theta - u, theta) for u in h]) / 2
    moving = np.array([hessian(theta + u, theta + u) - hessian(theta - u, theta - u) for u in h]) / 2
    inverse = np.linalg.inv(-hessian(theta, theta))
    bias = h @ np.einsum("sr,tu,urt->s", inverse, inverse, moving - third / 2)
    assert_allclose(theta - fit.update(type="BC").coefficients, bias, rtol=2e-3)


@pytest.mark.parametrize("type", ["ML", "BC", "BR"])
def test_weights_repeat_rows(type):
    table = simulated()
    table.loc[table.index[table.w == 0][0], "y"] = 0  # a row of weight zero may hold anything
    weighted = betareg("y ~ x + g | z", table, weights="w", type=type)
    repeated = betareg("y ~ x + g | z", table.loc[table.index.repeat(table.w)], type=type)
    same_fit(weighted, repeated)
    assert_allclose(weighted.pseudo_r_squared, repeated.pseudo_r_squared)
    assert weighted.nobs == (table.w > 0).sum()
    for method in ("hatvalues", "gleverage"):
        summed = getattr(repeated, method)().groupby(level=0).sum().reindex(table.index, fill_value=0)
        assert_allclose(getattr(weighted, method)(), summed, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_weights_and_columns_is_idle(scale):
    table = simulated()
    plain = betareg("y ~ x + I(x^2) | z", table)
    assert_allclose(plain.update(weights=np.full(80, scale)).coefficients, plain.coefficients, rtol=1e-7)
    moved = plain.update(data=table.assign(x=(table.x + 2000) * scale, z=table.z * scale))
    assert_allclose(moved.fitted(), plain.fitted(), rtol=1e-7)
    assert_allclose(moved.summary().mean.iloc[2, 2], plain.summary().mean.iloc[2, 2], rtol=1e-6)
    assert_allclose(moved.gleverage(), plain.gleverage(), rtol=1e-6)


def test_offsets_aliases_and_empty_parts():
    table = simulated()
    fit = betareg("y ~ x + g | z", table)
    shifted = betareg("y ~ x + g | z + offset(2 * z)", table, offset="3 * x")
    assert_allclose(fit.coefficients - shifted.coefficients, [0, 3, 0, 0, 0, 2], atol=1e-7)
    assert_allclose(shifted.predict(table, "variance"), fit.predict(type="variance"))
    assert_allclose(betareg("y ~ 0 + g + x | z", table).fitted(), fit.fitted())

    aliased = betareg("y ~ x + v + g | z + I(-z)", table.assign(v=2 * table.x))
    same_fit(aliased, fit)
    assert aliased.coefficients.index[aliased.coefficients.isna()].tolist() == ["v", "(phi)_I(-z)"]
    assert repr(aliased.summary()).count("(1 not defined because of singularities)") == 2
    assert_allclose(aliased.predict(table.assign(v=2 * table.x)), fit.fitted())
    with pytest.warns(EqlWarning, match="aliased"):
        aliased.predict(table.assign(v=0))

    known = {"eta": fit.linear_predictors, "zeta": np.log(fit.predict(type="precision"))}
    no_mean = betareg("y ~ 0 + offset(eta) | z", table.assign(**known))
    no_precision = betareg("y ~ x + g | 0 + offset(zeta)", table.assign(**known))
    assert_allclose([*no_precision.coefficients, *no_mean.coefficients], fit.coefficients, rtol=1e-7)
    assert all("none" in repr(each.summary()) for each in (no_mean, no_precision))


def test_both_parts_share_their_rows():
    table = simulated().set_axis(np.arange(80) // 2)
    table.iloc[3, 1] = table.iloc[8, 2] = np.nan
    table.iloc[8, 3] = "lost with its row"
    fit = betareg("y ~ x + g | z + g", table, na_action="exclude", contrasts={"g": "contr.sum"})
    same_fit(fit, betareg(fit.formula, table.dropna(), contrasts={"g": "contr.sum"}))
    assert (fit.n_missing, fit.coefficients.index[-1]) == (2, "(phi)_g2")
    for values in (fit.fitted(), fit.residuals(), fit.gleverage(), fit.predict(type="quantile")):
        assert values.index.equals(table.index)
        assert np.flatnonzero(values.isna()).tolist() == [3, 8]
    with pytest.raises(InputError, match="z is missing"):
        betareg("y ~ 1 | z", table, na_action="fail")


def test_many_rows_with_factors_as_codes():
    table = simulated(70_000).assign(h=lambda t: (t.index % 12).astype(str))
    fit = betareg("y ~ x + g | z + h", table, n_jobs=2)
    dummies = pd.get_dummies(table[["g", "h"]], drop_first=True, dtype=float)
    names = ["x", *dummies.columns[:2]], ["z", *dummies.columns[2:]]
    same_fit(fit, betareg("y ~ " + " | ".join(map(" + ".join, names)), pd.concat([table, dummies], axis=1)))
    assert_allclose(fit.hatvalues().sum(), 4)


def test_predictions():
    fit = betareg("y ~ x | z", simulated())
    new = pd.DataFrame({"x": [0, 1, np.nan], "z": [0.2, 0.4, 0.6]}, list("abc"))
    mu, phi = fit.predict(new, "parameters").to_numpy().T
    law = stats.beta((mu * phi)[:, None], ((1 - mu) * phi)[:, None])
    quantiles = fit.predict(new, "quantile", at=[0.05, 0.5, 0.95])
    assert quantiles.columns.tolist() == ["q_0.05", "q_0.5", "q_0.95"]
    assert_allclose(quantiles, law.ppf([0.05, 0.5, 0.95]))
    at = [-1, 0, 0.3, 1, 2]
    assert_allclose(fit.predict(new, "density", at=at)[:2], law.pdf(at)[:2])
    assert_allclose(fit.predict(new, "probability", at=at), law.cdf(at))
    assert fit.predict(new, "density", at=at).loc["c"].isna().all()
    assert_allclose(np.log(fit.predict(type="density", at=fit.y)).sum(), fit.loglik)
    assert_allclose(fit.predict(new[["z"]], "precision"), phi)
    assert_allclose(fit.predict(new[["x"]]), mu)
    with pytest.warns(EqlWarning, match="no positive precision in row 0"):
        assert fit.update(link_phi="identity").predict({"x": [0], "z": [-50]}, "variance").isna().all()


def test_a_quantile_residual_is_finite_far_in_the_tail():
    table = simulated(5000, 1e7)
    table.loc[0, "y"] += 0.05
    fit = betareg("y ~ x", table)
    assert_allclose(fit.residuals()[0], fit.residuals("deviance")[0], rtol=1e-4)
    assert fit.residuals()[0] > 40


def test_zeros(leafblotch):
    with pytest.raises(InputError, match=r"exact zeros in rows 1, 2, 10, 26.*zeros=0.01.*shift.*drop"):
        betareg(BLOTCH, leafblotch)
    table = leafblotch.assign(resp=leafblotch.resp.replace(0.95, 1))
    y, formula = table.resp, f"{BLOTCH} | site"
    for policy, recoded in ((0.01, y.replace({0: 0.01, 1: 0.99})), ("shift", (y * 89 + 0.5) / 90)):
        fit = betareg(formula, table, zeros=policy)
        same_fit(fit, betareg(formula, table.assign(resp=recoded)))
        assert all(
            "recoded" in text for text in (repr(fit), repr(fit.summary()), fit.summary()._repr_html_())
        )
        assert_allclose(fit.update(". ~ . - factor(site)").y, recoded)
    with pytest.warns(EqlWarning, match="left out"):
        same_fit(betareg(formula, table, zeros="drop"), betareg(formula, table[(y > 0) & (y < 1)]))


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: betareg(BLOTCH, d),
        lambda d: eqlpy.glm(BLOTCH, "quasibinomial", d),
        lambda d: eqlpy.glm(BLOTCH, "wedderburn", d),
        lambda d: eqlpy.eql(BLOTCH, family=eqlpy.extBinomialVarianceFamily(), data=d),
    ],
)
def test_percentages_get_a_hint(leafblotch, fit):
    with pytest.raises(InputError, match=r"divide them by 100, as in I\(resp/100\)"):
        fit(leafblotch.assign(resp=100 * leafblotch.resp))
    with pytest.raises(InputError, match=r"another family\.$"):
        fit(leafblotch.assign(resp=-leafblotch.resp))


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ x | z | g", {}, "at most two parts"),
        ("g ~ x", {}, "needs numbers"),
        ("y ~ x", {"link": "logitt"}, "Did you mean 'logit'"),
        ("y ~ x", {"link_phi": "logit"}, "link_phi must be"),
        ("y ~ x", {"linkphi": "log"}, "Did you mean 'link_phi'"),
        ("y ~ x", {"start": [0, 0, -1]}, "not positive"),
        ("y ~ x", {"start": [0, 0]}, "3 finite numbers"),
        ("y ~ x", {"subset": [0, 1]}, "only 2 rows"),
        ("I(0 * y + 0.5) ~ x", {}, "precision is infinite"),
    ],
)
def test_bad_input(formula, arguments, message):
    with pytest.raises(InputError, match=message):
        betareg(formula, simulated(), **arguments)


def test_failures_say_so():
    table = simulated()
    with pytest.warns(ConvergenceWarning, match="maxit"):
        fit = betareg("y ~ x | z", table, control={"maxit": 1})
    assert not fit.converged
    assert "did not converge" in repr(fit.summary())
    table.loc[7, "g"] = "alone"
    with pytest.warns(ConvergenceWarning, match="without bound in row 7"):
        assert "did not converge" in repr(betareg("y ~ g | g", table).summary())
    with pytest.raises(FitError, match="too few rows"):
        betareg("y ~ x + z", table[:4], type="BC")


def test_other_tables_and_pickling():
    table = simulated()
    fit = betareg("y ~ x + g", table)
    same_fit(betareg("y ~ x + g", pytest.importorskip("polars").DataFrame(table.to_dict("list"))), fit)
    assert fit.update(start=fit.coefficients[::-1]).iter == 0
    table["y"] = 0.5
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy.summary()) == repr(fit.summary())
    same_fit(copy.update(), fit)
    with pytest.raises(InputError, match="betareg needs every row"):
        betareg("y ~ x", pytest.importorskip("dask.dataframe").from_pandas(table, 2))
