"""Each screening method under its own name, with its settings. `screen` describes the common arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from eqlpy.arguments import match_arg, public
from eqlpy.screening.front import screen
from eqlpy.screening.result import Screening

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
def lenth(
    formula: str,
    data: Any = None,
    *,
    level: float = 0.95,
    scope: str = "global",
    subset: Any = None,
    env: Mapping[str, Any] | None = None,
) -> Screening:
    """Find location effects with Lenth's (1989) pseudo standard error.

    Parameters
    ----------
    level, scope
        The confidence, for all contrasts together (``"global"``) or for each (``"pointwise"``).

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
    data: Any = None,
    *,
    level: float = 0.95,
    scope: str = "global",
    subset: Any = None,
    env: Mapping[str, Any] | None = None,
) -> Screening:
    """Find location effects with Dong's (1993) adaptive standard error. The arguments are those of `lenth`.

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
    data: Any = None,
    method: str = "lenth",
    *,
    level: float = 0.95,
    scope: str = "global",
    subset: Any = None,
    env: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the half-normal plot of all contrasts, with the noise line and the limit of `lenth` or `dong`.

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
    data: Any = None,
    *,
    location: str | Sequence[str] | None = None,
    candidates: str | Sequence[str] = "main",
    level: float = 0.95,
    scope: str = "global",
    n_samples: int = 10_000,
    seed: int | None = 0,
    subset: Any = None,
    env: Mapping[str, Any] | None = None,
) -> Screening:
    """Find dispersion effects with Box and Meyer's (1986) log ratio of squared residuals.

    Parameters
    ----------
    location, candidates, level, scope
        As for `bergman_hynen`.
    n_samples, seed
        The statistic has no known distribution, so its limit is simulated under a constant variance.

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
    data: Any = None,
    *,
    location: str | Sequence[str] | None = None,
    candidates: str | Sequence[str] = "main",
    level: float = 0.95,
    scope: str = "global",
    subset: Any = None,
    env: Mapping[str, Any] | None = None,
) -> Screening:
    """Find dispersion effects with Bergman and Hynén's (1997) F test. It holds its level for a single one.

    Parameters
    ----------
    location
        The location effects, as ``["A", "B:C"]`` or ``"A + B:C"``. By default those that `lenth` finds.
    candidates
        The possible dispersion effects: ``"main"``, ``"all"``, or effects as for `location`.
    level, scope
        The confidence, for all candidates together (``"global"``) or for each (``"pointwise"``).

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
    data: Any = None,
    *,
    candidates: str | Sequence[str] = "main",
    level: float = 0.95,
    entry_level: float = 0.85,
    max_order: int = 2,
    subset: Any = None,
    env: Mapping[str, Any] | None = None,
) -> Screening:
    """Find location and dispersion effects by Pan and Taam's (2002) backward selection.

    They publish no levels. The defaults come near the rates that they report.

    Parameters
    ----------
    candidates
        The possible dispersion effects, as for `bergman_hynen`.
    level
        The pointwise confidence of the t tests in the joint model, which is fitted by REML.
    entry_level
        The pointwise confidence at which `lenth` and `bergman_hynen` let effects into that model.
    max_order
        The highest order of interaction that can be a location effect.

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
    data: Any = None,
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
    subset: Any = None,
    env: Mapping[str, Any] | None = None,
) -> Screening:
    """Find location and dispersion effects by Auer's (2010) forward selection on deviance differences.

    Step 1 adds location effects, step 2 one dispersion effect, and step 3 both kinds in turn. Step 4 looks for
    a dispersion effect and location effects that hide each other.

    Parameters
    ----------
    candidates, level, scope
        As for `bergman_hynen`.
    step1
        ``"dong"`` takes the first location effects from `dong`, which is not stalled by several of like size.
    step4
        The limit for the dispersion effect in step 4, which she leaves open: ``"strict"`` is that of step 2,
        and ``"liberal"`` the χ² quantile, which reproduces her detection rates but raises more false alarms.
    last_step
        Stop after this step.
    critical
        ``"table"``: her critical values, for 16 or 32 runs at 0.8, 0.9 or 0.95. ``"simulate"``: simulated as
        hers were, by the numbers of effects. ``"model"``: simulated for the very effects in the model and the
        candidates at hand. ``"auto"`` is the first where it applies, and otherwise the second.
    max_location, max_dispersion
        The most effects to accept. For location, by default 7, or 3 for 8 runs and n/4 - 1 beyond 32.
    n_samples, seed, n_jobs
        For each simulated critical value. The seed is fixed, so that a conclusion can be repeated.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> found = auer("Strength ~ .", datasets.load("welding"), level=0.9)
    >>> found.location, found.dispersion
    (['Material', 'Drying'], ['Preheating'])
    """
    return screen(method="auer", **locals())
