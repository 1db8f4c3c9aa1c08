"""The four count models of Weiderer (2004), and their diagnostics. Cases are numbered from 1, as he does.

A key that begins with ``printed_`` follows his programs, and any other is what eqlpy gives.

His fits with an estimated α stopped early, so 15 checks allow 3e-5 to 1e-3 of the value. Others follow S-Plus,
which stopped after a few iterations and left the factorials out of the log-likelihood. His tables 7.4 and 8.13 cut
digits off instead of rounding. In tables 8.4 and 8.12 a few entries of the scan allow two readings, and the one
that agrees with a recomputation was taken.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

import eqlpy as E
from eqlpy.arrays import Floats, Ints

FORMULAS = {
    "patent": "Patents ~ RDS * exp(lgRD / 5)",
    "canadian_car_insurance": "Claims ~ factor(Merit) + factor(Class) + offset(log(Insured))",
}
_STATISTICS = ("leverage", "dffits", "cook", "covratio", "deviance_drop")
_CLOSELY = {"epsilon": 1e-12, "maxit": 100}
_START_FOR_ZERO = 0.167  # S's starting mean for a count of 0


def _leverages(x: Floats) -> Floats:
    return np.square(np.linalg.qr(x)[0]).sum(axis=1)


class PrintedVariants:
    """The statistics of a count model with the variance μ(1 + αμ), as his programs computed them.

    These two variants explain his tables, and are wrong for any other use.
    """

    def __init__(self, fit: E.GlmFit, alpha: float) -> None:
        self.fit, self.alpha, self.x = fit, alpha, E.model_matrix(fit).to_numpy()
        self.y, self.mu = np.asarray(fit.y), fit.fitted_values.to_numpy()
        self.weights = self.mu / (1 + alpha * self.mu)
        self.weighted = self.x * np.sqrt(self.weights)[:, None]
        # S's `hat` adds a column of ones, though the weighted matrix has its intercept already.
        self.leverage = _leverages(np.column_stack([np.ones(len(self.y)), self.weighted]))

    def after_deletion(self, coefficients: Floats, alphas: Floats) -> dict[str, Floats]:
        """Return the statistics that follow from the estimates without each case, a row each."""
        means = self.mu * np.exp((coefficients - self.fit.coefficients.to_numpy()) @ self.x.T)
        own, logs = np.diag(means), np.log(means / (1 + alphas[:, None] * means))
        # His (5.26) takes det(X'WX) for det(X'X) det(W).
        log_product = np.log(self.weights).sum() - logs.sum(axis=1) + np.diag(logs)
        return {
            "leverage": self.leverage,
            "dffits": (self.mu - own) / np.sqrt(own * (1 + alphas * own) * self.leverage),
            "covratio": np.exp(log_product) / (1 - _leverages(self.x)),
        }

    def one_step(self, previous: Floats | None = None) -> dict[str, Floats]:
        """Return the one-step statistics.

        S forms Pearson residuals from the weights and the working response of its last iteration. For a fit
        that stopped early, `previous` holds the means that this iteration began with.
        """
        start, h = self.mu if previous is None else previous, self.leverage
        working = (self.y - start) / start + np.log(start / self.mu)
        pearson = working * np.sqrt(start / (1 + self.alpha * start))
        moves = np.linalg.pinv(self.weighted).T * (pearson / (1 - h))[:, None]
        deleted = self.fit.coefficients.to_numpy() - moves
        return self.after_deletion(deleted, np.full(len(h), self.alpha)) | {
            "cook": h * (pearson / (1 - h)) ** 2 / self.x.shape[1],
            "deviance_drop": self.fit.family.dev_resids(self.y, self.mu, 1) + h * pearson**2 / (1 - h),
            "coefficients": deleted,
        }


def _converged(data: str, alpha: float = 0) -> E.GlmFit:
    family = E.negative_binomial(1 / alpha) if alpha else E.poisson()
    return E.glm(FORMULAS[data], family, E.datasets.load(data), control=_CLOSELY)


def _stopped(data: str, y: Floats, iterations: int) -> E.GlmFit:
    start, control = np.where(y == 0, _START_FOR_ZERO, y), {"maxit": iterations}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", E.ConvergenceWarning)  # stopping short is the purpose
        return E.glm(FORMULAS[data], E.poisson, E.datasets.load(data), mustart=start, control=control)


def _summary(fit: E.GlmFit) -> dict[str, Any]:
    return {
        "coefficients": fit.coefficients,
        "errors": fit.summary().coefficients["Std. Error"],
        "deviances": [fit.null_deviance, fit.deviance],
        "residuals": np.quantile(fit.residuals(), np.linspace(0, 1, 5)),
        "fitted": fit.fitted_values,
    }


def _prefixed(prefix: str, found: Mapping[str, object]) -> dict[str, Any]:
    return {f"{prefix}_{key}": values for key, values in found.items()}


def _columns(influence: E.CaseInfluence) -> dict[str, Floats]:
    return {name: influence[name].to_numpy() for name in _STATISTICS}


def _with_cases(found: dict[str, Any], cases: Mapping[str, list[int]]) -> Mapping[str, object]:
    """Add the values of the `cases` that his text singles out, as ``KEY_cases``."""
    return found | {f"{key}_cases": found[key][np.subtract(chosen, 1)] for key, chosen in cases.items()}


def _ranking(values: Floats) -> Ints:
    return np.argsort(-np.abs(values)) + 1


def poisson_model(data: str, iterations: int, cases: Mapping[str, list[int]]) -> Mapping[str, object]:
    """The Poisson fit, which S-Plus ended after so many `iterations`."""
    fit = _converged(data)
    before, stopped = (_stopped(data, np.asarray(fit.y), count) for count in (iterations - 1, iterations))
    step, exact = E.case_influence(fit), E.case_influence(fit, exact=True, verbose=0)
    printed = PrintedVariants(stopped, 0).one_step(before.fitted_values.to_numpy())
    worst, refitted = step["leverage"].argmax(), exact.coefficients.to_numpy()
    as_printed = printed | _summary(stopped)
    as_printed |= {f"{name}_ranking": _ranking(printed[name]) for name in ("covratio", "deviance_drop")}
    # He quotes the error of one step for the case of most leverage, in the second and fourth coefficient.
    as_printed["step_error"] = np.abs(printed["coefficients"] - refitted)[worst, [1, 3]]
    found = _summary(fit) | _columns(step) | _prefixed("printed", as_printed)
    found["step_error"] = np.abs(step.coefficients.to_numpy() - refitted)[worst, [1, 3]]
    found |= _prefixed("exact", {name: np.abs(values) for name, values in _columns(exact).items()})
    return _with_cases(found, cases)


def negative_binomial_model(data: str, cases: Mapping[str, list[int]]) -> Mapping[str, object]:
    """The fit with an estimated θ, which is estimated again without each case."""
    fit = E.glm_nb(FORMULAS[data], E.datasets.load(data))
    exact = E.case_influence(fit, exact=True, verbose=0)
    printed = PrintedVariants(fit, 1 / fit.theta).after_deletion(
        exact.coefficients.to_numpy(), 1 / exact["theta"].to_numpy()
    )
    found = {
        "theta": [fit.theta, fit.SE_theta],
        "alpha": [1 / fit.theta, fit.SE_theta / fit.theta**2],
        "printed_likelihood": fit.twologlik + 2 * special.gammaln(fit.y + 1).sum(),
    }
    return _with_cases(found | _summary(fit) | _columns(exact) | _prefixed("printed", printed), cases)


def converged_fits(data: str) -> Mapping[str, object]:
    """The Poisson fit taken to convergence, and the negative binomial likelihood with its factorials."""
    return _summary(_converged(data)) | {
        "likelihood": E.glm_nb(FORMULAS[data], E.datasets.load(data)).twologlik
    }


def _listed(cases: Ints) -> str:
    return ",".join(map(str, cases)) or "none"


def _flags(statistics: Mapping[str, Floats], n_coefficients: int, rank_six: bool) -> Mapping[str, object]:
    """Return the cases beyond his limits, worst first; with `rank_six`, the six largest drops in deviance."""
    n = len(statistics["leverage"])
    limits = {"leverage": 2 * n_coefficients / n, "dffits": 2, "cook": 1, "deviance_drop": 4}
    counts = {name: int(np.sum(np.abs(statistics[name]) > limit)) for name, limit in limits.items()}
    if rank_six:
        counts["deviance_drop"] = 6
    flags = {name: _listed(_ranking(statistics[name])[:count]) for name, count in counts.items()}
    return flags | ({"sixth": np.sort(statistics["deviance_drop"])[-6]} if rank_six else {})


def sweep(data: str, alphas: list[float], rank_six_to: float) -> Mapping[str, object]:
    """The flagged cases at each known α."""
    fit, found = _converged(data), dict[str, list[object]]()
    for alpha, exact in E.alpha_sweep(fit, alphas, exact=True, verbose=0).influences.items():
        printed = PrintedVariants(_converged(data, alpha), alpha).one_step()
        for prefix, statistics in [("printed", printed), ("exact", _columns(exact))]:
            flags = _flags(statistics, len(fit.coefficients), alpha <= rank_six_to)
            for key, value in _prefixed(prefix, flags).items():
                found.setdefault(key, []).append(value)
    return found


def sweep_end(data: str, signal_to_noise: float) -> Mapping[str, object]:
    """The largest α of a sweep."""
    result = E.alpha_sweep(_converged(data), signal_to_noise=signal_to_noise, n_alphas=2, verbose=0)
    return {"alpha": result.alphas[-1]}
