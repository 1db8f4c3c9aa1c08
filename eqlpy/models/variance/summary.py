"""The summary of an estimate of the variance function, and its finding in words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.display import format_number
from eqlpy.display.axes import percent
from eqlpy.display.coefficients import format_p_values
from eqlpy.display.page import Page, Paged, Shown, prose, tabulated
from eqlpy.display.sentences import listed, name_estimates
from eqlpy.families import VarianceFamily
from eqlpy.models.eql.summary import coefficients_block, estimate_lines, familiar_block
from eqlpy.models.glm.summary import GlmSummary
from eqlpy.models.variance.findings import CHECK_SIZE

TITLE = "Variance function"
_DEPARTURES = {
    "curvature": "curvature",
    "symmetry": "lack of symmetry",
    "weights": "trend with the weights",
    "offset": "trend with the offset",
}


def verdicts(familiar: pd.DataFrame, level: float, in_doubt: bool) -> str:
    """Say which familiar variances the data admit."""
    tested = familiar[familiar["Chisq"].notna()]
    admitted, rejected = (tested.index[tested["admitted"] == flag] for flag in (True, False))
    if in_doubt or tested.empty:
        return "The warnings put the interval in doubt, so no variance is admitted or ruled out." * in_doubt

    def named(names: pd.Index) -> str:
        return f"the {listed(names)} variance{'s' * (len(names) > 1)}"

    if rejected.empty:
        return f"The data admit every familiar variance: {listed(admitted)}."
    if admitted.empty:
        return f"At the {percent(level)} level the data rule out {named(rejected)}."
    return f"The data admit {named(admitted)}, and at the {percent(level)} level rule out {named(rejected)}."


@dataclass(frozen=True, repr=False, eq=False)
class VarianceSummary(Paged):
    """What the data say about the variance function, and what to do about it.

    Attributes
    ----------
    parameters, familiar
        The estimate with its interval; and for each familiar variance a test, and whether it is `admitted`.
    call, model
        The `glm` to use, as Python code if it has any; and its summary, whose table is also `coefficients`.
    sensitivity
        For each coefficient, its greatest shift across the interval, in standard errors, and the least and the
        greatest ratio of its standard error to the model's. None where nothing was estimated.
    checks
        Tests of whether the variance function fits at all.
    others
        The estimates that lean on a distribution, and whether the assumption of each `holds`.
    """

    heading: str
    family: VarianceFamily
    level: float
    nobs: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    in_doubt: bool
    estimable: bool
    parameters: pd.DataFrame
    familiar: pd.DataFrame
    advice: str
    call: str | None
    model: GlmSummary
    sensitivity: pd.DataFrame | None
    stakes: str  # the same in words
    checks: pd.DataFrame
    others: pd.DataFrame | None

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.model.coefficients

    @property
    def dispersion(self) -> float:
        return self.model.dispersion

    def finding(self, response: str) -> list[str]:
        """Return the answers as sentences."""
        form = self.family.equation.lstrip(", ") or f"the family {self.family.name}"
        known, sentences = self.parameters.dropna(), []
        if len(known):
            claim = f"The closest that {form} comes to the variance of {response} is"
            if not self.in_doubt:
                claim = f"The variance of {response} is estimated as a multiple of {form},"
            sentences.append(f"{claim} with {name_estimates(known, self.level)}.")
        else:
            sentences.append(
                f"These data give no estimate of how the variance of {response} depends on its mean."
            )
        if self.estimable:
            sentences.append(verdicts(self.familiar, self.level, self.in_doubt))
        return [" ".join(sentences), *self.notes, f"{self.advice} {self.call or ''}".strip(), self.stakes]

    def _checks(self) -> Iterator[Shown]:
        if "curvature" not in self.checks.index:
            yield prose("The fitted means take too few values to test whether the variance has this form.")
        if len(self.checks):
            t, p = self.checks.to_numpy().T
            table = {"t value": t.round(2), "Pr(>|t|)": format_p_values(p.tolist(), 2)}
            table["at 1%"] = np.where(p < CHECK_SIZE, "found", "not found")
            labels = [_DEPARTURES[name] for name in self.checks.index]
            yield tabulated(
                pd.DataFrame(table, labels),
                caption="Tests for departures from this form (see also the plot):",
            )

    def _others(self) -> Iterator[Shown]:
        if self.others is None:
            yield prose(
                "The estimates that lean on a distribution are left out. summary(others=True) adds them."
            )
        elif len(self.others):
            lines = []
            for method, rows in self.others.groupby("method", sort=False):
                found = rows.set_index("parameter")[["Estimate", "lower", "upper"]].dropna(subset="Estimate")
                estimates = f"{name_estimates(found, self.level)}. " if len(found) else ""
                lines.append(prose(f"{method}: {estimates}{rows['remark'].iloc[0]}"))
            caption = "Estimates that lean on a distribution, and are sharper where it holds:"
            yield Shown(
                [caption, *(each.lines[0] for each in lines)], [caption, *(each.html[0] for each in lines)]
            )

    def page(self) -> Page:
        blocks: list[Shown | str] = [self.heading]
        if self.estimable:
            blocks.append(estimate_lines(self.parameters, self.level))
        blocks += [Shown(prose(f"Warning: {message}").lines) for message in self.warnings]
        if self.estimable and len(self.familiar):
            blocks.append(familiar_block(self.familiar, self.level, self.in_doubt))
        blocks += map(prose, self.notes)
        advice, call = prose(self.advice), [self.call] * bool(self.call)
        blocks.append(Shown([*advice.lines, *(f"    {each}" for each in call)], [*advice.html, *call]))
        blocks.append(coefficients_block("Coefficients:", self.model))
        blocks.append(
            f"Dispersion: {format_number(self.dispersion, 4)} on {self.model.df_residual} degrees of freedom"
        )
        if self.stakes:
            blocks.append(prose(self.stakes))
        if self.estimable:
            blocks += [*self._checks(), *self._others()]
        return Page(TITLE, [*blocks, Shown(html=self.warnings)])
