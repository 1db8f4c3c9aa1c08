"""The result of ``summary`` for a `dglm`."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from eqlpy.display import html_page_fragment
from eqlpy.display.dglm import Half, dglm_summary_text
from eqlpy.models.glms.glm_summary import GlmSummary, omissions


def _half(summary: GlmSummary, remark: str) -> Half:
    deviances, df = (summary.null_deviance, summary.deviance), (summary.df_null, summary.df_residual)
    return Half(summary.coefficients, summary.aliased, remark, deviances, df)


@dataclass(frozen=True, repr=False, eq=False)
class DglmSummary:
    """The summaries of both submodels. `coefficients` and `dispersion` are those of the mean's."""

    call: str
    mean_summary: GlmSummary
    dispersion_summary: GlmSummary
    m2loglik: float
    iter: int
    warnings: tuple[str, ...]
    _closing: tuple[str, ...]

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.mean_summary.coefficients

    @property
    def dispersion(self) -> float:
        """The factor on the covariance of the mean's coefficients."""
        return self.mean_summary.dispersion

    def coef(self) -> pd.DataFrame:
        """Return the table of the mean's coefficients."""
        return self.coefficients

    def __repr__(self) -> str:
        mean, spread = self.mean_summary, self.dispersion_summary
        return dglm_summary_text(
            self.call,
            _half(mean, f"Dispersion parameters for {mean.family.family} family estimated as below"),
            _half(
                spread,
                f"Dispersion parameter for {spread.family.family} family taken to be 2",
            ),
            [*self._closing, f"Number of Newton Iterations: {self.iter}"],
            mean.n_missing,
            self.warnings,
        )

    def _repr_html_(self) -> str:
        mean, spread = self.mean_summary, self.dispersion_summary
        blocks = [f"Mean, {mean.family.link} link", mean.coefficients, *omissions(mean.aliased, 0)]
        blocks += [f"Dispersion, {spread.family.link} link", spread.coefficients]
        blocks += omissions(spread.aliased, mean.n_missing)
        return html_page_fragment(self.call, [*blocks, *self._closing, *self.warnings])
