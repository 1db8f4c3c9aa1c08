"""The examples of Thaler (2009). A recipe returns its numbers by the keys that ``published.toml`` uses.

The joint model of section 3.3.1 may differ by 1%. The interval (1.75, 3.35) is taken as rounded to 0.05.

The printed upper limit 2.97 of the Tweedie power can be refuted without the Tweedie density. At p = 3, the closed
form of the inverse Gaussian gives the log-likelihood −161.2573, which is well inside the interval.
"""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import optimize

import eqlpy as E
from eqlpy.arrays import Floats

YARN = "cycles ~ x1 + x2 + x3"
LAUNCH_TEMPERATURE = 31
_LEAVES_AS_NUMBERS, _LEAVES_AS_FACTORS = "resp ~ site + variety", "resp ~ factor(site) + factor(variety)"


def challenger_fit() -> E.GlmFit:
    return E.glm("fail ~ temp", E.binomial, E.datasets.load("challenger"))


def challenger() -> Mapping[str, object]:
    """Section 2.4.1."""
    fit = challenger_fit()
    table = E.anova(fit, test="Chisq")
    return {
        "coefficients": fit.coefficients,
        "deviances": table["Resid. Dev"],
        "test": table.loc["temp", ["Deviance", "Pr(>Chi)"]],
        "launch": [
            fit.predict({"temp": [LAUNCH_TEMPERATURE]}, scale).iloc[0] for scale in ("link", "response")
        ],
        "dose": E.dose_p(fit),
        "classified": pd.crosstab(fit.y, fit.fitted_values > 0.5),
        "share_right": 1 - E.error_rate(fit).loc["counting", "apparent"],
    }


def clotting_fit(terms: str = "log(u) * lot") -> E.GlmFit:
    return E.glm(f"clotting ~ {terms}", E.Gamma, E.datasets.load("clotting"))


def clotting() -> Mapping[str, object]:
    """Section 2.4.2."""
    fit, new = clotting_fit(), {"u": np.linspace(4.5, 150, 5), "lot": ["Lot 1"] * 5}
    second_lot = E.linear_combination(fit, ["(Intercept) + lotLot 2", "log(u) + log(u):lotLot 2"])
    found = {
        "coefficients": fit.coefficients,
        "second_lot": second_lot["Estimate"],
        "new_link": fit.predict(new),
        "new_response": fit.predict(new, "response"),
        "fitted": fit.fitted_values,
    }
    for name, first in [("u", "log(u)"), ("lot", "lot")]:
        table = E.anova(*map(clotting_fit, ["1", first, "log(u) + lot"]), fit, test="F")
        found[f"{name}_residual"] = table["Resid. Dev"]
        for key, column in [("drop", "Deviance"), ("f", "F"), ("p", "Pr(>F)")]:
            found[f"{name}_{key}"] = table[column].iloc[1:]
    for method in ("link", "delta"):
        interval = fit.predict(type="response", interval="confidence", method=method)
        found |= {f"{method}_lower": interval["lwr"], f"{method}_upper": interval["upr"]}
    return found


def three_variances_fits() -> tuple[pd.DataFrame, E.LmFit, E.DglmFit]:
    """Return the draw of section 3.3.1, and its fits with one variance and with three."""
    data = E.datasets.load("three_variances")
    return data, E.lm("y ~ x - 1", data), E.dglm("y ~ x - 1", "~ factor(variance) - 1", data=data)


def three_variances() -> Mapping[str, object]:
    """Section 3.3.1."""
    _, constant, joint = three_variances_fits()
    return {
        "constant": [constant.coefficients.iloc[0], E.sigma(constant) ** 2],
        "variances": np.exp(joint.dispersion_fit.coefficients),
    }


def yarn_grid() -> E.EqlResult:
    return E.eql(YARN, {"theta": np.linspace(1.1, 4, 20)}, data=E.datasets.load("yarn"), verbose=0)


def _summit(result: E.EqlResult) -> list[float]:
    return [*result.param_max.iloc[0], result.eql_max]


def yarn_eql() -> Mapping[str, object]:
    """The first row of table 5.3, and the same without a grid."""
    grid = yarn_grid()
    found = {"summit": _summit(grid), "coefficients": E.coef(grid.model)}
    for method in ("pearson", "mean.dev"):
        exact = E.eql(YARN, phi_method=method, data=E.datasets.load("yarn"), verbose=0)
        found[f"{method}_interval"] = E.confint(exact)
        found |= {f"{method}_theta": exact.param_max["theta"], f"{method}_summit": _summit(exact)}
    return found


def yarn_tweedie_profile() -> E.TweedieProfile:
    return E.tweedie_profile(YARN, np.linspace(1.1, 4, 20), data=E.datasets.load("yarn"))


def yarn_tweedie() -> Mapping[str, object]:
    """Section 3.3.2."""
    profile = yarn_tweedie_profile()
    return {"p": profile.p_max, "interval": profile.ci, "summit": [profile.phi_max, profile.L_max]}


def yarn_at_power(power: float) -> Mapping[str, object]:
    """The fit for one given power."""
    yarn = E.datasets.load("yarn")
    fit = E.eql(YARN, {"theta": [power]}, do_smooth=False, data=yarn, verbose=0)
    return {
        "fit": [*E.coef(fit.model), fit.eql_max],
        "likelihood": E.tweedie_profile(YARN, [power], data=yarn).L_max,
    }


def yarn_all_at_once(printed: list[float]) -> Mapping[str, object]:
    """The last row of table 5.3: Q⁺ as a function of four coefficients and θ, climbed from the `printed` ones."""
    fit, members = E.lm(YARN, E.datasets.load("yarn")), E.powerVarianceFamily()
    x, y = E.model_matrix(fit).to_numpy(), np.asarray(fit.y)

    def criterion(values: Floats) -> float:
        family, mu = members.family(values[-1]), np.exp(x @ values[:-1])
        phi = np.sum((y - mu) ** 2 / family.variance(mu)) / fit.df_residual
        return (
            -float(np.sum(np.log(2 * np.pi * phi * family.variance(y)) + family.dev_resids(y, mu, 1) / phi))
            / 2
        )

    closely = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 5000}
    best = optimize.minimize(
        lambda values: -criterion(values), printed, method="Nelder-Mead", options=closely
    )
    return {"at_printed": criterion(np.array(printed)), "maximum": best.x}


def leaf_blotch_fit(last_k: float | None, formula: str = _LEAVES_AS_NUMBERS) -> E.EqlResult:
    """Search a 100 × 100 grid whose k ends at `last_k`, or without one find the exact maximum."""
    grid = None if last_k is None else [np.linspace(1, last_k, 100), np.linspace(1, 3, 100)]
    data = E.datasets.load("leafblotch")
    with warnings.catch_warnings():
        # These shares are too skewed for EQL, but the claim to check is the thesis's own estimate.
        warnings.simplefilter("ignore", E.AssumptionWarning)
        return E.eql(formula, grid, E.extBinomialVarianceFamily(), data=data, subset="resp > 0", verbose=0)


def leaf_blotch(factors: bool = False, last_k: float | None = None) -> Mapping[str, object]:
    """Section 5.3.2."""
    result = leaf_blotch_fit(last_k, _LEAVES_AS_FACTORS if factors else _LEAVES_AS_NUMBERS)
    admitted = result.summary().familiar["admitted"]
    return {
        "summit": _summit(result),
        "region": ["inside" if admitted[name] else "outside" for name in ("binomial", "Wedderburn")],
        "gaps": "none" if np.isfinite(result.eql).all() else "some",
    }
