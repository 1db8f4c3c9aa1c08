"""Predictions of a beta regression: the mean, the precision, and the distribution of a new response."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_floats, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.families.beta import Beta, share_means
from eqlpy.inference.prediction import breaks_dependence
from eqlpy.models.shares.beta_core import PARTS, BetaCore
from eqlpy.solver.rows import Block, Rows

_AT = ("quantile", "density", "probability")
_TYPES = ("response", "link", "precision", "variance", "parameters", *_AT)


def _read_at(at: Any, type: str) -> Floats:
    points = np.atleast_1d(as_floats(0.5 if at is None else at, "at"))
    if points.ndim != 1 or not len(points):
        raise InputError("at must be a number or a list of numbers.")
    if type == "quantile" and ((points < 0) | (points > 1)).any():
        raise InputError("For quantiles, at holds probabilities from 0 to 1, such as [0.05, 0.95].")
    return points


def _mixed(mix: Floats, block: Block) -> tuple[Floats, Floats]:
    return block.prior_weights, block.weigh(block.X.dot(mix[None])[0])


class BetaPredictions(BetaCore):
    """The method `predict` of a `BetaFit`."""

    def _new_predictor(self, part: int, newdata: Any) -> pd.Series:
        """Return η or ζ for each row, and NaN where a value is missing."""
        design, block = self._held(part)
        if newdata is None:
            return design.per_row(self._predictor(part))
        new = design.spec.encode(newdata)
        triangle = self._estimate.problem.bases[part].triangle
        aliased = len(triangle.kept) < triangle.p
        if aliased and (loose := breaks_dependence(Rows(block.split()), triangle, _mixed, new.X)).any():
            warn(
                f"The {PARTS[part]} for {name_rows(new.index[new.complete][loose], int(loose.sum()))} depends on "
                "an aliased coefficient, which was taken as 0: the data do not determine it."
            )
        values = np.full(len(new.index), np.nan)
        values[new.complete] = new.X.dot(self._estimate.coefficients[None, self._span(PARTS[part])])[0]
        values[new.complete] += 0 if new.offset is None else new.offset
        return pd.Series(values, new.index)

    def _means(self, eta: pd.Series) -> tuple[Floats, Floats]:
        mu, nu, _ = share_means(self.link, eta.to_numpy())
        if (outside := (mu < 0) | (nu < 0)).any():
            warn(
                f"The {self.link.name} link puts the mean outside (0, 1) in "
                f"{name_rows(eta.index[outside], int(outside.sum()))}, where no beta distribution exists."
            )
        return mu, nu

    def _precisions(self, zeta: pd.Series) -> Floats:
        phi = self.link_phi.linkinv(zeta.to_numpy())
        if (outside := (phi <= 0) | ((zeta.to_numpy() < 0) & (not self.link_phi.valideta(-1.0)))).any():
            warn(
                f"The {self.link_phi.name} link gives no positive precision in "
                f"{name_rows(zeta.index[outside], int(outside.sum()))}. The result is NaN there; "
                "link_phi='log' always gives one."
            )
        return np.where(outside, np.nan, phi)

    @public
    def predict(
        self, newdata: Any = None, type: str = "response", *, at: Any = None, elementwise: bool | None = None
    ) -> pd.Series | pd.DataFrame:
        """Predict for the rows of `newdata`, or for those of the fit. A row with a missing value gives NaN.

        Parameters
        ----------
        type
            The mean on the scale of the ``"response"`` or the ``"link"``; the ``"precision"``; the
            ``"variance"`` of y; both ``"parameters"``, as the columns ``mu`` and ``phi``; or the
            ``"quantile"``, ``"density"`` or cumulative ``"probability"`` of y.
        at
            The probabilities of the quantiles, or the values of y; by default 0.5. Several give a DataFrame,
            with columns such as ``q_0.05``.
        elementwise
            Take `at` as one value for each row. That is the default if the lengths agree, unless `at` is a
            list or an array of probabilities.
        """
        type = match_arg(type, _TYPES, "type")
        if type not in _AT and (at is not None or elementwise is not None):
            raise InputError(
                "at= and elementwise= apply to the types 'quantile', 'density' and 'probability'."
            )
        with np.errstate(all="ignore"):
            if type == "precision":
                zeta = self._new_predictor(1, newdata)
                return pd.Series(self._precisions(zeta), zeta.index)
            eta = self._new_predictor(0, newdata)
            if type == "link":
                return eta
            mu, nu = self._means(eta)
            if type == "response":
                return pd.Series(mu, eta.index)
            phi = self._precisions(self._new_predictor(1, newdata))
            if type == "parameters":
                return pd.DataFrame({"mu": mu, "phi": phi}, eta.index)
            law = Beta(mu, nu, np.where((mu < 0) | (nu < 0), np.nan, phi))
            if type == "variance":
                return pd.Series(law.variance, eta.index)
            points, function = _read_at(at, type), getattr(law, type)
            if elementwise is None:
                elementwise = len(points) == len(mu) and (type != "quantile" or isinstance(at, pd.Series))
            if as_flag(elementwise, "elementwise") and len(points) not in (1, len(mu)):
                raise InputError(
                    f"elementwise=True needs {len(mu):,} values in at, one for each row, not {len(points):,}."
                )
            if elementwise or len(points) == 1:
                return pd.Series(function(points), eta.index)
            values = np.column_stack([function(point) for point in points[:, None]])
        return pd.DataFrame(values, eta.index, [f"{type[0]}_{point:.15g}" for point in points])
