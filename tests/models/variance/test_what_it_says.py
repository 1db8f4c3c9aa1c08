"""What estimate_variance says of its guess and of its model, against plain fits of glm."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import eqlpy as E
from tests.models.variance.test_estimate_variance import LAWS, draw, estimate

pytestmark = pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
CARS = E.datasets.load("canadian_car_insurance")
TERMS = "factor(Merit) + factor(Class)"
CLAIMS = f"Claims ~ {TERMS} + offset(log(Insured))"
LEAVES = "resp ~ factor(site) + factor(variety)"
TIGHT = {"epsilon": 1e-13, "maxit": 200}


def response_line(v):
    return re.search("Response: (.*)", str(v))[1]


def note(v, words):
    return next((each for each in v.notes if words in each), "")


def test_large_counts_are_called_a_guess_and_can_be_named():
    assert response_line(E.estimate_variance(CLAIMS, CARS)) == (
        'amounts (a guess; if they are counts, pass kind="counts")'
    )
    named = E.estimate_variance(CLAIMS, CARS, kind="counts")
    assert response_line(named) == "counts"
    assert named.summary().others.method.tolist() == ["REML", "glm_nb"]


@pytest.mark.parametrize(("cut", "taken_for"), [(1, "shares"), (2000, "successes out of trials")])
def test_rates_below_one_say_that_they_were_guessed_to_be_shares(cut, taken_for):
    cars = CARS.assign(Claims=CARS.Claims // cut + 1, Insured=CARS.Insured // cut + 9)
    v = E.estimate_variance(f"I(Claims/Insured) ~ {TERMS}", cars, weights="Insured")
    assert response_line(v) == f'{taken_for} (a guess; if they are rates, pass kind="rates")'
    assert "logit" in note(v, "guessed")
    rates = E.update(v, kind="rates")
    assert (response_line(rates), rates.family.link_name) == ("rates, with exposures as weights", "log")
    assert "guess" not in str(rates) + str(E.update(v, kind="shares"))


def test_what_is_plain_is_not_called_a_guess():
    trials = draw("trials", 100, 0).assign(k=lambda t: (t.y * t.w).round())
    assert "guess" not in str(E.estimate_variance("cbind(k, w - k) ~ x", trials))
    for law in ("gamma", "claims", "counts"):
        assert "guess" not in str(estimate(draw(law, 100, 0)))


def test_the_notes_on_the_claims_give_the_figures_of_a_plain_fit():
    v = E.estimate_variance(CLAIMS, CARS, kind="counts")
    theta = v.param_max.theta[0]
    fit = E.glm(CLAIMS, E.tweedie(theta, 0), CARS, control=TIGHT)
    ratios = fit.summary().dispersion * E.fitted(fit) ** (theta - 1)
    said = f"{(ratios < 1).sum()} of the 20 rows less than the Poisson variance (down to {ratios.min():.2f} times)"
    assert note(v, said)
    assert note(v, f"overpredicts the observed total by {E.fitted(fit).sum() / CARS.Claims.sum() - 1:.1%}")


def test_the_total_of_a_weighted_response_is_weighted():
    table = draw("lognormal", 30, 3).assign(w=np.arange(1, 31))
    table.loc[table.x.idxmax(), "y"] *= 6
    v = estimate(table)
    off = 1 - (table.w * E.fitted(v)).sum() / (table.w * table.y).sum()
    assert note(v, f"underpredicts the observed weighted total by {off:.1%}")


def test_successes_with_less_than_the_binomial_variance_get_the_note():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, 300)
    p = expit(3 * x - 3)
    k = np.rint(np.clip(200 * p * (1 + 0.4 * (1 - p) * rng.normal(size=300)), 0, 200))
    v = E.estimate_variance("cbind(k, 200 - k) ~ x", {"k": k, "x": x})
    mu = E.fitted(v)
    below = (v.summary(others=False).dispersion * (mu * (1 - mu)) ** (v.choice.point[0] - 1) < 1).sum()
    assert note(v, f"{below} of the 300 rows less than the binomial variance")


def test_counts_that_vary_little_throughout_get_no_note():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 200)
    v = E.estimate_variance("y ~ x", {"x": x, "y": np.rint(np.exp(3 + x) + rng.normal(size=200))})
    assert v.kind == "counts"
    assert not note(v, "The model to use")


@pytest.mark.parametrize("law", LAWS)
def test_a_right_model_has_no_note_and_the_family_of_its_call(law):
    table = draw(law, 400, 4)
    v = estimate(table)
    assert not note(v, "The model to use")
    pasted = eval(v.call, {name: getattr(E, name) for name in E.__all__} | {"data": table}).family
    assert (v.model.family.family, v.model.family.link) == (pasted.family, pasted.link)
    with pytest.raises(
        E.InputError, match="only a mean and a variance"
    ):  # though tweedie names a distribution
        E.simulate(v)


@pytest.mark.parametrize("barren", [False, True])
def test_the_stakes_are_measured_from_the_model_and_say_why_they_stop_short(barren):
    leaves = E.datasets.load("leafblotch")
    extra = leaves[leaves.site == 1].assign(site=10, resp=0.0)  # which the estimate leaves out
    v = E.estimate_variance(LEAVES, pd.concat([leaves, extra], ignore_index=True) if barren else leaves)
    theta, low, _ = v.parameters(0.95).iloc[0]
    family = E.extBinomialVarianceFamily().family
    model, end = (
        E.glm(LEAVES, family(k, k), leaves, control=TIGHT).summary().coefficients for k in (theta, low)
    )
    summary = v.summary(others=False)
    assert_allclose(summary.sensitivity["greatest ratio"].max(), (end / model)["Std. Error"].max(), rtol=1e-4)
    assert f"From theta = {low:.2f} to {theta:.2f}," in summary.stakes
    assert "but the zeros make the deviance infinite" in summary.stakes


def test_the_stakes_of_an_open_interval_say_so():
    v = estimate(draw("gamma", 40, 0, slope=0.02))
    assert np.isinf(v.confint().to_numpy()).any()
    assert "an open interval has no end" in v.summary(others=False).stakes
