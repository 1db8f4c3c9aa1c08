"""A score for the parameters of a variance function that needs only the mean and the variance to be right.

At each θ the mean is fitted by quasi-likelihood. With the Pearson residual e, the leverage h and the working
residual ε = (y − μ)/(dμ/dη), a row has

    ψ = e²/φ − (1 − h)(1 + λε),    z = ∂ log V/∂θ,    ω = 1/(2 + CV²).

The score is U = Σ ω z ψ − B, with z and ψ centred. Its mean is zero if the mean and the variance are right.

- λ is ∂ log V/∂η, kept between its values for a constant and a gamma variance. It takes out of e² the part that
  goes with e in a skewed response, and says nothing of θ.
- CV² is the squared coefficient of variation, under an exponent kept between 1.5 and 2. It gives less weight to
  rows with long tails.
- φ is the lesser of Pearson's estimate and its mean under the weights ω, so that one outlier cannot swamp the
  rest.
- B is the pull of each row on its own z, times its ψ. An outlier raises its own fitted mean, which would pass
  for a steep variance. The skewness in that product is scaled up, since a fit flattens it.

λ and ω are guesses that only sharpen the estimate, because the variance S of the score is measured. S is the
greater of two forms: the sum of the rows' squared terms, and the same with their kurtosis pooled. Both allow
for the estimation of β. Where a coefficient has few rows, their skewness cannot be measured, so S also holds
the square of the bias that may be left.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Literal, NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.core.covariance import sandwiched
from eqlpy.families import VarianceFamily
from eqlpy.inference.fitted_rows import FITTED_EXACTLY, FLAT, Edges, Residuals, as_fitted
from eqlpy.parallel import cached
from eqlpy.search.score import Score
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.rows import Block

# Further scores, for ways in which the variance may depart from the family.
Departure = Literal["curvature", "symmetry", "weights", "offset"]
_GAMMA = 2  # the exponent whose skewness λ does not exceed
_UNCANCELLED = 0.5  # of λε. A root can lie just where that cancels e²/φ in the row with the greatest of both
_LEAST_SEEN = 1 / 3  # the share of its skewness that a residual is taken to keep, at least
# The skewness that may stay unseen, as an exponent: for each unit of leverage, and at most.
_UNSEEN, _MOST_UNSEEN = 10, 1.5
_HANDFUL = 3  # the most rows that are named
_SPREAD_OUT = 0.01  # a concentration below which no few rows can make up half of a variance


@dataclass(frozen=True)
class Hypothesis:
    """A member of a family, with all else that the terms of a row depend on."""

    family: VarianceFamily
    point: Floats
    edges: Edges  # with none, λ is 0
    middle: float  # a mean, at which z is taken as 0 so that its sums do not cancel
    departures: Sequence[Departure] = ()
    covariance: FactoredCovariance | None = None  # of β under this variance, where the fit had another
    safe: bool = True
    levered: bool = True
    own: bool = False  # the member is that of the fit

    @classmethod
    def of(cls, fit: Residuals, point: Floats, departures: Sequence[Departure] = ()) -> Hypothesis:
        edges: Edges = "none" if fit.plain else fit.edges
        return cls(
            fit.family, point, edges, sum(fit.means) / 2, departures, None, fit.safe, fit.levered, fit.plain
        )


class Terms:
    """The terms of a block's rows under a hypothesis."""

    def __init__(self, at: Hypothesis, block: Block) -> None:
        self.at, self.block = at, as_fitted(block)
        mu, known = self.block.mu, self.block.gradient
        self.residual, self.gradient = block.y - mu, known or at.family.log_gradient(at.point, mu)
        if known is None:
            variance = at.family.variance(at.point.tolist())
            self.slope = np.broadcast_to(variance.log_slope(mu), mu.shape)
            self.precision = block.weigh(1 / variance.value(mu))
            return
        self.slope = reduce(
            np.add, (theta * slope for theta, (_, slope) in zip(at.point, known, strict=True))
        )
        if at.own:
            self.information = self.block.working_weights
            self.precision = self.information / self.block.mu_eta**2
        else:
            logs = reduce(np.add, (-theta * z for theta, (z, _) in zip(at.point, known, strict=True)))
            self.precision = block.weigh(np.exp(logs))

    @cached
    def information(self) -> Floats:
        """The working weights under the hypothesis."""
        return self.precision * self.block.mu_eta**2

    @cached
    def squares(self) -> Floats:
        """Squared Pearson residuals, whose mean is φ(1 − h)."""
        at, slack, squares = self.at, self.block.slack, self.precision * self.residual**2
        if at.covariance is not None:
            mean = 2 * slack - 1 + self.information * at.covariance.of_rows_quickly(self.block.X, at.safe)
            squares *= slack / np.maximum(mean, FITTED_EXACTLY)
        return squares if slack.min() > 0 else np.where(slack > 0, squares, 0)

    @cached
    def slopes(self) -> tuple[Floats | None, Floats | None]:
        """Return λ on the scale of μ, and g − λ; None for zero."""
        mu, edges = self.block.mu, self.at.edges
        if edges == "none":
            return None, self.slope * self.block.mu_eta
        if edges == "zero":  # where λ is nearly always g itself
            exponents = self.slope * mu
            if exponents.min() >= 0 and exponents.max() <= _GAMMA * (1 + 1e-12):
                return self.slope, None
        kept = np.minimum(np.maximum(self.slope, _GAMMA / (mu - 1) if edges == "both" else 0), _GAMMA / mu)
        return kept, (self.slope - kept) * self.block.mu_eta

    @property
    def rest(self) -> Floats | None:
        return self.slopes[1]

    @cached
    def skew(self) -> Floats | None:
        """(1 − h)λε, unless that is zero."""
        return None if self.slopes[0] is None else self.block.slack * self.slopes[0] * self.residual

    @cached
    def instruments(self) -> tuple[Floats, Floats]:
        """z and its derivative in η, with a row for each parameter and each departure."""
        at, block, mu = self.at, self.block, self.block.mu
        middle = at.family.log_gradient(at.point, np.array([at.middle]))
        pairs: list[tuple[Floats, Floats]] = [
            (z - zero, s) for (z, s), (zero, _) in zip(self.gradient, middle, strict=True)
        ]
        for departure in at.departures:
            if departure == "curvature":
                z, s = np.sum(pairs[: len(middle)], axis=0)
                pairs.append((z * z, 2 * z * s))
            elif departure == "symmetry":
                pairs.append((np.log(mu / (1 - mu)), 1 / (mu * (1 - mu))))
            else:
                known = np.log(block.prior_weights) if departure == "weights" else block.add_offset(0 * mu)
                pairs.append((known, 0 * mu))
        z, s = (each[0][None] if len(each) == 1 else np.array(each) for each in zip(*pairs, strict=True))
        return z, s * block.mu_eta


def _score_variances(at: Hypothesis, block: Block) -> Floats:
    """Return the variance under a hypothesis of each row's score for the mean, as the fit weighed it."""
    terms = Terms(at, block)
    return terms.block.working_weights**2 / terms.information


class _Moments(NamedTuple):
    """The sums that centre a score. Those over z begin with one over 1."""

    pearson: float  # Σe²
    weight: float  # Σω
    sums: Floats  # Σωz times 1 − h, e² and (1 − h)λε, a column for each
    products: Floats  # Σω(1 − h)zz', without the 1
    pulls: Floats  # Σω(g − λ)z x'
    slopes: Floats  # Σω(∂z/∂η)x', without the 1

    @property
    def total(self) -> float:
        return float(self.sums[0, 0])

    @property
    def z(self) -> Floats:
        return self.sums[1:, 0] / self.total

    @property
    def information(self) -> Floats:
        return self.products - self.total * np.outer(self.z, self.z)

    def phi(self, df: int) -> float:
        """One outlier among the rows that ω holds back can swamp Pearson's φ, and with it every other e²/φ."""
        return float(min(self.pearson / df, self.sums[0, 1] / self.total))

    def scores(self, df: int) -> tuple[float, Floats]:
        """Return the mean of ψ, and Σωzψ with both centred."""
        sums = self.sums @ [-1, 1 / self.phi(df), -1]
        return sums[0] / self.total, sums[1:] - self.z * sums[0]


def _moments(at: Hypothesis, with_columns: bool, block: Block) -> _Moments:
    terms = Terms(at, block)
    weight, slack, (z, s) = terms.block.omega, terms.block.slack, terms.instruments
    t, sums = z * weight, np.zeros((len(z) + 1, 3))
    for j, values in enumerate((slack, terms.squares, terms.skew)):
        if values is not None:
            sums[0, j], sums[1:, j] = weight @ values, t @ values
    pulls, slopes = np.zeros((len(z) + 1, block.X.shape[1])), np.zeros((len(z), block.X.shape[1]))
    if with_columns and terms.rest is not None:
        pulls[:] = block.X.tdot(np.vstack([weight, t]) * terms.rest)
    if with_columns and at.levered:
        slopes[:] = block.X.tdot(s * weight)
    pearson = float(terms.squares.sum()) if terms.precision.min() > 0 else np.nan
    return _Moments(pearson, float(weight.sum()), sums, (t * slack) @ z.T, pulls, slopes)


@np.errstate(all="ignore")
def scoring_step(fit: Residuals, point: Floats) -> tuple[Floats, Floats]:
    """Return a step towards the root, from one quick pass, and the least that its standard errors can be."""
    moments = fit.rows.reduce(partial(_moments, Hypothesis.of(fit, point), False))
    if not all(np.isfinite(each).all() for each in moments):
        return np.zeros(len(point)), np.ones(len(point))
    inverse = np.linalg.pinv(moments.information, hermitian=True)
    return inverse @ moments.scores(fit.df)[1], np.sqrt(np.diag(inverse))


@dataclass(frozen=True)
class Centred:
    """A hypothesis with the φ of its score, the means of z and ψ, and the coefficients of two regressions on X."""

    at: Hypothesis
    phi: float
    z: Floats
    psi: float
    pulls: Floats
    slopes: Floats


class Influence:
    """What each row of a block adds to a score, and to its variance."""

    def __init__(self, centred: Centred, block: Block) -> None:
        self.terms = terms = Terms(centred.at, block)
        fitted, (z, self.s) = terms.block, terms.instruments
        self.z = z - centred.z[:, None]
        self.psi = terms.squares / centred.phi - (1 + centred.psi) * fitted.slack
        self.t, self.epsilon = self.z * fitted.omega, terms.residual / fitted.mu_eta
        self.linear: Floats = np.zeros((len(z), 1))
        if terms.skew is not None:
            self.psi -= terms.skew
            self.linear = self.t * terms.skew
        self.total = self.t * self.psi
        # Through β, a row moves the terms of all the others.
        self.c = block.X.dot(centred.pulls) * fitted.working_weights if centred.pulls.any() else None
        if self.c is not None:
            self.total -= self.c * self.epsilon


class _Spread(NamedTuple):
    bias: Floats
    allowance: Floats
    noise: Floats
    by_row: Floats
    fourth: Floats
    uncancelled: Floats
    normal: Floats
    pooled: Floats  # the products of the standardised ψ and e, of the squared slack, and of ωψ
    shapes: Floats  # the products of what the first two multiply


def _own_pull(row: Influence, noise: Floats) -> tuple[Floats, Floats]:
    """Return what each row's ψ has in common with its ε, and how far that can be off. `noise` is the variance of ε.

    The first is the row's skewness less g. A fit flattens the skewness of residuals, in a level of m rows by
    1 − 2/m and more where the scatter is great. That is undone as far as it can be: two rows show no skewness.
    """
    terms, fitted, edges = row.terms, row.terms.block, row.terms.at.edges
    mu, slack, h = fitted.mu, fitted.slack, 1 - fitted.slack
    relative = np.zeros(1) if edges == "none" else fitted.mu_eta / mu  # ∂ log μ/∂η
    if edges == "both":
        relative = relative * (1 - 2 * mu) / (1 - mu)
    cubic = (row.psi if terms.skew is None else row.psi + terms.skew) * row.epsilon
    kept = terms.slopes[0]
    assumed = np.zeros(1) if kept is None else kept * terms.residual * row.epsilon
    if terms.rest is not None:
        assumed = assumed + terms.rest * noise * slack
    flattened = np.maximum(slack - h, 0)
    cubic *= 1 + np.minimum(h * noise * relative**2, 1)
    own = (cubic - flattened * assumed) / np.maximum(flattened, _LEAST_SEEN)
    return own, relative * noise * slack * np.minimum(_UNSEEN * h, _MOST_UNSEEN)


def _spread(centred: Centred, block: Block) -> _Spread:
    row = Influence(centred, block)
    terms, fitted = row.terms, row.terms.block
    weight, slack = fitted.omega, fitted.slack
    size = len(row.z)
    bias, allowance, false_signal = np.zeros(size), np.zeros(size), np.zeros((size, size))
    kept, pooled, shapes = row.t, np.array([0.0, 0, 0, 1, 0]), np.zeros((3, size, size))
    if centred.at.levered:  # a table too long for leverages needs no pooled variance either
        noise = centred.phi / terms.information
        # k is how far a row moves its own z, for each unit of ε.
        k = weight * (row.s * (1 - slack) - fitted.working_weights * block.X.dot(centred.slopes))
        bias[:], allowance[:] = (k @ each for each in _own_pull(row, noise))
        false_signal[:] = (k * noise) @ row.s.T
        kept, weighted = row.t * slack, weight * row.psi
        pooled[:] = weighted @ row.psi, 0, 0, slack @ slack, weighted @ weighted
        shapes[0] = (kept * slack) @ row.z.T
        if row.c is not None:
            root = np.sqrt(weight / noise)
            pooled[1:3] = (row.psi * root) @ row.epsilon, (row.epsilon / noise) @ row.epsilon
            shapes[1:] = (row.z * (root * noise)) @ row.c.T, (row.c * noise) @ row.c.T
    fourth = np.einsum("ji,ji->j", *[row.total**2] * 2)
    by_row, uncancelled = row.total @ row.total.T, _UNCANCELLED**2 * (row.linear @ row.linear.T)
    return _Spread(
        bias, allowance, false_signal, by_row, fourth, uncancelled, 2 * (kept @ kept.T), pooled, shapes
    )


@dataclass(frozen=True)
class VarianceScore(Score):
    """A score, with what reproduces its terms.

    `allowance` is the bias that its variance allows for, and `level_error` the standard error of log φ.
    """

    centred: Centred
    allowance: Floats
    level_error: float
    phi: float  # Pearson's


@np.errstate(all="ignore")
def variance_score(
    fit: Residuals,
    point: Floats,
    *,
    departures: Sequence[Departure] = (),
    refitted: bool = True,
) -> VarianceScore | None:
    """Return the score at a point, or None if the variance is not positive and finite there.

    Unless the mean was `refitted` at or near the point, the residuals are corrected for its other weights.
    """
    rows, at = fit.rows, Hypothesis.of(fit, point, departures)
    if not refitted:
        covariance = sandwiched(rows, fit.solution.triangle, partial(_score_variances, at))
        if not covariance.finite():
            return None
        at = replace(at, covariance=covariance)
    moments = rows.reduce(partial(_moments, at, True))
    if not 0 < moments.pearson < np.inf:
        return None
    (shift, scores), total, z, pulls = moments.scores(fit.df), moments.total, moments.z, moments.pulls
    pulls, slopes = fit.solve(pulls[1:] - np.outer(z, pulls[0])), fit.solve(moments.slopes) / moments.weight
    centred = Centred(at, moments.phi(fit.df), z, shift, pulls, slopes)
    spread = rows.reduce(partial(_spread, centred))
    if not all(np.isfinite(each).all() for each in (*moments, *spread)):
        return None
    information, at_middle = moments.information, fit.family.log_gradient(point, np.array([at.middle]))
    sizes = [each[0] for each, _ in at_middle] + [0] * len(departures)
    flat = np.diag(information) <= total * (FLAT * (np.abs(sizes) + np.abs(z))) ** 2
    information[flat], information[:, flat] = 0, 0
    # The first form lets the kurtosis vary from row to row. The second pools it, which protects small tables.
    (psi, mixed, e, slack, level), shapes = spread.pooled, spread.shapes
    pooled = psi / slack * shapes[0] + (e * shapes[2] - mixed * (shapes[1] + shapes[1].T)) / rows.n
    # Rows also pull each other's means, which adds about as much as their own pulls, squared, for each slope.
    mutual = np.outer(spread.bias, spread.bias) / max(fit.rank - 1, 1)
    mutual += np.outer(spread.allowance, spread.allowance)  # a bias, which more levels do not average out
    return VarianceScore(
        scores - spread.bias,
        [spread.by_row + mutual, pooled + mutual],
        spread.normal,
        information,
        information - (spread.noise + spread.noise.T) / 2,
        spread.fourth / np.diag(spread.by_row) ** 2,
        spread.uncancelled,
        centred,
        spread.allowance,
        np.sqrt(level) / total,
        moments.pearson / fit.df,
    )


def _shares(centred: Centred, direction: Floats, block: Block) -> Floats:
    row = Influence(centred, block)
    return (direction @ row.total) ** 2 + (_UNCANCELLED * direction @ row.linear) ** 2


def _greatest(centred: Centred, direction: Floats, count: int, block: Block) -> Floats:
    shares = _shares(centred, direction, block)
    return np.partition(shares, -count)[-count:] if len(shares) > count else shares


def _at_least(centred: Centred, direction: Floats, least: float, block: Block) -> Bools:
    return _shares(centred, direction, block) >= least


def greatest_shares(
    fit: Residuals, score: VarianceScore, direction: Floats
) -> list[tuple[float, Callable[[Block], Bools]]]:
    """Return the share of a score's variance that its first one, two and three rows make up, and what marks them.

    The list is empty where no few rows can make up much.
    """
    floor, variance = (direction @ each @ direction for each in (score.uncancelled, score.variances[0]))
    if score.concentration.max() < _SPREAD_OUT and floor < variance:
        return []
    found = fit.rows.reduce(partial(_greatest, score.centred, direction, _HANDFUL), np.append)
    greatest = np.sort(found)[::-1][:_HANDFUL]
    tests = (partial(_at_least, score.centred, direction, least * (1 - 1e-9)) for least in greatest)
    return list(zip((np.cumsum(greatest) / (variance + floor)).tolist(), tests, strict=True))


def leading_rows(fit: Residuals, score: VarianceScore, direction: Floats) -> tuple[str, int, float]:
    """Name the fewest rows, up to three, that make up half of a score's variance; give their number and share."""
    for count, (share, test) in enumerate(greatest_shares(fit, score, direction), 1):
        if share >= 0.5:
            return fit.rows.find(test), count, share
    return "", 0, 0.0
