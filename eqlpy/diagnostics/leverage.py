"""Generalized leverage (Wei, Hu and Fung 1998)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eqlpy.core.covariance import covariance_root
from eqlpy.core.glm import GlmCore
from eqlpy.core.prediction import row_variances
from eqlpy.diagnostics.case_frame import frame_of


@np.errstate(all="ignore")
def generalized_leverages(fit: GlmCore) -> pd.Series:
    """Return the derivative of each fitted mean of a GLM by its own response."""
    frame = frame_of(fit, "gleverage()")
    root = covariance_root(fit.rows, frame.cases.solution, "observed", 1)
    return frame.series(frame.cases.local.working_weights * row_variances(root, frame.cases.block.X), fill=0)
