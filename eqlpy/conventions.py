"""Where versions of R differ in what they return or print, and which of them is followed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from typing import Any, Self

from eqlpy.arguments import public
from eqlpy.errors import InputError

VERSIONS = ("4.2", "4.3", "4.4", "4.5", "4.6")


def _since(version: str) -> Any:
    return field(metadata={"since": version})


@dataclass(frozen=True)
class Conventions:
    """The table of R's changes. Each is true from the version that brought it.

    Code asks for a convention by its name, and never compares versions.
    """

    version: str
    sigma_is_root_dispersion: bool = _since("4.3")  # before, the root of the mean deviance
    quasi_dispersion_counts: bool = _since("4.3")  # among the df of logLik
    summary_omits_residuals: bool = _since("4.3")
    half_normal_panel: bool = _since("4.3")  # of a GLM's deviance residuals, in place of the normal Q-Q plot
    contrasts_keep_levels: bool = _since("4.3")  # before, C() with a function numbered its columns
    knots_leave_boundary: bool = _since("4.3")  # in bs() and ns()
    offset_follows_grid: bool = _since("4.3")  # in the emmeans of its time; that of R 4.2 held it at its mean
    known_dispersion_has_no_df: bool = _since(
        "4.3"
    )  # also in the F test of several fits at another dispersion
    anova_tests_unasked: bool = _since("4.4")
    given_dispersion_has_df: bool = _since("4.4")  # in an F test, those of the estimate that it replaces
    quartiles_keep_eight_digits: bool = _since(
        "4.5"
    )  # before, what was under 1e-7 of the largest printed as 0
    influence_from_pearson: bool = _since("4.6")  # before, from deviance residuals
    leverage_panel_unsmoothed: bool = _since("4.6")
    missing_count_apart: bool = _since("4.6")  # it is called NAs, and has no part in rounding the quartiles

    @classmethod
    def of(cls, version: str) -> Self:
        place = VERSIONS.index(version)
        return cls(version, *(place >= VERSIONS.index(each.metadata["since"]) for each in fields(cls)[1:]))


_TABLE = {version: Conventions.of(version) for version in VERSIONS}
_chosen = VERSIONS[0]
_local: ContextVar[str | None] = ContextVar("r_version", default=None)


def conventions() -> Conventions:
    """Return those in force."""
    return _TABLE[_local.get() or _chosen]


@contextmanager
def following(version: str) -> Iterator[None]:
    """Follow a version in this thread alone, whatever the user has chosen."""
    token = _local.set(version)
    try:
        yield
    finally:
        _local.reset(token)


def _numbers(version: object) -> tuple[int, int] | None:
    found = re.fullmatch(r"(?:R )?(?:version )?(\d+)\.(\d+)(?:\.\d+)?(?: .*)?", str(version).strip())
    return (int(found[1]), int(found[2])) if found else None


def nearest_version(version: str) -> str:
    """Return the known version that stands for any R, also an older or a newer one."""
    wanted = _numbers(version) or (0, 0)
    return next((known for known in reversed(VERSIONS) if (_numbers(known) or wanted) <= wanted), VERSIONS[0])


class Version(str):
    """A version of R. As a context, it ends with the return to the one `before` it."""

    before: str

    def __enter__(self) -> Self:
        global _chosen
        _chosen = str(self)
        return self

    def __exit__(self, *error: object) -> None:
        global _chosen
        _chosen = self.before


@public
def r_version(version: str | float | None = None) -> Version:
    """Follow the conventions of a version of R, from 4.2, which is the default, to 4.6.

    They differ in the influence measures of a GLM, `sigma`, the default test of `anova`, the printed summary, the
    diagnostic panels, the df of `logLik` for quasi families, the names from ``C()``, and spline knots that fall on
    the boundary. The choice holds for every thread until the next call, or to the end of a ``with`` block. A
    model keeps the columns that it was fitted with, also in `update` and `step`.

    Parameters
    ----------
    version
        Such as ``"4.6"`` or ``"4.5.3"``. Without it, nothing changes.

    Returns
    -------
    str
        The version now in force, such as ``"4.6"``. It can also open a ``with`` block.

    Notes
    -----
    The manual's page "Versions of R" lists each change. They have these exceptions, as in R:

    - From 4.6, the influence measures use a scale of 1 for `binomial` and `poisson`, but `influence_measures`
      estimates the scale even for those.
    - The families `tweedie`, `negative_binomial` and `wedderburn` gain neither the further degree of freedom in
      `logLik` nor the default test in `anova`.

    Before 4.4, ``anova(test="F", dispersion=)`` mostly has infinite degrees of freedom in the denominator. The
    offset of `emmeans` follows emmeans 1.8.4 under 4.2, and emmeans 1.8.7 or later from 4.3.

    These things do not depend on the version that you choose:

    - ``confint(fit, test="Rao")`` always works, although R has it only from 4.4.
    - With aliased coefficients, `predict` warns only of new rows that the data do not determine, as R does for
      `lm` from 4.3.
    - R² and F of an `lm` with an offset are always those of R 4.3, which corrected them.
    - As the level of a factor, a time at midnight among other times keeps its ``00:00:00``, which R drops from 4.3.
    - `compare_with_r` follows the R that it finds.

    References
    ----------
    The conventions match R 4.2 to 4.6 and its packages stats, splines and emmeans. R has no such function.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm, sigma
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> with r_version("4.6"):
    ...     sigma(fit)
    1.0
    >>> r_version()
    '4.2'
    """
    global _chosen
    numbers = _numbers(_chosen if version is None else version)
    if numbers is None or (name := "{}.{}".format(*numbers)) not in VERSIONS:
        raise InputError(f"version must be one of {', '.join(map(repr, VERSIONS))}, not {version!r}.")
    chosen = Version(name)
    chosen.before, _chosen = _chosen, name
    return chosen
