"""R's generic functions. Each calls the method of the same name, so there is one implementation.

An option that is None takes the method's default. `summary`, `vcov`, `predict` and `plot` pass on whatever they get,
since as in R their arguments come in another order for each kind of result.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from types import EllipsisType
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
from eqlpy.errors import ArgumentError, warn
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
_PLOT_INSTEAD = {
    "ParkTest": "To see how the variance grows with the mean, plot the result of estimate_variance.",
    "EmmSummary": "Plot the result of emmeans or contrast itself, not its summary.",
    "MarginalEffects": "To see how the mean changes with a variable, use plot_effects.",
}


def _has(result: object, name: str) -> bool:
    """Say whether a result of ours has a member, other than the ``plot`` or ``update`` of a DataFrame or a dict."""
    ours = isinstance(result, Fit) or type(result).__module__.startswith("eqlpy.")
    if ours and isinstance(result, pd.DataFrame | dict):
        owners = [result, *(each for each in type(result).__mro__ if each.__module__.startswith("eqlpy."))]
        return any(name in vars(owner) for owner in owners)
    return ours and hasattr(result, name)


def member(result: object, name: str) -> Any:
    """Return a result's field or method. What a profile lacks, its model supplies."""
    if isinstance(result, Profile) and not hasattr(result, name):
        result = result.held(name)
    if _has(result, name):
        return getattr(result, name)
    if isinstance(result, Fit) and hasattr(GlmFit, name):
        as_fit(result, name, GlmCore)  # which says what the tool needs
    plain = isinstance(result, pd.DataFrame | pd.Series | np.ndarray | list | str)
    hint = _FOR_PLAIN_DATA.get(name, "") if plain else ""
    if name == "plot" and plain and type(result).__module__.startswith("eqlpy."):  # a released use
        instead = _PLOT_INSTEAD.get(type(result).__name__, "If that is what you want, write table.plot().")
        warn(f"This table has no plot of its own, so pandas draws its columns. {instead}")
        return result.plot  # type: ignore[attr-defined]
    raise ArgumentError(f"{name} does not apply to a {type(result).__name__}.{hint}")


def _given(**options: object) -> dict[str, object]:
    """Return the options that are not None, which stands for the default of the result's own method."""
    return {name: value for name, value in options.items() if value is not None}


def _takes(method: Callable[..., Any], option: str) -> bool:
    parameters = inspect.signature(method).parameters
    return option in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def _call(result: object, name: str, /, *args: object, **options: object) -> Any:
    """Call a result's method, and refuse the options that are for other kinds of result."""
    method = member(result, name)
    for option in options:
        if not _takes(method, option):
            own = ", ".join(inspect.signature(method).parameters)
            hint = f"Here it takes only: {own}." if own else "Leave it out."
            if isinstance(result, Profile) and name == "confint" and option != "n_jobs":
                hint += " For the intervals of the coefficients, pass result.model."
            raise ArgumentError(
                f"{option}= does not apply to {name}() for this kind of result ({type(result).__name__}). {hint}"
            )
    return method(*args, **options)


@public
def summary(object: Result, *args: Any, **options: Any) -> Any:
    """Summarise a result. For a fit, this gives the table of coefficients with their standard errors and tests.

    Parameters
    ----------
    object
        A fit, a profile, or another result such as marginal means.
    *args, **options
        These go to the result's own method `summary`, which lists them all. A `glm` or `glm_nb` takes
        ``dispersion``, ``correlation`` and ``vcov``, as in ``summary(fit, vcov="HC3")``; see `GlmFit.summary`. A
        profile takes the confidence ``level``; see `EqlResult.summary`. For the others see `LmFit.summary`,
        `DglmFit.summary`, `BetaFit.summary` and `EmmGrid.summary`.

    Returns
    -------
    object
        A summary that prints as R's does, and as HTML in a notebook. That of a GLM has the table `coefficients`,
        the `dispersion` and the deviances as fields. That of an `aov` or of marginal means is a DataFrame.

    References
    ----------
    R's ``summary`` and its methods, such as ``summary.glm``.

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
    component: Picked = None,
) -> pd.Series:
    """Return the coefficients of a fit, or the table of them from its summary.

    Parameters
    ----------
    object
        A fit, a profile or a summary.
    model
        The part of a model that has several: ``"mean"``, ``"precision"``, ``"dispersion"`` or ``"full"``. The
        default is the mean for `dglm`, and all parts for `betareg`.
    complete
        Whether to keep the aliased coefficients, which are NaN. A coefficient is aliased if its column depends on
        earlier ones.
    which
        For a mixture, ``"concomitant"`` gives the log-odds of the components instead.
    node
        For a tree, the node or nodes to take. By default all leaves are taken.
    component
        For a mixture, the component or components to take, counted from 1. By default all are taken.

    Returns
    -------
    Series or DataFrame
        The estimates under R's names. A summary, a tree and a mixture give a DataFrame.

    References
    ----------
    R's ``stats::coef``.
    """
    if model is not None and which is node is component is None and isinstance(object, GlmCore):
        return object.estimates(model)
    found = _call(object, "coef", **_given(model=model, which=which, node=node, component=component))
    return found if as_flag(complete, "complete") else found.dropna(how="all")


@public
def vcov(object: Result, *args: Any, **options: Any) -> pd.DataFrame:
    """Return the covariance matrix of the coefficients.

    Parameters
    ----------
    object
        A fit, or a profile, which stands for the model at its estimate.
    *args, **options
        These go to the fit's own method `vcov`. ``complete=False`` leaves out the aliased coefficients. ``type``
        chooses the ``"expected"`` or ``"observed"`` information, or a sandwich such as ``"HC3"``. A GLM also takes
        a known ``dispersion``, and a model of two parts takes ``model``. See `GlmFit.vcov`, `DglmFit.vcov` and
        `BetaFit.vcov`.

    Returns
    -------
    DataFrame
        A row and a column for each coefficient.

    Notes
    -----
    Many functions, such as `summary`, `predict`, `confint`, `tidy`, `ratios` and `emmeans`, have an argument
    ``vcov``. It takes the name of a type, a matrix, or a function that gives the matrix of a fit, such as `vcovHC`.

    References
    ----------
    R's ``stats::vcov``; Kulich (2021).
    """
    return member(object, "vcov")(*args, **options)


@public
def fitted(object: Result) -> pd.Series:
    """Return the fitted mean of each row.

    Parameters
    ----------
    object
        A fit or a profile.

    Returns
    -------
    Series
        The means on the scale of the response, under the index of your table. Rows that were dropped for a missing
        value are left out, or are NaN if the fit had ``na_action="exclude"``.

    References
    ----------
    R's ``stats::fitted``.
    """
    return member(object, "fitted")()


@public
def residuals(object: Result, type: str | None = None, *, seed: int | None = None) -> pd.Series:
    """Return the residual of each row.

    Parameters
    ----------
    object
        A fit or a profile.
    type
        A GLM has ``"deviance"``, which is its default, ``"pearson"``, ``"working"``, ``"response"`` and
        ``"partial"``. An `lm` gives the response less its fitted mean by default, and a `betareg` gives
        ``"quantile"`` residuals. See `GlmFit.residuals`, `DglmFit.residuals` and `BetaFit.residuals`.
    seed
        Makes the quantile residuals of an extended `betareg` repeatable. They are random at exact zeros and ones.

    Returns
    -------
    Series
        The residuals under the index of your table. Partial residuals are a DataFrame with a column for each term.

    References
    ----------
    R's ``stats::residuals``.
    """
    return _call(object, "residuals", **_given(type=type, seed=seed))


@public
def predict(object: Result, newdata: Data = None, *args: Any, **options: Any) -> pd.Series | pd.DataFrame:
    """Predict from a fit, for its own rows or for new ones.

    Parameters
    ----------
    object
        A fit, or a profile, which stands for the model at its estimate.
    newdata
        A table, or a dict of columns, with the predictors. By default the rows of the fit are used.
    *args, **options
        These go to the fit's own method `predict`. For a GLM, ``type="response"`` gives the mean in place of the
        linear predictor, ``se_fit=True`` adds standard errors, and ``interval="confidence"`` adds an interval at
        the given ``level``. See `GlmFit.predict` for these and the rest, and `LmFit.predict`, `DglmFit.predict`,
        `BetaFit.predict`, `BetaTree.predict` and `BetaMixture.predict` for the other models.

    Returns
    -------
    Series or DataFrame
        A prediction for each row. With standard errors or an interval it is a DataFrame, which has the column
        ``fit`` and then ``se_fit``, or ``lwr`` and ``upr``, or all three.

    Notes
    -----
    R warns of every prediction from a fit with aliased columns. Here only the rows that the data do not determine
    draw a warning. A predicted mean outside the range of the family is returned as in R, with a warning.

    References
    ----------
    R's ``predict.glm`` and ``predict.lm``; Thaler (2009, section 2.4.2).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> predict(fit, {"temp": [31, 70]}, type="response")
    0    0.999609
    1    0.229968
    ...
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
    by: str | Sequence[str] | EllipsisType | None = ...,
) -> pd.DataFrame:
    """Return confidence intervals: for the coefficients of a fit, or for the estimated parameters of a profile.

    For a result ``e`` of `eql`, `estimate_variance`, `tweedie_profile` or `boxcox`, ``confint(e)`` is for the
    variance parameter or the power. Write ``confint(e.model)`` for the coefficients.

    Parameters
    ----------
    object
        A fit, a profile, a `bootstrap`, marginal means, or the result of `coeftest`.
    parm
        The coefficients or parameters, by name or by position from 0. By default all are taken. For a `glm_nb` fit,
        ``"theta"`` gives the interval of θ.
    level
        The confidence level.
    method
        For a GLM, ``"profile"`` gives the values that a likelihood-ratio test admits, and ``"wald"`` gives the
        symmetric interval from the standard error. The default is the profile, unless `vcov` is given. An `lm` has
        t intervals either way. A `betareg` or `dglm` always has Wald intervals.
    vcov, dispersion
        Another covariance, such as ``"HC3"``, and a known dispersion. See `vcov`.
    n_jobs, verbose
        The number of workers for profile intervals, and whether to show a progress bar once they have taken two
        seconds (1, or 0 for none).
    model
        For a `dglm`, the part whose coefficients are wanted.
    test
        The test that a GLM's profile inverts: ``"LRT"``, or the score test ``"Rao"``.
    adjust, type, by
        For marginal means; see `EmmGrid.summary`.

    Returns
    -------
    DataFrame
        A row for each coefficient or parameter, with columns such as ``2.5 %`` and ``97.5 %``. Marginal means keep
        the columns of their summary.

    Notes
    -----
    The ends of a GLM's profile intervals are found by root finding, where R interpolates. An end that does not
    exist, as under separation, is infinite and gives a warning.

    References
    ----------
    R's ``stats::confint``, with the profile intervals of MASS (Venables and Ripley 2002).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> confint(glm("fail ~ temp", binomial, datasets.load("challenger")), "temp")
             2.5 %    97.5 %
    temp -0.515433 -0.060786
    """
    own = _given(method=method, vcov=vcov, dispersion=dispersion, n_jobs=n_jobs, model=model, verbose=verbose)
    own |= _given(test=test, adjust=adjust, type=type) | ({} if by is ... else {"by": by})
    return _call(object, "confint", parm, level, **own)


@public
def plot(x: Result, *args: Any, **options: Any) -> Any:
    """Draw the usual plot of a result: the diagnostic panels of a fit, the curve of a profile, and so on.

    Parameters
    ----------
    x
        Any result that has a plot of its own. A table, such as that of `anova`, is drawn by pandas, with a warning.
    *args, **options
        These go to that method, which lists them all. Every plot takes ``ax``, which is the matplotlib Axes to draw
        on, or as many Axes as there are panels. It also takes R's ``main``, ``sub``, ``xlab``, ``ylab``, ``xlim``
        and ``ylim``, and the plot of a model takes ``las``. For a fit, ``which`` chooses the panels; see
        `GlmFit.plot`, `DglmFit.plot` and `BetaFit.plot`. For a profile, ``alpha`` is the confidence level; see
        `EqlResult.plot` and `VarianceEstimate.plot`.

    Returns
    -------
    Axes or Figure
        The Axes, or the Figure if there are several panels. Nothing is shown until you call ``pyplot.show()``.

    Notes
    -----
    Beyond 3,000 cases, diagnostic plots shade their points by density and thin their needles. The extreme cases are
    always drawn.

    References
    ----------
    R's ``plot`` and its methods, such as ``plot.lm`` and the EQL package's ``plot.eql``.
    """
    return member(x, "plot")(*args, **options)


@public
def logLik(object: Result) -> LogLik:
    """Return the log-likelihood of a fit.

    Parameters
    ----------
    object
        A fit or a profile. A Tweedie or Box–Cox profile has a likelihood of its own, in which the power counts as a
        parameter. A result of `eql` has only that of its model, which does not count the variance parameters.

    Returns
    -------
    float
        The value, which also has the fields `df`, the number of estimated parameters, and `nobs`. It is NaN for a
        quasi family, which has no likelihood.

    References
    ----------
    R's ``stats::logLik``.
    """
    return member(object, "logLik")()


@public
def deviance(object: Result) -> float:
    """Return the residual deviance, which for a linear model is the residual sum of squares.

    Parameters
    ----------
    object
        A fit or a profile.

    Returns
    -------
    float
        The deviance, not divided by the dispersion.

    References
    ----------
    R's ``stats::deviance``.
    """
    return member(object, "deviance")


@public
def sigma(object: Result) -> float:
    """Return the residual standard deviation.

    Parameters
    ----------
    object
        A fit of `glm`, `lm` or `glm_nb`, or a profile.

    Returns
    -------
    float
        The square root of the deviance per residual degree of freedom. Under `r_version` 4.3 or later, it is the
        square root of the dispersion.

    References
    ----------
    R's ``stats::sigma``.
    """
    return member(object, "sigma")()


@public
def nobs(object: Result) -> int:
    """Return the number of rows that a fit used.

    Parameters
    ----------
    object
        A fit or a profile.

    Returns
    -------
    int
        The number of complete rows with a positive weight.

    References
    ----------
    R's ``stats::nobs``.
    """
    return member(object, "nobs")


@public
def dim(x: Profile | VarianceFamily) -> int:
    """Return the number of parameters of a variance family or of a profile.

    Parameters
    ----------
    x
        A `VarianceFamily`, or a profile such as the result of `eql`.

    Returns
    -------
    int
        The number of parameters, such as 1 for the power family and 2 for the extended binomial family.

    References
    ----------
    The methods of ``dim`` in R's EQL package (Thaler 2009, appendix B).
    """
    return member(x, "dim")


@public
def update(object: F, formula: str | None = None, **changes: Any) -> F:
    """Fit a model again with another formula or other arguments.

    Parameters
    ----------
    object
        A fit or a profile. A profile estimates its parameters again. To hold them fixed, update its `model`, which
        keeps the variance function and repeats what ``zeros=`` did.
    formula
        The new formula, in which a ``.`` stands for that side of the old one, as in ``". ~ . + x"``.
    **changes
        Any arguments of the function that made the fit, such as ``weights="w"``, ``family=poisson`` or
        ``data=other``. None removes an argument.

    Returns
    -------
    Fit
        A new result of the same kind. The old one is unchanged.

    Notes
    -----
    As in R, dropping a variable brings back the rows in which it was missing.

    A fit keeps a snapshot of its table and arguments, so later changes to your table do not reach it. Pass
    ``data=`` to use them. The snapshot has all the columns of the table, and so does a pickle of the fit. A table
    of over a million cells shares its memory with the snapshot if it is a polars table, or a pandas table under
    copy-on-write. Do not write to a numpy array that lies behind such a table.

    References
    ----------
    R's ``stats::update``.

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
    """Test the terms of one fit as they are added in turn, or test several fits, each against the one before it.

    The tests of one fit depend on the order of its terms. `Anova` has tests that do not.

    Parameters
    ----------
    object
        A fit other than a tree or a mixture. A profile stands for its model.
    *others
        Further fits to the same rows. Each should contain the one before it, or be contained in it.
    test
        For a GLM, ``"Chisq"`` or ``"LRT"``, ``"F"``, the score test ``"Rao"``, ``"Cp"`` or ``"none"``. The default
        is F for `lm` and Chisq for `glm_nb`. For `glm` it is none, unless `r_version` is 4.4 or later. For the
        other models see `BetaFit.anova` and `DglmFit.anova`.
    dispersion, scale
        A known dispersion, under either name. By default it is that of the largest model. As in R, the F test then
        divides by Pearson's estimate.
    score_dispersion
        Whether the score test takes the dispersion of the ``"larger"`` model, as R does, or that of the
        ``"smaller"``, as Kulich (2021) does.
    model
        For a model of two parts, the part whose terms are tested.

    Returns
    -------
    DataFrame
        R's table, with a row for each term or model. For a GLM it has the residual degrees of freedom and deviance,
        their changes, and the test. If the models have no deviances on one scale, it is the table of `lrtest`.

    Notes
    -----
    Models with different rows, responses or weights are refused, with an error that names the rows that only one
    has. You get a warning if the models have different links or variance functions, or if they are not nested,
    which is judged by the span of their columns.

    Several `glm_nb` fits each keep their own θ. The terms of a single one are tested with θ held fixed.

    Under the variance μ², a response of zero has an infinite deviance, and R puts a finite value in its place. Here
    all tests and intervals use differences of the quasi-likelihood, which are exact. A table shows R's deviance for
    the fit, and for each other model that deviance plus the exact difference. A deviance that remains infinite, as
    ``eql(criterion="pseudo")`` can leave at zeros, is an error. `waldtest` and Wald intervals still work then.

    References
    ----------
    R's ``anova.glm`` and ``anova.lm``, and the method of MASS for ``glm.nb``; Kulich (2021).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> anova(glm("fail ~ temp", binomial, datasets.load("challenger")), test="Chisq")
    Analysis of Deviance Table
    ...
         Df Deviance Resid. Df Resid. Dev Pr(>Chi)
    NULL                    22     28.267
    temp  1    7.952        21     20.315 0.004804 **
    ...
    """
    own = _given(dispersion=dispersion, scale=scale or None, score_dispersion=score_dispersion, model=model)
    if isinstance(object, Profile) and by_likelihood([object, *others]):
        if own:
            raise ArgumentError(
                f"These models are compared by their likelihoods, so {next(iter(own))}= does not apply."
            )
        return several_models(object, others, test or "Chisq")
    return _call(object, "anova", *others, **_given(test=test), **own)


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
    """Refit a model without each of its terms in turn, and compare each refit with the whole model.

    Every refit keeps the rows, weights and offset of the fit, and the θ of a `glm_nb` fit. A `betareg` or `dglm` is
    compared by its likelihood.

    Parameters
    ----------
    object
        A fit other than a tree or a mixture. A profile stands for its model.
    scope
        The terms to try, as a formula or a list of labels. By default, they are those that no other term contains.
    scale
        A known dispersion of a GLM, or 0 to use that of the fit.
    test
        ``"none"``, ``"Chisq"`` or ``"LRT"``, ``"F"``, or for a GLM the score test ``"Rao"``. As in R, the F test of
        a GLM divides by the mean deviance. With zeros under the variance μ², it divides by Pearson's estimate.
    k
        The penalty for each parameter. 2 gives the AIC, and log(n) the BIC.
    criterion
        ``"AIC"``, or ``"AICc_eql"``, which a quasi-likelihood model has too. See `information_criteria`.
    score_dispersion, model
        As in `anova`.

    Returns
    -------
    DataFrame
        The row ``<none>`` for the whole model and a row for each term, with its degrees of freedom, the criterion
        and the test. A GLM also has the deviance.

    References
    ----------
    R's ``stats::drop1``.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> drop1(lm("log(cycles) ~ x1 * x2 + x3", datasets.load("yarn"))).AIC.round(2).to_dict()
    {'<none>': -85.87, 'x3': -46.8, 'x1:x2': -87.27}
    """
    own = _given(scale=scale or None, criterion=criterion, score_dispersion=score_dispersion, model=model)
    return _call(object, "drop1", scope, test=test, k=k, **own)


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
    """Refit a model with each of some further terms in turn, and compare each refit with the model.

    Parameters
    ----------
    object
        A fit other than a tree or a mixture. A profile stands for its model.
    scope
        The terms to try, as a list of labels or a formula such as ``"~ .^2 + x"``. An interaction in the formula is
        tried only if the model has the terms within it. If a new term has missing values, you get a warning, and
        the table is for the complete rows.
    scale, test, k, criterion, score_dispersion
        As in `drop1`.

    Returns
    -------
    DataFrame
        The row ``<none>`` for the present model and a row for each term, with the columns of `drop1`.

    References
    ----------
    R's ``stats::add1``.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> list(add1(lm("log(cycles) ~ x1 + x2", datasets.load("yarn")), "~ x1 * x2 * x3").index)
    ['<none>', 'x3', 'x1:x2']
    """
    own = _given(scale=scale or None, criterion=criterion, score_dispersion=score_dispersion)
    return _call(object, "add1", scope, test=test, k=k, **own)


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
    """Choose the terms of a model by dropping or adding one at a time, for as long as a criterion falls.

    It takes the same path as R. The tests and intervals of the chosen model take no account of the selection.

    Parameters
    ----------
    object
        A fit other than a tree or a mixture. A profile stands for its model.
    scope
        The largest model as a formula, or a dict with the formulas ``"lower"`` and ``"upper"``. A ``.`` stands for
        the terms of the fit. A term that would bring missing values is refused.
    scale, k
        As in `drop1`. ``k=log(n)`` selects by the BIC.
    direction
        ``"both"``, ``"backward"`` or ``"forward"``. The default is both if there is a `scope`, and otherwise
        backward.
    trace
        1 prints the table of each step, and 0 prints nothing.
    keep
        A function that is called with each fit on the path and its criterion. The field `keep` of the result lists
        what it returns.
    steps
        The most steps to take.
    criterion
        ``"AIC"``, or ``"AICc_eql"``, the corrected AIC of the extended quasi-likelihood. The second is the default
        for a quasi-likelihood model, which has no AIC and which R refuses.
    test
        A test of `drop1` to show in the trace. It does not change the path.

    Returns
    -------
    Fit
        The chosen fit. Its field `anova` is the table of the steps, while ``anova(fit)`` still gives its analysis
        of deviance.

    Notes
    -----
    If a dropped variable has missing values, the rows of the first fit are kept. A quasi-likelihood model is
    selected by the AICc of the extended quasi-likelihood. R stops with an error in both cases.

    References
    ----------
    R's ``stats::step``; Thaler (2009, section 3.2.3) for ``"AICc_eql"``.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> step(lm("log(cycles) ~ 1", datasets.load("yarn")), "~ x1 + x2 + x3", trace=0).anova.Step.tolist()
    ['', '+ x1', '+ x2', '+ x3']
    """
    own = _given(scale=scale or None, criterion=criterion, test=test)
    return _call(object, "step", scope, direction=direction, trace=trace, keep=keep, steps=steps, k=k, **own)


@public
def waldtest(
    object: Fit, *others: object, vcov: Covariance = None, test: str | None = None, name: Naming = None
) -> pd.DataFrame:
    """Test nested models against each other, using only the coefficients and covariance of the larger one.

    Parameters
    ----------
    object
        A fit other than a tree or a mixture. A profile stands for its model, with its parameters held at their
        estimates in the larger model.
    *others
        Further fits, or changes to the model before. A change is a formula such as ``". ~ . - x"``, or the terms to
        remove, by label or by position from 1. Without any, all terms are removed.
    vcov
        The covariance of the larger model: a name such as ``"HC3"``, a matrix, or a function of a fit.
    test
        ``"F"``, which is the default for `glm`, `lm` and `glm_nb`, or ``"Chisq"``.
    name
        A function that gives the text for a fit in the heading.

    Returns
    -------
    DataFrame
        A row for each model, with ``Res.Df``, the change ``Df``, the statistic and its p-value.

    Notes
    -----
    Coefficients are matched by their name and by the part of the model that they belong to. Models that are not
    nested in this sense are refused. A constant dispersion counts as a parameter of the smaller model. So an `lm`
    against a `dglm` with the same mean tests only whether the dispersion varies.

    References
    ----------
    ``waldtest`` of R's lmtest (Zeileis and Hothorn 2002).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> float(waldtest(glm("fail ~ temp", binomial, datasets.load("challenger")), "temp").F[2].round(3))
    4.601
    """
    return wald_table(object, others, vcov, test, name)


@public
def lrtest(object: Fit, *others: object, name: Naming = None) -> pd.DataFrame:
    """Test nested models against each other by the ratio of their likelihoods.

    Parameters
    ----------
    object
        A fit or a profile that has a likelihood; see `logLik`.
    *others, name
        As in `waldtest`.

    Returns
    -------
    DataFrame
        A row for each model, with its number of parameters ``#Df``, its ``LogLik``, the change ``Df``, the
        statistic ``Chisq`` and its p-value.

    Notes
    -----
    The models may be of different kinds. You can test

    - a normal, gamma or inverse Gaussian fit within a `dglm` of that family;
    - a gamma or inverse Gaussian fit within a `tweedie_profile`;
    - an `lm` within a `boxcox` profile;
    - a Poisson fit within a `glm_nb` fit. The Poisson model lies on the boundary there, so the p-value is too
      large. A note below the table gives the right one, which is half of it if the terms are the same.

    R's ``logLik`` of a gamma fit takes the mean deviance for the dispersion, which is not its maximum. Against
    another kind of model that would inflate the test. There `lrtest` uses the maximum, and lets weights divide the
    dispersion.

    A likelihood cannot be tested against an extended quasi-likelihood of the same variance, and that is an error.
    The checks of rows and of nesting are those of `anova`.

    References
    ----------
    ``lrtest`` of R's lmtest (Zeileis and Hothorn 2002).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> float(lrtest(glm("fail ~ temp", binomial, datasets.load("challenger"))).Chisq[2].round(3))
    7.952
    """
    return likelihood_ratio_table(object, others, name)


@public
def extractAIC(fit: Fit, scale: float = 0, k: float = 2) -> ExtractedAIC:
    """Return the number of coefficients and the criterion that `step` compares.

    Parameters
    ----------
    fit
        A fit or a profile.
    scale
        A known variance of an `lm`, which makes the criterion Mallows' Cp. 0 stands for an unknown one.
    k
        The penalty for each parameter.

    Returns
    -------
    tuple
        The fields `edf` and `AIC`. For an `lm` the criterion differs from that of the function `AIC` by a constant.

    References
    ----------
    R's ``stats::extractAIC``.
    """
    return as_likelihood(fit, "extractAIC").extractAIC(scale, k)


@public
def AIC(object: Fit, *others: Fit, k: float = 2) -> float | pd.DataFrame:
    """Return Akaike's information criterion: −2 log-likelihood plus a penalty for each parameter. Less is better.

    Parameters
    ----------
    object, *others
        Fits or profiles of the same rows. `logLik` says which parameters are counted.
    k
        The penalty for each parameter.

    Returns
    -------
    float or DataFrame
        The criterion, which is NaN for a quasi family. For several fits, a table of ``df`` and ``AIC``.

    References
    ----------
    R's ``stats::AIC``; Thaler (2009, section 3.2.3).
    """
    return criterion_of("AIC", (object, *others), k=k)


@public
def BIC(object: Fit, *others: Fit) -> float | pd.DataFrame:
    """Return the Bayesian information criterion: −2 log-likelihood plus log(n) for each parameter. Less is better.

    Parameters
    ----------
    object, *others
        As in `AIC`.

    Returns
    -------
    float or DataFrame
        The criterion, which is NaN for a quasi family. For several fits, a table of ``df`` and ``BIC``.

    References
    ----------
    R's ``stats::BIC``; Thaler (2009, section 3.2.3).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> round(BIC(glm("fail ~ temp", binomial, datasets.load("challenger"))), 3)
    26.586
    """
    return criterion_of("BIC", (object, *others))


@public
def AICc(object: Fit, *others: Fit) -> float | pd.DataFrame:
    """Return the AIC corrected for a small sample: −2 log-likelihood plus 2kn/(n − k − 1), for k parameters.

    Parameters
    ----------
    object, *others
        As in `AIC`.

    Returns
    -------
    float or DataFrame
        The criterion, which is NaN for a quasi family. For several fits, a table of ``df`` and ``AICc``.

    References
    ----------
    Hurvich and Tsai (1989); Thaler (2009, section 3.2.3).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> round(AICc(glm("fail ~ temp", binomial, datasets.load("challenger"))), 3)
    24.915
    """
    return criterion_of("AICc", (object, *others))


@public
def hatvalues(model: Result) -> pd.Series:
    """Return the leverage of each case, which says from 0 to 1 how unusual its predictors are.

    Parameters
    ----------
    model
        A fit of `glm`, `lm`, `glm_nb`, `betareg` or `dglm`, or a profile.

    Returns
    -------
    Series
        The diagonal of the hat matrix, under the index of your table. As in R, a GLM leaves out rows of weight
        zero. Where the leverage is 1, the other diagnostics are NaN, with a warning.

    References
    ----------
    R's ``stats::hatvalues``; Weiderer (2004).

    Examples
    --------
    >>> from eqlpy import lm
    >>> hatvalues(lm("y ~ x", {"x": [1, 2, 3, 6], "y": [1, 3, 2, 5]})).round(3).tolist()
    [0.536, 0.321, 0.25, 0.893]
    """
    return member(model, "hatvalues")()


@public
def rstandard(model: Result, type: str = Unasked("deviance")) -> pd.Series:
    """Return the residuals divided by their standard deviation √(φ(1 − h)), for the dispersion φ and leverage h.

    Parameters
    ----------
    model
        A fit of `glm`, `lm`, `glm_nb` or `dglm`, or a profile.
    type
        ``"deviance"`` or ``"pearson"`` residuals. Under `r_version` 4.6 the default is the second. As for R's
        ``lm``, ``"sd.1"`` is another name for the first, and ``"predictive"`` divides by 1 − h instead.

    Returns
    -------
    Series
        A value for each case, under the index of your table.

    References
    ----------
    R's ``stats::rstandard``.
    """
    return member(model, "rstandard")(type)


@public
def rstudent(model: Result) -> pd.Series:
    """Return the studentized residuals, whose scale is estimated without the case itself.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.

    Returns
    -------
    Series
        A value for each case. For a GLM these are Williams's likelihood residuals, or under `r_version` 4.6
        studentized Pearson residuals.

    References
    ----------
    R's ``stats::rstudent``; Williams (1987).
    """
    return member(model, "rstudent")()


@public
def cooks_distance(model: Result) -> pd.Series:
    """Return Cook's distance, which measures how far all coefficients together move when a case is left out.

    Parameters
    ----------
    model
        A fit of `glm`, `lm`, `glm_nb`, `betareg` or `dglm`, or a profile.

    Returns
    -------
    Series
        A value for each case. Outside the linear model it is an approximation, which
        ``case_influence(fit, exact=True)`` replaces by refits.

    References
    ----------
    R's ``stats::cooks.distance``; Weiderer (2004).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> round(float(cooks_distance(glm("fail ~ temp", binomial, datasets.load("challenger"))).max()), 3)
    0.427
    """
    return member(model, "cooks_distance")()


@public
def dfbeta(model: Result) -> pd.DataFrame:
    """Return R's approximation of how each coefficient changes when a case is left out.

    For a GLM, R applies the formulas of the linear model to the deviance residuals. Under a decreasing link, such
    as the default of `Gamma`, the result has the opposite sign to the change that a refit makes. `case_influence`
    gives that change itself. R 4.6 changed the definition; see `r_version`.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.

    Returns
    -------
    DataFrame
        The estimate less that without the case. It has a row for each case, and a column for each coefficient that
        is not aliased.

    References
    ----------
    R's ``stats::dfbeta``; Belsley, Kuh and Welsch (1980).
    """
    return member(model, "dfbeta")()


@public
def dfbetas(model: Result) -> pd.DataFrame:
    """Return `dfbeta` in standard errors. What that function says about the sign holds here too.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.

    Returns
    -------
    DataFrame
        A row for each case, and a column for each coefficient that is not aliased.

    References
    ----------
    R's ``stats::dfbetas``; Belsley, Kuh and Welsch (1980).
    """
    return member(model, "dfbetas")()


@public
def dffits(model: Result) -> pd.Series:
    """Return how far each case's own fitted value moves when the case is left out, in standard errors.

    For a GLM this is R's adaptation of the linear formula, as in `dfbeta`. It differs from the column of
    `case_influence`.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.

    Returns
    -------
    Series
        A value for each case.

    References
    ----------
    R's ``stats::dffits``; Belsley, Kuh and Welsch (1980).
    """
    return member(model, "dffits")()


@public
def covratio(model: Result) -> pd.Series:
    """Return the determinant of the coefficients' covariance without each case, divided by that with it.

    For a GLM this is R's adaptation of the linear formula, as in `dfbeta`. It differs from the column of
    `case_influence`.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.

    Returns
    -------
    Series
        A value for each case. Above 1, the case makes the estimates more precise.

    References
    ----------
    R's ``stats::covratio``; Belsley, Kuh and Welsch (1980).
    """
    return member(model, "covratio")()


@public
def influence_measures(model: Result) -> InfluenceMeasures:
    """Return R's table of `dfbetas`, `dffits`, `covratio`, Cook's distance and leverage, with unusual values marked.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.

    Returns
    -------
    InfluenceMeasures
        The table `infmat` and the marks `is_inf`. Its `summary` has only the marked cases.

    References
    ----------
    R's ``stats::influence.measures``; Belsley, Kuh and Welsch (1980).
    """
    return member(model, "influence_measures")()


@public
def qresiduals(object: Result, dispersion: float | None = None, *, seed: int | None = None) -> pd.Series:
    """Return quantile residuals, which are standard normal if the model is right, even for small counts.

    Parameters
    ----------
    object
        A fit of the normal, binomial, Poisson, negative binomial, gamma or inverse Gaussian family, or of a Tweedie
        family with a power between 1 and 2. If the responses are whole counts, a weight repeats a row. If they are
        rates, the weight is the exposure.
    dispersion
        A known dispersion of a continuous family. By default it is estimated.
    seed
        Makes the result repeatable. The residuals of counts and of exact zeros are random.

    Returns
    -------
    Series
        A value for each case.

    References
    ----------
    Dunn and Smyth (1996); ``qresiduals`` of R's statmod.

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

    In a GLM with the canonical link it equals the hat value. In a beta regression the precision may move too. An
    estimated variance function is held fixed.

    Parameters
    ----------
    model
        A result of `betareg`, `glm`, `lm`, `glm_nb`, `eql` or `tweedie_profile`.

    Returns
    -------
    Series
        A value for each case.

    References
    ----------
    Wei, Hu and Fung (1998); ``gleverage`` of R's betareg.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> gleverage(glm("fail ~ temp", binomial("probit"), datasets.load("challenger"))).round(4).tolist()[:2]
    [0.0799, 0.0565]
    """
    return member(model, "gleverage")()
