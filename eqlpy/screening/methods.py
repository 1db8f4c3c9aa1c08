"""`screen`, which runs one method on one experiment, and each method under its own name with its settings."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arguments import match_arg, public
from eqlpy.arrays import Bools, ByRow, Data, Floats, Ints
from eqlpy.core.call import CallRecord
from eqlpy.errors import ArgumentError, ConvergenceWarning, did_you_mean, warn
from eqlpy.families import as_family
from eqlpy.parallel import one_blas_thread
from eqlpy.screening.backward import PanTaam
from eqlpy.screening.contrasts import Contrasts
from eqlpy.screening.dispersion import BergmanHynen, BoxMeyer, log_ratios
from eqlpy.screening.experiment import Experiment, read_experiment
from eqlpy.screening.findings import Scale, scale_of
from eqlpy.screening.forward import Auer
from eqlpy.screening.location import Dong, Lenth, pseudo_standard_error
from eqlpy.screening.procedure import Found, Procedure, RunLog, Step
from eqlpy.screening.responses import Quasi
from eqlpy.screening.result import Screening

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS: dict[str, Callable[..., Procedure]] = {
    "auer": Auer,
    "lenth": Lenth,
    "dong": Dong,
    "box_meyer": BoxMeyer,
    "bergman_hynen": BergmanHynen,
    "pan_taam": PanTaam,
}


def read_method(method: object) -> str:
    """Return a method's name, which may be written as in ``"Bergman-Hynén"``."""
    if isinstance(method, str):
        method = method.lower().translate(str.maketrans("-– é", "___e"))
    return match_arg(method, list(METHODS), "method")


def settings_of(method: str) -> list[str]:
    return list(inspect.signature(METHODS[method]).parameters)[1:]


def set_up(method: str, design: Contrasts, settings: Mapping[str, object]) -> Procedure:
    """Check a method's settings, and bind it to a design."""
    known = settings_of(method)
    for name in settings:
        if name not in known:
            others = [other for other in METHODS if name in settings_of(other)]
            hint = f" It belongs to {', '.join(others)}." if others else did_you_mean(name, known)
            raise ArgumentError(
                f"The method {method} has no argument {name!r}.{hint} It takes: {', '.join(known)}."
            )
    return METHODS[method](design, **settings)


def _in_order(ranks: Ints) -> Ints:
    active = np.flatnonzero(ranks)
    return active[np.argsort(ranks[active], kind="stable")]


def _steps(steps: list[Step], names: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(steps, pd.RangeIndex(1, len(steps) + 1), list(Step._fields))
    table["effect"] = [names[step.effect] for step in steps]
    table["given"] = [", ".join(names[j] for j in step.given) for step in steps]
    kinds = {"step": int, "submodel": str, "effect": str, "given": str, "statistic": float, "limit": float}
    kinds |= {"decision": str, "diverged": bool}
    return table[list(kinds)].astype(kinds)


def _description(experiment: Experiment) -> str:
    design = experiment.design
    n, k = design.n_runs, len(design.factors)
    if not design.regular:
        kind = "an orthogonal array, in which interactions are partly aliased with the contrasts"
    else:
        kind = "a full factorial" if len(design) + 1 == 2**k else "a regular fraction"
        kind += f", run {n // (len(design) + 1)} times" * (not design.saturated)
    dropped = f" Rows left out for a missing value: {experiment.n_missing:,}." * bool(experiment.n_missing)
    return f"{experiment.response}: {n} runs of {k} factors, {kind}; {len(design)} contrasts.{dropped}"


def _unit(y: Floats) -> float:
    """Return a power of 2, by which a division is exact and keeps squares in range."""
    return math.ldexp(0.5, math.frexp(np.abs(y).max())[1])


def _run(procedure: Procedure, experiment: Experiment, log: RunLog) -> tuple[Found, Scale]:
    if not isinstance(procedure, Auer) or procedure.response.normal:
        found = procedure.run(experiment.y[None] / _unit(experiment.y), log)
        return found, Scale(experiment.y, experiment.response)
    procedure.response = procedure.response.of(experiment)
    found = procedure.run(experiment.raw[None], log)
    log.facts.clear()  # those of Dong's start belong to a provisional scale
    return found, scale_of(procedure, experiment, found, log)


@np.errstate(all="ignore")
def _log_ratios(design: Contrasts, location: Bools, scale: Scale) -> Floats:
    if scale.misfits is None:
        return log_ratios(design, location, scale.y[None] / _unit(scale.y))[0]
    misfits = np.maximum(scale.misfits, 0)
    return np.log(misfits @ (design.columns > 0) / (misfits @ (design.columns < 0)))


def _result(
    method: str, procedure: Procedure, experiment: Experiment, found: Found, log: RunLog, scale: Scale
) -> Screening:
    unit = _unit(scale.y)
    design, names, y = experiment.design, experiment.design.names, scale.y[None] / unit
    location, dispersion = _in_order(found.location[0]), _in_order(found.dispersion[0])
    coefficients = design.coefficients(y)
    columns = {"Estimate": coefficients[0] * unit, **log.columns, "aliases": design.chains}
    marks = {"location": found.location[0] > 0, "dispersion": found.dispersion[0] > 0}
    candidates = design.up_to_order(1) if log.candidates is None else log.candidates
    steps, differences = _steps(log.steps, names), None
    if isinstance(procedure, Auer):
        rows = {i: step.candidates for i, step in enumerate(log.steps, 1) if step.candidates is not None}
        differences = pd.DataFrame(list(rows.values()), list(rows), names, dtype=float)
    return Screening(
        method=method,
        location=[names[j] for j in location],
        dispersion=[names[j] for j in dispersion],
        formula=f"{scale.left_side} ~ {experiment.right_side(location, experiment.offsets)}",
        dformula=f"~ {experiment.right_side(dispersion)}",
        effects=pd.DataFrame(columns | marks, names),
        steps=steps,
        differences=differences,
        scale=float(log.facts.get("scale", pseudo_standard_error(coefficients)[0]) * unit),
        margin=float(log.facts["margin"] * unit) if "margin" in log.facts else None,
        levels=experiment.levels(),
        nobs=design.n_runs,
        converged=not found.diverged[0],
        warnings=tuple(log.warnings),
        _heading=(procedure.title, _description(experiment)),
        _remarks=tuple(log.remarks),
        _log_ratios=pd.Series(_log_ratios(design, marks["location"], scale), names)[candidates],
        lambda_=scale.power,
        lambda_interval=scale.interval,
    )


def screen(
    formula: str,
    data: Data = None,
    method: str = "auer",
    *,
    subset: ByRow = None,
    env: Mapping[str, object] | None = None,
    **settings: object,
) -> Screening:
    """Find the factors that move the mean or the variance in an unreplicated two-level experiment.

    Parameters
    ----------
    formula
        The response and all factors of the design, as in ``"y ~ A + B + C + D"`` or ``"log(y) ~ ."``. Every
        contrast is screened, listed or not. An interaction that is listed gives its name to its alias chain.
    data
        The runs, in any order. A factor may have any two labels.
    method
        `auer` and `pan_taam` seek both kinds of effect together. `lenth` and `dong` seek location effects.
        `box_meyer` and `bergman_hynen` seek dispersion effects, given the location effects.
    subset, env
        As for `glm`.
    **settings
        Those of the function that has the method's name, such as ``level=0.9``, or for `auer`
        ``family=poisson`` or ``boxcox=True``.

    Returns
    -------
    Screening
        `location` and `dispersion` list the active effects, and `formula` and `dformula` are the model for `dglm`.
        `effects` has every contrast with its aliases, and `steps` every test with its limit.

    Raises
    ------
    InputError
        If a factor has a third level, as with centre points, if a run is lost, if the levels are unbalanced, or if
        factors are partly or fully aliased with each other. Leave centre points out with `subset`.

    Notes
    -----
    The low level of a factor, coded -1, is the smaller number, False, or the first label in R's order. The labels
    ``low`` and ``high``, and ``-`` and ``+``, are understood. The result's `levels` shows the coding.

    In a regular fraction, a contrast takes the name of its shortest effect, or of an interaction in the formula.
    Its alias chain lists the aliases of two factors, and for a name of three or more factors those of three. Any
    alias serves as a name in `location` and `candidates`. In another orthogonal array, such as a Plackett–Burman
    design, the contrasts are the terms of the formula, so list the unassigned columns too.

    Replicated runs are accepted, but `lenth` and `dong` warn that they ignore the pure error.

    References
    ----------
    All methods are implemented from the account of Auer (2010). Each method's function names its own source.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> found = screen("Strength ~ .", datasets.load("welding"), method="bergman_hynen")
    >>> found.formula, found.dformula
    ('Strength ~ Drying + Material', '~ Material + Preheating')
    """
    method, experiment = read_method(method), read_experiment(formula, data, subset, env)
    procedure, log = set_up(method, experiment.design, settings), RunLog()
    with one_blas_thread():
        found, scale = _run(procedure, experiment, log)
    if constant := experiment.design.constant:
        log.remarks.append(f"Aliased with the intercept, and so not tested: {', '.join(constant):.200}.")
    if any(step.diverged for step in log.steps):
        log.remarks.append("In a fit that diverged, the variance of some runs goes to zero.")
    for message in log.warnings:
        warn(message)
    if found.diverged[0]:
        log.warnings.append(
            "A fit that these findings rest on diverged: the mean model fits some runs almost exactly, and their "
            "variance runs to zero. Distrust the steps that are marked, and allow fewer effects or add runs."
        )
        warn(log.warnings[-1], ConvergenceWarning)
    result = _result(method, procedure, experiment, found, log, scale)
    if isinstance(procedure, Auer) and isinstance(response := procedure.response, Quasi):
        family = as_family(settings["family"])
        settings["family"], heading = family, f"{result._heading[1]} Family: {family.call}."
        result = replace(
            result, family=family, criterion=response.criterion, _heading=(procedure.title, heading)
        )
    given = {"formula": formula, "data": data, "method": method, "subset": subset, "env": env, **settings}
    return replace(result, record=CallRecord.of(screen, given))


@public
def lenth(
    formula: str,
    data: Data = None,
    *,
    level: float = 0.95,
    scope: str = "global",
    subset: ByRow = None,
    env: Mapping[str, object] | None = None,
) -> Screening:
    """Find location effects by comparing each estimate with a noise level taken from the median estimate.

    The statistic is the estimate over Lenth's pseudo standard error (PSE). For M contrasts, its limit comes from
    the t distribution on M/3 degrees of freedom.

    Parameters
    ----------
    formula, data, subset, env
        As for `screen`.
    level, scope
        The confidence, for all contrasts together (``"global"``) or for each (``"pointwise"``).

    Returns
    -------
    Screening
        `location` lists the active effects, `scale` is the PSE, and `margin` is the size that an estimate must pass.

    References
    ----------
    Lenth (1989), as Auer (2010) describes it.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> found = lenth("Strength ~ .", datasets.load("welding"))
    >>> found.location, round(found.scale, 4)
    (['Drying', 'Material'], 0.1125)
    """
    return screen(method="lenth", **locals())


@public
def dong(
    formula: str,
    data: Data = None,
    *,
    level: float = 0.95,
    scope: str = "global",
    subset: ByRow = None,
    env: Mapping[str, object] | None = None,
) -> Screening:
    """Find location effects by comparing each estimate with the root mean square of the small estimates.

    The statistic is the estimate over Dong's adaptive standard error (ASE), with Kunert's constants: the cut-off
    2.56 s₀ and the factor 1.08. For M contrasts, its limit comes from the t distribution on 0.69 M degrees of
    freedom. The method is more powerful than `lenth` when there are few effects.

    Parameters
    ----------
    formula, data, subset, env
        As for `screen`.
    level, scope
        As for `lenth`.

    Returns
    -------
    Screening
        `location` lists the active effects, `scale` is the ASE, and `margin` is the size that an estimate must pass.

    References
    ----------
    Dong (1993), as Auer (2010) describes it.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> round(dong("Strength ~ .", datasets.load("welding")).scale, 7)
    0.1417083
    """
    return screen(method="dong", **locals())


@public
def halfnormal_plot(
    formula: str,
    data: Data = None,
    method: str = "lenth",
    *,
    level: float = 0.95,
    scope: str = "global",
    subset: ByRow = None,
    env: Mapping[str, object] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the half-normal plot of all contrasts, with the noise line and the limit of `lenth` or `dong`.

    Estimates that are only noise lie along the line, and real effects lie above it.

    Parameters
    ----------
    formula, data, subset, env
        As for `screen`.
    method
        ``"lenth"`` or ``"dong"``.
    level, scope
        As for `lenth`.
    ax
        The Axes to draw in.

    Returns
    -------
    Axes
        The plot.

    References
    ----------
    Auer (2010). The line and the limit are those of Lenth (1989) or Dong (1993).

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from eqlpy import datasets
    >>> halfnormal_plot("Strength ~ .", datasets.load("welding"), ax=Figure().subplots()).get_xlabel()
    'Half-normal quantile'
    """
    method = match_arg(method, ("lenth", "dong"), "method")
    return screen(formula, data, method, level=level, scope=scope, subset=subset, env=env).plot(ax=ax)


@public
def box_meyer(
    formula: str,
    data: Data = None,
    *,
    location: str | Sequence[str] | None = None,
    candidates: str | Sequence[str] = "main",
    level: float = 0.95,
    scope: str = "global",
    n_samples: int = 10_000,
    seed: int | None = 0,
    subset: ByRow = None,
    env: Mapping[str, object] | None = None,
) -> Screening:
    """Find dispersion effects by the log ratio of the squared residuals at the two levels of each candidate.

    Parameters
    ----------
    formula, data, subset, env
        As for `screen`.
    location, candidates, level, scope
        As for `bergman_hynen`.
    n_samples, seed
        The statistic has no known distribution, so its limit is simulated under a constant variance.

    Returns
    -------
    Screening
        `dispersion` lists the active effects, and `effects` has the ``log ratio`` of each candidate.

    References
    ----------
    Box and Meyer (1986).

    Examples
    --------
    >>> from eqlpy import datasets
    >>> box_meyer("Strength ~ .", datasets.load("welding")).effects["log ratio"].round(2)["Material"].item()
    -2.92
    """
    return screen(method="box_meyer", **locals())


@public
def bergman_hynen(
    formula: str,
    data: Data = None,
    *,
    location: str | Sequence[str] | None = None,
    candidates: str | Sequence[str] = "main",
    level: float = 0.95,
    scope: str = "global",
    subset: ByRow = None,
    env: Mapping[str, object] | None = None,
) -> Screening:
    """Find dispersion effects by an F test of the residual variances at the two levels of each candidate.

    The mean is fitted separately at each level. The test keeps its level only if there is no other dispersion
    effect.

    Parameters
    ----------
    formula, data, subset, env
        As for `screen`.
    location
        The location effects, as ``["A", "B:C"]`` or ``"A + B:C"``. By default those that `lenth` finds.
    candidates
        The possible dispersion effects: ``"main"``, ``"all"``, or effects as for `location`.
    level, scope
        The confidence, for all candidates together (``"global"``) or for each (``"pointwise"``).

    Returns
    -------
    Screening
        `dispersion` lists the active effects. The statistic in `steps` is the larger variance over the smaller.

    References
    ----------
    Bergman and Hynén (1997).

    Examples
    --------
    >>> from eqlpy import datasets
    >>> bergman_hynen("Strength ~ .", datasets.load("welding"), location="Drying + Material").dispersion
    ['Material', 'Preheating']
    """
    return screen(method="bergman_hynen", **locals())


@public
def pan_taam(
    formula: str,
    data: Data = None,
    *,
    candidates: str | Sequence[str] = "main",
    level: float = 0.95,
    entry_level: float = 0.85,
    max_order: int = 2,
    subset: ByRow = None,
    env: Mapping[str, object] | None = None,
) -> Screening:
    """Find location and dispersion effects by Pan and Taam's (2002) backward selection.

    Effects that pass a lenient first test enter a joint model, from which those that are not significant are
    removed. Pan and Taam publish no levels. The defaults come near the detection rates that they report.

    Parameters
    ----------
    formula, data, subset, env
        As for `screen`.
    candidates
        The possible dispersion effects, as for `bergman_hynen`.
    level
        The pointwise confidence of the t tests in the joint model, which is fitted by REML.
    entry_level
        The pointwise confidence at which `lenth` and `bergman_hynen` let effects into that model.
    max_order
        The highest order of interaction that can be a location effect.

    Returns
    -------
    Screening
        `location` and `dispersion` list the effects that remain, and `steps` has each test.

    References
    ----------
    Pan and Taam (2002), as Auer (2010, section 4.1) describes it.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> pan_taam("Strength ~ .", datasets.load("welding")).location
    ['Drying', 'Material']
    """
    return screen(method="pan_taam", **locals())


@public
def auer(
    formula: str,
    data: Data = None,
    *,
    candidates: str | Sequence[str] = "main",
    level: float = 0.95,
    scope: str = "global",
    step1: str = "deviance",
    step4: str = "strict",
    last_step: int = 4,
    critical: str = "auto",
    max_location: int | None = None,
    max_dispersion: int = 2,
    n_samples: int = 2000,
    seed: int | None = 0,
    n_jobs: int | None = None,
    family: Any = None,
    criterion: str = "eql",
    boxcox: bool = False,
    subset: ByRow = None,
    env: Mapping[str, object] | None = None,
) -> Screening:
    """Find location and dispersion effects by Auer's (2010) forward selection on deviance differences.

    An effect qualifies if adding it to the joint model saves more deviance than a limit. There are four steps:

    1. Add location effects while one qualifies.
    2. Try one dispersion effect.
    3. If that succeeded, try location and dispersion effects in turn.
    4. Force in each other dispersion candidate, and add the location effects that then qualify. If there are any,
       and the candidate is significant beside them, accept them all. Of several successes, the one of least
       deviance wins.

    Parameters
    ----------
    formula, data, subset, env
        As for `screen`.
    candidates, level, scope
        As for `bergman_hynen`.
    step1
        ``"dong"`` takes the first location effects from `dong`, because several of like size can mask each other
        in step 1. By default the result only warns when `dong` finds two or more others.
    step4
        The limit for the dispersion effect in step 4, which she leaves open: ``"strict"`` is that of step 2,
        and ``"liberal"`` the χ² quantile, which reproduces her detection rates but raises more false alarms.
        Neither keeps the level of the whole procedure; `detection_rates` has the figures.
    last_step
        Stop after this step.
    critical
        Where the limits come from. ``"table"`` takes hers, which cover regular designs of 16 or 32 runs at 0.8,
        0.9 or 0.95. ``"simulate"`` simulates them as she did, from the numbers of effects. ``"model"`` simulates
        them for the very effects in the model and the candidates at hand, which is slower and the most accurate.
        ``"auto"`` is the first where it applies, and otherwise the second. With a `family`,
        ``"simulate"`` draws samples near the fit's median mean and dispersion, and ``"model"`` from its very
        means and dispersion, by the laws of `detection_rates`.
    max_location, max_dispersion
        The most effects to accept. For location, by default 7, or 3 for 8 runs and n/4 - 1 beyond 32.
    n_samples, seed, n_jobs
        For each simulated critical value. The seed is fixed, so that a conclusion can be repeated.
    family
        For counts or amounts, as in `glm`: `poisson`, ``Gamma("log")``, `tweedie` and so on, with the log link
        or a power. As in `dglm`, the dispersion is always estimated. The log link allows an ``offset()``.
    criterion
        With a `family`, the deviance of the extended quasi-likelihood, ``"eql"``, or of the pseudo-likelihood,
        ``"pl"``, which finds fewer effects in skewed data.
    boxcox
        Estimate a Box–Cox power of the response, from -2 to 2, in every model. As she proposes, at most one
        dispersion effect takes part in that: a model with more keeps the power of the best of them.

    Returns
    -------
    Screening
        `location` and `dispersion` list the accepted effects in order of entry. `steps` has the best candidate of
        each test, and `differences` the losing ones too. With ``boxcox=True``, `lambda_` is the power.

    Notes
    -----
    When the mean can fit some runs exactly, their variance runs to zero. Such a fit stops where the sizes of its
    dispersion effects add up to 12, and its step is marked ``diverged``. If an accepted effect rests on it,
    `converged` is False and a warning says so. A model that would fit any data exactly at one level of a
    dispersion effect is passed over.

    With a `family` or `boxcox`, the limits are simulated from samples like yours, which takes seconds for 16 runs.
    The result warns of fitted counts below 2, of contrasts that unequal variances entangle, and of a dispersion
    effect found by ``"pl"``. Under `poisson` it warns of a dispersion above 2 when the means differ fourfold,
    since the variance function may then be wrong. A Box–Cox power can absorb the dispersion effect of a factor
    that also moves the mean, and the output says so.

    References
    ----------
    Auer (2010, section 4.3). She proposes the families and the Box–Cox power in chapter 5.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> found = auer("Strength ~ .", datasets.load("welding"), level=0.9)
    >>> found.location, found.dispersion
    (['Material', 'Drying'], ['Preheating'])
    >>> runs = {"A": [-1, 1] * 4, "B": [-1, -1, 1, 1] * 2, "C": [-1] * 4 + [1] * 4}
    >>> auer("y ~ .", runs | {"y": [9, 31, 12, 26, 7, 35, 11, 29]}, family="poisson", last_step=1).formula
    'y ~ A'
    """
    given = locals()
    if family is None and boxcox is False and criterion == "eql":  # so that the recorded call stays short
        del given["family"], given["criterion"], given["boxcox"]
    return screen(method="auer", **given)
