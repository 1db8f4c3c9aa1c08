"""Every kind of model from its textbook definition, on one small table. Nothing here uses eqlpy."""

import warnings
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

N = 60
_random = np.random.RandomState(4)  # the legacy generator, whose stream never changes
_x, _z, _u = _random.uniform(-1, 1, (3, N))
_mean, _phi = np.exp(-2 + 1.2 * _x + 0.3 * _z), np.exp(-3.2 + 0.9 * _u)
_y = _random.gamma(1 / _phi, _mean * _phi)  # all within (0, 1)
_k = _random.poisson(_random.gamma(4, np.exp(2 + 0.7 * _x + 0.3 * _z) / 4))
TABLE = pd.DataFrame({"x": _x, "z": _z, "u": _u, "y": _y, "k": _k})
_COLUMNS = {"one": np.ones(N)} | {name: TABLE[name].to_numpy() for name in TABLE}

# The laws with a parameter of their own, a power or glm_nb's theta, and where to look for it.
SEARCHED = {"negbin": (1, 20), "eql": (0.5, 3.5), "tweedie": (1.2, 2.9), "boxcox": (-1, 0.9)}
_POWERS = {"normal": 0, "boxcox": 0, "poisson": 1, "gamma": 2, "quasi": 2}


def argmax(f, lower, upper):
    found = optimize.minimize_scalar(lambda t: -f(t), bounds=(lower, upper), options={"xatol": 1e-9})
    assert lower + 1e-4 < found.x < upper - 1e-4
    return found.x


def climb(f, start):
    """Maximise a smooth function, and finish at the root of its central differences."""
    steps = 1e-5 * np.eye(len(start))
    bounds = [(s - 3, s + 3) for s in start]
    with warnings.catch_warnings():
        # SciPy 1.12 reports each trial that it clips. This search only gives the root its start.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        near = optimize.minimize(lambda t: -f(t), start, method="SLSQP", bounds=bounds).x
    return optimize.root(lambda t: [(f(t + h) - f(t - h)) / 2e-5 for h in steps], near, tol=1e-9).x


def power_deviance(y, mu, p):
    if p == 0:
        return (y - mu) ** 2
    if p == 1:
        return 2 * (special.xlogy(y, y / mu) - y + mu)
    return 2 * mu ** (2 - p) * (y / mu * special.boxcox(y / mu, 1 - p) - special.boxcox(y / mu, 2 - p))


def tweedie_logpdf(y, mu, phi, p):
    """Invert the characteristic function where mean and response are 1, then rescale and tilt."""
    xi, step = phi * y[:, None] ** (p - 2), 0.25
    t = np.arange(step, 30, step) / np.sqrt(xi)
    cumulant = np.expm1((2 - p) / (1 - p) * np.log1p((1 - p) * xi * 1j * t)) / ((2 - p) * xi)
    at_one = (0.5 + np.exp(cumulant - 1j * t).real.sum(axis=1)) * step / np.sqrt(xi[:, 0]) / np.pi
    return np.log(at_one / y) - power_deviance(y, mu, p) / (2 * phi)


def tweedie_cdf(y, mu, phi, p):
    """Sum over the Poisson number of gamma amounts, for 1 < p < 2."""
    count, rate = np.arange(1, 2000)[:, None], mu ** (2 - p) / (phi * (2 - p))
    amounts = stats.gamma.cdf(y, count * (2 - p) / (p - 1), scale=phi * (p - 1) * mu ** (p - 1))
    return np.exp(-rate) + (stats.poisson.pmf(count, rate) * amounts).sum(axis=0)


@dataclass(frozen=True)
class Model:
    """`terms` and `spread` are the one-letter columns of the mean and the dispersion. `held` fixes `shape`.

    A shape that is found `by_score` is the root of `variance_score`, and any other is a maximum.
    """

    law: str
    spread: str = ""
    terms: str = "xz"
    held: float | None = None
    rows: tuple = tuple(range(N))
    by_score: bool = False

    def but(self, **changes):
        return replace(self, **changes)

    def holding(self, **changes):
        return replace(self, held=self.shape, **changes)

    def without(self, row):
        return replace(self, rows=self.rows[:row] + self.rows[row + 1 :])

    @property
    def response(self):
        return "k" if self.law in ("poisson", "negbin") else "y"

    @property
    def shape(self):
        return _best_shape(self) if self.held is None and self.law in SEARCHED else self.held

    @property
    def fit(self):
        return _fit(self.holding())

    @property
    def df(self):
        """The number of parameters in the likelihood. That of an eql result is its model's, with θ held."""
        shapes = self.law in ("negbin", "tweedie", "boxcox")
        return 1 + len(self.terms) + (self.response == "y") + len(self.spread) + shapes


def variance_score(theta, model):
    """The score of `estimate_variance` for a power of the mean under the log link."""
    f, slope = Fit(model.but(held=theta)), np.clip(theta, 0, 2)
    df, slack, relative, guide = len(f.y) - len(f.beta), 1 - f.hat, f.y / f.mu - 1, np.clip(theta, 1.5, 2)
    omega = 1 / (2 + np.sum((f.y - f.mu) ** 2 / f.mu**guide) / df * f.mu ** (guide - 2))
    phi = min(f.scale, omega @ f.pearson**2 / (omega @ slack))
    psi = f.pearson**2 / phi - slack * (1 + slope * relative)
    psi -= slack * (omega @ psi) / (omega @ slack)
    pull = omega * (f.hat - f.W * (f.X @ f.unscaled @ np.average(f.X, 0, omega)))
    noise, seen = phi / f.W, np.maximum(1 - 2 * f.hat, 0)
    cubic = (psi + slack * slope * relative) * relative * (1 + np.minimum(f.hat * noise, 1))
    assumed = slope * relative**2 + (theta - slope) * noise * slack
    return (omega * f.eta) @ psi - pull @ ((cubic - seen * assumed) / np.maximum(seen, 1 / 3))


@cache
def _best_shape(model):
    if model.by_score:
        return optimize.brentq(variance_score, *SEARCHED[model.law], args=(model,))
    return argmax(lambda shape: Fit(model.but(held=shape)).height, *SEARCHED[model.law])


class Fit:
    """The estimates of a model whose shape is held, and the usual quantities of a GLM at them."""

    def __init__(self, model, nudge=0):
        self.law, self.shape, self.joint = model.law, model.held, bool(model.spread)
        table = {name: column[list(model.rows)] for name, column in _COLUMNS.items()}
        self.X, self.Z = (
            np.array([table[name] for name in ["one", *terms]]).T for terms in (model.terms, model.spread)
        )
        self.names, self.spread = ["(Intercept)", *model.terms], model.spread
        self.y, self.jacobian = table[model.response].astype(float), 0
        if self.law == "boxcox":
            self.y, self.jacobian = (
                special.boxcox(self.y, self.shape),
                (self.shape - 1) * np.log(self.y).sum(),
            )
        self.y = self.y + nudge
        self.power = _POWERS.get(self.law, self.shape)
        self.linear, self.counts = self.law in ("normal", "boxcox"), model.response == "k"
        self.link = "logit" if self.law == "beta" else "identity" if self.linear else "log"
        (n, p), self.phi = self.X.shape, 1.0
        self.beta = self.irls(self.X)
        if self.law == "beta" or self.joint:
            size = np.mean((self.y - self.mean(self.X @ self.beta)) ** 2 / self.V(self.y))
            start = [*self.beta, np.log(size) * (-1 if self.law == "beta" else 1), *[0] * len(model.spread)]
            found = climb(lambda t: self.total(self.mean(self.X @ t[:p]), np.exp(self.Z @ t[p:])), start)
            self.beta, self.gamma, self.phi = found[:p], found[p:], np.exp(self.Z @ found[p:])
        self.eta = self.X @ self.beta
        self.mu, self.slope = self.mean(self.eta), self.mu_eta(self.eta)
        prior = 1 + self.phi if self.law == "beta" else 1 / self.phi
        self.pearson = (self.y - self.mu) * np.sqrt(prior / self.V(self.mu))
        self.scale = 1.0 if self.counts else self.pearson @ self.pearson / (n - p)
        self.W = prior * self.slope**2 / self.V(self.mu)
        if self.law == "beta":  # R's betareg takes the saturated mean to be y
            units = 2 * np.abs(self.density(self.y, self.phi) - self.density(self.mu, self.phi))
            trigammas = special.polygamma(1, [self.mu * self.phi, (1 - self.mu) * self.phi])
            self.W = self.phi * trigammas.sum(axis=0) * self.slope**2
        else:
            units = prior * self.unit_deviance(self.mu)
        self.deviance, self.residuals = units.sum(), np.sign(self.y - self.mu) * np.sqrt(units)
        self.unscaled = np.linalg.inv(self.X.T * self.W @ self.X)
        self.hat = self.W * np.sum(self.X @ self.unscaled * self.X, axis=1)

    def mean(self, eta):
        return {"logit": special.expit, "identity": np.asarray, "log": np.exp}[self.link](eta)

    def mu_eta(self, eta):
        return {"logit": stats.logistic.pdf, "identity": np.ones_like, "log": np.exp}[self.link](eta)

    def linkfun(self, mu):
        return {"logit": special.logit, "identity": np.asarray, "log": np.log}[self.link](mu)

    def V(self, mu):
        if self.law == "negbin":
            return mu + mu**2 / self.shape
        return mu * (1 - mu) if self.law == "beta" else mu**self.power

    def unit_deviance(self, mu):
        if self.law == "negbin":
            y, k = self.y, self.shape
            return 2 * (special.xlogy(y, y / mu) - (y + k) * np.log((y + k) / (mu + k)))
        return power_deviance(self.y, mu, self.power)

    def irls(self, X, offset=0, weights=1):
        y = self.y
        eta = self.linkfun((y + y.mean()) / 2)
        for _ in range(100):
            mu, slope = self.mean(eta), self.mu_eta(eta)
            XW = X.T * weights * slope**2 / self.V(mu)
            beta = np.linalg.solve(XW @ X, XW @ (eta - offset + (y - mu) / slope))
            eta, before = X @ beta + offset, eta
            if np.abs(eta - before).max() < 1e-12:
                return beta
        raise AssertionError("The reference fit did not converge.")

    def deviance_of(self, X, offset=0):
        return self.unit_deviance(self.mean(X @ self.irls(X, offset) + offset)).sum()

    def density(self, mu, phi):
        y, shape = self.y, self.shape
        return {
            "normal": lambda: stats.norm.logpdf(y, mu, np.sqrt(phi)),
            "gamma": lambda: stats.gamma.logpdf(y, 1 / phi, scale=mu * phi),
            "poisson": lambda: stats.poisson.logpmf(y, mu),
            "negbin": lambda: stats.nbinom.logpmf(y, shape, shape / (shape + mu)),
            "beta": lambda: stats.beta.logpdf(y, mu * phi, (1 - mu) * phi),
            "tweedie": lambda: tweedie_logpdf(y, mu, phi, shape),
            "eql": lambda: -(np.log(2 * np.pi * phi * y**shape) + self.unit_deviance(mu) / phi) / 2,
            "quasi": lambda: np.nan * y,
        }["normal" if self.linear else self.law]()

    def total(self, mu, phi):
        return self.density(mu, phi).sum()

    @cached_property
    def height(self):
        """The log-likelihood of the untransformed response, at the best dispersion; for eql, at Pearson's."""
        phi = self.phi
        if self.law in ("gamma", "tweedie") and not self.joint:
            phi = argmax(lambda t: self.total(self.mu, t), self.scale / 2, self.scale * 2)
        elif not (self.joint or self.counts or self.law == "beta"):
            phi = self.deviance / len(self.y) if self.linear else self.scale
        return self.total(self.mu, phi) + self.jacobian

    @cached_property
    def loglik(self):
        """What `logLik` reports. R takes the mean deviance for the dispersion of a gamma GLM."""
        if self.law == "gamma" and not self.joint:
            return self.total(self.mu, self.deviance / len(self.y))
        return np.nan if self.law == "eql" and not self.joint else self.height

    @cached_property
    def estimates(self):
        """The coefficients of all parts."""
        if self.joint:
            second = {f"(phi)_{t}": g for t, g in zip(["(Intercept)", *self.spread], self.gamma, strict=True)}
        else:
            second = {"(phi)": self.phi[0]} if self.law == "beta" else {}
        return pd.Series(dict(zip(self.names, self.beta, strict=True)) | second)

    @cached_property
    def covariance(self):
        """The inverse of Fisher's information. As in R, a GLM's and a dglm's mean is scaled by Pearson's estimate."""
        p, phi, mu = len(self.beta), self.phi, self.mu
        matrix = np.zeros((len(self.estimates),) * 2)
        matrix[:p, :p] = self.scale * self.unscaled
        if self.law == "beta":  # by the chain rule from the two shapes and their sum
            dphi, dmu = self.Z.T * (phi if self.joint else 1), self.X.T * self.slope * phi
            a, b = np.vstack([dmu, dphi * mu]), np.vstack([-dmu, dphi * (1 - mu)])
            ta, tb, both = special.polygamma(1, [mu * phi, (1 - mu) * phi, phi])
            matrix = np.linalg.inv(a * ta @ a.T + b * tb @ b.T - (a + b) * both @ (a + b).T)
        elif self.joint:
            each = (special.polygamma(1, 1 / phi) - phi) / phi**2 if self.law == "gamma" else 0.5
            matrix[p:, p:] = np.linalg.inv(self.Z.T * each @ self.Z)
        return pd.DataFrame(matrix, self.estimates.index, self.estimates.index)

    @cached_property
    def errors(self):
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.estimates.index)

    def wald(self, names):
        return self.estimates[names] @ np.linalg.solve(
            self.covariance.loc[names, names], self.estimates[names]
        )


_fit = cache(Fit)


def negbin_at_best(X, weights=1):
    """Return the log-likelihood and coefficients of a negative binomial model with any columns and weights."""

    def at(theta):
        fit = Model("negbin", held=theta).fit
        beta = fit.irls(X, weights=weights)
        return np.sum(weights * fit.density(np.exp(X @ beta), 1)), beta

    return at(argmax(lambda theta: at(theta)[0], *SEARCHED["negbin"]))


def criteria(model):
    k, minus_twice = model.df, -2 * model.fit.loglik
    penalties = {"AIC": 2 * k, "BIC": k * np.log(N), "AICc": 2 * k * N / (N - k - 1)}
    return {name: minus_twice + penalty for name, penalty in penalties.items()}


def eql_aicc(fit):
    p = len(fit.beta)
    return N * (np.log(fit.deviance / N) + 1) + 2 * N * (p + 1) / (N - p - 2)


def criteria_row(model, full):
    """The row of `information_criteria`, with the dispersion of the `full` model."""
    fit, p, q = model.fit, len(model.fit.beta), len(full.fit.beta)
    shares = np.sum(fit.pearson**2) / np.sum(full.fit.pearson**2), fit.deviance / full.fit.deviance
    return [p, *criteria(model).values(), *((N - q) * s + 2 * p - N for s in shares), eql_aicc(fit)]
