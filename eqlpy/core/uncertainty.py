"""The standard error and the interval that go beside a prediction."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arguments import as_flag, as_level, match_arg
from eqlpy.arrays import Floats
from eqlpy.core.interval_table import two_sided_quantile


class Uncertainty(NamedTuple):
    """What is wanted beside a prediction: its standard error, and an interval of `quantile` standard errors."""

    se_fit: bool
    quantile: float | None

    @classmethod
    def read(cls, se_fit: bool, interval: str, level: float) -> Uncertainty | None:
        quantile, se_fit = two_sided_quantile(as_level(level, "level")), as_flag(se_fit, "se_fit")
        wanted = match_arg(interval, ("none", "confidence"), "interval") != "none"
        return cls(se_fit, quantile if wanted else None) if se_fit or wanted else None

    def columns(self, fit: Floats, error: Floats, reach: Callable[[float], Floats]) -> dict[str, Floats]:
        """Return those of `GlmFit.predict`. `reach` gives the values so many standard errors away."""
        columns = {"fit": fit, "se_fit": error} if self.se_fit else {"fit": fit}
        if self.quantile is not None:
            ends = np.array([reach(-self.quantile), reach(self.quantile)])
            columns["lwr"], columns["upr"] = ends.min(axis=0), ends.max(axis=0)
        return columns

    def of_share(self, fit: Floats, error: Floats) -> dict[str, Floats]:
        """Return the columns with an interval that is symmetric in the logit."""
        logit, spread = scipy.special.logit(fit), error / (fit * (1 - fit))
        return self.columns(
            fit, error, lambda z: np.where(error == 0, fit, scipy.special.expit(logit + z * spread))
        )

    def of_precision(self, fit: Floats, error: Floats) -> dict[str, Floats]:
        """Return the columns with an interval that is symmetric in the logarithm."""
        return self.columns(fit, error, lambda z: fit * np.exp(z * error / fit))
