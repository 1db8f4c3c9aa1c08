"""What a mixture and its summary print."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from eqlpy.display.numbers import format_number
from eqlpy.display.page import Page, Paged, Shown
from eqlpy.display.r_layout import DIGITS, aliased_lines, coefficient_lines, r_style
from eqlpy.display.tables import format_named, format_table
from eqlpy.models.beta.mixture.components import Component


def describe_extra(number: int, extra: Component, names: tuple[str, ...]) -> str:
    if extra.type != "uniform":
        return f"Comp.{number} is a beta regression whose coefficients were given, not estimated."
    terms = [
        f"{x:.10g}{'' if name == '(Intercept)' else f' * {name}'}"
        for x, name in zip(extra.mean, names, strict=True)
        if x
    ]
    return f"Comp.{number} is uniform within {extra.delta:.10g} of {' + '.join(terms) or 0}."


def ending_line(converged: bool, iterations: int) -> str:
    return f"{'no ' * (not converged)}convergence after {iterations} iteration{'s' * (iterations != 1)}"


def table_block(title: str, table: pd.DataFrame | pd.Series | None, digits: int = DIGITS) -> Shown:
    """Return a table under a blank line and its title, or nothing for None."""
    if table is None:
        return Shown()
    text = format_named(table, digits) if isinstance(table, pd.Series) else format_table(table, digits)
    return Shown([f"\n{title}:", text], [title, table])


def selection_block(selection: pd.DataFrame | None) -> Shown:
    shown = None if selection is None else selection.round(2).rename(index="asked for {}".format)
    return table_block("Numbers of components tried", shown, 12)


@dataclass(frozen=True, repr=False, eq=False)
class MixtureSummary(Paged):
    """The summary of a `BetaMixture`.

    `coefficients` has the Wald test of every coefficient that is not aliased, labelled as in `vcov`. `tables` has
    the same by part, under keys such as ``"Comp.1.mean"``, ``"Comp.1.precision"``, ``"shared.mean"`` and
    ``"concomitant.Comp.2"``. `components` has each one's prior, its size, and how sure its rows are on average.
    """

    call: str
    coefficients: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    components: pd.DataFrame
    selection: pd.DataFrame | None
    loglik: float
    df: int
    criteria: dict[str, float]
    converged: bool
    iterations: int
    n_missing: int
    notes: tuple[str, ...]
    _aliased_by_title: dict[str, pd.Series]  # in the order of the `tables`

    def coef(self) -> pd.DataFrame:
        """Return the table of all coefficients."""
        return self.coefficients

    def page(self) -> Page:
        blocks, legend = [table_block("Components", self.components, 3)], list[str]()
        for table, (title, lost) in zip(self.tables.values(), self._aliased_by_title.items(), strict=True):
            heading, body = coefficient_lines(table, lost)
            text, _, stars = body.partition("\n---\n")
            blocks.append(
                Shown([f"\n{title}:{heading.partition(':')[2]}", text], [title, table, *aliased_lines(lost)])
            )
            legend = ["---", stars] if stars else legend  # one serves all tables
        closing = [
            f"Log-likelihood: {format_number(self.loglik, 7)} on {self.df} Df",
            ", ".join(f"{name}: {value:.2f}" for name, value in self.criteria.items()),
            ending_line(self.converged, self.iterations),
        ]
        blocks += [Shown([*legend, "", *closing], closing), selection_block(self.selection)]
        return Page(self.call, blocks, self.n_missing, self.notes, r_style())
