"""t-ratios of y ~ N(Xα, exp Zγ) by restricted maximum likelihood, with a model for each sample."""

import functools
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.screening.fits import with_intercept
from eqlpy.screening.newton import minimise


class Ratios(NamedTuple):
    """By sample and contrast, with NaN outside the model."""

    location: Floats
    dispersion: Floats
    diverged: Bools


def _weighted(p: int, gamma: Floats, data: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return Z', Q and R of the weighted X, Q'y and the weighted residuals. `data` stacks X', Z' and y."""
    rows = np.moveaxis(data, 2, 0)
    z = rows[:, p:-1]
    root = np.exp(-np.einsum("fdn,df->fn", z, gamma) / 2)
    q, r = np.linalg.qr(rows[:, :p].swapaxes(1, 2) * root[..., None])
    y = rows[:, -1] * root
    effects = np.einsum("fnp,fn->fp", q, y)
    return z, q, r, effects, y - np.einsum("fnp,fp->fn", q, effects)


def _criterion(p: int, gamma: Floats, data: Floats) -> tuple[Floats, Floats, Floats]:
    """Return f = log S + log det(X'WX)/(n - p), and the derivatives of exp f over exp f."""
    z, q, r, _, e = _weighted(p, gamma, data)
    df, total, hat = np.float64(e.shape[1] - p), (e**2).sum(axis=1), q @ q.swapaxes(1, 2)
    e = e / np.sqrt(total)[:, None]
    shares = e**2 + np.einsum("fnn->fn", hat) / df
    gradient, of_sum = -np.einsum("fdn,fn->df", z, shares), np.einsum("fdn,fn->df", z, e**2)
    coupling = 2 * hat * e[:, None] * e[..., None] + hat**2 / df
    hessian = np.moveaxis((z * shares[:, None] - z @ coupling) @ z.swapaxes(1, 2), 0, 2)
    value = np.log(total) + np.log(np.einsum("fpp->fp", r) ** 2).sum(axis=1) / df
    return value, gradient, hessian + gradient * gradient[:, None] - of_sum * of_sum[:, None]


def _fit(x: Floats, z: Floats, y: Floats) -> Ratios:
    (count, p, n), d = x.shape, z.shape[1] - 1
    y = y - y.mean(axis=1, keepdims=True)
    data = np.moveaxis(np.concatenate([x, z[:, 1:], y[:, None]], axis=1), 0, 2)
    gamma, diverged = np.zeros((d, count)), np.zeros(count, dtype=bool)
    if d:
        _, gamma, diverged, _ = minimise(functools.partial(_criterion, p), data, gamma)
    _, q, r, effects, e = _weighted(p, gamma, data)
    inverse = np.linalg.inv(r)
    errors = np.sqrt((inverse**2).sum(axis=2) * (e**2).sum(axis=1, keepdims=True) / (n - p))
    # Lee and Nelder's dispersion GLM has prior weights 1 - h and scale 2.
    information = (z * (1 - (q**2).sum(axis=2))[:, None]) @ z.swapaxes(1, 2) / 2 + 1e-12 * np.eye(d + 1)
    variances = np.einsum("fdd->fd", np.linalg.inv(information))[:, 1:]
    return Ratios(
        (np.einsum("fij,fj->fi", inverse, effects) / errors)[:, 1:], gamma.T / variances**0.5, diverged
    )


def t_ratios(columns: Floats, location: Bools, dispersion: Bools, y: Floats) -> Ratios:
    """Fit each row of `y` with the effects that its rows of `location` and `dispersion` mark."""
    found = Ratios(np.full(location.shape, np.nan), np.full(location.shape, np.nan), np.zeros(len(y), bool))
    sizes = np.column_stack([location.sum(axis=1), dispersion.sum(axis=1)])
    most = max(1, 2**21 // len(columns) ** 2)  # hat matrices at a time
    for size in np.unique(sizes, axis=0):
        members = np.flatnonzero((sizes == size).all(axis=1))
        for some in np.split(members, range(most, len(members), most)):
            l, d = (np.nonzero(marks[some])[1].reshape(len(some), -1) for marks in (location, dispersion))
            with np.errstate(all="ignore"):
                fit = _fit(with_intercept(columns, l), with_intercept(columns, d), y[some])
            found.location[some[:, None], l], found.dispersion[some[:, None], d], found.diverged[some] = fit
    return found
