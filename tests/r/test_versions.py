"""What differs between versions of R, against whichever R is live. These need only base R."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import eqlpy as E
from tests.r.test_diagnostics import EVERYTHING, assert_same, close
from tests.r.test_glm import table

MODELS = [
    ("amount", "gaussian('log')", E.gaussian("log")),
    ("amount", "Gamma", E.Gamma),
    ("amount", "inverse.gaussian", E.inverse_gaussian),
    ("count", "poisson", E.poisson),
    ("count", "quasipoisson('sqrt')", E.quasipoisson("sqrt")),
    ("cbind(hit, miss)", "binomial('cloglog')", E.binomial("cloglog")),
    ("yes", "quasibinomial", E.quasibinomial),
]
models = pytest.mark.parametrize(("response", "r_family", "family"), MODELS, ids=[each[1] for each in MODELS])


def both(response, r_family, family):
    d, formula = table(1), f"{response} ~ x + twice + f + offset(o / 9)"
    fit = E.glm(formula, family, d, weights="w", na_action="exclude")
    return fit, f"f <- glm({formula}, {r_family}, d, weights = w, na.action = na.exclude)", d


@models
def test_influence_measures(r, response, r_family, family):
    fit, call, d = both(response, r_family, family)
    assert_same(fit, r(f"{call}; {EVERYTHING}", d=d))
    ours, theirs = E.lm_influence(fit), r(f"{call}; lm.influence(f)", d=d)
    for name, values in theirs.items():
        present = ours.wt_res.notna().to_numpy() | (name != "sigma")
        close(ours[name][present], values[present], what=name)
    close(E.rstandard(fit, "deviance"), r(f"{call}; rstandard(f, type = 'deviance')", d=d))


@pytest.mark.filterwarnings("ignore:An F test is inappropriate")
@models
def test_sigma_loglik_and_anova(r, response, r_family, family):
    fit, call, d = both(response, r_family, family)
    small = fit.update(". ~ . - f")
    theirs = r(
        f"""{call}; list(c(sigma(f), attr(logLik(f), "df")), anova(f), anova(f, dispersion = 2),
        anova(update(f, . ~ . - f), f))""",
        d=d,
    )
    assert_allclose([E.sigma(fit), E.logLik(fit).df], theirs[0], 1e-8)
    for ours, wanted in zip(
        [E.anova(fit), E.anova(fit, dispersion=2), E.anova(small, fit)], theirs[1:], strict=True
    ):
        assert list(ours) == list(wanted)
        assert_allclose(ours.iloc[-1], [values[-1] for values in wanted.values()], 1e-6)
    theirs = r(
        f"""{call}; g <- update(f, . ~ . - f); last <- function(...) tail(anova(..., test = "F")[["Pr(>F)"]], 1)
        sapply(1:2, function(s) c(last(f, dispersion = s), last(g, f, dispersion = s)))""",
        d=d,
    )
    ours = [
        [E.anova(*fits, test="F", dispersion=s).iloc[-1, -1] for s in (1, 2)]
        for fits in ([fit], [small, fit])
    ]
    assert_allclose(ours, theirs, 1e-6)
    assert list(E.anova(fit, test=False))[-1] == "Resid. Dev"


@pytest.mark.filterwarnings("ignore:Knots of a spline", "ignore:Every interior knot")
@pytest.mark.parametrize(
    "term", ["ns(z, 4)", "bs(z, 8)", "bs(-z, 8)", "C(f, contr.SAS)", "C(f, base = 2)", "C(f, treatment, 1)"]
)
def test_columns(r, term):
    d = pd.DataFrame({"z": [0] * 9 + [1, 2, 3, 4, 6] + [9] * 4, "f": pd.Categorical(list("abc") * 6)})
    matrix, names = r(
        f"ns <- splines::ns; bs <- splines::bs; X <- model.matrix(~ {term}, d); list(X, colnames(X))", d=d
    )
    ours = E.model_matrix(f"~ {term}", d)
    assert list(ours) == names
    assert_allclose(ours, matrix, atol=1e-12)


def test_the_panels(r):
    fit, call, d = both(*MODELS[3])
    quantiles, leverage = E.plot(fit, [2, 5], ax=Figure().subplots(2)).axes
    seen = r(
        f"""{call}; pdf(NULL); dev.control("enable"); plot(f, which = 2); drawn <- recordPlot()[[1]]; dev.off()
        arguments <- unlist(lapply(drawn, function(x) as.list(x[[2]])), FALSE)
        Filter(function(x) is.list(x) && length(x$y) > 50, arguments)[[1]]$y""",
        d=d,
    )
    close(quantiles.collections[0].get_offsets()[:, 1], np.sort(seen[~np.isnan(seen)]))
    line = r(
        f"""{call}; pdf(NULL); dev.control("enable"); plot(f, which = 2); drawn <- recordPlot()[[1]]; dev.off()
        unlist(as.list(Filter(function(x) x[[2]][[1]]$name == "C_abline", drawn)[[1]][[2]])[2:3])""",
        d=d,
    )
    close(np.polyfit(*quantiles.lines[-1].get_data(), 1)[::-1], line)
    smooths = [line for line in leverage.lines if line.get_linestyle() == "-" and len(line.get_xdata()) > 2]
    assert len(smooths) == (r.version < "4.6")


SCORE_ENDS = """
X <- model.matrix(f)[, !is.na(coef(f))]; b <- na.omit(coef(f)); w <- f$prior.weights; family <- f$family
statistic <- function(value, j) {
  g <- list(coefficients = b[-j])
  for (again in 1:6) g <- glm.fit(X[, -j], f$y, w, g$coefficients, offset = f$offset + value * X[, j], family = family)
  eta <- g$linear.predictors; mu <- g$fitted.values
  slope <- family$mu.eta(eta); v <- family$variance(mu)
  U <- crossprod(X, w * slope * (f$y - mu) / v)
  drop(t(U) %*% solve(crossprod(X, w * slope^2 / v * X), U)) / summary(f)$dispersion
}
sapply(1:2, function(side) sapply(seq_along(b), function(j) statistic(ends[j, side], j)))
"""


@models
def test_score_intervals(r, response, r_family, family):
    fit, call, d = both(response, r_family, family)
    ours = E.confint(fit, level=0.9, test="Rao")
    assert list(ours.index[ours.isna().all(axis=1)]) == ["twice"]
    assert (ours.dropna().mean(axis=1) - fit.coef()).abs().max() < ours.diff(axis=1).max().max() / 4
    at_ends = r(f"{call}; {SCORE_ENDS}", d=d, ends=ours.dropna().to_numpy())
    assert_allclose(at_ends, r("qchisq(0.9, 1)")[0], 1e-6)
    if r.version >= "4.4":  # R interpolates its ends
        theirs = r(f"{call}; suppressMessages(confint(f, level = 0.9, test = 'Rao'))", d=d)
        assert_allclose((ours - theirs).div(ours.diff(axis=1).iloc[:, 1], axis=0).dropna(), 0, atol=1e-3)


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
@pytest.mark.parametrize("hits", [0, 1, 7, 20])
def test_the_score_interval_of_one_share_is_wilsons(r, hits):
    fit = E.glm("cbind(hit, miss) ~ 1", E.binomial, {"hit": [hits], "miss": [20 - hits]})
    ends = fit.family.linkinv(E.confint(fit, test="Rao").iloc[0])
    assert_allclose(ends, r(f"prop.test({hits}, 20, correct = FALSE)$conf.int"), 1e-7, 1e-12)


@pytest.mark.filterwarnings("ignore:Knots of a spline")
@pytest.mark.parametrize("chosen", ["4.2", "4.6"])
@pytest.mark.parametrize(
    "terms", ["x", "C(g, contr.treatment, base = 2)", "relevel(g, 'b') + bs(pmax(z, 0), 5)"]
)
def test_a_comparison_follows_the_r_that_it_finds(r, chosen, terms):
    d = table(2).dropna().assign(g=lambda d: d.f.astype(str))
    with E.r_version(chosen):
        found = E.compare_with_r(E.glm(f"amount ~ {terms}", E.Gamma, d))
        assert E.r_version() == chosen
    assert found["agrees"].all()
    assert found.attrs["r_version"] == r.version
    assert f"conventions of R {r.version}" in repr(found)
    assert ("fitted again" in repr(found)) == (terms != "x" and (chosen == "4.2") != (r.version == "4.2"))
    assert {"sigma", "rstandard", "dfbetas", "covratio"} <= {name.split()[0] for name in found["quantity"]}


def test_rounding_in_rs_diagnostics_is_no_disagreement(r):
    """Without its last row the line is exact, and each cell has a row that equals its mean."""
    line = E.lm("y ~ x", {"y": [1, 2, 3, 4, 9], "x": [1, 2, 3, 4, 5]})
    cells = {"g": np.repeat(np.arange(30), 3), "y": np.repeat(np.arange(30) + 10.1, 3) + [-0.1, 0, 0.1] * 30}
    for fit in (line, E.glm("y ~ factor(g)", E.Gamma, cells, epsilon=1e-12)):
        found = E.compare_with_r(fit)
        assert found["agrees"].all()
        assert found["quantity"].str.startswith("dfbetas").any()
