"""The result of `estimate_variance`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import as_flag, as_level, public
from eqlpy.arrays import Floats
from eqlpy.core.fit import About, Fit, Law
from eqlpy.core.interval_table import Picked, choose_rows, interval_labels
from eqlpy.core.profile import Profile
from eqlpy.display.axes import labelled_axes, percent
from eqlpy.display.page import Page, Shown, prose
from eqlpy.display.profile_plot import Outline
from eqlpy.errors import FitError, InputError, warn
from eqlpy.families import VarianceFamily
from eqlpy.models.eql.summary import estimate_lines
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.variance.bins import Binned
from eqlpy.models.variance.choice import Choice, call_text, family_text, sensitivity
from eqlpy.models.variance.equation import LARGE
from eqlpy.models.variance.findings import Findings
from eqlpy.models.variance.kinds import Kind
from eqlpy.models.variance.others import other_estimates
from eqlpy.models.variance.r_program import variance_program
from eqlpy.models.variance.summary import TITLE, VarianceSummary, verdicts
from eqlpy.rcode.program import Program
from eqlpy.search.maximum import LEVEL, Maximum, describe_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OUTLINE_POINTS = 25


@dataclass(frozen=True, repr=False, eq=False)
class VarianceEstimate(Profile):
    """An estimate of the variance function that needs only the mean and the variance to be right.

    Attributes
    ----------
    param_max
        A table of one row with the estimate, shaped as that of `eql`. It is NaN where the data cannot tell.
    kind
        What the response was taken for: ``"amounts"``, ``"counts"``, ``"shares"``, ``"signed"`` or ``"binary"``.
    family, dim
        The variance family, and the number of its parameters.
    model, call
        The `glm` to use, and Python code for it. It is fitted at the estimate, or at a familiar variance if the
        interval is very wide. `coef`, `predict` and the like pass on to it.
    checks
        Tests of whether the variance departs from the family: by curvature, and with the weights or the offset.
    bins
        The squared residuals in bins of the fitted mean, which `plot` draws.
    warnings, notes
        What `estimate_variance` warned of, and what else a reader should know.
    """

    response: Kind
    found: Findings
    choice: Choice
    notes: tuple[str, ...]

    @property
    def kind(self) -> str:
        return self.response.name

    @property
    def family(self) -> VarianceFamily:
        return self.response.family

    @property
    def dim(self) -> int:
        return self.family.dim

    @property
    def in_doubt(self) -> bool:
        return bool(self.found.doubts)

    @property
    def parameter_names(self) -> list[str]:
        return list(self.family.params)

    @property
    def familiar(self) -> Mapping[str, Mapping[str, float]]:
        return self.family.familiar

    @property
    def param_max(self) -> pd.DataFrame:
        return pd.DataFrame([self.found.estimates], columns=self.parameter_names)

    @property
    def model(self) -> GlmFit:
        return self.choice.model

    @property
    def call(self) -> str | None:
        family = family_text(self.response, self.choice.point)
        return None if family is None else call_text(self.data, family)

    @property
    def checks(self) -> pd.DataFrame:
        return self.found.checks.copy()

    @property
    def maximum(self) -> Maximum:
        raise InputError(
            "This needs the profile of a criterion, and estimate_variance solves an equation. Its confint already "
            "allows for long tails, and its notes name the rows that count most. For a profile, use eql."
        )

    @property
    def nuisance(self) -> Mapping[str, float]:
        return {**self.model.nuisance, **dict(zip(self.parameter_names, self.choice.point, strict=True))}

    def held(self, purpose: str) -> Fit:
        return self.model

    def with_likelihood(self, purpose: str) -> Fit:
        if purpose == "simulate" and self.kind != "binary":
            raise InputError(
                "simulate needs a distribution, and estimate_variance gives only a mean and a variance. Fit one that "
                "has them: glm_nb for counts, Gamma or tweedie_profile for amounts, binomial or betareg for shares."
            )
        return self.model

    def law(self) -> Law:
        return self.model.law()

    def about(self) -> About:
        def finding(response: str, level: float) -> list[str]:
            return self.summary(level, others=False).finding(response)

        family = describe_point(self.parameter_names, self.choice.point, ".3g")
        return About(TITLE, "Variance", family, finding, (*self.notes, *self.warnings), true_likelihood=False)

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        return variance_program(self.data, self.response, self.found, self.choice, purpose, most)

    def intervals(self, level: float) -> pd.DataFrame:
        return pd.DataFrame(self.found.intervals(level), self.parameter_names, interval_labels(level))

    def parameters(self, level: float) -> pd.DataFrame:
        table = self.intervals(level)
        table.insert(0, "Estimate", self.found.estimates)
        return table

    def remarks(self, level: float) -> tuple[str, ...]:
        usual = self.found.limits(LEVEL)
        return (*self.found.limits(level), *(each for each in self.warnings if each not in usual))

    def chi_squared(self, values: Mapping[str, float]) -> float:
        """Return the χ² that has the p-value of the score test; NaN where nothing can be estimated."""
        if self.found.root is None:
            return np.nan
        return float(scipy.special.chdtri(len(values), max(self.found.root.p_value(values), 1e-300)))

    @public
    def confint(self, parm: Picked = None, level: float = 0.95) -> pd.DataFrame:
        """Return the interval of each parameter: the values that a score test does not reject.

        An end that the data do not set is infinite, and gets a warning.
        """
        level, names = as_level(level, "level"), choose_rows(parm, self.parameter_names)
        for remark in self.found.limits(level):
            warn(remark)
        return self.intervals(level).loc[names]

    def outline(self) -> Outline:
        """Return minus half of `chi_squared`, which stands where a profile would."""
        (estimate, *more), (name, *_) = self.found.estimates, self.parameter_names
        if more or np.isnan(estimate):
            raise InputError(
                "Profiles in one plot need an estimate of one parameter each, and this has none."
            )
        ends = self.found.intervals(0.995)[0]
        ends = np.where(
            self.found.open_ends(0.995)[0], estimate + np.array([-0.9, 3]) * max(abs(estimate), 1), ends
        )
        low, high = np.clip(ends, *self.found.equation.bounds)
        x = np.union1d(np.linspace(low, high, _OUTLINE_POINTS), estimate)
        values = np.array([-self.chi_squared({name: value}) / 2 for value in x])
        return Outline(x, values, np.ones(len(x), dtype=bool), (estimate, 0.0))

    @property
    def _drawn(self) -> Floats:
        """The point whose curve the plot shows: the estimate, unless that says little."""
        return self.choice.point if self.found.vague else self.found.estimates

    @cached_property
    def binned(self) -> Binned:
        fit, score = self.found.equation.score(self._drawn)
        self.found.equation.release()
        if score is None:
            raise FitError(
                "The variance is not positive and finite at every fitted mean, so it cannot be drawn."
            )
        return Binned.of(fit, score)

    @property
    def bins(self) -> pd.DataFrame:
        return self.binned.table.copy()

    @public
    def plot(self, alpha: float = 0.95, *, ax: Axes | None = None) -> Axes:
        """Draw the squared residuals in bins against the fitted mean, with the estimated variance and its band.

        On these scales a power of the mean is a straight line. `alpha` is the level of the band.
        """
        level, root, ends = as_level(alpha, "alpha"), self.found.root, []
        if root is not None:
            for j, pair in enumerate(np.clip(self.found.intervals(level), *self.found.equation.bounds)):
                ends += [self.family.variance(root.solved(j, end).tolist()) for end in pair]
        label = describe_point(self.parameter_names, self._drawn, ".3g")
        label += " (assumed)" * (not np.array_equal(self._drawn, self.found.estimates))
        band = f"{percent(level)} band" + ", open" * bool(self.found.open_ends(level).any())
        per_weight = " at weight 1" * self._weighted
        binned, cutoff = self.binned, float(scipy.special.stdtrit(self.found.equation.df, (1 + level) / 2))
        ax = labelled_axes(ax, f"{TITLE}: {self.formula}", "Fitted mean", f"Variance{per_weight}")
        return binned.plot(ax, label, ends, cutoff, band)

    @property
    def _weighted(self) -> bool:
        return "weights" in self.data.row_arguments or self.response.trials

    @property
    def _heading(self) -> str:
        """Say what was fitted. An offset and weights are different models of the variance."""
        variance = self.family.equation.partition("= ")[2] or f"V(mu) of {self.family.name}"
        if " + " in variance:
            variance = f"({variance})"
        variance = f"phi {variance}{' / weight' * self._weighted}, {self.family.link_name} link"
        if self.data.has_offset:
            variance += "; mu includes the offset"
        missing = f" ({self.n_missing} deleted due to missingness)" if self.n_missing else ""
        lines = {"Formula": self.formula, "Response": self.response.words, "Variance": variance}
        lines["Rows"] = f"{self.nobs}{missing}"
        if self.kind == "binary":
            del lines["Variance"]
        return "\n".join(f"{name + ':':10}{text}" for name, text in lines.items())

    @property
    def _advice(self) -> str:
        point, reason = self.choice.point, self.choice.reason
        place = "" if self.kind == "binary" else f"{describe_point(self.parameter_names, point, '.4g')}, "
        if self.call is None:
            return f"The model to use has {place}{reason}. It is the result's `model`."
        return f"The model to use has {place}{reason}:"

    def _dispersion_note(self, familiar: pd.DataFrame) -> list[str]:
        """Give the dispersion under the Poisson or the binomial variance, where that is admitted."""
        name = {"counts": "Poisson", "shares": "binomial"}.get(self.kind, "")
        counted = self.kind == "counts" or self.response.trials
        if self.in_doubt or not (counted and name in familiar.index and familiar.loc[name, "admitted"]):
            return []
        score = self.found.equation(
            np.array([float(self.familiar[name].get(x, 1)) for x in self.parameter_names])
        )
        if score is None or np.isinf(list(self.familiar[name].values())).any():
            return []
        return [
            f"The {name} variance is admitted as a shape. Its dispersion here is {score.phi:,.2f}, "
            f"where the {name} law has 1."
        ]

    @public
    def summary(self, level: float = 0.95, *, others: bool | None = None) -> VarianceSummary:
        """Return the estimate, the model to use, whether the choice matters, and whether the function fits.

        `others` adds the estimates that lean on a distribution. That is the default below 100,000 rows, unless
        the predictors separate some of them.
        """
        level, estimable = as_level(level, "level"), self.found.root is not None
        plain = self.nobs < LARGE and not self.model.ending.separated
        wanted = plain if others is None else as_flag(others, "others")
        familiar = self.tests(self.familiar, level)
        stakes = sensitivity(self.found, self.response, self.choice, level)
        notes = (*self.notes, *self._dispersion_note(familiar))
        self.found.equation.release()
        leaning, parameters = None, self.parameters(level)
        if wanted and estimable:
            leaning = other_estimates(self.data, self.response, self.rank, level, parameters.to_numpy())
        return VarianceSummary(
            heading=self._heading,
            family=self.family,
            level=level,
            nobs=self.nobs,
            notes=notes,
            warnings=self.remarks(level),
            in_doubt=self.in_doubt,
            estimable=estimable,
            parameters=parameters,
            familiar=familiar,
            advice=self._advice,
            call=self.call,
            model=self.model.summary(),
            sensitivity=None if stakes is None else stakes.table,
            stakes="" if stakes is None else stakes.sentence(self.parameter_names),
            checks=self.checks,
            others=leaning,
        )

    def page(self) -> Page:
        blocks: list[Shown | str] = [self._heading]
        if self.found.root is not None:
            blocks.append(estimate_lines(self.parameters(LEVEL), LEVEL))
            if not self.found.equation.costly and len(self.familiar) and not self.in_doubt:
                blocks.append(prose(verdicts(self.tests(self.familiar, LEVEL), LEVEL, False)))
        return Page(TITLE, [*blocks, *map(prose, self.notes)], warnings=self.warnings)
