"""The note of lrtest on a distribution that lies on the boundary of the wider family."""

import re

import numpy as np
import pytest
from scipy.stats import chi2

import eqlpy as E


def corrected(table):
    (note,) = table.notes
    return float(re.search(r"gives p = (.*)\.$", note)[1])


def test_poisson_within_the_negative_binomial():
    rng = np.random.default_rng(0)
    table = {"x": rng.normal(size=150), "y": rng.poisson(4 * rng.gamma(12, 1 / 12, 150))}
    poisson, nb = E.glm("y ~ x", E.poisson, table), E.glm_nb("y ~ x", table)
    same = E.lrtest(poisson, nb)
    assert same["Pr(>Chisq)"][2] == pytest.approx(chi2.sf(2 * (E.logLik(nb) - E.logLik(poisson)), 1))
    assert corrected(same) == pytest.approx(same["Pr(>Chisq)"][2] / 2, rel=1e-3)
    assert "Model 1 has theta = Inf" in str(same)
    assert "boundary" in same._repr_html_()
    assert "Model 2 has theta = Inf" in str(E.lrtest(nb, poisson))

    fewer = E.lrtest(E.update(poisson, ". ~ 1"), nb)
    assert corrected(fewer) == pytest.approx(chi2.sf(fewer.Chisq[2], [1, 2]).mean(), rel=1e-3)
    for inside in (E.update(nb, ". ~ 1"), E.glm("y ~ x", E.negative_binomial(5), table)):
        assert not E.lrtest(inside, nb).notes
    assert not E.lrtest(poisson).notes


def test_gamma_at_the_end_of_the_powers_searched(yarn):
    formula = "cycles ~ x1 + x2 + x3"
    gamma = E.glm(formula, E.Gamma("log"), yarn)
    table = E.anova(gamma, E.tweedie_profile(formula, [2, 3], data=yarn))
    assert corrected(table) == pytest.approx(table["Pr(>Chisq)"][2] / 2, rel=1e-3)
    assert not E.lrtest(gamma, E.tweedie_profile(formula, [1.9, 3], data=yarn)).notes
    assert not E.lrtest(E.lm(formula, yarn), E.boxcox(formula, data=yarn, plotit=False)).notes
