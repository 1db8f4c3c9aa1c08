"""The standard errors of functions of the coefficients, from their gradients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.core.covariance import Covariance, describe_covariance
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.new_data import NullDirection
from eqlpy.inference.estimates import Estimates
from eqlpy.matrix import Sparse
from eqlpy.solver.factored import FactoredCovariance

_AT_ONCE = 200_000  # entries of the gradients


class Delta(NamedTuple):
    """The `covariance` of a fit's coefficients, what they leave undetermined, and what a reader should be told."""

    covariance: FactoredCovariance
    null: NullDirection
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, result: Fit, purpose: str, vcov: Covariance) -> Delta:
        fit = as_fit(result, purpose)
        covariance, ending = Estimates.of(fit, purpose, vcov).covariance, fit.ending
        notes = [] if vcov is None else [f"Standard errors are from {describe_covariance(vcov)}"]
        if fit is not result:
            notes.append("Standard errors take the profile's parameter as known")
        doubts = ["The fit did not converge, so these results cannot be trusted."] * (not ending.converged)
        if ending.separated or ending.boundary:
            doubts.append("The fit is separated or lies on a boundary, where these errors may not hold.")
        return cls(covariance, NullDirection.of(fit, purpose), tuple(notes), tuple(doubts))

    @property
    def caution(self) -> str:
        """A line for the title of a plot."""
        return "\nNot to be trusted: the fit did not reach an interior maximum" * bool(self.warnings)

    def errors(self, gradients: Floats | Sparse) -> Floats:
        """Return the standard error for each row of gradients."""
        k, p = gradients.shape
        step, errors = max(_AT_ONCE // max(p, 1), 1), np.full(k, np.nan)
        if self.covariance.diagonal is not None:  # the root of a few rows is then found from their covariance
            step = min(step, 64)
        for start in range(0, k, step):
            rows = gradients[start : start + step]
            rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
            known = np.flatnonzero(np.isfinite(rows).all(axis=1))
            if len(known):
                errors[start + known] = self.covariance.combined(rows[known]).errors()
        return errors
