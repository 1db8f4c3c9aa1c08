"""The six diagnostic plots of a beta regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eqlpy.arguments import as_seed, as_whole
from eqlpy.arrays import Floats
from eqlpy.core.repeat import repeat
from eqlpy.diagnostics.envelope import bands
from eqlpy.diagnostics.fit_panels import case_axis
from eqlpy.display.axes import Drawn, SomeAxes
from eqlpy.display.panels import (
    Panel,
    Which,
    chosen_panels,
    draw_panels,
    plot_half_normal,
    plot_needles,
    plot_residuals,
)
from eqlpy.errors import ConvergenceWarning, FitError, warn
from eqlpy.models.beta import cases as beta_cases
from eqlpy.models.beta.solve import BetaSolution
from eqlpy.models.beta.summary import RESIDUAL_NAMES
from eqlpy.solver.scoring import Control


class Plotted(NamedTuple):
    """What the panels show of the rows of positive weight."""

    residuals: Floats
    name: str  # of the residuals
    means: Callable[[], Floats]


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
    shown = np.isfinite(beta_cases.residuals(solution, type))
    task = partial(beta_cases.simulated_residuals, solution, estimator, control, type, shown)
    return simulated_envelope(task, int(shown.sum()), nsim, level, seed, n_jobs)


def simulated_envelope(
    task: Callable[[Sequence[np.random.SeedSequence]], Floats],
    n: int,
    nsim: int,
    level: float,
    seed: int | None,
    n_jobs: int | None,
) -> list[Floats]:
    """Return the bands for `n` residuals, from a `task` that gives their sorted sizes for each seed."""
    draws = repeat(task, as_seed(seed).spawn(as_whole(nsim, "nsim", 2)), n_jobs, 0)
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
    return bands(draws[~failed], level, n)


def draw_beta_panels(
    solution: BetaSolution,
    which: Which,
    type: str,
    level: float,
    simulate: Callable[[], list[Floats]],
    title: str,
    id_n: int,
    ax: SomeAxes,
    own: Plotted | None = None,
) -> Drawn:
    """See `BetaFit.plot`. An extended fit brings its `own` residuals and means."""
    envelope = simulate() if 5 in chosen_panels(which, 6) else None
    block = solution.problem.block
    eta = block.predictor(solution.point.theta[: block.X.shape[1]])
    mu, place = solution.problem.links.mean.linkinv(eta), case_axis(block.labels)
    residuals, name, means = own or (beta_cases.residuals(solution, type), RESIDUAL_NAMES[type], lambda: mu)
    order, scatter = place.get("positions", np.arange(len(mu))), partial(plot_residuals, smooth=False)

    def cook(**given: Any) -> None:
        text = "Cook's distance"
        plot_needles(beta_cases.cooks_distance(solution), title=text, y_label=text, **place, **given)

    def leverage(**given: Any) -> None:
        values = beta_cases.generalized_leverage(solution)
        scatter(mu, values, "Leverage vs fitted", "Fitted mean", "Generalized leverage", **given)

    def agreement(**given: Any) -> None:
        fitted, texts = means(), ("Fitted vs observed", "Observed share", "Fitted mean")
        scatter(
            block.y, fitted, *texts, extremeness=np.abs(block.y - fitted), level=None, diagonal=True, **given
        )

    panels: dict[int, Panel] = {
        1: partial(scatter, order, residuals, "Residuals by case", place["x_label"], name),
        2: cook,
        3: leverage,
        4: partial(plot_residuals, eta, residuals, "Residuals vs linear predictor", "Linear predictor", name),
        5: partial(plot_half_normal, residuals, envelope, y_label=f"|{name}|", level=level),
        6: agreement,
    }
    return draw_panels(panels, which, id_n, title, ax, block.labels)
