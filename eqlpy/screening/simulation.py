"""Critical values and detection rates of a design, by simulation."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, as_number, match_arg, public
from eqlpy.arrays import Bools, Floats
from eqlpy.display.page import Page, Paged, Shown, Style, tabulated
from eqlpy.errors import InputError
from eqlpy.screening.contrasts import MAX_RUNS, Contrasts, full_factorial
from eqlpy.screening.experiment import read_design
from eqlpy.screening.fits import DIVERGED
from eqlpy.screening.forward import MAX_DISPERSION, Addition, Auer, auer_table, quantiles
from eqlpy.screening.methods import read_method, set_up, settings_of
from eqlpy.screening.procedure import Procedure, Sampling, as_whole, dispersion_candidates
from eqlpy.screening.responses import MAX_POWER, Quasi, Transformed, Truth, read_response

_SUBMODELS = ("location", "dispersion")


def _as_design(design: Any) -> Contrasts:
    if isinstance(design, numbers.Real):
        return full_factorial(as_whole(design, "design", 4, MAX_RUNS))
    return read_design(design)


def _model(design: Contrasts, effects: object, argument: str) -> Bools:
    if isinstance(effects, numbers.Real):
        return np.arange(len(design)) < as_whole(effects, argument, 0, len(design))
    return design.mark(effects, argument)


def _require_moderate(total: float, argument: str) -> None:
    if total > DIVERGED:
        raise InputError(
            f"{argument} acts on the log variance, so its sizes can add up to at most {DIVERGED:g}, not {total:g}."
        )


def _truth(
    family: object,
    criterion: object,
    lambda_: object,
    mean: object,
    phi: object,
    effects: Floats,
    log_ratios: Floats,
) -> Truth:
    """Return the law that the arguments describe. `effects` and `log_ratios` are what each run adds to η and log φ."""
    response, phi = read_response(family, criterion, lambda_ is not None), as_number(phi, "phi")
    if lambda_ is not None:
        if abs(power := as_number(lambda_, "lambda_")) > MAX_POWER:
            raise InputError(f"lambda_ must lie from {-MAX_POWER:g} to {MAX_POWER:g}, not {power:g}.")
        response = Transformed(power)
    if mean is None and isinstance(response, Quasi) and response.counts:
        raise InputError("The law of counts depends on their size. Give it, as in mean=10.")
    mean = float(not response.normal) if mean is None else as_number(mean, "mean")
    if phi <= 0 or (mean <= 0 and not response.normal):
        raise InputError(
            f"{'phi' if phi <= 0 else 'mean'} must be positive, not {phi if phi <= 0 else mean:g}."
        )
    return Truth(response, tuple(response.centred(mean, effects, phi * np.exp(log_ratios)).tolist()), phi)


def _quantile_error(values: Floats, level: float) -> float:
    """Return a quantile's standard error, from the spread of each sample's share of values below it."""
    if np.isinf(limit := quantiles(values, level)):
        return np.nan
    spread = (values <= limit).mean(axis=1).std() / np.sqrt(len(values))
    ends = np.clip([level - 2 * spread, level + 2 * spread], 0, 1)
    return float(np.diff(quantiles(values, ends))[0] / 4)


def tabled_critical_values() -> pd.DataFrame:
    """Return the published limits of `auer`, for regular designs of 16 and 32 runs.

    Auer's Table C.3 repeats row 5 as row 6, which is here replaced by recomputed values.

    Returns
    -------
    DataFrame
        Each row has one `limit`, with its `table`, `runs`, `submodel`, `scope` and `level`. `n_location` and
        `n_dispersion` count the effects that are already in the model.

    References
    ----------
    Auer (2010), tables 4.2 to 4.5 and C.1 to C.3.

    Examples
    --------
    >>> tabled_critical_values().query("table == 'C.2' and n_location == 3 and n_dispersion == 1").limit.tolist()
    [10.7, 13.1, 16.0]
    """
    return auer_table().stack().rename("limit").reset_index()


@public
def critical_values(
    design: Any,
    location: int | str | Sequence[str] = 0,
    dispersion: int | str | Sequence[str] = 0,
    submodel: str = "location",
    *,
    level: float | Sequence[float] = (0.8, 0.9, 0.95),
    scope: str = "global",
    candidates: str | Sequence[str] = "all",
    gamma: float = 1.0,
    family: Any = None,
    criterion: str = "eql",
    boxcox: bool = False,
    lambda_: float | None = None,
    mean: float | None = None,
    phi: float = 1.0,
    alpha: float = 0.0,
    n_samples: int = 2000,
    seed: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Simulate critical values for the deviance that one more effect saves in a true model.

    Parameters
    ----------
    design
        The number of runs of a full factorial in A, B, ..., or a table with a column for each factor.
    location, dispersion
        The true model's effects by name, or a count of the first ones in the order A, B, ..., A:B, A:C, ...,
        which gives Auer's (2010) tables.
    submodel
        Where the effect is added: ``"location"`` or ``"dispersion"``.
    level
        One level or several.
    scope
        ``"global"`` for the largest difference among the candidates, and ``"pointwise"`` for a single one.
    candidates
        What can be added: ``"all"``, ``"main"``, or effects by name.
    gamma
        The size of each true effect on the log variance.
    family, criterion
        As for `auer`. The samples then have the family's mean and variance, as in `detection_rates`.
    boxcox, lambda_
        With either, each model estimates a Box–Cox power. `lambda_` is the true one, by default 0.
    mean, phi, alpha
        The mean and the dispersion at the centre of the design, and the size of each true location effect on
        the scale of the link or the power. With normal errors they do not matter.
    n_samples, seed, n_jobs, verbose
        The seed settles the result, whatever the number of workers. ``verbose=1`` shows a progress bar.

    Returns
    -------
    DataFrame
        By level, the `limit`, its Monte Carlo `Std. Error`, and the share of the differences that came from a
        `diverged` fit.

    References
    ----------
    Auer (2010), whose tables 4.2 to 4.5 and C.1 to C.3 were simulated in this way.

    Examples
    --------
    >>> critical_values(16, location=3, dispersion=1, seed=1).limit.round().tolist()
    [11.0, 13.0, 16.0]
    """
    contrasts, sampling = _as_design(design), Sampling.read(n_samples, seed, n_jobs)
    submodel = match_arg(submodel, _SUBMODELS, "submodel")
    scope = match_arg(scope, ("global", "pointwise"), "scope")
    levels = [as_level(one, "level") for one in np.ravel(np.array(level, dtype=object))]
    if not levels:
        raise InputError("level must hold at least one level, such as 0.95.")
    for one in levels:
        sampling.require_tail(one)
    model = _model(contrasts, location, "location"), _model(contrasts, dispersion, "dispersion")
    addition = Addition.of(contrasts, submodel, *model, dispersion_candidates(contrasts, candidates))
    addition = addition._replace(gamma=as_number(gamma, "gamma"))
    if len(addition.dispersion) + (submodel == "dispersion") > MAX_DISPERSION:
        raise InputError(f"A model can have at most {MAX_DISPERSION} dispersion effects, with the one added.")
    _require_moderate(abs(addition.gamma) * len(addition.dispersion), "gamma")
    if as_flag(boxcox, "boxcox") and lambda_ is None:
        lambda_ = 0
    sums = [contrasts.columns @ marks for marks in model]
    truth = _truth(
        family, criterion, lambda_, mean, phi, as_number(alpha, "alpha") * sums[0], addition.gamma * sums[1]
    )
    addition = addition._replace(truth=None if truth.response.normal else truth)
    values, diverged = (
        addition.simulate(scope, sampling, verbose) if addition.candidates else (np.empty(0),) * 2
    )
    if not np.isfinite(values).any():
        raise InputError(
            f"The model leaves no {submodel} effect that these runs can test. Take fewer effects."
        )
    table = {
        "limit": quantiles(values, np.array(levels)),
        "Std. Error": [_quantile_error(values, one) for one in levels],
        "diverged": diverged.mean(),
    }
    return pd.DataFrame(table, pd.Index(levels, name="level"))


@dataclass(frozen=True, repr=False, eq=False)
class DetectionRates(Paged):
    """The result of `detection_rates`. A rate is a share of the samples.

    Attributes
    ----------
    location, dispersion
        For each contrast its `true` coefficient, the `rate` at which it was found, and that rate's `Std. Error`.
    errors
        For each submodel, the rate of any false find (`familywise`), and the largest and the mean rate among
        the inactive effects that the method can find (`max_false`, `mean_false`).
    diverged
        The share of samples whose findings rest on a fit that diverged.
    n_samples, title
        The number of samples, and the method with its limits in words.
    """

    location: pd.DataFrame
    dispersion: pd.DataFrame
    errors: pd.DataFrame
    diverged: float
    n_samples: int
    title: str

    def page(self) -> Page:
        samples = f"Detection rates in {self.n_samples:,} samples."
        blocks = [Shown([self.title, samples], [samples])]
        for name, table in [("Location", self.location), ("Dispersion", self.dispersion)]:
            if len(active := table[table["true"] != 0]):
                blocks.append(tabulated(active.round(4), caption=f"{name} effects:"))
        blocks.append(tabulated(self.errors.round(4), caption="False finds:"))
        diverged = [f"A fit diverged in {self.diverged:.1%} of the samples."] * bool(self.diverged)
        return Page(self.title, [*blocks, *diverged], style=Style(heading=""))


def _coefficients(design: Contrasts, effects: object, argument: str) -> Floats:
    if effects is not None and not isinstance(effects, Mapping | pd.Series):
        raise InputError(f"{argument} must be a dict of coefficients, such as {{'A': 1, 'A:B': 0.5}}.")
    coefficients = np.zeros(len(design))
    for effect, value in () if effects is None else effects.items():
        j, sign = design.find(effect, argument)
        coefficients[j] += sign * as_number(value, f"{argument}[{effect!r}]")
    return coefficients


def _tally(procedure: Procedure, inactive: Bools, y: Floats) -> tuple[Floats, Floats, Floats]:
    found = procedure.run(y)
    marks = np.stack([found.location, found.dispersion], axis=1) > 0
    return marks.sum(axis=0), (marks & inactive).any(axis=2).sum(axis=0), found.diverged.sum()


def detection_rates(
    design: Any,
    location: Mapping[str, float] | None = None,
    dispersion: Mapping[str, float] | None = None,
    method: str = "auer",
    *,
    family: Any = None,
    lambda_: float | None = None,
    mean: float | None = None,
    phi: float = 1.0,
    n_samples: int = 1000,
    seed: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    settings: Mapping[str, Any] | None = None,
    **more_settings: Any,
) -> DetectionRates:
    """Simulate how often a method finds each effect of a known model, and how often it finds false ones.

    Parameters
    ----------
    design
        As for `critical_values`.
    location, dispersion
        The coefficients of the mean and of the log variance, by effect. Aliased effects add up. With a
        `family` or `lambda_`, they act on the scale of its link or power, and on log φ.
    method
        As for `screen`.
    family
        The samples have this family's mean and variance φV(μ), in place of normal errors. Counts are Poisson
        at that variance and negative binomial above it. Amounts are Tweedie for a variance power between 1 and
        2, inverse Gaussian for 3, and otherwise gamma. `auer` screens with the same family, unless `settings`
        names another: ``settings={"family": None}`` shows what the normal procedure makes of these samples.
    lambda_
        This Box–Cox power of the samples is normal. `auer` estimates it, unless ``boxcox=False`` or
        `settings` names a family.
    mean, phi
        The mean and the dispersion at the centre of the design; with `lambda_`, the median and the variance of
        the power. Counts need a `mean`, and for amounts it is 1 by default.
    n_samples, seed, n_jobs, verbose
        As for `critical_values`. With one seed, all methods see the same samples.
    settings, **more_settings
        Those of the method, such as ``level=0.8``. The dict can also hold the `n_samples` and `seed` of the
        method's own simulated limits.

    Returns
    -------
    DetectionRates
        `location` and `dispersion` give the rate at which each contrast was found, with its Monte Carlo standard
        error. `errors` gives the rates of false effects.

    Notes
    -----
    On pure noise, `auer` reports some dispersion effect as often as this table shows. The figures come from
    ``detection_rates(design, n_samples=4000, seed=1, step4=...)``.

    | design | ``"strict"`` | ``"liberal"`` |
    |---|---|---|
    | 2³ | 7% | 17% |
    | Plackett–Burman, 11 factors in 12 runs | 22% | 35% |
    | 2⁴ | 4% | 13% |
    | 2⁵ | 2% | 8% |

    The next table shows how `auer` does with a family or a Box–Cox power. ``python benchmarks/screening.py`` gives
    these rates, in percent, from 1,000 samples of a 2⁴ design (standard errors up to 1.6) and 95% limits from
    1,000 more. A = 0.6 and B = 0.4 act on the mean or its logarithm. Except for Poisson counts, φ is 0.1, or 0.03
    beside a dispersion effect of 1.5. Brackets hold the rates of the normal procedure on the same samples.

    | samples | method | false location | false dispersion | finds B | finds dispersion |
    |---|---|---|---|---|---|
    | normal | normal | 7 | 5 | 85 | |
    | normal, dispersion C | normal | 11 | 4 | 97 | 46 |
    | Poisson, mean 10, no effects | EQL | 7 (7) | 3 (4) | | |
    | Poisson, mean 10 | EQL | 7 (27) | 4 (20) | 88 (70) | |
    | Poisson, mean 5, A = 1.5 | EQL | 13 (51) | 6 (68) | 88 (40) | |
    | gamma | EQL | 9 (14) | 6 (49) | 87 (51) | |
    | gamma | PL | 7 | 15 | 62 | |
    | gamma, dispersion C | EQL | 11 (43) | 3 (41) | 97 (77) | 50 (18) |
    | lognormal | Box–Cox | 7 (15) | 5 (52) | 82 (53) | |
    | lognormal, dispersion C | Box–Cox | 15 (42) | 3 (44) | 95 (79) | 32 (19) |
    | lognormal, dispersion A | Box–Cox | 21 (12) | 7 (11) | 97 (98) | 10 (97) |

    In the last row the power absorbs the dispersion effect. With 8 runs, each kind of false effect appears in 10 to
    15% of samples beside one real effect. The rates also need the right variance function. Negative binomial counts
    (32 runs, θ = 4, means from 5 to 50) give about 20% of each kind under `poisson`, and under 10% under
    ``tweedie(1.5, 0)``.

    References
    ----------
    Auer (2010), whose tables 4.7 to 4.11 hold such rates for normal errors.

    Examples
    --------
    >>> rates = detection_rates(16, {"A": 0.5, "B": 1, "C": 2, "A:B": 0.5}, method="dong", seed=1)
    >>> rates.location.loc[["C", "D"], "rate"].round(1).tolist()
    [1.0, 0.0]
    """
    method = read_method(method)
    contrasts = _as_design(design)
    sampling = Sampling.read(n_samples, seed, n_jobs)
    if settings is not None and not isinstance(settings, Mapping):
        raise InputError(f"settings must be a dict, not {type(settings).__name__}.")
    chosen = {**(settings or {}), **more_settings}
    if method == "auer" and "family" not in chosen and not chosen.setdefault("boxcox", lambda_ is not None):
        chosen["family"] = family
    procedure = set_up(method, contrasts, chosen)
    true = np.array(
        [_coefficients(contrasts, *pair) for pair in zip((location, dispersion), _SUBMODELS, strict=True)]
    )
    _require_moderate(np.abs(true[1]).sum(), "dispersion")
    effects, log_ratios = true @ contrasts.columns.T
    truth = _truth(family, "eql", lambda_, mean, phi, effects, log_ratios)
    draw = functools.partial(truth.draw, log_ratios)
    if isinstance(procedure, Auer):
        procedure.response = procedure.response.like(truth.response)
    task = functools.partial(_tally, procedure, true == 0)
    tallies = zip(*sampling.apply_to(task, draw, 1, verbose), strict=True)
    rates, familywise, diverged = (np.sum(parts, axis=0) / sampling.n_samples for parts in tallies)
    errors = np.sqrt(rates * (1 - rates) / sampling.n_samples)
    tables = [
        pd.DataFrame({"true": t, "rate": r, "Std. Error": e}, contrasts.names)
        for t, r, e in zip(true, rates, errors, strict=True)
    ]
    sought = dispersion_candidates(contrasts, chosen.get("candidates", "main")) & (
        "candidates" in settings_of(method)
    )
    false = pd.DataFrame(rates, list(_SUBMODELS)).where((true == 0) & [np.ones_like(sought), sought])
    summary = {"familywise": familywise, "max_false": false.max(axis=1), "mean_false": false.mean(axis=1)}
    return DetectionRates(
        tables[0], tables[1], pd.DataFrame(summary), float(diverged), sampling.n_samples, procedure.title
    )
