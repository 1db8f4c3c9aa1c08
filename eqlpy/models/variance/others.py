"""The estimates that lean on a distribution, each with a word on whether its assumptions hold."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Floats
from eqlpy.core.data import ModelData
from eqlpy.core.profile import Profile
from eqlpy.display.sentences import briefly
from eqlpy.errors import EqlError, EqlWarning
from eqlpy.families.links import link_power
from eqlpy.families.parametric import ExponentFamily, PowerFamily
from eqlpy.inference.variance_check import WAY_OUT
from eqlpy.models.eql.eql import eql
from eqlpy.models.glm.glm_nb import glm_nb
from eqlpy.models.tweedie.profile import tweedie_profile
from eqlpy.models.variance.kinds import Kind
from eqlpy.search.maximum import LEVEL

COLUMNS = ["method", "parameter", "Estimate", "lower", "upper", "holds", "remark"]
_ROWS_EACH = 20  # for each coefficient, below which REML takes the place of EQL
_SHARPER = 2  # the factor by which an interval can be shorter than ours without resting on the distribution
_AGREES = 0.1  # a difference between estimates that does not count, as a share of an interval
Row = tuple[str, str, float, float, float, bool, str]


def _first_clause(message: str) -> str:
    """Return the first reason that a warning gives."""
    clause = re.split(r"; |\. | \(row", message.removeprefix("This estimate and its interval "))[0].rstrip(
        "."
    )
    return f"It {clause}." if clause.startswith("may") else f"{clause}."


def _of_profile(label: str, run: Callable[[], Profile], level: float, ours: Floats) -> Iterator[Row]:
    result = run()
    said = result.remarks(LEVEL)
    if said and not said[0].endswith(WAY_OUT):  # its search failed, so it has no estimate to show
        yield label, "", np.nan, np.nan, np.nan, False, _first_clause(said[0])
        return
    for (name, estimate, low, high), (best, *ends) in zip(
        result.parameters(level).itertuples(), ours, strict=True
    ):
        if said:
            agrees = abs(estimate - best) < _AGREES * (high - low)
            remark = (
                "It agrees with the estimate above, but its interval is in doubt."
                if agrees
                else _first_clause(said[0])
            )
        elif _SHARPER * (high - low) < ends[1] - ends[0]:
            remark = (
                "The variances do not contradict it, but it is so sharp only if its distribution is right."
            )
        else:
            remark = "Nothing here speaks against its assumptions."
        yield label, name, estimate, low, high, not said, remark


def _of_negative_binomial(run: Callable[[], Any], level: float) -> Iterator[Row]:
    fit = run()
    with np.errstate(all="ignore"):
        reach = np.exp(scipy.special.ndtri((1 + level) / 2) * fit.SE_theta / fit.theta)
    if fit.warnings or not reach < 100:
        yield (
            "glm_nb",
            "k",
            np.nan,
            np.nan,
            np.nan,
            False,
            "The counts vary no more than Poisson's, as far as it can tell.",
        )
        return
    ratio = float((fit.residuals("pearson") ** 2).sum()) / fit.df_residual
    remark = (
        f"It takes the variance to be mu + mu^2/k. The squared residuals are {briefly(ratio)} times that."
    )
    yield "glm_nb", "k", fit.theta, fit.theta / reach, fit.theta * reach, 0.75 < ratio < 4 / 3, remark


def _methods(data: ModelData, kind: Kind, rank: int, level: float, ours: Floats) -> dict[str, Iterator[Row]]:
    assert data.record is not None
    given = data.record.only("data", "weights", "subset", "offset", "na_action", "contrasts", "env", "n_jobs")
    formula, response, family = data.record.arguments["formula"], kind.response, kind.family
    methods, on_edge = {}, response.min <= 0 or (response.ones and kind.shares)
    counted = (response.counts or response.rates) and (kind.name == "counts" or kind.shares)
    if (counted or not on_edge) and (
        family.dim == 1 or not isinstance(family, ExponentFamily) or response.n > 100
    ):
        criterion = "reml" if response.n < _ROWS_EACH * rank else "eql"
        options: dict[str, Any] = {"criterion": criterion, "zeros": "adjust" if on_edge else "error"}
        run = partial(eql, formula, None, family, verbose=0, **options, **given)
        methods[criterion.upper()] = _of_profile(criterion.upper(), run, level, ours)
    if (
        isinstance(family, PowerFamily)
        and kind.name == "amounts"
        and (power := link_power(family.link)) is not None
    ):
        methods["Tweedie"] = _of_profile(
            "Tweedie", partial(tweedie_profile, formula, link_power=power, **given), level, ours
        )
    if kind.name == "counts" and response.whole and given["weights"] is None and data.in_memory:
        methods["glm_nb"] = _of_negative_binomial(partial(glm_nb, formula, link=family.link, **given), level)
    return methods


def other_estimates(data: ModelData, kind: Kind, rank: int, level: float, ours: Floats) -> pd.DataFrame:
    """Return a row for each parameter of each method that applies. `ours` has the estimates with their intervals."""
    rows: list[Row] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EqlWarning)  # the table repeats them
        for label, method in _methods(data, kind, rank, level, ours).items():
            try:
                rows += method
            except EqlError as error:
                rows.append((label, "", np.nan, np.nan, np.nan, False, _first_clause(str(error))))
    return pd.DataFrame(rows, columns=COLUMNS)
