"""The result of `tweedie_profile`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import pandas as pd

from eqlpy.arguments import as_level, public
from eqlpy.core.draws import Sampler, tweedie_sampler
from eqlpy.core.fit import About, Fit, Law
from eqlpy.core.profile import LikelihoodProfile
from eqlpy.display import format_number
from eqlpy.families.variances import PowerVariance, Variance
from eqlpy.models.eql.summary import EqlSummary, profile_finding
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.tweedie.likelihood import TweedieCurve
from eqlpy.rcode.program import Program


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
    notes
        What says that the interval is much sharper than the variances alone could make it.
    formula, nobs, n_missing, warnings
        As in a `glm`.
    """

    p_max: float
    phi_max: float
    model: GlmFit
    n_zeros: int
    of_model: tuple[str, ...] = ()  # the warnings that concern `p_vec` alone
    notes: tuple[str, ...] = ()

    title = "Tweedie"

    @property
    def xi_max(self) -> float:
        """`p_max`, under the name that goes with `xi_vec`."""
        return self.p_max

    @property
    def in_doubt(self) -> bool:
        return bool(set(self.warnings) - set(self.of_model))

    def held(self, purpose: str) -> Fit:
        return self.model

    @property
    def familiar(self) -> Mapping[str, Mapping[str, float]]:
        return {} if self.n_zeros else {"gamma": {"p": 2}, "inverse Gaussian": {"p": 3}}

    def log_likelihood(self) -> tuple[float, int]:
        """Return `L_max`, which counts the coefficients, φ, and the power unless `p_vec` was one value."""
        return self.L_max, self.model.rank + 1 + (len(self.x) > 1)

    def law(self) -> Law:
        powers = self.repeatable().arguments["p_vec"]
        low, high = self.maximum.bounds if powers is None else powers[[0, -1]]

        def contains(variance: Variance) -> bool:
            return isinstance(variance, PowerVariance) and bool(low <= variance.theta <= high)

        law = Law(
            PowerVariance(self.p_max),
            lambda: self.phi_max,
            "density and zeros" if self.n_zeros else "density",
        )
        return law._replace(name="Tweedie", contains=contains) if low < high else law

    def sampler(self, purpose: str) -> Sampler:
        weights = self.data.all_rows(purpose).block.prior_weights
        return tweedie_sampler(self.model.fitted_values.to_numpy(), weights, self.phi_max, self.p_max)

    def about(self) -> About:
        def finding(response: str, level: float) -> list[str]:
            sentences = profile_finding(replace(self.summary(level), notes=self.notes), response)
            if self.n_zeros:
                sentences.append(
                    f"{response} is exactly zero in {self.n_zeros:,} of {self.nobs:,} rows "
                    f"({self.n_zeros / self.nobs:.1%}). A Tweedie distribution allows that only for p below 2."
                )
            if self._confined:
                sentences.append(
                    f"The model below has p = {self.p_max:.3g}, the best of the powers asked for."
                )
            return sentences

        return About(
            "Tweedie power",
            "Tweedie",
            f"p = {self.p_max:.3g}",
            finding,
            self.warnings,
            maximised=self.model.converged,
        )

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        model = self.model.r_program(purpose)
        note = "# The model at eqlpy's estimate of the power, which tweedie::tweedie.profile can search for on a grid."
        return replace(model, body=[note, *model.body])

    @property
    def _confined(self) -> bool:
        return bool(self.p_max != self.maximum.point[0])

    @public
    def summary(self, level: float = 0.95) -> EqlSummary:
        """Return the power, its interval, tests of the familiar distributions, and the model."""
        level = as_level(level, "level")
        zeros = f"Zeros: {self.n_zeros} ({self.n_zeros / self.nobs:.1%})"
        phi = f"Maximum-likelihood dispersion at p = {self.p_max:.4g}: {format_number(self.phi_max, 4)}"
        return EqlSummary(
            title="Tweedie log-likelihood",
            notes=self.notes
            + (zeros,) * (self.n_zeros > 0)
            + (f"{phi}. As in R, the standard errors below use Pearson's estimate.",),
            formula=self.formula,
            family=cast(TweedieCurve, self.maximum.curve).family,
            nobs=self.nobs,
            n_missing=self.n_missing,
            level=level,
            eql_max=self.maximum.value,
            parameters=self.parameters(level),
            grid_maximum=pd.Series({"p": self.p_max}) if self._confined else None,
            familiar=self.tests(self.familiar, level),
            model=self.model.summary(),
            warnings=self.remarks(level),
            of_model=self.of_model,
        )

    def _lines(self) -> list[str]:
        estimate = self._estimate_text()
        fit = [
            f"phi = {format_number(self.phi_max, 6)}",
            f"Log-likelihood: {format_number(self.L_max)}, AIC: {format_number(self.AIC())}",
        ]
        if self._confined:
            return [f"p = {self.p_max:.4f}, as p_vec allows", *fit, f"Over all powers: {estimate}"]
        return [estimate, *fit]
