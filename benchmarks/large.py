"""Large tables with the variance mu^1.6 and the log link, beside glum, rustystats, superglm and R.

Each contender runs in a fresh process, from a DataFrame and a formula.

The dense table has 1,000,000 rows and 20 numeric columns, or 3 where a row says so. The table of factors has
500,000 rows, two numeric columns, and six factors of 50, 40, 22, 12, 11 and 6 levels. glum gets the columns
themselves and ``gradient_tol=1e-7``, and its loop over the powers is warm-started. Both libraries may use both
cores. The difference is relative, in the coefficients or in Q⁺. The two times of a row are from one run, but not
all rows are from the same run. The tables of a million rows use the extra `fast` unless a row says otherwise, and
their times leave out loading it.

These results are from the machine in docs/performance.md. A * stands for a figure given there.

    work                            eqlpy, s  peer                   peer, s  peak MB            difference
    dense, one fit                  *         glum                   *        *                  3e-09
    dense, one fit, without fast    *         glum                   *        608 (table 168)    3e-09
    dense, one fit                  *         rustystats             *                           2e-10
    dense, one fit                  *         superglm               *                           9e-10
    dense, one fit                  *         R glm                  *                           3e-14
    dense, 20 powers                0.644     one fit of glum        *        765
    dense, 20 powers, without fast  1.27      one fit of glum        *        664
    dense, 20 powers                *         glum loop              *                           2e-08
    dense, 20 powers                *         ours with n_jobs=1     0.884                       0e+00
    dense, maximum and interval     0.499     our 20 powers          *        647
    dense, estimate_variance        0.924     eql and its interval   0.658    703
    dense, the check in eql         0.149     the rest of that call  0.589
    3 columns, estimate_variance    0.726     eql and its interval   0.356    429
    3 columns, the check in eql     0.0878    the rest of that call  0.214
    factors, estimate_variance      0.658     eql and its interval   0.833    310
    factors, the check in eql       0.112     the rest of that call  0.722
    factors, one fit                0.216     glum                   0.853    211 (table 15)     9e-09
    dense, 10 times the rows        *         10 × our one fit       2.06     *
    import eqlpy                    0.0489    import pandas          0.545
    from eqlpy import *             0.969     import pandas          0.545
    compiling the kernels           *         import pandas          0.545
    loading them later              *         import pandas          0.545

Four of a fit's five passes form cross-products, and a fifth of its time goes into checking and copying the table.
Without `fast`, the largest cost of a pass is two exponentials for each row, which numpy vectorises only with
AVX-512. The memory consists of the table, one copy of it as the model matrix, 200 to 250 MB for the interpreter and
the blocks at hand, and 100 MB for numba.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import in_fresh_process, memory_mb, require_agreement, row, run_r, timed

from eqlpy.compiled import LEAST_ROWS

POWER = 1.6
POWERS = np.linspace(1.1, 3, 20)
LEVELS = (50, 40, 22, 12, 11, 6)


def with_response(columns, eta, rng):
    mu = np.exp(eta)
    scale = 0.5 * mu ** (POWER - 1)
    table = pd.DataFrame({"y": rng.gamma(mu / scale, scale), **columns}, copy=False)
    return table, "y ~ " + " + ".join(columns)


def dense(n=1_000_000, p=20):
    rng = np.random.default_rng(1)
    columns = {f"x{j}": rng.normal(size=n) for j in range(p)}
    return with_response(columns, 1 + sum(rng.normal(0, 0.1) * x for x in columns.values()), rng)


def factors(n=500_000):
    rng = np.random.default_rng(2)
    columns = {"x1": rng.normal(size=n), "x2": rng.normal(size=n)}
    eta = 1 + 0.2 * columns["x1"] - 0.1 * columns["x2"]
    for j, count in enumerate(LEVELS):
        codes = rng.choice(count, n, p=rng.dirichlet(np.full(count, 3)))
        columns[f"f{j}"] = pd.Categorical.from_codes(codes, [f"l{i:02}" for i in range(count)])
        eta += rng.normal(0, 0.2, count)[codes]
    return with_response(columns, eta, rng)


def our_fit(table, formula, n_jobs=None):
    import eqlpy

    fit = eqlpy.glm(formula, eqlpy.tweedie(POWER, 0), table, n_jobs=n_jobs)
    return fit.coefficients.to_numpy()


def our_grid(table, formula, n_jobs=None):
    import eqlpy

    return eqlpy.eql(formula, [POWERS], do_smooth=False, verbose=0, data=table, n_jobs=n_jobs).eql


def our_maximum(table, formula):
    import eqlpy

    return eqlpy.eql(formula, verbose=0, data=table).confint().to_numpy()


def our_check(table, formula):
    """Return the seconds of `eql`'s check of its assumptions, and those of the rest of the same call."""
    from unittest import mock

    from eqlpy.inference.variance_check import criterion_doubts

    spent = []

    def checked(*arguments):
        seconds, doubts = timed(partial(criterion_doubts, *arguments), 1)
        spent.append(seconds)
        return doubts

    with mock.patch("eqlpy.models.eql.eql.criterion_doubts", checked):
        whole = [timed(partial(our_maximum, table, formula), 1)[0] for _ in range(5)]
    return statistics.median(spent), statistics.median(np.subtract(whole, spent))


def our_variance(table, formula):
    import eqlpy

    return eqlpy.estimate_variance(formula, table).confint().to_numpy()


def glum_model(power, **more):
    import glum

    family = glum.TweedieDistribution(power)
    return glum.GeneralizedLinearRegressor(family=family, link="log", alpha=0, gradient_tol=1e-7, **more)


def glum_fit(table, formula):
    """glum gets the columns themselves, which is quicker than its formula interface."""
    fit = glum_model(POWER, drop_first=True).fit(table.drop(columns="y"), table["y"])
    return np.append(fit.intercept_, fit.coef_)


def glum_grid(table, formula):
    X, y = table.drop(columns="y").to_numpy(), table["y"].to_numpy()
    start, logs, values = None, np.log(y).sum(), []
    for power in POWERS:
        fit = glum_model(power, start_params=start).fit(X, y)
        start, mu = np.append(fit.intercept_, fit.coef_), fit.predict(X)
        phi = np.sum((y - mu) ** 2 / mu**power) / (len(y) - len(start))
        deviance = fit.family_instance.deviance(y, mu, sample_weight=np.ones(len(y)))
        values.append(-0.5 * (len(y) * np.log(2 * np.pi * phi) + power * logs + deviance / phi))
    return np.array(values)


def rustystats_fit(table, formula, power=POWER, weights=None):
    """Its table is polars', into which the numbers go without a copy."""
    import polars
    import rustystats

    columns = table.columns.difference(["y", weights], sort=False)
    terms = {
        name: {"type": "categorical" if table[name].dtype == "category" else "linear"} for name in columns
    }
    options = {"family": "tweedie", "var_power": power, "weights": weights}
    return np.array(rustystats.glm_dict("y", terms, polars.from_pandas(table), **options).fit().params)


def superglm_model(table, power):
    import superglm

    features = {
        name: superglm.Categorical(base="first") if table[name].dtype == "category" else superglm.Numeric()
        for name in table.columns.difference(["y", "exposure"], sort=False)
    }
    options = {"selection_penalty": 0, "tol": 1e-8}
    return superglm.SuperGLM(superglm.Tweedie(power), "log", features=features, **options)


def superglm_fit(table, formula, power=POWER, weights=None):
    model = superglm_model(table, power)
    model.fit(
        table.drop(columns="y"), table["y"].to_numpy(), None if weights is None else table[weights].to_numpy()
    )
    return np.append(model.result.intercept, model.result.beta)


def without_fast(work, table, formula):
    """Do the work as where numba is not installed."""
    os.environ["EQLPY_FAST"] = "0"
    return work(table, formula)


def loading_seconds():
    """Return what a process pays once for the kernels: with an empty cache, and with a filled one."""
    code = "import time, eqlpy.compiled as m; t = time.perf_counter(); m.kernels(); print(time.perf_counter() - t)"
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        return [float(subprocess.check_output([sys.executable, "-c", code], env=env)) for _ in range(2)]


def _measure(work, make, repeats):
    # These tables are skewed, and some have only a few rows for each level.
    warnings.filterwarnings(
        "ignore", "This estimate and its interval may be wrong|The variance does not follow"
    )
    table, formula = make()
    # Imports are not part of a fit, and neither is loading the kernels.
    work(*make(LEAST_ROWS if len(table) >= LEAST_ROWS else min(len(table), 200_000)))
    seconds, answer = timed(lambda: work(table, formula), repeats)
    return seconds, answer, memory_mb(), table.memory_usage(deep=True).sum() / 1e6


def measure(work, make, repeats=3):
    """Return the seconds, the answer, the peak memory and the size of the table."""
    return in_fresh_process(_measure, work, make, repeats)


def r_fit():
    table, formula = dense()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        table.to_numpy().T.tofile(path)
        r = run_r(f"""
            d <- as.data.frame(matrix(readBin("{path}", "double", {table.size}), ncol = {table.shape[1]}))
            names(d) <- c({", ".join(map(repr, table))})
            timed(function() coef(glm({formula}, statmod::tweedie({POWER}, 0), d)), 1)""")
    return r["seconds"][0], r["value"]


def compare(work, ours, peer_name, peer, tolerance):
    difference = np.max(np.abs(ours[1] - peer[1]) / np.maximum(np.abs(peer[1]), 1))
    require_agreement(work, difference, tolerance)
    row(work, ours[0], peer_name, peer[0], f"{ours[2]:.0f} (table {ours[3]:.0f})", difference)


def in_turn(*contenders, rounds=3):
    """Measure each in turn, several times over, so that a slow spell of the machine hits them all."""
    runs = [[measure(*contender) for contender in contenders] for _ in range(rounds)]
    return [sorted(own, key=lambda run: run[0])[rounds // 2] for own in zip(*runs, strict=True)]


def import_seconds(*statements):
    """Time each statement in a new interpreter, with byte code cached as it is after an installation."""
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        starts = [
            partial(subprocess.run, [sys.executable, "-c", code], check=True, env=env) for code in statements
        ]
        runs = [[timed(start, 1)[0] for start in starts] for _ in range(8)]
    return [statistics.median(own) for own in zip(*runs[1:], strict=True)]


def run_variance():
    for name, make in (("dense", dense), ("3 columns", partial(dense, p=3)), ("factors", factors)):
        ours, theirs = in_turn((our_variance, make), (our_maximum, make))
        row(
            f"{name}, `estimate_variance`",
            ours[0],
            "our `eql` with its interval",
            theirs[0],
            f"{ours[2]:.0f}",
        )
        check, rest = measure(our_check, make, 1)[1]
        row(f"{name}, the check in `eql`", check, "the rest of that call", rest)


def run_dense():
    fit, glum, plain, grid, plain_grid = in_turn(
        (our_fit, dense, 5),
        (glum_fit, dense, 5),
        (partial(without_fast, our_fit), dense, 5),
        (our_grid, dense),
        (partial(without_fast, our_grid), dense),
    )
    compare("dense, one fit", fit, "glum", glum, 1e-5)
    compare("dense, one fit, without `fast`", plain, "glum", glum, 1e-5)
    require_agreement("the kernels", np.abs(grid[1] / plain_grid[1] - 1).max(), 1e-12)
    row("dense, 20 powers", grid[0], "one fit of glum", glum[0], f"{grid[2]:.0f}")
    row("dense, 20 powers, without `fast`", plain_grid[0], "one fit of glum", glum[0], f"{plain_grid[2]:.0f}")
    return fit, grid


def run():
    fit, grid = run_dense()
    compare("dense, one fit", fit, "rustystats", measure(rustystats_fit, dense), 1e-5)
    compare("dense, one fit", fit, "superglm", measure(superglm_fit, dense, 1), 1e-5)
    compare("dense, one fit", fit, "R `glm`", r_fit(), 1e-8)
    compare("dense, 20 powers", grid, "glum loop", measure(glum_grid, dense, 1), 1e-6)
    compare(
        "dense, 20 powers", grid, "ours with `n_jobs=1`", measure(partial(our_grid, n_jobs=1), dense), 1e-8
    )
    maximum = measure(our_maximum, dense)
    row("dense, maximum and interval", maximum[0], "our 20 powers", grid[0], f"{maximum[2]:.0f}")
    run_variance()
    ours, glum = in_turn((our_fit, factors, 5), (glum_fit, factors, 5), rounds=5)
    compare("factors, one fit", ours, "glum", glum, 1e-5)
    seconds, _, memory, size = measure(our_fit, ten_times_dense)
    row(
        "dense, 10 times the rows",
        seconds,
        "10 × our one fit",
        10 * fit[0],
        f"{memory:.0f} (table {size:.0f})",
    )
    statements = ("import eqlpy", "from eqlpy import *")
    *times, pandas = import_seconds(*statements, "import pandas")
    for statement, seconds in zip(statements, times, strict=True):
        row(f"`{statement}`", seconds, "`import pandas`", pandas)
    for work, seconds in zip(("compiling the kernels", "loading them later"), loading_seconds(), strict=True):
        row(work, seconds, "`import pandas`", pandas)


def ten_times_dense(n=10_000_000):
    return dense(n)
