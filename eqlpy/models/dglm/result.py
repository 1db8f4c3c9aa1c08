"""The result of `dglm`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self, cast

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import Unasked, as_level, match_arg, public
from eqlpy.arrays import Data, Floats, Ints
from eqlpy.core.covariance import SANDWICHES, Covariance, describe_covariance, flag_full_leverage, given_root
from eqlpy.core.draws import Sampler, drawn_power, tweedie_sampler
from eqlpy.core.fit import About, Fit, Law, Part
from eqlpy.core.glm import GlmCore, ratio_name
from eqlpy.core.interval_table import Picked
from eqlpy.core.new_data import target_of
from eqlpy.core.uncertainty import Uncertainty
from eqlpy.display.axes import SomeAxes
from eqlpy.display.numbers import format_number
from eqlpy.display.page import Page, Paged, Shown
from eqlpy.display.panels import Which
from eqlpy.display.r_layout import estimate_lines, r_style
from eqlpy.display.sentences import NO_TREND, ON_LINE, clear_terms
from eqlpy.errors import ConvergenceWarning, FitError, InputError, name_rows, warn
from eqlpy.families.family import NON_NEGATIVE, Family
from eqlpy.families.variances import PowerVariance
from eqlpy.formula.deparse import deparse_formula
from eqlpy.formula.design import joined_formula, split_formula
from eqlpy.formula.parser import parse_formula
from eqlpy.inference.coefficient_intervals import picked_rows, wald_intervals
from eqlpy.inference.nested_tests import Naming
from eqlpy.inference.scopes import TermScope, formula_of, terms_to_drop
from eqlpy.inference.term_tests import TERM_TESTS, WALD_TESTS, ByLikelihood
from eqlpy.memory import require_room
from eqlpy.models.base import Model
from eqlpy.models.dglm.anova import submodel_tests
from eqlpy.models.dglm.equations import NO_RESIDUAL
from eqlpy.models.dglm.estimate import NO_START, JointEstimate
from eqlpy.models.dglm.plots import draw_dglm_panels
from eqlpy.models.dglm.rows import JointRows
from eqlpy.models.dglm.submodels import Halves, Submodel
from eqlpy.models.dglm.summary import DglmSummary
from eqlpy.rcode import literals
from eqlpy.rcode.families import r_family, r_link
from eqlpy.rcode.literals import named, string
from eqlpy.rcode.program import Program
from eqlpy.rcode.setting import read_setting
from eqlpy.solver.scoring import Control, Ending

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = {
    1: f"Residuals against the fitted means {NO_TREND}",
    2: ON_LINE,
    3: "The observed spread should rise with the fitted one.",
    4: f"Residuals of the dispersion {NO_TREND}",
}
_TWEEDIE_PANELS = {1: _PANELS[1], 3: _PANELS[3]}  # its residuals need not be near normal


@np.errstate(all="ignore")
def predicted_variances(
    fit: Fit, family: Family, newdata: Data, root: Floats | None
) -> tuple[pd.Series, Floats]:
    """Return the variances, and the errors of their logarithms under the covariance that `root` gives."""
    factors, loadings = [], list[Floats]([np.zeros((1, 1))])
    for index, part in enumerate(fit.parts):
        target, support = target_of(fit, newdata, index), NON_NEGATIVE if index else family.support
        mean, slope = part.link.means(target.eta)
        if (impossible := ~((support.lower <= mean) & (mean <= support.upper))).any():
            warn(
                f"The variance of {target.name(impossible)} is NaN: so far from the data, the {part.link.name} link "
                f"gives no possible {part.name}."
            )
        factors.append(
            target.label(np.where(impossible, np.nan, mean if index else family.variance.value(mean)))
        )
        if root is not None:
            require_room("se_fit=True", len(mean), root.shape[1], 4, "Predict fewer rows at a time.")
            rate = slope / mean if index else slope * family.variance.log_slope(mean)
            loadings.append(target.loadings(root[fit.span(part.name)], target.label(rate).to_numpy()))
    return factors[0] * factors[1].to_numpy(), np.linalg.norm(np.asarray(sum(loadings)), axis=0)


@dataclass(frozen=True, repr=False, eq=False)
class DglmFit(Model, Paged):
    """A fitted joint model for mean and dispersion.

    Attributes
    ----------
    mean_fit, dispersion_fit
        The submodels, each as the `glm` that it is while the other is held. The first has the weights w/φ.
        The second has the unit deviances as its response, or under ``"exact"`` a working response, and the
        dispersions φ as its `fitted_values`.
    coefficients, fitted_values, linear_predictors, deviance, null_deviance, df_residual, rank, y
        Those of `mean_fit`, as are the other fields of a `glm`.
    m2loglik, m2criterion
        −2 times the unrestricted criterion at the estimates, and −2 times that of the `method`.
    converged, boundary, warnings
        Whether the fit converged, whether a dispersion runs to zero, and what `dglm` warned of: a failed
        iteration, or data that do not suit the method.
    """

    call: str
    solution: JointEstimate
    control: Control

    instead: ClassVar = {GlmCore: " Its mean_fit is a GLM, with the dispersions held."}

    @cached_property
    @np.errstate(all="ignore")
    def _halves(self) -> Halves:
        covariance, outcome = self.solution.point.covariance(), self.solution.outcome
        # Where a dispersion runs to zero, nothing was estimated.
        return Halves(
            self.data,
            self.solution.rows,
            outcome,
            covariance * np.nan if outcome.vanishing.any() else covariance,
        )

    @cached_property
    @np.errstate(all="ignore")
    def mean_fit(self) -> Submodel:
        return self._halves.mean(self.family, f"mean of {self.call}")

    @cached_property
    @np.errstate(all="ignore")
    def dispersion_fit(self) -> Submodel:
        return self._halves.dispersion(self.solution.dlink, f"dispersion of {self.call}")

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.mean_fit.parts[0], self.dispersion_fit.parts[0]._replace(
            name="dispersion", prefix="(phi)_"
        )

    @property
    def ending(self) -> Ending:
        estimate, outcome = self.solution, self.solution.outcome
        return Ending(
            outcome.iterations,
            outcome.converged,
            estimate.separated,
            bool(outcome.vanishing.any()),
            estimate.warnings,
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """What `dglm` warned of. Printing repeats it."""
        return (*self.solution.warnings, *(doubt.message for doubt in self.solution.doubts))

    def _of_coefficients(self, root: Floats) -> Floats:
        rows, mean, spread = self.solution.rows, root[: self.rank].T, root[self.rank :].T
        return np.hstack([rows.x_basis.to_coefficients(mean), rows.z_basis.to_coefficients(spread)]).T

    @cached_property
    @np.errstate(all="ignore")
    def _unscaled_root(self) -> Floats:
        point, covariance = self.solution.point, self._halves.covariance
        known = np.isfinite(covariance).all()
        return self._of_coefficients(point.root() @ np.linalg.cholesky(covariance) if known else covariance)

    @np.errstate(all="ignore")
    def _sandwich_root(self, type: str) -> Floats:
        point, power = self.solution.point, SANDWICHES[type]
        if not self.converged:
            raise FitError(f"The fit did not converge, so it has no {type} sandwich. Its warnings say why.")
        slack, z_slack = point.spare, 1 - point.z.leverages
        if (alone := np.minimum(slack, z_slack) < NO_RESIDUAL).any():
            flag_full_leverage(type, name_rows(point.joint.block.labels[alone], int(alone.sum())))
        root = point.root() @ point.sandwich_root(slack**power, z_slack**power)
        return self._of_coefficients(root * np.sqrt(self.nobs / self.df_residual if type == "HC1" else 1))

    def covariance_root(self, vcov: Covariance = None, dispersion: float | None = None) -> Floats:
        root, of_mean = self._unscaled_root.copy(), self.span("mean")
        root[of_mean] *= np.sqrt(self.mean_fit.phi(dispersion))
        if vcov is None:
            return root
        if isinstance(vcov, str):
            if vcov not in SANDWICHES:
                raise InputError(
                    f"For a DglmFit, give vcov as a matrix or a function, or as a sandwich from 'HC0' to 'HC3', not "
                    f"{vcov!r}."
                )
            return self._sandwich_root(vcov)
        matrix = vcov(self) if callable(vcov) else vcov
        if np.shape(cast(Floats, matrix))[:1] not in ((self.rank,), (of_mean.stop,)):
            return given_root(matrix, self.estimates())
        # One for the mean alone leaves the dispersion its own.
        return scipy.linalg.block_diag(given_root(matrix, self.coefficients), root[self.span("dispersion")])

    @np.errstate(all="ignore")
    def case_effects(self, purpose: str) -> Floats:
        point = self.solution.point
        if not self.converged:
            raise FitError(f"The fit did not converge, so {purpose} has no sandwich. Its warnings say why.")
        require_room(purpose, self.nobs, len(point.theta), 4)
        return self._of_coefficients(point.root() @ point.case_steps()).T

    def sampler(self, purpose: str) -> Sampler:
        if self.family.counts_events or self.family.counts_successes:
            raise InputError(
                f"{purpose} needs a distribution, and with a dispersion the {self.family.family} family gives only "
                "a mean and a variance. Fit counts with glm_nb, or shares with betareg."
            )
        mu, phi = self.fitted_values.to_numpy(), self.dispersion_fit.fitted_values.to_numpy()
        return tweedie_sampler(mu, self.prior_weights.to_numpy(), phi, drawn_power(self.family, purpose))

    def log_likelihood(self) -> tuple[float, int]:
        if not self.converged:
            message = f"The fit of {self.formula} with the dispersion {self.dformula} did not converge"
            warn(f"{message}, so its likelihood is not a maximum.", ConvergenceWarning)
        return -self.m2loglik / 2, len(self.solution.point.theta)

    def with_columns(self, index: int, columns: Ints, name: str) -> DglmFit:
        chosen = [columns if i == index else part.kept for i, part in enumerate(self.parts)]
        estimate = self.solution
        rows = JointRows.of(self.data.all_rows("dglm").block, self.data.all_rows("dglm", 1).block, chosen)
        outcome, separated = rows.fit(self.family, estimate.dlink, estimate.point.method, self.control)
        if outcome is None:
            raise FitError(f"The model {name} cannot be fitted. {NO_START}")
        return replace(
            self, record=None, solution=replace(estimate, rows=rows, outcome=outcome, separated=separated)
        )

    def law(self) -> Law:
        method, variance = self.solution.unrestricted, self.family.variance
        # For a constant variance both criteria are the normal likelihood, and for μ³ the EQL is exact too.
        exact = (
            method.exact_gamma
            or method.power > 0
            or variance == PowerVariance(0.0)
            or (variance == PowerVariance(3.0) and not method.pseudo)
        )
        law = Law(
            variance,
            lambda: self.dispersion_fit.fitted_values.to_numpy(),
            "density" if exact else "pseudo" if method.pseudo else "quasi",
        )
        zeros = method.power and not self.solution.point.joint.positive.all()
        return law._replace(measure="density and zeros") if zeros else law

    def about(self) -> About:
        exact = self.method == "exact"
        return About(
            "Mean and dispersion",
            "dglm",
            self.family.family,
            self._finding,
            self.warnings,
            maximised=self.converged,
            true_likelihood=exact or (self.method == "ml" and self.family.likelihood is not None),
            ratio=ratio_name(self.family),
            panels=_TWEEDIE_PANELS if exact else _PANELS,
            standardized=self.rstandard,
        )

    def _finding(self, response: str, level: float) -> list[str]:
        family = self.family.family
        opening = (
            f"The mean and the dispersion of {response} were modelled together, with the {family} family."
        )
        if self.solution.doubts or not self.converged:
            cause = self.solution.doubts[0].cause if self.solution.doubts else "the fit did not converge"
            return [opening, f"No coefficient is judged here, because {cause}."]
        tables = self.mean_fit.summary().coefficients, self.dispersion_fit.summary().coefficients
        terms = (
            clear_terms(table, level, part.spec.intercept, f" of the {part.name}")
            for table, part in zip(tables, self.parts, strict=True)
        )
        return [opening, *terms]

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        if self.method not in ("ml", "reml"):
            raise InputError(f"R's dglm package has no method {self.method!r}, only 'ml' and 'reml'.")
        dformula = deparse_formula(parse_formula(self.dformula))
        setting = read_setting(self.data, purpose, dformula)
        own = {
            "family": r_family(self.family),
            "dlink": r_link(self.solution.dlink),
            "method": string(self.method),
        }
        given = ["formula", f"dformula = {dformula}", *named(own), *setting.arguments("start")]
        note = (
            "# R's dglm departs from the right fit under a link that is not canonical, and in some REML fits."
        )
        line = f"fit <- {literals.call('dglm::dglm', given)}"
        return Program(setting, [note, line], "print(summary(fit))", " ".join(["dglm::", *own.values()]))

    @property
    def coefficients(self) -> pd.Series:
        return self.estimates("mean")

    @property
    def rank(self) -> int:
        return self.solution.rows.x_basis.rank

    @property
    def df_null(self) -> int:
        return self.mean_fit.df_null

    @property
    def deviance(self) -> float:
        return self.mean_fit.deviance

    @property
    def null_deviance(self) -> float:
        return self.mean_fit.null_deviance

    @property
    def weights(self) -> pd.Series:
        return self.mean_fit.weights

    @property
    def dformula(self) -> str:
        return str(self.data.dformula)

    @property
    def family(self) -> Family:
        return self.solution.family

    @property
    def method(self) -> str:
        return self.solution.method

    @property
    def m2loglik(self) -> float:
        """−2 times the unrestricted log-likelihood, extended quasi-likelihood or pseudo-likelihood."""
        return self.solution.m2loglik

    @property
    def m2criterion(self) -> float:
        """−2 times the criterion of the method. It differs from `m2loglik` for the restricted ones."""
        return self.solution.m2criterion

    @property
    def x(self) -> pd.DataFrame:
        """The model matrix of the mean."""
        return self.model_matrix()

    @property
    def z(self) -> pd.DataFrame:
        """The model matrix of the dispersion."""
        return self.data.all_rows("z", 1).model_matrix()

    @public
    def coef(self, model: str = "mean") -> pd.Series:
        """Return the coefficients of the ``"mean"``, the ``"dispersion"`` or the ``"full"`` model."""
        return self.estimates(model)

    @public
    def vcov(
        self,
        complete: bool = True,
        *,
        model: str = "mean",
        dispersion: float | None = None,
        type: str | None = None,
    ) -> pd.DataFrame:
        """Return the covariance of ``coef(model)``; if `complete`, with NaN for the aliased coefficients.

        As in R, that of the mean is scaled by the Pearson statistic over its degrees of freedom. With
        ``dispersion=1`` it is the inverse of the information, as it is by default under ``"exact"``.
        A `type` from ``"HC0"`` to ``"HC3"`` gives the sandwich of both submodels, which assumes no kurtosis.
        """
        return self.covariance(self.covariance_root(type, dispersion), model, complete)

    @public
    def confint(
        self, parm: Picked = None, level: float = 0.95, *, model: str = "mean", vcov: Covariance = None
    ) -> pd.DataFrame:
        """Return Wald intervals for ``coef(model)``, or for those that `parm` names or numbers from 0.

        `vcov` is as in `summary`.
        """
        return picked_rows(
            wald_intervals(self, model, self.factored_covariance(vcov), as_level(level, "level")), parm
        )

    @public
    def residuals(self, type: str = "deviance") -> pd.Series:
        """Return the residuals of the mean, as `GlmFit.residuals` does.

        The deviance and Pearson residuals are divided by the root of their row's dispersion.
        """
        return self.mean_fit.residuals(type)

    def hatvalues(self) -> pd.Series:
        """Return the leverages in the model for the mean. `mean_fit` has the other diagnostics of a `glm`."""
        return self.mean_fit.hatvalues()

    @public
    def rstandard(self, type: str = Unasked("deviance")) -> pd.Series:
        """Return the ``"deviance"`` or ``"pearson"`` residuals of the mean, standardized as in `glm`."""
        return self.mean_fit.rstandard(type=type)

    def cooks_distance(self) -> pd.Series:
        """Return Cook's distances for the mean, with the dispersions held."""
        return self.mean_fit.cooks_distance()

    @public
    def summary(self, dispersion: float | None = None, *, vcov: Covariance = None) -> DglmSummary:
        """Return the tables of both submodels.

        `dispersion` is as in the method `vcov`. The argument `vcov` is one of its types, such as ``"HC3"``, a
        matrix, or a function that gives the matrix of a fit.
        """
        of_mean = of_spread = None
        closing, warnings = self._closing(), self.warnings
        if vcov is not None:
            root = self.covariance_root(vcov, dispersion)
            of_mean, of_spread = (self.covariance(root, part.name).to_numpy() for part in self.parts)
            closing += (f"Standard errors and tests are from {describe_covariance(vcov)}.",)
        if isinstance(vcov, str):
            left = (doubt.with_sandwich for doubt in self.solution.doubts)
            warnings = (*self.solution.warnings, *filter(None, left))
        halves = self.mean_fit.summary(dispersion, vcov=of_mean), self.dispersion_fit.summary(vcov=of_spread)
        return DglmSummary(self.call, *halves, self.m2loglik, self.iter, warnings, closing)

    @public
    def predict(
        self,
        newdata: Data = None,
        type: str = "link",
        se_fit: bool = False,
        dispersion: float | None = None,
        terms: str | Sequence[str] | None = None,
        *,
        interval: str = "none",
        level: float = 0.95,
    ) -> pd.Series | pd.DataFrame:
        """Predict the mean, the ``"dispersion"`` φ, or the ``"variance"`` φ V(μ) of a response of weight 1.

        The mean has the types ``"link"``, ``"response"`` and ``"terms"``. The other arguments are those of
        `GlmFit.predict`. The interval of a variance is symmetric in its logarithm.
        """
        type = match_arg(type, ("link", "response", "terms", "dispersion", "variance"), "type")
        if type == "dispersion":
            return self.dispersion_fit.predict(
                newdata, "response", se_fit, None, terms, interval=interval, level=level
            )
        if type != "variance":
            return self.mean_fit.predict(
                newdata, type, se_fit, dispersion, terms, interval=interval, level=level
            )
        if terms is not None:
            raise InputError("terms= applies to type='terms' only.")
        wanted = Uncertainty.read(se_fit, interval, level)
        root = None if wanted is None else self.covariance_root(None, dispersion)
        fit, relative_error = predicted_variances(self, self.family, newdata, root)
        if wanted is None:
            return fit
        values = fit.to_numpy()
        with np.errstate(all="ignore"):
            columns = wanted.columns(
                values, values * relative_error, lambda z: values * np.exp(z * relative_error)
            )
        return pd.DataFrame(columns, fit.index)

    def update(  # type: ignore[override]
        self, formula: str | None = None, dformula: str | None = None, **changes: object
    ) -> Self:
        """Fit the model again with other formulas or arguments. A ``.`` stands for that side as it is now."""
        if dformula is not None:
            formula = joined_formula(*split_formula(". ~ ." if formula is None else formula, dformula))
        return super().update(formula, **changes)

    @public
    def anova(self, *others: object, test: str = "Chisq", model: str | None = None) -> pd.DataFrame:
        """Return R's tests of all terms of each submodel; or with `others` or a `model`, do as `BetaFit.anova`.

        ``Seq`` adds the terms of the mean and then those of the dispersion. ``Adj`` tests each set given the other.
        """
        if others or model is not None or match_arg(test, TERM_TESTS, "test") in WALD_TESTS:
            return super().anova(*others, test=test, model=model or "mean")
        return submodel_tests(self.data, self.solution, self.control)

    @public
    def waldtest(
        self, *others: object, vcov: Covariance = None, test: str | None = "Chisq", name: Naming = None
    ) -> pd.DataFrame:
        """Do as `GlmFit.waldtest`, in either submodel: ``". ~ . | . - z"`` drops z from the dispersion."""
        return super().waldtest(*others, vcov=vcov, test=test, name=name)

    @public
    def drop1(
        self, scope: TermScope = None, *, test: str = "none", k: float = 2, model: str = "mean"
    ) -> pd.DataFrame:
        """Return the AIC without each term in turn, and its test; see `BetaFit.drop1`."""
        settings = ByLikelihood.read(k, test)
        if self.part_index(model) or settings.test in WALD_TESTS:
            return super().drop1(scope, test=test, k=k, model=model)
        return settings.deletions(self, terms_to_drop(formula_of(self), scope))

    @public
    def plot(self, which: Which = (1, 2, 3, 4), id_n: int = 3, *, ax: SomeAxes = None) -> Figure | Axes:
        """Draw diagnostic panels, and return their Figure, or the Axes of a single one.

        Parameters
        ----------
        which
            1, the standardized residuals against the fitted means; 2, their normal Q-Q plot; 3, the observed
            spread against the fitted one; 4, the residuals of the dispersion against the fitted dispersions.
        id_n
            The number of rows to label in each panel.
        ax
            An Axes for each panel; by default those of a new figure.
        """
        title = f"{self.formula}, dispersion {self.dformula}" + " (not converged)" * (not self.converged)
        return draw_dglm_panels(self.solution.point, title, which, id_n, ax)

    def _closing(self) -> tuple[str, ...]:
        method = self.solution.point.method
        lines = [f"Method: {method.title}", f"Minus Twice the Log-Likelihood: {format_number(self.m2loglik)}"]
        if method.restriction:
            lines.append(f"Minus Twice the Restricted Criterion: {format_number(self.m2criterion)}")
        return (*lines, *self.unit_notes)

    def page(self) -> Page:
        blocks = [
            Shown(estimate_lines(x, f"{name} Coefficients:", f"No {name.lower()} coefficients"), [name, x])
            for name, x in (("Mean", self.coefficients), ("Dispersion", self.dispersion_fit.coefficients))
        ]
        closing = Shown(["", *self._closing()], self._closing())
        return Page(self.call, [*blocks, closing], self.n_missing, self.warnings, r_style("Call:  "))
