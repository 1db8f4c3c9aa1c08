"""The Tweedie power of 100,000 simulated policies, 90% of them without a claim, beside mgcv's gam with tw().

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                        eqlpy, s  peer             peer, s  peak MB  difference
    Tweedie power and interval  *         mgcv::gam, tw()  *        172      3e-06
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import in_fresh_process, memory_mb, require_agreement, row, run_r, timed

import eqlpy

FORMULA = "cost ~ age + value + region + offset(log(exposure))"
POWER = 1.6


def policies(n=100_000):
    rng = np.random.default_rng(0)
    age, value, region = rng.normal(size=n), rng.normal(size=n), rng.integers(8, size=n)
    exposure = rng.uniform(0.1, 1, n)
    mu = exposure * np.exp(5 - 0.3 * age + 0.4 * value + 0.1 * region)
    cost = eqlpy.rtweedie(n, mu=mu, phi=155, power=POWER, seed=rng)
    regions = pd.Categorical.from_codes(region, list("abcdefgh"))
    return pd.DataFrame({"cost": cost, "age": age, "value": value, "region": regions, "exposure": exposure})


def _ours():
    data = policies()
    seconds, t = timed(lambda: eqlpy.tweedie_profile(FORMULA, data=data), 5)
    return seconds, memory_mb(), t.p_max, t.ci, eqlpy.coef(t).to_numpy()


def run():
    data = policies()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "policies.csv"
        data.to_csv(path, index=False)
        r = run_r(f"""
            suppressMessages(library(mgcv))
            d <- read.csv("{path.as_posix()}", stringsAsFactors = TRUE)
            run <- timed(function() gam({FORMULA}, tw(), d, method = "ML"), 3)
            list(seconds = run$seconds, p = run$value$family$getTheta(TRUE), beta = coef(run$value))""")
    seconds, memory, p, (lower, upper), beta = in_fresh_process(_ours)
    difference = np.abs(np.append(beta - r["beta"], p - r["p"][0])).max()
    require_agreement("Tweedie power", difference, 1e-4)
    require_agreement("the true Tweedie power", abs(p - POWER), upper - lower)
    work = f"Tweedie power and interval, 100,000 rows, {(data.cost == 0).mean():.0%} zeros"
    row(work, seconds, "`mgcv::gam`, `tw()`", r["seconds"][0], f"{memory:.0f}", difference)
