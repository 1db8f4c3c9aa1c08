"""Standard errors of predicted shares, against the delta method with the textbook mean and finite differences."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import eqlpy as E
from tests.stored.models import NEW, TABLE

ROWS = NEW.dropna()[:4]
X, Z, U = ROWS.x.to_numpy(), ROWS.z.to_numpy(), ROWS.u.to_numpy()
Q = stats.norm.ppf(0.95)
ASKED = {"se_fit": True, "interval": "confidence", "level": 0.9}


def delta(function, fit):
    """Return the function at the estimates, and its standard errors."""
    estimates = fit.estimates()
    steps = 1e-5 * np.eye(len(estimates))
    slopes = np.array([function(estimates + h) - function(estimates - h) for h in steps]) / 2e-5
    return function(estimates), np.sqrt(np.einsum("i...,ij,j...->...", slopes, E.vcov(fit), slopes))


def check(found, function, fit, scale=special.logit, back=special.expit):
    value, error = delta(function, fit)
    centre, spread = delta(lambda b: scale(function(b)), fit)
    expected = {
        "fit": value,
        "se_fit": error,
        "lwr": back(centre - Q * spread),
        "upr": back(centre + Q * spread),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, 1e-6, err_msg=name)


def test_a_beta_regression():
    fit = E.betareg("share ~ x | z", TABLE, link="probit")

    def eta(b):
        return b.iloc[0] + b.iloc[1] * X

    check(fit.predict(ROWS, **ASKED), lambda b: special.ndtr(eta(b)), fit, special.ndtri, special.ndtr)
    check(fit.predict(ROWS, "link", **ASKED), eta, fit, np.array, np.array)
    check(
        fit.predict(ROWS, "precision", **ASKED),
        lambda b: np.exp(b.iloc[2] + b.iloc[3] * Z),
        fit,
        np.log,
        np.exp,
    )


def test_an_extended_support():
    fit, (nodes, weights) = E.betareg("ends ~ x | z", TABLE, dist="xbetax"), special.roots_laguerre(20)

    def mean(b):  # the integral of the chance that y exceeds t
        mu, phi = special.expit(b.iloc[0] + b.iloc[1] * X), np.exp(b.iloc[2] + b.iloc[3] * Z)
        u = np.exp(b.iloc[4]) * nodes[:, None, None]
        mu, phi = mu[:, None], phi[:, None]
        tails = integrate.fixed_quad(
            lambda t: special.betaincc(mu * phi, (1 - mu) * phi, (t + u) / (1 + 2 * u)), 0, 1, n=60
        )
        return weights @ tails[0]

    check(fit.predict(ROWS, **ASKED), mean, fit)


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
def test_a_mixture_with_shared_terms_and_a_known_component():
    random, n, k = np.random.default_rng(0), 600, 3
    (x, z, u), part = random.uniform(1, 3, (3, n)), np.arange(n) % 3
    mu = special.expit(np.choose(part, [0.3 * u - x - 1.5, 0.3 * u + x, 0.1]))
    data = {"share": random.beta(100 * mu, 100 * (1 - mu)), "x": x, "z": z, "u": u}
    extra = E.extraComponent("betareg", {"mean": [0.1], "precision": [np.log(100)]}, link_phi="log")
    fit = E.betamix("share ~ x | 1 | z", data, fixed="~ u", extra_components=[extra], cluster=part + 1)

    def means(b):
        free = [b[f"Comp.{j}.(Intercept)"] + b[f"Comp.{j}.x"] * X + b["shared.u"] * U for j in (1, 2)]
        return special.expit(np.column_stack([*free, *[np.full(len(X), 0.1)] * (k - 2)]))

    def priors(b):
        odds = [
            b[f"concomitant.Comp.{j}.(Intercept)"] + b[f"concomitant.Comp.{j}.z"] * Z for j in range(2, k + 1)
        ]
        return special.softmax(np.column_stack([0 * Z, *odds]), axis=1)

    assert fit.k == k
    check(fit.predict(ROWS, **ASKED), means, fit)
    check(fit.predict(ROWS, "prior", **ASKED), priors, fit)
    check(fit.predict(ROWS, aggregate=True, **ASKED), lambda b: (means(b) * priors(b)).sum(axis=1), fit)
    found, (_, error) = (
        fit.predict(ROWS, "precision", se_fit=True),
        delta(lambda b: np.exp(b["Comp.2.(phi)_(Intercept)"]), fit),
    )
    np.testing.assert_allclose(found["se_fit"][["Comp.2", "Comp.3"]], [[error, 0]] * len(X), 1e-6)


def test_a_tree_gives_the_errors_of_its_leaves_and_says_what_they_ignore():
    tree = E.betatree("share ~ x", "~ z", TABLE, maxdepth=2)
    with pytest.warns(E.AssumptionWarning, match="splits were chosen"):
        found = tree.predict(ROWS, **ASKED)
    left = tree.nodes[1].split.cut >= Z
    assert 0 < left.sum() < len(Z)
    by_hand = E.betareg("share ~ x | 1", TABLE[TABLE.z <= tree.nodes[1].split.cut])
    np.testing.assert_allclose(found[left], by_hand.predict(ROWS[left], **ASKED), 1e-6)


def test_a_missing_value_gives_nan_and_other_types_refuse():
    fit = E.betareg("share ~ x | z", TABLE)
    assert fit.predict(NEW, **ASKED).isna().all(axis=1).tolist() == NEW.x.isna().tolist()
    with pytest.raises(E.InputError, match="apply to the types"):
        fit.predict(NEW, "quantile", se_fit=True)
    with pytest.raises(E.InputError, match="type='quantile'"):
        fit.predict(NEW, interval="prediction")
