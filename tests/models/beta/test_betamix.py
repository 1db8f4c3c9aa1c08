"""Mixtures against CRAN's recorded fits, and against a general optimiser on a likelihood written afresh."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import betaln, expit, softmax

import eqlpy
from eqlpy import EqlWarning, betamix, betareg, datasets, extraComponent

SHARES = datasets.load("simulated_mixed_shares")
X, V, Y = (SHARES[name].to_numpy() for name in ("x", "v", "y"))
TRUTH = [-1, 0.6, 3.4, 1, -0.3, 2.7]


def log_beta(eta, zeta, y=Y):
    mu, phi = expit(eta), np.exp(zeta)
    a, b = mu * phi, (1 - mu) * phi
    return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b)


def mixed(logs, *logits):
    odds = [1, *map(np.exp, logits)]
    return np.log(sum(own * np.exp(log) for own, log in zip(odds, logs, strict=True)) / sum(odds))


def lines(t, k=2, y=Y):
    return [log_beta(t[3 * j] + t[3 * j + 1] * X, t[3 * j + 2], y) for j in range(k)]


def assert_is_the_maximum(fit, loglik, start):
    """Compare the estimates with an optimiser's from `start`, and the covariance with a numerical Hessian."""
    found = optimize.minimize(
        lambda t: -loglik(t), start, method="BFGS", jac="3-point", options={"gtol": 1e-6}
    )
    ours = fit.estimates().to_numpy()
    assert ours == pytest.approx(found.x, abs=1e-5)
    assert (fit.loglik, fit.logLik().df) == (pytest.approx(-found.fun, abs=1e-8), len(start))
    steps, hessian = 1e-4 * np.eye(len(ours)), np.zeros((len(ours),) * 2)
    for i, j in zip(*np.triu_indices(len(ours)), strict=True):
        corners = (a * b * loglik(ours + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1))
        hessian[i, j] = hessian[j, i] = sum(corners) / 4e-8
    assert fit.vcov().to_numpy() == pytest.approx(np.linalg.inv(-hessian), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("name", ["mixed", "mixed_weights_probit", "mixed_concomitant", "mixed_persons"])
def test_recorded_fits(recorded, name):
    case = next(case for case in recorded("cran_betamix")["cases"] if case["name"] == name)
    fit, expected = betamix(case["formula"], SHARES, **case["arguments"]), case["expected"]
    coefficients = [each["mean"] + each["precision"] for each in expected["components"]]
    assert fit.coef().to_numpy() == pytest.approx(np.array(coefficients), abs=5e-7)
    assert (fit.k, fit.converged, fit.logLik().df) == (expected["k"], True, expected["df"])
    assert [fit.loglik, eqlpy.AIC(fit), eqlpy.BIC(fit)] == pytest.approx(
        [expected[key] for key in ("loglik", "AIC", "BIC")], abs=1e-10
    )
    assert fit.prior.tolist() == pytest.approx(expected["prior"], abs=1e-7)
    assert (fit.sizes.tolist(), eqlpy.clusters(fit).tolist()) == (expected["sizes"], expected["clusters"])
    assert eqlpy.posterior(fit).to_numpy()[:5] == pytest.approx(
        np.array(expected["posterior_head"]), abs=2e-6
    )
    if "concomitant" in expected:
        assert fit.coef(which="concomitant").to_numpy() == pytest.approx(
            np.array(expected["concomitant"]), abs=5e-7
        )
    if "std_errors" in expected:
        errors = fit.summary().coefficients["Std. Error"].tolist()
        assert errors == pytest.approx(list(expected["std_errors"].values()), rel=1e-5)


def test_random_starts_with_fractional_weights_offsets_and_a_concomitant():
    fit = betamix("y ~ x + offset(v/10) | offset(w/5) | v", SHARES, 2, weights="w/3", offset="w/10", seed=2)
    w = SHARES.w.to_numpy()

    def loglik(t):
        logs = [log_beta(t[j] + t[j + 1] * X + V / 10 + w / 10, t[j + 2] + w / 5) for j in (0, 3)]
        return mixed(logs, t[6] + t[7] * V) @ w / 3

    assert_is_the_maximum(fit, loglik, [*TRUTH, 0, 0])


def test_fixed_terms():
    def loglik(t):
        return mixed([log_beta(t[j] + t[j + 1] * X + t[4] * V, t[5] + t[6] * X) for j in (0, 2)], t[7]).sum()

    fit = betamix("y ~ v + x | 0", SHARES, 2, fixed="~ v | x", seed=1)
    assert_is_the_maximum(fit, loglik, [-1, 0.6, 1, -0.3, 0, 3, 0, 0])
    assert fit.coef()["v"].tolist() == pytest.approx([fit.estimates()["shared.v"]] * 2)
    far = betamix("y ~ I(v + 1e6) + x | 0", SHARES, 2, fixed="~ I(v + 1e6) | x", seed=1)
    assert far.coef().iloc[:, 1:].to_numpy() == pytest.approx(fit.coef().iloc[:, 1:].to_numpy(), abs=1e-7)


def test_a_beta_and_a_uniform_extra_component():
    y = np.where(np.arange(200) < 30, 0.99, Y)
    extras = [
        extraComponent("betareg", {"mean": [1, -0.3], "precision": 2.7}),
        extraComponent("u", 0.99, 0.01),
    ]
    fit = betamix("y ~ x", SHARES.assign(y=y), 3, extra_components=extras, seed=1)
    given = [log_beta(1 - 0.3 * X, 2.7, y), stats.uniform.logpdf(y, 0.98, 0.02)]
    assert_is_the_maximum(fit, lambda t: mixed([*lines(t, 1, y=y), *given], *t[3:]).sum(), [*TRUTH[:3], 0, 0])
    assert fit.coef().iloc[1:].fillna(9).to_numpy().tolist() == [[1, -0.3, 2.7, 9], [0.99, 0, 9, 0.01]]
    assert "Comp.3 is uniform within 0.01 of 0.99." in repr(fit)


def test_units_of_unequal_size_in_any_order():
    table = SHARES.assign(m=SHARES.groupby("person").v.transform("mean"))
    kept = np.random.default_rng(0).permutation(200)[:120]
    fit = betamix("y_person ~ x | 1 | m", table.iloc[kept], 2, ID="person", seed=1)
    units, first = np.unique(table.person[kept], return_inverse=True, return_index=True)[:0:-1]

    def loglik(t):
        logs = [np.bincount(units, own[kept]) for own in lines(t, y=table.y_person.to_numpy())]
        return mixed(logs, t[6] + t[7] * table.m.to_numpy()[kept][first]).sum()

    assert_is_the_maximum(fit, loglik, [*TRUTH, 0, 0])
    assert fit.prior.tolist() == pytest.approx(fit.posterior().iloc[first].mean().tolist())
    assert fit.posterior(table.iloc[kept]).to_numpy() == pytest.approx(fit.posterior().to_numpy())


def test_a_small_component_is_dropped():
    start = np.where(np.arange(200) < 4, 3, SHARES.start)
    with pytest.warns(EqlWarning, match="1 of the 3 components fell below minprior = 0.2"):
        fit = betamix("y ~ x", SHARES, cluster=start, minprior=0.2)
    assert_is_the_maximum(fit, lambda t: mixed(lines(t), t[6]).sum(), [*TRUTH, 0])
    with pytest.warns(EqlWarning, match="1 of them extra"):
        same = betamix("y ~ x", SHARES, 3, extra_components=extraComponent("u", 0.001, 0.001), seed=1)
    assert (same.k, same.loglik) == (2, pytest.approx(fit.loglik))


@pytest.mark.filterwarnings("ignore:The starts reached")
def test_several_k():
    fit, three = (betamix("y ~ x", SHARES, [1, 2, 3], seed=1, which=which) for which in ("BIC", "AIC"))
    table = fit.selection
    assert (fit.k, three.k, table.df.tolist()) == (2, 3, [3, 7, 11])
    assert table.logLik[1] == pytest.approx(betareg("y ~ x", SHARES).loglik)
    assert table.BIC.tolist() == pytest.approx((np.log(200) * table.df - 2 * table.logLik).tolist())
    assert table.ICL[2] == pytest.approx(table.BIC[2] - 2 * np.log(fit.posterior().max(axis=1)).sum())
    near = three.estimates().to_numpy() + 0.02
    assert_is_the_maximum(three, lambda t: mixed(lines(t, 3), *t[9:]).sum(), near)
    assert [betamix("y ~ x", SHARES, [2, 1], seed=1, which=which).k for which in (2, "2")] == [1, 2]


def test_one_component_is_a_beta_regression():
    own = {"link": "cloglog", "link_phi": "sqrt", "subset": "x > -1", "weights": "w - 1"}
    formula = "y ~ x + I(2 * x) + offset(v/10) | v"
    fit, single = betamix(formula, SHARES, 1, **own), betareg(formula, SHARES, hessian=True, **own)
    pd.testing.assert_series_equal(fit.coef().iloc[0], single.coef(), check_names=False)
    assert fit.vcov().to_numpy() == pytest.approx(single.vcov().to_numpy(), nan_ok=True)
    assert fit.fitted()["Comp.1"].tolist() == pytest.approx(single.fitted().tolist())


@pytest.mark.parametrize("own", [{"cluster": "start"}, {"cluster": "start_person", "ID": "person"}])
def test_a_weight_repeats_a_row(own):
    formula, table = f"y{'_person' * ('ID' in own)} ~ x", SHARES.assign(w=SHARES.w * (SHARES.index % 7 > 0))
    fit = betamix(formula, table, weights="w", **own)
    repeated = betamix(formula, table.loc[table.index.repeat(table.w)], **own)
    for value in (eqlpy.coef, eqlpy.vcov, eqlpy.BIC, eqlpy.ICL, lambda m: m.prior, lambda m: m.sizes):
        assert np.asarray(value(fit)) == pytest.approx(np.asarray(value(repeated)), rel=1e-6, abs=1e-9)


def test_many_blocks_of_rows():
    copies = pd.concat([SHARES.assign(person=SHARES.person + 50 * i) for i in range(50)]).iloc[::-1]
    few, many = (
        betamix("y ~ x", table, 2, ID="person", cluster="start_person") for table in (SHARES, copies)
    )
    assert many.loglik == pytest.approx(50 * few.loglik)
    assert 50 * many.vcov().to_numpy() == pytest.approx(few.vcov().to_numpy(), rel=1e-5)


def test_a_start_on_a_saddle_leaves_it():
    assert betamix("y ~ x", SHARES, cluster=np.ones((200, 2))).loglik == pytest.approx(77.9026356539085)


def test_predictions_and_residuals():
    table = SHARES.assign(v=SHARES.v.where(SHARES.index != 1)).set_axis(np.arange(200) + 10)
    fit = betamix("y ~ x + offset(w/10) | x | v", table, cluster="start", na_action="exclude")
    design, c = np.c_[np.ones(200), X], fit.coef().to_numpy()
    mu, phi = expit(design @ c[:, :2].T + SHARES[["w"]].to_numpy() / 10), np.exp(design @ c[:, 2:].T)
    prior = softmax(np.c_[np.ones(200), table.v] @ fit.coef("concomitant").to_numpy().T, axis=1)
    law = stats.beta(mu * phi, (1 - mu) * phi)
    joint = prior * law.pdf(Y[:, None])
    pairs = [
        (fit.predict(table), mu),
        (fit.fitted(), mu + 0 * prior),
        (fit.predict(table[["x"]], "precision"), phi),
        (fit.predict(table[["v"]], "prior"), prior),
        (fit.predict(table, aggregate=True), (prior * mu).sum(axis=1)),
        (fit.posterior(table), joint / joint.sum(axis=1, keepdims=True)),
        (fit.posterior(), joint / joint.sum(axis=1, keepdims=True)),
        (fit.clusters(), joint.argmax(axis=1) + 1 + 0 * table.v.to_numpy()),
        (fit.residuals(), stats.norm.ppf((prior * law.cdf(Y[:, None])).sum(axis=1))),
        (fit.residuals("response"), Y - (prior * mu).sum(axis=1)),
    ]
    for ours, expected in pairs:
        assert ours.index.equals(table.index)
        assert ours.to_numpy() == pytest.approx(expected, nan_ok=True)
    assert (fit.nobs, fit.n_missing) == (199, 1)
