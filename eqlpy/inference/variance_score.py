"""A score for the parameters of a variance function that needs only the mean and the variance to be right.

With e the Pearson residual, h the leverage, ε = (y − μ)/(dμ/dη) and g = ∂ log V/∂η, a row has

    ψ = e²/φ − (1 − h)(1 + λε),    z = ∂ log V/∂θ,    ω = 1/(2 + CV²),

and the score is Σ ω z ψ, with z and ψ centred, less the pull of each row on its own fitted mean. λ is g, kept to what
a gamma variance has. It takes out of e² the part that goes with e in a skewed response, and ω gives less say to
rows with long tails. Both are guesses that only sharpen the estimate: the variance of the score is measured.
The manual's page on methods has the whole of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.core.covariance import expected_root, row_variances
from eqlpy.families import VarianceFamily
from eqlpy.matrix import ModelMatrix
from eqlpy.parallel import cached
from eqlpy.search.score import Score
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

# Further scores, for ways in which the variance may depart from the family.
Departure = Literal["curvature", "symmetry", "weights", "offset"]
Edges = Literal["none", "zero", "both"]  # of the range of the means
_GAMMA = 2  # the exponent whose skewness λ does not exceed
_UNCANCELLED = 0.5  # of λε. A root can lie just where that cancels e²/φ in the row with the greatest of both
_GUIDE = 1.5, 2.0
_FITTED_EXACTLY = 1e-9  # 1 − leverage
_FLAT = 1e-7  # a spread in z below this share of its size is rounding


@dataclass(frozen=True)
class FittedBlock(Block):
    """Rows with what a fit says of each. `slack` is 1 less the leverage, and `omega` is 0 where that is."""

    _: KW_ONLY
    mu: Floats
    mu_eta: Floats
    working_weights: Floats
    slack: Floats
    omega: Floats


def _quadratic(root: Floats, safe: bool, X: ModelMatrix) -> Floats:
    return X.quadratic(root @ root.T) if safe else row_variances(root, X)


@np.errstate(all="ignore")
def _fitted(solution: Solution, root: Floats, safe: bool, block: Block) -> FittedBlock:
    local = local_at(solution.family.unclamped(), solution.beta, block)
    slack = 1 - local.working_weights * _quadratic(root, safe, block.X)
    slack[slack < _FITTED_EXACTLY] = 0
    given = block.X, block.y, block.labels, block.weights, block.offset, block.trials
    return FittedBlock(
        *given,
        mu=local.mu,
        mu_eta=local.mu_eta,
        working_weights=local.working_weights,
        slack=slack,
        omega=slack,
    )


def _room(edges: Edges, mu: Floats) -> Floats:
    """Return what a coefficient of variation divides by. For a share it is that of the odds."""
    return mu * (1 - mu) if edges == "both" else mu


def _scatter(edges: Edges, exponent: float, block: Block) -> float:
    assert isinstance(block, FittedBlock)
    return float(block.total((block.y - block.mu) ** 2 * _room(edges, block.mu) ** -exponent))


@np.errstate(all="ignore")
def _with_omega(edges: Edges, exponent: float, phi: float, block: Block) -> FittedBlock:
    assert isinstance(block, FittedBlock)
    cv2 = phi * _room(edges, block.mu) ** (exponent - 2) / block.prior_weights if phi else 0
    return replace(block, omega=(block.slack > 0) / (2 + cv2))


def _extent(block: Block) -> Floats:
    """Return the least mean and weight among the rows that have a residual, and the greatest, negated."""
    assert isinstance(block, FittedBlock)
    free = slice(None) if block.slack.all() else block.slack > 0
    offset = np.zeros(0) if block.offset is None else block.offset[free]
    values = block.mu[free], np.ones(1) if block.weights is None else block.weights[free], offset
    return np.array([[each.min(initial=np.inf), -each.max(initial=-np.inf)] for each in values])


def _lesser(a: Floats, b: Floats) -> Floats:
    return np.minimum(a, b)


def has_range(extent: Sequence[float]) -> bool:
    """Say whether a least and a greatest value differ by more than rounding."""
    return bool(extent[1] - extent[0] > _FLAT * max(map(abs, extent)))


class Residuals:
    """A fit of the mean, under any working variance, as the scores need it.

    `means`, `weights` and `offsets` hold the least and the greatest among the rows that have a residual.
    The scores of a `plain` one have λ = 0 and a constant ω, as that of the pseudo-likelihood has.
    """

    def __init__(self, rows: Rows, solution: Solution, shares: bool, plain: bool = False) -> None:
        self.plain = plain
        self.solution, self.root = solution, expected_root(solution)
        self.safe = solution.triangle.well_conditioned()
        self.rows = rows.derive(partial(_fitted, solution, self.root, self.safe))
        self.rank = len(solution.triangle.kept)
        self.df = rows.n - self.rank
        extents: Floats = self.rows.reduce(_extent, _lesser)
        self.means, self.weights, self.offsets = ((low, -high) for low, high in extents.tolist())
        low, high = self.means
        self.edges: Edges = "none" if low <= 0 else "both" if shares and high < 1 else "zero"
        exponent, phi = self._exponent(), 0.0
        if not plain and self.edges != "none":
            phi = self.rows.reduce(partial(_scatter, self.edges, exponent)) / self.df
        self.rows = self.rows.derive(partial(_with_omega, self.edges, exponent, phi))

    @np.errstate(all="ignore")
    def _exponent(self) -> float:
        """Return the power of the mean that the CV in ω follows: the fit's, within `_GUIDE`.

        Weights that followed any power would let a wrong one hide the very rows that speak against it.
        """
        means = np.linspace(*self.means, 3)
        x, y = np.log([_room(self.edges, means), self.solution.family.variance(means)])
        x -= x.mean()
        return float(np.clip(x @ y / (x @ x), *_GUIDE)) if x @ x > _FLAT**2 else _GUIDE[1]

    def solve(self, sums: Floats) -> Floats:
        """Return (X'WX)⁻¹ times each row of `sums`."""
        return sums @ self.root @ self.root.T


@dataclass(frozen=True)
class Hypothesis:
    """A member of a family, with all else that the terms of a row depend on."""

    family: VarianceFamily
    point: Floats
    edges: Edges  # with none, λ is 0
    middle: float  # a mean, at which z is taken as 0 so that its sums do not cancel
    departures: Sequence[Departure] = ()
    error_root: Floats | None = None  # of the covariance of β under this variance, where the fit had another
    safe: bool = True


class Terms:
    """The terms of a block's rows under a hypothesis."""

    def __init__(self, at: Hypothesis, block: Block) -> None:
        assert isinstance(block, FittedBlock)
        self.at, self.block, self.variance = at, block, at.family.variance(at.point.tolist())
        self.residual = block.y - block.mu
        self.precision = block.weigh(1 / self.variance.value(block.mu))

    @cached
    def information(self) -> Floats:
        """The working weights under the hypothesis."""
        return self.precision * self.block.mu_eta**2

    @cached
    def squares(self) -> Floats:
        """Squared Pearson residuals, whose mean is φ(1 − h)."""
        at, slack, squares = self.at, self.block.slack, self.precision * self.residual**2
        if at.error_root is not None:
            mean = 2 * slack - 1 + self.information * _quadratic(at.error_root, at.safe, self.block.X)
            squares *= slack / np.maximum(mean, _FITTED_EXACTLY)
        return squares if slack.all() else np.where(slack > 0, squares, 0)

    @cached
    def _slopes(self) -> tuple[Floats, Floats | None]:
        """Return λ on the scale of μ, and g − λ unless that is zero."""
        mu, edges = self.block.mu, self.at.edges
        slope = np.broadcast_to(self.variance.log_slope(mu), mu.shape)
        if edges == "none":
            kept = np.zeros(len(mu))
        else:
            kept = np.minimum(np.maximum(slope, _GAMMA / (mu - 1) if edges == "both" else 0), _GAMMA / mu)
        rest = slope - kept
        return kept, rest * self.block.mu_eta if rest.any() else None

    @property
    def rest(self) -> Floats | None:
        return self._slopes[1]

    @cached
    def expected(self) -> Floats:
        """What ψ takes from e²/φ."""
        return self.block.slack * (1 + self._slopes[0] * self.residual)

    @cached
    def instruments(self) -> tuple[Floats, Floats]:
        """z and its derivative in η, with a row for each parameter and each departure."""
        at, block, mu = self.at, self.block, self.block.mu
        middle = at.family.log_gradient(at.point, np.array([at.middle]))
        pairs: list[tuple[Floats, Floats]] = [
            (z - zero, s)
            for (z, s), (zero, _) in zip(at.family.log_gradient(at.point, mu), middle, strict=True)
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
        return np.array([z for z, _ in pairs]), np.array([s for _, s in pairs]) * block.mu_eta


def _error_gram(at: Hypothesis, root: Floats, block: Block) -> Floats:
    terms = Terms(at, block)
    weights = terms.block.working_weights**2 / terms.information
    if at.safe:
        return root.T @ block.X.gram(weights[None])[0] @ root
    columns = block.X.dot(root.T)
    return (columns * weights) @ columns.T


class _Moments(NamedTuple):
    """The sums that centre a score. z has a first row of ones here."""

    pearson: float  # Σe²
    weight: float  # Σω
    products: Floats  # Σω(1 − h)zz'
    squares: Floats  # Σωze²
    expected: Floats  # Σωz(1 − h)(1 + λε)
    pulls: Floats  # Σω(g − λ)z x'
    slopes: Floats  # Σω(∂z/∂η)x'


def _moments(at: Hypothesis, block: Block) -> _Moments:
    terms = Terms(at, block)
    weight, (z, s) = terms.block.omega, terms.instruments
    z = np.vstack([np.ones(len(weight)), z])
    t = z * weight
    pulls: Floats
    if terms.rest is None:
        pulls, slopes = np.zeros((len(z), block.X.shape[1])), block.X.tdot(s * weight)
    else:
        pulls, slopes = np.split(block.X.tdot(np.vstack([t * terms.rest, s * weight])), [len(z)])
    products = (t * terms.block.slack) @ z.T
    pearson = float(terms.squares.sum()) if terms.precision.min() > 0 else np.nan
    return _Moments(
        pearson, float(weight.sum()), products, t @ terms.squares, t @ terms.expected, pulls, slopes
    )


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
        self.psi = terms.squares / centred.phi - terms.expected - centred.psi * fitted.slack
        self.t, self.epsilon = self.z * terms.block.omega, terms.residual / fitted.mu_eta
        self.total = self.t * self.psi
        self.linear = self.t * (_UNCANCELLED * (terms.expected - fitted.slack))
        # Through β, a row moves the terms of all the others.
        self.c = block.X.dot(centred.pulls) * fitted.working_weights if centred.pulls.any() else None
        if self.c is not None:
            self.total -= self.c * self.epsilon


class _Spread(NamedTuple):
    bias: Floats
    noise: Floats
    by_row: Floats
    fourth: Floats
    uncancelled: Floats
    normal: Floats
    pooled: Floats  # the products of the standardised ψ and e, of the squared slack, and of ωψ
    shapes: Floats  # the products of what the first two multiply


def _spread(centred: Centred, block: Block) -> _Spread:
    row = Influence(centred, block)
    terms, fitted = row.terms, row.terms.block
    weight, slack, noise = terms.block.omega, fitted.slack, centred.phi / terms.information
    k = weight * (row.s * (1 - slack) - fitted.working_weights * block.X.dot(centred.slopes))
    own = row.psi * row.epsilon - (0 if terms.rest is None else terms.rest * noise)
    kept, weighted = row.t * slack, weight * row.psi
    pooled = np.array([weighted @ row.psi, 0, 0, slack @ slack, weighted @ weighted])
    shapes = np.zeros((3, len(k), len(k)))
    shapes[0] = (kept * slack) @ row.z.T
    if row.c is not None:
        root = np.sqrt(weight / noise)
        pooled[1:3] = (row.psi * root) @ row.epsilon, (row.epsilon / noise) @ row.epsilon
        shapes[1:] = (row.z * (root * noise)) @ row.c.T, (row.c * noise) @ row.c.T
    fourth = np.einsum("ji,ji->j", *[row.total**2] * 2)
    by_row, uncancelled = row.total @ row.total.T, row.linear @ row.linear.T
    return _Spread(
        k @ own, (k * noise) @ row.s.T, by_row, fourth, uncancelled, 2 * kept @ kept.T, pooled, shapes
    )


@dataclass(frozen=True)
class VarianceScore(Score):
    """A score, with what reproduces its terms. `level_error` is the standard error of log φ."""

    centred: Centred
    level_error: float
    phi: float  # Pearson's


@np.errstate(all="ignore")
def variance_score(
    fit: Residuals,
    family: VarianceFamily,
    point: Floats,
    *,
    departures: Sequence[Departure] = (),
    refitted: bool = True,
) -> VarianceScore | None:
    """Return the score at a point, or None if the variance is not positive and finite there.

    Unless the mean was `refitted` at or near the point, the residuals are corrected for its other weights.
    """
    rows, middle = fit.rows, sum(fit.means) / 2
    at = Hypothesis(family, point, "none" if fit.plain else fit.edges, middle, departures, None, fit.safe)
    if not refitted:
        gram = rows.reduce(partial(_error_gram, at, fit.root))
        if not np.isfinite(gram).all():
            return None
        values, vectors = np.linalg.eigh(gram)
        at = replace(at, error_root=fit.root @ (vectors * np.sqrt(np.maximum(values, 0))))
    moments = rows.reduce(partial(_moments, at))
    if not 0 < moments.pearson < np.inf:
        return None
    total = moments.products[0, 0]
    z, pulls = moments.products[0, 1:] / total, moments.pulls
    # One outlier among the rows that ω holds back can swamp Pearson's φ, and with it every other row's e²/φ.
    phi = min(moments.pearson / fit.df, moments.squares[0] / total)
    scores = moments.squares / phi - moments.expected
    centred = Centred(
        at,
        phi,
        z,
        scores[0] / total,
        fit.solve(pulls[1:] - np.outer(z, pulls[0])),
        fit.solve(moments.slopes) / moments.weight,
    )
    spread = rows.reduce(partial(_spread, centred))
    if not all(np.isfinite(each).all() for each in (*moments, *spread)):
        return None
    information = moments.products[1:, 1:] - total * np.outer(z, z)
    sizes = [each[0] for each, _ in family.log_gradient(point, np.array([middle]))] + [0] * len(departures)
    flat = np.diag(information) <= total * (_FLAT * (np.abs(sizes) + np.abs(z))) ** 2
    information[flat], information[:, flat] = 0, 0
    # The first form lets the kurtosis vary from row to row. The second pools it, which protects small tables.
    (psi, mixed, e, slack, level), shapes = spread.pooled, spread.shapes
    pooled = psi / slack * shapes[0] + (e * shapes[2] - mixed * (shapes[1] + shapes[1].T)) / rows.n
    # Rows also pull each other's means, which adds about as much as their own pulls, squared, for each slope.
    mutual = np.outer(spread.bias, spread.bias) / max(fit.rank - 1, 1)
    return VarianceScore(
        scores[1:] - z * scores[0] - spread.bias,
        [spread.by_row + mutual, pooled + mutual],
        spread.normal,
        information,
        information - (spread.noise + spread.noise.T) / 2,
        spread.fourth / np.diag(spread.by_row) ** 2,
        spread.uncancelled,
        centred,
        np.sqrt(level) / total,
        moments.pearson / fit.df,
    )


def _shares(centred: Centred, direction: Floats, block: Block) -> Floats:
    row = Influence(centred, block)
    return (direction @ row.total) ** 2 + (direction @ row.linear) ** 2


def _greatest(centred: Centred, direction: Floats, count: int, block: Block) -> Floats:
    shares = _shares(centred, direction, block)
    return np.partition(shares, -count)[-count:] if len(shares) > count else shares


def _at_least(centred: Centred, direction: Floats, least: float, block: Block) -> np.ndarray:
    return _shares(centred, direction, block) >= least


def leading_rows(
    fit: Residuals, score: VarianceScore, direction: Floats, most: int = 3
) -> tuple[str, int, float]:
    """Name the fewest rows, up to `most`, that make up half of a score's variance; give their number and share."""
    found = fit.rows.reduce(partial(_greatest, score.centred, direction, most), np.append)
    greatest = np.sort(found)[::-1][:most]
    shares = np.cumsum(greatest) / (direction @ (score.variances[0] + score.uncancelled) @ direction)
    if not shares[-1] >= 0.5:
        return "", 0, 0.0
    last = int(np.argmax(shares >= 0.5))
    where = fit.rows.find(partial(_at_least, score.centred, direction, greatest[last] * (1 - 1e-9)))
    return where, last + 1, float(shares[last])
