"""Plots that check a fit's distribution and variance function, and the needle plot of any influence."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_floats, as_level, as_seed, as_whole, public
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.repeat import repeat
from eqlpy.diagnostics.case_frame import frame_of, warn_once
from eqlpy.diagnostics.case_influence import (
    CaseInfluence,
    Names,
    case_influence,
    draw_needles,
    fit_remarks,
    parameter_panels,
)
from eqlpy.diagnostics.cases import Cases, converge
from eqlpy.diagnostics.distributions import variance_of
from eqlpy.diagnostics.envelope import Simulator, bands
from eqlpy.display.axes import SomeAxes
from eqlpy.display.panels import panel_grid, plot_half_normal, plot_residuals
from eqlpy.errors import ArgumentError, FitError, InputError
from eqlpy.families import tweedie
from eqlpy.families.variances import PowerVariance
from eqlpy.parallel import as_jobs
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.scoring import Control

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FAMILIAR: dict[float, str] = {0: "normal", 1: "Poisson", 2: "gamma", 3: "inverse Gaussian"}


@public
def plot_influence(
    x: pd.DataFrame | CaseInfluence | Fit,
    which: Names | None = None,
    *,
    id_n: int = 8,
    clip: float | None = None,
    ax: SomeAxes = None,
) -> Axes | Figure:
    """Draw a needle for the influence of each case, with the cut-offs and the labels of the most extreme cases.

    Parameters
    ----------
    x
        The result of `case_influence` or `param_influence`, or a fit, for which `case_influence` is called.
    which
        The statistics to draw, as in `CaseInfluence.plot`. ``"dfbetas"`` gives a panel for each coefficient.
    id_n, clip
        The most cases to label in a panel, and the greatest length of a needle to show.
    ax
        Where to draw: as many Axes as there are panels.

    Returns
    -------
    Axes or Figure
        The Figure if there are several panels.

    References
    ----------
    Weiderer (2004).

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from eqlpy import datasets, eql, param_influence
    >>> e = eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"))
    >>> plot_influence(param_influence(e), ax=Figure().subplots()).get_title()
    'Influence on theta'
    """
    if not isinstance(x, pd.DataFrame):
        result = x if isinstance(x, CaseInfluence) else case_influence(x)
        return result.plot(which, id_n=id_n, clip=clip, ax=ax)
    if "flagged" not in x or not any(str(name).endswith("_scaled") for name in x):
        raise ArgumentError(
            "plot_influence takes a table from param_influence, a result of case_influence, or a fit."
        )
    return draw_needles(parameter_panels(x, which), "", id_n, clip, ax)


@public
@np.errstate(all="ignore")
def envelope(
    fit: Fit,
    n_sim: int = 99,
    level: float = 0.95,
    *,
    seed: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> pd.DataFrame:
    """Return the sorted absolute standardized deviance residuals with their simulated envelope.

    Responses are drawn from the fit, and the model is fitted to each set. A family with no distribution draws
    from a gamma, negative binomial, beta or beta-binomial one with its mean and variance.

    Parameters
    ----------
    fit
        A result of `glm`, `lm` or `glm_nb`, or a profile. Only `glm_nb` estimates its variance parameter again.
    n_sim, level
        The number of simulations, and the coverage at each rank.
    seed, n_jobs, verbose
        The seed settles the result, whatever the number of workers. `verbose` is 1 for a progress bar.

    Returns
    -------
    DataFrame
        A row for each case from the smallest ``residual`` up, with ``lower``, ``median`` and ``upper``.

    References
    ----------
    Atkinson (1985).

    Examples
    --------
    >>> from eqlpy import datasets, glm, poisson
    >>> band = envelope(glm("Patents ~ lgRD", poisson, datasets.load("patent")), 39, seed=1)
    >>> bool((band["residual"] > band["upper"]).mean() > 0.9)    # overdispersion
    True
    """
    n_sim, level, jobs = as_whole(n_sim, "n_sim", 2, 100_000), as_level(level, "level"), as_jobs(n_jobs)
    if n_sim + 1 < 2 / (1 - level) - 1e-9:
        raise InputError(
            f"{n_sim} simulations cover at most {(n_sim - 1) / (n_sim + 1):.3g}. Raise n_sim or lower level."
        )
    seeds, frame = as_seed(seed).spawn(n_sim), frame_of(fit, "envelope")
    cases = frame.cases
    simulator = Simulator(cases, frame.known, frame.theta, pearson=not np.isfinite(cases.deviances).all())
    sizes = simulator.sizes(cases)
    if cases.alone.all() or not np.isfinite(sizes[~cases.alone]).all():
        raise InputError("The fit is exact, so it has no residuals to compare with simulated ones.")
    draws = repeat(simulator.run, seeds, jobs, verbose, 10 if cases.n < 10_000 else 1)
    draws = draws[~np.isnan(draws[:, 0])]
    if len(draws) < n_sim / 2:
        raise FitError(
            f"Only {len(draws)} of {n_sim} simulated responses could be fitted, too few for an envelope."
        )
    failed = [f"{n_sim - len(draws)} of {n_sim} simulations could not be fitted, and are left out."]
    warn_once(fit_remarks(frame.fit) + frame.gaps(cases.alone, "") + failed * (len(draws) < n_sim))
    order = np.argsort(sizes, kind="stable")[: np.count_nonzero(~cases.alone)]
    columns = np.column_stack([sizes[order], *bands(draws, level, len(order))])
    table = pd.DataFrame(columns, frame.labels[order], ["residual", "lower", "median", "upper"])
    table.attrs["type"] = "Pearson" if simulator.pearson else "deviance"
    return table


@public
def plot_envelope(
    fit: Fit,
    n_sim: int = 99,
    level: float = 0.95,
    *,
    seed: int | None = None,
    id_n: int = 3,
    n_jobs: int | None = None,
    verbose: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """Draw a half-normal plot of the residuals, with a band that is simulated from the fit.

    If the model is right, most residuals lie inside the band. `envelope` returns the numbers.

    Parameters
    ----------
    fit, n_sim, level, seed, n_jobs, verbose
        As in `envelope`.
    id_n
        How many of the largest residuals to label.
    ax
        The Axes to draw on.

    Returns
    -------
    Axes
        The Axes that were drawn on.

    References
    ----------
    Atkinson (1985).
    """
    id_n = as_whole(id_n, "id_n", 0)
    band = envelope(fit, n_sim, level, seed=seed, n_jobs=n_jobs, verbose=verbose)
    return plot_half_normal(
        band["residual"],
        [band[name] for name in ("lower", "median", "upper")],
        y_label=f"|Std. {band.attrs['type']} residuals|",
        title=f"Half-normal plot: {as_fit(fit, 'plot_envelope').formula}",
        level=level,
        labels=band.index,
        id_n=id_n,
        ax=panel_grid(1, ax)[1][0],
    )


@public
@np.errstate(all="ignore")
def plot_spread(
    fit: Fit, powers: ArrayLike | None = None, *, id_n: int = 0, ax: SomeAxes = None
) -> Axes | Figure:
    """Refit with the variance μ^θ for several θ, and draw the spread of the residuals against the fitted means.

    A rising smooth calls for a higher power, and a falling one for a lower power.

    Parameters
    ----------
    fit
        A result of `glm`, `lm` or `glm_nb`, or a profile, with a response that is not negative. Its link is kept.
    powers
        By default 0 to 4, as far as zeros in the response allow, and the fit's own power.
    id_n, ax
        How many extreme cases to label, and where to draw: an Axes for each power.

    Returns
    -------
    Axes or Figure
        The Figure if there are several powers.

    References
    ----------
    Thaler (2009, figure 3.5).

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from eqlpy import datasets, eql
    >>> e = eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"))
    >>> plot_spread(e, 2, ax=Figure().subplots()).get_title()
    'θ = 2, gamma'
    """
    frame, id_n = frame_of(fit, "plot_spread"), as_whole(id_n, "id_n", 0)
    model, block, variance = frame.fit, frame.cases.block, variance_of(frame.cases)
    own = float(variance.theta) if isinstance(variance, PowerVariance) else None
    zeros = not block.y.all()
    if powers is None:
        powers = sorted({*((0, 0.5, 1, 1.5, 1.9) if zeros else range(5)), 0 if own is None else own})
        powers = [power for power in powers if power < 2 or not zeros]
    powers = as_floats(powers, "powers").ravel()
    if not 0 < len(powers) <= 24 or not np.isfinite(powers).all():
        raise InputError("powers must be 1 to 24 finite numbers.")
    if block.y.min() < 0 or (zeros and powers.max() >= 2):
        raise InputError(
            f"Under the variance mu^theta the response {model.data.response_name} cannot be negative, nor 0 from "
            "theta = 2 on. Choose lower powers, or leave out those rows."
        )
    figure, axes = panel_grid(len(powers), ax, model.formula)
    failed = []
    for power, panel in zip(powers.tolist(), axes, strict=True):
        family = replace(tweedie(power), link_function=frame.cases.family.link_function)
        means = sizes = np.full(len(block.y), np.nan)
        with contextlib.suppress(FitError):
            solution = fit_glm(model.rows, family, frame.cases.solution.beta, Control(maxit=100))
            if solution.converged:
                cases = Cases(block, converge(model.rows, solution))
                means = cases.local.mu
                sizes = cases.deviance_residuals / np.sqrt(cases.dispersion * cases.slack)
        failed += [f"{power:.3g}"] * bool(np.isnan(means[0]))
        wide = 0 < 10 * means.min() < means.max()  # or the few largest means would steer the smooth
        note = _FAMILIAR.get(power, "as fitted" if power == own else "")
        plot_residuals(
            np.log10(means) if wide else means,
            np.sqrt(np.abs(sizes)),
            title=f"θ = {power:.3g}{', ' * bool(note)}{note}",
            x_label="log₁₀ of the fitted mean" if wide else "Fitted mean",
            y_label="√|Std. deviance residuals|",
            labels=frame.labels,
            id_n=id_n,
            level=None,
            ax=panel,
        )
        panel.set_ylim(bottom=0)
    empty = [f"The model could not be fitted with the power {', '.join(failed)}, so its panel is empty."]
    warn_once(frame.gaps(frame.cases.alone, "") + empty * bool(failed))
    return axes[0] if len(axes) == 1 else figure
