"""The parameters of a profile under the bootstrap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, as_seed, as_whole, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.core.fit import as_fit
from eqlpy.core.interval_table import Picked, choose_rows, interval_labels
from eqlpy.core.profile import Profile
from eqlpy.core.refits import Refitter
from eqlpy.core.repeat import repeat
from eqlpy.display.page import Page, Paged, tabulated
from eqlpy.errors import ConvergenceWarning, FitError, warn


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Paged):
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
    def confint(self, parm: Picked = None, level: float = 0.95) -> pd.DataFrame:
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

    @property
    def title(self) -> str:
        return f"Bootstrap of {self.method}, {len(self.replicates):,} resamples, with percentile intervals"

    def page(self) -> Page:
        return Page(self.title, [tabulated(self.summary(), 4)], warnings=self.warnings)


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
    object: Profile,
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
        A result of `eql`, `tweedie_profile` or `boxcox`.
    n_boot
        The number of resamples.
    method
        ``"cases"`` draws rows, and assumes only that they are independent. ``"residuals"`` keeps the design
        and draws Pearson residuals, which suits a small experiment with a continuous response. A response
        that falls out of range is drawn again.
    seed, n_jobs
        The seed settles the result, whatever the number of workers.
    verbose
        1 for a progress bar, 0 for none.

    Returns
    -------
    Bootstrap
        It holds the ``estimate`` and a table of the ``replicates``. Its ``summary`` gives the bias, standard
        error and percentile interval of each parameter and coefficient.

    Warns
    -----
    ConvergenceWarning
        With the number of resamples that failed, had no interior maximum, or lost a level.

    Notes
    -----
    The intervals do not rely on the χ² approximation, but they share any bias of the criterion.

    With a family of links, and in `boxcox`, the coefficients change their meaning with λ, and are left out. A
    profile with a `dformula` is refused.

    References
    ----------
    This is the ordinary percentile bootstrap. Its use on a profile is eqlpy's own, and R's EQL package has no
    counterpart.

    Examples
    --------
    >>> from eqlpy import datasets, eql
    >>> e = eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"))
    >>> bootstrap(e, 20, method="residuals", seed=1)
    Bootstrap of residuals, 20 resamples, with percentile intervals
    <BLANKLINE>
                Estimate  Bias  Std. Error  2.5 %  97.5 %
    theta         2.4936 ...
    """
    method = match_arg(method, ("cases", "residuals"), "method")
    seeds = as_seed(seed).spawn(as_whole(n_boot, "n_boot", 2))
    refitter = Refitter.of(as_fit(object, "bootstrap", Profile), "bootstrap")
    draws = repeat(refitter.on_cases if method == "cases" else refitter.on_residuals, seeds, n_jobs, verbose)
    if np.isnan(draws[:, 0]).all():
        raise FitError("No resample could be fitted. Try the other method, or a smaller model.")
    own, kept = list(refitter.curve.names), refitter.curve.columns
    columns = [*range(len(own)), *(len(own) + j for j in kept)]
    names = [object.data.spec.column_names[j] for j in kept]
    names = [*own, *(f"{name} (coefficient)" if name in own else name for name in names)]
    messages = _bootstrap_warnings(draws[:, columns], refitter)
    for message in messages:
        warn(message, ConvergenceWarning)
    estimate = pd.Series(np.append(refitter.point, refitter.beta)[columns], names)
    return Bootstrap(estimate, pd.DataFrame(draws[:, columns], columns=names), method, tuple(messages))
