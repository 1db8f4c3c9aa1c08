"""Predictions of a beta regression: the mean, the precision, and the distribution of a new response."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_floats, match_arg
from eqlpy.arrays import Data, Floats
from eqlpy.core.fit import Fit, warn_unless_converged
from eqlpy.core.new_data import Target, target_of
from eqlpy.core.uncertainty import Uncertainty
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.families.links import Link
from eqlpy.memory import require_room
from eqlpy.models.beta.distribution import Beta, share_means
from eqlpy.models.beta.extended_distribution import ExtendedBeta
from eqlpy.solver.factored import FactoredCovariance

AT = ("quantile", "density", "probability")
_TYPES = ("response", "link", "precision", "variance", "parameters", *AT)


def read_uncertainty(se_fit: bool, interval: str, level: float) -> Uncertainty | None:
    if isinstance(interval, str) and interval.startswith("pred"):
        raise InputError(
            "For the mean, use interval='confidence'. For the range of a new share, a beta regression has "
            "type='quantile' with at=[0.025, 0.975]."
        )
    return Uncertainty.read(se_fit, interval, level)


def _read_at(at: ArrayLike | None, type: str) -> Floats:
    points = np.atleast_1d(as_floats(0.5 if at is None else at, "at"))
    if points.ndim != 1 or not len(points):
        raise InputError("at must be a number or a list of numbers.")
    if type == "quantile" and ((points < 0) | (points > 1)).any():
        raise InputError("For quantiles, at holds probabilities from 0 to 1, such as [0.05, 0.95].")
    return points


def _predictor(fit: Fit, newdata: Data, index: int) -> pd.Series:
    """Return η or ζ for each row, and NaN where a value is missing."""
    target = target_of(fit, newdata, index)
    return target.label(target.eta)


def _means(link: Link, eta: pd.Series) -> tuple[Floats, Floats]:
    mu, nu, _ = share_means(link, eta.to_numpy())
    if (outside := (mu < 0) | (nu < 0)).any():
        warn(
            f"The {link.name} link puts the mean outside (0, 1) in "
            f"{name_rows(eta.index[outside], int(outside.sum()))}, where no beta distribution exists."
        )
    return mu, nu


def _precisions(link: Link, zeta: pd.Series) -> Floats:
    phi = link.linkinv(zeta.to_numpy())
    if (outside := (phi <= 0) | ((zeta.to_numpy() < 0) & (not link.valideta(-1.0)))).any():
        warn(
            f"The {link.name} link gives no positive precision in "
            f"{name_rows(zeta.index[outside], int(outside.sum()))}. The result is NaN there; "
            "link_phi='log' always gives one."
        )
    return np.where(outside, np.nan, phi)


def predict_beta(
    fit: Fit,
    newdata: Data,
    type: str,
    at: ArrayLike | None,
    elementwise: bool | None,
    extend: Callable[[Beta], Beta | ExtendedBeta] | None = None,
    wanted: Uncertainty | None = None,
) -> pd.Series | pd.DataFrame:
    """See `BetaFit.predict`. `extend` gives the law of y, where that is not the beta law itself."""
    type = match_arg(type, _TYPES, "type")
    if type not in AT and (at is not None or elementwise is not None):
        raise InputError("at= and elementwise= apply to the types 'quantile', 'density' and 'probability'.")
    if wanted is not None:
        return _predict_with_errors(fit, newdata, type, wanted)
    with np.errstate(all="ignore"):
        if type == "precision":
            zeta = _predictor(fit, newdata, 1)
            return pd.Series(_precisions(fit.parts[1].link, zeta), zeta.index)
        eta = _predictor(fit, newdata, 0)
        if type == "link":
            return eta
        mu, nu = _means(fit.parts[0].link, eta)
        if type == "response" and extend is None:
            return pd.Series(mu, eta.index)
        phi = _precisions(fit.parts[1].link, _predictor(fit, newdata, 1))
        beta = Beta(mu, nu, np.where((mu < 0) | (nu < 0), np.nan, phi))
        law = beta if extend is None else extend(beta)
        if type == "parameters":
            more = {"nu": law.nu} if extend else {}
            return pd.DataFrame({"mu": mu, "phi": phi, **more}, eta.index)
        if type in ("response", "variance"):
            return pd.Series(law.mean if type == "response" else law.variance, eta.index)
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


@np.errstate(all="ignore")
def _predict_with_errors(fit: Fit, newdata: Data, type: str, wanted: Uncertainty) -> pd.DataFrame:
    """Predict with standard errors by the delta method."""
    if type not in _TYPES[:3]:
        raise InputError("se_fit= and interval= apply to the types 'response', 'link' and 'precision'.")
    warn_unless_converged(fit, "its standard errors are unreliable")
    latent = type == "response" and bool(fit.about().latent)  # whose mean depends on every part
    indices = range(len(fit.parts)) if latent else [int(type == "precision")]
    targets, root = [target_of(fit, newdata, index) for index in indices], fit.covariance_root()
    etas, link = [target.label(target.eta) for target in targets], fit.parts[indices[0]].link

    def errors(*slopes: Floats | float) -> Floats:
        roots = [root[fit.span(fit.parts[index].name)] for index in indices]
        if not latent:
            alone = np.sqrt(FactoredCovariance(roots[0]).of_rows(targets[0].X))
            return targets[0].label(alone).to_numpy() * np.abs(slopes[0])
        require_room("se_fit=True", len(etas[0]), root.shape[1], 4, "Predict fewer rows at a time.")
        return np.linalg.norm(np.asarray(sum(map(Target.loadings, targets, roots, slopes))), axis=0)

    eta = etas[0].to_numpy()
    if type == "precision":
        phi = _precisions(link, etas[0])
        columns = wanted.of_precision(phi, errors(np.where(np.isnan(phi), np.nan, link.mu_eta(eta))))
    elif type == "link":
        error = errors(1.0)
        columns = wanted.columns(eta, error, lambda z: eta + z * error)
    elif latent:
        _means(link, etas[0])  # this and the next warn of rows that have no distribution
        _precisions(fit.parts[1].link, etas[1])
        mean, slopes = fit.mean(*(each.to_numpy() for each in etas))
        columns = wanted.of_share(mean, errors(*slopes))
    else:
        mean, error = _means(link, etas[0])[0], errors(1.0)

        def reach(z: float) -> Floats:
            return np.where(mean > 1, np.nan, np.minimum(share_means(link, eta + z * error)[0], 1))

        columns = wanted.columns(mean, error * np.abs(share_means(link, eta)[2]), reach)
    return pd.DataFrame(columns, etas[0].index)
