"""The result of `tweedie_profile`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, as_number, public
from eqlpy.display import format_number
from eqlpy.inference.profile import Profile
from eqlpy.models.base.call_record import CallRecord
from eqlpy.models.glms.glm_core import LogLik
from eqlpy.models.glms.glm_fit import GlmFit
from eqlpy.models.profiling.eql_summary import EqlSummary
from eqlpy.models.profiling.likelihood_profile import LikelihoodProfile


@dataclass(frozen=True, repr=False, eq=False)
class TweedieProfile(LikelihoodProfile):
    """A profile of the exact Tweedie log-likelihood.

    Attributes
    ----------
    p_max, phi_max, L_max
        The maximum-likelihood power (within the range of `p_vec`, if there was one) and dispersion, and the
        log-likelihood there.
    ci
        The exact 95% interval of the power.
    x, y
        Powers, and the log-likelihood at each.
    model
        The `glm` at `p_max`. `coef`, `predict` and the like pass on to it.
    n_zeros
        The number of rows whose response is zero.
    formula, nobs, n_missing, warnings
        As in a `glm`.
    """

    p_max: float
    phi_max: float
    L_max: float
    model: GlmFit
    n_zeros: int
    _profile: Profile
    _call: CallRecord

    _title = "Tweedie"

    def update(self, formula: str | None = None, **changes: Any) -> TweedieProfile:
        """Profile again with another formula, in which ``.`` is that side of this one, or other arguments."""
        return self._call.changed(formula, **changes).run()

    def logLik(self) -> LogLik:
        """Return `L_max`. Its `df` counts the coefficients, φ, and the power unless `p_vec` was one value."""
        value = LogLik(self.L_max)
        value.df, value.nobs = self.model.rank + 1 + (len(self.x) > 1), self.nobs
        return value

    @public
    def AIC(self, k: float = 2) -> float:
        """Return −2 log-likelihood plus `k` for each parameter."""
        return -2 * self.L_max + as_number(k, "k") * self.logLik().df

    def BIC(self) -> float:
        """Return −2 log-likelihood plus log(n) for each parameter."""
        return self.AIC(np.log(self.nobs))

    @property
    def _confined(self) -> bool:
        return self.p_max != self._summit.x

    @public
    def summary(self, level: float = 0.95) -> EqlSummary:
        """Return the power, its interval, tests of the familiar distributions, and the model."""
        level = as_level(level, "level")
        zeros = f"Zeros: {self.n_zeros} ({self.n_zeros / self.nobs:.1%})"
        phi = f"Maximum-likelihood dispersion at p = {self.p_max:.4g}: {format_number(self.phi_max, 4)}"
        return EqlSummary(
            title="Tweedie log-likelihood",
            notes=(zeros,) * (self.n_zeros > 0)
            + (f"{phi}. As in R, the standard errors below use Pearson's estimate.",),
            formula=self.formula,
            family=self._profile.family,
            nobs=self.nobs,
            n_missing=self.n_missing,
            level=level,
            eql_max=self._summit.value,
            parameters=self._estimates(level),
            grid_maximum=pd.Series({"p": self.p_max}) if self._confined else None,
            familiar=self._tests({} if self.n_zeros else {"gamma": 2, "inverse Gaussian": 3}, level),
            model=self.model.summary(),
            warnings=tuple(dict.fromkeys([*self.warnings, *self._summit.remarks(level)])),
        )

    def _lines(self) -> list[str]:
        estimate = self._estimate_text(self._summit.x)
        fit = [
            f"phi = {format_number(self.phi_max, 6)}",
            f"Log-likelihood: {format_number(self.L_max)}, AIC: {format_number(self.AIC())}",
        ]
        if self._confined:
            return [f"p = {self.p_max:.4f}, as p_vec allows", *fit, f"Over all powers: {estimate}"]
        return [estimate, *fit]
