"""What deleting several cases together does to a fit, which Weiderer (2004) leaves open."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import public
from eqlpy.arrays import Ints
from eqlpy.core.fit import Fit
from eqlpy.diagnostics import deletion
from eqlpy.diagnostics.case_frame import CaseFrame, frame_of, warn_once
from eqlpy.diagnostics.case_influence import DFBETAS, fit_remarks
from eqlpy.diagnostics.refits import DeletedFits
from eqlpy.display import progress
from eqlpy.display.page import Page, Paged, prose, tabulated
from eqlpy.display.sentences import listed
from eqlpy.errors import InputError, did_you_mean
from eqlpy.memory import require_room
from eqlpy.parallel import as_jobs

PRINTED = 10
_NAMED = 5  # cases in the name of a group, and groups in a warning


@dataclass(frozen=True, repr=False, eq=False)
class GroupInfluence(Paged):
    """The result of `group_influence` or `masking_pairs`. ``result["cook"]`` is a column of `table`.

    Attributes
    ----------
    table
        A row for each group, with the statistics of `case_influence` that a group has: ``cook``,
        ``likelihood_distance``, ``covratio``, ``deviance_drop``, for `glm_nb` ``theta``, and ``dfbetas:`` with
        the name of each coefficient.
    coefficients, estimates
        The coefficients without each group, and those of the full fit, without the aliased ones.
    exhaustive
        For `masking_pairs`, whether every pair was tried. Otherwise None.
    warnings
        What was warned of.
    """

    table: pd.DataFrame
    coefficients: pd.DataFrame
    estimates: pd.Series
    exhaustive: bool | None
    warnings: tuple[str, ...]
    _title: str
    _remark: str
    _shown: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, name: Any) -> Any:
        if isinstance(name, str) and name not in self.table:
            raise InputError(f"The table has no column {name!r}.{did_you_mean(name, self.table.columns)}")
        return self.table[name]

    def page(self) -> Page:
        blocks = [prose(self._remark), *([tabulated(self._shown, 3)] if len(self._shown) else [])]
        return Page(self._title, blocks, warnings=self.warnings)


def refit_groups(
    frame: CaseFrame, groups: Ints, jobs: int, count: Callable[[int], object]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the statistics and the coefficients without each row of `groups`."""
    estimates = frame.estimates
    way_out = "Fit the other rows with update(fit, subset=...)."
    require_room("The rows of a group", groups.shape[1], len(estimates), 3, way_out)
    found = deletion.exact(frame.cases, frame.known, groups, frame.theta, jobs, count)
    table = pd.DataFrame(
        np.vstack([*found.statistics.values(), found.dfbetas]).T,
        columns=[*found.statistics, *(DFBETAS + name for name in estimates.index)],
    )
    return table, pd.DataFrame(estimates.to_numpy() - found.change, columns=estimates.index)


def name_of(labels: pd.Index) -> str:
    more = f" and {len(labels) - _NAMED:,} more" * (len(labels) > _NAMED)
    return ", ".join(map(str, labels[:_NAMED])) + more


def some_groups(names: list[str], count: int) -> str:
    """Name the first few of `count` groups."""
    return listed([f"({name})" for name in names[:_NAMED]] + [f"{count - _NAMED:,} more"] * (count > _NAMED))


def _read_groups(frame: CaseFrame, cases: Any) -> tuple[list[Any], list[Ints]]:
    """Return the names of the groups, and the positions of their cases."""
    if isinstance(cases, Mapping):
        given = list(cases.values())
    else:
        tuples = isinstance(frame.labels, pd.MultiIndex)  # which are then labels, and no groups
        given = list(cases) if isinstance(cases, list | tuple | np.ndarray | pd.MultiIndex) else []
        if not given or not all(
            pd.api.types.is_list_like(each)
            and not (tuples and isinstance(each, tuple) and each in frame.labels)
            for each in given
        ):
            given = [list(cases) if isinstance(cases, tuple) and not tuples else cases]
    if not given:
        raise InputError("cases holds no group. Pass labels of the table's index, such as [5, 46].")
    groups = [
        frame.find(list(each) if isinstance(each, tuple) and each not in frame.labels else each, "cases")
        for each in given
    ]
    return list(cases) if isinstance(cases, Mapping) else [name_of(frame.labels[at]) for at in groups], groups


@np.errstate(all="ignore")
def _gaps(frame: CaseFrame, groups: list[Ints], table: pd.DataFrame) -> list[str]:
    said: dict[str, list[str]] = {}
    for i in np.flatnonzero(table.isna().any(axis=1)).tolist():
        if not np.isnan(table["cook"].iloc[i]) or not frame.cases.rank:
            why = "the other cases leave no dispersion, or give these a mean outside the family's range"
        elif DeletedFits(frame.cases).alone(groups[i][None])[0]:
            why = "a coefficient rests on these cases alone, so drop it with update(fit, subset=...)"
        else:
            why = "the refit failed, as under separation"
        said.setdefault(why, []).append(str(table.index[i]))
    gaps = [f"Without {some_groups(names, len(names))} there is NaN: {why}." for why, names in said.items()]
    return gaps + frame.gaps(np.zeros(0, dtype=bool), "", np.arange(0))


@public
def group_influence(
    fit: Fit, cases: Any, *, dispersion: float | None = None, n_jobs: int | None = None, verbose: int = 1
) -> GroupInfluence:
    """Refit without several cases at once, and measure the change as `case_influence` does for one.

    For `glm_nb`, θ is estimated again. A group on which a coefficient rests, or whose refit fails, gets NaN and a
    warning.

    Parameters
    ----------
    fit
        A result of `glm`, `lm` or `glm_nb`, or a profile, whose variance function then stays as it is.
    cases
        One group: a list of labels of the table's index, or a boolean mask. Or several: a list of such groups,
        or a dict that names them, such as ``table.groupby("site").groups``.
    dispersion, n_jobs, verbose
        As in `case_influence`.

    Returns
    -------
    GroupInfluence
        Its `table` has a row of statistics for each group, and `coefficients` holds the refits.

    References
    ----------
    The statistics extend those of Weiderer (2004) to groups, as Belsley, Kuh and Welsch (1980) do for linear
    models.

    Examples
    --------
    >>> from eqlpy import datasets, glm, poisson
    >>> fit = glm("Patents ~ RDS * exp(lgRD / 5)", poisson, datasets.load("patent"))
    >>> group_influence(fit, [[46], [39, 46]])["cook"].round(2).to_dict()
    {'46': 3.68, '39, 46': 6.55}
    """
    jobs, frame = as_jobs(n_jobs), frame_of(fit, "group_influence", dispersion)
    names, groups = _read_groups(frame, cases)
    sizes = np.array([len(at) for at in groups])
    by_size = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
    with progress(len(groups), verbose, "refits") as bar:
        parts = [
            refit_groups(frame, np.array([groups[i] for i in rows]), jobs, bar.update) for rows in by_size
        ]
    order, index = np.argsort(np.concatenate(by_size)), pd.Index(names, tupleize_cols=False)
    table, coefficients = (pd.concat(each).iloc[order].set_axis(index) for each in zip(*parts, strict=True))
    table.insert(0, "cases", sizes)
    messages = fit_remarks(frame.fit) + _gaps(frame, groups, table)
    warn_once(messages)
    shown = table.loc[:, ~table.columns.str.startswith(DFBETAS)]
    remark = (
        f"Dispersion {frame.known or frame.cases.dispersion:.4g}. Each row is a refit without those cases."
    )
    if len(table) > PRINTED:
        remark += f" These {PRINTED} of {len(table):,} have the largest Cook's distance."
        shown = shown.sort_values("cook", ascending=False, kind="stable").head(PRINTED)
    title = f"Influence of groups of cases in {frame.fit.call}"
    return GroupInfluence(table, coefficients, frame.estimates, None, tuple(messages), title, remark, shown)
