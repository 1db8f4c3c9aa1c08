"""What the search for the variance found, the checks of it, and the words for both."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.display.axes import percent
from eqlpy.display.sentences import briefly
from eqlpy.errors import EqlError, FitError
from eqlpy.families.parametric import ExponentFamily
from eqlpy.inference.fitted_rows import Residuals, has_range
from eqlpy.inference.variance_score import greatest_shares, leading_rows
from eqlpy.models.variance.equation import VarianceEquation, without_separation
from eqlpy.models.variance.kinds import Kind
from eqlpy.search.maximum import LEVEL, describe_point
from eqlpy.search.score import Root
from eqlpy.solver.rows import Block

CHECK_SIZE = 0.01  # below this p-value a check becomes a warning
_NARROW = 2  # the ratio of the greatest fitted mean to the least, below which they hardly vary
_NOISY = 0.5  # the share of the spread of the fitted means, from which noise is named as a cause
_FEW_DF, _MANY_ROWS = 30, 50  # below which the residuals are few; from which three rows are a handful
_FEW_INSIDE = 20  # responses off the edge of the range, beyond one for each coefficient
_DECIDING = 0.9  # the share of the estimate's variance from which one row is a warning
_WORTH_A_REFIT = 0.6  # and from which the estimate is made again without three rows
_VAGUE = 4  # the width of an exponent's interval from which the estimate says little
_CHECKS = {
    "curvature": (
        "The variance does not follow one curve of this family over the range of the means (test of curvature, "
        "p = {p}), so the estimate is only an average. Look at the plot. A term that the formula lacks can do this, "
        "and so can a spread that depends on a predictor, which dglm can model."
    ),
    "symmetry": (
        "The variance is not the same at a mean of mu and of 1 - mu (p = {p}), as this family assumes. "
        "Pass family=extBinomialVarianceFamily() for an exponent on each side."
    ),
    "weights": (
        "The weights do not divide the variance as the model assumes: rows of great weight vary {how} than they "
        "should (p = {p}). The estimate may reflect the weights as much as the means. dglm with the logarithm of "
        "the weight in its dformula can model this."
    ),
    "offset": (
        "At the same mean, rows with a greater offset vary {how} (p = {p}), so the variance is no function of the "
        "mean alone. If the offset is the logarithm of an exposure, try the rate with the exposure as weights."
    ),
}


def _nothing(kind: Kind, response: str, means: Sequence[float]) -> str:
    if kind.name == "binary":
        return (
            f"The variance function cannot be estimated: {response} is 0 or 1 in every row, so its mean fixes its "
            "variance at mu (1 - mu). Use the binomial family. If rows share their predictors, sum them to "
            "cbind(successes, failures), which can show extra variation."
        )
    if not has_range(means):
        return (
            "The variance function cannot be estimated: the rows that have a residual all have one fitted mean, "
            "and it takes several to see how the variance grows. Add predictors that move the mean."
        )
    return ""


def _resting(
    root: Root, kind: Kind, fit: Residuals, greatest: Sequence[tuple[float, Callable[[Block], Bools]]]
) -> list[str]:
    """Say if one row makes up nearly all the uncertainty, or the estimate leaves its interval without a few."""
    alone = greatest[0][0] > _DECIDING
    (share, test), others = greatest[0 if alone else -1], np.full(len(root.names), np.nan)
    if share > _WORTH_A_REFIT and not root.function.costly:
        with contextlib.suppress(EqlError):  # what is left may not be a model
            fits, first, _ = without_separation(fit.rows.without(test), kind)
            others = VarianceEquation(fits, first, kind).solve().estimates
    low, high = root.intervals(LEVEL).T
    if not (alone or ((others < low) | (others > high)).any()):
        return []
    without = f" Without {'it' if alone else 'them'}, {describe_point(root.names, others, '.3g')}."
    return [
        f"The estimate and its interval rest on {fit.rows.find(test)}, with {share:.0%} of the estimate's variance."
        f"{without * bool(np.isfinite(others).all())} Check the data there, and whether the formula fits them."
    ]


@dataclass(frozen=True, eq=False)
class Findings:
    """The `root`, unless `nothing` says why there can be none, and what else its fit shows.

    `checks` has a row for each departure from the family that could be tested. `causes` say why the data tell
    little, should they do so, and `leading` names the rows that carry the uncertainty. `fragile` warns where the
    interval rests on too few rows.
    """

    equation: VarianceEquation
    root: Root | None
    nothing: str
    checks: pd.DataFrame
    causes: tuple[str, ...] = ()
    leading: str = ""
    fragile: tuple[str, ...] = ()

    @classmethod
    def of(cls, equation: VarianceEquation, kind: Kind, response: str) -> Findings:
        checks = pd.DataFrame(columns=["t value", "Pr(>|t|)"], dtype=float)
        if nothing := _nothing(kind, response, equation.means):
            return cls(equation, None, nothing, checks)
        root, own = equation.solve(), range(len(equation.names))
        fit, score = equation.checked(root.point)
        if score is None:
            raise FitError(
                "The variance is not positive and finite at every fitted mean. Choose a link that keeps the means "
                "in its range, or another family."
            )
        for j, name in enumerate(score.centred.at.departures, len(own)):
            if along := score.along(j, own):
                checks.loc[name] = along.statistic, 2 * scipy.special.stdtr(fit.df, -abs(along.statistic))
        (low, high), causes, leading, fragile = fit.means, [], "", []
        extremes = np.array([low, high, np.clip(0.5, low, high)])
        room = extremes * (1 - extremes) if kind.shares else extremes
        if 0 < room.max() < _NARROW * room.min():
            causes.append(f"the fitted means hardly vary (from {briefly(low)} to {briefly(high)})")
        if (along := score.along(0, own[1:])) is None:
            causes.append("the fitted means take too few values, or a parameter only rescales the variance")
        else:
            if along.signal < (1 - _NOISY) * along.information:
                causes.append("the fitted means differ largely by chance")
            direction = score.direction(0, own[1:])
            if (direction @ score.allowance) ** 2 > along.variance / 2:
                causes.append(
                    "the coefficients have few rows each, and so skewed rows pull their own fitted means"
                )
            where, count, share = leading_rows(fit, score, direction)
            if where and fit.rows.n >= _MANY_ROWS:
                fragile += _resting(root, kind, fit, greatest_shares(fit, score, direction))
            if where and not fragile and (fit.rows.n >= _MANY_ROWS or count == 1):
                leading = f"{where} alone make{'s' * (count == 1)} up {share:.0%} of the estimate's variance"
                causes.append(leading)
        if fit.df < _FEW_DF:
            causes.append(f"the residuals have only {fit.df} degree{'s' * (fit.df > 1)} of freedom")
        edges = kind.response.zeros + kind.response.ones * kind.shares
        if (inside := kind.response.n - edges) < min(_FEW_INSIDE + fit.rank, edges):
            fragile.append(
                f"Only {inside} of the responses {'is' if inside == 1 else 'are'} not zero{' or one' * kind.shares}, "
                "and so few cannot show the tails that the interval must allow for. It may be too short."
            )
        return cls(equation, root, "", checks, tuple(causes), leading, tuple(fragile))

    def intervals(self, level: float) -> Floats:
        if self.root is None:
            return np.tile([-np.inf, np.inf], (len(self.equation.names), 1))
        return self.root.intervals(level)

    def open_ends(self, level: float) -> Floats:
        """Mark the ends that were not reached. For a positive parameter the lower one is then 0."""
        ends = self.intervals(level)
        return np.isinf(ends) | ((ends == 0) & (self.equation.bounds[0] > 0))

    @property
    def estimates(self) -> Floats:
        """The root, with NaN for a parameter that has none, or of which the data admit every value."""
        if self.root is None:
            return np.full(len(self.equation.names), np.nan)
        return np.where(self.open_ends(LEVEL).all(axis=1), np.nan, self.root.estimates)

    @property
    def doubts(self) -> list[str]:
        """What undermines the interval, in words."""
        return [
            _CHECKS[name].format(p=f"{p:.1g}", how="more" if t > 0 else "less")
            for name, t, p in self.checks.itertuples()
            if p < CHECK_SIZE
        ] + list(self.fragile) * (not self.open_ends(LEVEL).all())

    @property
    def _why(self) -> str:
        return "".join(f" {cause[0].upper()}{cause[1:]}." for cause in self.causes)

    @property
    def vague(self) -> bool:
        """Whether an interval is open, or that of an exponent so wide that the estimate says little."""
        wide = (
            isinstance(self.equation.family, ExponentFamily)
            and (np.diff(self.intervals(LEVEL)) > _VAGUE).any()
        )
        return bool(wide or self.open_ends(LEVEL).any() or np.isnan(self.estimates).any())

    @property
    def notes(self) -> list[str]:
        """What qualifies an interval that is closed."""
        if self.open_ends(LEVEL).any():
            return []
        if self.vague:
            return [f"These data tell little, so read the interval rather than the estimate.{self._why}"]
        rest = "The interval allows for that, but may still be a little too short."
        return [f"{self.leading[0].upper()}{self.leading[1:]}. {rest}"] if self.leading else []

    def limits(self, level: float) -> list[str]:
        """Say what the data cannot tell, and why."""
        if self.root is None:
            return [self.nothing]
        said, (least, most) = [], self.equation.bounds
        exponents = isinstance(self.equation.family, ExponentFamily)
        for name, (low, high), unknown in zip(
            self.root.names, self.intervals(level), self.open_ends(level), strict=True
        ):
            if unknown.all():
                searched = f" from {least:g} to {most:g}" * exponents
                said.append(
                    f"These data cannot tell {name}: at the {percent(level)} level they admit every value{searched}."
                )
            elif exponents and (low >= most or high <= least):
                said.append(
                    f"No {name} from {least:g} to {most:g} fits these data. The spread changes too much for so "
                    "little change in the mean, so it probably depends on a predictor, which dglm can model."
                )
            elif unknown.any():
                bound = f"at least {briefly(low)}" if unknown[1] else f"at most {briefly(high)}"
                side = "upper" if unknown[1] else "lower"
                said.append(
                    f"These data show only that {name} is {bound}: its {percent(level)} interval has no {side} end."
                )
        if said:
            said[-1] += self._why
        if exponents and len(self.root.names) == 1 and least < self.intervals(level)[0, 1] < 0:
            said.append(
                "In these data the variance falls where every familiar one rises, which is unusual. The spread "
                "may rather depend on a predictor or on the weights, which dglm can model."
            )
        return said
