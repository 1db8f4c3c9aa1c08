"""Profile intervals and stepwise selection, beside R's.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                           eqlpy, s  peer  peer, s  difference
    confint, Poisson, 20,000 × 25  *         R     *        2e-05
    anova, Poisson, 20,000 × 25    0.0955    R     0.475    3e-11
    step, Poisson, 20,000 × 25     *         R     *        7e-12
    step, lm, 20,000 × 25          0.0791    R     0.847    2e-11
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import require_agreement, row, run_r, timed

import eqlpy

ROWS = 20_000
TERMS = " + ".join([*(f"x{i}" for i in range(8)), "region", "age"])


def _table():
    rng = np.random.default_rng(0)
    d = pd.DataFrame(rng.normal(size=(ROWS, 8)), columns=[f"x{i}" for i in range(8)])
    region, age = rng.integers(12, size=ROWS), rng.integers(6, size=ROWS)
    y = rng.poisson(np.exp(0.3 * d.x0 - 0.2 * d.x1 + 0.1 * d.x2 + 0.03 * region))
    return d.assign(region=[f"r{i:02}" for i in region], age=[f"a{i}" for i in age], y=y)


def run():
    d = _table()
    m, linear = eqlpy.glm(f"y ~ {TERMS}", eqlpy.poisson, d), eqlpy.lm(f"y ~ {TERMS}", d)
    errors = np.sqrt(np.diag(m.vcov()))[:, None]
    cases = {
        "`confint`, Poisson": (
            lambda: (m.confint() / errors).to_numpy().ravel(order="F"),
            "suppressMessages(confint(m)) / sqrt(diag(vcov(m)))",
            1e-3,
        ),
        "`anova`, Poisson": (lambda: m.anova()["Resid. Dev"], "anova(m)[['Resid. Dev']]", 1e-6),
        "`step`, Poisson": (lambda: m.step(trace=0).anova.AIC, "step(m, trace = 0)$anova$AIC", 1e-6),
        "`step`, `lm`": (lambda: linear.step(trace=0).anova.AIC, "step(linear, trace = 0)$anova$AIC", 1e-6),
    }
    with tempfile.TemporaryDirectory() as folder:
        d.to_csv(path := Path(folder) / "table.csv", index=False)
        setup = f'd <- read.csv("{path.as_posix()}"); m <- glm(y ~ {TERMS}, poisson, d); linear <- lm(y ~ {TERMS}, d)'
        for work, (function, code, tolerance) in cases.items():
            seconds, values = timed(function, 3)
            r = run_r(f"{setup}; timed(function() {code}, 1)")
            difference = np.abs(np.asarray(values) - r["value"]).max()
            require_agreement(work, difference, tolerance)
            row(f"{work}, {ROWS:,} × {m.rank}", seconds, "R", r["seconds"][0], difference=difference)
