"""Profiles of the thesis's data, beside a loop over R's glm.

R is timed with its default tolerances. The answers are compared with an untimed run with tight ones.
"""

import warnings

import numpy as np
from harness import in_fresh_process, memory_mb, require_agreement, row, run_r, timed

import eqlpy

SAMPLE = 100  # grid points on which R is timed


def _leaf_blotch(formula, own_function):
    data = eqlpy.datasets.load("leafblotch")
    grid = {"k": np.linspace(1, 2, 100), "l": np.linspace(1, 3, 100)}
    family = eqlpy.extBinomialVarianceFamily()
    if own_function:
        family = eqlpy.varianceFamily(lambda mu, k, l: mu**k * (1 - mu) ** l, link="logit")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eqlpy.AssumptionWarning)  # the check that gives it is still timed
        seconds, e = timed(
            lambda: eqlpy.eql(formula, grid, family, data=data, subset="resp > 0", verbose=0), 7
        )
    return seconds, memory_mb(), e.eql


def leaf_blotch(work, formula, own_functions):
    sample = np.random.default_rng(0).choice(10_000, SAMPLE, replace=False)
    r = run_r(f"""
        d <- subset(read.csv("data/leafblotch.csv"), resp > 0)
        grid <- expand.grid(k = seq(1, 2, length = 100), l = seq(1, 3, length = 100))
        points <- grid[1 + c({", ".join(map(str, sample))}), ]
        loop <- function(member = ext_binomial_member, ...) eql_reference("{formula}", d, member, points, ...)
        precise <- function(k, l) ext_binomial_member(k, l, rel.tol = 1e-10)
        list(seconds = timed(loop, 3)$seconds, value = suppressWarnings(loop(precise, converge = TRUE)))""")
    for own in own_functions:
        seconds, memory, values = in_fresh_process(_leaf_blotch, formula, own)
        difference = np.abs(values[sample] - r["value"]).max()
        require_agreement(work, difference, 1e-5)
        label = work + (", a user's `varf`" if own else "")
        row(label, seconds, "R loop", r["seconds"][0] * 10_000 / SAMPLE, f"{memory:.0f}", difference)


def yarn():
    data, grid = eqlpy.datasets.load("yarn"), {"theta": np.linspace(1.1, 4, 20)}
    seconds, e = timed(lambda: eqlpy.eql("cycles ~ x1 + x2 + x3", grid, data=data, verbose=0), 51)
    r = run_r("""
        d <- read.csv("data/yarn.csv")
        points <- data.frame(theta = seq(1.1, 4, length = 20))
        loop <- function(...) eql_reference("cycles ~ x1 + x2 + x3", d, power_member, points, ...)
        list(seconds = timed(loop, 51)$seconds, value = suppressWarnings(loop(converge = TRUE)))""")
    difference = np.abs(e.eql[~e.is_smoothed] - r["value"]).max()
    require_agreement("yarn", difference, 1e-5)
    row("yarn, 20 points", seconds, "R loop", r["seconds"][0], difference=difference)


def run():
    yarn()
    leaf_blotch("leaf blotch, 100 × 100", "resp ~ site + variety", [False, True])
    leaf_blotch("the same with factors", "resp ~ factor(site) + factor(variety)", [False])
