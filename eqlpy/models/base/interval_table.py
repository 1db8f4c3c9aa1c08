"""The rows and columns of what `confint` returns."""

import numbers
from typing import Any

import numpy as np

from eqlpy.errors import InputError, did_you_mean


def interval_labels(level: float) -> list[str]:
    """Return R's column labels for an interval, such as ``2.5 %`` and ``97.5 %``."""
    return [f"{round(100 * p, 10):g} %" for p in ((1 - level) / 2, (1 + level) / 2)]


def positions_of(chosen: Any, names: list[str], argument: str) -> list[int]:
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


def choose_rows(parm: Any, names: list[str]) -> list[str]:
    """Return the names that `parm` picks, or all."""
    return names if parm is None else [names[i] for i in positions_of(parm, names, "parm")]
