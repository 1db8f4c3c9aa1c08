"""Mixtures of beta regressions: how the time grows with the rows.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                                            eqlpy, s  peer                peer, s
    100,000 rows, 3 starts                          *         10 runs on a tenth  6.1
    100,000 rows, 3 starts, a concomitant variable  4.74      10 runs on a tenth  6.15
"""

import numpy as np
import pandas as pd
from harness import growth_row, require_agreement, timed
from scipy.special import expit

import eqlpy

ROWS = 10_000
TRUTH = np.array([[-1, 0.6, 3.4], [1, -0.3, 2.7]])


def simulated(n):
    rng = np.random.default_rng(1)
    x, v = rng.normal(size=(2, n))
    intercept, slope, log_phi = TRUTH[(rng.random(n) < expit(0.3 + v)).astype(int)].T
    mu, phi = expit(intercept + slope * x), np.exp(log_phi)
    return pd.DataFrame({"y": rng.beta(mu * phi, (1 - mu) * phi), "x": x, "v": v})


def seconds(formula, n, repeats):
    table = simulated(n)
    taken, fit = timed(lambda: eqlpy.betamix(formula, table, 2, seed=1), repeats)
    require_agreement(formula, np.abs(fit.coef().to_numpy() - TRUTH).max(), 10 / np.sqrt(n))
    return taken


def run():
    for formula in ("y ~ x", "y ~ x | 1 | v"):
        few, many = seconds(formula, ROWS, 3), seconds(formula, 10 * ROWS, 1)
        work = f"`betamix`, {10 * ROWS:,} rows, 3 starts" + ", a concomitant variable" * ("|" in formula)
        growth_row(work, many, few)
