"""R's generic functions. Each calls the method of the same name, so there is one implementation.

An option that is None takes the method's default. `summary`, `vcov`, `predict` and `plot` pass on whatever they get,
since as in R their arguments come in another order for each kind of result.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from eqlpy.arguments import Unasked, as_flag, public
from eqlpy.arrays import Data
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import ExtractedAIC, F, Fit, LogLik, as_fit, as_likelihood
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import Picked
from eqlpy.core.profile import Profile
from eqlpy.diagnostics.influence_measures import InfluenceMeasures
from eqlpy.errors import ArgumentError
from eqlpy.families.parametric import VarianceFamily
from eqlpy.inference.anova import by_likelihood
from eqlpy.inference.criterion_table import criterion_of
from eqlpy.inference.nested_tests import Naming, likelihood_ratio_table, wald_table
from eqlpy.inference.scopes import TermScope
from eqlpy.inference.term_tests import several_models
from eqlpy.models.glm.result import GlmFit

Result: TypeAlias = object  # a fit, a profile, or anything else of eqlpy's that has the method

_FOR_PLAIN_DATA = {
    "summary": " For a table or a column, use pandas: table.describe().",
    "plot": " For a table or a column, use matplotlib: pyplot.scatter(x, y).",
    "dim": " Write table.shape.",
}


def member(result: object, name: str) -> Any:
    """Return a result's field or method. What a profile lacks, its model supplies."""
    if isinstance(result, Profile) and not hasattr(result, name):
        result = result.held(name)
    if (isinstance(result, Fit) or type(result).__module__.startswith("eqlpy.")) and hasattr(result, name):
        return getattr(result, name)
    if isinstance(result, Fit) and hasattr(GlmFit, name):
        as_fit(result, name, GlmCore)  # which says what the tool needs
    plain = isinstance(result, pd.DataFrame | pd.Series | np.ndarray | list | str)
    hint = _FOR_PLAIN_DATA.get(name, "") if plain else ""
    raise ArgumentError(f"{name} does not apply to a {type(result).__name__}.{hint}")


def _given(**options: object) -> dict[str, object]:
    """Return the options that are not None, which stands for the default of the result's own method."""
    return {name: value for name, value in options.items() if value is not None}


@public
def summary(object: Result, *args: Any, **options: Any) -> Any:
    """Summarise a result; see `GlmFit.summary` and `EqlResult.summary`.

    Examples
    --------
    >>> from eqlpy import glm
    >>> summary(glm("y ~ 1", data={"y": [1, 2, 3]})).dispersion
    1.0
    """
    return member(object, "summary")(*args, **options)


@public
def coef(
    object: Result,
    model: str | None = None,
    *,
    complete: bool = True,
    which: str | None = None,
    node: Any = None,
) -> pd.Series:
    """Return the coefficients of a fit, or the table of them from its summary.

    `model` picks a part of a model that has two, `which` one of a mixture, and `node` one of a tree. Unless
    `complete`, the aliased coefficients are left out.
    """
    if model is not None and which is node is None and isinstance(object, GlmCore):
        return object.estimates(model)
    found = member(object, "coef")(**_given(model=model, which=which, node=node))
    return found if as_flag(complete, "complete") else found.dropna(how="all")


@public
def vcov(object: Result, *args: Any, **options: Any) -> pd.DataFrame:
    """Return the covariance matrix of the coefficients; see `GlmFit.vcov`."""
    return member(object, "vcov")(*args, **options)


@public
def fitted(object: Result) -> pd.Series:
    """Return the fitted means."""
    return member(object, "fitted")()


@public
def residuals(object: Result, type: str | None = None, *, seed: int | None = None) -> pd.Series:
    """Return residuals; see `GlmFit.residuals`."""
    return member(object, "residuals")(**_given(type=type, seed=seed))


@public
def predict(object: Result, newdata: Data = None, *args: Any, **options: Any) -> pd.Series | pd.DataFrame:
    """Predict from a fit; see `GlmFit.predict`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> predict(fit, {"temp": [31]}, type="response").round(7).tolist()
    [0.9996088]
    """
    return member(object, "predict")(newdata, *args, **options)


@public
def confint(
    object: Result,
    parm: Picked = None,
    level: float = 0.95,
    *,
    method: str | None = None,
    vcov: Covariance = None,
    dispersion: float | None = None,
    n_jobs: int | None = None,
    model: str | None = None,
    verbose: int | None = None,
    test: str | None = None,
    adjust: str | None = None,
    type: str | None = None,
) -> pd.DataFrame:
    """Return confidence intervals; see `GlmFit.confint` and `EqlResult.confint`."""
    own = _given(method=method, vcov=vcov, dispersion=dispersion, n_jobs=n_jobs, model=model, verbose=verbose)
    return member(object, "confint")(parm, level, **own, **_given(test=test, adjust=adjust, type=type))


@public
def plot(x: Result, *args: Any, **options: Any) -> Any:
    """Plot a result and return the Axes; see `EqlResult.plot`."""
    return member(x, "plot")(*args, **options)


@public
def logLik(object: Result) -> LogLik:
    """Return the log-likelihood, a float that also has `df` and `nobs`."""
    return member(object, "logLik")()


@public
def deviance(object: Result) -> float:
    """Return the residual deviance."""
    return member(object, "deviance")


@public
def sigma(object: Result) -> float:
    """Return the residual standard deviation; see `GlmFit.sigma`."""
    return member(object, "sigma")()


@public
def nobs(object: Result) -> int:
    """Return the number of rows with a positive weight."""
    return member(object, "nobs")


@public
def dim(x: Profile | VarianceFamily) -> int:
    """Return the number of parameters of a variance family or of an `eql` result."""
    return member(x, "dim")


@public
def update(object: F, formula: str | None = None, **changes: Any) -> F:
    """Fit a model again with another formula or other arguments; see `GlmFit.update`.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> update(lm("cycles ~ x1 * x2", datasets.load("yarn")), "log(.) ~ . - x1:x2 + x3").formula
    'log(cycles) ~ x1 + x2 + x3'
    """
    return member(object, "update")(formula, **changes)


@public
def anova(
    object: Fit,
    *others: object,
    test: str | None = None,
    dispersion: float | None = None,
    scale: float = 0,
    score_dispersion: str | None = None,
    model: str | None = None,
) -> pd.DataFrame:
    """Return the analysis of deviance or of variance, of one fit or of several; see `GlmFit.anova`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> table = anova(glm("fail ~ temp", binomial, datasets.load("challenger")), test="Chisq")
    >>> table.loc["temp"].round(4).tolist()
    [1.0, 7.952, 21.0, 20.3152, 0.0048]
    """
    own = _given(dispersion=dispersion, scale=scale or None, score_dispersion=score_dispersion, model=model)
    if isinstance(object, Profile) and by_likelihood([object, *others]):
        if own:
            raise ArgumentError(
                f"These models are compared by their likelihoods, so {next(iter(own))}= does not apply."
            )
        return several_models(object, others, test or "Chisq")
    return member(object, "anova")(*others, **_given(test=test), **own)


@public
def drop1(
    object: Fit,
    scope: TermScope = None,
    scale: float = 0,
    test: str = "none",
    k: float = 2,
    *,
    criterion: str | None = None,
    score_dispersion: str | None = None,
    model: str | None = None,
) -> pd.DataFrame:
    """Return a table of the fit without each term in turn; see `GlmFit.drop1`.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> drop1(lm("log(cycles) ~ x1 * x2 + x3", datasets.load("yarn"))).AIC.round(2).to_dict()
    {'<none>': -85.87, 'x3': -46.8, 'x1:x2': -87.27}
    """
    own = _given(scale=scale or None, criterion=criterion, score_dispersion=score_dispersion, model=model)
    return member(object, "drop1")(scope, test=test, k=k, **own)


@public
def add1(
    object: Fit,
    scope: TermScope = None,
    scale: float = 0,
    test: str = "none",
    k: float = 2,
    *,
    criterion: str | None = None,
    score_dispersion: str | None = None,
) -> pd.DataFrame:
    """Return a table of the fit with each further term in turn; see `GlmFit.add1`.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> list(add1(lm("log(cycles) ~ x1 + x2", datasets.load("yarn")), "~ x1 * x2 * x3").index)
    ['<none>', 'x3', 'x1:x2']
    """
    own = _given(scale=scale or None, criterion=criterion, score_dispersion=score_dispersion)
    return member(object, "add1")(scope, test=test, k=k, **own)


@public
def step(
    object: Fit,
    scope: TermScope = None,
    scale: float = 0,
    direction: str | None = None,
    trace: int = 1,
    keep: Callable[..., object] | None = None,
    steps: int = 1000,
    k: float = 2,
    *,
    criterion: str | None = None,
    test: str | None = None,
) -> Fit:
    """Choose a model's terms by an information criterion; see `GlmFit.step`.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> step(lm("log(cycles) ~ 1", datasets.load("yarn")), "~ x1 + x2 + x3", trace=0).anova.Step.tolist()
    ['', '+ x1', '+ x2', '+ x3']
    """
    own = _given(scale=scale or None, criterion=criterion, test=test)
    return member(object, "step")(scope, direction=direction, trace=trace, keep=keep, steps=steps, k=k, **own)


@public
def waldtest(
    object: Fit, *others: object, vcov: Covariance = None, test: str | None = None, name: Naming = None
) -> pd.DataFrame:
    """Return Wald tests of nested models; see `GlmFit.waldtest`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> float(waldtest(glm("fail ~ temp", binomial, datasets.load("challenger")), "temp").F[2].round(3))
    4.601
    """
    return wald_table(object, others, vcov, test, name)


@public
def lrtest(object: Fit, *others: object, name: Naming = None) -> pd.DataFrame:
    """Return likelihood-ratio tests of nested models; see `GlmFit.lrtest`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> float(lrtest(glm("fail ~ temp", binomial, datasets.load("challenger"))).Chisq[2].round(3))
    7.952
    """
    return likelihood_ratio_table(object, others, name)


@public
def extractAIC(fit: Fit, scale: float = 0, k: float = 2) -> ExtractedAIC:
    """Return the number of coefficients and the criterion that `step` compares; see `GlmFit.extractAIC`."""
    return as_likelihood(fit, "extractAIC").extractAIC(scale, k)


@public
def AIC(object: Fit, *others: Fit, k: float = 2) -> float | pd.DataFrame:
    """Return Akaike's criterion; for several fits, a table of `df` and `AIC`. `k` is the penalty."""
    return criterion_of("AIC", (object, *others), k=k)


@public
def BIC(object: Fit, *others: Fit) -> float | pd.DataFrame:
    """Return Schwarz's criterion; for several fits, a table of `df` and `BIC`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> round(BIC(glm("fail ~ temp", binomial, datasets.load("challenger"))), 3)
    26.586
    """
    return criterion_of("BIC", (object, *others))


@public
def AICc(object: Fit, *others: Fit) -> float | pd.DataFrame:
    """Return the AIC corrected for few rows (Hurvich and Tsai 1989); for several fits, a table as `BIC` does.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> round(AICc(glm("fail ~ temp", binomial, datasets.load("challenger"))), 3)
    24.915
    """
    return criterion_of("AICc", (object, *others))


@public
def hatvalues(model: Result) -> pd.Series:
    """Return the leverage of each case.

    Examples
    --------
    >>> from eqlpy import lm
    >>> hatvalues(lm("y ~ x", {"x": [1, 2, 3, 6], "y": [1, 3, 2, 5]})).round(3).tolist()
    [0.536, 0.321, 0.25, 0.893]
    """
    return member(model, "hatvalues")()


@public
def rstandard(model: Result, type: str = Unasked("deviance")) -> pd.Series:
    """Return standardized residuals; see `GlmFit.rstandard`."""
    return member(model, "rstandard")(type)


@public
def rstudent(model: Result) -> pd.Series:
    """Return studentized residuals; see `GlmFit.rstudent`."""
    return member(model, "rstudent")()


@public
def cooks_distance(model: Result) -> pd.Series:
    """Return Cook's distance for each case.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> round(float(cooks_distance(glm("fail ~ temp", binomial, datasets.load("challenger"))).max()), 3)
    0.427
    """
    return member(model, "cooks_distance")()


@public
def dfbeta(model: Result) -> pd.DataFrame:
    """Return R's change in the coefficients without each case; see `GlmFit.dfbeta`."""
    return member(model, "dfbeta")()


@public
def dfbetas(model: Result) -> pd.DataFrame:
    """Return `dfbeta` in standard errors; see `GlmFit.dfbetas`."""
    return member(model, "dfbetas")()


@public
def dffits(model: Result) -> pd.Series:
    """Return R's DFFITS; see `GlmFit.dffits`."""
    return member(model, "dffits")()


@public
def covratio(model: Result) -> pd.Series:
    """Return R's COVRATIO; see `GlmFit.covratio`."""
    return member(model, "covratio")()


@public
def influence_measures(model: Result) -> InfluenceMeasures:
    """Return R's table of influence measures; see `InfluenceMeasures`."""
    return member(model, "influence_measures")()


@public
def qresiduals(object: Result, dispersion: float | None = None, *, seed: int | None = None) -> pd.Series:
    """Return randomised quantile residuals, as in R's statmod; see `GlmFit.qresiduals`.

    Examples
    --------
    >>> from eqlpy import Gamma, glm
    >>> qresiduals(glm("y ~ 1", Gamma, {"y": [1, 2, 6]}), dispersion=1).round(3).tolist()
    [-0.573, -0.034, 1.102]
    """
    return member(object, "qresiduals")(dispersion, seed=seed)


@public
def gleverage(model: Result) -> pd.Series:
    """Return the generalized leverage of each case: the derivative of its fitted mean by its own response.

    This is the definition of Wei, Hu and Fung (1998). In a GLM with the canonical link it is the hat value.
    That of a beta regression lets the precision move too. An estimated variance function is held fixed.

    Parameters
    ----------
    model
        A result of `betareg`, `glm`, `lm`, `glm_nb`, `eql` or `tweedie_profile`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> gleverage(glm("fail ~ temp", binomial("probit"), datasets.load("challenger"))).round(4).tolist()[:2]
    [0.0799, 0.0565]
    """
    return member(model, "gleverage")()
