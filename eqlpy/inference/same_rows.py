"""Models that differ from a fit in their terms alone: they keep its rows, weights and offset."""

from __future__ import annotations

import contextlib

from eqlpy.core.call import CallRecord
from eqlpy.core.data import ModelData, prepare
from eqlpy.core.fit import F, Fit
from eqlpy.errors import InputError
from eqlpy.families import make_link
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse
from eqlpy.formula.syntax import Name, Node, names_in
from eqlpy.formula.update import rows_formula, variables_of

_ROW_ARGUMENTS = ("data", "weights", "subset", "offset", "na_action", "etastart", "mustart", "env", "n_jobs")


def on_same_rows(fit: Fit, formula: str) -> CallRecord:
    """Return the fit's call with an updated formula, and no row that only a removed variable kept out."""
    record = fit.repeatable().changed(formula)
    remaining, response = variables_of(record.formula), parse_formula(record.formula).response
    removed = [node for label, node in variables_of(fit.full_formula).items() if label not in remaining]
    if response is None or not (removed and fit.n_missing):
        return record

    def complete(call: CallRecord, *more: Node) -> ModelData:
        text = rows_formula(response, [*remaining.values(), *more])
        return prepare(
            text,
            link=make_link("identity"),
            family_name="",
            counts_successes=True,
            **call.only(*_ROW_ARGUMENTS),
        )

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


def refit(fit: F, formula: str) -> F:
    """Fit an updated formula to the rows of `fit`, or refuse if a new variable lacks some of them."""
    result: F = on_same_rows(fit, formula).run()
    if result.nobs != fit.nobs:
        raise InputError(
            f"The model {result.formula} has {result.nobs:,} rows, and {fit.formula} has {fit.nobs:,}, since a "
            "new variable has missing values. Drop the incomplete rows from the data and fit again."
        )
    return result
