"""The search for pairs of cases that mask each other: while one stays, deleting the other changes little."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, as_whole, public
from eqlpy.arrays import Floats, Ints
from eqlpy.core.fit import Fit
from eqlpy.diagnostics.case_frame import CaseFrame, frame_of, warn_once
from eqlpy.diagnostics.case_influence import fit_remarks
from eqlpy.diagnostics.cases import Cases
from eqlpy.diagnostics.group_influence import PRINTED, GroupInfluence, name_of, refit_groups, some_groups
from eqlpy.diagnostics.refits import NO_SLACK
from eqlpy.display import progress
from eqlpy.display.panels import largest
from eqlpy.errors import InputError
from eqlpy.parallel import as_jobs

_MOST_CASES = 2000  # whose pairs all get one step
_REFIT_WORK = 2e9  # multiplications in one pass of all refits
_LEAST_REFITS, _MOST_REFITS, _MOST_WITH_THETA = 10, 5000, 500
# Cook's distance is a squared length, and (√a + √b)² ≤ 2(a + b): two changes that merely add up stay below this.
_ADDITIVE = 2
_NO_TEST = (
    " This is no test for outliers: the estimates lean on these pairs, but their values need not be wrong. Data "
    "that follow the model often have such a pair, if there are few cases for each coefficient, a binary "
    "response or a skewed predictor."
)


class _Shortlist(NamedTuple):
    pairs: Ints
    n_cases: int  # whose pairs were screened
    complete: bool
    singular: Ints  # the pairs on which a coefficient rests


def _affordable(frame: CaseFrame) -> int:
    n, p = frame.cases.n, frame.cases.rank
    most = _MOST_REFITS if frame.theta is None else _MOST_WITH_THETA
    return int(np.clip(_REFIT_WORK / (n * (p**2 + 100) + p**3), _LEAST_REFITS, most))


def _candidates(cases: Cases, most: int) -> Ints:
    """Return the cases of the largest leverage, since masking needs that, and of the largest Cook's distance."""
    leverage = np.where(cases.alone, np.nan, cases.leverage)
    chosen = largest(leverage, most // 2)
    cook = leverage * (cases.pearson / cases.slack) ** 2
    cook[chosen] = np.nan
    return np.sort(np.append(chosen, largest(cook, most - len(chosen))))


def one_step_pairs(cases: Cases, at: Ints) -> tuple[Ints, Floats, Floats, Floats]:
    """Return all pairs of the cases `at`, with pφ times Cook's distance after one step, joint and summed.

    The last array is 1 − leverage of one case without the other, which is 0 if a coefficient rests on the pair.
    """
    X, root = cases.block.X.take(at), np.sqrt(cases.weights[at])
    hat = X.dot(cases.directions_of(at)) * root * root[:, None]
    i, j = np.triu_indices(len(at), 1)
    h, slack, shared = cases.leverage[at], cases.slack[at], hat[i, j]
    residual = cases.pearson[at] * np.sign(cases.local.mu_eta[at])
    room = slack[i] * slack[j] - shared**2
    first = (slack[j] * residual[i] + shared * residual[j]) / room
    second = (slack[i] * residual[j] + shared * residual[i]) / room
    joint, single = (
        h[i] * first**2 + 2 * shared * first * second + h[j] * second**2,
        h * (residual / slack) ** 2,
    )
    return (
        np.column_stack([at[i], at[j]]),
        joint,
        single[i] + single[j],
        room / np.maximum(slack[i], slack[j]),
    )


def _shortlist(frame: CaseFrame, cutoff: float, most: int) -> _Shortlist:
    """Return the `most` pairs that come nearest to both conditions of masking after one step."""
    cases = frame.cases
    at = _candidates(cases, max(_MOST_CASES, int(np.sqrt(2 * most)) + 1))
    pairs, joint, summed, room = one_step_pairs(cases, at)
    limit = cutoff * cases.rank * (frame.known or cases.dispersion)
    nearness = np.nan_to_num(joint / np.maximum(limit, _ADDITIVE * summed))
    singular = room < NO_SLACK
    chosen = largest(np.where(singular, np.nan, nearness), most)
    complete = len(at) == np.sum(~cases.alone) and len(chosen) == np.sum(~singular)
    return _Shortlist(pairs[np.sort(chosen)], len(at), bool(complete), pairs[singular])


def _extent(n: int, found: _Shortlist) -> str:
    if found.complete:
        return f"The search was exhaustive: {len(found.pairs):,} pairs were refitted."
    screened = (
        f"the {found.n_cases:,} cases of most leverage or influence" if found.n_cases < n else "all cases"
    )
    return (
        f"The search was not exhaustive: the pairs of {screened} were ranked after one scoring step, and the first "
        f"{len(found.pairs):,} were refitted. Raise max_refits to try more of the {n * (n - 1) // 2:,}."
    )


def _named(frame: CaseFrame, pairs: Ints) -> str:
    return some_groups([name_of(frame.labels[pair]) for pair in pairs[:PRINTED]], len(pairs))


@np.errstate(all="ignore")
def _search(frame: CaseFrame, cutoff: float, most: int, jobs: int, verbose: int) -> GroupInfluence:
    cases = frame.cases
    found = _shortlist(frame, cutoff, most)
    members, single, pairs = np.unique(found.pairs), np.full(cases.n, np.nan), found.pairs
    with progress(len(members) + len(pairs), verbose, "refits") as bar:
        if len(members):
            single[members] = refit_groups(frame, members[:, None], jobs, bar.update)[0]["cook"]
        pairs = pairs[~np.isnan(single[pairs]).any(axis=1)]
        if not len(pairs):
            raise InputError(
                "No pair of cases can be deleted: the refits fail, as under separation, or lose a coefficient. "
                "Take a smaller model."
            )
        table, coefficients = refit_groups(frame, pairs, jobs, bar.update)
    cook = table["cook"].to_numpy()
    table.insert(1, "cook_first", single[pairs[:, 0]])
    table.insert(2, "cook_second", single[pairs[:, 1]])
    masked = cook > np.maximum(cutoff, _ADDITIVE * single[pairs].sum(axis=1))
    rows = largest(np.where(masked, cook, np.nan), len(cook))
    index = pd.MultiIndex.from_arrays(
        [frame.labels[at].to_flat_index() for at in pairs[rows].T], names=["first", "second"]
    )
    table, coefficients = (each.iloc[rows].set_axis(index) for each in (table, coefficients))
    lone = np.zeros(cases.n, dtype=bool)
    lone[members] = np.isnan(single[members])
    messages = fit_remarks(frame.fit) + frame.gaps(lone, "the refit failed, as under separation")
    for some, why in [
        (found.singular, "a coefficient rests on the two cases alone"),
        (
            pairs[np.isnan(cook)],
            "the refit failed, as under separation, so the fit may rest on the two cases",
        ),
    ]:
        if len(some):
            messages.append(f"Masking cannot be measured for {_named(frame, some)}: {why}.")
    remark = (
        f"{len(rows) or 'No'} {'pair has' if len(rows) < 2 else 'pairs have'} a Cook's distance above {cutoff:g} that "
        "is more than twice the sum of the single ones."
        + f" These are the first {PRINTED}." * (len(rows) > PRINTED)
        + f" {_extent(int(np.sum(~cases.alone)), found)}"
        + _NO_TEST * bool(len(rows))
    )
    columns = [
        name for name in ("cook", "cook_first", "cook_second", "deviance_drop", "theta") if name in table
    ]
    shown = table.head(PRINTED)[columns].set_axis(
        [name_of(frame.labels[pair]) for pair in pairs[rows[:PRINTED]]]
    )
    title = f"Search for pairs of cases that mask each other in {frame.fit.call}"
    return GroupInfluence(
        table, coefficients, frame.estimates, found.complete, tuple(messages), title, remark, shown
    )


@public
def masking_pairs(
    fit: Fit,
    *,
    cutoff: float = 1.0,
    max_refits: int | None = None,
    dispersion: float | None = None,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> GroupInfluence:
    """Find pairs of cases whose joint influence is large, and hidden from the deletion of either alone.

    A pair is masked if its Cook's distance passes `cutoff` and is more than twice the sum of the two single
    ones, which no two changes reach that merely add up. Every distance comes from a refit, for `glm_nb` with θ
    estimated again. Three or more cases that mask each other need not show; try them with `group_influence`.

    This is no test for outliers. Data that follow the model often have such a pair: with three normal predictors,
    about half of all samples of 20 cases, and up to one in six of 50.

    Parameters
    ----------
    fit
        A result of `glm`, `lm` or `glm_nb`, or a profile, whose variance function then stays as it is.
    cutoff
        The limit for the Cook's distance of a pair.
    max_refits
        The most pairs to refit: by default 5,000, or 500 for `glm_nb`, and down to 10 for a large fit. If there
        are more, one scoring step chooses among the pairs of the 2,000 cases of most leverage or influence.
    dispersion, n_jobs, verbose
        As in `case_influence`.

    Returns
    -------
    GroupInfluence
        Its table has the masked pairs, the most influential first, with the labels of both cases as its index.
        ``cook_first`` and ``cook_second`` are their single distances. `exhaustive` says whether every pair was tried.

    References
    ----------
    The search is our own. It builds on the deletion statistics of Weiderer (2004).

    Examples
    --------
    >>> from eqlpy import glm, poisson
    >>> table = {"x": [1, 2, 3, 4, 5, 6, 7, 8, 20, 20], "y": [2, 3, 3, 5, 6, 9, 11, 14, 12, 12]}
    >>> masking_pairs(glm("y ~ x", poisson, table)).table.index.tolist()[0]
    (8, 9)
    """
    if (cutoff := as_number(cutoff, "cutoff")) <= 0:
        raise InputError(f"cutoff must be positive, not {cutoff:g}.")
    jobs, frame = as_jobs(n_jobs), frame_of(fit, "masking_pairs", dispersion)
    cases, most = (
        frame.cases,
        _affordable(frame) if max_refits is None else as_whole(max_refits, "max_refits", 1, 10**7),
    )
    if not cases.rank or cases.n < cases.rank + 2:
        raise InputError(
            f"masking_pairs needs a coefficient and two cases to spare, but the fit has {cases.n:,} cases for "
            f"{cases.rank:,} coefficients."
        )
    result = _search(frame, cutoff, most, jobs, verbose)
    warn_once(result.warnings)
    return result
