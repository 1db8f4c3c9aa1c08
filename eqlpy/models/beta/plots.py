"""The six diagnostic plots of a beta regression."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from eqlpy.arguments import as_seed, as_whole
from eqlpy.arrays import Floats
from eqlpy.core.repeat import repeat
from eqlpy.diagnostics.envelope import bands
from eqlpy.diagnostics.fit_panels import case_axis
from eqlpy.display import panels
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.models.beta import cases as beta_cases
from eqlpy.models.beta.solve import BetaSolution
from eqlpy.models.beta.summary import RESIDUAL_NAMES
from eqlpy.solver.scoring import Control

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def beta_envelope(
    solution: BetaSolution,
    estimator: str,
    control: Control,
    type: str,
    nsim: int,
    level: float,
    seed: int | None,
    n_jobs: int | None,
) -> list[Floats]:
    seeds = as_seed(seed).spawn(as_whole(nsim, "nsim", 2))
    shown = np.isfinite(beta_cases.residuals(solution, type))
    task = partial(beta_cases.simulated_residuals, solution, estimator, control, type, shown)
    draws = repeat(task, seeds, n_jobs, 0)
    failed = np.isnan(draws).any(axis=1)
    if failed.mean() > 0.5:
        raise FitError(
            "Most simulated responses could not be fitted, so there is no envelope. Leave out which=5."
        )
    if failed.any():
        warn(
            f"{failed.sum()} of {nsim} simulations could not be fitted, and are left out.",
            ConvergenceWarning,
        )
    return bands(draws[~failed], level, int(shown.sum()))


def draw_beta_panels(
    solution: BetaSolution,
    which: Any,
    type: str,
    level: float,
    simulate: Callable[[], list[Floats]],
    title: str,
    id_n: int,
    ax: Any,
) -> Axes | Figure:
    """See `BetaFit.plot`."""
    chosen = np.atleast_1d(np.asarray(which, dtype=object)).tolist()
    if not chosen or any(number not in range(1, 7) for number in chosen):
        raise InputError(f"which must hold numbers from 1 to 6, not {which!r}.")
    envelope = simulate() if 5 in chosen else None
    name = RESIDUAL_NAMES[type]
    block = solution.problem.block
    place = case_axis(block.labels)
    x: Any
    eta, residuals = (
        block.predictor(solution.point.theta[: block.X.shape[1]]),
        beta_cases.residuals(solution, type),
    )
    mu = solution.problem.links.mean.linkinv(eta)
    id_n = as_whole(id_n, "id_n", 0)
    figure, axes = panels.panel_grid(len(chosen), ax, title)
    for number, each in zip(chosen, axes, strict=True):
        marks: dict[str, Any] = {"labels": block.labels, "id_n": id_n, "ax": each}
        if number == 2:
            text, values = "Cook's distance", beta_cases.cooks_distance(solution)
            panels.plot_needles(values, title=text, y_label=text, **place, **marks)
            continue
        if number == 5:
            panels.plot_half_normal(residuals, envelope, y_label=f"|{name}|", level=level, **marks)
            continue
        if number == 1:
            x = place.get("positions", np.arange(len(block.y)))
            y, words = residuals, ("Residuals by case", place["x_label"], name)
        elif number == 3:
            leverage = beta_cases.generalized_leverage(solution)
            x, y, words = mu, leverage, ("Leverage vs fitted", "Fitted mean", "Generalized leverage")
        elif number == 4:
            x, y, words = eta, residuals, ("Residuals vs linear predictor", "Linear predictor", name)
        else:
            x, y, words = block.y, mu, ("Fitted vs observed", "Observed share", "Fitted mean")
            marks |= {"extremeness": np.abs(x - y), "level": None, "diagonal": True}
        panels.plot_residuals(
            x, y, title=words[0], x_label=words[1], y_label=words[2], smooth=number == 4, **marks
        )
    return axes[0] if len(axes) == 1 else figure
