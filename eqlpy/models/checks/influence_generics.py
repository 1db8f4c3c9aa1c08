"""R's generic functions for diagnostics. Each calls the method of the same name."""

from __future__ import annotations

from typing import Any

import pandas as pd

from eqlpy.models.base.generics import _member
from eqlpy.models.checks.case_frame import CaseFrame
from eqlpy.models.effects.estimates import as_glm
from eqlpy.models.profiling.eql_result import EqlResult


def frame_of(object: Any, purpose: str, dispersion: float | None = None) -> CaseFrame:
    """Return the cases of a fit, or of the model of an `eql` result, at the exact maximum."""
    if isinstance(object, EqlResult) and dispersion is None:
        dispersion = object._profile.criterion.dispersion
    return CaseFrame.of(as_glm(object, purpose), purpose, dispersion).converged()


def hatvalues(model: Any, *args: Any, **kwargs: Any) -> pd.Series:
    """Return the leverage of each case.

    Examples
    --------
    >>> from eqlpy import lm
    >>> hatvalues(lm("y ~ x", {"x": [1, 2, 3, 6], "y": [1, 3, 2, 5]})).round(3).tolist()
    [0.536, 0.321, 0.25, 0.893]
    """
    return _member(model, "hatvalues")(*args, **kwargs)


def rstandard(model: Any, *args: Any, **kwargs: Any) -> pd.Series:
    """Return standardized residuals; see `GlmFit.rstandard`."""
    return _member(model, "rstandard")(*args, **kwargs)


def rstudent(model: Any, *args: Any, **kwargs: Any) -> pd.Series:
    """Return studentized residuals; see `GlmFit.rstudent`."""
    return _member(model, "rstudent")(*args, **kwargs)


def cooks_distance(model: Any, *args: Any, **kwargs: Any) -> pd.Series:
    """Return Cook's distance for each case.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> round(float(cooks_distance(glm("fail ~ temp", binomial, datasets.load("challenger"))).max()), 3)
    0.427
    """
    return _member(model, "cooks_distance")(*args, **kwargs)


def dfbeta(model: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
    """Return R's change in the coefficients without each case; see `GlmFit.dfbeta`."""
    return _member(model, "dfbeta")(*args, **kwargs)


def dfbetas(model: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
    """Return `dfbeta` in standard errors; see `GlmFit.dfbetas`."""
    return _member(model, "dfbetas")(*args, **kwargs)


def dffits(model: Any, *args: Any, **kwargs: Any) -> pd.Series:
    """Return R's DFFITS; see `GlmFit.dffits`."""
    return _member(model, "dffits")(*args, **kwargs)


def covratio(model: Any, *args: Any, **kwargs: Any) -> pd.Series:
    """Return R's COVRATIO; see `GlmFit.covratio`."""
    return _member(model, "covratio")(*args, **kwargs)


def influence_measures(model: Any, *args: Any, **kwargs: Any) -> Any:
    """Return R's table of influence measures; see `InfluenceMeasures`."""
    return _member(model, "influence_measures")(*args, **kwargs)


def qresiduals(object: Any, *args: Any, **kwargs: Any) -> pd.Series:
    """Return randomised quantile residuals, as in R's statmod; see `GlmFit.qresiduals`.

    Examples
    --------
    >>> from eqlpy import Gamma, glm
    >>> qresiduals(glm("y ~ 1", Gamma, {"y": [1, 2, 6]}), dispersion=1).round(3).tolist()
    [-0.573, -0.034, 1.102]
    """
    return _member(object, "qresiduals")(*args, **kwargs)


def model_matrix(object: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
    """Return the model matrix of a fit."""
    return _member(object, "model_matrix")(*args, **kwargs)
