"""Whether the data bear out what a criterion assumes beyond their mean and variance."""

from __future__ import annotations

from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.display.sentences import briefly
from eqlpy.families import VarianceFamily
from eqlpy.inference.fitted_rows import Edges, Residuals, as_fitted, has_range
from eqlpy.inference.variance_score import Terms, VarianceScore, leading_rows, variance_score
from eqlpy.solver.rows import MANY_ROWS, Block, Rows
from eqlpy.solver.scoring import Solution

# The limits were chosen with benchmarks/estimators.py, so that a criterion is seldom both wrong and silent.
_SHIFT = 1.0  # how far the variances may lie from the estimate, in standard errors of normal theory
_CONTRADICTED = 2.0  # the same in measured standard errors, for an estimate that rests on a law
# How far their level may be from a law's: in its errors, and as a share.
_OTHER_LEVEL, _SHARE_OF_LEVEL = 3.0, 0.1
_SHARPER = 2  # the factor from which an interval owes its sharpness to the law
_CV2 = 0.2  # the squared coefficient of variation that half of the rows may exceed
# How many times as variable the score may be as under normal errors. Few rows show less of a long tail.
_KURTOSIS, _KURTOSIS_OF_FEW, _FEW = 1.7, 1.4, 100
_ROWS_EACH = 6  # the fewest rows for each coefficient
_CROWD = 50  # from which three rows are a handful
_ROWS_WITHOUT_LEVERAGE = 5000  # for each coefficient, from which the check saves the time of the leverages
WAY_OUT = "estimate_variance needs only the mean and the variance to be right."
_ONE_MEAN = (
    "All the fitted means are equal, so these data cannot show how the variance grows with the mean: the estimate "
    "reflects only the shape of their distribution. Add predictors that move the mean, and use estimate_variance."
)


def _scatter(
    family: VarianceFamily, point: Floats, phi: float, edges: Edges, block: Block
) -> tuple[int, Floats]:
    """Count the rows of a great coefficient of variation, and sum the variances of z at y, as a matrix."""
    fitted = as_fitted(block)
    mu, variances = fitted.mu, phi * fitted.mu_eta**2 / fitted.working_weights
    room = np.minimum(mu, 1 - mu) if edges == "both" else mu
    slopes = np.array([slope for _, slope in fitted.gradient or family.log_gradient(point, mu)])
    return int(np.count_nonzero(variances > _CV2 * room**2)), (slopes * variances) @ slopes.T


def _scored(
    rows: Rows, family: VarianceFamily, point: Floats, solution: Solution, plain: bool
) -> tuple[Residuals, VarianceScore | None]:
    levered = rows.n < max(_ROWS_WITHOUT_LEVERAGE * len(solution.triangle.kept), MANY_ROWS)
    fit = Residuals(rows, solution, family, plain, levered)
    return fit, variance_score(fit, point) if has_range(fit.means) else None


def criterion_doubts(
    rows: Rows,
    family: VarianceFamily,
    point: Floats,
    solution: Solution,
    criterion: str,
    spacing: Floats,
    known_phi: bool,
) -> list[str]:
    """Say why the maximum of ``"eql"``, ``"reml"`` or ``"pseudo"`` at `point` may mislead, if it may.

    `spacing` is how far each parameter may lie from the maximum, because it is the best of a grid.
    With a `known_phi`, one mean is enough for an estimate.
    """
    fit, score = _scored(rows, family, point, solution, plain=True)
    if not has_range(fit.means):
        # The pseudo-likelihood is flat there, and says so.
        return [] if known_phi or criterion == "pseudo" else [_ONE_MEAN]
    if score is None:
        return []
    reasons, kurtosis, worst = [], 0.0, score.direction(0)
    wide = 0
    scatter: Floats = np.zeros((family.dim, family.dim))
    if criterion != "pseudo":
        wide, scatter = fit.rows.reduce(partial(_scatter, family, point, score.phi, fit.edges))
    if fit.edges != "none" and 2 * wide > rows.n:
        reasons.append(
            f"in most rows the coefficient of variation is above {np.sqrt(_CV2):.2f}, where the criterion "
            "follows the skewness more than the variances"
        )
    for j, name in enumerate(family.params):
        others = [i for i in range(family.dim) if i != j]
        if (along := score.along(j, others)) is None:
            continue
        direction = score.direction(j, others)
        if along.kurtosis > kurtosis:
            kurtosis, worst = along.kurtosis, direction
        # EQL takes V at y, and so draws on the shape of the residuals: this much for each unit from the variances.
        # The root is also the standard deviation of `shift` where that shape is the one that EQL assumes.
        borrowed = direction @ scatter @ direction / (4 * along.information)
        beyond_grid = max(abs(along.value) - family.dim * spacing[j] * along.information, 0)
        shift = beyond_grid * np.sqrt((1 + borrowed) / along.normal)
        if shift + np.sqrt(borrowed) > _SHIFT and not reasons:
            reasons.append(
                f"the squared residuals point to a {'greater' if along.value > 0 else 'smaller'} {name}"
                if shift > np.sqrt(borrowed)
                else "it owes much to the skewness of the residuals, beside what the range of the means shows"
            )
    if kurtosis > (_KURTOSIS if rows.n >= _FEW else _KURTOSIS_OF_FEW):
        reasons.append("the residuals have longer tails than the interval allows for")
        where, count, share = leading_rows(fit, score, worst)
        if where and (count == 1 or rows.n >= _CROWD):
            reasons[-1] += (
                f" ({where} alone make{'s' * (count == 1)} up {share:.0%} of the estimate's variance)"
            )
    if criterion != "reml" and rows.n < _ROWS_EACH * fit.rank:
        reasons.append(f"{rows.n} rows are too few for {fit.rank} coefficients")
    return [f"This estimate and its interval may be wrong: {'; '.join(reasons)}. {WAY_OUT}"] * bool(reasons)


def _level(score: VarianceScore, phi: float, block: Block) -> tuple[float, float, float]:
    """Sum ω times ψ at a Tweedie law's φ, its variance under that law, and what e²/φ should come to."""
    terms, (power,) = Terms(score.centred.at, block), score.centred.at.point
    fitted, variances = terms.block, phi / terms.precision
    psi = terms.squares / phi - fitted.slack * (1 + terms.slope * terms.residual)
    spread = 2 + power * (power - 1) * variances / fitted.mu**2
    return float(fitted.omega @ psi), float(fitted.omega**2 @ spread), float(fitted.omega @ fitted.slack)


def tweedie_doubts(
    rows: Rows, family: VarianceFamily, power: float, solution: Solution, phi: float, width: float
) -> tuple[list[str], list[str]]:
    """Return a warning if the variances contradict a Tweedie law, or else a note if they cannot confirm it.

    `phi` is the law's dispersion, and `width` that of the 95% interval of its power.
    """
    fit, score = _scored(rows, family, np.array([power]), solution, plain=False)
    if not has_range(fit.means):
        return [_ONE_MEAN], []
    if score is None or (along := score.along(0)) is None:
        return [], []
    opening = f"The power {briefly(power)} describes the Tweedie law that is closest to these data, but"
    if abs(along.statistic) > _CONTRADICTED:
        how = "faster" if along.value > 0 else "more slowly"
        return [
            f"{opening} their variance grows {how} with the mean (t = {along.statistic:.1f}). {WAY_OUT}"
        ], []
    gap, variance, expected = fit.rows.reduce(partial(_level, score, phi * rows.n / fit.df))
    if abs(gap) > max(_OTHER_LEVEL * np.sqrt(variance), _SHARE_OF_LEVEL * expected):
        how = "more" if gap > 0 else "less"
        return [
            f"{opening} they vary {how} than that law allows, so their variance may have another. {WAY_OUT}"
        ], []
    if 2 * _CONTRADICTED * along.error > _SHARPER * width:
        return [], [
            "This interval holds if the response follows a Tweedie law. The variances alone fix the power only to "
            f"about ±{2 * along.error:.2g}; estimate_variance gives their interval."
        ]
    return [], []
