"""What Auer's procedure assumes of a response: how its models are fitted, and how samples like it are drawn.

Besides normal errors there are the two extensions that she proposes (2010, chapter 5): the deviance of a
variance function, and a Box–Cox power that is estimated in each model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arguments import as_flag, match_arg
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import InputError, name_rows
from eqlpy.families import Family, as_family
from eqlpy.families.family import NON_NEGATIVE, POSITIVE, REAL, Support, is_linear
from eqlpy.families.likelihoods import Poisson
from eqlpy.families.links import Link, Log, Power, link_power
from eqlpy.families.variances import NegativeBinomialVariance, PowerVariance, box_cox
from eqlpy.screening.experiment import Experiment
from eqlpy.screening.fits import Deviances, ModelSet, fit_models, with_intercept
from eqlpy.screening.row_fits import Least, Misfit, Runs, least

MAX_POWER = 2.0  # the size of λ
_BATCH_NUMBERS = 2**18  # columns × runs × fits
_EXACT = 1e-13  # the square of a relative residual that a deviance loses in rounding
_LARGE_COUNT = 27.0  # beyond which only the coefficient of variation shapes a count's law


class Truth(NamedTuple):
    """A response's law, without dispersion effects: the linear predictor of each run, and the dispersion."""

    response: Response
    eta: tuple[float, ...]
    phi: float

    def draw(self, log_ratios: Floats, rng: np.random.Generator, size: int) -> Floats:
        """Return a sample in each row. `log_ratios` is what the dispersion effects add to log φ."""
        return self.response.draw(np.array(self.eta), np.sqrt(self.phi) * np.exp(log_ratios / 2), rng, size)


class Estimates(NamedTuple):
    """A row or an entry for each sample: η and r by run, the dispersion, and the Box–Cox power."""

    eta: Floats
    r: Floats
    phi: Floats
    power: Floats

    def take(self, rows: Ints) -> Estimates:
        return Estimates._make(part[rows] for part in self)


def _rounded(values: Floats, factor: float, low: float, high: float) -> Floats:
    """Return the nearest powers of `factor` within bounds. NaN becomes the lower one."""
    return factor ** np.rint(np.log(np.fmin(np.fmax(values, low), high)) / np.log(factor))


def _columns(columns: Floats, location: Ints, dispersion: Ints) -> tuple[Floats, Floats]:
    """Return X and Z, by column, run and fit."""
    x = np.ascontiguousarray(with_intercept(columns, location).transpose(1, 2, 0))
    return x, np.ascontiguousarray(columns[:, dispersion.T].transpose(1, 0, 2))


def _contrasts(x: Floats, values: Floats) -> Floats:
    return np.einsum("jnf,nf->jf", x, values) / len(values)


@dataclass(frozen=True)
class Response:
    """Normal errors. The other kinds supply `_least`, `_estimates`, `typical` and `draw`."""

    def __str__(self) -> str:
        return ""

    @property
    def normal(self) -> bool:
        return type(self) is Response

    @property
    def support(self) -> Support:
        return REAL

    def of(self, experiment: Experiment) -> Response:
        """Check an experiment's response, and return what is assumed of it."""
        return self

    def like(self, source: Response) -> Response:
        """Do the same for the samples that `source` draws."""
        if self.support.excludes(np.array([-1.0, 0.0]))[
            ~source.support.excludes(np.array([-1.0, 0.0]))
        ].any():
            raise InputError(
                f"The method needs {self.support}, and these samples need not be so. Describe them with family= "
                "or lambda_=, or screen them with another family."
            )
        return self

    def linear(self, columns: Floats, y: Floats, location: Bools) -> Floats:
        """Return each sample on the scale on which effects add up, given its marked location effects."""
        return y

    def fit(self, columns: Floats, requests: Sequence[ModelSet]) -> list[Deviances]:
        """Return the least deviances, up to a constant of each sample."""
        return fit_models(columns, requests, None if self.normal else self._solve)

    def _solve(self, columns: Floats, pieces: list[ModelSet]) -> tuple[Floats, Bools]:
        y = np.vstack([np.tile(piece.y, (len(piece.location), 1)) for piece in pieces])
        location = np.vstack([np.repeat(piece.location, len(piece.y), axis=0) for piece in pieces])
        dispersion = np.vstack([np.repeat(piece.dispersion, len(piece.y), axis=0) for piece in pieces])
        size = max(_BATCH_NUMBERS // (len(columns) * (location.shape[1] + dispersion.shape[1] + 4)), 1)
        parts = (slice(first, first + size) for first in range(0, len(y), size))
        fits = [
            self._least(y[part].T.copy(), *_columns(columns, location[part], dispersion[part]))
            for part in parts
        ]
        return np.concatenate([fit.value for fit in fits]), np.concatenate([fit.diverged for fit in fits])

    def _least(self, y: Floats, x: Floats, z: Floats) -> Least:
        raise NotImplementedError

    def _estimates(self, y: Floats, x: Floats, z: Floats) -> Estimates:
        raise NotImplementedError

    @np.errstate(all="ignore")
    def estimates(
        self, columns: Floats, y: Floats, location: Bools, dispersion: Sequence[int] = ()
    ) -> Estimates:
        """Fit each row of `y` with its own marked location effects, and the same `dispersion` effects."""
        found = Estimates(np.empty(y.shape), np.empty(y.shape), np.empty(len(y)), np.empty(len(y)))
        counts = location.sum(axis=1)
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            chosen = np.nonzero(location[rows])[1].reshape(len(rows), count)
            x, z = _columns(columns, chosen, np.tile(np.array(dispersion, dtype=int), (len(rows), 1)))
            for whole, part in zip(found, self._estimates(y[rows].T, x, z), strict=True):
                whole[rows] = part.T
        return found

    def typical(self, found: Estimates, pattern: Floats) -> list[Truth]:
        """Return for each fit a like law from a coarse grid. `pattern` is the sum of its location columns."""
        raise NotImplementedError

    def truth(self, found: Estimates, row: int) -> Truth:
        """Return the law that one fit estimates."""
        return Truth(self, tuple(found.eta[row].tolist()), max(float(found.phi[row]), 1e-100))

    def centred(self, mean: float, effects: Floats, phi: Floats) -> Floats:
        """Return η for the `mean` at the centre of the design and the location `effects` by run, if it is valid."""
        return mean + effects

    def draw(self, eta: Floats, scale: Floats, rng: np.random.Generator, size: int) -> Floats:
        """Return a sample in each row. `scale` is the root of each run's dispersion."""
        return eta + scale * rng.standard_normal((size, len(eta)))


NORMAL = Response()


def _require(bad: Bools, experiment: Experiment, need: str, way_out: str) -> None:
    if bad.any():
        where = name_rows(experiment.labels[np.sort(experiment.order[bad])], int(bad.sum()))
        raise InputError(f"{need}, but {experiment.response} is not so in {where}. {way_out}")


@dataclass(frozen=True)
class Quasi(Response):
    """g(μ) = x'α + offset and Var y = φV(μ), by the extended quasi-likelihood or the pseudo-likelihood."""

    link: Link
    variance: PowerVariance | NegativeBinomialVariance
    criterion: str
    counts: bool
    offset: tuple[float, ...] | None = None

    def __str__(self) -> str:
        return "EQL " if self.criterion == "eql" else "pseudo-likelihood "

    @property
    def power(self) -> float:
        """The variance's power of a small mean."""
        return float(self.variance.theta) if isinstance(self.variance, PowerVariance) else 1.0

    @property
    def support(self) -> Support:
        return POSITIVE if self.power >= 2 else NON_NEGATIVE if self.power else REAL

    def like(self, source: Response) -> Quasi:
        super().like(source)
        return replace(self, counts=self.counts and isinstance(source, Quasi) and source.counts)

    def of(self, experiment: Experiment) -> Quasi:
        y, offset, need = experiment.raw, experiment.offset, "This family needs a response with"
        if self.power:
            way_out = "Choose another family" + ", such as tweedie(1.5) with the log link" * bool(
                y.min() == 0
            )
            _require(self.support.excludes(y), experiment, f"{need} {self.support}", f"{way_out}.")
        elif y.mean() <= 0:
            raise InputError(f"This link needs a positive mean, unlike that of {experiment.response}.")
        if not 1e-30 < y.max() < 1e30:
            raise InputError(
                f"{experiment.response} reaches {y.max():.3g}. With a family, give it in another unit."
            )
        if np.ptp(y) < 1e-5 * y.max() and offset is None:
            raise InputError(
                f"{experiment.response} varies by less than 0.001% of its size, so its variance cannot follow its "
                "mean. Screen it without a family."
            )
        if offset is not None and not isinstance(self.link, Log):
            raise InputError("With a family, screening takes an offset only under the log link.")
        fractional = Poisson().fractional(y, y)
        if isinstance(self.variance, NegativeBinomialVariance):
            _require(fractional, experiment, f"{need} whole counts", "For rates, add offset(log(exposure)).")
        offsets = None if offset is None else tuple((offset - offset.mean()).tolist())
        return replace(self, counts=self.counts and not fractional.any(), offset=offsets)

    def _offset(self) -> Floats | float:
        return 0.0 if self.offset is None else np.array(self.offset)[:, None]

    def _linear(self, y: Floats) -> Floats:
        """Return g(y) less the offset, by run and fit. A zero counts as 1/2, or as half the least amount."""
        floor = 0.5 if self.counts else np.min(y, axis=0, where=y > 0, initial=np.inf) / 2
        return self.link.predictor(np.where(y > 0, y, floor)) - self._offset()

    @np.errstate(all="ignore")
    def linear(self, columns: Floats, y: Floats, location: Bools) -> Floats:
        return self._linear(y.T).T

    def _means(self, eta: Floats) -> tuple[Floats, Floats]:
        return self.link.means(eta if isinstance(self.link, Log) else np.where(eta > 0, eta, np.nan))

    def _misfit(self, y: Floats, x: Floats, alpha: Floats) -> Misfit:
        eta = np.einsum("jnf,jf->nf", x, alpha) + self._offset()
        (mu, rise), variance = self._means(eta), self.variance
        v, tilt, bend = variance.value(mu), variance.log_slope(mu), self.link.bend(eta, mu)
        weight, k = 2 * rise / v, tilt * rise
        slope = weight * (mu - y)
        curvature = weight * rise + slope * (bend - k)
        if self.criterion == "eql":
            return Misfit(x, variance.unit_deviance(y, mu), slope, curvature)
        turn = (variance.log_slope(mu * (1 + 1e-7)) - tilt) / (mu * 1e-7) * rise**2 + k * bend
        squares = (y - mu) ** 2 / v
        slope = slope - squares * k
        return Misfit(x, squares, slope, curvature - slope * k - squares * turn, None, (np.log(v), k, turn))

    def _least(self, y: Floats, x: Floats, z: Floats) -> Least:
        start, mean = _contrasts(x, self._linear(y)), y.mean(axis=0)
        valid = np.zeros_like(start)
        valid[0] = self.link.predictor(mean)
        exact = _EXACT * (np.fmax(y, 0) ** 2 / self.variance.value(np.where(y > 0, y, mean))).sum(axis=0)
        return least(self._misfit, Runs(y, x, z, exact), valid, start)

    def _estimates(self, y: Floats, x: Floats, z: Floats) -> Estimates:
        """The means are the quasi-likelihood's, which do not lean on the variance, and φ is Pearson's."""
        by_mean = replace(self, criterion="eql")
        alpha = by_mean._least(y, x, z).theta[: len(x)]
        eta = np.einsum("jnf,jf->nf", x, alpha) + self._offset()
        mu = self._means(eta)[0]
        phi = ((y - mu) ** 2 / self.variance.value(mu)).sum(axis=0) / max(len(y) - len(x), 1)
        return Estimates(eta, self._misfit(y, x, alpha).r, phi, np.full(len(phi), np.nan))

    @np.errstate(all="ignore")
    def means(self, eta: Floats) -> Floats:
        return self._means(eta)[0]

    @np.errstate(all="ignore")
    def typical(self, found: Estimates, pattern: Floats) -> list[Truth]:
        """Every run has the median mean. Under a power variance the unit of an amount does not matter."""
        mean = np.median(self.means(found.eta), axis=1)
        grid = (3, 1 / 9, 3) if self.criterion == "eql" else (2, 1 / 64, 2)  # skewness moves PL limits more
        relative = _rounded(found.phi * self.variance.value(mean) / mean**2, *grid)
        if self.counts:
            mean = _rounded(mean, 3, 1 / 3, _LARGE_COUNT)
            relative = np.maximum(relative, 1 / mean)
        else:
            mean = np.ones(len(mean))
        plain, phi = replace(self, offset=None), relative * mean**2 / self.variance.value(mean)
        pairs = zip(self.link.predictor(mean).tolist(), phi.tolist(), strict=True)
        return [Truth(plain, (eta,) * len(pattern), spread) for eta, spread in pairs]

    def centred(self, mean: float, effects: Floats, phi: Floats) -> Floats:
        with np.errstate(all="ignore"):
            eta = self.link.predictor(np.array(mean)) + effects
        if not np.all(self.means(eta) < 1e15):
            raise InputError(
                f"Under the {self.link.name} link these effects give some runs a mean that is not positive, or "
                "beyond 1e15. Take smaller effects or the log link."
            )
        return eta

    def draw(self, eta: Floats, scale: Floats, rng: np.random.Generator, size: int) -> Floats:
        """Counts are negative binomial, amounts with a power from 1 to 2 Tweedie, and the others gamma."""
        mu, power, shape = self.means(eta), self.power, (size, len(eta))
        variance = scale**2 * self.variance.value(mu)
        if self.counts:
            step = np.minimum(variance / mu, 1)  # less than Poisson variance comes from smaller steps
            order = mu / np.maximum(variance / mu - 1, 1e-12)
            return np.multiply(
                rng.poisson(np.minimum(rng.gamma(order, mu / order, shape) / step, 1e18)), step
            )
        if not power:
            return rng.normal(mu, np.sqrt(variance), shape)
        if 1 < power < 2:
            jumps = rng.poisson(np.minimum(mu**2 / (variance * (2 - power)), 1e18), shape)
            return rng.gamma(jumps * (2 - power) / (power - 1), (power - 1) * variance / mu)
        if power == 3:
            return rng.wald(mu, scale**-2, shape)
        return np.maximum(rng.gamma(mu**2 / variance, variance / mu, shape), 1e-100 * mu)


def _squares(y: Floats, x: Floats, alpha: Floats) -> Misfit:
    residuals = y - np.einsum("jnf,jf->nf", x, alpha)
    return Misfit(x, residuals**2, -2 * residuals, 2.0)


def _transformed_squares(logs: Floats, x: Floats, theta: Floats) -> Misfit:
    """The last coefficient is u, with λ = 2 sin u, so that a fit can rest at either end of the range."""
    power, rise = MAX_POWER * np.sin(theta[-1]), MAX_POWER * np.cos(theta[-1])
    t = box_cox(logs, power)
    raised = logs * (1 + power * t)
    first = (raised - t) / power
    second = (logs * raised - 2 * first) / power
    if (near := np.abs(power) < 1e-5).any():  # where those cancel
        first, second = (
            np.where(near, logs**2 * (1 / 2 + power * logs / 3), first),
            np.where(near, logs**3 / 3, second),
        )
    at = _squares(t, x, theta[:-1])
    last = at.slope * (first * power - second * rise**2)
    return at._replace(x=np.concatenate([x, [-first * rise]]), last=last)


def centred_logs(y: Floats, axis: int) -> Floats:
    """Return the logs of y over its geometric mean, whose powers have a Jacobian of 1."""
    logs = np.log(y)
    return logs - logs.mean(axis=axis, keepdims=True)


@dataclass(frozen=True)
class Transformed(Response):
    """(y^λ − 1)/λ is normal. Each model estimates λ, with at most one dispersion effect: that which fits best."""

    power: float = 0.0  # of the samples that are drawn

    def __str__(self) -> str:
        return "Box–Cox "

    @property
    def support(self) -> Support:
        return POSITIVE

    def of(self, experiment: Experiment) -> Transformed:
        if experiment.offset is not None:
            raise InputError(
                "A Box–Cox power cannot be estimated beside an offset. Divide y by the exposure."
            )
        way_out = "For counts or amounts with zeros, give a family instead."
        _require(experiment.y <= 0, experiment, "A Box–Cox power needs a positive response", way_out)
        return self

    def linear(self, columns: Floats, y: Floats, location: Bools) -> Floats:
        return box_cox(centred_logs(y, 1), self.estimates(columns, y, location).power[:, None])

    def _least(self, y: Floats, x: Floats, z: Floats) -> Least:
        logs = centred_logs(y, 0)
        exact = 1e-26 * len(y) + 1e-20 * (logs**2).sum(axis=0)
        start = np.pad(_contrasts(x, logs), ((0, 1), (0, 0)), constant_values=0.01)
        if len(z) <= 1:
            return least(_transformed_squares, Runs(logs, x, z, exact), start, start)
        singles = [self._least(y, x, column[None]) for column in z]
        best = np.nan_to_num([fit.value for fit in singles], nan=np.inf).argmin(axis=0)
        u = np.array([fit.theta[len(x)] for fit in singles])[best, np.arange(len(best))]
        t = box_cox(logs, MAX_POWER * np.sin(u))
        fit = least(_squares, Runs(t, x, z, exact), *[_contrasts(x, t)] * 2)
        return fit._replace(theta=np.insert(fit.theta, len(x), u, axis=0))

    def _estimates(self, y: Floats, x: Floats, z: Floats) -> Estimates:
        theta = self._least(y, x, z).theta
        power, eta = MAX_POWER * np.sin(theta[len(x)]), np.einsum("jnf,jf->nf", x, theta[: len(x)])
        squares = (box_cox(centred_logs(y, 0), power) - eta) ** 2
        return Estimates(eta, squares, squares.sum(axis=0) / max(len(y) - len(x) - 1, 1), power)

    def typical(self, found: Estimates, pattern: Floats) -> list[Truth]:
        """One lognormal law stands for all: a power of y only rescales λ, and the sizes move a limit little."""
        return [Truth(Transformed(), tuple((pattern / 2).tolist()), 1 / 16)] * len(found.phi)

    def truth(self, found: Estimates, row: int) -> Truth:
        return super().truth(found, row)._replace(response=Transformed(float(found.power[row])))

    def centred(self, mean: float, effects: Floats, phi: Floats) -> Floats:
        eta = box_cox(np.log(np.array([mean])), self.power) + effects
        if np.any(1 + self.power * eta < 3 * abs(self.power) * np.sqrt(phi)):
            raise InputError(
                f"With lambda_={self.power:g}, the normal errors of some runs would often leave the range of a "
                "positive response. Take a smaller phi or smaller effects, or another mean."
            )
        return eta

    def draw(self, eta: Floats, scale: Floats, rng: np.random.Generator, size: int) -> Floats:
        """The errors are normal, cut off where no positive response has that power."""
        if abs(self.power) < 1e-6:
            return np.exp(super().draw(eta, scale, rng, size))
        centre, sd = 1 + self.power * eta, abs(self.power) * scale
        z = scipy.special.ndtri((1 - rng.random((size, len(eta)))) * scipy.special.ndtr(centre / sd))
        return np.exp(np.clip(np.log(np.maximum(centre - sd * z, 1e-300)) / self.power, -100, 100))


def read_response(family: object, criterion: object = "eql", boxcox: object = False) -> Response:
    """Return what the arguments of `auer` assume."""
    criterion = match_arg(
        criterion.lower() if isinstance(criterion, str) else criterion, ("eql", "pl"), "criterion"
    )
    given = None if family is None else as_family(family)
    if given is None or is_linear(given):  # both criteria are then the normal likelihood
        return Transformed() if as_flag(boxcox, "boxcox") else NORMAL
    if as_flag(boxcox, "boxcox"):
        raise InputError("A Box–Cox power and a family are two ways to allow for skewness. Choose one.")
    return _quasi(given, criterion)


def _quasi(family: Family, criterion: str) -> Quasi:
    variance, exponent = getattr(family.variance, "inner", family.variance), link_power(family.link_function)
    if isinstance(variance, PowerVariance) and variance.theta >= 0:
        variance = PowerVariance(float(variance.theta))
    elif not isinstance(variance, NegativeBinomialVariance):
        raise InputError(
            f"Screening takes a family for counts or amounts, such as poisson or Gamma('log'), and not "
            f"{family.call}. For shares, transform the response, as in asin(sqrt(y)) ~ ."
        )
    if exponent is None:
        raise InputError(f"Screening takes the log link or a power, and not the {family.link} link.")
    link = Power(family.link, exponent, clamp=False) if exponent else Log("log", clamp=False)
    return Quasi(
        link, variance, criterion, isinstance(variance, NegativeBinomialVariance) or variance.theta == 1
    )
