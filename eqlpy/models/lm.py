"""Linear models, as R's ``lm`` fits them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import public
from eqlpy.display import html_page_fragment
from eqlpy.display.lm import lm_text
from eqlpy.errors import warn
from eqlpy.families import make_link
from eqlpy.inference import fit_statistics
from eqlpy.models.glm_fit import GlmFit
from eqlpy.models.inputs import describe_call
from eqlpy.models.lm_summary import LmSummary
from eqlpy.models.model_data import prepare
from eqlpy.solver.linear import fit_lm
from eqlpy.solver.scoring import Control

_PERFECT = "The fit is essentially perfect, so its standard errors and tests reflect rounding alone."


@dataclass(frozen=True, repr=False, eq=False)
class LmFit(GlmFit):
    """A linear model: a Gaussian `GlmFit` with the defaults, summary and printing of R's ``lm``."""

    @public
    def residuals(self, type: str = "working") -> pd.Series:
        """Return y − ŷ; the types ``"deviance"`` and ``"pearson"`` multiply it by the root of the weight."""
        return super().residuals(type)

    @public
    def summary(self) -> LmSummary:  # type: ignore[override]
        """Return the table of coefficients, with R² and the F test of all terms."""
        general = super().summary()
        intercept = self._data.spec.intercept
        explained, fitted = fit_statistics.explained_squares(self._solution, intercept)
        perfect = self.df_residual > 0 and self.deviance <= 1e-30 * fitted
        if perfect:
            warn(_PERFECT)
        r_squared = adjusted = 0.0
        fstatistic = None
        if (df := self.rank - intercept) > 0:
            with np.errstate(all="ignore"):
                r_squared = float(np.divide(explained, explained + self.deviance))
                value = np.divide(explained / df, general.dispersion)
            adjusted = 1 - (1 - r_squared) * self.df_null / (self.df_residual or np.nan)
            fstatistic = pd.Series([value, df, self.df_residual], ["value", "numdf", "dendf"])
        return LmSummary(
            call=self.call,
            coefficients=general.coefficients,
            aliased=general.aliased,
            residuals=general.deviance_resid,
            sigma=float(np.sqrt(general.dispersion)),
            df=(self.rank, self.df_residual, self._rows.p),
            r_squared=r_squared,
            adj_r_squared=adjusted,
            fstatistic=fstatistic,
            cov_unscaled=general.cov_unscaled,
            weighted=fit_statistics.weights_vary(self._rows) or self._data.n_weightless > 0,
            n_missing=self.n_missing,
            warnings=(*general.warnings, _PERFECT) if perfect else general.warnings,
        )

    def __repr__(self) -> str:
        return lm_text(self.call, self.coefficients)

    def _repr_html_(self) -> str:
        return html_page_fragment(self.call, [self.coefficients])


@public
def lm(
    formula: str,
    data: Any = None,
    subset: Any = None,
    weights: Any = None,
    na_action: str = "omit",
    *,
    contrasts: Mapping[str, Any] | None = None,
    offset: Any = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
) -> LmFit:
    """Fit a linear model by least squares.

    Parameters
    ----------
    formula, data, subset, weights, na_action, contrasts, offset, env, n_jobs
        As in `glm`. A weight divides the variance of its row.

    Returns
    -------
    LmFit

    Examples
    --------
    >>> from eqlpy import datasets
    >>> fit = lm("log(cycles) ~ x1 + x2 + x3", datasets.load("yarn"))
    >>> round(fit.summary().r_squared, 4)
    0.9658
    """
    prepared = prepare(
        formula,
        data,
        link=make_link("identity"),
        family_name="A linear model",
        check=lambda rows, response: None,
        weights=weights,
        subset=subset,
        offset=offset,
        na_action=na_action,
        contrasts=contrasts,
        env=env,
        n_jobs=n_jobs,
    )
    call = describe_call("lm", prepared.spec.formula, None, **prepared.row_arguments)
    return LmFit(call, prepared, fit_lm(prepared.rows), Control())
