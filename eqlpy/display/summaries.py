"""What the summaries of all models print alike."""

from __future__ import annotations

import numpy as np
import pandas as pd


def printed_residuals(residuals: pd.Series, df_residual: int) -> pd.Series:
    """Return what R prints of the residuals: their quartiles, unless there are few."""
    if df_residual <= 5:
        return residuals
    return pd.Series(np.nanquantile(residuals, np.linspace(0, 1, 5)), ["Min", "1Q", "Median", "3Q", "Max"])


def omissions(aliased: pd.Series, n_missing: int) -> list[str]:
    """Say which coefficients and how many rows a fit left out."""
    lines = []
    if aliased.any():
        lines.append(f"Not defined because of singularities: {', '.join(aliased.index[aliased])}")
    if n_missing:
        lines.append(f"Rows deleted due to missingness: {n_missing}")
    return lines
