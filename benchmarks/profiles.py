"""Profiles of the thesis's data, beside a loop over R's glm.

R is timed with its default tolerances. The answers are compared with an untimed run with tight ones.

The loop is r_reference/eql_reference.R. On the leaf blotch grids it is timed on a seeded sample of 100 of the
10,000 points, and scaled up. The difference is in Q⁺.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                                   eqlpy, s  peer    peer, s  peak MB  difference
    yarn, 20 points                        *         R loop  *                 5e-11
    leaf blotch, 100 × 100                 *         R loop  *        153      6e-10
    leaf blotch, 100 × 100, a user's varf  0.981     R loop  *        153      6e-10
    the same with factors                  0.4       R loop  381      184      5e-10

About 60% of the time of a grid of shares goes into the quadrature of the deviance. A user's `varf` has the same
error control, but it cannot be split into factors that the points share, so it is called at every node of every
point.

The group also times searches without a grid, with their summaries, on small tables that are simulated to be hard.
The slowest is the pseudo-likelihood of 38 shares with two exponents, which costs about 70 yarn profiles. A search
along the edge of where fits exist can take a few seconds.
"""

import time
import warnings
from functools import partial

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


def _hard_searches():
    """Yield small searches of the kinds whose fits fail or creep, with their names."""
    rng, load = np.random.default_rng(0), eqlpy.datasets.load
    x, g = rng.normal(size=200), np.arange(200)
    mu, doses = 1 / (1 + np.exp(0.9 - 0.3 * x[:38])), np.linspace(-4, 2, 12)
    skewed = {"g": g % 40, "y": np.exp(rng.normal(0, 0.5, 40)[g % 40] + 1.5 * x)}
    amounts = eqlpy.rtweedie(55, mu=np.exp(4 - 0.6 * (g[:55] % 10)), phi=1, power=1.4, seed=5)
    counts = {
        "a": g[:16] % 4,
        "b": g[:16] // 4,
        "y": rng.poisson(4.0 ** (2 + g[:16] % 4) * (1 + g[:16] // 4)),
    }
    positive = {
        "200 skewed rows, 40 levels": ("y ~ factor(g)", skewed),
        "16 counts": ("y ~ factor(a) + factor(b)", counts),
    }
    shares = {
        "38 shares": ("y ~ x", {"x": x[:38], "y": rng.beta(35 * mu, 35 * (1 - mu))}),
        "12 doses": ("cbind(y, 20 - y) ~ x", {"x": doses, "y": rng.binomial(20, 1 / (1 + np.exp(-doses)))}),
        "leaf blotch": ("resp ~ site + variety", load("leafblotch").query("resp > 0")),
    }
    for tables, family in (
        (positive, eqlpy.powerVarianceFamily()),
        (shares, eqlpy.extBinomialVarianceFamily()),
    ):
        for name, (formula, data) in tables.items():
            for criterion in ("eql", "reml", "pseudo"):
                zeros = "adjust" if name == "12 doses" and criterion != "pseudo" else "error"
                options = {"criterion": criterion, "zeros": zeros, "data": data, "verbose": 0}
                yield f"{name}, {criterion}", partial(eqlpy.eql, formula, None, family, **options)
    zero_level = ("y ~ factor(g)", {"g": g[:55] % 10, "y": amounts * (g[:55] % 10 < 9)})
    for name, (formula, data) in (positive | {"a level of zeros": zero_level}).items():
        yield f"{name}, Tweedie", partial(eqlpy.tweedie_profile, formula, data=data)
        yield f"{name}, variance", partial(eqlpy.estimate_variance, formula, data)


def _cpu_seconds(function, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        seconds.append(time.process_time() - start)
    return float(np.median(seconds))


def slowest_small_search():
    """Time each search with its summary, which holds its interval, as a multiple of the yarn profile."""
    data, grid = eqlpy.datasets.load("yarn"), {"theta": np.linspace(1.1, 4, 20)}
    unit = partial(eqlpy.eql, "cycles ~ x1 + x2 + x3", grid, data=data, verbose=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eqlpy.EqlWarning)
        found = [
            (_cpu_seconds(lambda search=search: eqlpy.summary(search()), 3), _cpu_seconds(unit, 15), name)
            for name, search in _hard_searches()
        ]
    seconds, yarn_seconds, name = max(found, key=lambda each: each[0] / each[1])
    label = f"the slowest small search ({name}): {seconds / yarn_seconds:.0f} yarn profiles"
    row(label, seconds, "100 yarn profiles", 100 * yarn_seconds)


def run():
    yarn()
    slowest_small_search()
    leaf_blotch("leaf blotch, 100 × 100", "resp ~ site + variety", [False, True])
    leaf_blotch("the same with factors", "resp ~ factor(site) + factor(variety)", [False])
