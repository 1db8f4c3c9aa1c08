"""A joint model for mean and dispersion, in the layout of R's dglm."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from eqlpy.display.anova import AnovaTable
from eqlpy.display.glm import DIGITS, coefficient_block, missing_rows, paragraphs
from eqlpy.display.layout import lay_out_named
from eqlpy.display.numbers import format_number, format_together


class Half(NamedTuple):
    """What a summary prints of one submodel."""

    coefficients: pd.DataFrame
    aliased: pd.Series
    remark: str
    deviances: tuple[float, float]  # null and residual
    df: tuple[int, int]


class SubmodelTests(AnovaTable):
    """The analysis of deviance of one fit, whose columns of p-values end in ``.P``."""

    def _cells(self, name: str, values: pd.Series) -> list[str]:
        return super()._cells("Pr(" if name.endswith(".P") else name, values)


def _estimates(name: str, values: pd.Series) -> list[str]:
    if values.empty:
        return [f"No {name.lower()} coefficients", ""]
    return [f"{name} Coefficients:", lay_out_named(values.index, format_together(values, DIGITS), gap=2), ""]


def dglm_text(
    call: str,
    mean: pd.Series,
    dispersion: pd.Series,
    closing: Sequence[str],
    n_missing: int,
    notes: Sequence[str],
) -> str:
    """Print both sets of coefficients, the `closing` lines, and the paragraphs `notes`."""
    body = [*_estimates("Mean", mean), *_estimates("Dispersion", dispersion)]
    return "\n".join(
        ["", f"Call:  {call}", "", *body, *closing, *missing_rows(n_missing), *paragraphs(notes)]
    )


def _half(name: str, half: Half) -> list[str]:
    heading, *table = coefficient_block(half.coefficients, half.aliased)
    return [
        f"{name} {heading}" if table else f"No {name} Coefficients",
        *table,
        f"({half.remark})",
        "",
        *(
            f"{f'Scaled {kind} Deviance:':>25} {format_number(deviance)} on {df} degrees of freedom"
            for kind, deviance, df in zip(("Null", "Residual"), half.deviances, half.df, strict=True)
        ),
        "",
    ]


def dglm_summary_text(
    call: str, mean: Half, dispersion: Half, closing: Sequence[str], n_missing: int, notes: Sequence[str]
) -> str:
    """Print both tables of coefficients with their deviances, and then as `dglm_text` does."""
    body = [*_half("Mean", mean), *_half("Dispersion", dispersion)]
    return "\n".join(["", f"Call: {call}", "", *body, *closing, *missing_rows(n_missing), *paragraphs(notes)])
