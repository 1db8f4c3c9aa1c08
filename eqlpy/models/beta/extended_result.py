"""The result of `betareg` with ``dist="xbetax"`` or ``"xbeta"``."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, as_seed, public
from eqlpy.arrays import Floats, Ints
from eqlpy.core.covariance import Covariance
from eqlpy.core.data import AllRows, ModelData
from eqlpy.core.fit import WITH_ENDS, About, Law, Part
from eqlpy.display.axes import SomeAxes
from eqlpy.display.numbers import format_number
from eqlpy.display.page import Page, Shown
from eqlpy.display.panels import Which, chosen_panels
from eqlpy.display.r_layout import DIGITS
from eqlpy.display.sentences import NO_TREND, briefly, clear_terms
from eqlpy.errors import InputError, warn
from eqlpy.families import make_link
from eqlpy.families.variances import BinomialVariance
from eqlpy.formula.design import build_designs
from eqlpy.matrix import ModelMatrix
from eqlpy.models.beta.distribution import Beta
from eqlpy.models.beta.extended_cases import extended_residuals, residual_type, simulated_residuals
from eqlpy.models.beta.extended_distribution import ExtendedBeta, some_rows
from eqlpy.models.beta.extended_equations import QUAD, Exceedance
from eqlpy.models.beta.extended_solve import ExtendedProblem, ExtendedSolution, fit_extended
from eqlpy.models.beta.plots import Plotted, draw_beta_panels, simulated_envelope
from eqlpy.models.beta.result import BetaFit
from eqlpy.models.beta.solve import BetaProblem
from eqlpy.models.beta.summary import BetaSummary, exceedance_title, residual_name
from eqlpy.models.glm.summary import why_unjudged
from eqlpy.rcode.literals import number, string
from eqlpy.solver.scoring import Ending

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOG_NU = "Log(nu)"
_PANELS = {
    1: f"Residuals in the order of the rows {NO_TREND}",
    4: f"Residuals against the fit {NO_TREND} Those of zeros and ones are drawn at random within their range.",
    6: "The fitted mean of each share against its value.",
}


@dataclass(frozen=True, eq=False)
class ExtendedData(ModelData):
    """A model's data with a third part, which is the intercept of log ν."""

    exceedance: AllRows = field(kw_only=True)

    @classmethod
    def of(cls, data: ModelData) -> ExtendedData:
        design, block = data.all_rows("betareg", 1)
        spec, X = build_designs("y ~ 1", {"y": [0]}, None)[1].spec, ModelMatrix(np.ones((1, len(block.y))))
        third = AllRows(replace(design, X=X, offset=None, spec=spec), replace(block, X=X, offset=None))
        return cls(**{each.name: getattr(data, each.name) for each in fields(data)}, exceedance=third)

    def all_rows(self, purpose: str, part: int = 0) -> AllRows:
        return self.exceedance if part == 2 else super().all_rows(purpose, part)


class _ExtendedLaw(Law):
    def includes(self, other: Law) -> bool:
        """A law whose ν is estimated includes those that hold it."""
        return self.name in (other.name, other.name.partition(",")[0])


@dataclass(frozen=True, repr=False, eq=False)
class ExtendedBetaFit(BetaFit):
    """A fitted extended-support beta regression, which gives probabilities to exact zeros and ones.

    It is a `BetaFit` whose coefficients belong to μ and φ of a beta variable that is stretched beyond 0 and 1
    and cut off there. So μ is not the mean of y: `fitted_values` and `predict` give that. `nu` is the
    exceedance, and if it was estimated, the last coefficient is ``Log(nu)``. The covariance is from the
    observed information. There are no leverages, Cook's distances or deviance, and `pseudo_r_squared` is NaN.

    Attributes
    ----------
    dist, nu
        ``"xbetax"`` or ``"xbeta"``, and the exceedance. The other attributes are those of a `BetaFit`.
    """

    solution: ExtendedSolution

    @property
    def _exceedance(self) -> Exceedance:
        return self.solution.problem.exceedance

    @property
    def dist(self) -> str:
        return self._exceedance.dist

    @property
    def nu(self) -> float:
        return self._exceedance.nu or float(np.exp(self.solution.point.theta[-1]))

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        if not self.solution.problem.free:
            return self._beta_parts()
        spec, log_nu = self.data.all_rows("betareg", 2).design.spec, self.solution.coefficients[-1:]
        third = Part("nu", spec, make_link("log").unclamped(), log_nu, np.arange(1), [LOG_NU])
        return (*self._beta_parts(), third)

    @property
    def ending(self) -> Ending:
        return super().ending._replace(separated=self.solution.separated, boundary=self.solution.boundary)

    def response_law(self, beta: Beta) -> ExtendedBeta:
        return ExtendedBeta(beta, self.nu, self._exceedance.rule)

    @np.errstate(all="ignore")
    def mean(self, *etas: Floats) -> tuple[Floats, Floats]:
        shape, flat = np.broadcast(*etas).shape, [np.ravel(eta) for eta in np.broadcast_arrays(*etas)]
        beta, link_slopes = self.beta_law(*flat[:2])
        nus = np.exp(flat[2]) if len(flat) > 2 else np.full(len(beta.mu), self.nu)
        out = np.full((4, len(nus)), np.nan)
        for nu in np.unique(nus[np.isfinite(nus)]):
            rows = np.flatnonzero(nus == nu)
            law = ExtendedBeta(some_rows(beta, rows), nu, self._exceedance.rule)
            out[0, rows], out[1:, rows] = law.mean, law.mean_slopes()
        out[1:3] *= link_slopes
        return out[0].reshape(shape), out[1 : 1 + len(etas)].reshape(len(etas), *shape)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of y in every row."""
        with np.errstate(all="ignore"):
            law = self.response_law(self.beta_law(*self.predictors("betareg")[:2])[0])
            return law.mean, law.variance

    @property
    def fitted_values(self) -> pd.Series:
        return self.data.all_rows("fitted_values").series(self._moments[0])

    def covariance_root(self, vcov: Covariance = None) -> Floats:
        if isinstance(vcov, str) and vcov and "expected".startswith(vcov):
            raise InputError("An extended-support fit has no expected information. Use 'observed' or 'HC0'.")
        return super().covariance_root(vcov)

    def with_columns(self, index: int, columns: Ints, name: str) -> BetaFit:
        if index == 2 and not len(columns):
            raise InputError(f"The model {name} would lack {LOG_NU}. To hold the exceedance, give nu=.")
        return super().with_columns(index, columns, name)

    def _solve_again(self, problem: BetaProblem) -> ExtendedSolution:
        extended = ExtendedProblem.extending(problem, self._exceedance)
        return fit_extended(extended, replace(self.control, trace=False))

    def _family(self, digits: int) -> str:
        return self.dist if self._exceedance.nu is None else f"{self.dist}, nu = {self.nu:.{digits}g}"

    def law(self) -> Law:
        @np.errstate(all="ignore")
        def dispersion() -> Floats:
            mean, variance = self._moments
            return np.where(variance == 0, 0, variance / (mean * (1 - mean)))

        name = self._family(15)
        return _ExtendedLaw(BinomialVariance(), dispersion, WITH_ENDS, "repeat", name, weights_scale=False)

    def about(self) -> About:
        own = super().about()._replace(title="Extended-support beta regression", name=self.dist, latent="mu")
        return own._replace(
            family=self._family(4),
            link=f"{self.link.name} of mu",
            panels=_PANELS,
            standardized=partial(self.residuals, seed=0),
        )

    def _finding(self, response: str, level: float) -> list[str]:
        y = self.solution.problem.block.y
        how = "estimated as" if self._exceedance.nu is None else "held at"
        opening = (
            f"{response} is exactly 0 in {np.sum(y == 0):,} and exactly 1 in {np.sum(y == 1):,} of {len(y):,} rows. "
            "It was modelled as a beta variable that is stretched beyond 0 and 1 and cut off there, with the "
            f"exceedance nu {how} {briefly(self.nu)}."
        )
        meaning = (
            f"The coefficients belong to that variable's location mu, with the {self.link.name} link, and to its "
            f"precision phi. The expected value of {response} rises with mu, but is not mu and depends on phi too."
        )
        terms = (
            clear_terms(self._tests(part.name), level, part.spec.intercept, f" of {symbol}")
            for part, symbol in zip(self.parts, ("mu", "phi"), strict=False)
        )
        doubt = why_unjudged(self.ending)
        return [opening, meaning, *([doubt] if doubt else terms)]

    def _r_arguments(self) -> dict[str, str | None]:
        dist, nu, quad = self._exceedance
        return {
            "dist": string(dist),
            "nu": None if nu is None else number(nu),
            "control": None if quad == QUAD else f"betareg::betareg.control(quad = {quad})",
        }

    def _lacks(self, what: str) -> NoReturn:
        raise InputError(
            f"An extended-support fit has no {what}. Judge it by logLik, and its rows by residuals or plot."
        )

    @property
    def deviance(self) -> float:
        self._lacks("deviance")

    @cached_property
    def pseudo_r_squared(self) -> float:
        return np.nan

    def hatvalues(self) -> pd.Series:
        """Refuse, since an extended fit has no hat matrix."""
        self._lacks("hat values")

    def cooks_distance(self) -> pd.Series:
        """Refuse, since Cook's distances need the hat values."""
        self._lacks("Cook's distances")

    def gleverage(self) -> pd.Series:
        """Refuse, since the likelihood has no derivative by a response of 0 or 1."""
        self._lacks("generalized leverage")

    @public
    def residuals(self, type: str = "quantile", *, seed: int | None = None) -> pd.Series:
        """Return residuals. All but ``"response"`` are multiplied by the root of the weight.

        Parameters
        ----------
        type
            ``"quantile"``, the normal quantile of the fitted distribution function at y, where a 0 or a 1
            draws a place within its probability (Dunn and Smyth 1996); ``"response"``, y less its mean; or
            ``"pearson"``, that over the standard deviation.
        seed
            For those draws.
        """
        if (type := residual_type(type)) == "response":
            return super().residuals(type)
        return self._per_row(extended_residuals(self.solution, type, as_seed(seed)))

    @public
    def plot(
        self,
        which: Which = (1, 4),
        *,
        type: str = "quantile",
        nsim: int = 100,
        level: float = 0.9,
        main: str | None = None,
        id_n: int = 3,
        seed: int | None = 0,
        n_jobs: int | None = None,
        ax: SomeAxes = None,
    ) -> Axes | Figure:
        """Draw the panels 1, 4, 5 or 6 of `BetaFit.plot`. The `seed` also serves the quantile residuals."""
        type, level, asked = residual_type(type), as_level(level, "level"), chosen_panels(which, 6)
        chosen = [panel for panel in asked if panel not in (2, 3)]
        lacking = "An extended-support fit has no Cook's distances or leverages, and so no panels 2 and 3."
        if not chosen:
            raise InputError(f"{lacking} Choose from 1, 4, 5 and 6.")
        if chosen != asked:
            warn(f"{lacking} They are left out.")
        residuals = extended_residuals(self.solution, type, as_seed(seed))
        shown, used = np.isfinite(residuals), self.prior_weights.to_numpy() > 0
        task = partial(simulated_residuals, self.solution, self.control, type, shown)
        simulate = partial(simulated_envelope, task, int(shown.sum()), nsim, level, seed, n_jobs)
        own = Plotted(residuals, residual_name(type, self.dist), lambda: self._moments[0][used])
        title = self.call if main is None else str(main)
        return draw_beta_panels(self.solution, chosen, type, level, simulate, title, id_n, ax, own)

    @public
    def summary(self, *, type: str = "quantile", seed: int | None = 0) -> BetaSummary:
        """Return the tables of coefficients, with the quartiles of the `residuals` of that `type` and `seed`."""
        type = residual_type(type)
        return self._summary(extended_residuals(self.solution, type, as_seed(seed)), type, ())

    def page(self) -> Page:
        page, title = super().page(), exceedance_title(self.dist)
        value = f"nu: {format_number(self.nu, DIGITS)}"
        return page._replace(blocks=[*page.blocks, Shown(["", title, value], [title, value])])
