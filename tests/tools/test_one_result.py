"""Every tool on every kind of result: a value that `oracles` confirms, or an error that says why not."""

import inspect
import re
from contextlib import nullcontext
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import eqlpy
from tests.tools import oracles
from tests.tools.kinds import (
    ALL,
    BETAS,
    DGLMS,
    GLMS,
    KINDS,
    LIKE_SHARES,
    MODELS,
    NON_RESULTS,
    PARAMETER,
    PROFILES,
    QUASI,
    close,
    close_logs,
    close_shapes,
    model_of,
    result_of,
)
from tests.tools.oracles import TABLE, N

pytestmark = [pytest.mark.usefixtures("close_figures"), pytest.mark.filterwarnings(LIKE_SHARES)]

TOOLS = {}
CUTOFF, CASE, NEW_ROW = stats.chi2.ppf(0.95, 1), 6, {"x": [0.5], "z": [-1], "u": [0]}
LINEAR, REFITTED = {"lm", "boxcox"}, {"eql", "eql_bare", "tweedie", "boxcox"}


def tool(name, works, *args, why=None, **kwargs):
    """Enter the check of a tool that `works` on those kinds. `why` is its reason for refusing other GLMs."""

    def enter(check):
        TOOLS[name] = works, why, args, kwargs, check

    return enter


def value(name, works, expected, *args, of=lambda found: found, **kwargs):
    """Enter a tool whose result, or a part `of` it, is `expected` of the reference fit."""
    tool(name, works, *args, **kwargs)(lambda call, kind, m: close(of(call()), expected(m.fit)))


def reason(name, kind):
    works, why = TOOLS[name][:2]
    if kind in NON_RESULTS:
        return {
            "boxcox": "formula",
            "model_matrix": f"{kind}|formula",
            "model_frame": f"{kind}|formula",
            "plot_influence": f"{kind}|param_influence",
        }.get(name, rf"\b{kind}\b")
    if name in ("bootstrap", "param_influence") and kind in PROFILES:
        return "solves an equation" if kind == "variance" else "dformula"
    if works <= PROFILES or name in ("boxcox", "r_script"):
        return why
    if name == "ratios" and kind in MODELS:
        return why
    if kind == "eql_bare":
        return "include_model=True"
    return why if kind in GLMS else "(?i)beta" if kind in BETAS else "(?i)dglm|dformula"


def drawn(picture, heights):
    """Say whether a line, a set of points or a set of needles has these heights, in any order."""
    sets = []
    for ax in picture.figure.axes:
        sets += [line.get_ydata() for line in ax.lines] + [
            each.get_offsets()[:, 1] for each in ax.collections
        ]
        sets += [
            [s[-1, 1] for s in each.get_segments()]
            for each in ax.collections
            if hasattr(each, "get_segments")
        ]
    return any(len(s) == len(heights) and np.allclose(np.sort(s), np.sort(heights), 1e-5, 1e-6) for s in sets)


# Estimates and predictions


def own(f):
    """The names of what `coef` gives: all parts of a beta regression, and the mean of any other model."""
    return list(f.estimates.index) if f.law == "beta" else f.names


def p_values(f):
    normal = f.estimates.index.str.startswith("(phi)") | f.counts | (f.law == "beta")
    sizes = np.abs(f.estimates / f.errors)
    return 2 * np.where(normal, stats.norm.sf(sizes), stats.t.sf(sizes, N - 3))


def difference(f):
    contrast = np.array([1, -1])
    return f.beta[1] - f.beta[2], np.sqrt(contrast @ f.covariance.iloc[1:3, 1:3] @ contrast)


def dose(f):
    at = (f.linkfun(0.3) - f.beta[0]) / f.beta[1]
    gradient = np.array([1, at]) / f.beta[1]
    return [[at, np.sqrt(gradient @ f.covariance.iloc[:2, :2] @ gradient)]]


value("nobs", ALL, lambda f: N)
value("dim", {"variance", "eql", "eql_u", "eql_bare"}, lambda f: 1, why="dim")
value("coef", MODELS, lambda f: f.estimates[own(f)])
value("vcov", MODELS, lambda f: f.covariance.loc[own(f), own(f)])
value("fitted", MODELS, lambda f: f.mu)
value("predict", MODELS, lambda f: [f.mean(f.beta @ [1, 0.5, -1])], NEW_ROW, type="response")
value("residuals", MODELS, lambda f: f.pearson, type="pearson")
value("deviance", MODELS, lambda f: f.deviance)
value("sigma", GLMS, lambda f: np.sqrt(f.deviance / (N - 3)))
value("model_matrix", MODELS, lambda f: f.X)
value("coefficients", MODELS, lambda f: f.estimates[own(f)])
value("resid", MODELS, lambda f: f.pearson, type="pearson")
value("model_frame", MODELS, lambda f: f.X[:, 1:], of=lambda frame: frame[["x", "z"]])
value("weights", MODELS, lambda f: np.ones(N), of=lambda found: np.ones(N) if found is None else found)
value("df_residual", MODELS, lambda f: N - len(own(f)))
value(
    "confint_default",
    MODELS,
    lambda f: f.estimates[own(f)].to_numpy()[:, None] + np.outer(f.errors[own(f)], [-1, 1]) * np.sqrt(CUTOFF),
)
value("dose_p", MODELS, dose, p=0.3)


@tool("tidy", MODELS)
def _(call, kind, m):
    table, f = call().set_index("term"), m.fit
    assert list(table.index) == list(f.estimates.index)
    close(table.iloc[:, :3], np.column_stack([f.estimates, f.errors, f.estimates / f.errors]))
    close(np.log(table.p_value + 1e-300), np.log(p_values(f) + 1e-300))


@tool("linear_combination", MODELS, "x - z")
def _(call, kind, m):
    close(call().iloc[0, :2], difference(m.fit))
    last = m.fit.estimates.index[-1]
    close(call(last).iloc[0, :2], [m.fit.estimates[last], m.fit.errors[last]])


@tool("linearHypothesis", MODELS, "x = z", test="Chisq")
def _(call, kind, m):
    close(call().Chisq[2], np.divide(*difference(m.fit)) ** 2)
    names = ["x", m.fit.estimates.index[-1]]
    close(call([f"{name} = 0" for name in names]).loc[2, ["Df", "Chisq"]], [2, m.fit.wald(names)])


def check_intervals(ends, kind, f, names):
    """A GLM's intervals end where its deviance has risen to the cut-off. The others are Wald's, or exact."""
    assert list(ends.index) == names
    if kind in GLMS - LINEAR:
        rises = [
            [f.deviance_of(np.delete(f.X, j, 1), end * f.X[:, j]) - f.deviance for end in pair]
            for j, pair in enumerate(ends.to_numpy())
        ]
        close(rises, np.full((3, 2), CUTOFF * f.scale))
        assert (ends.iloc[:, 0] < f.beta).all()
        assert (ends.iloc[:, 1] > f.beta).all()
    else:
        quantiles = (stats.t(N - 3) if kind in LINEAR else stats.norm).ppf([0.025, 0.975])
        close(ends, f.estimates[names].to_numpy()[:, None] + np.outer(f.errors[names], quantiles))


@tool("confint", ALL)
def _(call, kind, m):
    if kind not in PROFILES:
        return check_intervals(call(), kind, m.fit, own(m.fit))
    lower, upper = call().loc[PARAMETER[m.law]]
    assert lower < m.shape < upper
    if m.by_score:  # tests/r has the statistic itself
        return close(
            [eqlpy.profile_test(result_of(kind), end).Chisq.item() for end in (lower, upper)], [CUTOFF] * 2
        )
    close([2 * (m.fit.height - m.but(held=end).fit.height) for end in (lower, upper)], [CUTOFF] * 2)


@tool("ratios", MODELS - LINEAR - {"normal_u", "boxcox_u"}, why="identity link")
def _(call, kind, m):
    logs = np.log(call())
    close(logs.iloc[:, 0], m.fit.beta)
    check_intervals(logs.iloc[:, 1:], kind, m.fit, m.fit.names)


@tool("summary", ALL)
def _(call, kind, m):
    found, f = call(), m.fit
    if kind in PROFILES:
        return close_shapes(found.parameters.loc[PARAMETER[m.law], "Estimate"], m.shape)
    close(found.coefficients.iloc[:, :2], np.column_stack([f.estimates[own(f)], f.errors[own(f)]]))


@tool("update", ALL, ". ~ . - z")
def _(call, kind, m):
    found, smaller = call(), m.but(terms="x")
    assert type(found) is type(result_of(kind))
    if kind in PROFILES:
        return close_shapes(
            getattr(found, "param_max" if m.law == "eql" else f"{PARAMETER[m.law]}_max"), smaller.shape
        )
    close(eqlpy.coef(found), smaller.fit.estimates[own(smaller.fit)])


@tool("boxcox", {"lm"}, plotit=False, why=r"\blm\b|linear model|positive|include_model=True")
def _(call, kind, m):
    close_shapes(call().lambda_max, m.but(law="boxcox").shape)


# Likelihoods, tests and selection


def model_loglik(m):
    """The log-likelihood of a profile's model, for Box-Cox that of the transformed response."""
    return m.fit.loglik - m.fit.jacobian


def model_aic(m):
    return -2 * model_loglik(m) + 2 * (m.df - (m.law == "boxcox"))


for _name in ("AIC", "BIC", "AICc"):
    tool(_name, MODELS)(lambda call, kind, m, name=_name: close_logs(call(), oracles.criteria(m)[name]))


@tool("logLik", MODELS)
def _(call, kind, m):
    close_logs(call(), m.fit.loglik)
    if kind not in QUASI:
        assert (call().df, call().nobs) == (m.df, N)


@tool("extractAIC", MODELS)
def _(call, kind, m):
    if kind == "lm":
        expected = 3, N * np.log(m.fit.deviance / N) + 6
    elif kind == "negbin":  # as in MASS, theta is not counted here
        expected = 3, -2 * m.fit.loglik + 6
    else:
        expected = 3 if kind in GLMS - {"tweedie", "boxcox"} else m.df, oracles.criteria(m)["AIC"]
    close_logs(call(), expected)


tool("information_criteria", GLMS)(lambda call, kind, m: close(call().iloc[0], oracles.criteria_row(m, m)))


@tool("compare_models", MODELS)
def _(call, kind, m):
    close(call().coefficients.iloc[:, 0], m.fit.estimates)
    close_logs(call().models.logLik.item(), np.nan if m.law == "eql" else m.fit.loglik)


@tool("lrtest", MODELS - QUASI, "z", why="no likelihood")
def _(call, kind, m):
    smaller = (m.holding if m.law == "eql" else m.but)(terms="x")
    for table in (call(), call(". ~ . - z")):
        close_logs(table.LogLik, [m.fit.loglik, smaller.fit.loglik])
        assert list(table["#Df"]) == [m.df, m.df - 1]
        close(table["Pr(>Chisq)"][2], stats.chi2.sf(2 * (m.fit.loglik - smaller.fit.loglik), 1))


@tool("waldtest", MODELS, "z")
def _(call, kind, m):
    statistic = m.fit.wald(["z"])
    test, law = ("F", stats.f(1, N - 3)) if kind in GLMS else ("Chisq", stats.chi2(1))
    close(call().loc[2, ["Df", test, f"Pr(>{test})"]], [-1, statistic, law.sf(statistic)])


@tool("anova", MODELS)
def _(call, kind, m):
    with pytest.warns(eqlpy.EqlWarning, match="hold theta") if kind == "negbin" else nullcontext():
        table = call()
    fits = [m.holding(terms=terms).fit for terms in ("", "x", "xz")]
    deviances = [f.deviance for f in fits]
    if kind in DGLMS:
        f = m.holding(spread="").fit
        others = fits[0].height, f.total(f.mu, f.deviance / N) if m.law == "eql" else f.height
        close(table["Adj.Chisq"], 2 * (m.fit.height - np.array(others)))
    elif kind in BETAS:
        close_logs(table.LogLik, [f.loglik for f in fits])
    elif kind in LINEAR:
        close(table["Sum Sq"], [*-np.diff(deviances), m.fit.deviance])
    else:
        close(table["Resid. Dev"], deviances)


def check_single_terms(table, kind, m, changed):
    assert list(table.index) == ["<none>", *changed]
    assert list(table.Df[1:]) == [1] * len(changed)
    models = [m, *(m.holding(terms=terms) for terms in changed.values())]
    if kind in GLMS:
        return close(table["RSS" if kind in LINEAR else "Deviance"], [each.fit.deviance for each in models])
    # Without its Jacobian, a Box-Cox AIC moves by about 240 times the error in lambda.
    np.testing.assert_allclose(table.AIC, [model_aic(each) for each in models], rtol=0, atol=1e-4)
    ratios = [2 * abs(each.fit.loglik - m.fit.loglik) for each in models[1:]]
    close(table[["LRT", "Pr(>Chi)"]][1:], np.column_stack([ratios, stats.chi2.sf(ratios, 1)]))


tool("drop1", MODELS, test="Chisq")(
    lambda call, kind, m: check_single_terms(call(), kind, m, {"x": "z", "z": "x"})
)
tool("add1", MODELS, "~ . + u", test="Chisq")(
    lambda call, kind, m: check_single_terms(call(), kind, m, {"u": "xzu"})
)


@tool("step", MODELS, trace=0)
def _(call, kind, m):
    def criterion(each):
        return oracles.eql_aicc(each.fit) if kind in QUASI | {"tweedie"} else model_aic(each)

    for terms in ("xu", "xzu"):  # with three terms, the steps reach the best of all subsets
        start = m.but(terms=terms)
        refit = start.but if kind == "negbin" else start.holding
        best = min(
            (refit(terms="".join(t)) for k in (1, 2, 3) for t in combinations("xzu", k)), key=criterion
        )
        found = eqlpy.coef(eqlpy.step(result_of(kind, terms), "~ x + z + u", trace=0))
        assert set(found.index) == set(own(best.fit))
        close(found, best.fit.estimates[found.index])


@tool("link_test", GLMS, test="Chisq")
def _(call, kind, m):
    f, X = m.fit, np.column_stack([m.fit.X, m.fit.eta**2])
    beta = f.irls(X)
    if kind == "negbin":
        statistic = 2 * (oracles.negbin_at_best(X)[0] - f.loglik)
    else:
        mu = f.mean(X @ beta)
        scale = 1 if f.counts else np.sum((f.y - mu) ** 2 / f.V(mu)) / (N - 4)
        statistic = (f.deviance - f.deviance_of(X)) / scale
    close(call().Chisq.item(), statistic)


def optimism(f):
    squared = 2 * f.scale * f.hat * f.V(f.mu)
    return [[np.mean((f.y - f.mu) ** 2), squared.mean()], [f.deviance / N, 2 * f.scale * 3 / N]]


value("goodness_of_fit", GLMS, lambda f: [f.deviance, np.sum(f.pearson**2)], of=lambda table: table.Statistic)


@tool("park_test", GLMS - LINEAR, why="not positive")
def _(call, kind, m):
    found, X = call(), np.column_stack([np.ones(N), np.log(m.fit.mu)])
    ratios = (m.fit.y - m.fit.mu) ** 2 / m.fit.mu**found.slope
    scores, bread = X * (ratios / ratios.mean() - 1)[:, None], np.linalg.inv(X.T @ X)
    close(found.slope + (bread @ scores.sum(axis=0))[1], found.slope)  # a step of scoring goes nowhere
    close(found.std_error, np.linalg.norm(scores @ bread[1]))


value("error_rate", GLMS, optimism, of=lambda table: table[["apparent", "optimism"]])


# Residuals and influence, by the formulas of R's stats and of Weiderer (2004)


def standardized(f):
    return f.residuals / np.sqrt(f.scale * (1 - f.hat))


def deleted_sigma(f):
    return np.sqrt((f.deviance - f.residuals**2 / (1 - f.hat)) / (N - 4))


def studentized(f):
    size = np.sqrt(f.residuals**2 + f.hat * f.pearson**2 / (1 - f.hat))
    return np.sign(f.residuals) * size / (1 if f.law == "poisson" else deleted_sigma(f))


def cook(f):
    return f.hat * (f.pearson / (1 - f.hat)) ** 2 / (3 * (1 if f.law == "beta" else f.scale))


def moves(f, residuals):
    return f.X @ f.unscaled * (np.sqrt(f.W) * residuals)[:, None]


def dfbeta(f):
    return moves(f, f.residuals / (1 - f.hat))


def dfbetas(f):
    return dfbeta(f) / np.outer(deleted_sigma(f), np.sqrt(np.diag(f.unscaled)))


def dffits(f):
    return f.residuals * np.sqrt(f.hat) / (deleted_sigma(f) * (1 - f.hat))


def covratio(f):
    return (deleted_sigma(f) ** 2 * (N - 3) / f.deviance) ** 3 / (1 - f.hat)


def measures(f):
    return np.column_stack([dfbetas(f), dffits(f), covratio(f), cook(f), f.hat])


value("hatvalues", MODELS, lambda f: f.hat)
value("cooks_distance", MODELS, cook)
value("rstandard", MODELS - BETAS, standardized)
value("rstudent", GLMS, studentized)
value("dfbeta", GLMS, dfbeta)
value("lm_influence", GLMS, dfbeta, of=lambda found: found.coefficients)
value("dfbetas", GLMS, dfbetas)
value("dffits", GLMS, dffits)
value("covratio", GLMS, covratio)
value("influence_measures", GLMS, measures, of=lambda found: found.infmat)
value("influence_curve", GLMS, lambda f: moves(f, f.pearson))


@tool("gleverage", GLMS | BETAS)
def _(call, kind, m):
    up, down = (oracles.Fit(m.holding(), nudge=h * (np.arange(N) == CASE)).mu[CASE] for h in (1e-4, -1e-4))
    close(call()[CASE], (up - down) / 2e-4)


@tool("qresiduals", GLMS - {"quasi"}, seed=1, why="need a distribution")
def _(call, kind, m):
    f, found = m.fit, stats.norm.cdf(call())
    if f.counts:
        law = stats.poisson(f.mu) if kind == "poisson" else stats.nbinom(f.shape, f.shape / (f.shape + f.mu))
        assert np.all((law.cdf(f.y - 1) < found) & (found < law.cdf(f.y)))
    elif kind in ("eql", "variance", "tweedie"):
        close(found, oracles.tweedie_cdf(f.y, f.mu, f.scale, f.shape))
    else:
        law = (
            stats.norm(f.mu, np.sqrt(f.scale)) if f.linear else stats.gamma(1 / f.scale, scale=f.mu * f.scale)
        )
        close(found, law.cdf(f.y))


@tool("case_influence", GLMS)
def _(call, kind, m):
    close(call().table[["leverage", "cook"]], np.column_stack([m.fit.hat, cook(m.fit)]))
    deleted = (m if kind == "negbin" else m.holding()).without(CASE)
    close(call(exact=True, cases=[CASE], verbose=0).coefficients, [deleted.fit.beta])


@tool("downweight", GLMS, CASE, [0.5], exact=True, verbose=0)
def _(call, kind, m):
    f, weights = m.fit, np.where(np.arange(N) == CASE, 0.5, 1)
    beta = oracles.negbin_at_best(f.X, weights)[1] if kind == "negbin" else f.irls(f.X, weights=weights)
    close(call().coefficients, [beta])


@tool("alpha_sweep", {"poisson", "negbin"}, [0, 0.25], verbose=0, why="Poisson or negative binomial")
def _(call, kind, m):
    close(
        call()["cook"],
        np.column_stack([cook(m.but(law="poisson").fit), cook(m.but(law="negbin", held=4).fit)]),
    )


def prediction_errors(m):
    return np.array([m.fit.y[i] - m.fit.X[i] @ m.holding().without(i).fit.beta for i in range(N)])


@tool("press", LINEAR, why="linear model")
def _(call, kind, m):
    close(call().PRESS, np.sum(prediction_errors(m) ** 2))


@tool("outlier_test", LINEAR, why="linear model")
def _(call, kind, m):
    table, t = call(), studentized(m.fit)
    worst = np.argmax(np.abs(t))
    assert table.index[0] == worst
    expected = prediction_errors(m)[worst], t[worst], 2 * stats.t.sf(abs(t[worst]), N - 4)
    close(table.loc[worst, ["shift", "rstudent", "Pr(>|t|)"]], expected)


@tool("envelope", GLMS, 19, 0.9, seed=1, verbose=0)
def _(call, kind, m):
    table = call()
    close(table.residual, np.sort(np.abs(standardized(m.fit))))
    assert ((table["lower"] < table["median"]) & (table["median"] < table["upper"])).all()
    # The mean of 60 half-normal values has a standard error of 0.08, and a median of 19 such means about 0.02.
    assert table["median"].mean() == pytest.approx(stats.halfnorm.mean(), abs=0.08)


# The parameter of a profile


@tool("profile_test", PROFILES, 1.5, why="eql|profile")
def _(call, kind, m):
    if m.by_score:
        close(call("gamma"), call(2))
        return close([call(m.shape)["Pr(>Chisq)"].item(), call().theta.item(), call().Df.item()], [1, 1.5, 1])
    familiar = {"log": 0, "none": 1} if m.law == "boxcox" else {"gamma": 2}
    for given, held in {1.5: 1.5, **familiar}.items():
        other = m.but(law="gamma") if (kind, held) == ("tweedie", 2) else m.but(held=held)
        statistic = 2 * (m.fit.height - other.fit.height)
        close(call(given)[[PARAMETER[m.law], "Df", "Chisq"]], [[held, 1, statistic]])


@tool("bootstrap", REFITTED, 2, seed=1, verbose=0, why="eql|profile")
def _(call, kind, m):
    found, width = call(), 1 if kind == "boxcox" else 4
    assert list(found.estimate.index) == [PARAMETER[m.law], *m.fit.names][:width]
    rows = np.random.default_rng(np.random.SeedSequence(1).spawn(2)[0]).integers(N, size=N)
    for numbers, each in ((found.estimate, m), (found.replicates.iloc[0], m.but(rows=tuple(rows)))):
        close_shapes(numbers, [each.shape, *each.fit.beta][:width])


@tool("param_influence", REFITTED, verbose=0, why="eql|profile")
def _(call, kind, m):
    name, exact, one_step = PARAMETER[m.law], call(exact=True), call()
    assert list(exact) == list(one_step) == [name, f"{name}_scaled", "flagged"]
    worst = exact[name].abs().idxmax()
    close_shapes(exact[name][worst], m.shape - m.without(worst).shape)
    h = 0.01  # the second difference errs by about h²
    curvature = sum(m.fit.height - m.but(held=m.shape + d).fit.height for d in (-h, h)) / h**2
    for table in (exact, one_step):
        close(table[f"{name}_scaled"], table[name] * np.sqrt(curvature), 1e-3)
    # One Newton step errs in the second order of the change.
    assert (one_step[name] - exact[name]).abs().max() < 0.05 * abs(exact[name][worst])


# Plots and writing


@tool("plot", ALL)
def _(call, kind, m):
    f = m.fit
    if m.by_score:
        x, y = max((line.get_data() for line in call().lines), key=lambda data: len(data[0]))
        assert np.all(np.abs(np.clip(x, f.mu.min(), f.mu.max()) / x - 1) < 1e-5)
        return close(np.diff(np.log(y)) / np.diff(np.log(x)), np.full(len(x) - 1, m.shape))
    if kind in PROFILES:
        x, y = max((line.get_data() for line in call().lines), key=lambda data: len(data[0]))
        at = [len(x) // 4, np.argmax(y)]
        shift = result_of(kind).y_max - f.height if m.law == "boxcox" else 0  # as in MASS, up to a constant
        return close(y[at] - shift, [m.but(held=held).fit.height for held in x[at]])
    if kind in BETAS:
        heights = stats.norm.ppf(stats.beta.cdf(f.y, f.mu * f.phi, (1 - f.mu) * f.phi))
    else:
        heights = f.residuals / np.sqrt(1 - f.hat) if kind in DGLMS else f.pearson
    assert drawn(call(which=1), heights)


@tool("plot_link", GLMS)
def _(call, kind, m):
    assert drawn(call(), m.fit.eta + (m.fit.y - m.fit.mu) / m.fit.slope)


@tool("plot_influence", GLMS, "leverage")
def _(call, kind, m):
    assert drawn(call(), m.fit.hat)


@tool("plot_envelope", GLMS, 19, 0.9, seed=1, verbose=0)
def _(call, kind, m):
    assert drawn(call(), np.abs(standardized(m.fit)))


@tool("plot_spread", GLMS - {"boxcox"}, 1, why="negative")  # the transform of a response below 1 is negative
def _(call, kind, m):
    power, law = (0, "normal") if kind == "lm" else (1, "poisson") if m.fit.counts else (2, "quasi")
    f = m.but(law=law).fit
    sizes = f.residuals / np.sqrt(np.sum(f.pearson**2) / (N - 3) * (1 - f.hat))
    assert drawn(call(power), np.sqrt(np.abs(sizes)))


def numbers_in(text):
    return np.array(re.findall(r"-?\d+\.\d+(?:e-?\d+)?", text.replace("−", "-")), float)


@tool("r_script", ALL - {"eql_u", "boxcox_u"}, why="R has no")
def _(call, kind, m):
    functions = {"lm": "lm", "negbin": "glm.nb", "tweedie": "tweedie", "boxcox": "boxcox"}
    function = "betareg" if kind in BETAS else "dglm" if kind in DGLMS else functions.get(kind, "glm")
    script = call()
    assert re.search(rf"\b{function}(\.fit)?\(", script)
    assert f"{m.response} ~ x + z" in script
    assert np.isin(TABLE[["x", "z", *m.spread]], numbers_in(script)).all()


@tool("write_report", ALL, "report.html")
def _(call, kind, m):
    text = re.sub(r"<[^>]*>", " ", call().read_text(encoding="utf-8"))
    for expected in [m.shape] if kind in PROFILES else m.fit.estimates:
        assert np.isclose(numbers_in(text), expected, 1e-3, 1e-4).any()  # printed to four digits


@pytest.mark.parametrize("kind", [*KINDS, *NON_RESULTS])
@pytest.mark.parametrize("name", TOOLS)
def test_tool(name, kind, request, monkeypatch):
    works, _, args, kwargs, check = TOOLS[name]
    result = NON_RESULTS[kind] if kind in NON_RESULTS else result_of(kind)
    if name == "write_report":
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))

    def call(*other_args, **more):
        return getattr(eqlpy, name)(result, *(other_args or args), **kwargs, **more)

    if kind in works:
        check(call, kind, model_of(kind))
    else:
        with pytest.raises(eqlpy.EqlError, match=reason(name, kind)):
            call()


IN_OTHER_FILES = {
    "tools/test_terms.py": "Anova TukeyHSD addterm dropterm stepAIC vif",
    "tools/test_robust.py": "AICtweedie augment coefci coeftest dispersiontest gamma_dispersion gamma_shape glance "
    "sandwich simulate vcovCL vcovHC",
    "effects/test_every_kind.py": "emmeans marginal_effects plot_effects termplot",
    "effects/test_marginal_means.py": "contrast pairs",
    "diagnostics/test_groups.py": "group_influence masking_pairs plot_influence_curves",
    "models/beta/test_betamix.py": "ICL clusters posterior",
    "models/beta/test_betatree.py": "sctest",
    "stored/test_round_trip.py": "save_model",
}


def test_the_table_has_every_function_that_takes_a_result():
    starts = "formula design file path link linkfun varf theta var_power tied epsilon saddlef y n mu size shape lambda_"
    of_numbers = {
        "edgeworth",
        "edgeworth_cdf",
        "hermite",
        "saddlepoint",
        "saddlepoint_cdf",
        "ptweedie",
        "qtweedie",
    }
    of_numbers |= {"extraComponent", "r_version"}
    elsewhere = {"plot_profiles", "compare_with_r", "assert_agrees_with_r", "check"}  # pairs, R and ttutils
    functions = {name: f for name in eqlpy.__all__ if inspect.isfunction(f := getattr(eqlpy, name))}
    firsts = {name: next(iter(inspect.signature(f).parameters), None) for name, f in functions.items()}
    takers = {name for name, first in firsts.items() if first and first not in starts.split()}
    for file, names in IN_OTHER_FILES.items():
        text = (Path(__file__).parents[1] / file).read_text()
        assert [name for name in names.split() if not re.search(rf"\b{name}\b", text)] == []
        elsewhere |= set(names.split())
    assert takers - of_numbers - elsewhere == set(TOOLS) - {"model_frame"}  # whose first is called formula
