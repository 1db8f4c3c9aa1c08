"""A GLM family: a link, a variance function, and what it knows about the response."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.arguments import as_floats, public
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import ArgumentError, InputError
from eqlpy.families.likelihoods import Likelihood
from eqlpy.families.links import TRIAL_MEANS, Link
from eqlpy.families.variances import PowerVariance, Variance

StartRule = Callable[[Floats, Floats], Floats]  # starting means, from y and the weights


@dataclass(frozen=True)
class Support:
    """The values that a response may take."""

    lower: float = -np.inf
    upper: float = np.inf
    with_lower: bool = True
    with_upper: bool = True

    def excludes(self, y: Floats) -> Bools:
        below = y < self.lower if self.with_lower else y <= self.lower
        return below | (y > self.upper if self.with_upper else y >= self.upper)

    def __str__(self) -> str:
        if self.upper == np.inf:
            return f"y {'>=' if self.with_lower else '>'} {self.lower:g}"
        left, right = ("<=" if closed else "<" for closed in (self.with_lower, self.with_upper))
        return f"{self.lower:g} {left} y {right} {self.upper:g}"


REAL = Support()
NON_NEGATIVE = Support(0)
POSITIVE = Support(0, with_lower=False)
SHARE = Support(0, 1)


@dataclass(frozen=True)
class Start:
    """Starting means: y + `shift`, with `at_zero` in the place of a zero."""

    shift: float = 0.0
    at_zero: float = 0.0

    def __call__(self, y: Floats, weights: Floats) -> Floats:
        return (np.where(y == 0, self.at_zero, y) if self.at_zero else y) + self.shift


def share_start(y: Floats, weights: Floats) -> Floats:
    """Starting means for shares: half a success and half a failure are added to each row."""
    return (weights * y + 0.5) / (weights + 1)


@dataclass(frozen=True, repr=False)
class Family:
    """A family for `glm`: a link, a variance function and, for some, a distribution.

    Get one from a function such as `poisson` or `tweedie`. The attributes have R's names.

    Attributes
    ----------
    family, link
        The names of the family and of its link.
    variance
        The variance function V(μ).
    linkfun, linkinv, mu_eta
        Functions that give the linear predictor η from the mean μ, μ from η, and dμ/dη from η.
    dev_resids, aic
        Functions that give each row's contribution to the deviance, and the family's part of the AIC.
    validmu, valideta
        Functions that say whether all values of μ, or of η, are allowed.
    params
        For a member of a variance family, the value of each parameter.
    """

    family: str
    link_function: Link
    variance: Variance
    support: Support
    start: StartRule
    call: str  # how R would ask for it
    likelihood: Likelihood | None = None
    dispersion: float | None = None  # where it is known
    counts_successes: bool = False  # takes a factor or cbind(successes, failures)
    params: dict[str, float] = field(default_factory=dict, hash=False)
    counts_events: bool = False  # its means are rates
    quasi: bool = False  # it stands for a mean and a variance alone, even where a distribution has them
    declares_dispersion: bool = True  # as R's own families do, and those of MASS, statmod and gnm do not

    @property
    def link(self) -> str:
        return self.link_function.name

    def linkfun(self, mu: ArrayLike) -> Floats:
        return self.link_function.linkfun(mu)

    def linkinv(self, eta: ArrayLike) -> Floats:
        return self.link_function.linkinv(eta)

    def mu_eta(self, eta: ArrayLike) -> Floats:
        return self.link_function.mu_eta(eta)

    def valideta(self, eta: ArrayLike) -> bool:
        return self.link_function.valideta(eta)

    def validmu(self, mu: ArrayLike) -> bool:
        mu = as_floats(mu, "mu").ravel()
        with np.errstate(all="ignore"):
            return bool(np.isfinite(mu).all() and self.variance.admits(mu))

    def dev_resids(self, y: ArrayLike, mu: ArrayLike, wt: ArrayLike = 1) -> Floats:
        """Return each row's contribution to the deviance (as in R, not its signed root)."""
        y, mu, wt = _same_length(y=y, mu=mu, wt=wt)
        with np.errstate(all="ignore"):
            return wt * self.variance.unit_deviance(y, mu)

    @public
    def aic(
        self,
        y: ArrayLike,
        n: ArrayLike = 1,
        mu: ArrayLike | None = None,
        wt: ArrayLike = 1,
        dev: float | None = None,
    ) -> float:
        """Return −2 log-likelihood, plus 2 if the dispersion is estimated; NaN without a likelihood."""
        if mu is None:
            raise ArgumentError("aic needs the fitted means, as mu=.")
        if self.likelihood is None:
            return np.nan
        arrays = _same_length(y=y, n=n, mu=mu, wt=wt)
        y, n, mu, wt = (array[arrays[-1] > 0] for array in arrays)
        dev = float(self.dev_resids(y, mu, wt).sum()) if dev is None else dev
        phi = self.likelihood.dispersion(dev, len(y), wt.sum())
        with np.errstate(all="ignore"):
            total = self.likelihood.log_density(y, mu, wt, n if np.any(n > 1) else wt, phi).sum()
        return float(-2 * total + 2 * self.likelihood.extra_parameters)

    def unclamped(self) -> Family:
        return replace(self, link_function=self.link_function.unclamped())

    def __repr__(self) -> str:
        text = f"\nFamily: {self.family} \nLink function: {self.link} \n"
        if self.params:
            text += "\nFamily-Parameters:\n" + "".join(f"{k} = {v:.7g}\n" for k, v in self.params.items())
        return text


def _same_length(**arguments: ArrayLike) -> list[Floats]:
    arrays = {name: as_floats(value, name) for name, value in arguments.items()}
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has {array.size}" for name, array in arrays.items())
        raise InputError(f"The arguments need one value each or equally many, but {shapes}.") from None


def is_linear(family: Family) -> bool:
    """Say whether a fit is plain least squares."""
    constant = isinstance(family.variance, PowerVariance) and bool(family.variance.theta == 0)
    return constant and family.link_function.standard == "identity"


def same_variance(a: Variance, b: Variance) -> bool:
    """Say whether two variance functions give the same values."""
    return bool(np.allclose(a(TRIAL_MEANS), b(TRIAL_MEANS), rtol=1e-9, atol=0))
