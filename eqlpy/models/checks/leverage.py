"""Generalized leverage."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from eqlpy.errors import ArgumentError
from eqlpy.inference.covariance import covariance_root
from eqlpy.inference.prediction import row_variances
from eqlpy.models.checks.case_frame import CaseFrame
from eqlpy.models.comparison.comparable import model_of
from eqlpy.models.glms.glm_fit import GlmFit
from eqlpy.models.profiling.tweedie_result import TweedieProfile
from eqlpy.models.shares.beta_fit import BetaFit


def gleverage(model: Any) -> pd.Series:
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
    if isinstance(model, BetaFit):
        return model.gleverage()
    fit = model.model if isinstance(model, TweedieProfile) else model_of(model)
    if not isinstance(fit, GlmFit):
        raise ArgumentError(f"gleverage takes a GLM or a beta regression, not a {type(fit).__name__}.")
    with np.errstate(all="ignore"):
        frame = CaseFrame.of(fit, "gleverage()").converged()
        cases = frame.cases
        root = covariance_root(fit._rows, cases.solution, "observed", 1)
        return frame.series(cases.local.working_weights * row_variances(root, cases.block.X), fill=0)
