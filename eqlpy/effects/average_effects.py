"""Average marginal effects: how the mean changes with each variable, averaged over the rows of the fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.interval_table import coefficient_table, interval_labels, two_sided_quantile
from eqlpy.core.model_frame import take
from eqlpy.display.anova import PrintedTable
from eqlpy.display.coefficients import format_p_values
from eqlpy.display.page import Page
from eqlpy.display.sentences import listed
from eqlpy.display.tables import format_column
from eqlpy.effects.delta import Delta
from eqlpy.effects.grid import level_names
from eqlpy.effects.predictors import Predictors, is_categorical, is_matrix
from eqlpy.effects.row_averages import RowAverages
from eqlpy.effects.scales import mean_name
from eqlpy.effects.slopes import has_jumps, slopes_of
from eqlpy.errors import ArgumentError, InputError, warn
from eqlpy.formula.levels import LOGICAL_LEVELS
from eqlpy.formula.times import describe_unit, time_of
from eqlpy.formula.values import Factor, Value


class MarginalEffects(PrintedTable):
    """Average effects with their tests and intervals. Its `notes` and `warnings` are printed below it."""

    _metadata: ClassVar[list[str]] = ["heading", "notes", "warnings"]
    warnings: tuple[str, ...] = ()

    def _cells(self, name: str, values: pd.Series) -> list[str]:
        return format_p_values(values.tolist(), 3) if name.startswith("Pr(") else format_column(values, 4)

    def page(self) -> Page:
        return super().page()._replace(warnings=self.warnings)

    def summary(self) -> MarginalEffects:
        """Return the table itself, so that R's ``summary(margins(fit))`` carries over."""
        return self


class _Change(NamedTuple):
    """The values to which a variable is set in every row, and a label for each after the first."""

    values: Value
    labels: list[str]
    start: str = ""  # the first, in words


def _levels(model: Predictors, name: str) -> _Change | None:
    """Return the levels of a factor or a logical, or of the one that the formula makes of a number."""
    value, readers = model.values[name], model.readers(name)
    if not (is_categorical(value) or any(each.levels for each in readers)):
        return None
    values = take(value, model.distinct(name)[0])
    own = any(len(each.levels) == len(values) and each.levels != LOGICAL_LEVELS for each in readers)
    if is_categorical(value) or own:
        subject, levels = name, level_names(values)
    elif {(each.label, each.names) for each in readers} == {(readers[0].label, (name,))}:
        codes, first = np.unique(model.defined(readers[0], {name: values}), return_index=True)
        subject, levels, values = readers[0].label, [readers[0].levels[c] for c in codes], take(values, first)
    else:
        return None
    is_logical = tuple(levels) == LOGICAL_LEVELS and not isinstance(value, Factor)
    labels = [subject] if is_logical else [subject + level for level in levels[1:]]
    return _Change(values, labels, f"{subject} = {levels[0]}") if labels else None


def _read_change(model: Predictors, change: object) -> dict[str, _Change]:
    if not isinstance(change, Mapping | None):
        raise ArgumentError(f'change must be a dict such as {{"x": (0, 1)}}, not {change!r:.60}.')
    found = {}
    for key, given in (change or {}).items():
        if (name := model.named(key, "change")[0]) != key or len(
            values := model.given(name, given, "change")
        ) < 2:
            raise InputError(f"change must give {name} itself two values or more: from which, and to which.")
        first, *others = level_names(values)
        found[name] = _Change(values, [f"{name} ({first} to {other})" for other in others])
    return found


def _shares(model: Predictors, weights: str) -> tuple[Floats, str]:
    """Return each row's share in the averages, and a sentence that says what they are."""
    prior, weighed = model.block.prior_weights, match_arg(weights, ("equal", "prior"), "weights") == "prior"
    used = prior > 0
    sentence = f"Averaged over the {used.sum():,} rows" + " of positive weight" * (not used.all())
    if np.ptp(prior[used]) > 0:
        weight = "number of trials" if model.counts_successes else "prior weight"
        other = f'counting once; weights="prior" counts each by its {weight}'
        sentence += f", each by its {weight}" if weighed else f", each {other}"
    shares = prior if weighed else used.astype(float)
    return shares / shares.sum(), f"{sentence}."


def _slope(rows: RowAverages, name: str, doubts: list[str]) -> Floats:
    """Return the average slope in a number, and add to the `doubts` what it leaves out."""
    model, nothing = rows.model, np.full((1, rows.p + 1), np.nan)
    readers, way_out = (
        model.readers(name),
        f'For the effect of a given change, pass change={{"{name}": (a, b)}}.',
    )
    if is_matrix(model.values[name]) or is_categorical(model.values[name]):
        what = "a matrix" if is_matrix(model.values[name]) else "the same in every row"
        doubts.append(f"{name} is {what}, so it has no effect of its own.")
        return nothing
    slopes = {(each.part, each.label): slopes_of(model, each, name) for each in readers if not each.levels}
    for slope in slopes.values():
        slope[rows.shares == 0] = 0
    jumps = list(dict.fromkeys(each.label for each in readers if has_jumps(model, each, name)))
    if steep := [label for (_, label), slope in slopes.items() if np.isnan(slope).any()]:
        doubts.append(
            f"{listed(steep)} has no finite slope in some rows, so {name} has no average one. {way_out}"
        )
        return nothing
    if not any(slope.any() for slope in slopes.values()):
        steps = listed(jumps or [each.label for each in readers])
        doubts.append(f"{name} enters only in steps, through {steps}, so it has no slope. {way_out}")
        return nothing
    if jumps:
        doubts.append(f"The slope in {name} leaves out the steps of {listed(jumps)}. {way_out}")
    return rows.slope(name, slopes)[None]


def _is_aliased(model: Predictors, name: str) -> bool:
    lost = model.fit.estimates().isna().to_numpy()
    return any(lost[model.place(term)].any() for term in model.terms if name in term.names)


@public
def marginal_effects(
    model: Fit,
    variables: str | Sequence[str] | None = None,
    *,
    change: Mapping[str, Any] | None = None,
    weights: str = "equal",
    level: float = 0.95,
    vcov: Covariance = None,
) -> pd.DataFrame:
    """Return the effect of each variable on the mean, averaged over the rows of the fit.

    For a number it is the slope, through every term and offset that reads it. For a factor or a logical it is
    the change from the first level, with every row set to each level in turn. So it is for a number that enters
    only as one factor, as in ``cut(x, 3)`` or ``I(x > 0)``. Any other step is warned of, since no slope shows it.
    The standard errors are by the delta method, with the rows taken as fixed (Wooldridge, 2010).

    Parameters
    ----------
    model
        A fit or a profile. With a response such as ``log(y)``, the effects are on the mean of that.
    variables
        Their names; by default all, but for those that are only in an offset.
    change
        Values to compare in place of a slope or the usual levels, as in ``{"age": (30, 60)}``.
    weights
        ``"equal"`` counts each row once, as statsmodels and R's margins and marginaleffects do. ``"prior"`` counts
        it by its prior weight or its number of trials, as Stata does with weights; use that where a row stands for
        several cases. The table says which. A row of weight zero never counts.
    level
        Of the intervals. They and the tests use t where the fit's summary does.
    vcov
        As in `linear_combination`.

    Returns
    -------
    DataFrame
        The columns of a summary's table, and then those of `confint`. The rows are named as in R's margins: ``x``
        for a number or a logical, and ``gb`` for the level b of g. An effect is NaN if the data do not determine it
        because a column of its own terms is aliased.

    Notes
    -----
    Under a link such as the inverse or the identity, setting a variable in every row can take some means outside
    the range of the response. You then get a warning. The limits in the notes of `emmeans` apply here too.

    References
    ----------
    Wooldridge (2010); ``margins`` of R's package of that name.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> marginal_effects(fit).loc["temp", ["Estimate", "Std. Error"]].round(4).tolist()
    [-0.0329, 0.0094]
    """
    found, level = Predictors(as_fit(model, "marginal_effects"), "marginal_effects"), as_level(level, "level")
    fit, changes = found.fit, _read_change(found, change)
    names = found.names if variables is None else found.named(variables, "variables")
    if not (names := list(dict.fromkeys([*names, *changes]))):
        raise InputError(f"There is no variable of {fit.formula} to give the effect of.")
    delta, (shares, averaged) = Delta.of(model, "marginal_effects", vcov), _shares(found, weights)
    rows, notes, doubts = RowAverages(found, shares), [averaged], list[str]()
    labels, numbers, firsts = list[str](), list[Floats](), list[str]()
    for name in names:
        steps = None if is_matrix(found.values[name]) else changes.get(name) or _levels(found, name)
        pieces = [_slope(rows, name, doubts)] if steps is None else rows.changes(name, steps.values)
        own = np.hstack([[p[:, 0], delta.errors(p[:, 1:]), delta.null.breaks(p[:, 1:])] for p in pieces])
        if (loose := own[2] > 0).any() and _is_aliased(found, name):
            own[:, loose] = np.nan
            notes.append(
                f"The data do not determine {name} where it is NA: a cell is empty or a column aliased."
            )
        elif loose.any():
            doubts.append(
                f"The effect of {name} includes that of the aliased columns, which were taken as 0."
            )
        if name in rows.strayed and not np.isnan(own[0]).all():
            doubts.append(
                f"Setting {name} in every row takes some means outside the range of the response, so its effect "
                "cannot be trusted. A log or logit link keeps them in range."
            )
        if steps is not None:  # a change that cancels is 0, lest its rounding be tested
            own[:2, (np.abs(own[:2]) < 1e-14 * rows.typical_mean).all(axis=0)] = 0
        labels += [name] if steps is None else steps.labels
        numbers.append(own[:2])
        if steps is not None and name not in changes:
            firsts.append(steps.start)
        elif steps is None and (time := time_of(found.values[name])):
            notes.append(f"The slope in {name} is per {describe_unit(time).split()[0].removesuffix('s')}.")
    for doubt in doubts:
        warn(doubt)
    estimate, error = np.hstack(numbers)
    df = fit.parts[0].df
    half = two_sided_quantile(level, np.inf if df is None else df) * error
    ends = dict(zip(interval_labels(level), (estimate - half, estimate + half), strict=True))
    table = coefficient_table(labels, estimate, error, df).assign(**ends)
    notes += [f"Changes are from {listed(firsts)}."] if firsts else []
    notes += [f"{note}." for note in delta.notes]
    result = MarginalEffects.of(
        table, f"Average marginal effects on the {mean_name(found)}", [" ".join(notes)]
    )
    result.warnings = (*delta.warnings, *doubts)
    return result
