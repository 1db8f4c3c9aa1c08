"""What the tools for GLMs ask of a fit: its family, its solution, and fits of related models."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from eqlpy.arguments import as_number, match_arg
from eqlpy.arrays import Floats, Ints
from eqlpy.conventions import conventions
from eqlpy.core.covariance import INFORMATIONS, TYPES, Covariance, covariance_of, given_covariance, row_scores
from eqlpy.core.draws import Sampler, count_sampler, drawn_power, tweedie_sampler
from eqlpy.core.fit import About, Fit, Law, LogLik, Part
from eqlpy.core.fit_statistics import dispersion, log_likelihood, null_deviance, with_exact_differences
from eqlpy.core.gamma_shape import likeliest_shape
from eqlpy.core.inputs import is_fractional, is_zero
from eqlpy.core.submodels import among_columns, select_columns
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.families.family import Family
from eqlpy.families.likelihoods import Binomial, GammaDistribution, Normal
from eqlpy.families.variances import NegativeBinomialVariance
from eqlpy.memory import require_room
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.linear import fit_lm
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Control, Ending, Solution


class Related(NamedTuple):
    """One of several fits to the same rows. A difference in `misfit`, over φ, is a likelihood ratio."""

    solution: Solution
    misfit: float


_NO_SCATTER = 1e-25  # a dispersion below this share of the null deviance is rounding


def law_of(family: Family, rows: Rows, dispersion: Callable[[], Floats | float]) -> Law:
    """Return what a family says of these rows."""
    likelihood, law = family.likelihood, Law(family.variance, dispersion, "none", known=family.dispersion)
    if likelihood is None or rows.find(partial(is_fractional, family)):
        return law
    law = law._replace(measure="density" if likelihood.extra_parameters else "probability")
    if isinstance(likelihood, Normal):
        return law
    return law._replace(weights="trials" if isinstance(likelihood, Binomial) else "repeat")


def ratio_name(family: Family) -> str:
    if family.counts_events or isinstance(
        getattr(family.variance, "inner", family.variance), NegativeBinomialVariance
    ):
        return "Rate ratio"
    return "Risk ratio" if family.counts_successes else "Ratio"


@dataclass(frozen=True, repr=False, eq=False)
class GlmCore(Fit):
    """A GLM with a given variance function."""

    call: str
    solution: Solution
    control: Control

    kinds = "a fit of glm, lm or glm_nb, or a profile of one"
    least_squares: ClassVar[bool] = False
    is_aov: ClassVar[bool] = False  # for which R's packages have other defaults than for an lm
    has_profile: ClassVar[bool] = (
        True  # its deviance is the profile of a coefficient, unlike that of half a model
    )

    @property
    def rows(self) -> Rows:
        return self.data.rows

    @property
    def family(self) -> Family:
        return self.solution.family

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        spec, beta, kept = self.data.spec, self.solution.beta, self.solution.triangle.kept
        df = self.nobs - len(kept) if self.family.dispersion is None else None
        return (Part("mean", spec, self.family.link_function, beta, kept, spec.column_names, df=df),)

    @property
    def ending(self) -> Ending:
        return self.solution.ending

    @property
    def nuisance(self) -> Mapping[str, float]:
        return {"phi": self.phi()} if self.family.dispersion is None else {}

    @property
    def deviance(self) -> float:
        return self.solution.deviance

    @cached_property
    def null_deviance(self) -> float:
        intercept, offset = self.data.spec.intercept, self.data.has_offset
        return null_deviance(self.rows, self.solution, intercept, offset, self.control)

    @cached_property
    def patched(self) -> bool:
        """Whether the deviance holds R's stand-in for that of a zero, so that only its differences mean anything."""
        return self.family.variance.patched and bool(self.rows.find(is_zero))

    @cached_property
    def exact(self) -> Solution:
        """The solution with a deviance whose differences are exact."""
        return with_exact_differences(self.rows, self.solution)

    def deviance_of(self, other: GlmCore) -> float:
        """Return the deviance of a related model, as this one's plus their exact difference."""
        return (
            other.exact.deviance + (self.deviance - self.exact.deviance) if self.patched else other.deviance
        )

    @cached_property
    def _estimated_dispersion(self) -> float:
        return dispersion(self.rows, self.solution)

    def phi(self, given: float | None = None) -> float:
        """Return the dispersion: that `given`, the family's, or Pearson's estimate."""
        if given is None:
            return self._estimated_dispersion
        if as_number(given, "dispersion") <= 0:
            raise InputError(f"dispersion must be positive, not {given!r}.")
        return float(given)

    def is_rounding(self, phi: float) -> bool:
        """Say whether an estimated dispersion is undefined or mere rounding, as in an exact fit."""
        return self.family.dispersion is None and not phi > _NO_SCATTER * abs(self.null_deviance)

    def covariance_root(self, vcov: Covariance = None, dispersion: float | None = None) -> Floats:
        return self.factored_covariance(vcov, dispersion).root()

    def factored_covariance(
        self, vcov: Covariance = None, dispersion: float | None = None
    ) -> FactoredCovariance:
        type = (
            "expected" if vcov is None else match_arg(vcov, TYPES, "vcov") if isinstance(vcov, str) else None
        )
        if type in INFORMATIONS:
            return covariance_of(self.rows, self.solution, type, self.phi(dispersion))
        if dispersion is not None:
            raise InputError("A sandwich or a matrix of your own has no dispersion. Leave dispersion= out.")
        if type is None:
            return given_covariance(vcov(self) if callable(vcov) else vcov, self.estimates())
        return covariance_of(self.rows, self.solution, type, 1)

    @np.errstate(all="ignore")
    def case_effects(self, purpose: str) -> Floats:
        block = self.data.all_rows(purpose).used()
        require_room(purpose, *block.X.shape, 3)
        scores = block.X.toarray() * row_scores(self.solution, block)[:, None]
        return self.solution.triangle.inverse().times(scores)

    def sampler(self, purpose: str) -> Sampler:
        held, mu = self.data.all_rows(purpose), self.mean(*self.predictors(purpose))[0]
        if counts := count_sampler(self.family, held, mu, purpose):
            return counts
        power = drawn_power(self.family, purpose)
        is_gamma = isinstance(self.family.likelihood, GammaDistribution)
        phi = 1 / likeliest_shape(self.rows, self.solution).alpha if is_gamma else self.phi()
        return tweedie_sampler(mu, held.block.prior_weights, phi, power)

    @cached_property
    def _log_likelihood(self) -> tuple[float, int]:
        return log_likelihood(self.rows, self.solution)

    def log_likelihood(self) -> tuple[float, int]:
        return self._log_likelihood

    def sigma(self) -> float:
        """Return the root of the deviance per residual degree of freedom; from R 4.3, that of the dispersion."""
        if conventions().sigma_is_root_dispersion and not self.least_squares:
            return float(self.phi() ** 0.5)
        return math.sqrt(max(self.deviance, 0) / (self.df_residual or math.nan))

    def logLik(self) -> LogLik:
        """Return the log-likelihood, whose `df` counts every estimated parameter.

        A quasi family has NaN, and its dispersion counts from R 4.3.
        """
        value, df = self.log_likelihood()
        quasi = self.family.likelihood is None and self.family.declares_dispersion
        return LogLik.of(value, df + (quasi and conventions().quasi_dispersion_counts), self.nobs)

    def law(self) -> Law:
        return law_of(self.family, self.rows, self.phi)

    def about(self) -> About:
        name, notes = self.family.family.partition("(")[0], self.ending.warnings
        return About(
            "Regression", name, self.family.family, lambda *_: (), notes, ratio=ratio_name(self.family)
        )

    def with_solution(self, solution: Solution) -> GlmCore:
        """Return another GLM of the same data."""
        return GlmCore(self.data, None, self.data.call("glm", solution.family.call), solution, self.control)

    def _solve(self, rows: Rows) -> Solution:
        if self.least_squares:
            return fit_lm(rows)
        return fit_glm(rows, self.family, None, replace(self.control, trace=False))

    def with_columns(self, index: int, columns: Ints, name: str) -> GlmCore:
        """Fit some columns with the same variance function. As in R, a negative binomial's θ is held."""
        try:
            solution = self._solve(select_columns(self.rows, columns))
        except FitError as error:
            raise FitError(f"The model {name} cannot be fitted. {error}") from error
        for message in solution.warnings:
            if message not in self.ending.warnings:
                warn(f"In the model {name}: {message}", ConvergenceWarning)
        return self.with_solution(among_columns(solution, columns, self.rows.p))

    def related(self, rows: Rows | None = None) -> Related:
        """Fit other columns on the same rows, as this model was fitted. Without `rows`, return this one."""
        if rows is None:
            return Related(self.solution, self.exact.deviance)
        solution = self._solve(rows)
        return Related(solution, with_exact_differences(rows, solution).deviance)
