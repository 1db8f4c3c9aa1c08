"""The Edgeworth and saddlepoint densities on a million points, beside the same formulas in vectorised R.

The R code is our own, r_reference/approx_reference.R.

These results are from the machine in docs/performance.md.

    work                           eqlpy, s  peer          peer, s  difference
    edgeworth, a million points    0.0145    vectorised R  0.078    3e-16
    saddlepoint, a million points  0.0288    vectorised R  0.0691   4e-16
"""

import numpy as np
from harness import require_agreement, row, run_r, timed

import eqlpy

POINTS, EVERY, REPEATS = 1_000_000, 1000, 15


def compare(work, ours, peer):
    x = np.linspace(0.05, 8, POINTS)
    seconds, result = timed(lambda: ours(x), REPEATS)
    r = run_r(f"""
        x <- seq(0.05, 8, length = {POINTS})
        run <- timed(function() {peer}, {REPEATS})
        list(seconds = run$seconds, value = run$value[seq(1, {POINTS}, by = {EVERY})])""")
    difference = np.abs(result.approx[::EVERY] - r["value"]).max()
    require_agreement(work, difference, 1e-12)
    row(work, seconds, "vectorised R", r["seconds"][0], difference=difference)


def run():
    compare(
        "`edgeworth`, a million points",
        lambda x: eqlpy.edgeworth(x, 10, 2, 6, 2, 4, type="mean"),
        "edgeworth_reference(x, 10, 2, 6, 2, 4)",
    )
    compare(
        "`saddlepoint`, a million points",
        lambda x: eqlpy.saddlepoint(x, 10, eqlpy.gammaCumulants(1, 2)),
        "gamma_saddlepoint_reference(x, 10, 1, 2)",
    )
