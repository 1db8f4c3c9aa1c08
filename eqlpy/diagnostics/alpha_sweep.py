"""Case influence over a range of the negative binomial's α (Weiderer 2004, sections 7.1 and 8.3)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_floats, as_number, as_whole, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.core.fit import Fit
from eqlpy.diagnostics.case_frame import CaseFrame, frame_of, warn_once
from eqlpy.diagnostics.case_influence import TITLES, CaseInfluence, Names, read_which
from eqlpy.diagnostics.cutoffs import RATIOS
from eqlpy.diagnostics.distributions import variance_of
from eqlpy.diagnostics.sensitivity_plots import plot_heat_map
from eqlpy.display import progress
from eqlpy.display.axes import SomeAxes
from eqlpy.display.page import Page, Paged, tabulated
from eqlpy.display.panels import panel_grid
from eqlpy.errors import FitError, InputError, did_you_mean
from eqlpy.families.variances import is_count_variance
from eqlpy.parallel import as_jobs
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.negative_binomial import fit_negative_binomial, nb_family
from eqlpy.solver.scoring import Control
from eqlpy.solver.starts import mean_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CONTROL = Control(maxit=100)
_MOST_ALPHAS = 1000


@dataclass(frozen=True, repr=False, eq=False)
class AlphaSweep(Paged):
    """The result of `alpha_sweep`. ``result["cook"]`` is a table with a row for each case and a column for each α.

    Attributes
    ----------
    influences
        The `CaseInfluence` at each α.
    signal_to_noise
        For each α, the mean over the standard deviation of a count whose mean is that of the response.
    formula, warnings
        The model, and what was warned of.
    """

    influences: dict[float, CaseInfluence]
    signal_to_noise: pd.Series
    formula: str
    warnings: tuple[str, ...]

    @property
    def alphas(self) -> pd.Index:
        return self.signal_to_noise.index

    @property
    def coefficients(self) -> pd.DataFrame:
        """The estimates at each α."""
        return pd.DataFrame([each.estimates for each in self.influences.values()], self.alphas)

    @property
    def _first(self) -> CaseInfluence:
        return next(iter(self.influences.values()))

    def __getitem__(self, statistic: str) -> pd.DataFrame:
        """Return a column of `CaseInfluence.table` at each α; for ``"dfbetas"``, each case's largest."""
        if statistic not in (known := [*self._first.table, "dfbetas"]):
            raise InputError(
                f"The sweep has no statistic {statistic!r}.{did_you_mean(str(statistic), known)}"
            )
        columns = [each.sizes(statistic).to_numpy() for each in self.influences.values()]
        return pd.DataFrame(np.transpose(columns), self._first.table.index, self.alphas)

    @public
    def flagged(self, statistic: str) -> dict[float, pd.Series]:
        """Return for each α the values of a statistic that pass its cut-off, from the largest down."""
        name = match_arg(statistic, list(self._first.flags), "statistic")
        return {alpha: each.sizes(name).iloc[each.ranking(name)] for alpha, each in self.influences.items()}

    def summary(self) -> pd.DataFrame:
        """Return for each α the signal-to-noise ratio, and how many cases pass each cut-off."""
        counts = pd.DataFrame([each.flags.sum() for each in self.influences.values()], self.alphas)
        return pd.concat([self.signal_to_noise, counts], axis=1)

    @public
    def plot(
        self,
        which: Names = ("leverage", "dffits", "cook", "deviance_drop"),
        *,
        n_cases: int = 20,
        ax: SomeAxes = None,
    ) -> Axes | Figure:
        """Draw a heat map of each statistic in `which` for its `n_cases` most extreme cases.

        It returns the Figure, or the Axes if there is one map. `ax` must hold as many Axes as there are maps.
        """
        names = read_which(which, [name for name in TITLES if name in self._first.table or name == "dfbetas"])
        rows = as_whole(n_cases, "n_cases", 1, 500)
        figure, axes = panel_grid(len(names), ax, self._title())
        if ax is None and len(names) > 1:
            figure.set_size_inches(figure.get_size_inches() * (1.2, 1.25))
        for name, panel in zip(names, axes, strict=True):
            values, ratio = self[name], name in RATIOS
            label = f"|{name} − 1|" if ratio else f"|{name}|" if (values < 0).any(axis=None) else name
            sizes, cutoff = (values - ratio).abs(), self._first.cutoffs.get(name)
            plot_heat_map(panel, sizes, TITLES[name], label, cutoff, rows)
        return axes[0] if len(axes) == 1 else figure

    def _title(self) -> str:
        return f"Case influence over α, {'exact' if self._first.exact else 'one-step'}, of {self.formula}"

    def page(self) -> Page:
        counts = tabulated(self.summary().rename(index="{:.4g}".format), 3, "Cases flagged at each α:")
        return Page(self._title(), [counts], warnings=self.warnings)


def _grid(
    frame: CaseFrame, mean: float, alphas: ArrayLike | None, signal_to_noise: float | None, n_alphas: int
) -> Floats:
    if alphas is not None:
        values = np.unique(as_floats(alphas, "alphas"))
        if signal_to_noise is not None:
            raise InputError("Give alphas or signal_to_noise, which sets their range, but not both.")
        if not 0 < len(values) <= _MOST_ALPHAS or not np.all(np.isfinite(values) & (values >= 0)):
            raise InputError(
                f"alphas must be 1 to {_MOST_ALPHAS:,} finite numbers from 0 up, not {alphas!r:.60}."
            )
        return values
    if signal_to_noise is None:
        fit = frame.fit
        theta = frame.theta or fit_negative_binomial(fit.rows, fit.family.link_function, _CONTROL).theta
        top = max(2 / theta, 1 / mean)
    elif 0 < as_number(signal_to_noise, "signal_to_noise") < np.sqrt(mean):
        top = 1 / signal_to_noise**2 - 1 / mean
    else:
        raise InputError(
            f"signal_to_noise must lie between 0 and {np.sqrt(mean):.4g}, the root of the mean count and so the "
            f"ratio of the Poisson model, not {signal_to_noise!r}."
        )
    return np.linspace(0, top, as_whole(n_alphas, "n_alphas", 2, _MOST_ALPHAS))


@public
def alpha_sweep(
    fit: Fit,
    alphas: ArrayLike | None = None,
    *,
    signal_to_noise: float | None = None,
    n_alphas: int = 9,
    exact: bool = False,
    cutoffs: str | Mapping[str, float | None] = "weiderer",
    n_jobs: int | None = None,
    verbose: int = 1,
) -> AlphaSweep:
    """Refit a model of counts with the variance μ(1 + αμ) for each known α, and measure every case's influence.

    It shows which cases stay influential once overdispersion is allowed for. α is 1/θ, and 0 is Poisson.

    Parameters
    ----------
    fit
        A Poisson, quasi-Poisson or negative binomial fit.
    alphas
        The values of α. By default they form an even grid from 0.
    signal_to_noise
        A ratio SN of mean to standard deviation. The grid ends at 1/SN² − 1/ȳ, where a count with the mean ȳ has
        that ratio. By default it ends at twice the estimate of α, or at 1/ȳ if that is more.
    n_alphas
        The number of values in the grid.
    exact, cutoffs, n_jobs, verbose
        As in `case_influence`.

    Returns
    -------
    AlphaSweep
        ``result["cook"]`` has a row for each case and a column for each α, and `influences` holds the whole table
        at each α. Its `summary` counts the flags, and its `plot` draws heat maps of the most extreme cases.

    References
    ----------
    Weiderer (2004, sections 7.1 and 8.3).

    Examples
    --------
    >>> from eqlpy import datasets, glm, poisson
    >>> fit = glm("Patents ~ RDS * exp(lgRD / 5)", poisson, datasets.load("patent"))
    >>> sweep = alpha_sweep(fit, [0, 0.2])
    >>> {alpha: cases.index.tolist() for alpha, cases in sweep.flagged("cook").items()}
    {0.0: [5, 46, 39, 65], 0.2: [5]}
    """
    exact, jobs = as_flag(exact, "exact"), as_jobs(n_jobs)
    frame = frame_of(fit, "alpha_sweep")
    model, variance, mean = frame.fit, variance_of(frame.cases), mean_response(frame.fit.rows)
    if not is_count_variance(variance) or mean <= 0:
        raise InputError(
            f"alpha_sweep needs a Poisson or negative binomial fit of counts that are not all 0, and this has the "
            f"family {model.family.call}. For the influence on another variance parameter, see param_influence."
        )
    grid, beta = _grid(frame, mean, alphas, signal_to_noise, n_alphas), frame.cases.solution.beta
    influences, messages = {}, dict[str, list[str]]()
    with progress(len(grid), verbose) as bar:
        for alpha in grid.tolist():
            family = nb_family(1 / alpha if alpha else np.inf, model.family.link_function)
            try:
                solution = fit_glm(model.rows, family, beta, _CONTROL)
            except FitError as error:
                raise FitError(f"The model cannot be fitted at alpha = {alpha:.4g}. {error}") from error
            member = model.with_solution(solution)
            influences[alpha] = CaseInfluence.of(frame_of(member, "alpha_sweep"), cutoffs, None, exact, jobs)
            beta = solution.beta
            for message in influences[alpha].warnings:
                messages.setdefault(message, []).append(f"{alpha:.4g}")
            bar.update()
    said = [
        text if len(at) == len(grid) else f"At alpha = {', '.join(at)}: {text}"
        for text, at in messages.items()
    ]
    warn_once(said)
    ratios = pd.Series(np.sqrt(mean / (1 + grid * mean)), pd.Index(grid, name="alpha"), name="SN")
    return AlphaSweep(influences, ratios, model.formula, tuple(said))
