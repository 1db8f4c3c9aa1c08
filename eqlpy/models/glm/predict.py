"""Predictions of a GLM, with their errors and intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag
from eqlpy.arrays import Floats
from eqlpy.core.glm import GlmCore
from eqlpy.core.new_data import Target
from eqlpy.errors import InputError, did_you_mean, warn
from eqlpy.families.family import Family
from eqlpy.solver.factored import FactoredCovariance


class Band(NamedTuple):
    """An interval of `quantile` standard errors, whose variance has `noise` added for a new response."""

    quantile: float
    noise: Floats | float = 0.0
    delta: bool = False

    def around(self, centre: Floats, error: Floats) -> tuple[Floats, Floats]:
        half = self.quantile * np.sqrt(error**2 + self.noise)
        return centre - half, centre + half


@np.errstate(all="ignore")
def predict_glm(
    model: GlmCore,
    target: Target,
    type: str,
    se_fit: bool,
    covariance: FactoredCovariance | None,
    terms: str | Sequence[str] | None,
    band: Band | None,
) -> pd.Series | pd.DataFrame:
    """Predict. `covariance` is None where neither errors nor a `band` are wanted."""
    se_fit = as_flag(se_fit, "se_fit")
    if type == "terms":
        return _predict_terms(model, target, se_fit, covariance, terms, band)
    if terms is not None:
        raise InputError("terms= applies to type='terms' only.")
    eta, link = target.eta, model.family.link_function
    # R's clamp would give an exposure of zero a mean of 2e-16.
    fit = (
        eta
        if type == "link"
        else np.where(np.isinf(eta) & (link.standard == "log"), np.exp(eta), link.linkinv(eta))
    )
    if type == "response":
        _check_range(model, target, fit)
    if covariance is None:
        return target.label(fit)
    link_error = np.sqrt(covariance.of_rows(target.X))
    error = (
        link_error
        if type == "link"
        else link_error * np.abs(link.mu_eta(eta)) * ~((eta == -np.inf) & (fit == 0))
    )
    columns = {"fit": fit, "se_fit": error} if se_fit else {"fit": fit}
    if band is not None and (type == "link" or band.delta):
        columns["lwr"], columns["upr"] = band.around(fit, error)
    elif band is not None:
        ends = band.around(eta, link_error)
        columns["lwr"], columns["upr"] = np.where(
            np.isinf(eta), fit + 0 * link_error, mean_interval(model.family, eta, *ends)
        )
    return target.table(columns)


def _check_range(model: GlmCore, target: Target, mu: Floats) -> None:
    support = model.family.support
    if (outside := ~((support.lower <= mu) & (mu <= support.upper) | np.isnan(target.eta))).any():
        warn(
            f"The prediction for {target.name(outside)} is not a possible "
            f"mean ({support}): the {model.family.link} link does not reach so far from the data."
        )


def _predict_terms(
    model: GlmCore,
    target: Target,
    se_fit: bool,
    covariance: FactoredCovariance | None,
    terms: str | Sequence[str] | None,
    band: Band | None,
) -> pd.DataFrame:
    spec = model.data.spec
    labels = spec.term_labels
    chosen = labels if terms is None else terms if isinstance(terms, list | tuple) else [str(terms)]
    for name in chosen:
        if name not in labels:
            hint = did_you_mean(str(name), labels) or f" Its terms are: {', '.join(labels)}."
            raise InputError(f"The model has no term {name!r}.{hint}")
    coefficients = model.parts[0].beta
    # As in R, each term is centred at its unweighted mean over the rows of the fit.
    centre = model.data.column_means() if spec.intercept else np.zeros(len(coefficients))
    parts: dict[str, dict[str, Floats]] = {"fit": {}, "se_fit": {}, "lwr": {}, "upr": {}}
    for name in chosen:
        own = np.equal(spec.assign, labels.index(name) + 1)
        beta = np.where(own, coefficients, 0)
        fit = parts["fit"][name] = target.X.dot(beta[None])[0] - centre @ beta
        if covariance is not None:
            error = np.sqrt(covariance.of_rows(target.X, own, centre))
            parts["se_fit"][name] = error
            if band is not None:
                parts["lwr"][name], parts["upr"][name] = band.around(fit, error)
    shown = ["fit", *["se_fit"] * se_fit, *["lwr", "upr"] * (band is not None)]
    tables = {part: target.table(parts[part]) for part in shown}
    result = tables["fit"] if len(tables) == 1 else pd.concat(tables, axis=1)
    result.attrs["constant"] = float(centre @ coefficients)
    return result


@np.errstate(all="ignore")
def mean_interval(family: Family, eta: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Carry an interval around `eta` over to the mean, as far as the link and the family's range reach.

    A mean outside that range has none.
    """
    ends = np.stack([low, high])
    slopes = np.sign(family.mu_eta([-0.5, 0.5]))
    if slopes[0] != slopes[1] or not family.valideta(0.0) or not np.isfinite(family.linkinv(0.0)):
        ends = np.where(ends * eta < 0, np.copysign(0, eta), ends)  # a power of η turns or breaks at 0
    means = np.stack([family.linkinv(end) for end in ends])
    fit = family.linkinv(eta)
    least, most = family.support.lower, family.support.upper
    means = np.where((least <= fit) & (fit <= most), np.clip(means, least, most), np.nan)
    return means.min(axis=0), means.max(axis=0)
