"""A variance family as one profile needs it: with a link parameter, or with responses on the edge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import InputError
from eqlpy.families.family import Family, StartRule, Support
from eqlpy.families.link_families import LinkFamily
from eqlpy.families.links import Link
from eqlpy.families.parametric import ExtBinomialFamily, PowerFamily, VarianceFamily
from eqlpy.families.variances import ExtBinomialVariance, Parameter, Variance

_NEAR = 1e-3  # a mean is next to its edge within this share of the way to the centre
_LOST = 1e-9  # and has left its response for the edge within this share of the way between them


@dataclass(frozen=True)
class WatchedVariance(Variance):
    """A variance whose loss ends a fit that has given up on a row and sent its mean to one of the `edges`.

    Responses on an edge can pull the others along. Such a fit comes to rest only where the means round off.
    """

    inner: Variance
    edges: tuple[float, ...]

    def value(self, mu: Floats) -> Floats:
        return self.inner.value(mu)

    def log_slope(self, mu: Floats) -> Floats | float:
        return self.inner.log_slope(mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return self.inner.unit_deviance(y, mu)

    def admits(self, mu: Floats) -> Bools:
        return self.inner.admits(mu)

    def log_sum(self, y: Floats) -> Floats:
        return self.inner.log_sum(y)

    def adjusted_log_sum(self, y: Floats, trials: Floats, exposure: Floats | float = 1) -> Floats:
        return self.inner.adjusted_log_sum(y, trials, exposure)

    def loss(self, y: Floats, mu: Floats) -> Floats:
        loss, inside = self._finite_loss(y, mu), ~np.isin(y, self.edges)
        for edge in self.edges:
            loss[np.abs(mu - edge) < _LOST * np.abs(y - edge) * inside] = -np.inf
        return loss

    def _finite_loss(self, y: Floats, mu: Floats) -> Floats:
        return np.array(self.inner.unit_deviance(y, mu))


@dataclass(frozen=True)
class EdgeVariance(WatchedVariance):
    """A variance whose loss stays finite at the `edges`, where the deviance may not.

    The quasi-likelihood is linear in y, up to a term without μ. So the loss at an edge follows from those
    at `centre` and half way there.
    """

    centre: float

    def _finite_loss(self, y: Floats, mu: Floats) -> Floats:
        at = np.flatnonzero(np.isin(y, self.edges))
        inward = y.copy()
        inward[at] = (y[at] + self.centre) / 2
        loss = np.array(self.inner.unit_deviance(inward, mu))
        if len(at):
            at_edge = self._at_edge(y[at], mu[..., at], loss[..., at])
            loss[..., at] = np.where(self._running_off(y, mu, at), -np.inf, at_edge)
        return loss

    def _at_edge(self, y: Floats, mu: Floats, half_way: Floats) -> Floats:
        """Return the loss of responses on an edge, from that of responses half way to the centre."""
        deviance, centre = self.inner.unit_deviance, np.full(len(y), self.centre)
        inward = deviance(centre, mu)
        share = (mu - y) / (centre - y)
        if not (near := share < _NEAR).any():
            return 2 * half_way - inward
        # There the two terms cancel. These have one sign, and make up −2 ∫ (t − y)/V(t) dt from μ to the centre.
        centres = np.broadcast_to(centre, mu.shape)
        fall = (deviance(mu, centres) + share * inward) / (1 - share)
        return np.where(near, 2 * deviance((y + centre) / 2, centres) - fall, 2 * half_way - inward)

    def _running_off(self, y: Floats, mu: Floats, at: Ints) -> Bools:
        """Say which of the rows `at` have a mean so near their edge that they outweigh all other rows.

        Past an exponent of 2 the loss may fall without bound that way, and a fit had better give up early.
        """
        inside = np.append(np.delete(y, at), self.centre)
        nearest = np.where(y[at] < self.centre, inside.min(), inside.max())
        gap, usual = np.abs(mu[..., at] - y[at]), np.abs(nearest - y[at])
        return (gap < usual) & (gap**2 / self.value(mu[..., at]) > 1e3 * usual**2 / self.value(nearest))


@dataclass(frozen=True)
class _InwardStart:
    inner: StartRule
    edges: tuple[float, ...]
    centre: float

    def __call__(self, y: Floats, weights: Floats) -> Floats:
        return self.inner(np.where(np.isin(y, self.edges), y + (self.centre - y) / 4, y), weights)


@dataclass(frozen=True, repr=False)
class FixedVariance(VarianceFamily):
    """A family of `glm` as a variance family with no parameter, to profile its link alone."""

    fixed: Family

    def variance(self, params: Sequence[Parameter]) -> Variance:
        return self.fixed.variance

    def profile_support(self, axes: Sequence[Floats]) -> Support:
        return self.fixed.support

    def edges(self, axes: Sequence[Floats]) -> tuple[float, ...]:
        return tuple(edge for edge in (0.0, 1.0) if self.fixed.variance([edge])[0] == 0)

    def family(self, *values: ArrayLike, **named: float) -> Family:
        return self.fixed


@dataclass(frozen=True, repr=False)
class ExtendedFamily(VarianceFamily):
    """The parameters of `base`, and then that of `links` unless it is tied."""

    base: VarianceFamily
    links: LinkFamily | None = None
    centre: float = 1.0  # the mean response
    kept_edges: tuple[float, ...] = ()  # responses with V(y) = 0 that stay in the fit
    finite_loss: bool = False  # they are to be fitted even where their deviance is infinite

    def _exponent(self, params: Sequence[Parameter]) -> Any:
        return 1 - params[0] / 2 if self.links and self.links.tied else params[-1]

    def variance(self, params: Sequence[Parameter]) -> Variance:
        variance = self.base.variance(params[: self.base.dim])
        return EdgeVariance(variance, self.kept_edges, self.centre) if self.finite_loss else variance

    def batch(self, points: Floats) -> Family:
        family = super().batch(points)
        if self.kept_edges and not self.finite_loss and isinstance(family.variance, ExtBinomialVariance):
            return replace(family, variance=WatchedVariance(family.variance, self.kept_edges))
        return family

    def working_link(self, params: Sequence[Parameter]) -> Link:
        if self.links is None:
            return super().working_link(params)
        return self.links.working_link(self._exponent(params), self.centre)

    def profile_support(self, axes: Sequence[Floats]) -> Support:
        return self.base.profile_support(axes[: self.base.dim])

    def edges(self, axes: Sequence[Floats]) -> tuple[float, ...]:
        return self.base.edges(axes[: self.base.dim])

    def family(self, *values: ArrayLike, **named: float) -> Family:
        params = self.read_point(values, named)
        point = list(params.values())
        member = replace(self.base.family(*point[: self.base.dim]), variance=self.variance(point))
        if self.links is not None:
            link = self.links.link(self._exponent(point))
            call = member.call.replace(f'link = "{member.link}"', f'link = "{link.name}"')
            member = replace(member, link_function=link, call=call, params=params)
        if self.kept_edges and not isinstance(self.base, FixedVariance):
            support = replace(member.support, with_lower=True, with_upper=True)
            member = replace(
                member, support=support, start=_InwardStart(member.start, self.kept_edges, self.centre)
            )
        return member

    @property
    def link_name(self) -> str:
        if self.links is None:
            return self.link.name
        return self.links.name + (" (lambda = 1 - theta/2)" if self.links.tied else "")


def extend(base: VarianceFamily, links: LinkFamily | None) -> ExtendedFamily:
    """Return `base` with the parameter of `links` added, if there is one."""
    params, familiar, trials, easy = base.params, base.familiar, base.trial_values, base.easy_point
    if links is not None and links.tied:
        if not isinstance(base, PowerFamily):
            raise InputError(
                "A tied link follows the power of the variance, so it needs powerVarianceFamily()."
            )
        easy = (2,)
    elif links is not None:
        if "lambda" in params or "lambda_" in params:
            raise InputError("The link's parameter is called lambda. Give that of varf another name.")
        params = [*params, "lambda"]
        familiar = familiar | {name: {"lambda": value} for name, value in links.familiar.items()}
        trials = (*trials, links.trial_values)
        easy = None if easy is None else (*easy, links.trial_values[0])
    known = {"equation": base.equation, "familiar": familiar, "trial_values": trials, "easy_point": easy}
    known["lookouts"] = base.lookouts if links is None else ()
    return ExtendedFamily(base.name, base.link, params, base.type_dev, base, links, limit=base.limit, **known)  # type: ignore[arg-type]


def fixed_variance(family: Family) -> FixedVariance:
    return FixedVariance(
        family.family, family.link_function, [], "explicit", family, trial_values=(), limit=30, easy_point=()
    )


def takes_successes(family: VarianceFamily | Family) -> bool:
    """Say whether the response may be a factor or cbind(successes, failures)."""
    if isinstance(family, Family):
        variance = getattr(family.variance, "inner", family.variance)
        return family.counts_successes or isinstance(variance, ExtBinomialVariance)
    fixed = fixed_family(family)
    return takes_successes(fixed) if fixed else isinstance(getattr(family, "base", family), ExtBinomialFamily)


def links_of(family: VarianceFamily) -> LinkFamily | None:
    return family.links if isinstance(family, ExtendedFamily) else None


def fixed_family(family: VarianceFamily) -> Family | None:
    """Return the family of `glm` whose link alone is profiled, if that is the case."""
    base = family.base if isinstance(family, ExtendedFamily) else family
    return base.fixed if isinstance(base, FixedVariance) else None
