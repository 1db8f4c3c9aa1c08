"""Models with very many columns: a factor of thousands of levels, more columns than rows, and many intervals.

The tables of levels have 400,000 rows and three numeric columns. The intervals are those of a factor of 300 levels.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                                   eqlpy, s  peer                     peer, s  peak MB         difference
    2,500 levels, a fit and its summary    0.233     ours at 50 levels        0.183    250
    25,000 levels, a fit and its summary   0.431     ours at 50 levels        0.183    263
    100,000 levels, a fit and its summary  0.725     ours at 50 levels        0.183    300
    2,500 levels, estimate_variance        0.592     ours at 50 levels        0.36     278
    25,000 levels, estimate_variance       *         ours at 50 levels        0.36     321
    100,000 levels, estimate_variance      *         ours at 50 levels        0.36     481
    2,500 levels, one fit                  *         glum                     *        201 (table 14)  2e-07
    100 rows, 3,000 columns                0.326     R glm                    1.07                     1e-14
    303 profile intervals, 6,000 rows      0.511     ours, one end at a time  9.88                     2e-08
"""

import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from harness import require_agreement, row, run_r, timed
from large import POWER, compare, glum_fit, measure, our_fit, with_response


def postcodes(levels, n=400_000):
    rng = np.random.default_rng(3)
    columns, codes = {f"x{j}": rng.normal(size=n) for j in range(3)}, rng.permutation(n) % levels
    eta = 1 + 0.2 * columns["x0"] - 0.1 * columns["x1"] + rng.normal(0, 0.3, levels)[codes]
    columns["postcode"] = pd.Categorical.from_codes(codes, [f"p{i:06}" for i in range(levels)])
    return with_response(columns, eta, rng)


def with_summary(table, formula):
    import eqlpy

    return eqlpy.glm(formula, eqlpy.tweedie(POWER, 0), table).summary().coefficients.shape


def with_variance(table, formula):
    import eqlpy

    return eqlpy.estimate_variance(formula, table).confint().to_numpy()


def run_levels():
    counts = (50, 2500, 25_000, 100_000)
    for name, work in (("a fit and its summary", with_summary), ("`estimate_variance`", with_variance)):
        repeats = (3, 3, 3, 1)
        few, *many = (measure(work, partial(postcodes, n), k) for n, k in zip(counts, repeats, strict=True))
        for count, (seconds, _, memory, _) in zip(counts[1:], many, strict=True):
            row(f"{count:,} levels, {name}", seconds, "ours at 50 levels", few[0], f"{memory:.0f}")
    make = partial(postcodes, 2500)
    compare("2,500 levels, one fit", measure(our_fit, make), "glum", measure(glum_fit, make, 1), 1e-3)


def run_more_columns():
    import eqlpy

    rng = np.random.default_rng(4)
    table = pd.DataFrame(rng.normal(size=(100, 3000))).add_prefix("x").assign(y=rng.gamma(3, size=100))
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "wide.csv", index=False)
        r = run_r(f"""
            d <- read.csv("{path.as_posix()}")
            timed(function() coef(glm(y ~ ., Gamma("log"), d)), 3)""")
    seconds, fit = timed(lambda: eqlpy.glm("y ~ .", eqlpy.Gamma("log"), table), 3)
    difference = np.abs(fit.coefficients.fillna(0) - np.nan_to_num(r["value"])).max()
    require_agreement("more columns than rows", difference, 1e-8)
    row("100 rows, 3,000 columns", seconds, "R `glm`", r["seconds"][0], difference=difference)


def run_intervals():
    import eqlpy

    table, formula = postcodes(300, 6000)
    fit = eqlpy.glm(formula, eqlpy.Gamma("log"), table)
    seconds, ends = timed(partial(fit.confint, verbose=0), 3)
    with mock.patch("eqlpy.inference.coefficient_intervals.CoefficientProfile.batched", return_value=None):
        slow, searched = timed(partial(fit.confint, verbose=0), 1)
    require_agreement("profile intervals", difference := np.abs(ends - searched).max(axis=None), 1e-6)
    row("303 profile intervals, 6,000 rows", seconds, "ours, one end at a time", slow, difference=difference)


def run():
    run_levels()
    run_more_columns()
    run_intervals()
