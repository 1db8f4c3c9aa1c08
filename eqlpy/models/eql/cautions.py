"""Warnings about a variance family that does not suit its response, and about estimates that none could have."""

from __future__ import annotations

from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.core.response import Response
from eqlpy.display.sentences import listed
from eqlpy.families import Family, VarianceFamily
from eqlpy.families.extended import fixed_family
from eqlpy.families.variances import ExtBinomialVariance, PowerVariance, Variance
from eqlpy.models.eql.profile import EqlCurve
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block

_LEAST, _MOST = -3, 6  # exponents: as far beyond the familiar 0 to 3 as that range is wide
# From this mean on, μ(1 − μ) grows a third more slowly than μ. It matters if so many of the rows lie there.
_BENT, _MANY = 0.25, 0.1


def _variance(family: VarianceFamily) -> Variance | None:
    """Return a member's variance function, unless only the link is profiled."""
    base = getattr(family, "base", family)
    return None if fixed_family(family) else base.variance([1.0] * base.dim)


def extreme_exponents(family: VarianceFamily, point: Floats) -> list[str]:
    """Say if an exponent of a power variance lies far from every familiar one."""
    if not isinstance(_variance(family), PowerVariance | ExtBinomialVariance):
        return []
    exponents = zip(getattr(family, "base", family).params, point, strict=False)  # a link's comes last
    if not (extreme := [f"{name} = {x:.3g}" for name, x in exponents if not _LEAST <= x <= _MOST]):
        return []
    return [
        f"The estimate {listed(extreme)} is extreme: familiar variances have exponents from 0 to 3. It usually "
        "means that the fitted means vary too little to tell, or that the fit passes through a few rows and gives "
        "them next to no variance. Do not rely on it or its interval, and see what estimate_variance says."
    ]


def _above_one(block: Block) -> int:
    return int(block.y.max() > 1)


def _count_bent(member: Family, beta: Floats, block: Block) -> int:
    return int(np.count_nonzero(local_at(member, beta, block).mu > _BENT))


def unsuited_response(curve: EqlCurve, name: str) -> list[str]:
    """Say if the response `name` is 0/1 rows, or shares under a variance that does not fall towards 1."""
    variance = _variance(curve.family)
    if (
        variance is None
        or curve.rows.reduce(_above_one)
        or not (response := Response.find(curve.rows)).shares
    ):
        return []
    if response.binary:
        return [
            f"Every value of {name} is 0 or 1, so its mean fixes its variance at mu (1 - mu), and the estimate "
            "says nothing about the data. Use glm with the binomial family."
        ]
    if not isinstance(variance, PowerVariance):
        return []
    beta = curve.solver.problem.basis.to_coefficients(curve.solver.reference)
    bent = curve.rows.reduce(partial(_count_bent, curve.family.working_member(curve.first_point), beta))
    if bent <= _MANY * response.n:
        return []
    return [
        f"Every value of {name} lies between 0 and 1. If these are shares, their variance must fall again towards "
        "1, which no power of the mean does: use estimate_variance, or eql with family=extBinomialVarianceFamily(). "
        "If they are amounts, a smaller unit gives the same power without this warning."
    ]
