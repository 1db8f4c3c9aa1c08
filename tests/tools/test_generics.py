"""The generic functions pass on every option that a result has, and refuse the rest in their own words."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import eqlpy as E
from eqlpy.errors import ArgumentError
from tests.tools.kinds import LIKE_SHARES, result_of

pytestmark = pytest.mark.filterwarnings(LIKE_SHARES)


def test_the_plot_of_a_table_warns_and_its_update_refuses(yarn, close_figures):
    fit = E.glm("cycles ~ factor(x1) + x2", E.Gamma("log"), yarn)
    tables = {
        "estimate_variance": [E.park_test(fit)],
        "plot_effects": [E.marginal_effects(fit)],
        "emmeans": [E.summary(E.emmeans(fit, "~ x1"))],
        r"table\.plot": [E.anova(fit), E.coeftest(fit), E.influence_measures(fit).summary()],
    }
    for instead, results in tables.items():
        for table in results:
            with pytest.warns(E.EqlWarning, match=f"no plot of its own.*{instead}"):
                assert E.plot(table).lines
            with pytest.raises(ArgumentError, match="update does not apply"):
                E.update(table, ". ~ . - x2")
    assert E.coef(E.coeftest(fit)).equals(E.coef(fit))


@pytest.mark.parametrize(
    ("generic", "kind", "option"),
    [
        (E.confint, "eql", {"n_jobs": 2}),
        (E.confint, "variance", {"vcov": "HC1"}),
        (E.confint, "beta", {"n_jobs": 2}),
        (E.confint, "gamma", {"adjust": "tukey"}),
        (E.coef, "gamma", {"component": 0}),
        (E.coef, "beta", {"node": 1}),
        (E.residuals, "gamma", {"seed": 1}),
        (E.anova, "beta", {"dispersion": 2}),
        (E.drop1, "beta", {"criterion": "AIC"}),
        (E.add1, "beta", {"scale": 2}),
        (E.step, "beta", {"scale": 2}),
    ],
)
def test_an_option_for_other_results_is_said_not_to_apply(generic, kind, option):
    words = rf"^{next(iter(option))}= does not apply to {generic.__name__}\(\) for this kind of result"
    with pytest.raises(ArgumentError, match=words):
        generic(result_of(kind), **option)


def test_a_summary_refuses_an_option_with_an_error_of_ours():
    with pytest.raises(ArgumentError, match=r"which= does not apply.*Leave it out"):
        E.coef(E.summary(result_of("gamma")), which="model")


def test_coef_takes_the_component_of_a_mixture():
    rng = np.random.default_rng(0)
    mixture = E.betamix("y ~ 1", {"y": np.append(rng.beta(10, 40, 40), rng.beta(40, 10, 40))}, k=2, seed=0)
    assert_frame_equal(E.coef(mixture, component=2), E.coef(mixture).loc[["Comp.2"]])


def test_confint_takes_the_groups_of_marginal_means(yarn):
    means = E.emmeans(E.lm("cycles ~ factor(x1) + factor(x2)", yarn), "~ x1 | x2")
    kept, joined = (E.confint(means, adjust="bonferroni", **by) for by in ({}, {"by": None}))
    assert (kept.by, joined.by) == (("x2",), ())
    assert (joined["upper.CL"].to_numpy() > kept["upper.CL"].to_numpy()).all()
