"""The variance parameters of a profile under the bootstrap, and without each case."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, as_seed, as_whole, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.core.repeat import repeat
from eqlpy.display import format_table, html_page_fragment
from eqlpy.display.page import warning_lines
from eqlpy.errors import ArgumentError, ConvergenceWarning, FitError, InputError, name_rows, warn
from eqlpy.inference.param_influence import one_step_changes
from eqlpy.inference.refits import Refitter
from eqlpy.models.base.interval_table import choose_rows, interval_labels
from eqlpy.models.profiling.eql_result import EqlResult
from eqlpy.models.profiling.eql_setup import fixed_family, links_of
from eqlpy.models.profiling.tweedie_result import TweedieProfile


def _refitter(result: object, purpose: str) -> Refitter:
    if not isinstance(result, EqlResult):
        raise ArgumentError(f"{purpose} takes a result of eql, not a {type(result).__name__}.")
    if result.dformula is not None:
        raise InputError(
            f"{purpose} does not work on a profile with a dformula. Use confint for an interval, or leave "
            "dformula out."
        )
    block, estimate = result._data.all_rows(purpose).block, result._estimate
    if not estimate.interior:
        raise InputError(
            f"{purpose} needs a profile with an interior maximum. {' '.join(estimate.remarks())}"
        )
    point, profile = estimate.peak.x, result._profile
    used = block.take(np.flatnonzero(block.prior_weights))
    return Refitter(profile, used, point, profile.coefficients(point), estimate.terrain)


def _tweedie_refitter(result: TweedieProfile) -> Refitter:
    block, summit, profile = result.model._data.all_rows("bootstrap").block, result._summit, result._profile
    if summit.on_edge:
        raise InputError(f"bootstrap needs a profile with an interior maximum. {' '.join(summit.remarks())}")
    used, point = block.take(np.flatnonzero(block.prior_weights)), np.array([summit.x])
    return Refitter(profile, used, point, profile.coefficients(point), summit.terrain, summit.bounds)


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap:
    """The result of `bootstrap`.

    Attributes
    ----------
    estimate
        The variance parameters at the exact maximum, and then the coefficients there.
    replicates
        The same for each resample, a row each; NaN where a fit failed.
    method, warnings
        What was resampled, and what `bootstrap` warned of.
    """

    estimate: pd.Series
    replicates: pd.DataFrame
    method: str
    warnings: tuple[str, ...]

    @public
    def confint(self, parm: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Return percentile intervals."""
        level, names = as_level(level, "level"), choose_rows(parm, list(self.estimate.index))
        ends = self.replicates.quantile([(1 - level) / 2, (1 + level) / 2]).T
        return ends.set_axis(interval_labels(level), axis=1).loc[list(dict.fromkeys(names))]

    @public
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return each estimate with its bootstrap bias, standard error and interval."""
        bias, error = self.replicates.mean() - self.estimate, self.replicates.std()
        table = pd.DataFrame({"Estimate": self.estimate, "Bias": bias, "Std. Error": error})
        return pd.concat([table, self.confint(level=level)], axis=1)

    def _title(self) -> str:
        return f"Bootstrap of {self.method}, {len(self.replicates):,} resamples, with percentile intervals"

    def __repr__(self) -> str:
        return "\n\n".join([self._title(), format_table(self.summary(), 4), *warning_lines(self.warnings)])

    def _repr_html_(self) -> str:
        return html_page_fragment(self._title(), [self.summary(), *self.warnings])


def _bootstrap_warnings(draws: Floats, refitter: Refitter) -> list[str]:
    d, total = len(refitter.point), len(draws)
    failed = np.isnan(draws[:, 0])
    counts = {
        "could not be fitted, and are left out": failed.sum(),
        "have no interior maximum, and count at the end of the search": refitter.on_edge(draws[:, :d]).sum(),
        "lost a level or a column, and are left out for the coefficients; method='residuals' keeps the design": (
            np.isnan(draws[:, -1]) & ~failed
        ).sum(),
    }
    return [f"{count:,} of {total:,} resamples {what}." for what, count in counts.items() if count]


@public
def bootstrap(
    object: EqlResult | TweedieProfile,
    n_boot: int = 1000,
    *,
    method: str = "cases",
    seed: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> Bootstrap:
    """Bootstrap the variance parameters, and the coefficients with the variance estimated afresh each time.

    Parameters
    ----------
    object
        A result of `eql` or `tweedie_profile`.
    n_boot
        The number of resamples.
    method
        ``"cases"`` draws rows, and assumes only that they are independent. ``"residuals"`` keeps the design
        and draws Pearson residuals, which suits a small experiment with a continuous response.
    seed, n_jobs
        The seed settles the result, whatever the number of workers.
    verbose
        1 for a progress bar, 0 for none.

    Notes
    -----
    With a family of links the coefficients change their meaning with λ, so they are left out.

    Examples
    --------
    >>> from eqlpy import datasets, eql
    >>> e = eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"))
    >>> bootstrap(e, 20, method="residuals", seed=1).confint().index.tolist()
    ['theta', '(Intercept)', 'x1', 'x2', 'x3']
    """
    method = match_arg(method, ("cases", "residuals"), "method")
    seeds = as_seed(seed).spawn(as_whole(n_boot, "n_boot", 2))
    if isinstance(object, TweedieProfile):
        refitter, data = _tweedie_refitter(object), object.model._data
    elif isinstance(object, EqlResult):
        refitter, data = _refitter(object, "bootstrap"), object._data
    else:
        raise ArgumentError(
            f"bootstrap takes a result of eql or tweedie_profile, not a {type(object).__name__}."
        )
    family = object._profile.family
    discrete = (
        object._profile.criterion.adjust
        or (isinstance(object, TweedieProfile) and object.n_zeros > 0)
        or np.isin(refitter.block.y, family.edges(list(refitter.point[:, None]))).any()
    )
    if method == "residuals" and (
        discrete or (fixed_family(family) and object._profile.criterion.dispersion)
    ):
        raise InputError("Redrawn residuals cannot make counts or exact zeros. Use method='cases'.")
    draws = repeat(refitter.on_cases if method == "cases" else refitter.on_residuals, seeds, n_jobs, verbose)
    if np.isnan(draws[:, 0]).all():
        raise FitError("No resample could be fitted. Try the other method, or a smaller model.")
    kept = [] if links_of(family) else list(object._profile.solver.problem.basis.triangle.kept)
    columns = [*range(family.dim), *(family.dim + j for j in kept)]
    names = [data.spec.column_names[j] for j in kept]
    names = [*family.params, *(f"{name} (coefficient)" if name in family.params else name for name in names)]
    messages = _bootstrap_warnings(draws[:, columns], refitter)
    for message in messages:
        warn(message, ConvergenceWarning)
    estimate = pd.Series(np.append(refitter.point, refitter.beta)[columns], names)
    return Bootstrap(estimate, pd.DataFrame(draws[:, columns], columns=names), method, tuple(messages))


@public
def param_influence(
    object: EqlResult, *, exact: bool = False, n_jobs: int | None = None, verbose: int = 1
) -> pd.DataFrame:
    """Return how far each case moves the variance parameters of an `eql` result.

    Parameters
    ----------
    object
        A result of `eql`. The changes are those of the exact maximum, whatever the grid was.
    exact
        Estimate again without each case. By default one Newton step stands for each of those refits.
    n_jobs, verbose
        Workers and a progress bar for the exact form.

    Returns
    -------
    DataFrame
        A row for each case. For each parameter, as for R's ``dfbeta``, the estimate less that without the
        case (``theta``), and the same in standard errors (``theta_scaled``). ``flagged`` marks a scaled
        change beyond 2/√n.

    Examples
    --------
    >>> from eqlpy import datasets, eql
    >>> e = eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"))
    >>> param_influence(e).columns.tolist()
    ['theta', 'theta_scaled', 'flagged']
    """
    refitter = _refitter(object, "param_influence")
    covariance, point, n = object._estimate.peak.covariance, refitter.point, len(refitter.block.y)
    if covariance is None:
        raise InputError(
            "The profile is not smooth at its maximum, so a change has no standard error to go by."
        )
    if as_flag(exact, "exact"):
        deleted = repeat(refitter.without, range(n), n_jobs, verbose)
        changes = np.where(np.isnan(deleted[:, -1:]), np.nan, point - deleted[:, : len(point)])
    else:
        changes = one_step_changes(refitter.profile, refitter.block, point, covariance)
    if (lost := np.isnan(changes[:, 0])).any():
        where = name_rows(refitter.block.labels[lost], int(lost.sum()))
        warn(f"The influence of {where} is NaN: the leverage is 1, or there is no maximum without the case.")
    design, block = object._data.all_rows("param_influence")
    whole = np.zeros((len(block.y), len(point)))  # a row of weight zero moves nothing
    whole[block.prior_weights > 0] = changes
    scaled, names = whole / np.sqrt(np.diag(covariance)), object.family.params
    columns = zip([*names, *(f"{name}_scaled" for name in names)], [*whole.T, *scaled.T], strict=True)
    series = {name: design.per_row(values) for name, values in columns}
    table = pd.DataFrame({name: values.to_numpy() for name, values in series.items()}, design.padded_index)
    return table.assign(flagged=(table.iloc[:, len(names) :].abs() > 2 / math.sqrt(n)).any(axis=1).to_numpy())
