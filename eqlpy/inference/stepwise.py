"""The choice of a model's terms one step at a time, by an information criterion."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, match_arg
from eqlpy.core.fit import F, Fit
from eqlpy.core.glm import GlmCore
from eqlpy.display.anova import AnovaTable, PrintedTable, wrap_formula
from eqlpy.display.numbers import format_number
from eqlpy.errors import ArgumentError, InputError
from eqlpy.formula import Terms
from eqlpy.formula.update import Spelling, Term, addable, droppable, labelled_terms, spelt_terms, terms_of
from eqlpy.inference.deviance_tests import changes
from eqlpy.inference.same_rows import refit
from eqlpy.inference.scopes import TermScope, check_in_model, formula_of, read_scope

_Model = TypeVar("_Model", bound=Fit, contravariant=True)


class Selection(Protocol[_Model]):
    """A criterion, and its tables of the models with one term more or less."""

    def criterion(self, fit: _Model) -> float: ...
    def criterion_name(self, fit: _Model) -> str: ...
    def deletions(self, fit: _Model, terms: Sequence[Term]) -> pd.DataFrame: ...
    def additions(self, fit: _Model, terms: Mapping[Term, Spelling]) -> pd.DataFrame: ...


class StepPath(PrintedTable):
    """The steps taken, which R keeps as the field ``anova``. Calling it is the fit's method of that name."""

    _metadata: ClassVar[list[str]] = ["heading", "notes", "fit"]
    fit: Any = None

    def __call__(self, *others: Any, **options: Any) -> pd.DataFrame:
        return self.fit.anova(*others, **options)


@dataclass(frozen=True)
class StepScope:
    """The terms that must stay, those that may come, and the directions to try."""

    lower: Terms
    upper: Terms
    backward: bool
    forward: bool

    @classmethod
    def of(cls, fit: Fit, scope: TermScope, direction: str | None) -> StepScope:
        nothing, own = terms_of("~ 1"), fit.data.spec.terms
        if direction is None:
            direction = "backward" if scope is None else "both"
        direction = match_arg(direction, ("both", "backward", "forward"), "direction")
        bounds = scope if isinstance(scope, Mapping) else {"upper": scope}
        if unknown := set(bounds) - {"lower", "upper"}:
            raise InputError(
                f"scope takes the keys 'lower' and 'upper', not {sorted(map(str, unknown))[0]!r}."
            )
        lower, upper = (
            nothing if bounds.get(key) is None else read_scope(formula_of(fit), bounds[key])
            for key in ("lower", "upper")
        )
        check_in_model(formula_of(fit), spelt_terms(lower), "The lower scope")
        if bounds.get("upper") is not None:
            for term, label in labelled_terms(own).items():
                if term not in labelled_terms(upper):
                    raise InputError(
                        f"The model has the term {label}, which is not in the upper scope. "
                        'A . there stands for the terms of the model, as in "~ . + x".'
                    )
        return cls(lower, own if scope is None else upper, direction != "forward", direction != "backward")


def _next_move(fit: F, search: StepScope, settings: Selection[F], trace: bool) -> tuple[str, str] | None:
    """Return the best change, as the path shows it and as a formula spells it, or None if none is better."""
    present, offered = spelt_terms(fit.data.spec.terms), spelt_terms(search.upper)
    tables: list[pd.DataFrame] = []
    moves: dict[str, str] = {}
    if search.backward and (terms := droppable(present, labelled_terms(search.lower))):
        moves |= {f"- {present[term].label}": f"- {present[term].written}" for term in terms}
        tables.append(settings.deletions(fit, terms).set_axis(["<none>", *moves]))
        if len(idle := tables[0].index[tables[0]["Df"] == 0]):  # wholly aliased terms go first, last first
            return idle[-1], moves[idle[-1]]
    if search.forward and (terms := addable(present, offered)):
        table = settings.additions(fit, {term: offered[term] for term in terms})
        more = {f"+ {offered[term].label}": f"+ {offered[term].written}" for term in terms}
        tables.append(table.set_axis(["<none>", *more]).iloc[len(tables) :])
        moves |= more
    if not tables:
        return None
    table = pd.concat(tables)
    table = table[table["Df"] != 0].sort_values(settings.criterion_name(fit), kind="stable")
    if trace:
        print(AnovaTable.of(table))
    return None if (best := table.index[0]) == "<none>" else (best, moves[best])


def _size_and_misfit(fit: Fit) -> tuple[int, float]:
    if isinstance(fit, GlmCore):
        return fit.df_residual, fit.deviance
    return fit.nobs - fit.n_coefficients, -2 * fit.log_likelihood()[0]


def trace_level(trace: int) -> float:
    return float(trace) if isinstance(trace, bool | np.bool_) else as_number(trace, "trace")


def select(
    fit: F,
    search: StepScope,
    settings: Selection[F],
    steps: int,
    trace: int,
    keep: Callable[..., object] | None,
) -> F:
    """Take R's steps, and return the last fit with the path as its `anova`."""
    steps = int(as_number(steps, "steps"))
    shown = trace_level(trace) > 0
    if not (keep is None or callable(keep)):
        raise ArgumentError("keep must be a function of a fit and its criterion. To keep terms, use scope.")
    value, name = settings.criterion(fit), "AICc" if settings.criterion_name(fit) == "AICc" else "AIC"
    if np.isnan(value) or value == -np.inf or (value == np.inf and name == "AIC"):
        raise InputError(
            f"The {name} of {fit.formula} is {format_number(value)}, so step cannot compare models by it. "
            + ("Start from a model that does not fit exactly." if value < 0 else "Pass criterion='AICc_eql'.")
        )

    def report(title: str) -> None:
        if shown:
            print(f"{title}:  {name}={format_number(round(value, 2))}\n{wrap_formula(fit.full_formula)}\n")

    report("Start")
    path = [("", *_size_and_misfit(fit), value)]
    kept = [keep(fit, value)] if keep else []
    while len(path) <= steps and (move := _next_move(fit, search, settings, shown)):
        fit = refit(fit, f". ~ . {move[1]}")
        before, value = value, settings.criterion(fit)
        report("\nStep")
        # The table holds the dispersion fixed and the refit does not, so a step can turn out worse.
        if value > before + 1e-7:
            break
        path.append((move[0], *_size_and_misfit(fit), value))
        kept += [keep(fit, value)] if keep else []

    moves, df_residual, deviance, values = zip(*path, strict=True)
    columns = {
        "Step": moves,
        "Df": changes(df_residual),
        "Deviance": np.abs(changes(deviance)),
        "Resid. Df": df_residual,
        "Resid. Dev": deviance,
        settings.criterion_name(fit): values,
    }
    table = StepPath.of(pd.DataFrame(columns, pd.RangeIndex(1, len(path) + 1)))
    table.fit, result = fit, copy.copy(fit)
    vars(result).update(anova=table, keep=kept if keep else None)
    return result
