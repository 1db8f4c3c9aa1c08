"""How large the effects of a model are: intervals, ratios, and plots of the fitted mean."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.core.fit import Fit, Part
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import two_sided_quantile
from eqlpy.core.profile import Profile
from eqlpy.display import format_number
from eqlpy.display.axes import percent
from eqlpy.display.sentences import briefly, listed
from eqlpy.effects.effect_plots import plot_effects
from eqlpy.effects.predictors import Predictors, is_matrix
from eqlpy.errors import EqlError, FitError
from eqlpy.formula import parse_formula
from eqlpy.formula.syntax import Call
from eqlpy.inference.combinations import tidy
from eqlpy.reports.page import element, wrap
from eqlpy.reports.tables import without
from eqlpy.reports.term_meanings import meanings

_LARGE_TERM, _OF_LARGE_TERM = 40, 10  # columns, and how many of so many are shown
_MOST_PLOTS = 12
# Bounds on rows × coefficients², which keep profile intervals to a few seconds. Off the interior they are slower.
_PROFILE_WORK, _EDGE_WORK, _FEW_COLUMNS, _MANY_COLUMNS = 2e7, 1e6, 10, 100


class Intervals(NamedTuple):
    """The table of `tidy`, what kind its intervals are, and the R line that repeats them if there is one."""

    table: pd.DataFrame
    kind: str
    in_r: list[str]


def hidden_columns(fit: Fit) -> set[str]:
    """Return the coefficients that tables leave out: all but the first few of a large term."""
    hidden: set[str] = set()
    for part in fit.parts:
        assign = np.array(part.spec.assign, dtype=int)
        for term in np.flatnonzero(np.bincount(assign) > _LARGE_TERM):
            hidden.update(part.labels[j] for j in np.flatnonzero(assign == term)[_OF_LARGE_TERM:])
    return hidden


def _why_no_profile(model: GlmCore) -> str:
    work = model.nobs * max(model.rank, _FEW_COLUMNS) ** 2
    most = _PROFILE_WORK if model.ending.interior else _EDGE_WORK
    if work > most or model.rank > _MANY_COLUMNS or not model.data.in_memory:
        return "which would take long for a model of this size. confint(result) computes those"
    return "" if model.has_profile and not model.is_rounding(model.phi()) else "which this fit does not have"


def intervals_of(result: Fit, model: Fit, level: float) -> Intervals:
    """Return profile intervals for a GLM where they are quick, and Wald's otherwise."""
    ending, these = model.ending, f"These are {percent(level)}"
    if not (ending.converged or ending.separated):
        raise FitError("The fit did not converge, so its intervals would mean nothing.")

    def found(method: str, kind: str, function: str = "") -> Intervals:
        repeats = bool(function) and result is model and ending.interior
        in_r = [f"print({function}(fit, level = {level!r}))"] * repeats
        return Intervals(tidy(model, True, level, method=method), kind, in_r)

    held = ""
    if isinstance(result, Profile):
        held = f" They treat {listed(result.parameter_names)} as known."
    elif "theta" in model.nuisance:
        held = " They treat theta as known."
    if isinstance(model, GlmCore) and model.least_squares:
        return found("wald", f"{these} t intervals.{held}", "confint")
    errors = briefly(float(two_sided_quantile(level, np.inf)))
    wald = f"{these} Wald intervals: the estimate ± {errors} standard errors.{held}"
    if isinstance(model, GlmCore) and result is model:
        if not (why := _why_no_profile(model)):
            kind = (
                "profile-likelihood intervals"
                if model.family.likelihood
                else "intervals from the profile of the deviance"
            )
            with contextlib.suppress(EqlError):
                return found("profile", f"{these} {kind}.{held}", "confint")
        wald += f" They stand in for profile intervals, {why or 'which could not be found for this fit'}."
    if not ending.interior:
        wald += " The fit has no maximum inside the range of its parameters, so do not rely on them."
    return found("wald", wald, "confint.default" * isinstance(model, GlmCore))


def _ratio(model: Fit, part: Part) -> tuple[str, str]:
    """Return the name of an exponentiated coefficient and what it multiplies, or nothing if it is no ratio."""
    link, about = part.link.standard, model.about()
    successes = getattr(getattr(model, "family", None), "counts_successes", False)
    if about.latent:
        return "", ""
    if part.name != "mean":
        return (f"{part.name.capitalize()} ratio", f"the {part.name}") if link == "log" else ("", "")
    if link == "logit":
        return (
            "Odds ratio",
            "the odds of a success" if successes else "the odds of the mean, mean / (1 − mean)",
        )
    if link == "cloglog" and successes:
        return "Hazard ratio", "the hazard, −log(1 − probability)"
    if link == "log":
        name = "Mean ratio" if about.ratio == "Ratio" else about.ratio
        rate = "the expected count" + " at a given offset" * model.data.has_offset
        return name, {"Rate ratio": rate, "Risk ratio": "the probability of a success"}.get(name, "the mean")
    response = parse_formula(model.formula).response
    logged = isinstance(response, Call) and response.function == "log" and len(response.arguments) == 1
    if logged and link == "identity" and about.family == "gaussian":
        return "Ratio", "the geometric mean of the response before its logarithm was taken"
    return "", ""


def _number(x: float, digits: int = 4) -> str:
    return format_number(x, digits).replace("Inf", "∞")


def _ratio_text(x: float, step: float) -> str:
    """Write a ratio with the digits that tell it from 1, where its logarithm moves by as little as `step`."""
    return _number(x, int(np.clip(2 - np.floor(np.log10(step)), 4, 12)) if 0 < step < 1 else 4)


@np.errstate(over="ignore")
def _sizes(rows: pd.DataFrame, level: float, ratio: str, differences: np.ndarray) -> pd.DataFrame:
    cells = []
    values = rows[["estimate", "conf_low", "conf_high"]].to_numpy()
    for (x, low, high), is_difference in zip(values, differences, strict=True):
        own = ["no estimate", ""] if np.isnan(x) else [_number(x), f"{_number(low)} to {_number(high)}"]
        if ratio and is_difference and not np.isnan(x):
            middle, *ends = (_ratio_text(np.exp(each), max(abs(low), abs(high))) for each in (x, low, high))
            own += [middle, " to ".join(ends)]
        cells.append([*own, "", ""][: 4 if ratio else 2])
    interval = f"{percent(level)} interval"
    return pd.DataFrame(cells, rows.index, ["Estimate", interval, ratio, interval][: 4 if ratio else 2])


def _at_infinity(rows: pd.DataFrame) -> pd.DataFrame:
    """Under separation, an estimate whose interval is open at one end lies at that end."""
    low, high = rows["conf_low"], rows["conf_high"]
    return rows.assign(estimate=rows["estimate"].mask(np.isinf(low) != np.isinf(high), low + high))


def _cautions(model: Fit, rows: pd.DataFrame, level: float) -> Iterator[str]:
    low, high = rows["conf_low"], rows["conf_high"]
    unbounded = np.isinf(low) | np.isinf(high)
    if model.ending.separated and unbounded.any():
        yield (
            f"The data do not bound {listed(rows.index[unbounded])}. The estimate in the table of tests is only "
            "where the iteration stopped, so read the finite end of the interval, if there is one."
        )
    differ = (
        (((low > 0) | (high < 0)) != (rows["p_value"] < 1 - level)) & low.notna() & rows["p_value"].notna()
    )
    if model.ending.interior and (names := [name for name in rows.index[differ] if name != "(Intercept)"]):
        yield (
            f"For {listed(names)}, the interval and the test disagree on whether zero is ruled out, since they "
            "rest on different approximations."
        )
    if rows["estimate"].isna().any():
        yield (
            "A column with no estimate repeats others. Their coefficients take up its effect, so they do not "
            "compare quite what is said above."
        )


def interval_tables(model: Fit, found: Intervals, level: float, transformed: bool) -> Iterator[str]:
    """Yield a table for each linear predictor, with what its rows compare."""
    latent, hidden = model.about().latent, hidden_columns(model)
    for part in model.parts:
        rows = found.table.iloc[model.span(part.name)].set_axis(list(part.labels))
        if rows.empty:
            continue
        name = latent if latent and part.name == "mean" else part.name
        ratio, multiplied = ("", "") if transformed else _ratio(model, part)
        sentences, differences = meanings(part, bool(ratio))
        ratio *= bool(differences.any())
        if len(model.parts) > 1:
            subject = name if name in (latent, "nu") else f"the {name}"
            yield element("h3", f"Model for {subject}, with the {part.link.name} link")
        yield from without(
            _sizes(_at_infinity(rows) if model.ending.separated else rows, level, ratio, differences), hidden
        )
        if ratio:
            sentences.insert(
                0,
                f"A ratio is the factor that multiplies {multiplied}, with the other terms held. 1 means no effect.",
            )
        elif differences.any() and latent and part.name == "mean":
            sentences.insert(0, f"No ratios are given, since {latent} is not the mean of the response.")
        elif differences.any() and part.link.standard not in ("identity", "log", "logit"):
            sentences.insert(
                0, f"The effects are on the scale of the {part.link.name} link, which gives no ratios."
            )
        if sentences := [*sentences, *_cautions(model, rows, level)]:
            yield wrap("ul", (element("li", text) for text in sentences))


def _views(found: Predictors) -> tuple[list[tuple[str, str | None]], list[str]]:
    """Return each variable to draw with the one that it interacts with, and those that cannot be drawn."""
    crowded = [
        name
        for name in found.names
        if is_matrix(found.values[name])
        or any(len(each.levels) > _LARGE_TERM for each in found.readers(name))
    ]
    names = [name for name in found.names if name not in crowded]
    views: list[tuple[str, str | None]] = []
    for name in names:
        partners = (
            other for term in found.terms if name in term.names for other in names if other in term.names
        )
        partner = next((other for other in partners if other != name), None)
        # A curve for each level shows more than levels at three values of a number.
        if partner and found.readers(name)[0].levels and not found.readers(partner)[0].levels:
            name, partner = partner, name
        if (name, partner) not in views and (partner, name) not in views:
            views.append((name, partner))
    return views, crowded


def effect_plots(
    result: Fit, model: Fit, level: float, panel: Callable[[Callable[..., object], str], str]
) -> Iterator[str]:
    """Yield the fitted mean against each variable. `panel` makes a figure from what draws it and a caption."""
    if not model.ending.converged or model.ending.separated:
        raise FitError("The fit reached no maximum, so the limits of its fitted means would mean nothing.")
    views, crowded = _views(Predictors(model, "write_report"))
    if not (views or crowded):
        yield element("p", "The mean depends on no variable, so there is nothing to plot.")
        return
    figures, failures = [], []
    for name, by in views[:_MOST_PLOTS]:
        draw = partial(plot_effects, result, [name], by, level=level, main="")
        try:
            figures.append(panel(draw, f"The fitted response against {name}" + f", by {by}" * bool(by) + "."))
        except EqlError as error:
            failures.append(f"There is no plot for {name}. {error}")
    if figures:
        yield element(
            "p",
            f"The bands and bars are pointwise {percent(level)} Wald limits. The text above a plot says how any "
            "other variables were held.",
        )
        yield wrap("div", figures, "panels")
    if more := [name for name, _ in views[_MOST_PLOTS:]]:
        failures.append(
            f"Only the first {_MOST_PLOTS} plots are shown. plot_effects draws those of {listed(more)}."
        )
    if crowded:
        failures.append(f"There is no plot for {listed(crowded)}, with too many levels or columns to draw.")
    yield from (element("p", text, "note") for text in failures)
