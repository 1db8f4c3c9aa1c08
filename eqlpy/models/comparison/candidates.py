"""Any fitted model in the one form that `compare_models` needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.errors import ArgumentError, InputError
from eqlpy.families import Family
from eqlpy.families.likelihoods import Binomial, Normal
from eqlpy.models.glms.glm_core import LogLik
from eqlpy.models.glms.glm_fit import GlmFit
from eqlpy.models.joint.dglm_fit import DglmFit
from eqlpy.models.profiling.eql_result import EqlResult
from eqlpy.models.profiling.tweedie_result import TweedieProfile
from eqlpy.models.shares.beta_fit import BetaFit

_LINK_NAMES = {
    "mu^0": "log",
    "mu^1": "identity",
    "mu^-1": "inverse",
    "mu^0.5": "sqrt",
}  # as `tweedie` has them


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit on its rows of positive weight, where y has the variance `dispersion` × `shape`(μ) / `divisor`."""

    name: str
    formula: str
    family: str
    link: str
    estimates: pd.Series
    errors: pd.Series
    labels: pd.Index
    y: Floats
    weights: Floats
    mu: Floats
    rank: int  # of the mean
    shape: Callable[[Floats], Floats]
    dispersion: Floats
    case_weights: bool  # they repeat rows, and do not divide the variance
    loglik: LogLik | None
    measure: tuple[str, str]  # what the likelihood is of, and what weights mean in it
    at_maximum: bool
    recoded: bool
    notes: tuple[str, ...]

    @np.errstate(all="ignore")
    def variance_function(self, mu: Floats) -> Floats:
        """Return `shape`, with NaN at means that this model cannot have."""
        values = self.shape(mu) * np.ones(len(mu))
        return np.where(values > 0, values, np.nan)

    @property
    def divisor(self) -> Floats:
        return np.ones(len(self.y)) if self.case_weights else self.weights

    def comparable(self, other: Candidate) -> bool:
        """Say whether two likelihoods are of the same data in the same sense."""
        same = np.allclose(self.y, other.y, 1e-12, 0) and np.allclose(self.weights, other.weights, 1e-12, 0)
        depth = 1 if np.all(self.weights == 1) else 2
        return bool(same and self.measure[:depth] == other.measure[:depth])


def _share_variance(mu: Floats) -> Floats:
    return mu * (1 - mu)


def _variance_of(family: Family, mu: Floats) -> Floats:
    return family.variance.value(mu)


def _common(fit: Any, part: dict[str, str]) -> tuple[dict[str, Any], Any]:
    """Return the fields that every model gives in the same way, and the mask of its rows of positive weight."""
    block = fit._data.all_rows("compare_models").block
    used, estimates = block.prior_weights > 0, fit.coef(**part)
    fields = {
        "formula": fit.formula,
        "estimates": estimates,
        "errors": pd.Series(np.sqrt(np.diag(fit.vcov(**part))), estimates.index),
        "labels": block.labels[used],
        "y": block.y[used],
        "weights": block.prior_weights[used],
        "mu": fit.fitted_values.to_numpy()[used],
    }
    return fields, used


def _of_beta(fit: BetaFit) -> Candidate:
    fields, used = _common(fit, {})
    return Candidate(
        **fields,
        name="beta",
        family="beta" if fit.type == "ML" else f"beta, {fit.type}",
        link=fit.link.name,
        rank=int(fit.coef("mean").count()),
        shape=_share_variance,
        dispersion=1 / (1 + fit.link_phi.linkinv(fit._predictor(1)[used])),
        case_weights=True,
        loglik=fit.logLik(),
        measure=("density", "repeat"),
        at_maximum=fit.converged and fit.type == "ML",
        recoded=bool(fit.note),
        notes=fit._notes,
    )


def _measure(fit: GlmFit | DglmFit) -> tuple[str, str] | None:
    """Classify a fit's likelihood, if it has a true one."""
    likelihood, block = fit.family.likelihood, fit._data.all_rows("compare_models").block
    if likelihood is None or likelihood.fractional(block.y, block.sizes)[block.prior_weights > 0].any():
        return None
    continuous = bool(likelihood.extra_parameters)
    if isinstance(fit, DglmFit):
        return ("density", "divide") if continuous and fit.method == "ml" else None
    meaning = (
        "divide"
        if isinstance(likelihood, Normal)
        else "trials"
        if isinstance(likelihood, Binomial)
        else "repeat"
    )
    return "density" if continuous else "probability", meaning


def _of_glm(fit: GlmFit | DglmFit, profile: EqlResult | TweedieProfile | None) -> Candidate:
    joint = isinstance(fit, DglmFit)
    fields, used = _common(fit, {"model": "full"} if joint else {})
    family, measure = fit.family, _measure(fit)
    name, known, notes = "dglm" if joint else family.family.partition("(")[0], None, fit.warnings
    name, parameters = {"lm": "lm", "glm_nb": "negbin"}.get(getattr(fit, "_function", ""), name), {}
    if isinstance(profile, TweedieProfile):
        name, known, notes = "Tweedie", profile.phi_max, profile.warnings
        parameters = {"p": profile.p_max}
        measure = ("density and zeros" if profile.n_zeros else "density", "divide")
    elif profile is not None:
        name, known, notes = "EQL", profile._profile.criterion.dispersion, (*profile.notes, *profile.warnings)
        measure, parameters = None, family.params
    if isinstance(fit, DglmFit):
        dispersion = fit.dispersion_fit.fitted_values.to_numpy()[used]
    else:
        dispersion = np.full(fit.nobs, fit._dispersion(known))
    return Candidate(
        **fields,
        name=name,
        family=", ".join(f"{key} = {value:.3g}" for key, value in parameters.items()) or family.family,
        link=_LINK_NAMES.get(family.link, family.link),
        rank=fit.rank,
        shape=partial(_variance_of, family),
        dispersion=dispersion,
        case_weights=False,
        loglik=None
        if measure is None
        else (profile if isinstance(profile, TweedieProfile) else fit).logLik(),
        measure=measure or ("", ""),
        at_maximum=fit.converged,
        recoded=isinstance(profile, EqlResult) and bool(profile.notes),
        notes=tuple(notes),
    )


def candidate(result: Any) -> Candidate:
    if isinstance(result, BetaFit):
        return _of_beta(result)
    if isinstance(result, GlmFit | DglmFit):
        return _of_glm(result, None)
    if not isinstance(result, EqlResult | TweedieProfile):
        raise ArgumentError(
            "compare_models takes results of glm, lm, glm_nb, eql, betareg, dglm and tweedie_profile, "
            f"not a {type(result).__name__}."
        )
    if result.model is None:
        raise InputError("compare_models needs the model at the maximum. Call eql with include_model=True.")
    return _of_glm(result.model, result)
