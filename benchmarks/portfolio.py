"""The pure premium of 160,000 simulated policies, 90% without a claim, with their exposure as weights.

The model has three numeric columns and four factors. The difference is in the coefficients, or in the power and the
ends of its interval.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                eqlpy, s  peer                 peer, s  peak MB        difference
    one fit             *         glum                 *        280 (table 7)  2e-06
    one fit             *         rustystats           0.604    280 (table 7)  4e-06
    one fit             *         superglm             1.4      280 (table 7)  4e-06
    power and interval  *         superglm estimate_p  *        305            1e-04
"""

from functools import partial

import numpy as np
import pandas as pd
from harness import require_agreement, row
from large import compare, glum_model, in_turn, measure, rustystats_fit, superglm_fit, superglm_model

POWER = 1.6
FACTORS = {"region": 12, "brand": 8, "fuel": 2, "cover": 3}


def portfolio(n=160_000):
    import eqlpy

    rng = np.random.default_rng(5)
    columns = {name: rng.normal(size=n) for name in ("age", "value", "bonus")}
    eta = 5 - 0.3 * columns["age"] + 0.4 * columns["value"] + 0.1 * columns["bonus"]
    for name, count in FACTORS.items():
        codes = rng.integers(count, size=n)
        columns[name] = pd.Categorical.from_codes(codes, [f"l{i:02}" for i in range(count)])
        eta += rng.normal(0, 0.2, count)[codes]
    exposure = rng.uniform(0.1, 1, n)
    y = eqlpy.rtweedie(n, mu=np.exp(eta), phi=100 / exposure, power=POWER, seed=rng)
    return pd.DataFrame({"y": y, **columns, "exposure": exposure}), "y ~ " + " + ".join(columns)


def our_fit(table, formula):
    import eqlpy

    return eqlpy.glm(formula, eqlpy.tweedie(POWER, 0), table, weights="exposure").coefficients.to_numpy()


def glum_fit(table, formula):
    X = table.drop(columns=["y", "exposure"])
    fit = glum_model(POWER, drop_first=True).fit(X, table["y"], sample_weight=table["exposure"])
    return np.append(fit.intercept_, fit.coef_)


def our_power(table, formula):
    import eqlpy

    found = eqlpy.tweedie_profile(formula, data=table, weights="exposure")
    return np.array([found.p_max, *found.ci])


def superglm_power(table, formula):
    model, X = superglm_model(table, 1.5), table.drop(columns="y")
    found = model.estimate_p(X, table["y"].to_numpy(), table["exposure"].to_numpy(), ci_alpha=0.05)
    return np.array([found.p_hat, *found.ci(0.05)])


def run():
    work = f"160,000 policies, {(portfolio()[0].y == 0).mean():.0%} zeros"
    weighted = {"power": POWER, "weights": "exposure"}
    peers = {"glum": glum_fit, "rustystats": partial(rustystats_fit, **weighted)}
    peers["superglm"] = partial(superglm_fit, **weighted)
    ours, *theirs = in_turn(*((fit, portfolio) for fit in (our_fit, *peers.values())))
    for name, peer in zip(peers, theirs, strict=True):
        compare(f"{work}, one fit", ours, name, peer, 1e-4)
    ours, peer = measure(our_power, portfolio), measure(superglm_power, portfolio, 1)
    require_agreement("the Tweedie power", difference := np.abs(ours[1] - peer[1]).max(), 1e-3)
    row(
        f"{work}, power and interval", ours[0], "superglm `estimate_p`", peer[0], f"{ours[2]:.0f}", difference
    )
