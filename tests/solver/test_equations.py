"""Newton's loop and the sandwich, against closed forms and numerical derivatives."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import eqlpy as E
from eqlpy.matrix import ModelMatrix
from eqlpy.models.beta.equations import BetaBlock, Links
from eqlpy.models.beta.solve import BetaProblem, fit_beta
from eqlpy.solver.equations import Sums, evaluate, sandwich, solve
from eqlpy.solver.negative_binomial import NbEquations, fit_negative_binomial
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control

CONTROL = Control(maxit=200)


def block_of(X, y, weights=None):
    return Block(ModelMatrix(np.ascontiguousarray(X.T)), y, pd.RangeIndex(len(y)), weights)


def in_blocks(block, size=17):
    return Rows([block.take(slice(i, i + size)) for i in range(0, len(block.y), size)])


def derivative(function, theta, step=1e-4):
    """Five-point differences, with the parameters along the last axis."""
    stencil = {-2: 1, -1: -8, 1: 8, 2: -1}
    moves = step * np.eye(len(theta))
    return (
        np.stack([sum(c * function(theta + k * h) for k, c in stencil.items()) for h in moves], -1)
        / 12
        / step
    )


def numerical_sandwich(log_density, theta, counts):
    scores = derivative(log_density, theta)
    bread = np.linalg.inv(derivative(lambda at: counts @ derivative(log_density, at, 1e-3), theta, 1e-3))
    return bread @ (scores.T * counts) @ scores @ bread.T


@dataclass(frozen=True)
class Moments:
    """The quasi-score for μ and the pseudo-score for (φ, power) under the variance φμ^power: no gradient.

    With two groups the root has a closed form, since each gets its own mean and variance.
    """

    frequency_weights: bool = False

    def parts(self, theta, block):
        X = block.X.toarray()
        mu, precision = X @ theta[:2], 1 if self.frequency_weights else block.prior_weights
        variance = theta[2] * mu ** theta[3] / precision
        return X, np.array([np.full(len(mu), 1 / theta[2]), np.log(mu)]).T, block.y - mu, variance

    def scores(self, theta, block):
        X, Z, residual, variance = self.parts(theta, block)
        return np.concatenate([X.T * (residual / variance), Z.T * (residual**2 / variance - 1) / 2]).T

    def sums(self, theta, block):
        if theta[:3].min() <= 0:
            return None
        X, Z, _, variance = self.parts(theta, block)
        counts = block.prior_weights if self.frequency_weights else np.ones(len(X))
        expected = np.zeros((4, 4))
        expected[:2, :2], expected[2:, 2:] = (X.T * counts / variance) @ X, (Z.T * counts) @ Z / 2
        jacobian = np.array([counts @ self.scores(theta + 1e-40j * h, block).imag for h in np.eye(4)]).T
        return Sums(None, counts @ self.scores(theta, block), -1e40 * jacobian, expected)


def two_groups(unit=1.0, weights=None):
    group = np.arange(120) % 2
    y = unit * np.random.default_rng(0).gamma(3, np.where(group, 4, 0.7))
    return block_of(np.eye(2)[group], y, weights)


def closed_form(block, counts=1.0, precision=1.0):
    y, w, counts = (np.resize(values, (60, 2)) for values in (block.y, precision * counts, counts))
    mu = (w * y).sum(0) / w.sum(0)
    variance = (w * (y - mu) ** 2).sum(0) / counts.sum(0)
    power = np.log(variance[1] / variance[0]) / np.log(mu[1] / mu[0])
    return np.array([*mu, variance[0] / mu[0] ** power, power])


def root_of(equations, rows, start, control=CONTROL):
    return solve(equations, rows, evaluate(equations, rows, np.array(start, dtype=float)), control)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("power", [0, 1, 3])
@pytest.mark.parametrize("misfit", [1e-3, 1, 3, 1e3])
def test_equations_that_are_no_gradient(unit, power, misfit):
    block = two_groups(unit)
    start = [unit, 20 * unit, misfit * unit ** (2 - power), power]
    root = root_of(Moments(), in_blocks(block), start)
    assert root.converged
    assert_allclose(root.point.theta, closed_form(block), rtol=1e-7)
    assert not np.allclose(root.point.observed, root.point.observed.T, rtol=1e-3, atol=0)


def test_a_near_start_converges_quadratically_and_a_limit_holds():
    block = two_groups()
    rows, start = in_blocks(block), 1.03 * closed_form(block)
    assert root_of(Moments(), rows, start).iterations <= 5
    assert root_of(Moments(), rows, start, Control(maxit=1))[1:] == (1, False)
    assert evaluate(Moments(), rows, -start) is None


def test_equations_with_no_root_do_not_converge():
    block = two_groups()
    constant = block_of(X := block.X.toarray(), np.where(X[:, 1], block.y, 2.0))
    assert not root_of(Moments(), in_blocks(constant), [1, 10, 1, 1]).converged


@pytest.mark.parametrize("frequency", [False, True])
def test_sandwich_is_the_infinitesimal_jackknife(frequency):
    """Each case's influence comes from the closed form. A case is a row, or one of its repeats."""
    weights = np.random.default_rng(1).integers(1, 5, 120).astype(float)
    block = two_groups(weights=weights)
    cases, precision = (weights, np.ones(120)) if frequency else (np.ones(120), weights)
    estimate = partial(closed_form, block, precision=precision)
    influence = derivative(estimate, cases, 1e-3)
    expected, n = (influence * cases) @ influence.T, cases.sum()
    equations, rows = Moments(frequency), in_blocks(block)
    point = root_of(equations, rows, [2, 12, 1, 1]).point
    assert_allclose(point.theta, estimate(cases), rtol=1e-7)
    assert_allclose(sandwich(equations, rows, point, "HC0"), expected, rtol=1e-6, atol=1e-10)
    assert_allclose(sandwich(equations, rows, point, "HC1"), expected * n / (n - 4), rtol=1e-6, atol=1e-10)
    with pytest.raises(E.InputError, match="HC1"):
        sandwich(equations, rows, point, "HC3")


@pytest.mark.parametrize("weighted", [False, True])
def test_beta_sandwich(weighted):
    rng = np.random.default_rng(2)
    X = np.c_[np.ones(80), rng.normal(size=(80, 2))]
    mu = special.expit(X @ [0.3, 0.8, -0.4])
    y, counts = rng.beta(9 * mu, 9 * (1 - mu)), rng.integers(0, 4, 80) if weighted else np.ones(80)
    mean = block_of(np.c_[X, 2 * X[:, 1]], y, counts.astype(float) if weighted else None)
    links = Links(E.make_link("logit").unclamped(), E.make_link("log").unclamped())
    problem = BetaProblem.of(BetaBlock.of(mean, block_of(X[:, :2], y).X, None), links)
    solution = fit_beta(problem, "ML", CONTROL)

    def log_density(theta):
        mu, phi = special.expit(X @ theta[:3]), np.exp(X[:, :2] @ theta[3:])
        return stats.beta.logpdf(y, mu * phi, (1 - mu) * phi)

    expected, n = numerical_sandwich(log_density, solution.point.theta, counts), counts.sum()
    assert_allclose(solution.sandwich("HC0"), expected, rtol=1e-6)
    assert_allclose(solution.sandwich("HC1"), expected * n / (n - 5), rtol=1e-6)


def test_negative_binomial_sandwich():
    rng = np.random.default_rng(3)
    X, counts = np.c_[np.ones(90), rng.normal(size=90)], rng.integers(1, 4, 90).astype(float)
    y = rng.negative_binomial(2, 2 / (2 + np.exp(X @ [1, 0.5]))).astype(float)
    rows, equations = in_blocks(block_of(X, y, counts)), NbEquations(E.make_link("log"))
    fit = fit_negative_binomial(rows, equations.link, Control())
    point = evaluate(equations, rows, np.append(fit.solution.beta, np.log(fit.theta)))

    def log_density(theta):
        return stats.nbinom.logpmf(y, np.exp(theta[2]), special.expit(theta[2] - X @ theta[:2]))

    expected = numerical_sandwich(log_density, point.theta, counts)
    whole = np.vstack([np.c_[point.expected, point.observed[0, :-1]], point.observed])
    assert_allclose(sandwich(equations, rows, point._replace(observed=whole), "HC0"), expected, rtol=1e-6)
