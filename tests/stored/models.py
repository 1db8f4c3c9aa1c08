"""A table with every type of column, and a fit of every kind to it."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import eqlpy as E


def table(n, seed):
    """The legacy generator's stream never changes, so the files of version 1 keep their new rows."""
    random = np.random.RandomState(seed)
    x, z, u = random.uniform(1, 3, (3, n))
    group, grade = np.resize(["b", "a", "c <i>", "Öst"], n), random.permutation(np.resize([0, 1, 2], n))
    days, exposure = random.permutation(np.linspace(0, 89, n).round()), random.uniform(0.5, 2, n)
    mu = np.exp(0.5 + 0.6 * x + 0.2 * grade + 0.3 * (group == "a"))
    side = (z > 2) * 2.0 - 1
    share = 1 / (1 + np.exp(-side * (0.3 + 0.5 * x)))
    share = random.beta(40 * share, 40 * (1 - share))
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "u": u,
            "group": group,
            "grade": pd.Categorical.from_codes(grade, ["low", "mid", "high"], ordered=True),
            "code": random.permutation(np.resize([10, 20, 30], n)),
            "flag": random.uniform(size=n) < 0.5,
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"),
            "stamp": pd.Timestamp("2024-03-01", tz="Europe/Berlin") + pd.to_timedelta(days * 7 + 1, "h"),
            "wait": pd.to_timedelta(random.uniform(61, 500, n).round(), "s"),
            "exposure": exposure,
            "cost": random.gamma(5, mu / 5),
            "count": random.poisson(random.gamma(4, mu * exposure / 4)),
            "event": random.uniform(size=n) < x / 4,
            "share": share,
            "ends": np.clip(1.6 * random.beta(x, 2) - 0.3, 0, 1),
            "unit": np.arange(n) // 2,
        }
    )


TABLE = table(240, 1)
NEW = table(12, 2).set_axis(list("abcdefghijkl"))
NEW.loc["c", "x"], NEW.loc["e", "group"], NEW.loc["g", "x"] = np.nan, None, 3.5

RICH = "ns(x, 3) + poly(z, 2) + scale(u) + cut(exposure, c(0, 1, 3)) + day + grade"
OFFSET = "offset(log(exposure))"


def softplus():
    return E.custom_link(
        lambda mu: np.log(np.expm1(mu)),
        lambda eta: np.logaddexp(0, eta),
        lambda eta: 1 / (1 + np.exp(-eta)),
        name="soft",
    )


def own_variance():
    return E.varianceFamily(lambda mu, theta: mu + theta * mu**2, name="mine")


ENV = {"twist": lambda x, by: np.sin(x * by), "soft": softplus(), "mine": own_variance()}

FITS = {
    "lm": lambda d: E.lm(f"log(cost) ~ {RICH} + group * flag", d, weights="exposure"),
    "aov": lambda d: E.aov("cost ~ group * grade + I(group == 'a')", d),
    "gamma": lambda d: E.glm(f"cost ~ {RICH}", E.Gamma("log"), d),
    "poisson": lambda d: E.glm(f"count ~ {RICH} + {OFFSET}", E.poisson, d),
    "binomial": lambda d: E.glm("event ~ bs(x, df = 5) + group", E.binomial("cloglog"), d),
    "quasi": lambda d: E.glm("count ~ x", E.quasi(E.power(1 / 3), "mu"), d, offset="log(exposure)/9"),
    "inverse_gaussian": lambda d: E.glm("cost ~ x", E.inverse_gaussian, d),
    "stand_in": lambda d: E.glm("count ~ x", E.quasi("log", "mu^2"), d),
    "cauchit": lambda d: E.glm("share ~ x", E.extBinomialVarianceFamily("cauchit").family(1, 2), d),
    "wedderburn": lambda d: E.glm("ends ~ x", E.wedderburn, d),
    "factors": lambda d: E.lm(
        "cost ~ relevel(factor(code), '20') + C(grade, sum) + interaction(flag, group, drop = TRUE) "
        "+ ave(x, code, group) + poly(x, z, degree = 2) + poly(u, 2, raw = TRUE)",
        d,
    ),
    "contrasts": lambda d: E.lm(
        "cost ~ 0 + x:group + grade + factor(code) + I((u - mean(u)) * k) + I(z > 2.0000000000000004)",
        d,
        contrasts={"factor(code)": [[1, 0], [0.5, 1], [-1, -1]]},
        env={"k": 0.1 + 0.2},
    ),
    "times": lambda d: E.lm("cost ~ cut(day, 'month') + weekdays(day) + stamp + wait + I(day - day[1]):x", d),
    "aliased": lambda d: E.glm("cost ~ x + z + w", E.Gamma, d.assign(w=d.x + d.z)),
    "own": lambda d: E.glm("cost ~ twist(x, 2)", E.Gamma(softplus()), d, env={"twist": ENV["twist"]}),
    "glm_nb": lambda d: E.glm_nb(f"count ~ {RICH} + {OFFSET}", d),
    "dglm": lambda d: E.dglm(f"cost ~ {RICH}", "~ ns(z, 2) + grade", E.Gamma("log"), data=d),
    "dglm_exact": lambda d: E.dglm("count ~ x", "~ z", E.tweedie(1.5, 0), data=d, method="exact"),
    "dglm_own": lambda d: E.dglm("cost ~ x", "~ z", own_variance().family(0.5), data=d),
    "betareg": lambda d: E.betareg(f"share ~ {RICH} | scale(z) + {OFFSET}", d, link="probit"),
    "betareg_br": lambda d: E.betareg("share ~ x + group", d, type="BR", link="loglog"),
    "xbetax": lambda d: E.betareg("ends ~ poly(x, 2) + grade | day", d, dist="xbetax"),
    "xbeta": lambda d: E.betareg("ends ~ x", d, dist="xbeta", nu=0.3),
    "betatree": lambda d: E.betatree("share ~ poly(x, 2)", "~ z + group + grade + day", d, minsize=40),
    "betamix": lambda d: E.betamix("share ~ scale(x) | 1 | u", d, k=2, fixed="~ grade", nstart=1, seed=1),
    "betamix_extra": lambda d: E.betamix(
        "share ~ x", d, k=2, extra_components=[E.extraComponent("uniform", 0.5, 0.1)], nstart=1, seed=1
    ),
    "variance": lambda d: E.estimate_variance(f"cost ~ {RICH}", d),
    "variance_signed": lambda d: E.estimate_variance("I(cost - 2) ~ x", d, link="identity"),
    "eql": lambda d: E.eql(f"cost ~ {RICH}", data=d, verbose=0),
    "eql_grid": lambda d: E.eql("cost ~ x", {"theta": [1, 2, 3]}, data=d, verbose=0, do_smooth=False),
    "eql_link": lambda d: E.eql(
        "share ~ x + z", family=E.binomial, link=E.asymmetricLinkFamily(), data=d, verbose=0
    ),
    "eql_dispersion": lambda d: E.eql("cost ~ x", data=d, dformula="~ z", verbose=0),
    "tweedie": lambda d: E.tweedie_profile(f"count ~ ns(x, 2) + {OFFSET}", [1.3, 1.5, 1.7], data=d),
    "boxcox": lambda d: E.boxcox(f"cost ~ {RICH}", data=d, plotit=False),
}


@cache
def fit_of(kind):
    with warnings.catch_warnings(action="ignore", category=E.EqlWarning):
        return FITS[kind](TABLE)


def _requests(model):
    errors = {"se_fit": True, "interval": "confidence"}
    model = model.model if hasattr(model, "parameter_names") else model
    if isinstance(model, E.BetaMixture):
        return [{"type": type, **errors} for type in ("response", "precision", "prior")] + [
            {"aggregate": True, **errors}
        ]
    if isinstance(model, E.BetaFit | E.BetaTree):
        types = [{"type": type, **errors} for type in ("response", "link", "precision")]
        return [
            *types,
            {},
            {"type": "quantile", "at": [0.1, 0.9]},
            *[{"type": "node"}] * isinstance(model, E.BetaTree),
        ]
    types = ["link", "response", "terms", *["dispersion", "variance"] * isinstance(model, E.DglmFit)]
    own = (
        {"interval": "prediction", "weights": "exposure"}
        if isinstance(model, E.LmFit)
        else {"dispersion": 2, **errors}
    )
    return [{}, own, *({"type": type, **errors} for type in types)]


def predictions(model):
    """Return every type of prediction for the new rows, by its arguments."""
    with warnings.catch_warnings(action="ignore", category=E.EqlWarning):
        return {
            str(asked): E.predict(model, NEW.assign(w=NEW.x + NEW.z), **asked) for asked in _requests(model)
        }


def assert_same(found, expected, kind):
    assert list(found) == list(expected)
    for asked, values in expected.items():
        assert np.isfinite(values.to_numpy(float)).mean() > 0.7, (kind, asked)
        same = pd.testing.assert_frame_equal if values.ndim == 2 else pd.testing.assert_series_equal
        same(found[asked], values, rtol=1e-12, atol=0, obj=f"{kind}, {asked}")
