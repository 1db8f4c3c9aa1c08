"""Case deletion on the patent data beside refits in R, and the one-step table of a large fit beside that fit.

R's loops start from the full fit and return only coefficients, where eqlpy computes the whole table. The `glm.fit`
loop also gets its matrix ready-made.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                                eqlpy, s  peer            peer, s  peak MB  difference
    exact deletion, patents, Poisson    *         R glm loop      0.0886            3e-13
    exact deletion, patents, Poisson    *         R glm.fit loop  *                 3e-13
    the same with θ estimated again     0.0652    R glm.nb loop   0.55              2e-10
    one-step influence, 1,000,000 × 20  0.904     eqlpy's fit     0.206    974      3e-08
"""

import itertools

import numpy as np
from harness import in_fresh_process, memory_mb, require_agreement, row, run_r, timed
from large import POWER, dense

import eqlpy

PATENTS = "Patents ~ RDS * exp(lgRD / 5)"
# R's loops start from the full fit and return only coefficients. They are timed with default tolerances, and
# compared in a run with tight ones.
LOOPS = {
    "R `glm` loop": f"glm({PATENTS}, poisson, d[-i, ], start = coef(f), control = control)",
    "R `glm.fit` loop": "glm.fit(X[-i, ], f$y[-i], start = coef(f), family = f$family, control = control)",
    "R `glm.nb` loop": f"MASS::glm.nb({PATENTS}, d[-i, ], start = coef(nb), init.theta = nb$theta, control = control)",
}


def patents(work, fit, peers):
    seconds, result = timed(lambda: eqlpy.case_influence(fit, exact=True, verbose=0), 31)
    for peer in peers:
        r = run_r(f"""
            d <- read.csv("data/patent.csv")
            f <- glm({PATENTS}, poisson, d); nb <- MASS::glm.nb({PATENTS}, d); X <- model.matrix(f)
            loop <- function(control = glm.control()) sapply(1:70, function(i) coef({LOOPS[peer]}))
            list(seconds = timed(loop, 9)$seconds, value = suppressWarnings(loop(glm.control(1e-14, 100))))""")
        difference = np.abs(result.coefficients.to_numpy().ravel() - r["value"]).max()
        require_agreement(work, difference, 1e-5)
        row(work, seconds, peer, r["seconds"][0], difference=difference)


def pairs(fit):
    work = "search for masked pairs, patents, Poisson"
    seconds, _ = timed(lambda: eqlpy.masking_pairs(fit, verbose=0), 5)
    r = run_r(f"""
        f <- glm({PATENTS}, poisson, read.csv("data/patent.csv")); X <- model.matrix(f)
        loop <- function(control = glm.control()) combn(70, 2, function(i) coef({LOOPS["R `glm.fit` loop"]}))
        list(seconds = timed(loop, 1)$seconds, value = suppressWarnings(loop(glm.control(1e-14, 100))))""")
    every = eqlpy.group_influence(fit, list(itertools.combinations(range(70), 2)), verbose=0)
    difference = np.abs(every.coefficients.to_numpy().ravel() - r["value"]).max()
    require_agreement(work, difference, 1e-5)
    row(work, seconds, "R `glm.fit` loop", r["seconds"][0], difference=difference)


def _one_step():
    table, formula = dense()
    fitting, fit = timed(lambda: eqlpy.glm(formula, eqlpy.tweedie(POWER, 0), table), 3)
    seconds, result = timed(lambda: eqlpy.case_influence(fit), 3)
    memory, top = memory_mb(), result["cook"].nlargest(2).index
    exact = eqlpy.case_influence(fit, exact=True, cases=top, verbose=0).coefficients
    return seconds, fitting, memory, np.abs(result.coefficients.loc[exact.index] - exact).max(axis=None)


def run():
    data = eqlpy.datasets.load("patent")
    patents("exact deletion, patents, Poisson", eqlpy.glm(PATENTS, eqlpy.poisson, data), list(LOOPS)[:2])
    patents("the same with θ estimated again", eqlpy.glm_nb(PATENTS, data), list(LOOPS)[2:])
    pairs(eqlpy.glm(PATENTS, eqlpy.poisson, data))
    seconds, fitting, memory, difference = in_fresh_process(_one_step)
    require_agreement("one step against a refit", difference, 1e-6)
    row("one-step influence, 1,000,000 × 20", seconds, "eqlpy's fit", fitting, f"{memory:.0f}", difference)
