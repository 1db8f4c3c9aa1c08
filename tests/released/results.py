"""One result of each kind, made with public names alone on the shipped data sets."""

import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np

import eqlpy as E
import ttutils
from eqlpy.datasets import load

CYCLES, PATENTS, TIMES = "cycles ~ x1 + x2 + x3", "Patents ~ lgRD + RDS", "time ~ factor(poison) + treat"
STRENGTH = "Strength ~ ."


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", E.EqlWarning)
        yield


@cache
def result(name):
    with quietly():
        return RESULTS[name]()


def claims():
    return load("simulated_claims").head(120)


def housework():
    return load("simulated_housework").head(120)


def gappy_yarn():
    yarn = load("yarn")
    return yarn.assign(cycles=yarn["cycles"].mask(yarn.index.isin([3, 16])))


def smaller(name, formula):
    return E.update(result(name), formula)


def regressor():
    from eqlpy.sklearn import EqlRegressor

    yarn = load("yarn")
    return EqlRegressor().fit(yarn[["x1", "x2", "x3"]], yarn["cycles"])


# These have a summary, an R script and a report.
MODELS = {
    "glm": lambda: E.glm(CYCLES, E.Gamma("log"), load("yarn")),
    "glm_binomial": lambda: E.glm("fail ~ temp", E.binomial, load("challenger")),
    "glm_offset": lambda: E.glm("count ~ age", E.poisson, claims(), offset="log(exposure)"),
    "glm_weights": lambda: E.glm(PATENTS, E.quasipoisson, load("patent"), weights="1 / (1 + RDS)"),
    "glm_missing_aliased": lambda: E.glm(
        "cycles ~ x1 + I(2 * x1) + x2", E.inverse_gaussian("log"), gappy_yarn(), na_action="exclude"
    ),
    "lm": lambda: E.lm("log(cycles) ~ x1 + x2 + x3", load("yarn")),
    "glm_nb": lambda: E.glm_nb(PATENTS, load("patent")),
    "betareg": lambda: E.betareg("share_open ~ children + hours", housework()),
    "betareg_precision": lambda: E.betareg("share_open ~ children + hours | hours", housework()),
    "dglm": lambda: E.dglm("Strength ~ Drying + Material", "~ Material + Preheating", data=load("welding")),
    "dglm_reml": lambda: E.dglm("time ~ treat", "~ poison", E.Gamma, data=load("poisons"), method="reml"),
    "eql": lambda: E.eql(CYCLES, data=load("yarn"), verbose=0),
    "eql_grid": lambda: E.eql(CYCLES, {"theta": np.arange(1, 4.5, 0.5)}, data=load("yarn"), verbose=0),
    "eql_two": lambda: E.eql(
        "resp ~ site + variety",
        family=E.extBinomialVarianceFamily(),
        data=load("leafblotch"),
        subset="resp > 0",
        verbose=0,
    ),
    "eql_dformula": lambda: E.eql(
        "time ~ poison + treat", data=load("poisons"), dformula="~ poison", verbose=0
    ),
    "tweedie_profile": lambda: E.tweedie_profile("cost ~ age", [1.3, 1.5, 1.7], data=claims()),
    "boxcox": lambda: E.boxcox(TIMES, data=load("poisons"), plotit=False),
    "boxcox_dformula": lambda: E.boxcox(TIMES, data=load("poisons"), plotit=False, dformula="~ poison"),
}
SUMMARIES = {f"{name}.summary": lambda name=name: result(name).summary() for name in MODELS}
SCREENINGS = {
    # The fourth step prints fits that diverge, whose deviances depend on where they stop.
    "auer": lambda: E.auer(STRENGTH, load("welding"), level=0.9, last_step=3),
    "bergman_hynen": lambda: E.bergman_hynen(STRENGTH, load("welding"), location="Drying + Material"),
}
TABLES = {
    "anova_glm": lambda: E.anova(result("glm"), test="F"),
    "anova_glms": lambda: E.anova(smaller("glm_binomial", ". ~ 1"), result("glm_binomial"), test="Chisq"),
    "anova_lm": lambda: E.anova(result("lm")),
    "anova_glm_nb": lambda: E.anova(smaller("glm_nb", ". ~ lgRD"), result("glm_nb")),
    "anova_dglm": lambda: E.anova(result("dglm")),
    "drop1_glm": lambda: E.drop1(result("glm_weights"), test="F"),
    "drop1_lm": lambda: E.drop1(result("lm")),
    "drop1_betareg": lambda: E.drop1(result("betareg")),
    "add1_glm": lambda: E.add1(result("glm"), "~ . + x1:x2 + x2:x3", test="Chisq"),
    "waldtest_glm": lambda: E.waldtest(result("glm_binomial"), "temp"),
    "waldtest_betareg": lambda: E.waldtest(result("betareg"), smaller("betareg", ". ~ . - hours")),
    "lrtest_glm": lambda: E.lrtest(result("glm_binomial")),
    "lrtest_betareg": lambda: E.lrtest(result("betareg"), result("betareg_precision")),
    "linearHypothesis": lambda: E.linearHypothesis(result("lm"), "x1 + x2 = 0"),
    "step.anova": lambda: result("step").anova,
}
OTHERS = {
    "mean_fit": lambda: result("dglm").mean_fit,
    "dispersion_fit": lambda: result("dglm").dispersion_fit,
    "dispersion_fit_reml": lambda: result("dglm_reml").dispersion_fit,
    "step": lambda: E.step(E.lm("log(cycles) ~ x1", load("yarn")), "~ x1 * x2 + x3", trace=0),
    "compare_models": lambda: E.compare_models(
        poisson=E.glm(PATENTS, E.poisson, load("patent")), nb=result("glm_nb")
    ),
    "case_influence": lambda: E.case_influence(result("glm_binomial"), verbose=0),
    "alpha_sweep": lambda: E.alpha_sweep(result("glm_weights"), [0, 0.2], verbose=0),
    "downweight": lambda: E.downweight(result("glm_weights"), 46, [0.25, 0.5, 1], verbose=0),
    "influence_measures": lambda: E.influence_measures(
        E.lm("log(clotting) ~ log(u)", load("clotting").head(9))
    ),
    "bootstrap": lambda: E.bootstrap(result("eql"), 40, method="residuals", seed=1, verbose=0),
    "beta_method": lambda: E.beta_method("time ~ poison + treat", load("poisons"), ["poison", "treat"]),
    "deviance_curves": lambda: E.deviance_curves(TIMES, load("poisons")),
    "lambda_effects": lambda: E.lambda_effects(TIMES, load("poisons"), lambda_=[-1, 0, 1]),
    "detection_rates": lambda: E.detection_rates(8, {"A": 1, "B": 2}, method="dong", n_samples=100, seed=1),
    "saddlepoint": lambda: E.saddlepoint([0.5, 1, 2], 3, E.gammaCumulants(2, 0.5)),
    "edgeworth": lambda: E.edgeworth([-1, 0.5, 2], 10, 2, 6),
}
PRINTED = MODELS | SUMMARIES | SCREENINGS | TABLES | OTHERS

# Of these, only the interface is recorded.
UNPRINTED = {
    "mean_fit.summary": lambda: result("mean_fit").summary(),
    "dispersion_fit.summary": lambda: result("dispersion_fit").summary(),
    "influence_measures.summary": lambda: result("influence_measures").summary(),
    "eql.model": lambda: result("eql").model,
    "eql_dformula.model": lambda: result("eql_dformula").model,
    "tweedie_profile.model": lambda: result("tweedie_profile").model,
    "step_glm": lambda: E.step(result("glm_binomial"), trace=0),
    "logLik": lambda: E.logLik(result("glm")),
    "extractAIC": lambda: E.extractAIC(result("glm")),
    "glm_control": lambda: E.glm_control(),
    "dglm_control": lambda: E.dglm_control(),
    "family": lambda: E.Gamma(),
    "link": lambda: E.make_link("logit"),
    "link_power": lambda: E.power(0.25),
    "link_custom": lambda: E.custom_link(np.log, np.exp, np.exp),
    "link_family": lambda: E.powerLinkFamily(),
    "variance_power": lambda: E.powerVarianceFamily(),
    "variance_binomial": lambda: E.extBinomialVarianceFamily(),
    "variance_nb": lambda: E.negativeBinomialVarianceFamily(),
    "variance_user": lambda: E.varianceFamily(lambda mu, p: mu**p),
    "cumulants": lambda: E.gammaCumulants(2, 0.5),
    "regressor": regressor,
    "interval": lambda: ttutils.interval(0, 1),
    "named": lambda: ttutils.named("a", 1),
}
RESULTS = PRINTED | UNPRINTED
