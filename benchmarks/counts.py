"""Negative binomial regression, beside glm.nb of R's MASS.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                              eqlpy, s  peer  peer, s  difference
    glm_nb, 100,000 rows, 28 columns  *         MASS  *        1e-10
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import require_agreement, row, run_r, timed

import eqlpy

ROWS = 100_000
FORMULA = "y ~ x + factor(a) + factor(b)"


def run():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.normal(size=ROWS), "a": rng.integers(20, size=ROWS), "b": rng.integers(8, size=ROWS)}
    )
    data["y"] = rng.negative_binomial(2, 2 / (2 + np.exp(1 + 0.3 * data.x + 0.02 * data.a)))
    seconds, fit = timed(lambda: eqlpy.glm_nb(FORMULA, data), 5)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        data.to_csv(path, index=False)
        r = run_r(f"""d <- read.csv("{path.as_posix()}")
            timed(function() with(MASS::glm.nb({FORMULA}, d), c(theta, coefficients)), 3)""")
    difference = np.abs(np.append(fit.theta, fit.coefficients) - r["value"]).max()
    require_agreement("glm_nb", difference, 1e-5)
    row(f"`glm_nb`, {ROWS:,} rows, 28 columns", seconds, "MASS", r["seconds"][0], difference=difference)
