"""What a result says, in plain words."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.display import format_number
from eqlpy.display.axes import percent

_MOST_NAMED = 8


def _short(x: float) -> str:
    return format_number(x, 3)


def listed(items: Iterable[str], joint: str = "and") -> str:
    """Join words as a sentence does.

    >>> listed(["a", "b", "c"])
    'a, b and c'
    """
    *first, last = words = list(items)
    if len(words) > _MOST_NAMED + 1:
        first, last = words[:_MOST_NAMED], f"{len(words) - _MOST_NAMED} more"
    return f"{', '.join(first)} {joint} {last}" if first else last


def _estimates(parameters: pd.DataFrame, level: float) -> str:
    def one(name: str, x: float, low: float, high: float) -> str:
        return f"{name} = {_short(x)} ({percent(level)} interval {_short(low)} to {_short(high)})"

    return listed(one(*row) for row in parameters.itertuples())


def profile_finding(summary: Any, response: str) -> list[str]:
    """Put the summary of `eql` or `tweedie_profile` into words."""
    names, level, x = list(summary.parameters.index), summary.level, summary.parameters.iloc[0, 0]
    found, equation = _estimates(summary.parameters, level), summary.family.equation.lstrip(", ")
    if names == ["lambda"]:
        sentences = [f"The link that suits {response} best has {found}."]
    else:
        form = equation or f"the family {summary.family.name}"
        sentences = [f"The variance of {response} depends on its mean as {form}, with {found}."]
    if equation.endswith(f"= mu^{names[0]}") and not summary.warnings:
        sentences[0] += f" Where the mean is twice as large, the variance is {_short(2**x)} times as large."
    tested = summary.familiar[summary.familiar["Chisq"].notna()]
    labels = np.array([name if name.endswith("link") else f"{name} variance" for name in tested.index])
    admitted = tested["admitted"].to_numpy(dtype=bool)
    verdicts = []
    if admitted.any():
        verdicts.append(f"The data are consistent with the {listed(labels[admitted])}.")
    if not admitted.all():
        verdicts.append(f"At the {percent(level)} level the data rule out the {listed(labels[~admitted])}.")
    return [*sentences, " ".join(verdicts), *summary.notes]


def boxcox_finding(result: Any, response: str, level: float) -> list[str]:
    familiar = result.summary(level).familiar
    admitted = list(familiar.index[familiar["admitted"]])
    found = f"The power that makes {response} most nearly normal and additive is "
    found += f"{_estimates(result._estimates(level), level)}."
    return [found, f"Familiar transformations within that interval: {listed(admitted or ['no such one'])}."]


def clear_terms(table: pd.DataFrame, level: float, of: str = "") -> str:
    """Name the coefficients of a summary's table whose Wald tests reject zero."""
    table = table[~table.index.isin(["(Intercept)", "(phi)"])]
    if table.empty:
        return ""
    clear = table[table.iloc[:, -1] < 1 - level]
    size = percent(round(1 - level, 10))
    if clear.empty:
        return f"No coefficient{of}, an intercept aside, differs from zero at the {size} level."
    signed = (f"{name} ({x:+.3g})" for name, x in clear.iloc[:, 0].items())
    return f"Coefficients{of} that differ from zero at the {size} level, each tested alone: {listed(signed)}."


def glm_finding(fit: Any, response: str, level: float) -> list[str]:
    summary, family = fit.summary(), fit.family
    opening = f"{response} was modelled with the {family.family} family and the {family.link} link."
    if (
        np.isfinite(fit.null_deviance)
        and 0 <= fit.deviance <= fit.null_deviance > 0
        and fit.df_null > fit.df_residual
    ):
        opening += f" The predictors account for {1 - fit.deviance / fit.null_deviance:.1%} of the deviance."
    sentences = [opening, clear_terms(summary.coefficients, level)]
    if aliased := list(summary.aliased.index[summary.aliased]):
        sentences.append(f"These columns repeat others, and have no estimate: {listed(aliased)}.")
    if family.dispersion == 1 and fit.df_residual > 0 and not np.isin(fit.y, (0, 1)).all():
        ratio = np.nansum(fit.residuals("pearson") ** 2) / fit.df_residual
        if ratio > max(1.5, 1 + 4 * np.sqrt(2 / fit.df_residual)):
            sentences.append(
                f"The residuals vary {_short(ratio)} times as much as this family allows, so these tests "
                "overstate the evidence. A quasi-likelihood family would allow for that."
            )
    return sentences


def beta_finding(fit: Any, response: str, level: float) -> list[str]:
    summary = fit.summary()
    opening = f"{response} was modelled as a beta-distributed share, with the {fit.link.name} link."
    if np.isfinite(fit.pseudo_r_squared):
        opening += f" The pseudo-R² is {fit.pseudo_r_squared:.2f}."
    mean, precision = clear_terms(summary.mean, level, " of the mean"), summary.precision
    return [opening, mean, clear_terms(precision, level, " of the precision"), fit.note]


def joint_finding(fit: Any, response: str, level: float) -> list[str]:
    halves = {" of the mean": fit.mean_fit, " of the dispersion": fit.dispersion_fit}
    opening = f"The mean and the dispersion of {response} were modelled together, with the {fit.family.family} family."
    return [opening, *(clear_terms(half.summary().coefficients, level, of) for of, half in halves.items())]


def screening_finding(result: Any) -> list[str]:
    def active(names: Any, what: str) -> str:
        return f"Effects that {what}: {listed(names)}." if names else f"No effect was found to {what}."

    sought = result.method not in ("lenth", "dong")
    return [active(result.location, "move the mean"), active(result.dispersion, "change the spread") * sought]
