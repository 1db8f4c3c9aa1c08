"""Any fit in the one form that `compare_models` sets beside others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.core.fit import Fit, LogLik, as_fit
from eqlpy.families.variances import Variance


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit on its rows of positive weight, where y has the variance `dispersion` × V(μ) / `divisor`."""

    formula: str
    name: str
    family: str
    notes: Sequence[str]
    recoded: bool
    maximised: bool
    variance: Variance
    measure: tuple[str, str]  # what the likelihood is of, and what weights mean in it
    divisor: Floats
    link: str
    estimates: pd.Series
    errors: pd.Series
    n_mean: int  # the number of `estimates` that belong to the mean
    labels: pd.Index
    y: Floats
    weights: Floats
    mu: Floats
    rank: int  # of the mean
    dispersion: Floats
    loglik: LogLik | None

    @classmethod
    def of(cls, result: object) -> Candidate:
        model = as_fit(result, "compare_models")
        fit, mean = cast(Fit, result), model.parts[0]
        block, law, about = fit.data.all_rows("compare_models").block, fit.law(), fit.about()
        used, estimates = block.prior_weights > 0, fit.estimates()
        errors = np.sqrt(np.diag(fit.covariance(fit.covariance_root())))
        return cls(
            fit.data.spec.formula,
            about.name,
            about.family,
            about.notes,
            about.recoded,
            about.maximised,
            law.variance,
            (law.measure, law.weights),
            block.prior_weights[used] if law.weights_scale else np.ones(fit.nobs),
            about.link or mean.link.standard or mean.link.name,
            estimates,
            pd.Series(errors, estimates.index),
            len(mean.beta),
            block.labels[used],
            block.y[used],
            block.prior_weights[used],
            fit.mean(*fit.predictors("compare_models"))[0][used],
            len(mean.kept),
            (law.dispersion() * np.ones(len(used)))[used],
            fit.logLik()
            if law.measure in ("density", "probability", "density and zeros") and about.true_likelihood
            else None,
        )

    @np.errstate(all="ignore")
    def variance_function(self, mu: Floats) -> Floats:
        """Return V(μ), with NaN at means that this model cannot have."""
        values = self.variance(mu) * np.ones(len(mu))
        return np.where(values > 0, values, np.nan)

    def comparable(self, other: Candidate) -> bool:
        """Say whether two likelihoods are of the same data in the same sense."""
        same = np.allclose(self.y, other.y, 1e-12, 0) and np.allclose(self.weights, other.weights, 1e-12, 0)
        depth = 1 if np.all(self.weights == 1) else 2
        return bool(same and self.measure[:depth] == other.measure[:depth])
