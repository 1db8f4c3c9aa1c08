"""A joint fit with what its result needs: its deviances, and in words how it ended."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eqlpy.arrays import Bools
from eqlpy.core.data import ModelData
from eqlpy.core.draws import tweedie_power
from eqlpy.core.response import Response
from eqlpy.errors import InputError, name_rows
from eqlpy.families import Family, Link
from eqlpy.families.family import is_linear
from eqlpy.families.likelihoods import InverseGaussian, Normal
from eqlpy.families.tweedie_law.remainder import MOST_POWER
from eqlpy.families.variances import PowerVariance
from eqlpy.models.dglm.doubts import Doubt, doubts_about
from eqlpy.models.dglm.equations import EXACT_GAMMA, METHODS, NO_RESIDUAL, Method, Point
from eqlpy.models.dglm.rows import JointRows, unpatched
from eqlpy.models.dglm.solve import Outcome
from eqlpy.models.dglm.whitening import Whitened
from eqlpy.solver.fit import SEPARATION
from eqlpy.solver.rows import Block, Rows

NO_START = (
    "No valid starting values were found: the model fits the response exactly, or every start gives a mean or a "
    "dispersion out of range. Check that the response varies, add an intercept to dformula, or use dlink='log'."
)
_NO_CLAIMS = 1e-7  # an expected number of claims that only a runaway fit gives
_ENDINGS = {
    "level": "The data do not determine every coefficient, so the fit did not converge. This happens when a term of "
    "dformula rests on rows that leave no residual. Drop terms from either formula.",
    "stuck": "The fit did not converge: after {} iterations it makes no headway, as when a mean or a dispersion "
    "runs to the edge of its range. Drop terms from either formula, or choose links such as log and logit.",
    "maxit": "The fit did not converge in {} iterations. Allow more with control={{'maxit': 500}}, or drop terms "
    "from either formula.",
}


def _exact_method(family: Family) -> Method:
    if 1 < (power := tweedie_power(family)) <= MOST_POWER:
        return replace(METHODS["exact"], power=power)
    way_out = "For amounts, name such a family; otherwise use method='pl', which needs only the variance."
    if unpatched(family).variance == PowerVariance(0.0):
        way_out = "For a normal response the default, method='ml', is exact."
    raise InputError(
        f"method='exact' needs the family Gamma, inverse_gaussian, or tweedie with a power above 1 and up to "
        f"{MOST_POWER:g}, not {family.call}. {way_out}"
    )


def read_method(name: str, family: Family) -> Method:
    """Return the criterion that a method's name means for a family."""
    if name == "exact":
        return _exact_method(family)
    if name == "ml" and tweedie_power(family) == 2:
        return EXACT_GAMMA
    if (
        name in ("ml", "reml")
        and isinstance(family.likelihood, Normal | InverseGaussian)
        and (name == "ml" or is_linear(family))
    ):
        return replace(METHODS[name], title="restricted " * (name == "reml") + "maximum likelihood")
    return METHODS[name]


def _name(block: Block, marked: Bools) -> str:
    return name_rows(block.labels[marked], int(marked.sum()))


def joint_rows(data: ModelData, method: Method) -> JointRows:
    """Return the rows for the solver, or refuse a model that leaves nothing to estimate a dispersion from."""
    assert data.dispersion is not None
    rows = JointRows.of(data.all_rows("dglm").block, data.dispersion.block)
    block, n, p = rows.block, data.rows.n, rows.x_basis.rank
    if n <= p:
        raise InputError(
            f"The model is saturated: {p} coefficients fit {n} rows exactly, which leaves no residuals to "
            "estimate a dispersion from. Drop terms or add rows."
        )
    if method.power and not block.y.any():
        raise InputError(
            f"The response {data.response_name} is 0 in every row, so neither a mean nor a dispersion can be "
            "estimated. Check the formula and subset=."
        )
    if method.restriction == "leverage":
        exact = 1 - Whitened.of(block.X, np.ones(n)).leverages < NO_RESIDUAL
        if exact.any():
            raise InputError(
                f"The model for the mean fits {_name(block, exact)} exactly, with a leverage of 1, and this method "
                "divides by 1 minus the leverage. Use method='reml', or leave that out with subset=."
            )
    return rows


@np.errstate(all="ignore")
def check_deviances(rows: JointRows, family: Family, response: str) -> None:
    """Refuse responses whose deviance is infinite, whatever their mean."""
    block = rows.block
    edges = np.flatnonzero((block.y == family.support.lower) | (block.y == family.support.upper))
    infinite = np.zeros(len(block.y), dtype=bool)
    if len(edges):
        unit = unpatched(family).variance.unit_deviance(block.y[edges], np.full(len(edges), 0.5))
        infinite[edges] = ~np.isfinite(unit)
    if infinite.any():
        raise InputError(
            f"The response {response} is on the edge of its range in {_name(block, infinite)}, where the deviance "
            f"of {family.call} is infinite. Use method='pl', which needs no deviance, or leave those rows out."
        )


@np.errstate(all="ignore")
def log_variances(block: Block, family: Family) -> float:
    """Return Σ log V(y), with Nelder and Pregibon's variance for counts and their rates where V(y) is zero."""
    variance = family.variance
    zero = (variance.value(block.y) == 0) & np.isin(block.y, (0, 1))
    if not zero.any():
        return float(variance.log_sum(block.y))
    response, sizes = Response.find(Rows([block])), block.sizes[zero]
    exposure = sizes if response.per_exposure else 1
    adjusted = variance.adjusted_log_sum(block.y[zero], sizes, exposure)
    return float(variance.log_sum(block.y[~zero]) + adjusted)


@dataclass(frozen=True)
class JointEstimate:
    """`logs` is Σ log V(y), and `method` the name that the user gave."""

    rows: JointRows
    outcome: Outcome
    family: Family
    dlink: Link
    method: str
    logs: float
    separated: bool = False

    @property
    def point(self) -> Point:
        return self.outcome.point

    @np.errstate(all="ignore")
    def _deviance(self, point: Point) -> float:
        return point.value + self.rows.constant(point, 0 if point.method.pseudo else self.logs)

    @cached_property
    def m2criterion(self) -> float:
        return self._deviance(self.point)

    @property
    def unrestricted(self) -> Method:
        """The criterion behind `m2loglik`."""
        if self.point.method.power:
            return self.point.method
        plain = "pl" if self.point.method.pseudo else "ml" if self.method in ("ml", "reml") else "eql"
        return read_method(plain, self.family)

    @cached_property
    @np.errstate(all="ignore")
    def m2loglik(self) -> float:
        joint = replace(self.point.joint, method=self.unrestricted)
        return self._deviance(Point(joint, self.point.theta))

    @cached_property
    def doubts(self) -> tuple[Doubt, ...]:
        """Why these data may mislead the method."""
        return doubts_about(self.point, self.family, self.outcome.converged)

    @property
    def warnings(self) -> tuple[str, ...]:
        """How the iteration failed."""
        outcome = self.outcome
        if outcome.converged:
            return (SEPARATION,) * self.separated
        message = _ENDINGS[outcome.ending].format(outcome.iterations)
        if 1 < self.point.method.power < 2 and (empty := self.point.claims < _NO_CLAIMS).any():
            message = (
                f"The chance of a positive response runs to zero in {_name(self.rows.block, empty)}, so the fit "
                "did not converge. This happens when a term singles out rows that are all 0: merge their level "
                "with another, or drop the term."
            )
        elif outcome.vanishing.any():
            ways = ["drop terms from either formula"] + ["use dlink='log'"] * (self.dlink.standard != "log")
            ways += ["try method='reml'"] * (not self.point.method.uses_leverages)
            message = (
                f"The dispersion runs to zero in {_name(self.rows.block, outcome.vanishing)}, so the fit did not "
                "converge. The values shown are where the iteration stopped, and are not estimates. This happens "
                f"when the mean can fit those rows exactly: {', or '.join(ways)}."
            )
        return (*(SEPARATION,) * self.separated, message)
