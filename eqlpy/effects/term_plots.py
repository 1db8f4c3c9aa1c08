"""R's plots of each term of a linear predictor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_floats, as_whole, match_arg, public
from eqlpy.arrays import Floats, Ints
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.model_frame import FittedVariables, take
from eqlpy.display.axes import Drawn, SomeAxes, labelled_axes
from eqlpy.display.panels import ACCENT, panel_grid
from eqlpy.display.smooth import lowess
from eqlpy.effects.drawing import draw_curves, draw_levels, draw_rug, is_crowded, on_axis
from eqlpy.effects.grid import as_column, level_names
from eqlpy.effects.predictors import distinct, is_categorical, with_numbers
from eqlpy.errors import InputError, did_you_mean, warn
from eqlpy.formula.layout import FactorVariable
from eqlpy.formula.levels import used_levels, with_levels
from eqlpy.formula.spec import ModelSpec
from eqlpy.formula.syntax import Name, names_in
from eqlpy.formula.values import Factor, Value, vector
from eqlpy.inference.estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 5000


class TermTables(dict[str, pd.DataFrame]):
    """A table for each term, and the `constant` that their centring leaves over."""

    constant: float


class _Term(NamedTuple):
    """A term's `effect` in every row, what it is drawn against, and a row for each value of that."""

    label: str
    name: str
    x: Value
    rows: Ints
    effect: Floats
    error: Floats  # in those rows


def _chosen(spec: ModelSpec, terms: object) -> list[int]:
    """Return the positions of the terms to draw, which leave out interactions."""
    labels, found = spec.term_labels, []
    for term in labels if terms is None else np.atleast_1d(np.asarray(terms, dtype=object)):
        if isinstance(term, str) and term not in labels:
            hint = did_you_mean(term, labels) or f" Its terms are: {', '.join(labels):.300}."
            raise InputError(f"The model has no term {term!r}.{hint}")
        found.append(
            labels.index(term) if isinstance(term, str) else as_whole(term, "terms", 1, len(labels)) - 1
        )
    single = [
        i for i in dict.fromkeys(found) if len(spec.terms.terms[i]) == 1 and labels[i] in spec.variables
    ]
    if not single:
        raise InputError(
            "termplot draws terms of one variable, and there is none. plot_effects draws interactions."
        )
    if crossed := [labels[i] for i in single if any(labels[i] in t and t[1:] for t in spec.terms.terms)]:
        warn(
            f"The interactions of {', '.join(crossed)} are left out, so these terms alone may mislead. "
            "plot_effects allows for them."
        )
    return single


def _carrier(
    fitted: FittedVariables, spec: ModelSpec, label: str, own: bool, drawn: bool
) -> tuple[str, Value]:
    """Return the name of a term's first variable, and its values; or those of the term, if it is on its `own`."""
    node, variable = spec.terms.variables[label], spec.variables[label]
    known = {*spec.learnt.times, *spec.learnt.factors} - set(spec.learnt.constants)
    names = list(dict.fromkeys(name for name in names_in(node) if name in known))
    value, name = fitted.evaluate(node), names[0] if names else label
    if isinstance(variable, FactorVariable):
        value = with_levels(value, variable.levels) if isinstance(value, Factor) else value
        return label if drawn else name, value
    if (own or not names or (drawn and names[1:])) and _is_column(value):
        return label if drawn else name, with_numbers(value, vector(value))
    if not names or not _is_column(x := fitted.evaluate(Name(name))):
        raise InputError(f"{label:.200} has no one variable to be drawn against. Choose others with terms=.")
    return name, with_levels(x, used_levels(x)) if isinstance(x, Factor) else with_numbers(x, vector(x))


def _is_column(value: Value) -> bool:
    return isinstance(value, Factor) or value.values.shape[1:] in ((), (1,))


def _draw(
    ax: Axes, term: _Term, labels: tuple[str, str, str], residuals: Floats | None, rug: bool, smooth: bool
) -> bool:
    """Draw a term, and say whether it lies along the x axis."""
    at, (title, x_label, y_label) = take(term.x, term.rows), labels
    effect = term.effect[term.rows]
    band = effect, effect - 2 * term.error, effect + 2 * term.error
    some = np.unique(np.linspace(0, len(term.effect) - 1, _MOST_POINTS).astype(np.intp))
    style: dict[str, Any] = {
        "s": 9,
        "facecolors": "none",
        "edgecolors": "0.55",
        "linewidths": 0.6,
        "zorder": 0,
    }
    partial = None if residuals is None else term.effect + residuals
    if partial is not None:  # of a crowd, an even sample and the extremes
        some = np.union1d(some, [np.nanargmin(partial), np.nanargmax(partial)])
    if is_categorical(term.x):
        horizontal = is_crowded(names := level_names(at))
        labelled_axes(ax, title, *((y_label, x_label) if horizontal else (x_label, y_label)))
        places = draw_levels(ax, names, [""] * len(names), "", band, horizontal)
        if partial is not None:
            x = np.array([places[name] for name in level_names(take(term.x, some))], dtype=float)
            x += np.random.default_rng(0).uniform(-0.25, 0.25, len(x))
            ax.scatter(*((partial[some], x) if horizontal else (x, partial[some])), **style)
        return horizontal
    labelled_axes(ax, title, x_label, y_label)
    thinned = np.unique(np.linspace(0, len(effect) - 1, _MOST_POINTS).astype(np.intp))
    draw_curves(
        ax,
        on_axis(at)[thinned],
        [""] * len(thinned),
        "",
        (band[0][thinned], band[1][thinned], band[2][thinned]),
    )
    if partial is not None:
        ax.scatter(on_axis(take(term.x, some)), partial[some], **style)
        if smooth:
            known = np.isfinite(partial + vector(term.x))
            x, y = lowess(vector(term.x)[known], partial[known], robust=False)
            ax.plot(on_axis(with_numbers(term.x, x)), y, color=ACCENT, ls="--", lw=1)
    if rug:
        draw_rug(ax, term.x)
    return False


def _texts(given: str | Sequence[str] | None, usual: list[str], argument: str) -> list[str]:
    texts = usual if given is None else [str(text) for text in np.atleast_1d(given)]
    if len(texts) not in (1, len(usual)):
        raise InputError(f"{argument} must be one text, or one for each of the {len(usual)} panels.")
    return texts * (len(usual) // len(texts))


@public
def termplot(
    model: Fit,
    *,
    partial_resid: bool = False,
    rug: bool = False,
    terms: str | int | Sequence[str | int] | None = None,
    se: bool = False,
    xlabs: str | Sequence[str] | None = None,
    ylabs: str | Sequence[str] | None = None,
    main: str | Sequence[str] | None = None,
    smooth: bool = False,
    ylim: str | Sequence[float] = "common",
    plot: bool = True,
    transform_x: bool = False,
    vcov: Covariance = None,
    ax: SomeAxes = None,
) -> Drawn | TermTables:
    """Plot what each term adds to the linear predictor of the mean, against its variable.

    In a model with an intercept, each term is centred at its mean over the rows. Interactions are left out.

    Parameters
    ----------
    model
        A fit or a profile.
    partial_resid, smooth
        Add the partial residuals, which are the term plus the working residuals; and a smooth of them. Where that
        leaves the term's curve, the term has the wrong form (Cook and Croos-Dabrera, 1998).
    rug
        Mark where the data lie.
    terms
        Their labels, or as in R their positions from 1; by default all.
    se
        Add limits at two standard errors.
    xlabs, ylabs, main
        A text for all panels, or one for each.
    ylim
        ``"common"`` for one range in all panels, ``"free"``, or two numbers.
    plot
        With False, return the numbers instead.
    transform_x
        Draw ``log(x)`` against itself, and not against x.
    vcov
        As in `linear_combination`.
    ax
        Where to draw: as many Axes as there are panels.

    Returns
    -------
    Axes, Figure or dict
        With ``plot=False``, a DataFrame for each term under the name of its variable, or under its label if that
        name is taken. It has the distinct values ``x``, the term ``y`` and its ``se``. The dict has a `constant`.

    References
    ----------
    R's ``stats::termplot``; Cook and Croos-Dabrera (1998).

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> fit = lm("1 / time ~ factor(poison) + treat", datasets.load("poisons"))
    >>> termplot(fit, plot=False)["poison"]["y"].round(3).tolist()
    [-0.822, -0.353, 1.175]
    """
    fit = as_fit(model, "termplot")
    flags = {"partial_resid": partial_resid, "rug": rug, "se": se, "smooth": smooth, "plot": plot}
    partial_resid, rug, se, smooth, plot = (as_flag(value, name) for name, value in flags.items())
    fitted, block, part = (
        FittedVariables(fit.data, "termplot"),
        fit.data.all_rows("termplot").block,
        fit.parts[0],
    )
    spec, X, chosen = part.spec, block.X, _chosen(part.spec, terms)
    if len(lost := fit.estimates(part.name).loc[np.isnan].index):
        warn(
            f"The aliased coefficients ({', '.join(lost):.200}) are taken as 0. The data do not determine the "
            "terms that they belong to or depend on."
        )
    covariance = Estimates.of(fit, "termplot", vcov).covariance.take(fit.span(part.name))
    centre = X.tdot(np.full((1, X.shape[0]), spec.intercept / X.shape[0]))[0]
    found = []
    for i in chosen:
        label, own = spec.term_labels[i], np.equal(spec.assign, i + 1)
        name, x = _carrier(fitted, spec, label, as_flag(transform_x, "transform_x"), plot)
        rows, beta = distinct(x)[0], np.where(own, part.beta, 0)
        error = np.sqrt(covariance.of_rows(X.take(rows), own, centre)) if se else np.full(len(rows), np.nan)
        found.append(_Term(label, name, x, rows, X.dot(beta[None])[0] - centre @ beta, error))
    if not plot:
        tables = TermTables()
        tables.constant = float(centre @ part.beta)
        for term in found:
            columns = {"x": as_column("x", take(term.x, term.rows)), "y": term.effect[term.rows]}
            taken = term.name in tables or any(other.label == term.name for other in found)
            tables[term.label if taken else term.name] = pd.DataFrame(
                columns | ({"se": term.error} if se else {})
            )
        return tables

    limits = match_arg(ylim, ("common", "free"), "ylim") if isinstance(ylim, str) else as_floats(ylim, "ylim")
    if not isinstance(limits, str) and not (limits.shape == (2,) and np.isfinite(limits).all()):
        raise InputError(f'ylim must be "common", "free" or two numbers, not {ylim!r}.')
    texts = zip(
        _texts(main, [""] * len(found), "main"),
        _texts(xlabs, [term.name for term in found], "xlabs"),
        _texts(ylabs, [f"Partial for {term.label}" for term in found], "ylabs"),
        strict=True,
    )
    residuals = None
    if partial_resid:
        mu, slopes = fit.mean(*fit.predictors("termplot"))
        residuals = np.where(block.prior_weights > 0, (block.y - mu) / slopes[0], np.nan)
    figure, axes = panel_grid(len(found), ax)
    turned = [_draw(*each, residuals, rug, smooth) for each in zip(axes, found, texts, strict=True)]
    if not isinstance(limits, str) or limits == "common":
        ranges = [
            own.get_xlim() if is_turned else own.get_ylim()
            for own, is_turned in zip(axes, turned, strict=True)
        ]
        ends = (np.min(ranges), np.max(ranges)) if isinstance(limits, str) else tuple(limits)
        for own_axes, is_turned in zip(axes, turned, strict=True):
            own_axes.set(**{"xlim" if is_turned else "ylim": ends})
    return axes[0] if len(axes) == 1 else figure
