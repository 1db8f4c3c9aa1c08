"""Models that differ from a fit in their terms alone: they keep its rows, weights and offset."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from eqlpy.arrays import Ints
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.families import Link, make_link
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse
from eqlpy.formula.syntax import Name, Node, names_in
from eqlpy.formula.update import rows_formula, variables_of
from eqlpy.inference.submodels import select_columns
from eqlpy.models.base.call_record import CallRecord
from eqlpy.models.base.model_data import ModelData, prepare
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.linear import fit_lm
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Solution

if TYPE_CHECKING:
    from eqlpy.models.comparison.comparing import Comparable
    from eqlpy.models.glms.glm_fit import GlmFit

Fit = TypeVar("Fit", bound="Comparable")

_ROW_ARGUMENTS = ("data", "weights", "subset", "offset", "na_action", "etastart", "mustart", "env", "n_jobs")


def fit_columns(fit: GlmFit, rows: Rows, columns: Ints, name: str) -> tuple[Rows, Solution]:
    """Fit some `columns` of `rows` as `fit` was fitted. `name` says in messages which model this is."""
    rows = select_columns(rows, columns)
    if fit._function == "lm":
        return rows, fit_lm(rows)
    try:
        solution = fit_glm(rows, fit.family, None, replace(fit._control, trace=False))
    except FitError as error:
        raise FitError(f"The model {name} cannot be fitted. {error}") from error
    for message in solution.warnings:
        if message not in fit.warnings:
            warn(f"In the model {name}: {message}", ConvergenceWarning)
    return rows, solution


def read_data(fit: GlmFit, record: CallRecord) -> ModelData:
    """Evaluate a related call's formula, without fitting it."""
    return _prepare(fit.family.link_function, record.only("formula", "contrasts", *_ROW_ARGUMENTS))


def _prepare(link: Link, arguments: dict[str, Any]) -> ModelData:
    return prepare(
        link=link, family_name="", check=lambda rows, response: None, counts_successes=True, **arguments
    )


def on_same_rows(fit: Comparable, formula: str) -> CallRecord:
    """Return the fit's call with an updated formula, and no row that only a removed variable kept out."""
    record = fit._record.changed(formula)
    remaining, response = variables_of(record.formula), parse_formula(record.formula).response
    removed = [node for label, node in variables_of(fit._record.formula).items() if label not in remaining]
    if response is None or not (removed and getattr(fit, "n_missing", True)):
        return record

    def complete(call: CallRecord, *more: Node) -> ModelData:
        text = rows_formula(response, [*remaining.values(), *more])
        return _prepare(make_link("identity"), {"formula": text, **call.only(*_ROW_ARGUMENTS)})

    wanted = complete(record, *removed)
    if complete(record).n_missing == wanted.n_missing:
        return record
    # A condition reads well in the call and carries over to other data. Positions are the last resort.
    subset = record.arguments.get("subset")
    if subset is None or isinstance(subset, str):
        columns = dict.fromkeys(Name(name) for node in removed for name in names_in(node))
        for nodes in (removed, columns):
            tests = [f"!is.na({deparse(node, typed=True)})" for node in nodes]
            pinned = record.changed(subset=" & ".join([f"({subset})", *tests] if subset else tests))
            with contextlib.suppress(InputError):
                if _count(complete(pinned)) == _count(complete(pinned, *removed)) == _count(wanted):
                    return pinned
    return record.changed(subset=wanted.all_rows("Keeping the rows of the larger model").design.rows.keep)


def _count(data: ModelData) -> int:
    return data.rows.n + data.n_weightless


def refit(fit: Fit, formula: str) -> Fit:
    """Fit an updated formula to the rows of `fit`, or refuse if a new variable lacks some of them."""
    result: Fit = on_same_rows(fit, formula).run()
    if result.nobs != fit.nobs:
        raise InputError(
            f"The model {result.formula} has {result.nobs:,} rows, and {fit.formula} has {fit.nobs:,}, since a "
            "new variable has missing values. Drop the incomplete rows from the data and fit again."
        )
    return result
