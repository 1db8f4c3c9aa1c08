"""Bias and interval coverage of each estimator, by seeded simulation: python benchmarks/estimators.py."""

import argparse
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import eqlpy as E

ROWS = 200


def positive(rng, spread, n=ROWS, extra=0):
    """Gamma draws whose variance is a power 2.5 of the mean, with this coefficient of variation in the middle."""
    x = np.linspace(-1.5, 1.5, n)
    shape = 1 / (spread**2 * np.exp(0.5 * x))
    idle = {f"z{j}": rng.normal(size=n) for j in range(extra)}
    return {"y": rng.gamma(shape, np.exp(x) / shape), "x": x, **idle}


def with_zeros(rng):
    x = np.linspace(-1.5, 1.5, ROWS)
    return {"y": E.rtweedie(ROWS, mu=np.exp(x), phi=1.6, power=1.5, seed=int(rng.integers(2**31))), "x": x}


def counts(rng, k=None):
    x = np.linspace(np.log(0.5), np.log(8), ROWS)
    mu = np.exp(x) if k is None else rng.gamma(k, np.exp(x) / k)
    return {"y": rng.poisson(mu), "x": x}


def shares(rng, precision):
    x = np.linspace(-2, 2, ROWS)
    mu = 1 / (1 + np.exp(-x))
    return {"y": rng.beta(mu * precision, (1 - mu) * precision), "x": x}


def by_eql(data, truth, **options):
    e = E.eql("y ~ .", data=data, verbose=0, include_model=False, **options)
    low, high = e.confint().iloc[0]
    return e.param_max.iloc[0, 0], low <= truth <= high


def by_tweedie(data, truth):
    t = E.tweedie_profile("y ~ .", data=data)
    low, high = t.confint().iloc[0]
    return t.p_max, low <= truth <= high


def by_glm_nb(data, truth):
    fit = E.glm_nb("y ~ .", data)
    return fit.theta, abs(np.log(fit.theta / truth)) <= 1.96 * fit.SE_theta / fit.theta


def criteria(*names, **options):
    return {name: partial(by_eql, criterion=name, **options) for name in names}


def policies(*names, **options):
    return {f"eql, {name}": partial(by_eql, zeros=name, **options) for name in names}


AMOUNTS = criteria("eql", "reml", "pseudo") | {"tweedie_profile": by_tweedie}
OVERDISPERSED = {"family": E.negativeBinomialVarianceFamily(), "dispersion": 1}
SHARES = criteria("eql", "pseudo", family=E.extBinomialVarianceFamily())
SETTINGS = {
    "amounts, CV 0.2; θ = 2.5": (partial(positive, spread=0.2), 2.5, AMOUNTS),
    "amounts, CV 1; θ = 2.5": (partial(positive, spread=1), 2.5, AMOUNTS),
    "amounts, CV 0.2, 30 rows, 10 coefficients; θ = 2.5": (
        partial(positive, spread=0.2, n=30, extra=8),
        2.5,
        criteria("eql", "reml", "pseudo"),
    ),
    "Tweedie amounts, 30% zeros; θ = 1.5": (
        with_zeros,
        1.5,
        policies("drop", "adjust") | criteria("pseudo") | {"tweedie_profile": by_tweedie},
    ),
    "Poisson counts, means 0.5 to 8; θ = 1": (counts, 1, policies("drop", "adjust") | criteria("pseudo")),
    "negative binomial counts, φ fixed at 1; k = 2": (
        partial(counts, k=2),
        2,
        policies("drop", "adjust", **OVERDISPERSED)
        | criteria("pseudo", **OVERDISPERSED)
        | {"glm_nb": by_glm_nb},
    ),
    "beta shares, precision 50; k = l = 1": (partial(shares, precision=50), 1, SHARES),
    "beta shares, precision 5; k = l = 1": (partial(shares, precision=5), 1, SHARES),
}


def one_sample(setting, seed):
    draw, truth, methods = SETTINGS[setting]
    data, found = draw(np.random.default_rng(seed)), []
    for method in methods.values():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", E.EqlWarning)
            try:
                found.append(method(data, truth))
            except E.EqlError:
                found.append((np.nan, False))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    samples = parser.parse_args().samples
    print(
        "| data; true value | method | median bias | spread | coverage, % | failed |\n|---|---|---|---|---|---|"
    )
    for number, (setting, (_, truth, methods)) in enumerate(SETTINGS.items()):
        found = np.array(Parallel(-1)(delayed(one_sample)(setting, [number, i]) for i in range(samples)))
        for j, method in enumerate(methods):
            low, median, high = np.nanquantile(found[:, j, 0], [0.25, 0.5, 0.75])
            cells = [setting * (j == 0), method, f"{median - truth:+.2f}", f"{(high - low) / 1.349:.2f}"]
            cells += [f"{100 * found[:, j, 1].mean():.0f}", str(np.isnan(found[:, j, 0]).sum())]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
