"""The rows that stand out in a fit, in words."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from eqlpy.core.fit import Fit
from eqlpy.core.profile import Profile
from eqlpy.diagnostics.case_influence import TITLES, CaseInfluence, case_influence
from eqlpy.diagnostics.cutoffs import RATIOS
from eqlpy.diagnostics.param_influence import param_influence
from eqlpy.display.sentences import briefly
from eqlpy.errors import EqlWarning, warn
from eqlpy.models.beta.tree.result import BetaTree
from eqlpy.reports.page import element
from eqlpy.reports.tables import table_html

_MOST_ROWS = 20
_COLUMNS = {"leverage": "Leverage", "std_pearson": "Standardized Pearson residual", "cook": "Cook's distance"}
_REASONS = {
    "leverage": "high leverage",
    **dict.fromkeys(("std_pearson", "std_deviance", "studentized"), "large residual"),
    "deviance_drop": "adds much to the deviance",
    "dffits": "moves its own fitted value",
    "dfbetas": "moves a coefficient",
    "cook": "moves the whole fit",
}
_CHECK = "Even a right model flags some rows. Check them before you drop any."


def _some_rows(table: pd.DataFrame, total: int, what: str, row: str) -> Iterator[str]:
    """`what` holds ``{s}`` where a verb takes an s after one row."""
    what = what.format(s="s" * (len(table) < 2))
    if table.empty:
        yield element("p", f"No row {what}.")
        return
    order = f" The {_MOST_ROWS} most extreme are shown." * (len(table) > _MOST_ROWS)
    yield element("p", f"Of {total:,} rows, {len(table):,} {what}.{order}")
    shown = table.head(_MOST_ROWS).map(lambda cell: cell if isinstance(cell, str) else briefly(cell))
    yield table_html(shown, corner=row)


def _reasons(flags: str) -> str:
    return ", ".join(dict.fromkeys(_REASONS[name] for name in flags.split(", ")))


def _influence(model: Fit) -> CaseInfluence:
    """Leave out COVRATIO and FVRATIO, whose limits flag nearly every row of a small balanced design."""
    with warnings.catch_warnings(action="ignore", category=EqlWarning):
        found = case_influence(model)
    for message in found.warnings:
        if "COVRATIO" not in message:
            warn(message)
    flags = found.flags.drop(columns=list(RATIOS), errors="ignore")
    return replace(found, flags=flags, table=found.table.assign(flagged=flags.any(axis=1).to_numpy()))


def flagged_rows(result: Fit, row: str) -> Iterator[str]:
    """Yield the rows that drive a fit or lie far from it. `row` heads their labels."""
    model = result if isinstance(result, BetaTree) else result.held("A diagnostic")
    if (standardized := model.about().standardized) is not None:
        residuals = standardized().rename("Standardized residual")
        table = residuals[residuals.abs() > 2].sort_values(key=np.abs, ascending=False).to_frame()
        yield from _some_rows(table, model.nobs, "lie{s} beyond ±2 in the standardized residuals", row)
        if len(table):
            yield element("p", f"{_CHECK} About one row in twenty is expected here.", "note")
        return
    influence = _influence(model)
    flagged = influence.flagged()
    table = (
        flagged[list(_COLUMNS)].rename(columns=_COLUMNS).assign(Why=flagged["flags"].map(_reasons).to_numpy())
    )
    yield from _some_rows(table, model.nobs, "stand{s} out by the limits of Weiderer (2004)", row)
    if len(table):
        limits = (
            f"{TITLES[name]} {briefly(limit)}"
            for name, limit in influence.cutoffs.items()
            if name in influence.flags and influence.flags[name].any()
        )
        yield element("p", f"{_CHECK} The limits that were passed: {'; '.join(limits)}.", "note")


def moving_the_estimate(result: Profile, row: str) -> Iterator[str]:
    """Yield the rows that move the parameters of a profile."""
    moves, names = param_influence(result), result.maximum.names
    moves = moves[moves.pop("flagged")]
    order = np.argsort(-moves.iloc[:, len(names) :].abs().max(axis=1).to_numpy(), kind="stable")
    heads = [f"Change in {name}{unit}" for unit in ("", ", in standard errors") for name in names]
    what = (
        f"move{{s}} the estimate by more than {briefly(2 / result.nobs**0.5)} standard errors, which is 2/√n"
    )
    yield from _some_rows(moves.iloc[order].set_axis(heads, axis=1), result.nobs, what, row)
    if len(moves):
        yield element(
            "p", "A change is the estimate from all rows less the estimate without that row.", "note"
        )
