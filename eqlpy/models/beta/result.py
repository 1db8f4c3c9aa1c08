"""The result of `betareg`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from eqlpy.arguments import as_level, as_seed, match_arg, public
from eqlpy.arrays import Bools, Data, Floats, Ints
from eqlpy.core.covariance import Covariance, given_root
from eqlpy.core.data import ModelData
from eqlpy.core.fit import About, Law, Part
from eqlpy.core.interval_table import Picked, coefficient_table
from eqlpy.display.axes import SomeAxes
from eqlpy.display.page import Page, Paged, Shown
from eqlpy.display.panels import Which
from eqlpy.display.r_layout import estimate_lines, r_style
from eqlpy.display.sentences import NO_TREND, clear_terms
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.families.links import Link
from eqlpy.families.variances import BinomialVariance
from eqlpy.inference.coefficient_intervals import picked_rows, wald_intervals
from eqlpy.memory import require_room
from eqlpy.models.base import Model
from eqlpy.models.beta import cases as beta_cases
from eqlpy.models.beta.distribution import Beta, share_means
from eqlpy.models.beta.equations import BetaBlock, Links
from eqlpy.models.beta.extended_distribution import ExtendedBeta, some_rows
from eqlpy.models.beta.plots import beta_envelope, draw_beta_panels
from eqlpy.models.beta.predict import predict_beta, read_uncertainty
from eqlpy.models.beta.solve import BetaProblem, BetaSolution, fit_beta
from eqlpy.models.beta.summary import PARTS, BetaSummary, part_name, part_titles
from eqlpy.models.glm.summary import why_unjudged
from eqlpy.rcode.literals import string
from eqlpy.rcode.program import Program, fitting_program
from eqlpy.rcode.setting import read_setting
from eqlpy.solver.scoring import Control, Ending

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INFORMATIONS = ("expected", "observed")
_COVARIANCES = (*INFORMATIONS, "HC0", "HC1")
_PANELS = {
    1: f"Residuals in the order of the rows {NO_TREND}",
    2: "Tall needles are rows that move the fit most.",
    3: "A high point follows its own response closely.",
    4: f"Residuals against the fit {NO_TREND}",
}


def beta_problem(
    data: ModelData, links: Links, jobs: int, columns: Sequence[Ints | None] = (None, None)
) -> BetaProblem:
    mean, precision = (data.all_rows("betareg", index).block for index in (0, 1))
    return BetaProblem.of(BetaBlock.of(mean, precision.X, precision.offset), links, jobs, columns)


def _draw(law: Beta | ExtendedBeta, rows: Bools, generator: np.random.Generator) -> Floats:
    out = np.full(len(rows), np.nan)
    out[rows] = law.draw(generator)
    return out


@dataclass(frozen=True, repr=False, eq=False)
class BetaFit(Model, Paged):
    """A fitted beta regression.

    Attributes
    ----------
    coefficients
        Those of the mean, and then those of the precision.
    fitted_values, linear_predictors, y, prior_weights
        For each row: the fitted mean, its linear predictor, the response and the weight.
    loglik, aic, deviance, pseudo_r_squared
        Measures of the fit.
    link, link_phi, type, hessian
        The links of the mean and of the precision, the estimator, and whether the standard errors are from the
        observed information.
    rank, nobs, n_missing, df_residual, df_null
        The numbers of coefficients, of rows used and of rows dropped for a missing value, and the degrees of
        freedom of the model and of the null model.
    iter, converged, warnings
        How the iteration ended.
    formula, call, note
        The formula, the call as R would print it, and what became of zeros and ones.
    dist, nu
        ``"beta"`` and None, unless the fit is an `ExtendedBetaFit`.
    """

    call: str
    type: str
    hessian: bool
    note: str
    solution: BetaSolution
    control: Control

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return self._beta_parts()

    def _beta_parts(self) -> tuple[Part, ...]:
        problem, parts = self.solution.problem, []
        betas = np.split(self.solution.coefficients, np.cumsum([basis.triangle.p for basis in problem.bases]))
        for index, name in enumerate(PARTS):
            spec, kept = self.data.all_rows("betareg", index).design.spec, problem.bases[index].triangle.kept
            part = Part(
                name, spec, problem.links[index], betas[index], kept, spec.column_names, "(phi)_" * index
            )
            is_phi = index and spec.intercept and len(part.beta) == 1 and part.link.standard == "identity"
            parts.append(part._replace(labels=["(phi)"], prefix="") if is_phi else part)
        return tuple(parts)

    @property
    def ending(self) -> Ending:
        return Ending(sum(self.solution.iterations), self.solution.converged, warnings=self.solution.warnings)

    def covariance_root(self, vcov: Covariance = None) -> Floats:
        if not (vcov is None or isinstance(vcov, str)):
            return self.root_of_matrix(vcov)
        type = INFORMATIONS[self.hessian] if vcov is None else match_arg(vcov, _COVARIANCES, "vcov")
        to_columns = self.solution.problem.to_columns
        if type not in INFORMATIONS:
            return to_columns @ given_root(
                sandwich := self.solution.sandwich(type), pd.Series(np.diag(sandwich))
            )
        R, failed = scipy.linalg.lapack.dpotrf(getattr(self.solution.point, type))
        if failed and self.converged:
            raise FitError(
                f"The observed information is not positive definite at this {self.type} estimate. "
                "Use the expected information."
            )
        return to_columns * np.nan if failed or not len(R) else to_columns @ scipy.linalg.lapack.dtrtri(R)[0]

    def part_index(self, model: str) -> int:
        return super().part_index(part_name(model))

    def span(self, model: str = "full") -> slice:
        return super().span(part_name(model))

    def case_effects(self, purpose: str) -> Floats:
        """As in R's sandwich, a score is multiplied by its row's weight, and the information is that of `vcov`."""
        require_room(purpose, self.nobs, len(self.coefficients), 2)
        self.covariance_root()  # which refuses an information that has no inverse
        information = getattr(self.solution.point, INFORMATIONS[self.hessian])
        return beta_cases.case_effects(self.solution, information, self.type == "BR")

    @np.errstate(all="ignore")
    def beta_law(self, eta: Floats, zeta: Floats) -> tuple[Beta, Floats]:
        """Return the beta law at the two predictors, with a φ of NaN where there is none, and the links' slopes."""
        (mu, rest, mu_eta), (phi, phi_zeta) = share_means(self.link, eta), self.link_phi.means(zeta)
        valid = (mu >= 0) & (rest >= 0) & (phi > 0) & ((zeta >= 0) | self.link_phi.valideta(-1.0))
        return Beta(mu, rest, np.where(valid, phi, np.nan)), np.array([mu_eta, phi_zeta * np.ones(len(zeta))])

    def response_law(self, beta: Beta) -> Beta | ExtendedBeta:
        """Return the law of y, given that of the beta variable."""
        return beta

    def sampler(self, purpose: str) -> Callable[[np.random.Generator], Floats]:
        beta = self.beta_law(*self.predictors(purpose)[:2])[0]
        valid = (beta.a > 0) & (beta.b > 0)  # a row of weight zero may have no law, and then draws NaN
        return partial(_draw, self.response_law(some_rows(beta, valid)), valid)

    def log_likelihood(self) -> tuple[float, int]:
        return self.loglik, self.rank

    def _solve_again(self, problem: BetaProblem) -> BetaSolution:
        return fit_beta(problem, self.type, replace(self.control, trace=False))

    def with_columns(self, index: int, columns: Ints, name: str) -> BetaFit:
        whole = self.solution.problem
        chosen = [columns if i == index else part.kept for i, part in enumerate(self.parts)]
        try:
            solution = self._solve_again(beta_problem(self.data, whole.links, whole.jobs, chosen))
        except FitError as error:
            raise FitError(f"The model {name} cannot be fitted. {error}") from error
        for message in solution.warnings:
            warn(f"In the model {name}: {message}", ConvergenceWarning)
        return replace(self, record=None, solution=solution)

    def law(self) -> Law:
        def dispersion() -> Floats:
            return 1 / (1 + self.link_phi.linkinv(self.predictors("betareg")[1]))

        return Law(BinomialVariance(), dispersion, "density", "repeat", "beta", weights_scale=False)

    def about(self) -> About:
        family = "beta" if self.type == "ML" else f"beta, {self.type}"
        about = About("Beta regression", "beta", family, self._finding, self._notes, bool(self.note))
        return about._replace(
            maximised=self.converged and self.type == "ML", panels=_PANELS, standardized=self.residuals
        )

    def _finding(self, response: str, level: float) -> list[str]:
        opening = f"{response} was modelled as a beta-distributed share, with the {self.link.name} link."
        if np.isfinite(self.pseudo_r_squared):
            opening += f" The pseudo-R² is {self.pseudo_r_squared:.2f}."
        terms = (
            clear_terms(self._tests(part.name), level, part.spec.intercept, f" of the {part.name}")
            for part in self.parts
        )
        return [opening, *([doubt] if (doubt := why_unjudged(self.ending)) else terms), self.note]

    def _r_arguments(self) -> dict[str, str | None]:
        return {"type": string(self.type), "hessian": "TRUE" if self.hessian else None}

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        links = {"link": string(self.link.name), "link.phi": string(self.link_phi.name)}
        return fitting_program(
            "betareg::betareg", read_setting(self.data, purpose), {**links, **self._r_arguments()}
        )

    @public
    def coef(self, model: str = "full") -> pd.Series:
        """Return the coefficients: the ``"full"`` vector, or those of one part.

        The parts are ``"mean"`` or ``"mu"``, ``"precision"`` or ``"phi"``, and ``"nu"`` where that is estimated.
        """
        return self.estimates(model)

    @public
    def vcov(self, model: str = "full", *, complete: bool = True, type: str | None = None) -> pd.DataFrame:
        """Return the covariance of the coefficients of `coef`; if `complete`, with NaN for the aliased ones.

        `type` is the ``"expected"`` information; the ``"observed"``, which `hessian` makes the default; or a
        sandwich, ``"HC0"`` or ``"HC1"``.
        """
        return self.covariance(
            self.covariance_root(None if type is None else match_arg(type, _COVARIANCES, "type")),
            model,
            complete,
        )

    @public
    def confint(self, parm: Picked = None, level: float = 0.95) -> pd.DataFrame:
        """Return Wald intervals of the coefficients that `parm` names, or numbers from 0. By default all."""
        return picked_rows(
            wald_intervals(self, "full", self.factored_covariance(), as_level(level, "level")), parm
        )

    @property
    def dist(self) -> str:
        return "beta"

    @property
    def nu(self) -> float | None:
        return None

    @property
    def link(self) -> Link:
        return self.solution.problem.links.mean

    @property
    def link_phi(self) -> Link:
        return self.solution.problem.links.precision

    @property
    def df_null(self) -> int:
        return self.nobs - len(self.parts)

    @property
    def loglik(self) -> float:
        return self.solution.log_likelihood

    @property
    def deviance(self) -> float:
        """The sum of the squared deviance residuals."""
        return float(np.sum(beta_cases.residuals(self.solution, "deviance") ** 2))

    @cached_property
    def pseudo_r_squared(self) -> float:
        """The squared correlation of the linear predictor with the link of the response."""
        return beta_cases.pseudo_r_squared(self.solution)

    def _per_row(self, values: Floats) -> pd.Series:
        """Label values for the rows of positive weight. Those of weight zero get 0."""
        design, block = self.data.all_rows("betareg")
        padded = np.zeros(len(block.y))
        padded[block.prior_weights > 0] = values
        return design.per_row(padded)

    @public
    def residuals(self, type: str = "quantile", *, seed: int | None = None) -> pd.Series:
        """Return residuals. All but ``"response"`` are multiplied by the root of the weight.

        Parameters
        ----------
        type
            ``"quantile"``, the normal quantile of the fitted distribution function at y; ``"deviance"``;
            ``"pearson"``; ``"response"``; ``"sweighted"``, logit y standardized; ``"weighted"``, that over
            √φ; or ``"sweighted2"``, that over √(1 − h), which was R's default before betareg 3.2.
        seed
            Only the residuals of an `ExtendedBetaFit` are random.
        """
        as_seed(seed)
        if (type := match_arg(type, beta_cases.RESIDUALS, "type")) != "response":
            return self._per_row(beta_cases.residuals(self.solution, type))
        design, block = self.data.all_rows("betareg")
        return design.per_row(block.y - self.fitted_values.to_numpy())

    def hatvalues(self) -> pd.Series:
        """Return the diagonal of the hat matrix of the mean."""
        return self._per_row(beta_cases.hat_values(self.solution))

    def cooks_distance(self) -> pd.Series:
        """Return the approximate Cook's distance of each row, for the coefficients of the mean."""
        if not self.solution.problem.bases[0].rank:
            raise InputError(
                "Cook's distance measures a change in the coefficients of the mean, and there are none."
            )
        return self._per_row(beta_cases.cooks_distance(self.solution))

    def gleverage(self) -> pd.Series:
        """Return the generalized leverage: the derivative of each fitted mean by its own response."""
        return self._per_row(beta_cases.generalized_leverage(self.solution))

    @public
    def predict(
        self,
        newdata: Data = None,
        type: str = "response",
        *,
        at: ArrayLike | None = None,
        elementwise: bool | None = None,
        se_fit: bool = False,
        interval: str = "none",
        level: float = 0.95,
    ) -> pd.Series | pd.DataFrame:
        """Predict for the rows of `newdata`, or for those of the fit. A row with a missing value gives NaN.

        Parameters
        ----------
        type
            The mean on the scale of the ``"response"`` or the ``"link"``; the ``"precision"``; the
            ``"variance"`` of y; both ``"parameters"``, as the columns ``mu`` and ``phi``; or the
            ``"quantile"``, ``"density"`` or cumulative ``"probability"`` of y. In an extended fit
            ``"response"`` is the mean of y but ``"link"`` is that of μ, the parameters include ``nu``, and
            the density at 0 and at 1 is their probability.
        at
            The probabilities of the quantiles, or the values of y; by default 0.5. Several give a DataFrame,
            with columns such as ``q_0.05``.
        elementwise
            Take `at` as one value for each row. That is the default if the lengths agree, unless `at` is a
            list or an array of probabilities.
        se_fit
            Return a DataFrame with the columns ``fit`` and ``se_fit``, by the delta method. It applies to the
            response, the link and the precision.
        interval, level
            ``"confidence"`` adds the columns ``lwr`` and ``upr``. The interval of a mean is symmetric on the scale
            of its link, or in an extended fit of the logit. That of a precision is symmetric in its logarithm.
        """
        extend = None if self.nu is None else self.response_law
        return predict_beta(
            self, newdata, type, at, elementwise, extend, read_uncertainty(se_fit, interval, level)
        )

    @public
    def plot(
        self,
        which: Which = (1, 2, 3, 4),
        *,
        type: str = "quantile",
        nsim: int = 100,
        level: float = 0.9,
        main: str | None = None,
        id_n: int = 3,
        seed: int | None = None,
        n_jobs: int | None = None,
        ax: SomeAxes = None,
    ) -> Axes | Figure:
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
        type, level = match_arg(type, beta_cases.RESIDUALS, "type"), as_level(level, "level")
        simulate = partial(
            beta_envelope, self.solution, self.type, self.control, type, nsim, level, seed, n_jobs
        )
        return draw_beta_panels(
            self.solution, which, type, level, simulate, self.call if main is None else str(main), id_n, ax
        )

    def _tests(self, model: str) -> pd.DataFrame:
        estimates = self.coef(model).dropna()
        errors = np.sqrt(np.diag(self.vcov(model, complete=False)))
        return coefficient_table(estimates.index, estimates.to_numpy(), errors, None)

    @property
    def _notes(self) -> tuple[str, ...]:
        return (*filter(None, [self.note]), *self.unit_notes, *self.warnings)

    @public
    def summary(self, *, type: str = "quantile") -> BetaSummary:
        """Return the tables of coefficients, with the quartiles of the residuals of that `type`."""
        type = match_arg(type, beta_cases.RESIDUALS, "type")
        observed = ["Standard errors and tests are from the observed information."] * self.hessian
        return self._summary(beta_cases.residuals(self.solution, type), type, observed)

    def _summary(self, residuals: Floats, type: str, notes: Sequence[str]) -> BetaSummary:
        return BetaSummary(
            call=self.call,
            type=self.type,
            link=self.link.name,
            link_phi=self.link_phi.name,
            coefficients=self._tests("full"),
            mean=self._tests("mean"),
            precision=self._tests("precision"),
            aliased=self.coefficients.isna(),
            residuals=pd.Series(residuals, self.solution.problem.block.labels),
            residuals_type=type,
            loglik=self.loglik,
            pseudo_r_squared=self.pseudo_r_squared,
            df_residual=self.df_residual,
            iterations=self.solution.iterations,
            n_missing=self.n_missing,
            notes=(*notes, *self._notes),
            _aliased_by_part=tuple(self.coef(part.name).isna() for part in self.parts),
            dist=self.dist,
            nu=self.nu,
            exceedance=self._tests("nu") if len(self.parts) > 2 else None,
        )

    def page(self) -> Page:
        parts = zip(
            part_titles(self.link.name, self.link_phi.name, self.dist), map(self.coef, PARTS), strict=True
        )
        blocks = [Shown(estimate_lines(x, f"{title}:", f"{title}:\nnone"), [title, x]) for title, x in parts]
        return Page(self.call, blocks, warnings=self._notes, style=r_style(end="\n"))
