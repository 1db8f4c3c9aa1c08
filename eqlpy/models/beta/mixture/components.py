"""One component of a mixture, with its coefficients: a beta regression, or a uniform law."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.arguments import as_floats, as_number, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.errors import ArgumentError, InputError
from eqlpy.families import Link
from eqlpy.models.beta.distribution import Beta, share_means
from eqlpy.models.beta.equations import BetaBlock, Links
from eqlpy.models.beta.inputs import (
    read_links,
)

_ROUNDING = 4e-16  # by which 0.98 may miss the window 0.99 ± 0.01


class Uniform(NamedTuple):
    """A uniform law for each row, within `delta` of `mu`."""

    mu: Floats
    delta: float

    def log_density(self, y: Floats) -> Floats:
        return np.where(np.abs(y - self.mu) <= self.delta + _ROUNDING, -np.log(2 * self.delta), -np.inf)

    def probability(self, y: Floats) -> Floats:
        return np.clip((y - self.mu) / (2 * self.delta) + 0.5, 0, 1)

    def mirrored(self) -> Uniform:
        return Uniform(1 - self.mu, self.delta)


def upper_tail(law: Beta | Uniform, y: Floats) -> Floats:
    """Return 1 − F(y) without cancellation."""
    return (law.mirrored() if isinstance(law, Uniform) else Beta(law.nu, law.mu, law.phi)).probability(1 - y)


@dataclass(frozen=True, repr=False, eq=False)
class Component:
    """A component whose coefficients are known; see `extraComponent`."""

    type: str
    mean: Floats
    precision: Floats
    delta: float
    links: Links

    @np.errstate(all="ignore")
    def precisions(self, block: BetaBlock) -> Floats:
        """Return φ in each row, and NaN where there is none."""
        link, zeta = self.links.precision, block.precision_part().predictor(self.precision)
        phi = link.linkinv(zeta)
        lacking = (phi <= 0) | ((zeta < 0) & (not link.valideta(-1.0))) | (self.type == "uniform")
        return np.where(lacking, np.nan, phi)

    @np.errstate(all="ignore")
    def law(self, block: BetaBlock) -> Beta | Uniform:
        """Return the distribution in each row. A mean outside (0, 1) is NaN."""
        if self.type == "uniform":
            return Uniform(block.X.dot(self.mean[None])[0], self.delta)
        mu, nu, _ = share_means(self.links.mean, block.predictor(self.mean))
        return Beta(np.where((mu < 0) | (nu < 0), np.nan, mu), nu, self.precisions(block))

    def padded(self, mean: Sequence[str], precision: Sequence[str]) -> Component:
        """Return it with a coefficient for each of a model's columns. As in R, those left out are 0."""
        filled = []
        for values, names, part in ((self.mean, mean, "mean"), (self.precision, precision, "precision")):
            if len(values) > len(names):
                raise InputError(
                    f"An extra component has {len(values)} coefficient{'s' * (len(values) > 1)} for the {part}, "
                    f"whose columns are: {', '.join(names) or 'none':.300}. Give at most one for each."
                )
            filled.append(np.pad(values, (0, len(names) - len(values))))
        return replace(self, mean=filled[0], precision=filled[1])

    def __repr__(self) -> str:
        if self.type == "uniform":
            return f'extraComponent("uniform", {self.mean.tolist()}, {self.delta!r})'
        coef = {"mean": self.mean.tolist(), "precision": self.precision.tolist()}
        return (
            f'extraComponent("betareg", {coef}, link="{self.links[0].name}", link_phi="{self.links[1].name}")'
        )


def _coefficients(values: object, argument: str) -> Floats:
    found = np.atleast_1d(as_floats(values, argument))
    if found.ndim != 1 or not len(found) or not np.isfinite(found).all():
        raise InputError(f"{argument} must be a finite number or a list of them, not {values!r:.60}.")
    return found.copy()


@public
def extraComponent(
    type: str = "uniform",
    coef: ArrayLike | Mapping[str, ArrayLike] | None = None,
    delta: float | None = None,
    link: str | Link = "logit",
    link_phi: str | Link = "log",
) -> Component:
    """Describe a component of `betamix` that has nothing to estimate but its probability.

    Parameters
    ----------
    type
        ``"uniform"``, for a heap of equal or nearly equal answers, or ``"betareg"``.
    coef
        The midpoint of a uniform component, or the coefficients that give it from the columns of the mean,
        with no link and no offset. For a beta component, a dict of the coefficients of the ``"mean"`` and the
        ``"precision"``. Columns beyond those given get 0.
    delta
        Half the width of a uniform component, whose density is 1/(2 `delta`). The likelihood rises without
        bound as it shrinks around a heap, so take it from how the answers were rounded, never from a criterion.
    link, link_phi
        The links of a beta component, as in `betareg`.

    Returns
    -------
    Component
        A description to pass to `betamix` as `extra_components`.

    References
    ----------
    Grün, Kosmidis and Zeileis (2012); `extraComponent` in R's package betareg.

    Examples
    --------
    >>> extraComponent("uniform", coef=0.99, delta=0.01)
    extraComponent("uniform", [0.99], 0.01)
    """
    type, links = match_arg(type, ("uniform", "betareg"), "type"), read_links(link, link_phi)
    if type == "uniform":
        if coef is None or delta is None or as_number(delta, "delta") <= 0:
            raise InputError(
                "A uniform component needs its midpoint and a positive half-width, as in coef=0.99, delta=0.01."
            )
        return Component(type, _coefficients(coef, "coef"), np.zeros(0), float(delta), links)
    if not isinstance(coef, Mapping) or set(coef) != {"mean", "precision"} or delta is not None:
        raise InputError(
            "A beta component needs coef={'mean': [...], 'precision': [...]}, and takes no delta."
        )
    mean, precision = (_coefficients(coef[part], f"coef[{part!r}]") for part in ("mean", "precision"))
    return Component(type, mean, precision, np.nan, links)


def read_extras(given: Any) -> tuple[Component, ...]:
    """Return `extra_components`, each of which may be a dict of the arguments of `extraComponent`."""
    items = given if isinstance(given, list | tuple) else [] if given is None else [given]
    found = tuple(
        extraComponent(**{str(k): v for k, v in x.items()}) if isinstance(x, Mapping) else x for x in items
    )
    for item in found:
        if not isinstance(item, Component):
            raise ArgumentError(
                f"extra_components takes what extraComponent() returns, or a list of those, not {item!r:.60}."
            )
    return found
