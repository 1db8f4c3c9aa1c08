"""Needle plots of a table of influence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, as_whole, match_arg
from eqlpy.diagnostics.cutoffs import RATIOS, size_adjusted
from eqlpy.diagnostics.fit_panels import case_axis
from eqlpy.display import panel_grid, plot_needles
from eqlpy.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from eqlpy.diagnostics.case_influence import CaseInfluence

DFBETAS = "dfbetas:"
TITLES = {
    "leverage": "Leverage",
    "residual": "Residual",
    "pearson": "Pearson residual",
    "deviance": "Deviance residual",
    "std_pearson": "Std. Pearson residual",
    "std_deviance": "Std. deviance residual",
    "studentized": "Studentized residual",
    "press": "PRESS residual",
    "fvratio": "FVRATIO",
    "dffits": "DFFITS",
    "dfbetas": "DFBETAS",
    "cook": "Cook's distance",
    "likelihood_distance": "Likelihood distance",
    "covratio": "COVRATIO",
    "deviance_drop": "Drop in deviance",
    "theta": "θ without the case",
}
_ONE_SIDED = ("leverage", "cook", "likelihood_distance", "deviance_drop")
_DELETED = ("dffits", "cook", "covratio", "deviance_drop")
_MOST_PANELS = 48

Panel = tuple[pd.Series, dict[str, Any]]  # values, and arguments of `plot_needles`


def read_which(which: Any, choices: Sequence[str]) -> list[str]:
    """Return the one or several choices that `which` names."""
    names = [
        match_arg(name, choices, "which") for name in (which if pd.api.types.is_list_like(which) else [which])
    ]
    if not names:
        raise InputError(f"which must name at least one of: {', '.join(choices)}.")
    return names


def _lines(name: str, limit: float | None) -> list[float]:
    if limit is None:
        return []
    return [limit] if name in _ONE_SIDED else [(name in RATIOS) + side * limit for side in (-1, 1)]


def _panels(result: CaseInfluence, name: str, form: str) -> list[Panel]:
    if name == "error":
        errors = result.one_step.coefficients - result.coefficients.to_numpy()
        return [
            (values, {"title": label, "y_label": "One-step less exact"}) for label, values in errors.items()
        ]
    kind = "dfbetas" if name.startswith(DFBETAS) else name
    mild = size_adjusted(result._fit.nobs, len(result.estimates)).get(kind)
    marks = {
        "y_label": TITLES[kind],
        "cutoffs": _lines(kind, result.cutoffs.get(kind)),
        "mild_cutoffs": _lines(kind, mild),
        "base": float(kind in RATIOS),
    }
    if kind == "theta" and np.isfinite(theta := result._fit.nuisance.get("theta", np.inf)):
        marks["base"] = theta
    if kind != "dfbetas":
        return [(result.table[name], {"title": TITLES[name] + form, **marks})]
    columns = [(label, values) for label, values in result.dfbetas.items() if name in (kind, DFBETAS + label)]
    return [(values, {"title": label + form, **marks}) for label, values in columns]


def draw_needles(
    panels: Sequence[Panel], title: str, id_n: int, clip: float | None, ax: Any, paired: bool = False
) -> Axes | Figure:
    """Draw each panel. If `paired`, each two in a row share their scale."""
    id_n = as_whole(id_n, "id_n", 0)
    if clip is not None and as_number(clip, "clip") <= 0:
        raise InputError(f"clip must be positive, not {clip!r}.")
    if not panels or (ax is None and len(panels) > _MOST_PANELS):
        raise InputError(
            f"That would be {len(panels):,} panels, and a figure holds 1 to {_MOST_PANELS}. Name some columns, as in "
            f"which=['{DFBETAS}x1', '{DFBETAS}x2']."
        )
    figure, axes = panel_grid(len(panels), ax, title, 2 * paired)
    for i, ((values, marks), panel) in enumerate(zip(panels, axes, strict=True)):
        if paired and i % 2:
            panel.sharey(axes[i - 1])
        place = case_axis(values.index)
        plot_needles(
            values, labels=values.index, id_n=id_n, at_least=3, clip=clip, ax=panel, **place, **marks
        )
    return axes[0] if len(axes) == 1 else figure


def draw_influence(
    result: CaseInfluence, which: Any, compare: bool, id_n: int, clip: float | None, ax: Any
) -> Axes | Figure:
    """See `CaseInfluence.plot`."""
    default = _DELETED if compare else ("leverage", "std_deviance", *_DELETED)
    names = read_which(default if which is None else which, [*result.table.columns[:-1], "dfbetas", "error"])
    if not result.exact and (compare or "error" in names):
        raise InputError("One step is compared with the refits, so call case_influence with exact=True.")
    title = result._fit.call
    if not compare:
        panels = [panel for name in names for panel in _panels(result, name, "")]
        return draw_needles(panels, f"{'Exact' if result.exact else 'One-step'}: {title}", id_n, clip, ax)
    if lone := {"error", "theta"} & set(names):
        raise InputError(f"{lone.pop()!r} has no one-step form to draw beside it. Leave out compare=True.")
    pairs = (
        zip(_panels(result.one_step, n, ", one-step"), _panels(result, n, ", exact"), strict=True)
        for n in names
    )
    return draw_needles(
        [panel for each in pairs for pair in each for panel in pair], title, id_n, clip, ax, True
    )


def parameter_panels(table: pd.DataFrame, which: Any) -> list[Panel]:
    """Return the panels of a table from `param_influence`: by default the changes in standard errors."""
    scaled = [name for name in table if str(name).endswith("_scaled")]
    cases = max(int((table[scaled[0]] != 0).sum() - table[scaled[0]].isna().sum()), 1)
    limit, panels = size_adjusted(cases, 1)["dfbetas"], []
    for name in read_which(scaled if which is None else which, list(table.columns.drop("flagged"))):
        marks: dict[str, Any] = {"title": f"Influence on {name.removesuffix('_scaled')}"}
        marks["y_label"] = "Estimate less that without the case"
        if name in scaled:
            marks |= {"y_label": "Change, in standard errors", "cutoffs": [-limit, limit]}
        panels.append((table[name], marks))
    return panels
