"""The limits beyond which a case is flagged."""

from __future__ import annotations

import math
from collections.abc import Mapping

from eqlpy.arguments import as_number, match_arg
from eqlpy.errors import InputError

RULES = ("weiderer", "scaled", "kulich")
RATIOS = ("covratio", "fvratio")  # their limits are distances from 1


def size_adjusted(n: int, p: int) -> dict[str, float]:
    """Return the limits of Belsley, Kuh and Welsch (1980), which shrink as the data grow."""
    return {"dffits": 2 * math.sqrt(p / n), "dfbetas": 2 / math.sqrt(n)}


def read_cutoffs(given: object, n: int, p: int, linear: bool) -> dict[str, float]:
    """Return the limits that a rule names, or Weiderer's with some replaced, or removed by None."""
    rule = "weiderer" if isinstance(given, Mapping) else match_arg(given, RULES, "cutoffs")
    limits = {"leverage": 2 * p / n, "std_pearson": 2.0, "std_deviance": 2.0, "dffits": 2.0, "dfbetas": 2.0}
    limits |= {"cook": 1.0, "deviance_drop": 4.0}
    if linear:
        limits |= {"studentized": 2.0, "fvratio": 3 / n} | ({"covratio": 3 * p / n} if n >= 3 * p else {})
    if linear or rule == "scaled":
        limits |= size_adjusted(n, p)
    if rule == "kulich":
        if n <= 2 * p:
            raise InputError(
                f"Kulich's cut-offs need more than twice as many cases as coefficients, and there are {n} "
                f"for {p}. Use cutoffs='weiderer'."
            )
        limits |= {"leverage": 2 * p / (n - 2 * p), "cook": 8 / (n - 2 * p)}
    if isinstance(given, Mapping):
        known = list(dict.fromkeys([*limits, "covratio", "likelihood_distance"]))
        for key, value in given.items():
            name = match_arg(key, known, "Each key of cutoffs")
            if value is None:
                limits.pop(name, None)
            elif as_number(value, f"The cut-off for {name}") <= 0:
                raise InputError(f"The cut-off for {name} must be positive or None, not {value!r}.")
            else:
                limits[name] = float(value)
    return limits
