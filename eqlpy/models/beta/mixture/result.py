"""The result of `betamix`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, as_whole, match_arg, public
from eqlpy.arrays import Data, Floats, Ints
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import About, Fit, Law, Part, standard_errors
from eqlpy.core.interval_table import Picked, coefficient_table
from eqlpy.display.axes import Drawn, SomeAxes
from eqlpy.display.page import Page, Paged, Shown
from eqlpy.display.panels import Which, draw_panels
from eqlpy.display.r_layout import r_style
from eqlpy.display.sentences import clear_terms, listed
from eqlpy.errors import ArgumentError, ConvergenceWarning, InputError, name_rows, warn
from eqlpy.families import Link, make_link
from eqlpy.families.variances import BinomialVariance
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse_formula
from eqlpy.inference.coefficient_intervals import picked_rows, wald_intervals
from eqlpy.models.beta.mixture.choice import CRITERIA, Candidate
from eqlpy.models.beta.mixture.components import Component
from eqlpy.models.beta.mixture.delta import MixtureErrors
from eqlpy.models.beta.mixture.doubts import Doubt, covariance_root
from eqlpy.models.beta.mixture.fitted import Coefficients
from eqlpy.models.beta.mixture.plots import CAPTIONS, MixturePanels
from eqlpy.models.beta.mixture.r_program import mixture_program
from eqlpy.models.beta.mixture.rows import Encoded, MixtureData
from eqlpy.models.beta.mixture.summary import (
    MixtureSummary,
    describe_extra,
    ending_line,
    selection_block,
    table_block,
)
from eqlpy.models.beta.predict import read_uncertainty
from eqlpy.models.beta.summary import CRITERION_TOOLS, PARTS
from eqlpy.rcode.program import Program
from eqlpy.solver.scoring import Ending

# The tools that need only the coefficients and their covariance, or the report's panels.
_BY_COEFFICIENTS = (
    "tidy",
    "linearHypothesis",
    "linear_combination",
    "confint_default",
    "coeftest",
    "coefci",
    "A diagnostic",
)
_TESTS = ("lrtest", "anova", "waldtest", "drop1", "add1", "step", "compare_models", "information_criteria")
_NEEDS = {"response": {"mean"}, "precision": {"precision"}, "prior": {"concomitant"}}


@dataclass(frozen=True, repr=False, eq=False)
class BetaMixture(Fit, Paged):
    """A fitted mixture of beta regressions.

    It has the fields `k`, `coefficients`, `prior`, `sizes`, `loglik`, `aic`, `link`, `link_phi`, `nobs`,
    `n_missing`, `iter` (or `iterations`), `converged`, `warnings`, `formula` and `call`. `starts` shows where each
    start ended, and `selection` compares several k, or is None.
    `note` says what became of zeros and ones.

    `tidy`, `linear_combination` and `linearHypothesis` take it, with the labels of `vcov`. Tools that need one
    mean for each row refuse it. So does `lrtest`: between different k the ratio has no chi-squared law.
    """

    call: str
    note: str
    rows: MixtureData
    found: Candidate
    extras: tuple[Component, ...]  # all that were given, with any that were dropped
    selection: pd.DataFrame | None
    doubts: tuple[Doubt, ...]
    undetermined: bool  # the data leave some parameter open

    @cached_property
    def _model(self) -> Coefficients:
        problem, mixture = self.found.problem, self.found.best.mixture
        coordinates, alpha = mixture.unpack(self.found.best.point.theta)
        pairs = (np.split(own, [self.data.rows.p]) for own in coordinates @ problem.to_columns.T)
        free = [Component("betareg", mean, precision, np.nan, mixture.links) for mean, precision in pairs]
        return Coefficients(
            [*free, *(self.extras[i] for i in mixture.extras)], alpha @ problem.to_concomitant.T
        )

    @cached_property
    def _n_free(self) -> int:
        """The number of components that were estimated. They come first."""
        return self.found.best.mixture.n_free

    @cached_property
    def _kept(self) -> list[Ints]:
        """The columns of the mean, the precision and the concomitant model that are not aliased."""
        problem = self.found.problem
        return [
            *map(np.flatnonzero, np.split(problem.estimable, [self.data.rows.p])),
            problem.basis.triangle.kept,
        ]

    @property
    def _labels(self) -> tuple[list[str], list[str]]:
        """Those of the mean and the precision, as in a beta regression."""
        mean, precision = (spec.column_names for spec in self.rows.specs)
        is_phi = precision == ("(Intercept)",) and self.link_phi.standard == "identity"
        return list(mean), ["(phi)"] if is_phi else [f"(phi)_{name}" for name in precision]

    @cached_property
    def _maps(self) -> list[tuple[Part, Floats]]:
        """Each part, and the matrix that turns θ into its coefficients."""
        problem, mixture, theta = self.found.problem, self.found.best.mixture, self.found.best.point.theta
        select, by_side, maps = np.eye(mixture.size), np.split(problem.to_columns, [self.data.rows.p]), []

        def add(part: Part, matrix: Floats) -> None:
            if len(matrix):
                maps.append(
                    (part._replace(beta=matrix @ theta, kept=np.flatnonzero(matrix.any(axis=1))), matrix)
                )

        owners = [(f"Comp.{j + 1}", at, False) for j, at in enumerate(mixture.places)]
        for owner, at, shared in [*owners, ("shared", mixture.places[0], True)]:
            for i, spec in enumerate(self.rows.specs):
                own = np.flatnonzero(self.rows.shared[i] == shared)
                labels = [self._labels[i][column] for column in own]
                part = Part(f"{owner}.{PARTS[i]}", spec, mixture.links[i], theta, own, labels, f"{owner}.")
                add(part, by_side[i][own] @ select[at])
        for j, at in enumerate(mixture.alpha_places, 2):
            name, spec = f"concomitant.Comp.{j}", self.rows.concomitant.spec
            part = Part(name, spec, make_link("logit"), theta, at, spec.column_names, f"{name}.")
            add(part, problem.to_concomitant @ select[at])
        return maps

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(part for part, _ in self._maps)

    @property
    def ending(self) -> Ending:
        return Ending(self.iter, self.converged, boundary=self.undetermined, warnings=self.warnings)

    def covariance_root(self, vcov: Covariance = None) -> Floats:
        if isinstance(vcov, str):
            match_arg(vcov, ["observed"], "For a mixture, vcov")
        elif vcov is not None:
            return self.root_of_matrix(vcov)
        return np.vstack([matrix for _, matrix in self._maps]) @ covariance_root(self.found.best)

    def log_likelihood(self) -> tuple[float, int]:
        return self.loglik, self.found.best.mixture.size

    def _refuse(self, purpose: str) -> NoReturn:
        if purpose in _TESTS:
            raise ArgumentError(
                f"{purpose} does not apply to a BetaMixture. Between different numbers of components the likelihood "
                "ratio has no chi-squared distribution, and each refit may reach another maximum. Compare fits by "
                "BIC or AIC, and test coefficients with summary or linearHypothesis."
            )
        raise ArgumentError(
            f"{purpose} does not apply to a BetaMixture, whose rows have a mean in each component. "
            "Its own tools are summary, plot, predict, residuals, posterior and clusters."
        )

    def held(self, purpose: str) -> Fit:
        return self if purpose in _BY_COEFFICIENTS else self._refuse(purpose)

    def with_likelihood(self, purpose: str) -> Fit:
        return self if purpose in CRITERION_TOOLS else self._refuse(purpose)

    def with_columns(self, index: int, columns: Ints, name: str) -> Fit:
        self._refuse("A test of terms")

    def law(self) -> Law:
        def dispersion() -> float:
            self._refuse("A comparison of variances")

        return Law(BinomialVariance(), dispersion, "density", "repeat", "beta mixture", weights_scale=False)

    def about(self) -> About:
        about = About("Mixture of beta regressions", "mixture", "beta mixture", self._finding, self._notes)
        return about._replace(
            recoded=bool(self.note), maximised=self.converged, panels=CAPTIONS, standardized=self.residuals
        )

    def _finding(self, response: str, level: float) -> list[str]:
        shares = listed(f"{share:.0%}" for share in self.prior)
        opening = (
            f"{response} was modelled as a mixture of {self.k} components, with the {self.link.name} link."
        )
        opening += f" They make up {shares} of the {'rows' if self.rows.units is None else 'units'}."
        if self.k == 1:
            opening = f"{response} was modelled as one beta regression, with the {self.link.name} link."
        terms = (
            clear_terms(
                table, level, table.index[0].endswith(("(Intercept)", "(phi)")), f" of {_in_words(name)}"
            )
            for name, table in self.summary().tables.items()
            if len(table) and table["Std. Error"].notna().all()
        )
        return [opening, *terms, *(note for note in self._notes if note not in self.warnings)]

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        links = self.found.best.mixture.links
        return mixture_program(
            self.rows, self.repeatable().arguments, self.found.k, links, self.extras, purpose
        )

    @property
    def formula(self) -> str:
        return deparse_formula(parse_formula(self.repeatable().arguments["formula"]))

    @property
    def label(self) -> str:
        return f"{self.formula}, k = {self.k}"

    @property
    def k(self) -> int:
        """The number of components, after any were dropped."""
        return self.found.best.mixture.k

    @property
    def link(self) -> Link:
        return self.found.best.mixture.links.mean

    @property
    def link_phi(self) -> Link:
        return self.found.best.mixture.links.precision

    @property
    def loglik(self) -> float:
        return self.found.loglik

    @property
    def aic(self) -> float:
        return self.AIC()

    @property
    def iter(self) -> int:
        return self.found.best.iterations

    iterations = iter

    @property
    def converged(self) -> bool:
        return self.found.best.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the fit warned of. Printing repeats it."""
        return tuple(doubt.text for doubt in self.doubts if doubt.category)

    @property
    def starts(self) -> pd.DataFrame:
        """A row for each start of the chosen k. One that failed has no log-likelihood."""
        return self.found.starts()

    @property
    def _names(self) -> list[str]:
        return [f"Comp.{j + 1}" for j in range(self.k)]

    @property
    def prior(self) -> pd.Series:
        """The weighted mean of the posteriors. With `ID`, each unit counts once."""
        counts = self.found.problem.counts
        return pd.Series(self.found.posterior @ counts / counts.sum(), self._names)

    @cached_property
    def _posterior(self) -> Floats:
        return self._model.posteriors(self.rows.own())

    @property
    def sizes(self) -> pd.Series:
        """The number of rows in each cluster, with each counted as often as its weight."""
        sizes = np.bincount(self._posterior.argmax(axis=0), self.rows.block.weights, self.k)
        return pd.Series(
            sizes.astype(np.int64) if np.all(sizes % 1 == 0) and sizes.max() < 2**53 else sizes, self._names
        )

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.coef()

    def BIC(self) -> float:
        """Return −2 log-likelihood plus, for each parameter, the logarithm of the sum of the weights."""
        return self.found.criterion("BIC")

    def ICL(self) -> float:
        """Return the BIC less twice the log posterior of each unit's cluster (Biernacki, Celeux and Govaert 2000)."""
        return self.found.criterion("ICL")

    @public
    def coef(self, model: str = "full", *, which: str = "model", component: Picked = None) -> pd.DataFrame:
        """Return the coefficients, with a row for each component; NaN for a column that depends on others.

        Parameters
        ----------
        model
            ``"full"``, ``"mean"`` or ``"precision"``. The row of a uniform component has its midpoint on the
            scale of the response, and its half-width in a column ``delta``.
        which
            ``"concomitant"`` gives instead the log-odds of each component against the first.
        component
            The numbers, from 1, of the components to keep.
        """
        model = match_arg(model, ("full", *PARTS, "concomitant"), "model")
        if "concomitant" in (match_arg(which, ("model", "concomitant"), "which"), model):
            table = self._part_table(self._model.alpha, 2, list(self.rows.concomitant.spec.column_names))
        else:
            components, labels = self._model.components, self._labels
            mean = self._part_table(np.array([each.mean for each in components]), 0, labels[0])
            precision = self._part_table(np.array([each.precision for each in components]), 1, labels[1])
            if any(uniform := [each.type == "uniform" for each in components]):
                precision.loc[uniform] = np.nan
                precision["delta"] = [each.delta for each in components]
            if model == "precision":
                precision.columns = [name.removeprefix("(phi)_") for name in precision.columns]
            table = {"mean": mean, "precision": precision, "full": pd.concat([mean, precision], axis=1)}[
                model
            ]
        if component is None:
            return table
        return table.iloc[
            [as_whole(j, "component", 1, self.k) - 1 for j in np.ravel(np.array(component, object))]
        ]

    def _part_table(self, values: Floats, index: int, labels: list[str]) -> pd.DataFrame:
        estimated = slice(None) if index == 2 else slice(self._n_free)
        values = values + 0.0
        values[estimated, np.setdiff1d(np.arange(len(labels)), self._kept[index])] = np.nan
        return pd.DataFrame(values, self._names, labels)

    @public
    def vcov(self, *, complete: bool = True) -> pd.DataFrame:
        """Return the inverse of minus the Hessian of the log-likelihood; if `complete`, with NaN for aliased columns.

        Its labels are like ``Comp.1.x``, ``Comp.1.(phi)_(Intercept)``, ``shared.x`` for a term of `fixed`, and
        ``concomitant.Comp.2.(Intercept)``. `estimates()` has the coefficients in the same order.
        """
        return self.covariance(self.covariance_root(), "full", complete)

    @public
    def confint(self, parm: Picked = None, level: float = 0.95) -> pd.DataFrame:
        """Return Wald intervals of the coefficients that `parm` names as `vcov` does, or numbers from 0."""
        self._warn_if_undetermined()
        return picked_rows(
            wald_intervals(self, "full", self.factored_covariance(), as_level(level, "level")), parm
        )

    def _warn_if_undetermined(self) -> None:
        if self.undetermined:
            warn(
                "The data leave some coefficients of this mixture open; see its summary.", ConvergenceWarning
            )

    def _encoded(self, newdata: Data, needs: set[str]) -> Encoded:
        if not self.converged:
            warn(
                "The mixture did not converge, so what is computed from it is unreliable.", ConvergenceWarning
            )
        return self.rows.own() if newdata is None else self.rows.new(newdata, self._kept, needs)

    def _table(self, rows: Encoded, values: Floats) -> pd.DataFrame:
        """Label a row of `values` for each component, and say where a beta component has no distribution."""
        beta = [each.type != "uniform" for each in self._model.components]
        if (lacking := np.isnan(values[beta]).any(axis=0)).any():
            warn(
                "A component has a mean outside (0, 1) or no positive precision in "
                f"{name_rows(rows.block.labels[lacking], int(lacking.sum()))}. The result is NaN there."
            )
        return rows.table(values)

    @public
    def posterior(self, newdata: Data = None) -> pd.DataFrame:
        """Return the probability that each row comes from each component, given its response.

        `newdata` needs the response, and the `ID` if the fit has one. A row with a missing value gives NaN.
        """
        rows = self._encoded(newdata, {*PARTS, "concomitant", "response"})
        return self._table(rows, self._posterior if newdata is None else self._model.posteriors(rows))

    @public
    def clusters(self, newdata: Data = None) -> pd.Series:
        """Return the most probable component of each row, counted from 1; NaN where `posterior` is."""
        posterior = self.posterior(newdata)
        numbers = pd.Series(posterior.to_numpy().argmax(axis=1) + 1, posterior.index)
        return numbers.where(posterior.notna().all(axis=1).to_numpy())

    @public
    def predict(
        self,
        newdata: Data = None,
        type: str = "response",
        *,
        aggregate: bool = False,
        se_fit: bool = False,
        interval: str = "none",
        level: float = 0.95,
    ) -> pd.DataFrame | pd.Series:
        """Predict for the rows of `newdata`, or for those of the fit, with a column for each component.

        Parameters
        ----------
        type
            The mean of the ``"response"``; the ``"precision"``, which is NaN for a uniform component; or the
            ``"prior"`` probability of the component, before the response is seen.
        aggregate
            Return the mean of the whole mixture: the components' means, weighted by their priors.
        se_fit, interval, level
            As in `BetaFit.predict`. Without `aggregate` the columns then have two levels, so that
            ``result["se_fit"]`` has a column for each component. The number of components is taken as known.
        """
        type = match_arg(type, list(_NEEDS), "type")
        if as_flag(aggregate, "aggregate") and type != "response":
            raise InputError(
                "aggregate=True is for type='response': a mixture has one mean, but no one precision."
            )
        rows = self._encoded(newdata, _NEEDS[type] | (_NEEDS["prior"] if aggregate else set()))
        wanted, model = read_uncertainty(se_fit, interval, level), self._model
        if type == "precision":
            values = np.array([each.precisions(rows.block) for each in model.components])
        else:
            values = model.priors(rows) if type == "prior" else model.means(rows)
        table = rows.table(values) if type == "prior" else self._table(rows, values)
        if aggregate:
            values = (values * model.priors(rows)).sum(axis=0)
        if wanted is None:
            return rows.label(values) if aggregate else table
        self._warn_if_undetermined()
        delta = MixtureErrors(self, model, self._n_free, self.rows.shared, rows)
        errors = delta.of("mixture" if aggregate else type)
        with np.errstate(all="ignore"):
            errors = np.where(np.isnan(values), np.nan, errors)
            columns = (wanted.of_precision if type == "precision" else wanted.of_share)(values, errors)
        label = rows.label if aggregate else rows.table
        return pd.concat({name: label(column) for name, column in columns.items()}, axis=1)

    def fitted(self) -> pd.DataFrame:
        """Return the fitted means, with a column for each component."""
        return pd.DataFrame(self.predict())

    @public
    def residuals(self, type: str = "quantile") -> pd.Series:
        """Return residuals from the whole mixture, which take no notice of the weights.

        A ``"quantile"`` residual is the normal quantile of its distribution function at y, and a ``"response"``
        residual is y less its mean.
        """
        rows = self._encoded(None, set())
        if match_arg(type, ("quantile", "response"), "type") == "quantile":
            return rows.label(self._model.normal_scores(rows))
        return rows.label(rows.block.y - self._model.mean(rows))

    @public
    def plot(
        self, which: Which = (1, 2, 3, 4), *, main: str | None = None, id_n: int = 3, ax: SomeAxes = None
    ) -> Drawn:
        """Draw the components, and return the Axes of one panel or the Figure of several.

        Parameters
        ----------
        which
            1 the responses by cluster, with each component's mean if that depends on one numeric variable;
            2 their histogram under the fitted densities; 3 the posterior of each row's own cluster;
            4 a normal plot of the quantile residuals.
        main, id_n, ax
            As in `BetaFit.plot`.
        """
        panels, title = MixturePanels(self.rows, self._model), self.call if main is None else str(main)
        return draw_panels(panels.numbered(), which, id_n, title, ax, panels.rows.block.labels)

    @property
    def _notes(self) -> tuple[str, ...]:
        first, names = self._n_free, self.data.spec.column_names
        extras = (
            describe_extra(j, x, names) for j, x in enumerate(self._model.components[first:], first + 1)
        )
        return (*extras, *filter(None, [self.note]), *self.unit_notes, *(doubt.text for doubt in self.doubts))

    def _title(self, part: Part) -> str:
        owner, _, kind = part.name.rpartition(".")
        if kind in PARTS:
            return (
                f"{'All components' if owner == 'shared' else owner}, {kind} model with {part.link.name} link"
            )
        return f"Concomitant model, log-odds of Comp.{kind} against Comp.1"

    def summary(self) -> MixtureSummary:
        """Return the z tests of each component's mean and precision, and of the concomitant model."""
        estimates = self.estimates()
        tests = coefficient_table(
            list(estimates.index), estimates.to_numpy(), standard_errors(self).to_numpy(), None
        )
        tables, aliased = {}, {}
        for part in self.parts:
            labels = [label.removeprefix("(phi)_") for label in part.labels]
            table = tests.iloc[self.span(part.name)].set_axis(labels)
            tables[part.name], aliased[self._title(part)] = table.iloc[part.kept], table["Estimate"].isna()
        weights, own = self.rows.block.prior_weights, self._posterior.argmax(axis=0)
        sure = np.bincount(own, np.nan_to_num(self._posterior.max(axis=0)) * weights, self.k)
        sizes = self.sizes
        return MixtureSummary(
            call=self.call,
            coefficients=tests[estimates.notna().to_numpy()],
            tables=tables,
            components=pd.DataFrame(
                {"prior": self.prior, "size": sizes, "mean posterior": sure / sizes.where(sizes > 0)}
            ),
            selection=self.selection,
            loglik=self.loglik,
            df=self.rank,
            criteria={name: self.found.criterion(name) for name in CRITERIA},
            converged=self.converged,
            iterations=self.iter,
            n_missing=self.n_missing,
            notes=self._notes,
            _aliased_by_title=aliased,
        )

    def page(self) -> Page:
        ending = ending_line(self.converged, self.iter)
        sizes = table_block("Cluster sizes", self.sizes.set_axis(range(1, self.k + 1)))
        blocks = [sizes, Shown(["", ending], [ending]), selection_block(self.selection)]
        return Page(self.call, blocks, self.n_missing, self._notes, r_style())


def _in_words(name: str) -> str:
    """Name a part within a sentence."""
    owner, _, kind = name.rpartition(".")
    if kind not in PARTS:
        return f"the log-odds of Comp.{kind} against Comp.1"
    return f"the {kind} of {'all components' if owner == 'shared' else owner}"
