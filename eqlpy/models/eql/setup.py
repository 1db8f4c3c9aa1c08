"""From the arguments of `eql` to its family, its criterion and the rows that they can take."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqlpy.arguments import as_number, match_arg
from eqlpy.arrays import Floats
from eqlpy.core.data import ModelData
from eqlpy.core.response import Response
from eqlpy.core.zeros import Edges, Policy, apply_policy
from eqlpy.errors import InputError
from eqlpy.families import Family, LinkFamily, VarianceFamily, as_family
from eqlpy.families.extended import (
    ExtendedFamily,
    extend,
    fixed_family,
    fixed_variance,
    links_of,
)
from eqlpy.families.links import Link
from eqlpy.formula.design import read_dformula
from eqlpy.models.dglm.equations import METHODS
from eqlpy.models.dglm.estimate import joint_rows
from eqlpy.models.eql.criteria import CRITERIA, Criterion
from eqlpy.models.eql.profile import EqlCurve
from eqlpy.models.eql.search import trial_points
from eqlpy.models.eql.with_dispersion import METHOD_OF, JointCurve
from eqlpy.solver.batch import Problem
from eqlpy.solver.grid import grid_points
from eqlpy.solver.scoring import Control
from eqlpy.solver.starts import mean_response


def read_family(family: Any, link: Any) -> VarianceFamily:
    """Return the family whose parameters are to be profiled, with that of a family of links."""
    if callable(family):
        try:
            family = family()
        except TypeError:
            family = None
    link = link() if callable(link) else link
    if link is not None:
        if not isinstance(link, LinkFamily):
            raise InputError(
                "link must be powerLinkFamily() or asymmetricLinkFamily(). "
                "A fixed link belongs in the family, as in powerVarianceFamily('identity')."
            )
        if isinstance(family, Family | str):
            family = fixed_variance(as_family(family))
    if not isinstance(family, VarianceFamily):
        raise InputError(
            "family must be a variance family: powerVarianceFamily(), extBinomialVarianceFamily(), "
            "negativeBinomialVarianceFamily(), or varianceFamily(varf) for a function of your own. "
            "A family with a fixed variance belongs in glm, unless link= is a family of links."
        )
    return family if link is None else extend(family, link)


def read_criterion(criterion: Any, phi_method: Any, dispersion: Any, family: VarianceFamily) -> Criterion:
    name = match_arg(criterion, list(CRITERIA), "criterion")
    if name == "reml" and links_of(family):
        raise InputError(
            "criterion='reml' depends on the scale of the linear predictor, so it cannot compare links. "
            "Use criterion='eql' or 'pseudo'."
        )
    if dispersion is not None and as_number(dispersion, "dispersion") <= 0:
        raise InputError(f"dispersion must be positive, not {dispersion!r}.")
    if dispersion is None and (fixed := fixed_family(family)):
        dispersion = fixed.dispersion
    phi_method = match_arg(phi_method, ("pearson", "mean.dev"), "phi_method")
    return Criterion(name, phi_method, None if dispersion is None else float(dispersion))


@dataclass(frozen=True)
class EqlOptions:
    """The arguments of `eql` that are not about its rows: checked, and in a form that can be passed again."""

    param_space: dict[str, Floats] | None
    family: VarianceFamily | Family
    link: LinkFamily | None
    phi_method: str
    include_model: bool
    smooth_grid: int
    do_smooth: bool | None
    control: Control | None
    method: str
    zeros: Policy
    criterion: str
    dispersion: float | None
    dformula: str | None
    dlink: Link
    verbose: int

    @property
    def axes(self) -> list[Floats] | None:
        return None if self.param_space is None else list(self.param_space.values())

    @property
    def by_scoring(self) -> bool:
        return self.method == "glm.fit"

    def check(self, **starts: object) -> None:
        """Refuse arguments that cannot go together."""
        given = [name for name, value in starts.items() if value is not None]
        if self.by_scoring and self.param_space is None:
            raise InputError("method='glm.fit' repeats R's fits on a grid, so it needs a param_space.")
        if not isinstance(self.verbose, numbers.Real | np.bool_) or self.verbose not in (0, 1, 2):
            raise InputError(f"verbose must be 0, 1 or 2, not {self.verbose!r}.")
        if self.dformula is None and self.dlink.standard != "log":
            raise InputError("dlink is the link of a model for the dispersion, so it needs a dformula.")
        if self.dformula is not None:
            read_dformula(self.dformula)
            unusable = (
                ["dispersion"] * (self.dispersion is not None)
                + given
                + ["phi_method"] * (self.phi_method != "pearson")
            )
            if unusable := unusable + ["method='glm.fit'"] * self.by_scoring:
                raise InputError(
                    f"With a dformula, eql estimates the mean and the dispersion together from starts of its own, so "
                    f"{unusable[0]} does not apply. Leave it out."
                )
        if self.link and (self.by_scoring or given):
            raise InputError(
                "With a family of links, eql chooses its own starts and cannot use method='glm.fit'."
            )


def first_trials(family: VarianceFamily, axes: Sequence[Floats] | None) -> Floats:
    """Return the points at which to try for a first fit: the easy one, then from the grid's middle out."""
    if axes is None:
        points = trial_points(family, 200)
    else:
        per_axis = max(int(200 ** (1 / len(axes))), 1)
        thinned = [axis[np.unique(np.linspace(0, len(axis) - 1, per_axis).astype(int))] for axis in axes]
        ranks = grid_points([np.abs(np.arange(len(axis)) - len(axis) // 2) for axis in thinned]).sum(axis=1)
        points = grid_points(thinned)[np.argsort(ranks, kind="stable")]
    return points if family.easy_point is None else np.vstack([family.easy_point, points])


def _refusal(data: ModelData, edges: Edges, response: Response, name: str) -> InputError:
    undefined = (
        f"{edges.where(data)} The variance of {name} is zero there, so the extended quasi-likelihood is not "
        "defined."
    )
    if edges.shares and response.binary:
        return InputError(
            f"{undefined} With only zeros and ones the mean fixes the variance, so there is nothing to estimate. "
            "Use glm with the binomial family."
        )
    ways = ["criterion='pseudo' takes them as they are"]
    if edges.shares and response.whole_totals:
        ways.insert(0, "zeros='adjust' modifies the variance, as suits successes in trials")
    elif edges.shares:
        ways.append("zeros=0.01 or zeros='shift' recodes them")
        ways.append('betareg with dist="xbetax" gives them a probability')
    elif response.counts or response.rates:
        kind = "counts" if response.counts else "rates of counts with their exposure as weights"
        ways.insert(0, f"zeros='adjust' modifies the variance, as suits {kind}")
    else:
        ways.insert(0, "tweedie_profile has an exact likelihood for amounts with zeros")
    return InputError(
        f"{undefined} Use estimate_variance, which needs no change to such rows. "
        f"Other ways out: {'; '.join(ways)}; zeros='drop' or a subset leaves them out."
    )


def _not_counts(name: str, edges: Edges, response: Response) -> tuple[str, ...]:
    """Say if Nelder and Pregibon's constant has no meaning for the response."""
    if not (response.whole_totals or (response.whole and not edges.shares)):
        fault = f"{name}{' times the weights' * edges.shares} is not whole numbers"
    elif edges.count and not (edges.shares or response.counts or response.rates):
        fault = (
            f"{name}{' times the weights' * (not response.whole)} looks like whole amounts, few of them small"
        )
    else:
        return ()
    return (
        f"zeros='adjust' is meant for counts, but {fault}. The result depends on the unit. "
        "Consider estimate_variance or criterion='pseudo'.",
    )


@dataclass(frozen=True)
class Setup:
    """What a profile is made of. `note` says what became of zeros, and `doubts` what is wrong with that."""

    data: ModelData
    family: VarianceFamily
    criterion: Criterion
    note: str = ""
    doubts: tuple[str, ...] = ()

    @property
    def kept_edges(self) -> tuple[float, ...]:
        return self.family.kept_edges if isinstance(self.family, ExtendedFamily) else ()

    @property
    def maxit(self) -> int:
        """The steps to allow. Where zeros or ones can draw the means after them, a long fit is one that creeps."""
        shares = self.family.vanishes_at(1)
        return 50 if self.kept_edges and (shares or self.criterion.name == "pseudo") else Problem.maxit

    def with_zeros(self, policy: Policy, axes: Sequence[Floats]) -> Setup:
        """Apply the policy for responses with no variance."""
        data, family, criterion = self.data, self.family, self.criterion
        possible = family.edges(axes)
        shares = 1 in possible or family.profile_support(axes).upper == 1
        if not possible and policy != "adjust":
            return self
        edges = Edges.find(data.rows, possible, shares)
        if not edges.count and policy not in ("adjust", "shift"):
            return self
        response = Response.find(data.rows)
        adjusted = replace(criterion, adjust=True, rates=response.per_exposure)
        if policy == "adjust":
            if criterion.name == "pseudo":
                raise InputError("criterion='pseudo' takes zeros as they are. Leave out zeros='adjust'.")
            note = "The variance in the logarithm is adjusted for counts (Nelder and Pregibon, c = 1/6)."
            if adjusted.rates and not shares:
                note += " The response is a rate, so c is divided by each row's weight."
            doubts = _not_counts(data.response_name, edges, response)
            return Setup(data, _keeping(family, edges, False), adjusted, note, doubts)
        if policy != "error":
            data, note = apply_policy(policy, data, edges, data.rows.n)
            return Setup(data, family, criterion, note)
        if criterion.name == "pseudo":
            return Setup(data, _keeping(family, edges, True), criterion)
        whole = response.whole_totals if shares else response.whole or response.rates
        if fixed_family(family) and whole:  # the logarithm is a constant that moves no estimate
            return Setup(data, family, adjusted)
        raise _refusal(data, edges, response, f"the family {family.name!r}")

    def curve(self, trials: Floats, maxit: int, dlink: Link) -> EqlCurve:
        """Return the criterion as a function of the parameters. `trials` are where to seek a first fit."""
        data, criterion = self.data, self.criterion
        if data.dispersion is None:
            curve = EqlCurve(data.rows, self.family, criterion, trials, data.start, maxit)
        else:
            both = joint_rows(data, METHODS[METHOD_OF[criterion.name]])
            curve = JointCurve(
                data.rows, both, self.family, replace(criterion, dispersion=None), dlink, trials, maxit
            )
        if self.kept_edges and criterion.name == "pseudo":
            curve.refuse_separation()
        return curve

    def centred(self) -> Setup:
        """Tell an extended family the size of the response, once the rows are settled."""
        if not isinstance(self.family, ExtendedFamily):
            return self
        centre, links = mean_response(self.data.rows), self.family.links
        if links and not links.for_shares and (self.data.has_offset or not self.data.spec.intercept):
            raise InputError(
                "A family of power links needs an intercept and no offset, or the model would change its "
                "meaning with lambda. For an exposure, divide the response by it and pass it as weights."
            )
        if centre <= 0 or (centre >= 1 and (1 in self.kept_edges or (links and links.for_shares))):
            raise InputError(
                f"The response {self.data.response_name} has the mean {centre:.6g}, which this family and link "
                "cannot fit. Power links need a positive mean, and the asymmetric links a share."
            )
        return replace(self, family=replace(self.family, centre=centre))


def _keeping(family: VarianceFamily, edges: Edges, finite_loss: bool) -> VarianceFamily:
    if not edges.count:
        return family
    extended = family if isinstance(family, ExtendedFamily) else extend(family, None)
    return replace(extended, kept_edges=edges.values, finite_loss=finite_loss)
