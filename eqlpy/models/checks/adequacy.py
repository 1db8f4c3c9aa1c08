"""How well a fit describes its data, and how well it would predict new responses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_number, public
from eqlpy.display.anova import AnovaTable
from eqlpy.display.glm import paragraphs
from eqlpy.display.panels import plot_residuals
from eqlpy.errors import InputError, warn
from eqlpy.inference import adequacy
from eqlpy.inference.deviance_tests import chi_squared_tail
from eqlpy.models.effects.estimates import as_glm
from eqlpy.solver.fit import SEPARATION
from eqlpy.solver.local import local_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINARY = (
    "Every response is 0 or 1. Then the deviance and the Pearson statistic say nothing about the fit, and "
    "have no test. Use link_test, or where many rows have the same predictors, pool them with group=True."
)
_SPARSE = (
    "{:,} of {:,} rows expect a count below 1, so the chi-squared distribution is a poor guide to these "
    "statistics. Pool rows, as group=True does for equal predictors, or compare with a larger model."
)


@public
def goodness_of_fit(model: Any, dispersion: float | None = None, *, group: bool = False) -> pd.DataFrame:
    """Compare the deviance and Pearson's statistic with their degrees of freedom.

    The tests need a known dispersion and counts that are not small. Without the first, or on 0/1 rows, the
    p-values are NaN.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or the result of `eql`.
    dispersion
        A dispersion that is known from elsewhere.
    group
        First pool the rows that have the same predictors and offset, as 0/1 rows need.

    Returns
    -------
    DataFrame
        The rows ``Deviance`` and ``Pearson``. ``Ratio`` is the statistic per degree of freedom, and ``Chisq``
        is the statistic over the dispersion.

    Examples
    --------
    >>> from eqlpy import datasets, glm, poisson
    >>> fit = glm("Patents ~ RDS * exp(lgRD / 5)", poisson, datasets.load("patent"))
    >>> goodness_of_fit(fit).loc["Deviance", ["Statistic", "Df"]].round(2).to_dict()
    {'Statistic': 377.18, 'Df': 66.0}
    """
    fit = as_glm(model, "goodness_of_fit")
    family, phi, rows, notes = fit.family, fit._dispersion(dispersion), fit._rows, []
    if as_flag(group, "group"):
        rows = adequacy.pooled(fit._all_rows("goodness_of_fit(group=True)").block)
        notes.append(f"Rows with equal predictors were pooled, which left {rows.n:,} of {fit.nobs:,}.")
    found, df = adequacy.census(rows, fit._solution), rows.n - fit.rank
    tested = dispersion is not None or family.dispersion is not None
    if not df:
        notes.append("The model is saturated, so there is no test.")
    elif not tested:
        notes.append(f"The dispersion, {phi:.5g}, is estimated from these residuals, so there is no test.")
    elif np.isfinite(getattr(fit, "theta", np.inf)):
        notes.append("Theta was fitted to these residuals, so the tests rarely reject.")
    doubt = ""
    if family.support.upper == 1 and not found.not_binary and df:
        tested, doubt = False, _BINARY
    elif tested and family.dispersion is not None and found.sparse > rows.n / 5 and df:
        doubt = _SPARSE.format(found.sparse, rows.n)
    if doubt:
        warn(doubt)
    statistic = np.maximum([found.deviance, found.pearson], 0)
    scaled = statistic / (phi or np.nan)
    columns = {
        "Statistic": statistic,
        "Df": df,
        "Ratio": statistic / (df or np.nan),
        "Chisq": scaled,
        "Pr(>Chisq)": chi_squared_tail(scaled, np.array(df)) if tested else np.nan,
    }
    heading = [
        "Goodness of fit",
        "",
        f"Model: {fit.formula}",
        *paragraphs([*notes, doubt] if doubt else notes),
        "",
    ]
    return AnovaTable.of(pd.DataFrame(columns, ["Deviance", "Pearson"]), "\n".join(heading))


@public
def plot_link(model: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the working response against the linear predictor (Kulich 2021, section 2.8.8).

    Under the right link the smooth follows the dotted diagonal. `link_test` is the test to go with it.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or the result of `eql`.
    ax
        The Axes to draw on.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from eqlpy import datasets, lm
    >>> plot_link(lm("cycles ~ .", datasets.load("yarn")), ax=Figure().subplots()).get_title()
    'Check of the identity link'
    """
    fit = as_glm(model, "plot_link")
    block = fit._all_rows("plot_link").block
    block = block.take(np.flatnonzero(block.prior_weights))
    with np.errstate(all="ignore"):
        local = local_at(fit.family, fit._solution.beta, block)
        response, size = (
            local.eta + local.working_residuals(),
            np.abs(local.score) / local.working_weights**0.5,
        )
    return plot_residuals(
        local.eta,
        response,
        title=f"Check of the {fit.family.link} link",
        x_label="Linear predictor",
        y_label="Working response",
        labels=block.labels,
        extremeness=size,
        level=None,
        diagonal=True,
        ax=ax,
    )


@public
def error_rate(model: Any, cutoff: float | None = None) -> pd.DataFrame:
    """Return the mean error of a fit on its own rows, and Efron's correction for the optimism of that.

    The corrected error estimates that of new responses at the same predictors (Efron 1986; Thaler 2009,
    section 3.2.4). It assumes that the model holds, and knows nothing of how its terms were selected.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or the result of `eql`.
    cutoff
        For successes and failures: the probability above which a success is predicted; 0.5 by default.

    Returns
    -------
    DataFrame
        The columns ``apparent``, ``optimism`` and ``corrected``, for the ``squared`` and the ``deviance``
        error. Rows count by their weights. For successes and failures the errors are those of a single
        trial, and the ``counting`` error, the share of wrong predictions, comes first.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> error_rate(glm("fail ~ temp", binomial, datasets.load("challenger"))).round(3)
              apparent  optimism  corrected
    counting     0.130     0.030      0.161
    squared      0.139     0.025      0.163
    deviance     0.883     0.174      1.057
    """
    fit = as_glm(model, "error_rate")
    trials = fit.family.counts_successes and not adequacy.census(fit._rows, fit._solution).not_trials
    if cutoff is not None and not trials:
        raise InputError(
            "cutoff applies to a binomial fit of successes and failures: 0/1 rows, cbind(successes, failures), "
            "or shares with the trials as weights. Leave it out for the squared and deviance errors."
        )
    if cutoff is not None and not 0 < as_number(cutoff, "cutoff") < 1:
        raise InputError(f"cutoff is a probability, and must lie between 0 and 1, not {cutoff!r}.")
    if SEPARATION in fit.warnings or not fit.converged:
        warn("The fit is separated or did not converge, so the correction for optimism cannot be trusted.")
    cutoff = (0.5 if cutoff is None else float(cutoff)) if trials else None
    return adequacy.error_rates(fit._rows, fit._solution, fit._dispersion(None), cutoff)
