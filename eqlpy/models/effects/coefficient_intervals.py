"""Confidence intervals of a GLM's coefficients."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.errors import ConvergenceWarning, InputError, warn
from eqlpy.inference.coefficient_profile import CoefficientProfile
from eqlpy.inference.prediction import two_sided_quantile
from eqlpy.models.base.interval_table import positions_of
from eqlpy.models.comparison.comparable import check_finite
from eqlpy.parallel import as_jobs, run_tasks

if TYPE_CHECKING:
    from eqlpy.models.glms.glm_fit import GlmFit

_REMARKS = {
    "open": "The profile never reaches the cut-off, so the interval is infinite at {}. The data do not bound "
    "the coefficient there, as happens under separation.",
    "wall": "The means leave their range before the profile reaches the cut-off, so the interval stops at that "
    "boundary at {}. A link that keeps the mean in range, such as log or logit, avoids this.",
}


def _profile_ends(fit: GlmFit, columns: list[int], level: float, phi: float, jobs: int) -> Floats:
    profile = CoefficientProfile(fit._rows, fit._solution, phi, level)
    tasks = [(j, side) for j in columns for side in (-1, 1)]
    ends = list(run_tasks(profile.end, tasks, jobs if fit._data.in_memory else 1))
    names = [
        f"the {'lower' if side < 0 else 'upper'} end of {fit._data.spec.column_names[j]}" for j, side in tasks
    ]
    for kind, remark in _REMARKS.items():
        if where := [name for name, end in zip(names, ends, strict=True) if end.kind == kind]:
            warn(remark.format(", ".join(where)))
    return np.reshape([end.value for end in ends], (-1, 2))


def _is_exact(fit: GlmFit, phi: float) -> bool:
    """Say whether the dispersion is undefined or mere rounding, so that there is no profile to follow."""
    return bool(np.isnan(phi) or (fit.family.dispersion is None and phi <= 1e-25 * fit.null_deviance))


def intervals(
    fit: GlmFit, parm: Any, level: float, method: str, vcov: Any, dispersion: float | None, n_jobs: int | None
) -> pd.DataFrame:
    """Return the table of `GlmFit.confint`."""
    names, jobs, linear = list(fit._data.spec.column_names), as_jobs(n_jobs), fit._function == "lm"
    rows = list(range(len(names))) if parm is None else positions_of(parm, names, "parm")
    if method == "profile" and vcov is not None:
        raise InputError("A profile interval uses no covariance matrix. With vcov=, use method='wald'.")
    ends, phi = np.full((len(names), 2), np.nan), fit._dispersion(dispersion)
    if method == "profile":
        check_finite(fit, "A profile interval")
    if method == "wald" or linear or _is_exact(fit, phi):
        quantile = two_sided_quantile(level, fit.df_residual if linear and dispersion is None else np.inf)
        half = quantile * np.linalg.norm(fit._covariance_root(vcov, dispersion), axis=1)
        ends = fit.coefficients.to_numpy()[:, None] + half[:, None] * [-1, 1]
    else:
        columns = sorted(set(rows) & set(fit._solution.triangle.kept))
        ends[columns] = _profile_ends(fit, columns, level, phi, jobs)
    if not fit.converged:
        warn(
            f"The fit of {fit.formula} did not converge, so its intervals are unreliable.", ConvergenceWarning
        )
    labels = [f"{50 * (1 + side * level):.10g} %" for side in (-1, 1)]
    return pd.DataFrame(ends, names, labels).iloc[rows]
