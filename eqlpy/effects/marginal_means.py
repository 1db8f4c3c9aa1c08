"""Estimated marginal means and comparisons of them, as in R's emmeans."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.conventions import conventions
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit, as_fit
from eqlpy.display.numbers import format_number
from eqlpy.display.sentences import listed
from eqlpy.effects.averaging import Averages
from eqlpy.effects.delta import Delta
from eqlpy.effects.grid import Grid, as_column, level_names, read_at
from eqlpy.effects.predictors import Predictors
from eqlpy.effects.result import By, EmmGrid, EmmList, Infer, Method, Ref
from eqlpy.effects.scales import Scale, are_possible, scale_of
from eqlpy.errors import ArgumentError
from eqlpy.families.family import same_variance
from eqlpy.families.variances import PowerVariance
from eqlpy.formula.deparse import deparse
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.syntax import names_in

INTERACTION_NOTE = "NOTE: Results may be misleading due to involvement in interactions"
RANGE_NOTE = "Some predictions lie outside the range of the response, where the model cannot hold"


def read_specs(specs: object, known: Mapping[str, object]) -> tuple[object, list[str], str | None]:
    """Return the variables, those that group them, and the family of contrasts."""
    if not isinstance(specs, str) or specs in known or not re.search(r"[~|*+:]|^1$", specs):
        return specs, [], None
    formula = parse_formula(specs if "~" in specs else f"~ {specs}")
    first, *rest = (list(names_in(part)) for part in formula.parts)
    method = None if formula.response is None else deparse(formula.response)
    return first, [name for part in rest for name in part], method


def _usual_df(fit: Fit) -> float:
    """Return the degrees of freedom that R's emmeans takes."""
    df, law = fit.parts[0].df, fit.law()
    exact = law.measure == "density" and any(
        same_variance(law.variance, PowerVariance(p)) for p in (0.0, 2.0)
    )
    return float(df) if df is not None and exact else np.inf


def _notes(averages: Averages) -> tuple[str, ...]:
    grid, notes = averages.grid, []
    if nested := [f"{name} %in% {'*'.join(parents)}" for name, parents in grid.parents.items() if parents]:
        notes.append(f"NOTE: A nesting structure was detected in the fitted model: {', '.join(nested)}")
    notes += [INTERACTION_NOTE] * averages.in_interactions
    if averages.others:
        notes.append(f"Results are averaged over the levels of: {', '.join(averages.others)}")
        prior = averages.model.block.prior_weights
        if averages.scheme in ("proportional", "outer", "cells") and np.ptp(prior[prior > 0]) > 0:
            notes.append(f'For weights="{averages.scheme}", each row counts by its prior weight')
    return tuple(notes)


def _offset_note(averages: Averages) -> tuple[str, bool]:
    """Say which offset the means include, and whether it is the same in all."""
    grid, fitted = averages.grid, averages.model.block.offset
    usual = 0.0 if fitted is None else fitted.mean()
    offsets = averages.offsets[np.isfinite(averages.offsets)]
    if not (len(offsets) and (averages.model.fit.data.has_offset or offsets.any())):
        return "", True
    low, high, mean = (format_number(x, 5) for x in (offsets.min(), offsets.max(), usual))
    same = bool(np.allclose(offsets, offsets[0], 1e-12, 1e-14))
    if averages.offset is not None:
        return f"The offset is set to {low if same else f'values from {low} to {high}'}", same
    names = list(dict.fromkeys(name for each in grid.offsets if not each.part for name in each.names))
    if not same:
        how = f"differs between the means, from {low} to {high}"
    elif low == mean or not names:
        how = f"is held at {low}, its mean over the rows"
    else:
        held = grid.held(names)
        where = f"its value at {listed(held)}" if len(held) == len(names) else "its average over the grid"
        where += " with the rest of the offset at its mean" * bool(averages.held_offset)
        how = f"is held at {low}, {where} (its mean over the rows is {mean})"
    return f"The offset {how}; offset=0 leaves it out", same


def means_of(averages: Averages, delta: Delta, regrid: bool = False) -> EmmGrid:
    """Return the means at the targets. With `regrid`, they are averages on the scale of the response."""
    model, notes = averages.model, _notes(averages)
    fit, scale = model.fit, scale_of(model)
    offset, same = _offset_note(averages)
    cancels = same and model.plain and not (regrid and scale.links)
    predictors: list[Floats] = []

    def back(*etas: Floats) -> tuple[Floats, Floats]:
        predictors.append(etas[0])
        mu, slope = scale.back(etas[0])
        return mu, slope[None]

    if not model.plain:
        (estimate, gradient), scale = averages.of_mean(fit.mean), Scale()
        notes += ("Results are means of the response, which in this model no link carries back",)
    elif regrid:
        (estimate, gradient), scale = averages.of_mean(back), scale.arrived()
    else:
        estimate, gradient = averages.of_predictor()
        predictors.append(estimate[~delta.null.breaks(gradient)])
    notes += tuple(f"NOTE: {RANGE_NOTE}" for eta in predictors if not are_possible(model, eta))
    values = averages.grid.values(averages.targets)
    grid = pd.DataFrame(
        {name: as_column(name, value) for name, value in values.items()} or {"1": ["overall"]}
    )
    labels = pd.DataFrame({name: level_names(value) for name, value in values.items()} or {"1": ["overall"]})
    means = EmmGrid(
        grid, labels, (), estimate, gradient, delta, scale, notes, _usual_df(fit), fit.parts[0].df
    )
    return replace(means, offset=offset, offset_cancels=cancels)


@public
def emmeans(
    object: Fit,
    specs: str | Sequence[str],
    by: str | Sequence[str] | None = None,
    *,
    type: str = "link",
    at: Mapping[str, Any] | None = None,
    weights: str | ArrayLike = "equal",
    offset: ArrayLike | None = None,
    level: float = 0.95,
    adjust: str | None = None,
    infer: Infer = None,
    df: float | None = None,
    regrid: str | None = None,
    nesting: bool | None = True,
    vcov: Covariance = None,
) -> EmmGrid | EmmList:
    """Return estimated marginal means: predictions on a grid, averaged over the factors that are not named.

    The grid has every level of each factor and logical, and both values of a number that has two. It has every
    value of a number that the formula makes into a factor. Any other number is held at its plain mean, before the
    formula transforms it. The averages are taken on the scale of the link (Searle, Speed and Milliken, 1980).

    Parameters
    ----------
    object
        A fit or a profile.
    specs
        Names, or a formula: ``"~ a"``, ``"~ a * b"``, ``"~ a | b"`` for a within each level of b, or ``"~ 1"``.
        A `method` of `contrast` on the left, as in ``"pairwise ~ a"``, adds those contrasts.
    by
        Variables to group by, as after the ``|``.
    type
        ``"response"`` carries the results back through the link, and through a function of the response in the
        formula, such as ``log(y + 1)`` or that of a `boxcox`.
    at
        Values for some variables, as in ``{"age": [30, 60]}``.
    weights
        For the averages. ``"equal"``; ``"proportional"`` to how often the averaged combinations occur;
        ``"outer"``, the product of each factor's frequencies; ``"cells"``, the frequencies within each mean;
        ``"flat"``, equal for the cells that have data; or a number for each combination. A row counts by its
        prior weight.
    offset
        Takes the place of the model's offset, so 0 gives rates per unit of exposure. Otherwise the offset is held at
        its mean, unless `at` sets a variable in it. From R 4.3, an ``offset()`` in the formula is always computed on
        the grid; see `r_version`. The table says which offset it includes.
    level, adjust, infer, df
        As in `EmmGrid.summary`. With contrasts in `specs`, `adjust` is for them alone.
    regrid
        ``"response"`` averages on the scale of the response, as R does for a beta regression. That is always done,
        whatever the `type`, where the mean is not the inverse link of one predictor, as with ``dist="xbetax"``.
    nesting
        A factor whose levels each lie within one level of another, or that the formula has only with it, is
        averaged within that one, and is shown with it. None treats all factors as crossed.
    vcov
        As in `linear_combination`.

    Returns
    -------
    EmmGrid or EmmList
        The means; or with contrasts, both as `emmeans` and `contrasts`.

    Notes
    -----
    The fit must be in memory, and cannot be a tree or a mixture. The standard errors treat the parameters of a
    profile as known. A term that depends on other rows, such as ``rank(x)``, is refused, so make it a column first.

    A mean that averages over an empty cell is NaN, unless ``weights="flat"`` passes over that cell. Under a link
    such as the inverse or the identity, a prediction can leave the range of the response, and the table then says
    so.

    When ``type="response"`` undoes a transformation such as ``log(y)``, the results are medians if the errors are
    symmetric, and not means. For ``betareg(dist="xbetax")`` they are always means of the response, with its zeros
    and ones, and their contrasts are differences.

    Nested factors accept only the weights ``"equal"``, ``"cells"`` and ``"flat"``. One-sided tests, letter
    displays, and R's ``emtrends`` and ``joint_tests`` are not provided.

    References
    ----------
    Searle, Speed and Milliken (1980); ``emmeans`` of R's package of that name.

    Examples
    --------
    >>> from eqlpy import Gamma, datasets, glm
    >>> fit = glm("time ~ factor(poison) + treat", Gamma("log"), datasets.load("poisons"))
    >>> emmeans(fit, "~ treat", type="response").summary()["response"].round(3).tolist()
    [0.304, 0.625, 0.37, 0.512]
    """
    model = Predictors(as_fit(object, "emmeans"), "emmeans")
    nested = nesting is not None and as_flag(nesting, "nesting")
    grid = Grid(model, read_at(model, at), nested, conventions().offset_follows_grid)
    names, groups, method = read_specs(specs, grid.axes)
    groups = model.named(groups, "specs", grid.axes) + model.named([] if by is None else by, "by", grid.axes)
    groups = grid.with_parents(groups)
    names = [name for name in grid.with_parents(model.named(names, "specs", grid.axes)) if name not in groups]
    on_response = regrid is not None and bool(match_arg(regrid, ["response"], "regrid"))
    averages = Averages(grid, names + groups, weights, offset)
    means = means_of(averages, Delta.of(object, "emmeans", vcov), on_response)
    means = means.with_options(infer, level, None if method else adjust, groups, type, df)
    return EmmList(means, means.contrast(method, adjust=adjust, infer=infer)) if method else means


def _as_means(object: object, purpose: str) -> EmmGrid:
    means = object.emmeans if isinstance(object, EmmList) else object
    if not isinstance(means, EmmGrid):
        raise ArgumentError(
            f'{purpose} needs the result of emmeans, as in {purpose}(emmeans(fit, "~ a")), '
            f"not a {type(means).__name__}."
        )
    return means


@public
def contrast(
    object: EmmGrid | EmmList,
    method: Method = "eff",
    *,
    by: By = ...,
    ref: Ref = None,
    reverse: bool = False,
    type: str | None = None,
    adjust: str | None = None,
    infer: Infer = None,
    level: float | None = None,
) -> EmmGrid:
    """Return contrasts of marginal means, within each level of their `by` variables.

    Parameters
    ----------
    object
        The result of `emmeans`, or of `contrast` itself.
    method
        ``"pairwise"`` or ``"revpairwise"`` for all pairs, with Tukey's adjustment; ``"trt.vs.ctrl"`` or
        ``"trt.vs.ctrlk"`` for each mean against the first or the last, with ``"dunnettx"``; ``"consec"`` for each
        against the one before, with ``"mvt"``; ``"eff"`` or ``"del.eff"`` for each against the average of all or
        of the others, with ``"fdr"``; ``"poly"`` for trends over equally spaced levels; or a dict of
        coefficients by name. The last two are not adjusted.
    by
        Other variables to group by; None for one group of all.
    ref
        The control: its label, or as in R its position from 1. Several are averaged.
    reverse
        Take each difference the other way round.
    type, adjust, infer, level
        As in `EmmGrid.summary`.

    Returns
    -------
    EmmGrid
        The contrasts with their tests. `summary` gives them as a DataFrame, `confint` gives their intervals, and
        `plot` draws those. On the scale of the response they are ratios under a log link, and odds ratios under a
        logit link.

    References
    ----------
    ``contrast`` of R's emmeans.

    Examples
    --------
    >>> from eqlpy import Gamma, datasets, glm
    >>> fit = glm("time ~ factor(poison) + treat", Gamma("log"), datasets.load("poisons"))
    >>> table = contrast(emmeans(fit, "~ treat"), "trt.vs.ctrl", type="response").summary()
    >>> table.set_index("contrast")["ratio"].round(2).to_dict()
    {'B / A': 2.06, 'C / A': 1.22, 'D / A': 1.69}
    """
    return _as_means(object, "contrast").contrast(
        method, by=by, ref=ref, reverse=reverse, type=type, adjust=adjust, infer=infer, level=level
    )


@public
def pairs(
    x: EmmGrid | EmmList,
    reverse: bool = False,
    *,
    by: By = ...,
    type: str | None = None,
    adjust: str | None = None,
    infer: Infer = None,
    level: float | None = None,
) -> EmmGrid:
    """Compare all pairs of marginal means, by default with Tukey's adjustment for their number.

    Parameters
    ----------
    x
        The result of `emmeans`.
    reverse, by, type, adjust, infer, level
        As in `contrast`.

    Returns
    -------
    EmmGrid
        A contrast for each pair, as from `contrast`.

    References
    ----------
    The ``pairs`` method of R's emmeans.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> fit = lm("1 / time ~ factor(poison) + treat", datasets.load("poisons"))
    >>> pairs(emmeans(fit, "~ poison")).summary()["p.value"].round(4).tolist()
    [0.0272, 0.0, 0.0]
    """
    return _as_means(x, "pairs").pairs(reverse, by=by, type=type, adjust=adjust, infer=infer, level=level)
