"""What a screening reports of a response that is not normal: its scale, and where the level may not hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.display.axes import percent
from eqlpy.families.variances import PowerVariance, box_cox
from eqlpy.screening.contrasts import Contrasts
from eqlpy.screening.experiment import Experiment
from eqlpy.screening.fits import ModelSet, fit_models, just
from eqlpy.screening.forward import Auer
from eqlpy.screening.procedure import Found, RunLog
from eqlpy.screening.responses import MAX_POWER, Quasi, Transformed, centred_logs

_SMALL_COUNT = 2  # a mean at which one count in seven is 0
_OVERDISPERSED, _WIDE = 2, 4  # a dispersion of counts, and a ratio of their largest mean to the least
_ENTANGLED = 0.7  # a correlation of two contrasts
_AS_GOOD = 6  # a difference of deviances that decides nothing


class Scale(NamedTuple):
    """The runs on the scale on which effects add up, with the left side of the formula that fits them."""

    y: Floats
    left_side: str
    misfits: Floats | None = None  # of each run, given the location effects; None for their squared residuals
    power: float | None = None
    interval: tuple[float, float] | None = None


def _rivals(
    design: Contrasts, response: Quasi, y: Floats, eta: Floats, marks: tuple[Bools, Bools]
) -> list[str]:
    """Name the location effects that unequal weights entangle with a contrast that fits about as well."""
    mu, rise = response.link.means(eta)
    columns = np.column_stack([design.columns, np.ones(len(eta))])
    columns = columns * np.sqrt(rise**2 / response.variance.value(mu))[:, None]
    active, found = np.flatnonzero(marks[0]), []
    if not np.isfinite(columns).all():
        return []
    for j in active:
        others = active[active != j]
        basis = np.linalg.qr(columns[:, [*others, -1]])[0]
        left = (columns - basis @ (basis.T @ columns))[:, :-1]
        sizes = np.linalg.norm(left, axis=0)
        close = np.flatnonzero((np.abs(left[:, j] @ left) > _ENTANGLED * sizes * sizes[j]) & ~marks[0])
        if len(close):
            location = np.column_stack([np.tile(others, (len(close), 1)), close])
            swapped = ModelSet(y, location, np.tile(np.flatnonzero(marks[1]), (len(close), 1)))
            own, rivals = response.fit(design.columns, [just(y, *marks), swapped])
            alike = close[rivals.deviance[:, 0] < own.deviance[0, 0] + _AS_GOOD]
            found += [f"{design.names[j]} from {design.names[k]}" for k in alike[:1]]
    return found


def _of_family(response: Quasi, experiment: Experiment, marks: tuple[Bools, Bools], log: RunLog) -> Scale:
    design, y = experiment.design, experiment.raw[None]
    fit, zeros = response.estimates(design.columns, y, marks[0][None]), int(np.sum(y == 0))
    mean = response.means(fit.eta[0])
    linear = response.linear(design.columns, y, marks[0][None])[0]
    stand_in = f", with {'1/2' if response.counts else 'half the least amount'} for a zero" * bool(zeros)
    log.remarks.append(
        f"Effects add up under the {response.link.name} link, and the estimates are contrasts on that scale"
        f"{stand_in}. The dispersion is estimated in every model."
    )
    doubt = "The limits may not hold their level there, and dispersion effects can hardly be judged."
    if response.counts and (small := int(np.sum(mean < _SMALL_COUNT))):
        log.warnings.append(
            f"The counts are small: the fitted mean is below {_SMALL_COUNT} in {small} of the {len(mean)} runs. "
            f"{doubt} Count for longer in each run, or confirm the findings with further runs."
        )
    elif response.power and 4 * zeros >= len(mean):
        log.warnings.append(
            f"{zeros} of the {len(mean)} runs are 0. {doubt} Confirm the findings with further runs."
        )
    like_poisson = response.counts and isinstance(response.variance, PowerVariance)
    if like_poisson and fit.phi[0] > _OVERDISPERSED and mean.max() > _WIDE * mean.min():
        log.warnings.append(
            f"The counts vary {fit.phi[0]:,.1f} times as much as Poisson counts. The level holds only if that "
            "factor is the same at all means. If it grows with the mean, false effects of both kinds are several "
            "times as frequent, so compare the findings with those of a negative binomial family, or of "
            "tweedie(1.5) with the log link."
        )
    if rivals := _rivals(design, response, y, fit.eta[0], marks):
        log.warnings.append(
            f"The runs carry such unequal information that they can hardly tell {', or '.join(rivals):.200}. "
            "The wrong one is then chosen more often than the level says."
        )
    if response.criterion == "pl" and marks[1].any():
        log.warnings.append(
            "In skewed data the pseudo-likelihood finds false dispersion effects more often than the level says, "
            "about three times as often in gamma samples. Check them with the criterion 'eql'."
        )
    if both := [design.names[j] for j in np.flatnonzero(marks[0] & marks[1])]:
        log.remarks.append(
            f"{', '.join(both)} moves both the mean and the dispersion, which a wrong variance function would "
            "also suggest."
        )
    return Scale(linear, experiment.response, fit.r[0])


def _interval(design: Contrasts, y: Floats, model: tuple[Bools, Bools], power: float, level: float) -> Floats:
    """Return the powers that an F test accepts. The χ² limit would be too short for so few runs."""
    powers = np.sort(np.append(np.linspace(-MAX_POWER, MAX_POWER, 801).round(3), power))
    request = just(box_cox(centred_logs(y, 1), powers[:, None]), *model)
    deviance = fit_models(design.columns, [request])[0].deviance[0]
    df = max(design.n_runs - np.sum(model) - 2, 1)
    limit = design.n_runs * np.log1p(scipy.special.fdtri(1, df, level) / df)
    inside = powers[(deviance <= np.fmin.reduce(deviance) + limit) | (powers == power)]
    return inside[[0, -1]]


def _of_power(
    response: Transformed,
    experiment: Experiment,
    marks: tuple[Bools, Bools],
    level: float | None,
    log: RunLog,
) -> Scale:
    design, y, single = experiment.design, experiment.y[None], marks[1]
    if single.sum() > 1:
        each = np.eye(len(design), dtype=bool)[single]
        fits = response.fit(design.columns, [just(y, marks[0], one) for one in each])
        single = each[np.nan_to_num([fit.deviance.item() for fit in fits], nan=np.inf).argmin()]
    power = response.estimates(
        design.columns, y, marks[0][None], np.flatnonzero(single).tolist()
    ).power.item()
    low = high = np.nan
    shown, name = round(power, 2) + 0.0, experiment.response
    if level is not None:
        low, high = _interval(design, y, (marks[0], single), power, level).tolist()
        log.remarks.append(f"The {percent(level)} interval of the power takes the active effects as known.")
    if low == -MAX_POWER or high == MAX_POWER:
        log.remarks.append(
            f"The power is sought from {-MAX_POWER:g} to {MAX_POWER:g}, and the interval reaches that limit."
            + " These runs do not tell one power from another." * (high - low == 2 * MAX_POWER)
        )
    if marks[0].any():
        log.remarks.append(
            "If a factor moves both the mean and the variance, the power can absorb its dispersion effect. The "
            "power is then wrong, and interactions appear more often than the level says."
        )
    base = name if name.replace(".", "_").isidentifier() else f"({name})"
    left_side = f"I({base}^{shown:g} / {shown:g})" if shown else f"log({name})"
    logs = np.log(experiment.y)
    return Scale(np.exp(shown * logs) / shown if shown else logs, left_side, None, power, (low, high))


@np.errstate(all="ignore")
def scale_of(procedure: Auer, experiment: Experiment, found: Found, log: RunLog) -> Scale:
    """Return the scale of a response with a family or a power, and add to the `log` what a reader must know."""
    response, marks = procedure.response, (found.location[0] > 0, found.dispersion[0] > 0)
    log.remarks.append(
        "The level is that of each step. The whole procedure errs somewhat more often, and two or three times "
        "as often where there is a dispersion effect or the response has another law than is assumed."
        + " With fewer than 16 runs it can err far more often."
        * (experiment.design.n_runs < 16)
    )
    if procedure.limits.source == "table":
        log.warnings.append(
            "Her tables are for normal errors, so the level may not hold here. Set critical to 'simulate'."
        )
    if isinstance(response, Quasi):
        return _of_family(response, experiment, marks, log)
    assert isinstance(response, Transformed)
    level = None if found.diverged[0] else procedure.limits.confidence.level  # such a fit has no profile
    return _of_power(response, experiment, marks, level, log)
