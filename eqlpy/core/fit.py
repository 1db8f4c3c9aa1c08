"""The one kind of fit. Every tool is written for it, and every model supplies it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Final, Literal, NamedTuple, Self, TypeVar, overload

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_number, match_arg, public
from eqlpy.arrays import Floats, Ints
from eqlpy.core.call import CallRecord
from eqlpy.core.covariance import Covariance, given_root
from eqlpy.core.data import ModelData
from eqlpy.core.fit_statistics import small_sample_penalty
from eqlpy.errors import ArgumentError, ConvergenceWarning, InputError, warn
from eqlpy.families.family import same_variance
from eqlpy.families.links import Link
from eqlpy.families.variances import Variance
from eqlpy.formula.model_terms import ModelTerms
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.spec import ModelSpec
from eqlpy.solver.factored import FactoredCovariance, require_covariance_room
from eqlpy.solver.scoring import Ending


class LogLik(float):
    """A log-likelihood: a float that also has `df`, the number of parameters, and `nobs`."""

    df: int
    nobs: int

    @classmethod
    def of(cls, value: float, df: int, nobs: int) -> LogLik:
        result = cls(value)
        result.df, result.nobs = df, nobs
        return result

    def __repr__(self) -> str:
        return f"'log Lik.' {'NA' if np.isnan(self) else format(self, '.7g')} (df={self.df})"


class ExtractedAIC(NamedTuple):
    edf: int
    AIC: float


class Part(NamedTuple):
    """One linear predictor of a model: that of the ``"mean"``, the ``"precision"`` or the ``"dispersion"``."""

    name: str
    spec: ModelSpec
    link: Link
    beta: Floats  # 0 where aliased
    kept: Ints  # the columns that are not aliased
    labels: Sequence[str]
    prefix: str = ""  # of its labels among those of all parts
    df: int | None = None  # of the t tests of its coefficients; None for z tests


WITH_ENDS: Final = "density, zeros and ones"  # the measure of a likelihood that gives 0 and 1 a probability


class Law(NamedTuple):
    """What a model says of its response, which has the variance `dispersion` × `variance`(μ) at weight 1.

    A GLM with a given variance function has no `name`. A wider family of distributions has one, and says
    which GLMs it `contains`. `measure` is what its likelihood is of, and `weights` what a weight does there.
    """

    variance: Variance
    dispersion: Callable[[], Floats | float]  # for all rows, or for each
    measure: Literal[
        "density", "probability", "density and zeros", "density, zeros and ones", "quasi", "pseudo", "none"
    ]
    weights: Literal["divide", "repeat", "trials"] = "divide"
    name: str = ""
    contains: Callable[[Variance], bool] | None = None
    known: float | None = None  # the dispersion, unless it is estimated
    weights_scale: bool = True  # a weight divides the variance of its row

    def includes(self, other: Law) -> bool:
        """Say whether every distribution of `other` is one of these."""
        if other.name:
            return self.name == other.name
        return (
            bool(self.contains and self.contains(other.variance))
            if self.name
            else same_variance(self.variance, other.variance)
        )


class About(NamedTuple):
    """A result in words, for reports and for tables that set several side by side."""

    title: str
    name: str  # the shortest that tells it from other kinds
    family: str
    finding: Callable[[str, float], Sequence[str]]  # sentences, from the response's name and a level
    notes: Sequence[str] = ()  # all that a reader should be told
    recoded: bool = False  # zeros or ones of the response may have been changed
    maximised: bool = True  # the estimates maximise the log-likelihood
    true_likelihood: bool = True  # its value may be set beside that of any other distribution
    ratio: str = "Ratio"  # what an exponentiated coefficient is under the log link
    link: str = ""  # where it is not that of the mean's part
    panels: Mapping[int, str] = {}  # the captions of the diagnostic panels to show
    standardized: Callable[[], pd.Series] | None = None  # residuals to flag rows by, outside a GLM
    latent: str = ""  # what the first part models, where its inverse link is not the mean of y


@dataclass(frozen=True, repr=False, eq=False)
class Fit(ABC):
    """A model fitted to `data` by the call `record`. One that is part of another model has no call."""

    data: ModelData
    record: CallRecord | None

    kinds: ClassVar[str] = "a fitted model"  # how a refusal names the results of this class
    instead: ClassVar[Mapping[type, str]] = {}  # the way out, by the class that a tool needs

    @property
    @abstractmethod
    def parts(self) -> tuple[Part, ...]:
        """The linear predictors, that of the mean first."""

    @property
    @abstractmethod
    def ending(self) -> Ending:
        """How the iteration ended."""

    @abstractmethod
    def covariance_root(self, vcov: Covariance = None) -> Floats:
        """Return B, with a row for each coefficient of every part, such that BB' is the covariance `vcov`."""

    @abstractmethod
    def log_likelihood(self) -> tuple[float, int]:
        """Return the log-likelihood, NaN if there is none, and the number of parameters."""

    @abstractmethod
    def with_columns(self, index: int, columns: Ints, name: str) -> Fit:
        """Fit the same rows with only some `columns` of one part. `name` says in messages which model that is."""

    @abstractmethod
    def law(self) -> Law:
        """Return what the model says of the distribution of its response."""

    @abstractmethod
    def about(self) -> About:
        """Return the result in words."""

    def factored_covariance(self, vcov: Covariance = None) -> FactoredCovariance:
        """Return the same covariance in the form that tools compute with, which need not be dense."""
        return FactoredCovariance(self.covariance_root(vcov))

    def case_effects(self, purpose: str) -> Floats:
        """Return each case's score times the inverse information, whose cross-products are the HC0 sandwich.

        It has a row for each row of positive weight, and a column for each coefficient of every part.
        """
        raise ArgumentError(f"{purpose} needs the score of each row, which a {type(self).__name__} lacks.")

    def sampler(self, purpose: str) -> Callable[[np.random.Generator], Floats]:
        """Return what draws a new response from the fitted distribution, for each row of `all_rows`."""
        raise ArgumentError(
            f"{purpose} needs a distribution to draw from, which a {type(self).__name__} lacks."
        )

    @property
    def nuisance(self) -> Mapping[str, float]:
        """What is estimated outside the linear predictors, such as ``phi`` or ``theta``."""
        return {}

    @np.errstate(all="ignore")
    def mean(self, *etas: Floats) -> tuple[Floats, Floats]:
        """Return the mean at the parts' linear predictors, and a row with its slope in each."""
        mu, slope = self.parts[0].link.means(etas[0])
        return mu, np.stack([slope, *(np.zeros_like(eta) for eta in etas[1:])])

    def held(self, purpose: str) -> Fit:
        """Return the model with any profiled parameters held at their estimates."""
        return self

    def with_likelihood(self, purpose: str) -> Fit:
        """Return the result whose likelihood stands for this one's."""
        return self

    @property
    def formula(self) -> str:
        return self.data.spec.formula

    @property
    def label(self) -> str:
        """The formula, with that of a dispersion after a ``|``."""
        if self.data.dformula is None or len(parse_formula(self.formula).parts) > 1:
            return self.formula
        return f"{self.formula} | {self.data.dformula.lstrip('~ ')}"

    @property
    def nobs(self) -> int:
        """The number of rows with a positive weight."""
        return self.data.rows.n

    @property
    def units(self) -> dict[str, str]:
        """What each date, time or duration in the model counts, and so what its slope is per."""
        return {label: unit for spec in self.data.specs for label, unit in spec.units.items()}

    @property
    def terms(self) -> ModelTerms:
        """The terms of the mean, with R's `term_labels`, `variables`, `factors`, `order` and `intercept`."""
        return ModelTerms(self.formula if self.record is None else self.full_formula, self.data.spec.terms)

    @property
    def xlevels(self) -> dict[str, list[str]]:
        """The levels of each factor among the predictors."""
        return {name: list(levels) for spec in self.data.specs for name, levels in spec.xlevels.items()}

    @property
    def unit_notes(self) -> tuple[str, ...]:
        counted = [f"{label} is in {unit}" for label, unit in self.units.items()]
        return (f"Units: {'; '.join(counted)}.",) if counted else ()

    @property
    def n_missing(self) -> int:
        """The number of rows dropped for a missing value."""
        return self.data.n_missing

    @property
    def n_coefficients(self) -> int:
        """The number of coefficients of all parts that are not aliased."""
        return sum(len(part.kept) for part in self.parts)

    @property
    def rank(self) -> int:
        return self.n_coefficients

    @property
    def df_residual(self) -> int:
        return self.nobs - self.rank

    def part_index(self, model: str) -> int:
        names = [part.name for part in self.parts]
        return names.index(match_arg(model, names, "model"))

    def span(self, model: str = "full") -> slice:
        """Return the places, among all coefficients, of those of a part or of the ``"full"`` model."""
        if match_arg(model, ["full", *(part.name for part in self.parts)], "model") == "full":
            return slice(None)
        edges, index = np.cumsum([0, *(len(part.beta) for part in self.parts)]), self.part_index(model)
        return slice(int(edges[index]), int(edges[index + 1]))

    def estimates(self, model: str = "full") -> pd.Series:
        """Return the coefficients of a part or of all; NaN for a column that depends on earlier ones."""
        span, values, labels = self.span(model), list[Floats](), list[str]()
        for part in self.parts:
            values.append(np.full(len(part.beta), np.nan))
            values[-1][part.kept] = part.beta[part.kept]
            labels += (
                [part.prefix + label for label in part.labels]
                if part.prefix and span == slice(None)
                else part.labels
            )
        return pd.Series(np.concatenate(values)[span], labels[span])

    def covariance(
        self, of: Floats | FactoredCovariance, model: str = "full", complete: bool = True
    ) -> pd.DataFrame:
        """Label a covariance, or the one `of` a root; if `complete`, with NaN for the aliased coefficients."""
        estimates, factored = (
            self.estimates(model),
            FactoredCovariance(of) if isinstance(of, np.ndarray) else of,
        )
        kept = np.flatnonzero(estimates.notna())
        values = factored.take(self.span(model)).take(kept).matrix()
        if not as_flag(complete, "complete") or len(kept) == len(estimates):
            return pd.DataFrame(values, estimates.index[kept], estimates.index[kept], copy=False)
        require_covariance_room(len(estimates), 1)
        whole = np.full((len(estimates),) * 2, np.nan)
        whole[np.ix_(kept, kept)] = values
        return pd.DataFrame(whole, estimates.index, estimates.index, copy=False)

    def root_of_matrix(self, vcov: Covariance) -> Floats:
        """Return the root of a user's matrix, or of the one that their function gives for this fit."""
        return given_root(vcov(self) if callable(vcov) else vcov, self.estimates())

    def predictors(self, purpose: str) -> list[Floats]:
        """Return the linear predictor of each part in every row."""
        return [
            self.data.all_rows(purpose, i).block.predictor(part.beta) for i, part in enumerate(self.parts)
        ]

    def repeatable(self) -> CallRecord:
        """Return the call, or refuse a model that has none."""
        if self.record is None:
            raise InputError(f"The model {self.formula} is part of another. Update or compare that one.")
        return self.record

    @property
    def full_formula(self) -> str:
        """The formula of the call, with ``.`` written out."""
        return self.repeatable().formula

    def update(self, formula: str | None = None, **changes: object) -> Self:
        """Fit again with another formula or other arguments.

        In `formula`, a ``.`` stands for that side of the present one. The data are those of the time of the
        fit, unless ``data=`` gives others. None sets an argument such as `weights` aside.
        """
        if not (formula is None or isinstance(formula, str)):
            raise ArgumentError(
                f'update takes a formula such as ". ~ . + x" first, not a {type(formula).__name__}. '
                "Give other arguments by name, as in data=."
            )
        return self.repeatable().changed(formula, **changes).run()

    def logLik(self) -> LogLik:
        """Return the log-likelihood, whose `df` counts every estimated parameter. A quasi family has NaN."""
        return LogLik.of(*self.log_likelihood(), self.nobs)

    @public
    def AIC(self, k: float = 2) -> float:
        """Return −2 log-likelihood plus `k` for each parameter."""
        value, df = self.log_likelihood()
        return float(-2 * value + as_number(k, "k") * df)

    def BIC(self) -> float:
        """Return −2 log-likelihood plus log(n) for each parameter."""
        return self.AIC(np.log(self.nobs))

    def AICc(self) -> float:
        """Return the AIC with Hurvich and Tsai's correction for few rows."""
        value, df = self.log_likelihood()
        return float(-2 * value + small_sample_penalty(self.nobs, df))

    @public
    def extractAIC(self, scale: float = 0, k: float = 2) -> ExtractedAIC:
        """Return the number of parameters and the AIC. A known dispersion `scale` applies to a GLM only."""
        if scale:
            raise InputError(f"A {type(self).__name__} estimates its dispersion, so it takes no scale.")
        return ExtractedAIC(self.log_likelihood()[1], self.AIC(k))


F = TypeVar("F", bound=Fit)


@overload
def as_fit(result: object, purpose: str) -> Fit: ...
@overload
def as_fit(result: object, purpose: str, needs: Callable[..., F]) -> F: ...
def as_fit(result: object, purpose: str, needs: Any = Fit) -> Any:
    """Return a result as the class that a tool `needs`, or refuse it. A profile gives way to its model."""
    if isinstance(result, Fit):
        if needs is not Fit and isinstance(result, needs):
            return result
        if isinstance(result := result.held(purpose), needs):
            return result
    way_out = result.instead.get(needs, "") if isinstance(result, Fit) else ""
    raise ArgumentError(f"{purpose} needs {needs.kinds}, not a {type(result).__name__}.{way_out}")


def as_likelihood(result: object, purpose: str) -> Fit:
    """Do as `as_fit`, but keep a profile that has a likelihood of its own."""
    return result.with_likelihood(purpose) if isinstance(result, Fit) else as_fit(result, purpose)


def standard_errors(fit: Fit) -> pd.Series:
    """Return the standard error of each of `fit.estimates()`; NaN for an aliased one."""
    estimates = fit.estimates()
    return pd.Series(fit.factored_covariance().errors(), estimates.index).where(estimates.notna().to_numpy())


def warn_unless_converged(fit: Fit, consequence: str = "its tests are unreliable") -> None:
    """Pass a fit's failure on to what is computed from it."""
    if not fit.ending.converged:
        warn(f"The fit of {fit.formula} did not converge, so {consequence}.", ConvergenceWarning)
