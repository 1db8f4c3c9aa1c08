"""Tables of estimates and intervals: their rows, their columns and their quantiles."""

import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Floats
from eqlpy.errors import InputError, did_you_mean

Picked: TypeAlias = (
    str | int | Sequence[str | int] | pd.Index | np.ndarray[Any, Any] | None
)  # names, or positions


def interval_labels(level: float) -> list[str]:
    """Return R's column labels for an interval, such as ``2.5 %`` and ``97.5 %``."""
    return [f"{round(100 * p, 10):g} %" for p in ((1 - level) / 2, (1 + level) / 2)]


def positions_of(chosen: Picked, names: list[str], argument: str) -> list[int]:
    """Return the positions of estimates that are given by name or by position from 0."""
    found = []
    for item in np.atleast_1d(np.asarray(chosen, dtype=object)):
        if isinstance(item, str) and item in names:
            found.append(names.index(item))
        elif (
            isinstance(item, numbers.Integral) and not isinstance(item, bool) and 0 <= int(item) < len(names)
        ):
            found.append(int(item))
        else:
            hint = did_you_mean(item, names) if isinstance(item, str) else ""
            raise InputError(
                f"{argument} takes names, or positions from 0, not {item!r}."
                + (hint or f" They are: {', '.join(names):.300}.")
                + " For a confidence level write level=." * (isinstance(item, float) and argument == "parm")
            )
    return found


def choose_rows(parm: Picked, names: list[str]) -> list[str]:
    """Return the names that `parm` picks, or all."""
    return names if parm is None else [names[i] for i in positions_of(parm, names, "parm")]


@np.errstate(all="ignore")
def two_sided_quantile(level: float, df: float = np.inf) -> float:
    """Return the half-width of an interval in standard errors: from t, or from the normal."""
    tail = (1 - level) / 2
    if np.isinf(df):
        return -float(scipy.special.ndtri(tail))
    # Older versions of scipy solve for t to only nine digits, so a Newton step follows.
    t = scipy.special.stdtrit(df, tail)
    log_density = (
        -(df + 1) / 2 * np.log1p(np.divide(t * t, df)) - scipy.special.betaln(0.5, df / 2) - np.log(df) / 2
    )
    return -float(t - (scipy.special.stdtr(df, t) - tail) / np.exp(log_density))


def coefficient_table(names: Sequence[str], estimate: Floats, error: Floats, df: int | None) -> pd.DataFrame:
    """Return R's table of Wald tests: t on `df` degrees of freedom, or z if there are none to give."""
    with np.errstate(all="ignore"):
        ratio = estimate / error
    letter = "z" if df is None else "t"
    tail = scipy.special.ndtr(-np.abs(ratio)) if df is None else scipy.special.stdtr(df, -np.abs(ratio))
    columns = {
        "Estimate": estimate,
        "Std. Error": error,
        f"{letter} value": ratio,
        f"Pr(>|{letter}|)": 2 * tail,
    }
    return pd.DataFrame(columns, index=list(names))
