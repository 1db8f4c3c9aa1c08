"""Bias, coverage and width of each estimator of the variance, by seeded simulation: python benchmarks/estimators.py.

It takes about half an hour on two cores. Each setting has 400 samples, of which eql, pseudo and Tweedie get
every second one. The predictors give the log means a standard deviation of 0.8 (0.2 if weak; 1.2 for the logits
of shares). For shares θ is the exponent of μ(1 − μ). "Wald" is the root of estimate_variance plus and minus its
sandwich error, and "Park" is park_test of a quasi-Poisson fit. For counts, eql has zeros="adjust".

The coverage stands in docs/choosing.md. Below are the median bias and width of estimate_variance, and the coverage
of Wald's interval in percent. Each profile has the percentage of samples in which it warned, and that in which it
missed without a warning.

    law; θ; CV; rows; coefficients                  bias  width  Wald       eql    pseudo   Tweedie
    gamma; 2.5; 0.2; 200; 2                        +0.00   0.54    95      5; 6      4; 4      0; 5
    gamma; 2.5; 0.2; 30; 10                        −0.05   2.65    74    100; 0    100; 0    48; 12
    gamma; 2.5; 1; 200; 2                          +0.00   0.74    94    100; 0     62; 6    47; 52
    gamma; 1; 0.35; 500; 3                         +0.01   0.36    94     94; 4     23; 6    58; 42
    gamma, weak x; 1; 0.3; 300; 5                  +0.02   2.25    94    100; 0      6; 5    35; 65
    gamma, weights; 2; 0.8; 500; 3                 +0.01   0.41    95    100; 0     78; 2      4; 3
    Student; 1; 0.1; 60; 3                         −0.01   1.45    91     47; 9     47; 8     96; 4
    lognormal; 1.5; 1; 2,000; 5                    +0.03   0.46    91    100; 0    100; 0    100; 0
    lognormal; 2; 2; 2,000; 5                      −0.01   0.84    92    100; 0    100; 0    100; 0
    lognormal, weak x; 2; 1.5; 1,000; 15           +0.23   3.54    65    100; 0    100; 0    39; 61
    lognormal, skewed x; 1.5; 0.7; 500; 2          +0.06   0.67    87    100; 0     86; 4    86; 14
    lognormal, 40 levels; 2; 1; 200; 41            +0.05   1.15    95         –         –         –
    Pareto; 2; 0.5; 1,000; 3                       +0.00   0.99    90    100; 0    100; 0    100; 0
    Tweedie; 1.5; 4; 5,000; 5                      +0.00   0.26    96         –    100; 0      1; 4
    lognormal claims, weights; 1.6; 3; 3,000; 4    +0.01   0.44    95         –    100; 0     99; 1
    Poisson; 1; –; 200; 2                          −0.01   0.53    95    100; 0      8; 4         –
    Poisson, rare, weights; 1; –; 3,000; 3         +0.00   0.16    94    100; 0    100; 0         –
    negative binomial; 1.5; 2; 300; 3              +0.00   0.78    90    100; 0     90; 4         –
    beta, precision 50; 1; –; 200; 2               +0.02   1.66    94     74; 4      6; 5         –
    beta, precision 5; 1; –; 200; 2                +0.05   0.87    91    100; 0    44; 10         –
    binomial, 10 trials; 1; –; 60; 2               −0.01   1.76    97    100; 0     17; 6         –
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy import special, stats

import eqlpy as E
from eqlpy.families.parametric import share_power_family


@dataclass(frozen=True)
class Setting:
    """A response of this `law` with the variance φ μ^θ/weight, and the coefficient of variation `cv` in the middle.

    The p − 1 predictors are uniform on (−1, 1), or skewed, and each has the coefficient slope/√(p − 1).
    A factor of several `groups` adds normal effects.
    For shares the variance is cv × (μ(1 − μ))^θ, or that of about `cv` trials.
    """

    law: str
    theta: float
    cv: float | None
    n: int
    p: int
    slope: float = 1.4
    level: float = 1
    weighted: bool = False
    skewed: bool = False
    groups: int = 1
    remark: str = ""

    @property
    def shares(self):
        return self.law in ("beta", "binomial")

    def __str__(self):
        cv = "–" if self.cv is None or self.shares else f"{self.cv:g}"
        extras = [self.remark] * bool(self.remark) + ["weights"] * self.weighted + ["skewed x"] * self.skewed
        extras += ["weak x"] * (self.slope < 1)
        extras += [f"{self.groups} levels"] * (self.groups > 1)
        return (
            ", ".join([self.law, *extras]) + f"; {self.theta:g}; {cv}; {self.n:,}; {self.p + self.groups - 1}"
        )

    def draw(self, rng):
        shape = (self.n, self.p - 1)
        X = 0.58 * (1 - rng.exponential(size=shape)) if self.skewed else rng.uniform(-1, 1, shape)
        eta = self.level + X.sum(axis=1) * self.slope / np.sqrt(self.p - 1)
        if self.groups > 1:
            levels = np.eye(self.groups)[np.arange(self.n) % self.groups]
            X, eta = np.hstack([X, levels[:, 1:]]), eta + levels @ rng.normal(0, 0.7, self.groups)
        weights = np.exp(rng.normal(size=self.n)) if self.weighted else np.ones(self.n)
        if self.law == "binomial":
            weights = rng.integers(2, 2 * self.cv, self.n)
            y = rng.binomial(weights, special.expit(eta)) / weights
        elif self.law == "beta":
            mu = special.expit(eta)
            precision = (mu * (1 - mu)) ** (1 - self.theta) / self.cv - 1
            y = rng.beta(mu * precision, (1 - mu) * precision)
        else:
            cv2 = (self.cv or 1) ** 2 * np.exp((self.theta - 2) * (eta - self.level)) / weights
            y = self._amounts(rng, np.exp(eta), cv2, weights)
        return {"env": {"y": y, "X": X}, "weights": weights}

    def _amounts(self, rng, mu, cv2, weights):
        match self.law:
            case "gamma":
                return rng.gamma(1 / cv2, mu * cv2)
            case "lognormal":
                return mu * rng.lognormal(-np.log1p(cv2) / 2, np.sqrt(np.log1p(cv2)))
            case "Pareto":
                index = 1 + np.sqrt(1 + 1 / cv2)
                return mu * (index - 1) / index * (1 + rng.pareto(index))
            case "Student":
                return np.abs(mu * (1 + np.sqrt(0.6 * cv2) * rng.standard_t(5, self.n)))
            case "Poisson":
                return rng.poisson(mu * weights) / weights
            case "negative binomial":
                size = mu / (cv2 * mu - 1)
                return rng.poisson(rng.gamma(size, mu / size))
        # Sums of a Poisson number of claims, which are gamma for a Tweedie response and otherwise lognormal.
        rate, shape = 1 / (cv2 * (2 - self.theta)), (2 - self.theta) / (self.theta - 1)
        row, spread = np.repeat(np.arange(self.n), rng.poisson(rate)), np.log1p(1 / shape)
        if self.law == "Tweedie":
            return np.bincount(row, rng.gamma(shape, 1 / shape, len(row)), self.n) * mu / rate
        return np.bincount(row, rng.lognormal(-spread / 2, np.sqrt(spread), len(row)), self.n) * mu / rate


SETTINGS = [
    Setting("gamma", 2.5, 0.2, 200, 2),
    Setting("gamma", 2.5, 0.2, 30, 10),
    Setting("gamma", 2.5, 1, 200, 2),
    Setting("gamma", 1, 0.35, 500, 3),
    Setting("gamma", 1, 0.3, 300, 5, slope=0.3),
    Setting("gamma", 2, 0.8, 500, 3, weighted=True),
    Setting("Student", 1, 0.1, 60, 3),
    Setting("lognormal", 1.5, 1, 2000, 5),
    Setting("lognormal", 2, 2, 2000, 5),
    Setting("lognormal", 2, 1.5, 1000, 15, slope=0.4),
    Setting("lognormal", 1.5, 0.7, 500, 2, skewed=True),
    Setting("lognormal", 2, 1, 200, 2, groups=40),
    Setting("Pareto", 2, 0.5, 1000, 3),
    Setting("Tweedie", 1.5, 4, 5000, 5),
    Setting("lognormal claims", 1.6, 3, 3000, 4, weighted=True),
    Setting("Poisson", 1, None, 200, 2),
    Setting("Poisson", 1, None, 3000, 3, level=-2.7, weighted=True, remark="rare"),
    Setting("negative binomial", 1.5, 2, 300, 3),
    Setting("beta", 1, 0.02, 200, 2, slope=2, level=0, remark="precision 50"),
    Setting("beta", 1, 0.17, 200, 2, slope=2, level=-1, remark="precision 5"),
    Setting("binomial", 1, 10, 60, 2, slope=2, level=-1, remark="10 trials"),
]
METHODS = ("estimate_variance", "Wald", "Park", "eql", "pseudo", "Tweedie")


def of_profile(result):
    return *result.parameters(0.95).iloc[0], bool(result.warnings)


def estimates(setting, rows, with_profiles):
    """Yield each method that applies, and what gives its estimate, its interval, and whether it warned."""
    v = E.estimate_variance("y ~ X", **rows)
    yield "estimate_variance", lambda: of_profile(v)

    def wald():
        """The same root, plus and minus its sandwich error."""
        root = v.found.root.point
        reach = stats.t.ppf(0.975, v.df_residual) * v.found.equation(root).along(0).error
        return root[0], root[0] - reach, root[0] + reach, False

    def park():
        test = E.park_test(E.glm("y ~ X", E.quasipoisson, **rows))
        return test.slope, *test.conf_int, False

    def by(criterion, zeros="error"):
        family = share_power_family() if setting.shares else E.powerVarianceFamily()
        return of_profile(E.eql("y ~ X", None, family, verbose=0, criterion=criterion, zeros=zeros, **rows))

    counted = setting.law in ("Poisson", "negative binomial", "binomial")
    yield "Wald", wald
    if not setting.shares:
        yield "Park", park
    if not with_profiles or setting.groups > 1:  # where their failing fits take seconds
        return
    if counted or rows["env"]["y"].all():
        yield "eql", lambda: by("eql", "adjust" if counted else "error")
    yield "pseudo", lambda: by("pseudo")
    if not (counted or setting.shares):
        yield "Tweedie", lambda: of_profile(E.tweedie_profile("y ~ X", **rows))


def one_sample(number, seed):
    setting, found = SETTINGS[number], np.full((len(METHODS), 5), np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", E.EqlWarning)
        rows = setting.draw(np.random.default_rng([number, seed]))
        for name, method in estimates(setting, rows, with_profiles=seed % 2 == 0):  # which are slow
            try:
                estimate, low, high, warned = method()
            except E.EqlError:  # a refusal is no silent answer
                estimate, low, high, warned = np.nan, np.nan, np.nan, True
            found[METHODS.index(name)] = estimate, high - low, low <= setting.theta <= high, warned, True
    return found


def table(heads, rows):
    lines = [["law; θ; CV; rows; coefficients", *heads], ["---"] * (len(heads) + 1), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=400)
    samples, coverages, warned_rows = parser.parse_args().samples, [], []
    for number, setting in enumerate(SETTINGS):
        found = np.array(Parallel(-1)(delayed(one_sample)(number, seed) for seed in range(samples)))
        estimate, width, covers, warned, applies = found.transpose(2, 1, 0)
        shown = np.isfinite(applies).any(axis=1)

        def percent(marks, shown=shown):
            return [
                f"{100 * np.nanmean(row):.0f}" if ok else "–" for row, ok in zip(marks, shown, strict=True)
            ]

        bias = f"{np.nanmedian(estimate[0]) - setting.theta:+.2f}".replace("-", "−")
        coverages.append([str(setting), bias, f"{np.median(width[0]):.2f}", *percent(covers)])
        pairs = zip(percent(warned)[3:], percent((1 - covers) * (1 - warned))[3:], strict=True)
        warned_rows.append([str(setting), *(f"{a}; {b}" if a != "–" else a for a, b in pairs)])
    print("The median bias and width of estimate_variance, and the coverage of each method, in percent:\n")
    print(table(["bias", "width", *METHODS], coverages))
    print("\nHow often a method warns; and how often it is both wrong and silent, in percent:\n")
    print(table(METHODS[3:], warned_rows))


if __name__ == "__main__":
    main()
