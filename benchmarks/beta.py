"""Beta regression on 100,000 rows and 10 columns, beside statsmodels' BetaModel, and how an extended fit scales.

statsmodels gets its matrices ready-made, and is compared by its log-likelihood.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                                       eqlpy, s  peer                peer, s  difference
    100,000 × 10                               *         BetaModel, bfgs     *        2e-11
    100,000 × 10                               *         BetaModel, newton   0.989    2e-15
    100,000 × 10, 3 columns for the precision  0.234     BetaModel, bfgs     0.806    6e-11
    100,000 × 10, 3 columns for the precision  0.234     BetaModel, newton   1.21     4e-16
    dist="xbetax", 100,000 × 10                *         10 runs on a tenth  5.02
"""

import warnings

import numpy as np
import pandas as pd
from harness import growth_row, require_agreement, row, timed
from scipy.special import expit

import eqlpy

ROWS, COLUMNS, REPEATS = 100_000, 10, 5


def compare(work, precision_columns):
    from statsmodels.othermod.betareg import BetaModel

    rng = np.random.default_rng(1)
    X = np.column_stack([np.ones(ROWS), rng.normal(size=(ROWS, COLUMNS - 1))])
    Z = X[:, :precision_columns]
    mu, phi = expit(X @ rng.normal(0, 0.3, COLUMNS)), np.exp(Z @ [2.5, 0.3, -0.2][:precision_columns])
    y = np.clip(rng.beta(mu * phi, (1 - mu) * phi), 1e-12, 1 - 1e-12)
    names = [f"x{j}" for j in range(1, COLUMNS)]
    table = pd.DataFrame(X[:, 1:], columns=names).assign(y=y)
    formula = f"y ~ {' + '.join(names)} | {' + '.join(names[: precision_columns - 1]) or 1}"

    def ours():
        fit = eqlpy.betareg(formula, table)
        return fit.loglik, np.sqrt(np.diag(fit.vcov()))

    def peer(method):  # it gets its matrices ready-made
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = BetaModel(y, X, exog_precision=Z).fit(method=method, disp=False)
        return fit.llf, fit.bse

    seconds, (loglik, _) = timed(ours, REPEATS)
    for method in ("bfgs", "newton"):
        theirs, (value, _) = timed(lambda method=method: peer(method), REPEATS)
        difference = abs(value - loglik) / abs(loglik)
        require_agreement(work, difference, 1e-8)
        row(work, seconds, f"statsmodels `BetaModel`, {method}", theirs, difference=difference)


def extended():
    """Ten times the rows may take at most fifteen times as long. About a fifth of them are 0 or 1."""
    rng, names = np.random.default_rng(1), [f"x{j}" for j in range(1, COLUMNS)]
    X = rng.normal(size=(ROWS, COLUMNS - 1))
    mu, phi = expit(0.2 + X @ rng.normal(0, 0.3, COLUMNS - 1)), np.exp(2 + 0.3 * X[:, 0])
    drawn = rng.beta(mu * phi, (1 - mu) * phi)
    y = np.clip(drawn + rng.exponential(0.2, ROWS) * (2 * drawn - 1), 0, 1)
    table, formula = pd.DataFrame(X, columns=names).assign(y=y), f"y ~ {' + '.join(names)} | x1"
    with warnings.catch_warnings(action="ignore", category=eqlpy.ConvergenceWarning):
        (small, first), (large, second) = (
            timed(lambda n=n: eqlpy.betareg(formula, table[:n], dist="xbetax"), 3) for n in (ROWS // 10, ROWS)
        )
    work = '`betareg`, `dist="xbetax"`, 100,000 × 10'
    if not (first.converged and second.converged):
        raise SystemExit(f"{work}: a fit did not converge.")
    growth_row(work, large, small)


def run():
    compare("`betareg`, 100,000 × 10", 1)
    compare("`betareg`, 100,000 × 10, 3 columns for the precision", 3)
    extended()
