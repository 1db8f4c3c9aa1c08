"""Standard errors of a mixture's predictions, by the delta method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.core.fit import Fit
from eqlpy.memory import require_room
from eqlpy.models.beta.distribution import share_means
from eqlpy.models.beta.mixture.fitted import Coefficients
from eqlpy.models.beta.mixture.rows import Encoded
from eqlpy.models.beta.summary import PARTS


@dataclass(frozen=True)
class MixtureErrors:
    """Loadings have the axes component, column of the covariance's root, and row. Their lengths are the errors."""

    fit: Fit
    model: Coefficients
    n_free: int  # the components that were estimated
    shared: tuple[Bools, Bools]
    rows: Encoded

    @cached_property
    def _root(self) -> Floats:
        return self.fit.covariance_root()

    def _root_of(self, parts: dict[str, Bools]) -> Floats:
        """Return the root for the columns of one predictor, which some `parts` share out. Known ones have zeros."""
        root = np.zeros((len(next(iter(parts.values()))), self._root.shape[1]))
        for name in parts.keys() & {part.name for part in self.fit.parts}:
            root[parts[name]] = self._root[self.fit.span(name)]
        return root

    def _components(self, side: int) -> Floats:
        """Return the loadings of each component's mean or, on `side` 1, its precision."""
        block = self.rows.block.precision_part() if side else self.rows.block
        shared, found = self.shared[side], []
        for j, each in enumerate(self.model.components, 1):
            root = self._root_of({f"Comp.{j}.{PARTS[side]}": ~shared, f"shared.{PARTS[side]}": shared})
            eta = block.predictor(each.precision if side else each.mean)
            slope = each.links.precision.mu_eta(eta) if side else share_means(each.links.mean, eta)[2]
            found.append(np.where(j <= self.n_free, block.X.dot(root.T) * slope, 0))
        return np.array(found)

    def _priors(self) -> Floats:
        every, priors = np.ones(self.rows.V.shape[1], dtype=bool), self.model.priors(self.rows)[:, None]
        roots = (self._root_of({f"concomitant.Comp.{j + 1}": every}) for j in range(len(priors)))
        log_odds = np.array([self.rows.V.dot(root.T) for root in roots])
        return priors * (log_odds - (priors * log_odds).sum(axis=0))

    @np.errstate(all="ignore")
    def of(self, type: str) -> Floats:
        """Return the errors of each ``"response"``, ``"precision"`` or ``"prior"``, or of the ``"mixture"``'s mean."""
        size = len(self.model.components) * self._root.shape[1]
        require_room("se_fit=True", len(self.rows.block.y), size, 5, "Predict fewer rows at a time.")
        if type == "mixture":
            means, priors = self.model.means(self.rows)[:, None], self.model.priors(self.rows)[:, None]
            return np.linalg.norm((priors * self._components(0) + means * self._priors()).sum(axis=0), axis=0)
        return np.linalg.norm(
            self._priors() if type == "prior" else self._components(type == "precision"), axis=1
        )
