"""Confidence intervals of a model's coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import Picked, interval_labels, positions_of, two_sided_quantile
from eqlpy.errors import ConvergenceWarning, InputError, warn
from eqlpy.inference.coefficient_profile import CoefficientProfile
from eqlpy.inference.nesting import check_finite
from eqlpy.parallel import as_jobs, run_tasks

_REMARKS = {
    "open": "The profile never reaches the cut-off, so the interval is infinite at {}. The data do not bound "
    "the coefficient there, as happens under separation.",
    "wall": "The means leave their range before the profile reaches the cut-off, so the interval stops at that "
    "boundary at {}. A link that keeps the mean in range, such as log or logit, avoids this.",
}


def profile_ends(
    profile: CoefficientProfile, columns: Sequence[int], labels: Sequence[str], jobs: int = 1
) -> Floats:
    """Return both ends for each column, and warn of those that do not exist."""
    ends = list(run_tasks(profile.end, [(j, side) for j in columns for side in (-1, 1)], jobs))
    names = [f"the {side} end of {label}" for label in labels for side in ("lower", "upper")]
    for kind, remark in _REMARKS.items():
        if where := [name for name, end in zip(names, ends, strict=True) if end.kind == kind]:
            warn(remark.format(", ".join(where)))
    return np.reshape([end.value for end in ends], (-1, 2))


def interval_method(method: str | None, vcov: Covariance, by_profile: bool = True) -> str:
    """Return ``"profile"`` or ``"wald"``. The first is the default where there is one and `vcov` is not given."""
    if method is None:
        return "profile" if by_profile and vcov is None else "wald"
    method = match_arg(method.lower() if isinstance(method, str) else method, ("profile", "wald"), "method")
    if method == "profile" and vcov is not None:
        raise InputError(
            "A profile interval uses no covariance matrix, so it does not use vcov. Use method='wald'."
        )
    return method


def wald_intervals(fit: Fit, model: str, root: Floats, level: float, df: float = np.inf) -> pd.DataFrame:
    """Return the Wald intervals of a part's coefficients or of all."""
    estimates = fit.estimates(model)
    half = two_sided_quantile(level, df) * np.linalg.norm(root[fit.span(model)], axis=1)
    if not fit.ending.converged:
        warn(
            f"The fit of {fit.formula} did not converge, so its intervals are unreliable.", ConvergenceWarning
        )
    return pd.DataFrame(
        estimates.to_numpy()[:, None] + half[:, None] * [-1, 1], estimates.index, interval_labels(level)
    )


def picked_rows(table: pd.DataFrame, parm: Picked) -> pd.DataFrame:
    return table if parm is None else table.iloc[positions_of(parm, list(table.index), "parm")]


def glm_intervals(
    fit: GlmCore,
    parm: Picked,
    level: float,
    method: str,
    vcov: Covariance,
    dispersion: float | None,
    n_jobs: int | None,
) -> pd.DataFrame:
    """Return the table of `GlmFit.confint`."""
    names, jobs, phi = list(fit.data.spec.column_names), as_jobs(n_jobs), fit.phi(dispersion)
    rows = list(range(len(names))) if parm is None else positions_of(parm, names, "parm")
    if method == "profile":
        check_finite(fit, "A profile interval")
    df = fit.df_residual if fit.least_squares and dispersion is None else np.inf
    table = wald_intervals(fit, "full", fit.covariance_root(vcov, dispersion), level, df)
    # A linear model's profile is a parabola, and an exact fit has none.
    if method == "profile" and not (fit.least_squares or fit.is_rounding(phi)):
        columns, profile = (
            sorted(set(rows) & set(fit.parts[0].kept)),
            CoefficientProfile(fit.rows, fit.exact, phi, level),
        )
        table.iloc[columns] = profile_ends(
            profile, columns, [names[j] for j in columns], jobs if fit.data.in_memory else 1
        )
    return table.iloc[rows]
