"""R's generic functions. Each calls the method of the same name, so there is one implementation."""

from __future__ import annotations

from typing import Any

import pandas as pd

from eqlpy.errors import ArgumentError, InputError, warn
from eqlpy.models.profiling.eql_result import EqlResult
from eqlpy.models.profiling.tweedie_result import TweedieProfile


def _member(result: object, name: str) -> Any:
    """Return a result's field or method. What a profile lacks, its model supplies."""
    if isinstance(result, EqlResult | TweedieProfile) and not hasattr(result, name):
        if result.model is None:
            raise InputError(f"{name} needs the model at the maximum. Call eql with include_model=True.")
        result = result.model
    own = type(result).__module__.startswith("eqlpy.")
    if not own or not hasattr(result, name):
        raise ArgumentError(f"{name} does not apply to a {type(result).__name__}.")
    return getattr(result, name)


def summary(object: Any, *args: Any, **kwargs: Any) -> Any:
    """Summarise a result; see `GlmFit.summary` and `EqlResult.summary`.

    Examples
    --------
    >>> from eqlpy import glm
    >>> summary(glm("y ~ 1", data={"y": [1, 2, 3]})).dispersion
    1.0
    """
    return _member(object, "summary")(*args, **kwargs)


def coef(object: Any, *args: Any, **kwargs: Any) -> pd.Series:
    """Return the coefficients of a fit, or the table of them from its summary."""
    return _member(object, "coef")(*args, **kwargs)


def vcov(object: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
    """Return the covariance matrix of the coefficients; see `GlmFit.vcov`."""
    return _member(object, "vcov")(*args, **kwargs)


def fitted(object: Any) -> pd.Series:
    """Return the fitted means."""
    return _member(object, "fitted")()


def residuals(object: Any, *args: Any, **kwargs: Any) -> pd.Series:
    """Return residuals; see `GlmFit.residuals`."""
    return _member(object, "residuals")(*args, **kwargs)


def predict(object: Any, *args: Any, **kwargs: Any) -> Any:
    """Predict from a fit; see `GlmFit.predict`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> predict(fit, {"temp": [31]}, type="response").round(7).tolist()
    [0.9996088]
    """
    return _member(object, "predict")(*args, **kwargs)


def confint(object: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
    """Return confidence intervals; see `GlmFit.confint` and `EqlResult.confint`."""
    return _member(object, "confint")(*args, **kwargs)


def plot(x: Any, *args: Any, **kwargs: Any) -> Any:
    """Plot a result and return the Axes; see `EqlResult.plot`."""
    return _member(x, "plot")(*args, **kwargs)


def logLik(object: Any) -> Any:
    """Return the log-likelihood, a float that also has `df` and `nobs`."""
    return _member(object, "logLik")()


def AIC(object: Any, *others: Any, **kwargs: Any) -> float | pd.DataFrame:
    """Return Akaike's criterion; for several fits, a table of `df` and `AIC`. `k` is the penalty."""
    if not others:
        return _member(object, "AIC")(**kwargs)
    fits = [object, *others]
    if len({nobs(fit) for fit in fits}) > 1:
        warn("The models were not all fitted to the same number of rows, so their AICs cannot be compared.")
    table = {"df": [logLik(fit).df for fit in fits], "AIC": [AIC(fit, **kwargs) for fit in fits]}
    return pd.DataFrame(table, list(map(model_label, fits)))


def model_label(fit: Any) -> str:
    """Name a fit by its formula, with that of its dispersion."""
    dformula = getattr(fit, "dformula", None)
    return _member(fit, "formula") + (f" | {dformula.lstrip('~ ')}" if dformula else "")


def deviance(object: Any) -> float:
    """Return the residual deviance."""
    return _member(object, "deviance")


def sigma(object: Any) -> float:
    """Return the residual standard deviation: the root of the deviance per degree of freedom."""
    return _member(object, "sigma")()


def nobs(object: Any) -> int:
    """Return the number of rows with a positive weight."""
    return _member(object, "nobs")


def dim(x: Any) -> int:
    """Return the number of parameters of a variance family or of an `eql` result."""
    return _member(x, "dim")
