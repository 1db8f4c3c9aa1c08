"""Marginal means against emmeans, terms against termplot, and average effects against a delta method in R."""

import re
from functools import cache
from itertools import count

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from tests.effects.data import D

from .comparing import BINOMIAL, GAMMA, NORMAL, POISSON, both

NEW = "1.10"  # from which emmeans computes an offset() on the grid, counts trials, and leaves NA out of a family
NUMBERS = count()
QUASI = ("quasipoisson", E.quasipoisson)


@cache
def once(code):
    """Return R code that is run only once in a call, however often it occurs there."""
    name = f"m{next(NUMBERS)}"
    return f"(if (exists('{name}', inherits = FALSE)) {name} else {name} <- {code})"


def fit(formula, family=None, function="lm", **arguments):
    ours, code = both(function, formula, D, family, **arguments)
    return ours, once(code)


def to_r(value):
    if isinstance(value, dict):
        return f"list({', '.join(f'`{name}` = {to_r(item)}' for name, item in value.items())})"
    if isinstance(value, list):
        return f"c({', '.join(map(to_r, value))})"
    return str(value).upper() if isinstance(value, bool) else "NULL" if value is None else repr(value)


def case(model, specs, *steps, **options):
    """Return our result and R's code for means, and then for contrasts by some steps of (method, options)."""
    written = "".join(f", {name} = {to_r(value)}" for name, value in options.items())
    ours, code = E.emmeans(model[0], specs, **options), once(f"emmeans({model[1]}, {specs}{written})")
    for method, own in steps:
        written = "".join(f", {name} = {to_r(value)}" for name, value in own.items())
        ours, code = E.contrast(ours, method, **own), f"contrast({code}, {to_r(method)}{written})"
    return ours, code


@pytest.fixture
def is_new(r):
    r.require("emmeans", "MASS")
    r("library(emmeans); library(splines); emm_options(msg.interaction = FALSE, msg.nesting = FALSE)")
    return bool(r(f"packageVersion('emmeans') >= '{NEW}'")[0])


def assert_same(r, cases, tolerance=1e-6):
    calls = ", ".join(f"summary({code}, infer = TRUE)" for _, code in cases)
    found = r(
        f"""lapply(suppressMessages(list({calls})), function(s) lapply(as.list(s), function(v)
          if (is.numeric(v)) v else as.character(v)))""",
        d=D,
    )
    for (ours, code), theirs in zip(cases, found, strict=True):
        table = E.summary(ours, infer=True)
        assert list(table.columns) == list(theirs), code
        for name, expected in theirs.items():
            if isinstance(expected, list):
                assert [str(v).upper() if v in (True, False) else v for v in table[name]] == expected, code
            else:
                # R solves for the critical values of Tukey and Dunnett to only four decimals.
                loose = name.endswith("CL") and ours.adjust in ("tukey", "dunnettx")
                margin = 1e-4 * table["SE"].max() if loose else 1e-9
                assert_allclose(table[name], expected, tolerance, margin, err_msg=f"{name}: {code}")


PAIRS = ("pairwise", {})


def test_families_links_and_weights(r, is_new):
    right = "~ a * b + log(x) + gappy"
    models = [
        fit(f"y {right}", weights="w"),
        fit(f"y {right}", NORMAL),
        fit(f"y {right}", GAMMA, weights="w0"),
        fit(f"y {right}", ("Gamma", E.Gamma)),
        fit(f"y {right}", ("inverse.gaussian('log')", E.inverse_gaussian("log"))),
        fit(f"c {right}", POISSON, weights="w", subset="u > -1"),
        fit(f"c {right}", QUASI),
        fit(f"c {right}", ("poisson('sqrt')", E.poisson("sqrt"))),
        fit(f"c {right}", function="glm_nb"),
        fit(f"cbind(s, n - s) {right}", BINOMIAL),
        fit(f"s / n {right}", ("binomial('cloglog')", E.binomial("cloglog")), weights="n"),
        fit(f"l {right}", ("quasibinomial", E.quasibinomial)),
    ]
    cases = []
    for model in models:
        weights = "proportional" if is_new or "cbind" not in model[1] else "equal"
        cases += [case(model, "~ a", type="response", weights=weights, level=0.9)]
        cases += [case(model, "~ a | b", PAIRS, type="response")]
    assert_same(r, cases)


def test_the_grid_and_its_weights(r, is_new):
    rich = fit("y ~ a * b + poly(x, 2) * l + z + factor(k):u + factor(k) + o", weights="w")
    cases = [case(rich, specs) for specs in ("~ 1", "~ k", "~ l * z", "~ o | a * b", "~ x")]
    for weights in ("proportional", "outer", "cells", "flat"):
        cases += [case(rich, specs, weights=weights) for specs in ("~ b | l", "~ 1")]
        cases += [case(rich, "~ a | x", weights=weights, at={"x": [2, 3.5], "k": [4, 1], "z": [0, 0.5]})]
    cases += [
        case(rich, "~ a", at={"a": ["C", "A"], "b": "u", "u": [-1, 0, 2], "l": True}),
        case(rich, "~ a", by="z"),
        case(fit("y ~ a + b + l"), "~ a", weights=[1, 2, 3, 4]),
        case(fit("y ~ 0 + a + ns(x, 3) + scale(u) + I(t > 2)"), "~ a"),
        case(fit("y ~ a + interaction(k, z)"), "~ a"),
        case(fit("c ~ a + b * x", POISSON), "~ a", PAIRS, regrid="response"),
        case(fit("c ~ a + b * x", POISSON), "~ a", regrid="response", df=20),
    ]
    assert_same(r, cases)


def test_offsets(r, is_new):
    inside, beside = fit("c ~ a + x + offset(log(t))", POISSON), fit("c ~ a + x", POISSON, offset="log(t)")
    cases = [case(model, "~ a", type="response", offset=0.5) for model in (inside, beside)]
    cases += [case(beside, "~ a"), case(inside, "~ a", PAIRS), case(inside, "~ a", offset=[1, 2, 3])]
    cases += [case(inside, "~ a", type="response")]
    if not is_new:  # the newer version fails on both kinds of offset together
        cases += [case(fit("c ~ a + offset(log(t))", POISSON, offset="u"), "~ a")]
    cases += [case(fit("c ~ a + gappy + offset(log(t))", POISSON, weights="w0"), "~ a", type="response")]
    cases += [case(inside, "~ a | t", at={"t": [1, 2]})] if is_new else []
    assert_same(r, cases)


def test_contrasts_and_their_adjustments(r, is_new):
    models = fit("y ~ o * b + factor(k) + x"), fit("cbind(s, n - s) ~ o * b + factor(k) + x", BINOMIAL)
    steps = [
        (m, {}) for m in ("pairwise", "revpairwise", "trt.vs.ctrl", "trt.vs.ctrlk", "eff", "del.eff", "poly")
    ]
    steps += [("trt.vs.ctrl", {"ref": ref}) for ref in (2, "hi", [1, 4])]
    steps += [("consec", {"adjust": "holm", "reverse": True}), ("pairwise", {"by": None})]
    steps += [({"ends": [1, 0, 0, -1], "bend": [1, -1, -1, 1]}, {}), ({"sum": [1, 1, 0, 0]}, {})]
    adjustments = ("sidak", "bonferroni", "holm", "hochberg", "fdr", "BY", "scheffe", "dunnettx", "none")
    steps += [("pairwise", {"adjust": adjust}) for adjust in adjustments]
    cases = [case(models[i % 2], "~ o | b", step, type="response") for i, step in enumerate(steps)]
    cases += [case(models[0], "~ o | b", ("trt.vs.ctrl", {}))]
    cases += [case(models[0], "~ k * b", step) for step in (PAIRS, ("eff", {}))]
    cases += [case(models[0], "~ x", PAIRS, at={"x": [1.5, 2, 1 / 3]})]
    cases += [case(model, "~ o | b", PAIRS, ("pairwise", {"by": "contrast"})) for model in models]
    cases += [case(models[0], "~ o", adjust=adjust) for adjust in ("sidak", "scheffe")]
    assert_same(r, cases)


def test_the_multivariate_t(r, is_new):
    ours, code = case(fit("y ~ o + a + x"), "~ o", ("consec", {}))
    theirs = r(f"set.seed(1); as.list(summary({code}, infer = TRUE)[c('p.value', 'upper.CL')])", d=D)
    table = ours.summary(infer=True)
    assert_allclose(table["p.value"], theirs["p.value"], atol=2e-3)  # R's is a simulation
    assert_allclose(table["upper.CL"], theirs["upper.CL"], atol=0.01 * table["SE"].max())


def test_transformed_responses(r, is_new):
    responses = ["log(y)", "log10(y)", "sqrt(y)", "asin(sqrt(p))", "log(y/t)", "I(y/t)"]
    responses += ["log(y + 1)", "log1p(y)", "2 * sqrt(y)", "scale(y)"] * is_new
    models = [fit(f"{response} ~ a + x") for response in responses]
    cases = [case(model, "~ a", *steps, type="response") for model in models for steps in ([], [PAIRS])]
    cases += [case(fit("I(y > 10) ~ a", BINOMIAL), "~ a", type="response")]
    cases += [case(fit("sqrt(y) ~ a + x", GAMMA), "~ a", type="response")] * is_new
    assert_same(r, cases)


def test_aliased_columns_empty_cells_and_nesting(r, is_new):
    empty, twice = fit("y ~ a * b + x", subset="full"), fit("c ~ a + x + twice", POISSON)
    cases = [case(empty, specs) for specs in ("~ a", "~ a | b")]
    cases += [case(empty, "~ a", weights=weights) for weights in ("flat", "cells")]
    cases += [case(twice, "~ a"), case(twice, "~ a", at={"x": 2}), case(twice, "~ a", PAIRS, at={"x": 2})]
    cases += [case(empty, specs, PAIRS) for specs in ("~ a", "~ a | b", "~ a * b")] * is_new
    nested = fit("y ~ a + g + b + x")
    cases += [case(nested, specs) for specs in ("~ a", "~ g", "~ b")]
    cases += [case(nested, "~ a", weights="cells"), case(nested, "~ g", PAIRS)]
    cases += [case(fit("y ~ a / b", subset="full"), specs) for specs in ("~ a", "~ b")]
    assert_same(r, cases)


def test_printing(r, is_new):
    linear, logistic = fit("y ~ a + b + l + x"), fit("cbind(s, n - s) ~ a + b + x", BINOMIAL)
    cases = [
        case(linear, "pairwise ~ a | b"),
        case(linear, "~ l * x", at={"x": [1.5, 2]}),
        case(linear, "~ a", ("trt.vs.ctrl", {"infer": True})),
        case(logistic, "~ a"),
        case(logistic, "~ a", type="response"),
        case(logistic, "~ b", PAIRS, type="response"),
    ]
    found = r(f"lapply(list({', '.join(code for _, code in cases)}), capture.output)", d=D)
    for (ours, _), theirs in zip(cases, found, strict=True):
        lines = [line.rstrip() for line in "\n".join(theirs).strip("\n").splitlines()]
        if is_new:
            assert str(ours).splitlines() == lines
        else:  # the older version writes more digits of an error, and <.0001
            words = [re.sub(r"[-<\d. ]+", " ", text).split() for text in (str(ours), "\n".join(lines))]
            assert words[0] == words[1]


@pytest.mark.filterwarnings("ignore:The aliased coefficients")
def test_termplot(r):
    r("library(splines)")
    models = [
        fit("c ~ a + log(x) + poly(t, 2) + l + factor(k) + offset(u / 9)", POISSON, weights="w"),
        fit("y ~ 0 + o + u + cut(x, 3)", weights="w0"),
        fit("y ~ gappy + x"),  # with missing rows, R gives the levels of a factor each other's values
        fit("cbind(s, n - s) ~ x + twice + ns(u, 3) + b", BINOMIAL, subset="t > 1.2"),
    ]
    found = r(
        f"""lapply(list({", ".join(code for _, code in models)}), function(m) {{
          t <- termplot(m, se = TRUE, plot = FALSE)
          list(constant = attr(t, "constant"), tables = lapply(t, function(each)
            lapply(each, function(v) if (is.numeric(v)) v else toupper(v)))) }})""",
        d=D,
    )
    for (ours, _), theirs in zip(models, found, strict=True):
        tables = E.termplot(ours, se=True, plot=False)
        assert list(tables) == list(theirs["tables"])
        assert_allclose(tables.constant, theirs["constant"][0], 1e-8)
        for table, expected in zip(tables.values(), theirs["tables"].values(), strict=True):
            if isinstance(expected["x"], list):
                assert [str(x).upper() for x in table.pop("x")] == expected.pop("x")
            assert_allclose(table, pd.DataFrame(expected), 1e-7, 1e-12)


DELTA = """
effects <- function(m, d, names, weighted, V = vcov(m)) {
  d <- d[rownames(model.frame(m)), ]
  w <- if (weighted) weights(m) else if (is.null(weights(m))) rep(1, nrow(d)) else weights(m) > 0
  kept <- !is.na(coef(m))
  rows <- function(name, value) {
    d[[name]] <- value
    right <- delete.response(terms(m))
    frame <- model.frame(right, d, xlev = m$xlevels)
    offset <- if (is.null(model.offset(frame))) 0 else model.offset(frame)
    if (!is.null(m$call$offset)) offset <- offset + eval(m$call$offset, d)
    X <- model.matrix(right, frame, contrasts.arg = m$contrasts)[, kept]
    eta <- drop(X %*% coef(m)[kept]) + offset
    c(sum(w * family(m)$linkinv(eta)), colSums(w * family(m)$mu.eta(eta) * X)) / sum(w)
  }
  found <- list()
  for (name in names) {
    x <- d[[name]]
    if (is.numeric(x) && name != "k") {
      difference <- function(h) (rows(name, x + h) - rows(name, x - h)) / (2 * h)
      found[[name]] <- (4 * difference(1e-4) - difference(2e-4)) / 3
    } else {
      levels <- sort(unique(x))
      for (i in seq_along(levels)[-1])
        found[[paste0(name, if (!is.logical(x)) levels[i])]] <- rows(name, levels[i]) - rows(name, levels[1])
    }
  }
  V <- V[names(which(kept)), names(which(kept))]
  lapply(found, function(f) c(f[1], sqrt(f[-1] %*% V %*% f[-1])))
}
"""


def test_average_effects_are_those_of_a_delta_method(r):
    r.require("sandwich", "MASS")
    r("library(splines)")
    right, names = "~ a * log(x) + b + poly(u, 2) * l + factor(k) + o + x:t", list("axbulkot")
    models = [
        (fit(f"y {right}", weights="w"), names, False, None),
        (fit(f"y {right}", GAMMA, weights="w0"), names, True, None),
        (fit(f"y {right}", ("Gamma", E.Gamma)), names, False, "HC3"),
        (fit(f"cbind(s, n - s) {right}", BINOMIAL), names, True, "HC0"),
        (
            fit(f"s / n {right}", ("quasibinomial('probit')", E.quasibinomial("probit")), weights="n"),
            names,
            True,
            None,
        ),
        (fit(f"c {right} + offset(log(t))", POISSON, weights="w"), names, True, None),
        (fit(f"cbind(s, n - s) {right}", BINOMIAL, weights="w0"), names, False, None),
        (fit(f"c {right} + offset(log(t))", function="glm_nb"), names, False, None),
        (
            fit("l ~ ns(x, 3) * b + gappy + I(gappy^2) + z", BINOMIAL, subset="t > 1.2"),
            ["x", "b", "gappy", "z"],
            False,
            None,
        ),
        (fit("c ~ a + x + I(2 * x) + I(x / t)", POISSON, offset="log(t)"), ["a", "x", "t"], False, None),
    ]
    calls = [
        f"local({{m <- {code}; effects(m, d, {to_r(names)}, {to_r(weighted)}"
        + (f", sandwich::vcovHC(m, '{vcov}'))}})" if vcov else ")})")
        for (_, code), names, weighted, vcov in models
    ]
    found = r(f"{DELTA}\nlist({', '.join(calls)})", d=D)
    for ((model, code), _, weighted, vcov), theirs in zip(models, found, strict=True):
        table = E.marginal_effects(model, vcov=vcov, **{"weights": "prior"} if weighted else {})
        assert list(table.index) == list(theirs), code
        assert_allclose(table[["Estimate", "Std. Error"]], list(theirs.values()), 1e-6, err_msg=code)
