"""R's extractors and the fields of a fit, against live R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from tests.r.test_glm import table

RIGHT = "x + twice + f * log(z + 5) + offset(o)"
FITS = {
    "lm": (f"lm(amount ~ {RIGHT}, d)", lambda d: E.lm(f"amount ~ {RIGHT}", d)),
    "weighted lm": (
        f"lm(amount ~ {RIGHT}, d, weights = w - 1, na.action = na.exclude)",
        lambda d: E.lm(f"amount ~ {RIGHT}", d, weights="w - 1", na_action="exclude"),
    ),
    "gamma": (
        "glm(amount ~ x + f / z, Gamma('log'), d, w, z > -1, na.exclude, offset = o)",
        lambda d: E.glm("amount ~ x + f / z", E.Gamma("log"), d, "w", "z > -1", "exclude", offset="o"),
    ),
    "binomial": (
        f"glm(yes ~ 0 + {RIGHT}, binomial, d)",
        lambda d: E.glm(f"yes ~ 0 + {RIGHT}", d, family=E.binomial),
    ),
}


@pytest.fixture(params=FITS)
def pair(request, r):
    d, (call, fit) = table(3), FITS[request.param]
    return fit(d), lambda code, **more: r(f"m <- {call}; {code}", d=d, **more)


def test_vectors(pair):
    fit, R = pair
    theirs = R(
        """list(resid(m), resid(m, "pearson"), coefficients(m), coef(m, complete = FALSE), df.residual(m),
        confint.default(m, level = 0.9), weights(m), weights(m, "working"))"""
    )
    ours = [E.resid(fit), E.resid(fit, "pearson"), E.coefficients(fit), E.coef(fit, complete=False)]
    ours += [E.df_residual(fit), E.confint_default(fit, level=0.9), E.weights(fit), E.weights(fit, "working")]
    for found, wanted in zip(ours, theirs, strict=True):
        if wanted is None:
            assert found is None
        else:
            assert_allclose(found, wanted, 1e-7, 1e-12)


def test_the_frame_and_the_terms(pair):
    fit, R = pair
    frame, rows = R(
        "list(lapply(model.frame(m), function(x) if (is.factor(x)) as.character(x) else x), rownames(m$model))"
    )
    assert list(fit.model) == list(E.model_frame(fit)) == list(frame)
    assert [str(label + 1) for label in fit.model.index] == rows
    for name, values in frame.items():
        assert fit.model[name].tolist() == pytest.approx(list(values))
    assert fit.xlevels == R("m$xlevels")
    for name, wanted in R(
        "attributes(m$terms)[c('term.labels', 'order', 'intercept', 'response', 'factors')]"
    ).items():
        assert np.array_equal(fit.terms[name], wanted if len(wanted) > 1 or name == "order" else wanted[0]), (
            name
        )


def test_the_matrix_of_new_rows(pair):
    fit, R = pair
    new = table(4).head(30)
    code = "t <- delete.response(terms(m)); X <- model.matrix(t, model.frame(t, new, xlev = m$xlevels))"
    values, names, rows = R(f"{code}; list(X, colnames(X), as.numeric(rownames(X)))", new=new)
    ours = E.model_matrix(fit, new.drop(columns="o"))
    assert (list(ours), list(ours.index + 1)) == (names, list(rows))
    assert_allclose(ours, values, 1e-12)


@pytest.mark.parametrize("formula", ["~ f * x", "amount ~ 0 + f + poly(z, 2)", "~ 1"])
def test_the_matrix_of_a_formula(r, formula):
    d, coding = table(5), {"f": "contr.sum"} if "f" in formula else None
    values, names = r(f"X <- model.matrix({formula}, d, coding); list(X, colnames(X))", d=d, coding=coding)
    ours = E.model_matrix(formula, d, coding)
    assert list(ours) == names
    assert_allclose(ours, values, 1e-10, 1e-12)
    assert len(E.model_frame(formula, d)) == len(ours)


@pytest.mark.parametrize("formula", ["~ f", "cbind(x, z) ~ f * x", "~ factor(f) + as.character(f)"])
def test_the_matrix_of_a_formula_keeps_unused_levels(r, formula):
    d = table(5)
    d = d.astype({"f": "category"})[d.f != "b"].reset_index(drop=True)
    values, names = r(f"X <- model.matrix({formula}, d); list(X, colnames(X))", d=d)
    ours = E.model_matrix(formula, d)
    assert list(ours) == names
    assert_allclose(ours, values)
