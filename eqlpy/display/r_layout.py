"""What R's layouts of all models share: the call, coefficients, dropped rows and notes."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from eqlpy.display.coefficients import format_coefficients
from eqlpy.display.layout import WIDTH
from eqlpy.display.page import Shown, Style, missing_text
from eqlpy.display.tables import format_named

DIGITS = 4


def missing_lines(count: int) -> list[str]:
    return [f"  {missing_text(count)}"] if count else []


def paragraphs(notes: Sequence[str]) -> list[str]:
    return ["\n" + textwrap.fill(note, WIDTH, break_on_hyphens=False) for note in notes]


def r_style(opening: str = "Call:\n", end: str = "") -> Style:
    """Return the style of a page whose title is a call. Its blocks bring their own blank lines."""
    return Style(
        f"\n{opening}{{}}",
        "\n",
        end,
        lambda count: Shown(missing_lines(count), [f"Rows deleted due to missingness: {count}"]),
        lambda note: Shown(paragraphs([note]), [note]),
    )


def estimate_lines(values: pd.Series, heading: str, if_none: str) -> list[str]:
    """Return a blank line, and the coefficients of a fit under their heading."""
    return ["", if_none] if values.empty else ["", heading, format_named(values, DIGITS, gap=2)]


def coefficient_lines(estimable: pd.DataFrame, aliased: pd.Series) -> list[str]:
    """Return a summary's heading and table, with a row of ``NA`` for each aliased coefficient."""
    if aliased.empty:
        return ["No Coefficients"]
    dropped = aliased.to_numpy(dtype=bool)
    # By position, since two columns of a model matrix can have the same name.
    table = np.full((len(aliased), estimable.shape[1]), np.nan)
    table[~dropped] = estimable.to_numpy(dtype=float)
    remark = f" ({dropped.sum()} not defined because of singularities)" if dropped.any() else ""
    frame = pd.DataFrame(table, aliased.index, estimable.columns)
    return [f"Coefficients:{remark}", format_coefficients(frame, DIGITS)]


def aliased_lines(aliased: pd.Series) -> list[str]:
    """Name the coefficients that a table in HTML leaves out."""
    if not aliased.any():
        return []
    return [f"Not defined because of singularities: {', '.join(aliased.index[aliased])}"]


def residual_quartiles(residuals: pd.Series) -> pd.Series:
    return pd.Series(np.nanquantile(residuals, np.linspace(0, 1, 5)), ["Min", "1Q", "Median", "3Q", "Max"])
