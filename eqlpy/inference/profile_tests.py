"""What applies to every profile: those of `estimate_variance`, `eql`, `tweedie_profile` and `boxcox`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, public
from eqlpy.core.fit import as_fit
from eqlpy.core.profile import Profile
from eqlpy.display.profile_plot import plot_overlay
from eqlpy.errors import ArgumentError, AssumptionWarning, InputError, warn
from eqlpy.search.intervals import chi_squared_cutoff
from eqlpy.search.maximum import describe_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _read_hypothesis(
    result: Profile, value: Any, named: Mapping[str, float]
) -> tuple[str, Mapping[str, float]]:
    names, familiar = result.parameter_names, result.familiar
    if isinstance(value, str) and not named:
        known = {name.casefold().removesuffix(" link"): name for name in familiar}
        if (name := known.get(value.casefold().removesuffix(" link"))) is None:
            raise InputError(
                f"No member is called {value!r}. Give values, as in {names[0]}=2, or one of {list(familiar)}."
            )
        return name, familiar[name]
    if (value is None) == (not named):
        raise InputError(f"Give the values to test once, as in profile_test(result, {names[0]}=2).")
    if not isinstance(value, Mapping | None):
        if np.size(value) != len(names):
            raise InputError(f"Give one value for each of {', '.join(names)}, or name those that are held.")
        value = dict(zip(names, np.ravel(value).tolist(), strict=True))
    held = {}
    for key, x in (value or named).items():
        if (name := key if key in names else str(key).removesuffix("_")) not in names:
            raise ArgumentError(f"The profile has no parameter {key!r}. It has: {', '.join(names)}.")
        if isinstance(x, bool) or not isinstance(x, int | float | np.number) or np.isnan(x):
            raise InputError(f"{name} must be one number, not {x!r}.")
        held[name] = float(x)
    return describe_point(list(held), np.array(list(held.values()))), held


def profile_test(
    object: Profile,
    value: object = None,
    /,
    *,
    level: float = 0.95,
    **values: float,
) -> pd.DataFrame:
    """Test given values of a profile's parameters by the likelihood ratio against the exact maximum.

    For a result of `estimate_variance` the test is the one behind its interval, as a χ² of the same p-value.

    Parameters
    ----------
    object
        A result of `estimate_variance`, `eql`, `tweedie_profile` or `boxcox`.
    value, **values
        The values by name, or in order, or the name of a familiar member such as ``"gamma"``. Parameters
        that are not given are maximised out.
    level
        The confidence level at which the values are `admitted`.

    Returns
    -------
    DataFrame
        One row: the values, and the test.

    Warns
    -----
    AssumptionWarning
        If the profile's own `warnings` put the test in doubt.

    References
    ----------
    Thaler (2009), for the profile of the extended quasi-likelihood. R has no such function.

    Examples
    --------
    >>> from eqlpy import datasets, eql
    >>> profile_test(eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn")), theta=2).round(3)
               theta  Df  Chisq  Pr(>Chisq)  admitted
    theta = 2    2.0   1  1.655       0.198      True
    """
    profile = as_fit(object, "profile_test", Profile)
    label, held = _read_hypothesis(profile, value, values)
    table = profile.tests({label: held}, as_level(level, "level"))
    if table["Chisq"].isna().any():
        warn(f"The profile has no finite value at {label}, so the test is NaN.")
    elif profile.in_doubt:
        warn(
            "The warnings of this profile put its tests in doubt, so do not rely on the p-value or on what is "
            "admitted.",
            AssumptionWarning,
        )
    return table


@public
def plot_profiles(
    profiles: Mapping[str, Profile] | Sequence[Profile],
    *,
    alpha: float = 0.95,
    do_bw: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw several profiles of one parameter in one plot, each less its own maximum.

    Parameters
    ----------
    profiles
        Results of `estimate_variance`, `eql`, `tweedie_profile` or `boxcox`: a list, or a dict by their labels.
    alpha, do_bw, ax
        The confidence level of the cut-off line, whether to use black and white, and where to draw.

    Returns
    -------
    Axes
        The Axes that were drawn on.

    References
    ----------
    The plot is our own. It extends ``plot.eql`` of R's EQL package (Thaler 2009) to several profiles.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from eqlpy import datasets, eql
    >>> yarn = datasets.load("yarn")
    >>> both = {c: eql("cycles ~ x1 + x2 + x3", data=yarn, criterion=c) for c in ("eql", "pseudo")}
    >>> plot_profiles(both, ax=Figure().subplots()).get_xlabel()
    'theta'
    """
    if not isinstance(profiles, Mapping | list | tuple) or not len(profiles):
        raise ArgumentError("profiles must be a list of results, or a dict of them by their labels.")
    if not isinstance(profiles, Mapping):
        profiles = {f"{i}: {getattr(each, 'formula', '')}": each for i, each in enumerate(profiles, 1)}
    curves, names = {}, []
    for label, result in profiles.items():
        x, values, _, (best, top) = as_fit(result, "plot_profiles", Profile).outline()
        curves[str(label)] = x, values - top, best
        names.append(result.parameter_names[0])
    level = as_level(alpha, "alpha")
    name, cutoff = ", ".join(dict.fromkeys(names)), chi_squared_cutoff(level, 1)
    return plot_overlay(curves, name=name, fall=cutoff, level=level, do_bw=as_flag(do_bw, "do_bw"), ax=ax)
