"""The six diagnostic plots of a beta regression."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from eqlpy.arguments import as_level, as_seed, as_whole, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.core.repeat import repeat
from eqlpy.diagnostics import beta_cases
from eqlpy.diagnostics.envelope import bands
from eqlpy.display import panels
from eqlpy.display.beta import RESIDUAL_NAMES
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.models.checks.fit_panels import case_axis
from eqlpy.models.shares.beta_core import BetaCore


class BetaPlots(BetaCore):
    """The method `plot` of a `BetaFit`."""

    def _envelope(
        self, type: str, nsim: int, level: float, seed: int | None, n_jobs: int | None
    ) -> list[Floats]:
        seeds = as_seed(seed).spawn(as_whole(nsim, "nsim", 2))
        shown = np.isfinite(beta_cases.residuals(self._estimate, type))
        task = partial(beta_cases.simulated_residuals, self._estimate, self.type, self._control, type, shown)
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

    @public
    def plot(
        self,
        which: Any = (1, 2, 3, 4),
        *,
        type: str = "quantile",
        nsim: int = 100,
        level: float = 0.9,
        main: str | None = None,
        id_n: int = 3,
        seed: int | None = None,
        n_jobs: int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw diagnostic plots, and return the Axes of one or the Figure of several.

        Parameters
        ----------
        which
            1 residuals by case, 2 Cook's distances, 3 generalized leverage against the fitted mean,
            4 residuals against the linear predictor, 5 a half-normal plot with a simulated envelope,
            6 fitted against observed.
        type
            The type of the residuals.
        nsim, level, seed, n_jobs
            The number of refits behind the envelope, its coverage, their seed, and the workers for them.
        main
            The title of a new figure; by default the call.
        id_n
            The number of extreme cases to label in each panel.
        ax
            An Axes for each panel.
        """
        chosen = np.atleast_1d(np.asarray(which, dtype=object)).tolist()
        if not chosen or any(number not in range(1, 7) for number in chosen):
            raise InputError(f"which must hold numbers from 1 to 6, not {which!r}.")
        type, level = match_arg(type, beta_cases.RESIDUALS, "type"), as_level(level, "level")
        envelope = self._envelope(type, nsim, level, seed, n_jobs) if 5 in chosen else None
        solution, name = self._estimate, RESIDUAL_NAMES[type]
        block, cases = solution.problem.block, np.flatnonzero(self._held().block.prior_weights)
        place = case_axis(block.labels)
        x: Any
        eta, residuals = self._predictor(0)[cases], beta_cases.residuals(solution, type)
        mu = self.link.linkinv(eta)
        id_n = as_whole(id_n, "id_n", 0)
        figure, axes = panels.panel_grid(len(chosen), ax, self.call if main is None else str(main))
        for number, each in zip(chosen, axes, strict=True):
            marks: dict[str, Any] = {"labels": block.labels, "id_n": id_n, "ax": each}
            if number == 2:
                title, values = "Cook's distance", beta_cases.cooks_distance(solution)
                panels.plot_needles(values, title=title, y_label=title, **place, **marks)
                continue
            if number == 5:
                panels.plot_half_normal(residuals, envelope, y_label=f"|{name}|", level=level, **marks)
                continue
            if number == 1:
                x = place.get("positions", np.arange(len(cases)))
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
