"""A mixture with its coefficients, and what it says of any rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.models.beta.distribution import Beta
from eqlpy.models.beta.mixture.components import Component, Uniform, upper_tail
from eqlpy.models.beta.mixture.likelihood import normalised
from eqlpy.models.beta.mixture.rows import Encoded

_LEAST_TAIL = 1e-300


class Coefficients(NamedTuple):
    """The components, and a row of concomitant coefficients for each. Results have a row for each too."""

    components: list[Component]
    alpha: Floats

    def laws(self, rows: Encoded) -> list[Beta | Uniform]:
        return [component.law(rows.block) for component in self.components]

    def priors(self, rows: Encoded) -> Floats:
        return normalised(rows.V.dot(self.alpha))[0]

    def means(self, rows: Encoded) -> Floats:
        return np.array([law.mu for law in self.laws(rows)])

    def mean(self, rows: Encoded) -> Floats:
        return (self.priors(rows) * self.means(rows)).sum(axis=0)

    @np.errstate(all="ignore")
    def posteriors(self, rows: Encoded) -> Floats:
        block, units = rows.block, rows.units
        logs = np.array([law.log_density(block.y) for law in self.laws(rows)])
        if units is not None:
            weighed = np.where(block.prior_weights > 0, block.weigh(logs), 0)
            logs = np.array([np.bincount(units, own)[units] for own in weighed])
        return normalised(logs + rows.V.dot(self.alpha))[0]

    @np.errstate(all="ignore")
    def normal_scores(self, rows: Encoded) -> Floats:
        """Return Φ⁻¹ of the mixture's distribution function at each response, from the nearer tail."""
        y, laws, priors = rows.block.y, self.laws(rows), self.priors(rows)
        lower = (priors * [law.probability(y) for law in laws]).sum(axis=0)
        upper = (priors * [upper_tail(law, y) for law in laws]).sum(axis=0)
        return np.sign(upper - lower) * scipy.special.ndtri(np.maximum(np.minimum(lower, upper), _LEAST_TAIL))
