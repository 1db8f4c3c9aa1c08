"""Residuals, influence and exact deletion against live R."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import eqlpy as E
from eqlpy.diagnostics.influence_measures import abbreviate
from eqlpy.display.smooth import lowess
from tests.r.test_glm import FAMILIES, table

EVERYTHING = """
m <- influence.measures(f)
list(hatvalues = hatvalues(f), rstandard = rstandard(f), rstudent = rstudent(f), dffits = dffits(f),
     cooks_distance = cooks.distance(f), dfbeta = dfbeta(f), dfbetas = dfbetas(f), covratio = covratio(f),
     other = rstandard(f, type = if (inherits(f, "glm")) "pearson" else "predictive"),
     partial = residuals(f, "partial"), model_matrix = model.matrix(f), infmat = m$infmat, is_inf = m$is.inf,
     columns = colnames(m$infmat), rows = as.numeric(rownames(m$infmat)), names = colnames(dfbeta(f)))
"""
TIGHT = "control = glm.control(1e-15, 500)"
ids = [f"{case[1]}-{case[0]}" for case in FAMILIES]


def close(ours, theirs, tolerance=1e-7, what=""):
    size = np.nanmax(np.abs(theirs), axis=0)
    assert_allclose(np.asarray(ours) / size, theirs / size, tolerance, tolerance / 100, err_msg=what)


def assert_same(fit, R):
    for name in "hatvalues rstandard rstudent dffits cooks_distance dfbeta dfbetas covratio".split():  # noqa: SIM905
        ours = getattr(E, name)(fit)
        close(ours, R[name], what=name)
        assert_array_equal(ours.index + 1, R["rows"])
    close(E.rstandard(fit, "predictive" if isinstance(fit, E.LmFit) else "pearson"), R["other"])
    partial = E.residuals(fit, "partial")
    used = partial.index.isin(ours.index)  # R's binomial overwrites a response of weight zero
    close(partial[used], R["partial"][used])
    assert_allclose(E.model_matrix(fit), R["model_matrix"], atol=1e-12)
    measures = E.influence_measures(fit)
    # Wedderburn's deviance is no sum of squared residuals, which moves R's COVRATIO of an excluded row off 1.
    if isinstance(fit, E.GlmFit) and fit.family.family == "wedderburn":
        R["infmat"][R["hatvalues"] == 0, -3] = 1
    close(measures.infmat, R["infmat"])
    assert_array_equal(measures.is_inf, R["is_inf"] == 1)
    assert (list(measures.infmat), list(E.dfbeta(fit))) == (R["columns"], R["names"])


@pytest.mark.parametrize(("response", "r_family", "family"), FAMILIES, ids=ids)
def test_every_family(r, response, r_family, family):
    r.require("MASS", "statmod", "gnm")
    d = table(1)
    formula = f"{response} ~ x + twice + f + offset(o)"
    fit = E.glm(formula, family, d, weights="w", subset="z > -1", na_action="exclude")
    call = f"glm({formula}, {r_family}, d, weights = w, subset = z > -1, na.action = na.exclude)"
    assert_same(fit, r(f"f <- {call}; {EVERYTHING}", d=d))
    d.loc[[0, 50], "w"] = 0
    fit = E.glm(f"{response} ~ x * f", family, d, weights="w")
    assert_same(fit, r(f"f <- glm({response} ~ x * f, {r_family}, d, weights = w); {EVERYTHING}", d=d))


@pytest.mark.parametrize(
    "formula", ["amount ~ x * f + offset(z)", "amount ~ 0 + x + twice + z", "amount ~ f + z"]
)
@pytest.mark.parametrize(("weights", "action"), [("w", "exclude"), ("w - 1", "omit")])
def test_linear_models(r, formula, weights, action):
    d = table(2)
    fit = E.lm(formula, d, weights=weights, na_action=action)
    R = r(f"f <- lm({formula}, d, weights = {weights}, na.action = na.{action}); {EVERYTHING}", d=d)
    assert_same(fit, R)
    ours = E.case_influence(fit)
    present = ours["leverage"].notna().to_numpy()
    names = {"studentized": "rstudent", "cook": "cooks_distance"}
    for name in ["dffits", "dfbetas", "covratio", *names]:
        close(ours[name][present], R[names.get(name, name)][present])
    close(E.press(fit)["PRESS"], np.nansum(R["other"] ** 2, keepdims=True))


def test_glm_nb_and_eql(r, yarn):
    r.require("MASS", "statmod")
    d, formula = E.datasets.load("patent"), "Patents ~ RDS + lgRD"
    fit = E.glm_nb(formula, d, control={"epsilon": 1e-14})
    assert_same(
        fit, r(f"f <- MASS::glm.nb({formula}, d, control = glm.control(1e-14, 200)); {EVERYTHING}", d=d)
    )
    e = E.eql("cycles ~ x1 + x2 + x3", data=yarn)
    call = f"glm(cycles ~ x1 + x2 + x3, statmod::tweedie(p, 0), d, start = b, {TIGHT})"
    assert_same(e, r(f"f <- {call}; {EVERYTHING}", d=yarn, p=e.param_max.theta, b=E.coef(e)))


def test_zero_weights_with_exclude_keep_their_labels(r):
    d = table(3).assign(w=lambda d: d.w - 1)
    fit = E.glm("count ~ x", E.poisson, d, weights="w", na_action="exclude")
    R = r(f"f <- glm(count ~ x, poisson, d, weights = w); {EVERYTHING}", d=d)
    ours = E.dffits(fit)
    assert list(ours.index[ours.isna()]) == [3, 17]
    assert_array_equal(ours.dropna().index + 1, R["rows"])
    close(ours.dropna(), R["dffits"])


REFITS = """
X <- model.matrix(f); y <- f$y; w <- f$prior.weights; o <- f$offset; p <- ncol(X)
converged <- function(keep) {
  g <- list(coefficients = coef(f))
  for (again in 1:12) g <- glm.fit(X[keep, ], y[keep], w[keep], g$coefficients, offset = o[keep], family = f$family)
  g$phi <- if (known) 1 else sum(g$weights * g$residuals^2) / g$df.residual
  g$I <- crossprod(X[keep, ] * sqrt(g$weights))
  g
}
full <- converged(seq_along(y)); C <- solve(full$I); h <- full$weights * rowSums(X %*% C * X)
t(sapply(at + 1, function(i) {
  g <- converged(-i); change <- full$coefficients - g$coefficients
  m <- f$family$linkinv(drop(X %*% g$coefficients) + o)
  c((full$fitted.values[i] - m[i]) / sqrt(g$phi * f$family$variance(m[i]) * h[i] / w[i]),
    change %*% full$I %*% change / p / full$phi,
    (sum(f$family$dev.resids(y, m, w)) - full$deviance) / full$phi,
    det(full$I / full$phi) / det(g$I / g$phi),
    (full$deviance - g$deviance) / full$phi,
    change / sqrt(g$phi * diag(C)), g$coefficients)
}))
"""


@pytest.mark.parametrize(("response", "r_family", "family"), FAMILIES, ids=ids)
def test_exact_deletion_is_a_plain_refit(r, response, r_family, family):
    r.require("MASS", "statmod", "gnm")
    d, formula = table(4, 60), f"{response} ~ x + f + offset(o)"
    result = E.case_influence(E.glm(formula, family, d, weights="w"), exact=True, verbose=0)
    known, at = r_family.startswith(("binomial", "poisson", "MASS")), [0, 20, 57]
    R = r(f"f <- glm({formula}, {r_family}, d, weights = w); {REFITS}", d=d, known=[known], at=at)
    ours = result[["dffits", "cook", "likelihood_distance", "covratio", "deviance_drop"]]
    close(np.hstack([ours, result.dfbetas, result.coefficients])[at], R, 1e-6)


@pytest.mark.parametrize("link", ["log", "sqrt"])
def test_theta_is_estimated_again(r, link):
    r.require("MASS")
    d = table(5, 50).dropna().reset_index(drop=True)
    d["y"] = np.random.default_rng(1).negative_binomial(3, 3 / (3 + 8 * np.exp(d.x)))
    fit = E.glm_nb("y ~ x + offset(o)", d, weights="w", link=link)
    code = f"""
        refit <- function(u) MASS::glm.nb(y ~ x + offset(o), d, w * replace(w^0, 8, u), link = {link},
                                          control = glm.control(1e-13, 100))
        f <- refit(1)
        height <- function(g) sum(d$w * dnbinom(d$y, g$theta, mu = fitted(g), log = TRUE))
        t(sapply(c(0, 0.4), function(u) {{
          g <- refit(u); c(coef(g), g$theta, g$deviance, f$deviance - g$deviance, 2 * (height(f) - height(g)))
        }}))"""
    R = r(code, d=d)
    result, path = (
        E.case_influence(fit, exact=True, verbose=0),
        E.downweight(fit, 7, [0, 0.4], exact=True, verbose=0),
    )
    assert_allclose(np.hstack([path.coefficients, path.table[["theta", "deviance"]]]), R[:, :4], 1e-6)
    ours = [
        *result.coefficients.loc[7],
        *result.table.loc[7, ["theta", "deviance_drop", "likelihood_distance"]],
    ]
    assert_allclose(ours, R[0, [0, 1, 2, 4, 5]], 1e-5)


def test_the_outlier_test_is_that_of_a_dummy(r):
    d = table(6)
    d.loc[9, "amount"] += 6
    code = "coef(summary(lm(amount ~ x + f + I(seq_along(x) == 10), d, weights = w)))[5, -2]"
    test = E.outlier_test(E.lm("amount ~ x + f", d, weights="w"))
    assert list(test.index) == [9]
    assert_allclose(test.loc[9, ["shift", "rstudent", "Pr(>|t|)"]], r(code, d=d), 1e-9)
    assert_allclose(test["Bonferroni p"], 118 * test["Pr(>|t|)"])


@pytest.mark.parametrize(
    ("response", "family", "weights"),
    [("amount", "gaussian", "w"), ("amount", "Gamma", "w"), ("amount", "inverse.gaussian", "w^0")],
)
def test_continuous_quantile_residuals(r, response, family, weights):
    r.require("statmod")
    d = table(7)
    fit = E.glm(f"{response} ~ x", family, d, weights=weights, control={"epsilon": 1e-15})
    call = f"glm({response} ~ x, {family}, d, weights = {weights}, {TIGHT})"
    close(E.qresiduals(fit), r(f"statmod::qresiduals({call})", d=d))


@pytest.mark.parametrize(
    ("formula", "family", "cdf"),
    [
        ("sparse ~ x", E.poisson, "ppois(d$sparse - k, mu)"),
        ("count ~ x", E.negative_binomial(3), "pnbinom(d$count - k, 3, mu = mu)"),
        ("cbind(hit, miss) ~ x", E.binomial, "pbinom(d$hit - k, 20, mu)"),
        ("yes ~ x", E.binomial, "pbinom(d$yes - k, 1, mu)"),
    ],
)
def test_discrete_quantile_residuals(r, formula, family, cdf):
    d = table(8).dropna()
    fit, u = E.glm(formula, family, d), np.random.default_rng(5).random(len(d))
    code = f"F <- function(k) {cdf}; qnorm(F(1) + u * (F(0) - F(1)))"
    close(E.qresiduals(fit, seed=5), r(code, d=d, mu=fit.fitted_values, u=u))


def test_printed_measures(r):
    d = pd.DataFrame(r("as.list(stackloss)")).set_axis(range(1, 22))
    theirs = r("capture.output(influence.measures(lm(stack.loss ~ ., stackloss)))")
    assert repr(E.influence_measures(E.lm("stack.loss ~ .", d))).splitlines()[2:] == theirs[2:]


@pytest.mark.parametrize(("formula", "name"), [("mpg ~ .", "mtcars"), ("height ~ 1", "women")])
def test_printed_summary_of_measures(r, formula, name):
    d = pd.DataFrame(r(f"as.list({name})"), r(f"rownames({name})"))
    theirs = r(f"capture.output(invisible(summary(influence.measures(lm({formula}, {name})))))")
    ours = E.summary(E.influence_measures(E.lm(formula, d)))
    assert repr(ours).splitlines()[2:] == theirs[2:]
    assert repr(pickle.loads(pickle.dumps(ours))) == repr(ours)
    assert repr(ours.assign(more=1)) == repr(pd.DataFrame(ours).assign(more=1))


def test_abbreviations(r):
    names = ["log(u):lotLot 2", "factor(Merit)1", "factor(Merit)11", "factor(Merit)12", "a b c d e f", "x"]
    names += ["poly(x, 2)1", "I(x^2)", "group A", "group Aa", "x1:x2:x3", "x1:x2", "ab c", "a b", "ABCDEF"]
    assert abbreviate(names) == r("unname(abbreviate(x))", x=names)


@pytest.mark.parametrize("n", [5, 40, 700])
@pytest.mark.parametrize("robust", [True, False])
def test_smooth(r, n, robust):
    rng = np.random.default_rng(n)
    x = rng.normal(size=n).round(2)
    y = np.sin(x) + rng.standard_t(3, n)
    R = r("lowess(x, y, iter = k)", x=x, y=y, k=3 * robust)
    assert_allclose(np.interp(R["x"], *lowess(x, y, robust)), R["y"], atol=1e-5)


@pytest.mark.parametrize(
    "call", ["lm(amount ~ x + f, d, weights = w)", "glm(count ~ x + f, quasipoisson, d, w)"]
)
def test_panels_draw_the_points_that_r_draws(r, call):
    d = table(9)
    fit = (
        E.lm("amount ~ x + f", d, weights="w")
        if call[0] == "l"
        else E.glm("count ~ x + f", E.quasipoisson, d, "w")
    )
    code = f"""
        pdf(NULL); seen <- list()
        note <- function(x, y, ...) seen[[length(seen) + 1]] <<- cbind(x, y)
        plot({call}, which = c(1, 3, 5, 6), panel = note{", panel.raw = note" * (r.version >= "4.6")})
        dev.off(); seen"""
    axes = E.plot(fit, [1, 3, 5, 6], ax=Figure().subplots(4)).axes
    for ax, points in zip(axes, r(code, d=d), strict=True):
        close(ax.collections[0].get_offsets(), points)
