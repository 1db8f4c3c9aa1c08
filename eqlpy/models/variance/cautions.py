"""What a user would not expect of the model to use: a logit link for rates, too little variance, another total."""

from __future__ import annotations

from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.core.data import ModelData
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.variance.kinds import Kind
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Solution

_FAR = 2.0  # the factor by which a variance must lie below that of chance in one row, and above it in another
_OFF = 0.05  # the share by which the fitted total may miss the observed one


def guess_notes(data: ModelData, kind: Kind, default_link: bool) -> list[str]:
    """Say if what was guessed to be a share has an exposure, and so may well be a rate."""
    exposed = data.has_offset or "weights" in data.row_arguments
    if not (kind.name == "shares" and kind.rival and exposed) or kind.response.ones:
        return []
    return [
        f"{data.response_name} was guessed to be a share, because it lies between 0 and 1. If it is a number of "
        'events per exposure, pass kind="rates", and if it is an amount, pass kind="amounts". The variance is then '
        f"a power of the mean{', and the link is the log in place of the logit' * default_link}."
    ]


def _totals(solution: Solution, block: Block) -> Floats:
    mu = local_at(solution.family, solution.beta, block).mu
    return np.array([block.weigh(mu).sum(), block.weigh(block.y).sum()])


@np.errstate(all="ignore")
def _against_chance(solution: Solution, phi: float, trials: bool, block: Block) -> tuple[int, float, float]:
    """Count the rows with less than the Poisson or binomial variance, and give the extreme ratios to it."""
    mu = local_at(solution.family, solution.beta, block).mu
    ratios = phi * solution.family.variance(mu) / (mu * (1 - mu) if trials else mu)
    return int(np.count_nonzero(ratios < 1)), ratios.min(initial=np.inf), ratios.max(initial=0)


def _joined(a: tuple[int, float, float], b: tuple[int, float, float]) -> tuple[int, float, float]:
    return a[0] + b[0], min(a[1], b[1]), max(a[2], b[2])


def _below_chance(model: GlmFit, kind: Kind) -> list[str]:
    """Say if overdispersed counts are given less variance in some rows than independent events have."""
    response, weighted = kind.response, "weights" in model.data.row_arguments
    events = kind.name == "counts" and (response.per_exposure if weighted else response.whole)
    if not (events or kind.trials) or model.ending.separated:
        return []
    count, least, most = model.rows.reduce(
        partial(_against_chance, model.solution, model.phi(), kind.trials), _joined
    )
    if not (least < 1 / _FAR and most > _FAR):
        return []
    law, check = "Poisson", "glm_nb" + " on the counts, with an offset" * weighted
    if kind.trials:
        law, check = "binomial", "the quasibinomial model"
    return [
        f"The model to use gives {count:,} of the {model.nobs:,} rows less than the {law} variance (down to "
        f"{least:.2g} times), though others have far more. Counts seldom vary so little, so these rows "
        f"may have too much weight. As a check, fit {check}."
    ]


def _other_total(model: GlmFit, kind: Kind) -> list[str]:
    if kind.name in ("signed", "binary"):
        return []
    fitted, observed = model.rows.reduce(partial(_totals, model.solution))
    if not abs(off := fitted / observed - 1) > _OFF:
        return []
    weighted = "weighted " * (kind.trials or "weights" in model.data.row_arguments)
    balanced = "quasibinomial with the logit link" if kind.shares else "quasipoisson with the log link"
    return [
        f"The model to use {'over' if off > 0 else 'under'}predicts the observed {weighted}total by "
        f"{abs(off):.1%}. If the total matters, {balanced} and an intercept matches it."
    ]


def model_notes(model: GlmFit, kind: Kind) -> list[str]:
    """Return the notes that apply. A fit that did not converge has a warning instead."""
    return [*_below_chance(model, kind), *_other_total(model, kind)] if model.ending.converged else []
