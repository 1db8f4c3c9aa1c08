"""A result beside the same fit in R."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, public
from eqlpy.core.fit import Fit
from eqlpy.display import format_table
from eqlpy.errors import ArgumentError, InputError
from eqlpy.rcheck.session import run
from eqlpy.rcode.program import Scripted


def _compare(fit: Fit, tolerance: float, max_points: int, purpose: str) -> pd.DataFrame:
    if as_number(tolerance, "tolerance") <= 0:
        raise InputError(f"tolerance must be positive, not {tolerance!r}.")
    if as_number(max_points, "max_points") < 3 or max_points % 1:
        raise InputError(f"max_points must be a whole number of at least 3, not {max_points!r}.")
    program = fit.r_program(purpose, int(max_points)) if isinstance(fit, Scripted) else None
    if program is None or program.pairs is None:
        raise ArgumentError(
            f"{purpose} takes a result of glm, lm or glm_nb, or a profile of one, not a {type(fit).__name__}. "
            "r_script writes R code for the other models."
        )
    table = pd.DataFrame(list(program.pairs(run(program)))).astype({"python": float, "r": float})
    same = (table["python"] == table["r"]) | (table["python"].isna() & table["r"].isna())
    table["difference"] = (table["python"] - table["r"]).mask(same, 0.0)
    allowed = tolerance * table.pop("slack") * (table["r"].abs() + table.pop("floor"))
    table["agrees"] = same | ((table["difference"].abs() <= allowed) & np.isfinite(table["r"]))
    return table


@public
def compare_with_r(fit: Fit, *, tolerance: float = 1e-6, max_points: int = 50) -> pd.DataFrame:
    """Run the `r_script` of a fit in your R, and return a table of the differences.

    It needs R and rpy2. For `eql` it also runs CRAN's EQL package, if that is installed.

    Parameters
    ----------
    fit
        A result of `glm`, `lm`, `glm_nb`, `eql` or `boxcox`. Of a `tweedie_profile`, the model is compared.
    tolerance
        The largest relative difference that counts as agreement. That of a coefficient is relative to its
        size plus its standard error.
    max_points
        How many points of a grid R refits: the highest ones, and others spread over it. A smoothed profile
        is refitted whole.

    Returns
    -------
    DataFrame
        The columns are `quantity`, `python`, `r`, `difference` and `agrees`.

    Raises
    ------
    RUnavailableError
        If R, rpy2 or an R package is missing. The message says what to install.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> compare_with_r(fit)["agrees"].all()  # doctest: +SKIP
    True
    """
    return _compare(fit, tolerance, max_points, "compare_with_r")


@public
def assert_agrees_with_r(fit: Fit, *, tolerance: float = 1e-6, max_points: int = 50) -> None:
    """Raise an AssertionError that lists the rows of `compare_with_r` that do not agree, if there are any.

    Examples
    --------
    >>> from eqlpy import datasets, eql
    >>> assert_agrees_with_r(eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn")))  # doctest: +SKIP
    """
    __tracebackhide__ = True  # pytest then points at the caller
    table = _compare(fit, tolerance, max_points, "assert_agrees_with_r")
    differing = table[~table.pop("agrees")].set_index("quantity")
    if len(differing):
        raise AssertionError(
            f"{len(differing)} of {len(table)} quantities differ from R's for {fit.formula}:\n"
            f"{format_table(differing.head(30), 10)}"
        )
