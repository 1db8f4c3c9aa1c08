"""Mixtures of beta regressions: how the time grows with the rows."""

import time

import numpy as np
import pandas as pd
from harness import require_agreement, row
from scipy.special import expit

import eqlpy

ROWS, MOST_GROWTH = 10_000, 15
TRUTH = np.array([[-1, 0.6, 3.4], [1, -0.3, 2.7]])


def simulated(n):
    rng = np.random.default_rng(1)
    x, v = rng.normal(size=(2, n))
    intercept, slope, log_phi = TRUTH[(rng.random(n) < expit(0.3 + v)).astype(int)].T
    mu, phi = expit(intercept + slope * x), np.exp(log_phi)
    return pd.DataFrame({"y": rng.beta(mu * phi, (1 - mu) * phi), "x": x, "v": v})


def seconds(formula, n, repeats):
    table, times = simulated(n), []
    for _ in range(repeats):
        start = time.process_time()
        fit = eqlpy.betamix(formula, table, 2, seed=1)
        times.append(time.process_time() - start)
    require_agreement(formula, np.abs(fit.coef().to_numpy() - TRUTH).max(), 10 / np.sqrt(n))
    return min(times)


def run():
    for formula in ("y ~ x", "y ~ x | 1 | v"):
        few, many = seconds(formula, ROWS, 3), seconds(formula, 10 * ROWS, 1)
        work = f"`betamix`, {ROWS:,} rows, 3 starts" + ", a concomitant variable" * ("|" in formula)
        row(work, few, "the same on ten times the rows", many)
        if many > MOST_GROWTH * few:
            raise SystemExit(f"{work}: ten times the rows took {many / few:.1f} times as long.")
