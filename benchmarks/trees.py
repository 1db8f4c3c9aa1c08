"""Beta regression trees: their growth with the rows, and the search over cuts beside one that fits every cut.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                                         eqlpy, s  peer                peer, s  difference
    one split of 1,000 rows                      0.398     fits at every cut   11.2     0e+00
    10,000 rows, 5 numeric variables, 4 leaves   2.12      10 runs on a tenth  9.77
    100,000 rows, 5 numeric variables, 4 leaves  *         10 runs on a tenth  21.2
"""

import numpy as np
import pandas as pd
from harness import growth_row, require_agreement, row, timed
from scipy.special import expit

import eqlpy

PARTITION = "~ c1 + c2 + c3 + c4 + c5"


def shares(n):
    """Four groups by three of five numeric variables, which differ in the slope, the level and the precision."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.random((n, 5)), columns=[f"c{j}" for j in range(1, 6)]).assign(
        x=rng.normal(size=n)
    )
    high = table.c1 > 0.5
    mu = expit(np.where(high, 0.6, -0.2) * table.x + 0.8 * (high & (table.c2 > 0.3)))
    phi = np.where(~high & (table.c3 > 0.6), 40, 10)
    return table.assign(y=rng.beta(mu * phi, (1 - mu) * phi))


def every_cut(table):
    def gain(cut):
        sides = table[table.c1 <= cut], table[table.c1 > cut]
        return sum(eqlpy.betareg("y ~ x | 1", side).loglik for side in sides)

    return max(np.sort(table.c1)[29:-30], key=gain)


def run():
    def grow(table, partition=PARTITION, repeats=3, **options):
        return timed(lambda: eqlpy.betatree("y ~ x", partition, table, alpha=0.001, **options), repeats)

    ours, tree = grow(small := shares(1000), "~ c1", maxdepth=2)
    theirs, cut = timed(lambda: every_cut(small), 1)
    require_agreement(work := "`betatree`, one split of 1,000 rows", abs(cut - tree.nodes[1].split.cut), 0)
    row(work, ours, "`betareg` on both sides of every cut", theirs, difference=0)
    before = grow(small)[0]
    for n in (10_000, 100_000):
        ours, tree = grow(shares(n), repeats=3 if n < 100_000 else 1)
        work = f"`betatree`, {n:,} rows, 5 numeric variables, {len(tree.leaves)} leaves"
        growth_row(work, ours, before)
        before = ours
