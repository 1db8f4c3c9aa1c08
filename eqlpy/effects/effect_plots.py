"""Plots of the fitted mean against each variable, with the others held."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_level, match_arg, public
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.model_frame import take
from eqlpy.display.axes import Drawn, SomeAxes, labelled_axes, literal, percent
from eqlpy.display.panels import panel_grid
from eqlpy.display.sentences import briefly, listed
from eqlpy.effects.averaging import Averages
from eqlpy.effects.delta import Delta
from eqlpy.effects.drawing import (
    Band,
    View,
    caption,
    draw_curves,
    draw_levels,
    draw_rug,
    is_crowded,
    on_axis,
    within_view,
)
from eqlpy.effects.grid import Grid, as_column, is_factor, read_at, written
from eqlpy.effects.marginal_means import RANGE_NOTE, means_of, read_specs
from eqlpy.effects.predictors import Predictors, distinct, is_categorical, is_matrix, with_numbers
from eqlpy.effects.scales import mean_name, scale_of
from eqlpy.errors import InputError
from eqlpy.formula.times import describe_unit, time_of
from eqlpy.formula.values import Value, vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 101
_MOST_CURVES = 8
_MOST_PANELS = 16


class _Panel(NamedTuple):
    """The means for one variable, or for two, and what the plot has to say of them."""

    averages: Averages
    across: list[str]
    by: list[str]
    is_curve: bool
    band: Band
    view: View

    remarks: list[str]


def _has_levels(model: Predictors, name: str) -> bool:
    """Say whether a variable is drawn as separate levels: a factor, or a number of which each value is one."""
    value = model.values[name]
    if is_categorical(value):
        return True
    count = len(pd.unique(vector(value)))
    return count <= 2 or any(len(each.levels) == count for each in model.readers(name))


def _along(model: Predictors, name: str) -> Value:
    """Return the points of a curve. What is made into a factor keeps to values that the fit has seen."""
    value = model.values[name]
    x = np.unique(vector(value))
    x = x[np.isfinite(x)]
    if is_factor(model, name):
        return with_numbers(value, x[np.unique(np.linspace(0, len(x) - 1, 4 * _POINTS).round().astype(int))])
    even, ranked = np.linspace(x[0], x[-1], _POINTS), x[np.linspace(0, len(x) - 1, _POINTS // 2).astype(int)]
    return with_numbers(value, np.union1d(even, ranked))


def _few(model: Predictors, name: str) -> tuple[Value, list[str]]:
    """Choose the values that get a curve each, and say how if they are not all."""
    value = model.values[name]
    rows, codes = model.distinct(name)
    if not _has_levels(model, name) and len(rows) > 4:
        chosen = np.nanquantile(vector(value), [0.1, 0.5, 0.9], method="closest_observation")
        return with_numbers(value, np.unique(chosen)), [f"{name} is at its 10th, 50th and 90th percentiles."]
    if len(rows) <= _MOST_CURVES:
        return take(value, rows), []
    commonest = np.sort(np.argsort(-np.bincount(codes), kind="stable")[:_MOST_CURVES])
    return take(value, rows[commonest]), [f"The {_MOST_CURVES} commonest of {len(rows):,} levels of {name}."]


def _held(averages: Averages) -> str:
    """Say what the other variables were."""
    model, given = averages.model, averages.offset is not None
    held = averages.grid.held(
        name
        for name in averages.grid.axes
        if name not in averages.kept and (name in model.names or not given)
    )
    if given or averages.held_offset:
        kind = "offset" if given or not averages.grid.offsets else "a further offset"
        held.append(f"{kind} = {briefly(averages.offsets[0] if given else averages.held_offset)}")
    how = "" if averages.scheme == "equal" else f" ({averages.scheme} weights)"
    how += " on the link scale" * bool(model.plain and scale_of(model).links)
    parts = [f"at {listed(held)}"] if held else []
    parts += [f"averaged over {listed(averages.others)}{how}"] if averages.others else []
    text = "; ".join(parts)
    return f"{text[0].upper()}{text[1:]}." if text else ""


def _panel(
    model: Predictors, names: list[str], at: Mapping[str, Value], delta: Delta, options: Mapping[str, Any]
) -> _Panel:
    x, chosen, remarks = names[0], dict(at), list[str]()
    for name in names:
        as_column(name, take(model.values[name], np.zeros(1, np.intp)))  # which refuses a matrix
    is_curve = not _has_levels(model, x) and (x not in at or len(at[x]) > 1)
    if is_curve:
        chosen[x] = take(at[x], distinct(at[x])[0]) if x in at else _along(model, x)
    if names[1:] and names[1] not in at:
        few, remarks = _few(model, names[1])
        chosen[names[1]] = few
    grid = Grid(model, chosen)
    by = grid.with_parents(names[1:])
    across = [x, *(name for name in grid.with_parents([x])[1:] if name not in by)]
    by = [name for name in by if name != x]
    averages = Averages(grid, across + by, options["weights"], options["offset"])
    table = means_of(averages, delta).confint(level=options["level"], type=options["type"])
    estimate, _, _, low, high = table.iloc[:, -5:].to_numpy().T
    if not model.plain:  # a symmetric band may leave the range of the mean
        low, high = (np.clip(end, *_reach(model)) for end in (low, high))
    others = {n for t in model.terms if x in t.names for n in t.names} - set(averages.kept)
    if others:
        remarks.append(f"The effect of {x} may vary with {listed(sorted(others))}.")
    if np.isnan(estimate).any():
        what = "none of these means" if np.isnan(estimate).all() else "only the means that are drawn"
        remarks.append(f"The data determine {what}: a cell is empty or a column aliased.")
    remarks += [f"{RANGE_NOTE}." for note in table.notes if RANGE_NOTE in note]
    band, view = within_view((estimate, low, high))
    remarks += ["Some limits lie beyond the plot."] * (view != (None, None))
    return _Panel(averages, across, by, is_curve, band, view, [_held(averages), *remarks])


def _reach(model: Predictors) -> tuple[float, float]:
    low, high = np.sort(model.fit.parts[0].link.linkinv([-np.inf, np.inf]))
    return low, high


def _draw(ax: Axes, panel: _Panel, mean: str, rug: bool) -> None:
    averages, x = panel.averages, panel.across[0]
    values, fitted = averages.grid.values(averages.targets), averages.model.values[x]

    def joined(names: list[str]) -> list[str]:
        columns = [written(name, values[name]) for name in names] or [[""] * len(averages.targets)]
        return [" ".join(row) for row in zip(*columns, strict=True)]

    groups, by, name = joined(panel.by), " ".join(panel.by), " ".join(panel.across)
    if panel.is_curve:
        time = time_of(fitted)
        unit = f" ({describe_unit(time)})" if time and time.kind == "difftime" else ""
        labelled_axes(ax, "", name + unit, mean)
        draw_curves(ax, on_axis(values[x]), groups, by, panel.band)
        ax.set_ylim(*panel.view)
        if rug:
            draw_rug(ax, fitted)
    else:
        horizontal = is_crowded(list(set(names := joined(panel.across))))
        labelled_axes(ax, "", *((mean, name) if horizontal else (name, mean)))
        draw_levels(ax, names, groups, by, panel.band, horizontal)
        (ax.set_xlim if horizontal else ax.set_ylim)(*panel.view)


def _mean_name(model: Predictors, type: str) -> str:
    scale, mean = scale_of(model), mean_name(model)
    if type == "link" and scale.links:
        what = scale.response or model.fit.about().latent or mean.removeprefix("mean of ")
        return f"{what}, on the {_short(scale.name)} scale"
    if scale.response:
        return f"{scale.response} (back-transformed)"
    return "Mean of the response" if scale.name == "scale" else mean[0].upper() + mean[1:]


def _short(name: str) -> str:
    return name if len(name) < 20 else "transformed"


@public
def plot_effects(
    model: Fit,
    variables: str | Sequence[str] | None = None,
    by: str | None = None,
    *,
    type: str = "response",
    at: Mapping[str, Any] | None = None,
    weights: str | ArrayLike = "equal",
    offset: float | None = None,
    level: float = 0.95,
    vcov: Covariance = None,
    rug: bool = True,
    main: str | None = None,
    xlab: str | None = None,
    ylab: str | None = None,
    ax: SomeAxes = None,
) -> Drawn:
    """Plot the fitted mean against a variable, with pointwise confidence limits.

    The other variables are held or averaged over as in `emmeans`, with an ``offset()`` computed at the means of its
    variables, and each panel says how. These are the effect displays of Fox (1987), but for
    the weights of the levels: his are ``"proportional"``.

    Parameters
    ----------
    model
        A fit or a profile.
    variables
        One name; or two, as ``["x", "g"]`` or ``"~ x | g"``, of which the second is `by`. Without any, each of
        the first 16 variables gets a panel.
    by
        A variable whose values get a curve or a colour each: up to eight levels, or three values of a number.
    type
        ``"response"``, or ``"link"`` for the linear predictor; of several, the first.
    at, weights, offset, level, vcov
        As in `emmeans`. `at` can also choose the values of the variables that are drawn.
    rug
        Mark where the data lie along a curve.
    main, xlab, ylab
        A title, and labels for the axes.
    ax
        Where to draw: as many Axes as there are panels.

    Returns
    -------
    Axes or Figure
        The Figure if there are several panels.

    Notes
    -----
    The limits in the notes of `emmeans` apply here too.

    References
    ----------
    Fox (1987); the plots of R's effects package.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> plot_effects(glm("fail ~ temp", binomial, datasets.load("challenger")), "temp").get_ylabel()
    'Mean of fail'
    """
    type, level, rug = (
        match_arg(type, ("response", "link"), "type"),
        as_level(level, "level"),
        as_flag(rug, "rug"),
    )
    found = Predictors(as_fit(model, "plot_effects"), "plot_effects", first_only=type == "link")
    second = [] if by is None else found.named(by, "by")

    if variables is None:
        sets = [[n, *second] for n in found.names if n not in second and not is_matrix(found.values[n])]
    else:
        names, groups, _ = read_specs(variables, found.values)
        sets = [list(dict.fromkeys(found.named(names, "variables") + found.named(groups, "by") + second))]
    if not (sets and sets[0]):
        raise InputError(f"There is no variable to plot the mean of {found.fit.formula} against.")
    if len(sets[0]) > 2:
        raise InputError(
            "A panel shows one variable, or two. Hold a third with at=, or name none for a panel each."
        )
    delta, chosen = Delta.of(model, "plot_effects", vcov), read_at(found, at)
    options = {"weights": weights, "offset": offset, "level": level, "type": type}
    panels = [_panel(found, names, chosen, delta, options) for names in sets[:_MOST_PANELS]]

    heading = f"Fitted means with {percent(level)} confidence limits" if main is None else str(main)
    heading += (
        f" (the first {len(panels)} of {len(sets)} variables)" * (len(sets) > len(panels)) + delta.caution
    )
    figure, axes = panel_grid(len(panels), ax, heading * (len(panels) > 1))
    for own, panel in zip(axes, panels, strict=True):
        _draw(own, panel, _mean_name(found, type), rug)
        above = [heading] * (len(panels) == 1 or ax is not None)
        caption(own, "\n".join(filter(None, [*above, " ".join(panel.remarks).strip()])))
        own.set(**{key: literal(str(t)) for key, t in (("xlabel", xlab), ("ylabel", ylab)) if t is not None})
    return axes[0] if len(axes) == 1 else figure
