"""The summary of an `eql` result, and its finding in words."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.display import format_number
from eqlpy.display.axes import percent
from eqlpy.display.coefficients import format_coefficients, format_p_values
from eqlpy.display.page import Page, Paged, Shown, tabulated
from eqlpy.display.sentences import briefly, listed, name_estimates
from eqlpy.families import VarianceFamily
from eqlpy.families.extended import fixed_family, links_of
from eqlpy.families.parametric import PowerFamily
from eqlpy.models.dglm.summary import DglmSummary
from eqlpy.models.glm.summary import GlmSummary
from eqlpy.search.maximum import describe_point

IN_DOUBT = " (in doubt: see the warnings)"
NO_VERDICT = "The warnings put this estimate and its interval in doubt, so no conclusion is drawn from them."


def short_title(title: str) -> str:
    return title.replace("Extended quasi-likelihood", "EQL").replace("extended quasi-likelihood", "EQL")


@dataclass(frozen=True, repr=False, eq=False)
class EqlSummary(Paged):
    """What the data say about the variance function.

    Attributes
    ----------
    parameters, eql_max
        The exact estimate with its profile interval, and the criterion there.
    grid_maximum
        The best point of the grid, if there was one. The model is fitted there.
    familiar
        For each familiar variance in the family, a likelihood-ratio test and whether it is `admitted`.
    model
        The summary of the `glm`, whose table is also `coefficients`.
    """

    title: str
    notes: tuple[str, ...]
    formula: str
    family: VarianceFamily
    nobs: int
    n_missing: int
    level: float
    eql_max: float
    parameters: pd.DataFrame
    grid_maximum: pd.Series | None
    familiar: pd.DataFrame
    model: GlmSummary | DglmSummary | None
    warnings: tuple[str, ...]
    of_model: tuple[str, ...] = ()  # those of the warnings that leave the estimate and its tests standing

    @property
    def in_doubt(self) -> bool:
        """Whether a warning undermines the estimate, its interval or the tests."""
        return bool(set(self.warnings) - set(self.of_model))

    @property
    def coefficients(self) -> pd.DataFrame | None:
        return None if self.model is None else self.model.coefficients

    @property
    def dispersion(self) -> float | None:
        return None if self.model is None else self.model.dispersion

    def page(self) -> Page:
        names = self.family.params
        missing = f" ({self.n_missing} deleted due to missingness)" if self.n_missing else ""
        variance = f"{self.family.name}{self.family.equation}, {self.family.link_name} link"
        ends, estimates = self.parameters.to_numpy(), estimate_lines(self.parameters, self.level)
        blocks: list[Shown | str] = [
            f"Formula:  {self.formula}\nVariance: {variance}\nRows:     {self.nobs}{missing}",
            *(textwrap.fill(note, 79) for note in self.notes),
            f"{estimates}\n{short_title(self.title)} maximum: {format_number(self.eql_max)}",
        ]
        if len(self.familiar):
            kind = "members" if links_of(self.family) else "variances"
            blocks.append(familiar_block(self.familiar, self.level, self.in_doubt, kind))
        if self.model is not None:
            at = ends[:, 0] if self.grid_maximum is None else self.grid_maximum.to_numpy()
            place = "" if self.grid_maximum is None else "the grid's maximum, "
            mean = self.model.mean_summary if isinstance(self.model, DglmSummary) else self.model
            blocks.append(
                coefficients_block(f"Coefficients at {place}{describe_point(names, at, '.4g')}:", mean)
            )
        if isinstance(self.model, DglmSummary):
            spread = self.model.dispersion_summary
            blocks.append(coefficients_block(f"Dispersion coefficients, {spread.family.link} link:", spread))
        elif self.model is not None:
            dispersion = format_number(self.model.dispersion, 4)
            blocks.append(f"Dispersion: {dispersion} on {self.model.df_residual} degrees of freedom")
        return Page(self.title, blocks, warnings=self.warnings)


def estimate_lines(parameters: pd.DataFrame, level: float) -> str:
    def line(name: str, x: float, low: float, high: float) -> str:
        estimate = f"{name} has no estimate" if np.isnan(x) else f"{name} = {_three_decimals(x)}"
        return f"{estimate}, {100 * level:g}% interval ({_three_decimals(low)}, {_three_decimals(high)})"

    return "\n".join(line(*row) for row in parameters.itertuples())


def familiar_block(tests: pd.DataFrame, level: float, in_doubt: bool, kind: str = "variances") -> Shown:
    verdicts = tests["admitted"].map({True: "admitted", False: "rejected"})
    verdicts = (verdicts + "?" * in_doubt).mask(tests["Chisq"].isna(), "no fit")
    table = tests.drop(columns=["admitted", "Df"]).assign(**{f"at {100 * level:g}%": verdicts})
    for name in tests.columns[:-4]:
        table[name] = ["free" if np.isnan(x) else format_number(x) for x in table[name]]
    table["Chisq"] = table["Chisq"].round(2)
    table["Pr(>Chisq)"] = format_p_values(table["Pr(>Chisq)"].tolist(), 2)
    return tabulated(table, caption=f"Familiar {kind}{IN_DOUBT * in_doubt}:")


def coefficients_block(caption: str, summary: GlmSummary) -> Shown:
    table = summary.coefficients.reindex(summary.aliased.index)
    return Shown([caption, format_coefficients(table)], [caption, table])


def _three_decimals(x: float) -> str:
    return f"{x:.3f}" if 0.1 <= abs(x) < 1e6 else format_number(x, 3)


def profile_finding(summary: EqlSummary, response: str) -> list[str]:
    """Put the summary of `eql` or `tweedie_profile` into words."""
    level, x = summary.level, summary.parameters.iloc[0, 0]
    found, equation = name_estimates(summary.parameters, level), summary.family.equation.lstrip(", ")
    form = equation or f"the family {summary.family.name}"
    if summary.in_doubt:
        subject = (
            f"link of {response}" if fixed_family(summary.family) else f"variance of {response}, as {form},"
        )
        return [f"The search for the {subject} ended at {found}.", NO_VERDICT, *summary.notes]
    if fixed_family(summary.family):
        sentences = [f"The link that suits {response} best has {found}."]
    else:
        sentences = [f"The variance of {response} depends on its mean as {form}, with {found}."]
    if isinstance(getattr(summary.family, "base", summary.family), PowerFamily) and not summary.warnings:
        sentences[0] += f" Where the mean is twice as large, the variance is {briefly(2**x)} times as large."
    tested = summary.familiar[summary.familiar["Chisq"].notna()]
    links = getattr(links_of(summary.family), "familiar", ())
    labels = np.array([name if name in links else f"{name} variance" for name in tested.index])
    admitted = tested["admitted"].to_numpy(dtype=bool)
    verdicts = []
    if admitted.any():
        verdicts.append(f"The data are consistent with the {listed(labels[admitted])}.")
    if not admitted.all():
        verdicts.append(f"At the {percent(level)} level the data rule out the {listed(labels[~admitted])}.")
    return [*sentences, " ".join(verdicts), *summary.notes]
