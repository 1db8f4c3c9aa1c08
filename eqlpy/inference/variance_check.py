"""Whether the data bear out what a criterion assumes beyond their mean and variance."""

from __future__ import annotations

from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.display.sentences import briefly
from eqlpy.families import VarianceFamily
from eqlpy.inference.fitted_rows import Edges, Residuals, as_fitted, has_range
from eqlpy.inference.variance_score import VarianceScore, leading_rows, variance_score
from eqlpy.solver.rows import MANY_ROWS, Block, Rows
from eqlpy.solver.scoring import Solution

# The limits were chosen with benchmarks/estimators.py, so that a criterion is seldom both wrong and silent.
_SHIFT = 1.0  # how far the variances may lie from the estimate, in standard errors of normal theory
_CONTRADICTED = (
    2.0  # the same in measured standard errors, for an estimate that does not rest on the variances
)
_CV2 = 0.2  # the squared coefficient of variation that half of the rows may exceed
_KURTOSIS = 1.6  # how many times as variable the score may be as under normal errors
_ROWS_EACH = 5  # the fewest rows for each coefficient
_CROWD = 50  # from which three rows are a handful
_ROWS_WITHOUT_LEVERAGE = 5000  # for each coefficient, from which the check saves the time of the leverages
_WAY_OUT = "estimate_variance needs only the mean and the variance to be right."
_ONE_MEAN = (
    "All the fitted means are equal, so these data cannot show how the variance grows with the mean: the estimate "
    "reflects only the shape of their distribution. Add predictors that move the mean, and use estimate_variance."
)


def _wide(phi: float, edges: Edges, block: Block) -> int:
    """Count the rows whose spread is large beside the distance of their mean from the edge of its range."""
    block = as_fitted(block)
    room = np.minimum(block.mu, 1 - block.mu) if edges == "both" else block.mu
    return int(np.count_nonzero(phi * block.mu_eta**2 > _CV2 * room**2 * block.working_weights))


def _scored(
    rows: Rows, family: VarianceFamily, point: Floats, solution: Solution, plain: bool
) -> tuple[Residuals, VarianceScore | None]:
    levered = rows.n < max(_ROWS_WITHOUT_LEVERAGE * len(solution.triangle.kept), MANY_ROWS)
    fit = Residuals(rows, solution, family, plain, levered)
    return fit, variance_score(fit, point) if has_range(fit.means) else None


def criterion_doubts(
    rows: Rows, family: VarianceFamily, point: Floats, solution: Solution, criterion: str, spacing: Floats
) -> list[str]:
    """Say why the maximum of ``"eql"``, ``"reml"`` or ``"pseudo"`` at `point` may mislead, if it may.

    `spacing` is how far each parameter may lie from the maximum, because it is the best of a grid.
    """
    fit, score = _scored(rows, family, point, solution, plain=True)
    if not has_range(fit.means):
        return [] if criterion == "pseudo" else [_ONE_MEAN]  # which is flat there, and says so
    if score is None:
        return []
    reasons, kurtosis, worst = [], 0.0, score.direction(0)
    skewed = criterion != "pseudo" and fit.edges != "none"
    if skewed and 2 * fit.rows.reduce(partial(_wide, score.phi, fit.edges)) > rows.n:
        reasons.append(
            f"in most rows the coefficient of variation is above {np.sqrt(_CV2):.2f}, where the criterion "
            "follows the skewness more than the variances"
        )
    for j, name in enumerate(family.params):
        others = [i for i in range(family.dim) if i != j]
        if (along := score.along(j, others)) is None:
            continue
        if along.kurtosis > kurtosis:
            kurtosis, worst = along.kurtosis, score.direction(j, others)
        beyond_grid = abs(along.value) - family.dim * spacing[j] * along.information
        if beyond_grid > _SHIFT * np.sqrt(along.normal) and not reasons:
            reasons.append(
                f"the squared residuals point to a {'greater' if along.value > 0 else 'smaller'} {name}"
            )
    if kurtosis > _KURTOSIS:
        reasons.append("the residuals have longer tails than the interval allows for")
        where, count, share = leading_rows(fit, score, worst)
        if where and (count == 1 or rows.n >= _CROWD):
            reasons[-1] += (
                f" ({where} alone make{'s' * (count == 1)} up {share:.0%} of the estimate's variance)"
            )
    if criterion != "reml" and rows.n < _ROWS_EACH * fit.rank:
        reasons.append(f"{rows.n} rows are too few for {fit.rank} coefficients")
    return [f"This estimate and its interval may be wrong: {'; '.join(reasons)}. {_WAY_OUT}"] * bool(reasons)


def law_doubts(rows: Rows, family: VarianceFamily, power: float, solution: Solution, law: str) -> list[str]:
    """Say if the variances contradict the `power` that the likelihood of a `law` chose."""
    fit, score = _scored(rows, family, np.array([power]), solution, plain=False)
    if not has_range(fit.means):
        return [_ONE_MEAN]
    if score is None or (along := score.along(0)) is None or abs(along.statistic) <= _CONTRADICTED:
        return []
    return [
        f"The power {briefly(power)} describes the {law} law that is closest to these data, but their variance grows "
        f"{'faster' if along.value > 0 else 'more slowly'} with the mean (t = {along.statistic:.1f}). {_WAY_OUT}"
    ]
