"""The arguments and the checks that `betareg`, `betatree` and `betamix` share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqlpy.arguments import match_arg
from eqlpy.arrays import Data
from eqlpy.core.data import ModelData
from eqlpy.core.inputs import as_control
from eqlpy.core.zeros import Edges, Policy, apply_policy, as_policy
from eqlpy.errors import ArgumentError, InputError
from eqlpy.families import Link, make_link
from eqlpy.formula.table import is_partitioned
from eqlpy.models.beta.equations import Links
from eqlpy.models.beta.solve import BetaProblem
from eqlpy.solver.scoring import Control

MEAN_LINKS = ("logit", "probit", "cloglog", "cauchit", "log", "loglog")
PRECISION_LINKS = ("identity", "log", "sqrt")
CONTROL = Control(maxit=200)
_OTHER_WAYS = {
    "betareg": 'Or keep them as they are: betareg with dist="xbetax" gives them a probability, and glm with '
    "quasibinomial or wedderburn takes them too.",
    "betatree": 'Without a tree, betareg with dist="xbetax" gives them a probability.',
    "betamix": "A uniform extraComponent can take a heap of recoded answers. Without a mixture, betareg with "
    'dist="xbetax" gives them a probability.',
}


def read_links(link: object, link_phi: object, default_phi: str = "log") -> Links:
    def read(given: object, choices: tuple[str, ...], argument: str) -> Link:
        found = given if isinstance(given, Link) else make_link(match_arg(given, choices, argument))
        return found.unclamped()

    precision = default_phi if link_phi is None else link_phi
    return Links(read(link, MEAN_LINKS, "link"), read(precision, PRECISION_LINKS, "link_phi"))


def read_control(control: Control | Mapping[str, Any] | None, default: Control, *more: str) -> Control:
    """Return the settings of the iteration. A dict may have `more` keys, which the caller reads."""
    if not isinstance(control, Mapping | None):
        return as_control(control)
    given, known = control or {}, [*vars(default), *more]
    if unknown := [key for key in given if key not in known]:
        raise ArgumentError(f"control has no setting {unknown[0]!r}. It takes: {', '.join(known)}.")
    return as_control({key: given.get(key, value) for key, value in vars(default).items()})


def read_zeros(zeros: object) -> Policy:
    return as_policy(zeros, ("error", "drop", "shift"))


def require_in_memory(data: Data, function: str) -> None:
    if is_partitioned(data):
        raise InputError(
            f"{function} needs every row in memory, but the data are a Dask table. Pass table.compute()."
        )


def without_edges(data: ModelData, policy: Policy, function: str) -> tuple[ModelData, str]:
    """Return the data without exact zeros and ones, and a note on what became of them."""
    edges = Edges.find(data.rows, (0, 1), shares=True)
    if edges.count and policy == "error":
        raise InputError(
            f"{edges.where(data)} A beta density is zero or infinite there. Ways out: zeros=0.01 or another bound "
            "recodes them; zeros='shift' moves every share a little inward; zeros='drop' or a subset leaves them "
            f"out. {_OTHER_WAYS[function]}"
        )
    if not edges.count and policy != "shift":
        return data, ""
    return apply_policy(policy, data, edges, float(data.all_rows(function).block.prior_weights.sum()))


def check_estimable(problem: BetaProblem, response: str) -> None:
    y, (mean, precision) = problem.block.y, problem.bases
    if not precision.rank:
        return
    if len(y) < mean.rank + precision.rank:
        raise InputError(
            f"The model has {mean.rank} + {precision.rank} coefficients for the mean and the precision, but only "
            f"{len(y)} row{'s' * (len(y) != 1)}. Use fewer terms."
        )
    if mean.rank and not np.ptp(y):
        raise InputError(f"The response {response} is {y[0]:g} in every row, so its precision is infinite.")
