"""The result of ``summary`` for an `lm`."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
import scipy

from eqlpy.display import html_page_fragment
from eqlpy.display.correlations import correlation_lines
from eqlpy.display.lm import lm_summary_text
from eqlpy.models.glms.glm_summary import correlation_blocks, notes, omissions, printed_residuals


@dataclass(frozen=True, repr=False, eq=False)
class LmSummary:
    """R's ``summary.lm``. `df` holds the rank, the residual degrees of freedom and the number of columns."""

    call: str
    coefficients: pd.DataFrame
    aliased: pd.Series
    residuals: pd.Series
    sigma: float
    df: tuple[int, int, int]
    r_squared: float
    adj_r_squared: float
    fstatistic: pd.Series | None
    cov_unscaled: pd.DataFrame
    weighted: bool
    n_missing: int
    warnings: tuple[str, ...]
    vcov_type: str | None
    correlation: pd.DataFrame | None

    def coef(self) -> pd.DataFrame:
        """Return the table of coefficients."""
        return self.coefficients

    def _f_test(self) -> tuple[float, float, float, float] | None:
        if self.fstatistic is None:
            return None
        value, above, below = self.fstatistic
        return value, above, below, float(scipy.special.fdtrc(above, below, value))

    def __repr__(self) -> str:
        return lm_summary_text(
            call=self.call,
            residuals=printed_residuals(self.residuals, self.df[1]),
            weighted=self.weighted,
            coefficients=self.coefficients,
            aliased=self.aliased,
            sigma=self.sigma,
            df_residual=self.df[1],
            n_missing=self.n_missing,
            r_squared=(self.r_squared, self.adj_r_squared),
            f_test=self._f_test(),
            correlation=correlation_lines(self.correlation),
            notes=notes(self.vcov_type, self.warnings),
        )

    def _repr_html_(self) -> str:
        lines = [f"Residual standard error: {self.sigma:.4g} on {self.df[1]} degrees of freedom"]
        if test := self._f_test():
            lines.append(f"R²: {self.r_squared:.4g}, adjusted: {self.adj_r_squared:.4g}")
            lines.append("F: {:.4g} on {:.0f} and {:.0f} degrees of freedom, p-value: {:.4g}".format(*test))
        lines += omissions(self.aliased, self.n_missing)
        blocks = [self.coefficients, *lines, *correlation_blocks(self.correlation)]
        return html_page_fragment(self.call, [*blocks, *notes(self.vcov_type, self.warnings)])
