"""The result of `boxcox`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, public
from eqlpy.arrays import Floats
from eqlpy.core.draws import Sampler, boxcox_sampler
from eqlpy.core.fit import About, Fit, Law
from eqlpy.core.profile import LikelihoodProfile
from eqlpy.display import format_number, format_table
from eqlpy.display.coefficients import format_p_values
from eqlpy.display.page import Page, Paged, Shown, tabulated
from eqlpy.display.sentences import listed, name_estimates
from eqlpy.errors import InputError
from eqlpy.families.link_families import BoxCoxLink
from eqlpy.families.variances import PowerVariance, Variance
from eqlpy.models.dglm.dglm import dglm
from eqlpy.models.dglm.result import DglmFit
from eqlpy.models.eql.summary import IN_DOUBT, NO_VERDICT
from eqlpy.models.glm.lm import LmFit, lm
from eqlpy.models.transformations.boxcox_curve import BoxCoxCurve, JointBoxCoxCurve
from eqlpy.rcode import literals
from eqlpy.rcode.program import Pair, Program, fitting_program
from eqlpy.rcode.setting import read_setting

_AS_LOG = 1e-7  # below this, y^λ has lost more digits than log y is away from it
_LEAST_POWER = 1e-9  # where a typical y^λ is below this, the 1 beside it leaves too few of its digits
_BY_LM = """local({{
  # MASS::boxcox allows for no weights or offset, and assumes a constant.
  w <- if (is.null(fit$weights)) rep(1, length(fit$y)) else fit$weights
  x <- model.matrix(fit)[w > 0, , drop = FALSE]
  logs <- log(fit$y[w > 0])
  height <- function(lambda) {{
    z <- if (lambda == 0) logs else expm1(lambda * logs) / lambda
    r <- lm.wfit(x, z, w[w > 0], offset = fit$offset[w > 0])$residuals
    lambda * sum(logs) - length(r) / 2 * log(sum(w[w > 0] * r^2))
  }}
  powers <- {powers}
  list(x = powers, y = sapply(powers, height))
}})"""
FAMILIAR_POWERS = {"inverse": -1.0, "log": 0.0, "square root": 0.5, "none": 1.0}


@dataclass(frozen=True, repr=False, eq=False)
class BoxCoxSummary(Paged):
    """The estimate with its interval (`parameters`), and tests of the `familiar` transformations."""

    title: str
    parameters: pd.DataFrame
    familiar: pd.DataFrame
    warnings: tuple[str, ...]

    def page(self) -> Page:
        p_values = format_p_values(self.familiar["Pr(>Chisq)"].tolist(), 2)
        tests = self.familiar.round({"Chisq": 2}).assign(**{"Pr(>Chisq)": p_values})
        caption = f"Familiar transformations{IN_DOUBT * bool(self.warnings)}:"
        familiar = Shown([caption, format_table(tests)], [*[caption] * bool(self.warnings), self.familiar])
        return Page(self.title, [tabulated(self.parameters, 4), familiar], warnings=self.warnings)


@dataclass(frozen=True, repr=False, eq=False)
class BoxCox(LikelihoodProfile):
    """A profile of the Box–Cox power.

    Attributes
    ----------
    x, y
        Values of λ, and the log-likelihood at each up to a constant, as R's MASS gives them.
    lambda_max, y_max
        The exact maximum, wherever it lies, and the curve's height there.
    L_max
        The whole log-likelihood of the untransformed response at the maximum.
    ci
        The exact 95% interval.
    model
        The `lm`, or with a `dformula` the `dglm`, of (y^λ − 1)/λ at `lambda_max`. `coef`, `predict` and the like
        pass on to it, and so are on that scale.
    formula, nobs, n_missing, warnings
        As in a `glm`.
    """

    constant_curve: BoxCoxCurve

    title = "Box-Cox"

    @cached_property
    def model(self) -> LmFit | DglmFit:
        record, power = self.repeatable(), self.lambda_max
        if power * self.constant_curve.transformation.log_centre < np.log(_LEAST_POWER):
            raise InputError(
                f"At lambda = {power:.3g} the transformation of {self.data.response_name} loses its digits to "
                "rounding, so it has no model. Divide the response by a typical value, and call boxcox again."
            )
        response = "log(.)" if abs(power) < _AS_LOG else f"I((.^{power!r} - 1)/{power!r})"
        record = record.changed(f"{response} ~ .")
        rows = record.only("formula", "data", "weights", "subset", "offset", "na_action", "contrasts", "env")
        return (
            lm(**rows) if self.data.dformula is None else dglm(dformula=record.arguments["dformula"], **rows)
        )

    def held(self, purpose: str) -> Fit:
        return self.model

    @property
    def familiar(self) -> Mapping[str, Mapping[str, float]]:
        return {name: {"lambda": power} for name, power in FAMILIAR_POWERS.items()}

    def log_likelihood(self) -> tuple[float, int]:
        curve = self.maximum.curve
        of_spread = curve.q if isinstance(curve, JointBoxCoxCurve) else 1
        return self.L_max, self.constant_curve.rank + of_spread + 1

    def mean(self, *etas: Floats) -> tuple[Floats, Floats]:
        """Return the median of the response, which is all that carries over from the transformed scale."""
        link = BoxCoxLink("", self.lambda_max)
        return link.linkinv(etas[0]), np.stack(
            [link.mu_eta(etas[0]), *(np.zeros_like(eta) for eta in etas[1:])]
        )

    def sampler(self, purpose: str) -> Sampler:
        return boxcox_sampler(self.model.sampler(purpose), self.lambda_max)

    def law(self) -> Law:
        def contains(variance: Variance) -> bool:  # at λ = 1, where a constant takes up the shift
            return variance == PowerVariance(0.0) and self.constant_curve.transformation.has_constant

        variance = PowerVariance(2 - 2 * self.lambda_max)  # to first order
        return Law(
            variance, lambda: self.model.law().dispersion(), "density", name="Box-Cox", contains=contains
        )

    def about(self) -> About:
        family = f"lambda = {self.lambda_max:.3g}"
        notes = ("The coefficients are those of the transformed response.", *self.warnings)
        link = f"mu^{self.lambda_max:.3g}"
        return About("Box–Cox transformation", "Box-Cox", family, self._finding, notes, link=link)

    def _finding(self, response: str, level: float) -> list[str]:
        estimate = name_estimates(self.parameters(level), level)
        if self.remarks(level):
            return [f"The search for a power of {response} ended at {estimate}.", NO_VERDICT]
        familiar = self.tests(self.familiar, level)
        admitted = list(familiar.index[familiar["admitted"]])
        return [
            f"The power that makes {response} most nearly normal and additive is {estimate}.",
            f"Familiar transformations within that interval: {listed(admitted or ['no such one'])}.",
        ]

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        if self.data.dformula is not None:
            raise InputError("R has no Box-Cox profile with a model for the dispersion.")
        model = fitting_program("lm", read_setting(self.data, purpose), {"y": "TRUE"})
        profile = literals.call(
            "MASS::boxcox", ["fit", f"lambda = {literals.numbers(self.x)}", "plotit = FALSE"]
        )
        weighted = "weights" in self.data.row_arguments
        if weighted or self.data.has_offset or not self.constant_curve.transformation.has_constant:
            profile = _BY_LM.format(powers=literals.numbers(self.x))
        body, shown = [*model.body, f"profile <- {profile}"], "print(profile$x[which.max(profile$y)])"
        return Program(model.setting, body, shown, "MASS::", "list(values = profile$y)", self._pairs)

    def _pairs(self, r: Mapping[str, Floats]) -> Iterator[Pair]:
        for power, ours, theirs in zip(self.x, self.maximum.at(self.x[:, None]), r["values"], strict=True):
            yield Pair(f"log-likelihood at lambda = {power:.6g}", ours, theirs, self.nobs)

    @property
    def lambda_max(self) -> float:
        return float(self.maximum.point[0])

    @property
    def y_max(self) -> float:
        return self.maximum.value

    @public
    def summary(self, level: float = 0.95) -> BoxCoxSummary:
        """Return the estimate, its interval, and the familiar transformations that the data admit."""
        level = as_level(level, "level")
        tables = self.parameters(level), self.tests(self.familiar, level)
        return BoxCoxSummary(f"{self.title} profile: {self.formula}", *tables, self.remarks(level))

    def _lines(self) -> list[str]:
        lines = [self._estimate_text(), f"Log-likelihood: {format_number(self.L_max)}"]
        if len(self.x) > 1 and not self.x.min() <= self.lambda_max <= self.x.max():
            lines.append("The maximum lies beyond the grid. Widen lambda_ to see it on the curve.")
        return lines
