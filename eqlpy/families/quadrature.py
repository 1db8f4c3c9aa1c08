"""Unit deviances by quadrature: d(y, μ) = 2 ∫ (y − t)/V(t) dt from μ to y, for whole arrays at once.

The integral is taken on the logit or log scale, where a power of t is an exponential and so has no
singularity near the path. Each interval gets a Gauss–Kronrod rule and is bisected until the
embedded Gauss rule agrees with it. For the extended binomial family the error of a plain Gauss rule is
known beforehand, so short intervals take one of those, and the points of a grid share their nodes.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev, legendre

from eqlpy.arrays import Floats, Ints
from eqlpy.families.links import EPS

# An integrand takes nodes of shape (k, m), and y and the parameters of shape (m,). It may overwrite the nodes.
Integrand = Callable[..., Floats]
Distinct = tuple[Floats, Ints]  # the values that a parameter takes in a batch, and which each point has

_CHUNK = 2048  # intervals at a time, so that their nodes stay in the cache
_ANY, _ANALYTIC = (
    5,
    10,
)  # Gauss nodes in a Kronrod rule: for a function that may have kinks, and for one without
_MOST_HALVINGS = 50
_MOST_PANELS = 200  # for one integral at one depth; more means noise, not shape
# The widest interval on which a Gauss rule of so many nodes keeps the extended binomial integral within
# 1e-11, for exponents from 0 to 3. The limit is set by the integrand's poles at ±iπ.
_GAUSS_REACH = {5: 0.45, 6: 0.85, 8: 1.6, 10: 2.7, 14: 4.0}
_CHEBYSHEV_REACH = {10: 0.6, 13: 1.3, 18: 2.6, 26: 4.4, 48: 8.0}  # the same for interpolation


@functools.cache
def _kronrod_rule(n: int) -> tuple[Floats, Floats]:
    """Return the map from width and start to the nodes, and the Kronrod weights and their gap to Gauss's."""
    gauss_nodes, gauss_weights = legendre.leggauss(n)
    # The added nodes are the roots of the polynomial of degree n + 1 orthogonal to P_n P_j for j <= n.
    x, w = legendre.leggauss(2 * n + 2)
    P = legendre.legvander(x, n + 1)
    moments = (P[:, : n + 1].T * (w * P[:, n])) @ P
    stieltjes = np.append(np.linalg.solve(moments[:, :-1], -moments[:, -1]), 1)
    nodes = np.concatenate([gauss_nodes, legendre.legroots(stieltjes).real])
    weights = np.linalg.solve(legendre.legvander(nodes, 2 * n).T, np.eye(2 * n + 1)[0])
    gap = weights - np.pad(gauss_weights / 2, (0, n + 1))
    return np.column_stack([(nodes + 1) / 2, np.ones(2 * n + 1)]), np.stack([weights, gap])


@functools.cache
def _gauss_rule(n: int) -> tuple[Floats, Floats]:
    nodes, weights = legendre.leggauss(n)
    return np.column_stack([(nodes + 1) / 2, np.ones(n)]), weights[None] / 2


def _apply_rule(
    rule: tuple[Floats, Floats], f: Integrand, start: Floats, width: Floats, args: Sequence[Floats]
) -> Floats:
    nodes, weights = rule
    out, intervals = np.empty((len(weights), len(start))), np.stack([width, start])
    for first in range(0, len(start), _CHUNK):
        part = slice(first, first + _CHUNK)
        np.matmul(weights, f(nodes @ intervals[:, part], *(arg[part] for arg in args)), out=out[:, part])
    out *= width
    return out


def _integrate(
    f: Integrand, start: Floats, end: Floats, args: Sequence[Floats], rtol: Floats, order: int
) -> Floats:
    """Integrate a function of one sign. An integral that does not settle is NaN."""
    size = len(start)
    width = end - start
    total, error = _apply_rule(_kronrod_rule(order), f, start, width, args)
    owner = np.flatnonzero(np.abs(error) > rtol * np.abs(total))
    start, width, value = start[owner], width[owner], total[owner]
    total[owner] = 0
    for _ in range(_MOST_HALVINGS):
        if not len(owner):
            break
        owner, width = np.repeat(owner, 2), np.repeat(width / 2, 2)
        start = np.repeat(start, 2)
        start[1::2] += width[1::2]
        value, error = _apply_rule(_kronrod_rule(order), f, start, width, [arg[owner] for arg in args])
        estimate = total + np.bincount(owner, value, size)
        rough = np.abs(error) > rtol[owner] * np.abs(estimate[owner])
        total += np.bincount(owner, np.where(rough, 0, value), size)
        if rough.sum() > _MOST_PANELS:
            total[np.bincount(owner[rough], minlength=size) > _MOST_PANELS] = np.nan
        owner, start, width = owner[rough], start[rough], width[rough]
    total[owner] = np.nan
    return total


def _deviance(
    f: Integrand,
    start: Floats,
    end: Floats,
    args: Sequence[Floats],
    rtol: Floats,
    far_above: float,
    order: int,
) -> Floats:
    """Return twice the integral, where `end` is infinite for a y on the edge of its range."""
    edge = np.flatnonzero(np.isinf(end))
    if len(edge):
        end = end.copy()
        below = end[edge] < 0
        end[edge] = np.where(below, np.minimum(start[edge], 0) - 40, np.maximum(start[edge] + 1, far_above))
    total = _integrate(f, start, end, args, rtol, order)
    if len(edge):
        # That far out V is a power of t or of 1 − t, so the rest is the integral of an exponential.
        outward = np.where(below, -1.0, 1.0)
        inner, last = f(np.stack([end[edge] - outward, end[edge]]), *(arg[edge] for arg in args))
        decay = np.log(inner / last)
        tail = np.where(decay > 1e-6, outward * last / decay, np.inf)
        total[edge] += np.where(last == 0, 0, tail)
    return 2 * total


def _rounding(y: Floats, mu: Floats) -> Floats:
    """Return the relative noise in y − t, below which no halving helps."""
    return 64 * EPS * np.abs(y) / np.abs(y - mu)


def _flatten(*arrays: Floats | float) -> tuple[tuple[int, ...], list[Floats]]:
    spread = np.broadcast_arrays(*arrays)
    return spread[0].shape, [array.ravel() for array in spread]


def _logit(t: Floats) -> Floats:
    return np.log(t / (1 - t))


def _ext_binomial_integrand(u: Floats, y: Floats, k: Floats, l: Floats) -> Floats:
    """(y − t) t^(1−k) (1 − t)^(1−l) at u = logit(t), without forming 1 − t. This is the hot loop."""
    odds = np.exp(u)
    out = odds + 1
    np.log(out, out=out)
    out *= k + l - 3
    u *= 1 - k
    out += u
    np.exp(out, out=out)
    odds *= y - 1
    odds += y
    out *= odds
    return out


def _adaptive_ext_binomial(y: Floats, mu: Floats, k: Floats | float, l: Floats | float) -> Floats:
    shape, (start, end, noise, *args) = _flatten(_logit(mu), _logit(y), _rounding(y, mu), y, k, l)
    # The integrand is analytic, so a gap of 1e-7 leaves the Kronrod rule within about 1e-12.
    return _deviance(_ext_binomial_integrand, start, end, args, 1e-7 + noise, 40, _ANALYTIC).reshape(shape)


def _by_gauss(n: int, y: Floats, start: Floats, k: Floats | float, l: Floats | float) -> Floats:
    shape, (first, width, *args) = _flatten(start, _logit(y) - start, y, k, l)
    return 2 * _apply_rule(_gauss_rule(n), _ext_binomial_integrand, first, width, args).reshape(shape)


@functools.cache
def _chebyshev_rule(n: int) -> tuple[Floats, Floats]:
    """Return nodes on [−1, 1], and the map from values there to the coefficients of an antiderivative."""
    nodes = chebyshev.chebpts1(n)
    return nodes, chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(nodes, n - 1)))


def _on_shared_nodes(k: Distinct, l: Distinct, n: int, y: Floats, start: Floats) -> Floats:
    """Interpolate each row's integrand at nodes that serve all the points of a batch.

    There it is a factor for k times one for l, and a grid has few values of either.
    """
    (nodes, antiderivative), end = _chebyshev_rule(n), _logit(y)
    low, high = np.minimum(start.min(axis=0), end), np.maximum(start.max(axis=0), end)
    centre, half = (high + low) / 2, (high - low) / 2 + EPS
    u = centre[:, None] + half[:, None] * nodes
    log_t, log_rest = -np.logaddexp(0, -u), -np.logaddexp(0, u)
    gap = 2 * half[:, None] * (y[:, None] * np.exp(log_rest) - (1 - y[:, None]) * np.exp(log_t))
    values = (gap * np.exp(np.multiply.outer(1 - k[0], log_t))).take(k[1], axis=0)
    values *= np.exp(np.multiply.outer(1 - l[0], log_rest)).take(l[1], axis=0)
    series = (antiderivative @ values.reshape(-1, n).T).reshape(n + 1, *start.shape)
    angles = np.arccos(np.clip((end - centre) / half, -1, 1))
    ends = np.einsum("gin,in->gi", values, np.cos(np.outer(angles, np.arange(n + 1))) @ antiderivative)
    twice = (start - centre) * (2 / half)
    for j in range(n, 1, -1):  # Clenshaw's recurrence, in place
        series[j - 2] -= series[j]
        series[j] *= twice
        series[j - 1] += series[j]
    return ends - series[0] - series[1] * twice / 2


def ext_binomial_deviance(y: Floats, mu: Floats, k: Floats | float, l: Floats | float) -> Floats:
    """Return the unit deviance for V(μ) = μ^k (1 − μ)^l."""
    if mu.size < 2 * _CHUNK or y.shape != mu.shape[-1:]:
        return _adaptive_ext_binomial(y, mu, k, l)
    start, end = _logit(mu), _logit(y)
    steepness = max(1.0, (max(np.max(np.abs(k - 1.5)), np.max(np.abs(l - 1.5))) + 0.5) / 2)
    # A row's intervals are much alike at all the points of a batch, so one rule serves them.
    batch = start.reshape(-1, len(y))
    low, high = batch.min(axis=0), batch.max(axis=0)
    span = np.maximum(high, end) - np.minimum(low, end)
    reach, integrate = _GAUSS_REACH, functools.partial(_by_gauss, k=k, l=l)
    if np.shape(k) == np.shape(l) == (len(batch), 1):
        ks, ls = (np.unique(np.ravel(exponent), return_inverse=True) for exponent in (k, l))
        if len(ks[0]) + len(ls[0]) < 0.7 * len(batch):
            reach, integrate = _CHEBYSHEV_REACH, functools.partial(_on_shared_nodes, ks, ls)
            span[steepness * (high - low) > 2] = np.inf  # the error would scale with the largest integral
    choice = np.searchsorted(list(reach.values()), steepness * span)
    out = np.empty(mu.shape)
    for i, n in enumerate([*reach, None]):
        if not len(at := np.flatnonzero(choice == i)):
            continue
        if n is None:
            out[..., at] = _adaptive_ext_binomial(y[at], mu[..., at], k, l)
        else:
            out[..., at] = integrate(n, y[at], start.take(at, -1))
    return out


def numerical_deviance(
    variance: Callable[..., Floats], y: Floats, mu: Floats, params: Sequence[Floats | float]
) -> Floats:
    """Return the unit deviance for any ``variance(t, *params)``."""

    def on_logit(u: Floats, y: Floats, *params: Floats) -> Floats:
        odds = np.exp(u)
        rest = 1 / (1 + odds)
        t = odds * rest
        return (y * rest - (1 - y) * t) * t * rest / variance(t, *params)

    def on_log(u: Floats, y: Floats, *params: Floats) -> Floats:
        t = np.exp(u)
        return (y - t) * t / variance(t, *params)

    def on_line(u: Floats, y: Floats, *params: Floats) -> Floats:
        return (y - u) / variance(u, *params)

    shape, (y, mu, *flat) = _flatten(y, mu, *params)
    positive = (y >= 0) & (mu > 0)
    share = positive & (y <= 1) & (mu < 1)
    # A user's function may have a kink, where the Kronrod rule is little better than the gap says.
    # One that forms 1 − t loses digits near 1, so its tail starts early there.
    rtol = (
        3e-9 + _rounding(y, mu) + np.where(share, 4 * EPS / (1 - np.where(y < 1, np.maximum(y, mu), mu)), 0)
    )
    out = np.empty(len(y))
    scales: list[tuple[Integrand, Callable[[Floats], Floats]]]
    scales = [(on_logit, _logit), (on_log, np.log), (on_line, np.positive)]
    for (f, scale), chosen in zip(scales, (share, positive & ~share, ~positive), strict=True):
        if chosen.any():
            at = slice(None) if chosen.all() else np.flatnonzero(chosen)
            args = [y[at], *(param[at] for param in flat)]
            out[at] = _deviance(f, scale(mu[at]), scale(y[at]), args, rtol[at], 17, _ANY)
    return out.reshape(shape)
