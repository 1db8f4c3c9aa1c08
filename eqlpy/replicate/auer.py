"""Auer's (2010) simulations, run again. All values come with their Monte Carlo errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqlpy import critical_values, detection_rates
from eqlpy.replicate.published import Simulated

N_SAMPLES, SEED = 4000, 1
_LEVELS = (0.8, 0.9, 0.95)
_STEP = 0.02  # to either side of a level, for the slope of the quantile function
_RARE = 0.005  # 5 of her 1,000 samples; a rarer find is too far from normal for its own standard error


def limits(runs: int, model: list[int], submodel: str, **settings: Any) -> dict[str, Simulated]:
    """Return the critical values after `model`: the numbers of location and dispersion effects."""
    levels = [level + side for level in _LEVELS for side in (-_STEP, 0, _STEP)]
    table = critical_values(
        runs, model[0], model[1], submodel, level=levels, n_samples=N_SAMPLES, seed=SEED, **settings
    )
    below, at, above = table["limit"].to_numpy().reshape(-1, 3).T
    # A pointwise limit of ours pools all contrasts, so its error does not tell that of a single one.
    spreads = (above - below) / (2 * _STEP) * np.sqrt([level * (1 - level) for level in _LEVELS])
    found = zip(at.tolist(), table["Std. Error"].iloc[1::3], spreads.tolist(), strict=True)
    return {f"{level:.0%}": Simulated(*values) for level, values in zip(_LEVELS, found, strict=True)}


def _percent(rate: float) -> Simulated:
    bounded = min(max(rate, _RARE), 1 - _RARE)
    spread = 100 * (bounded * (1 - bounded)) ** 0.5
    return Simulated(100 * rate, spread / N_SAMPLES**0.5, spread)


def rates(
    runs: int, mean: Mapping[str, float], log_variance: Mapping[str, float], **settings: Any
) -> dict[str, Simulated]:
    """Return how often each effect is found, in percent: α for location and γ for dispersion."""
    result = detection_rates(runs, mean, log_variance, n_samples=N_SAMPLES, seed=SEED, **settings)
    false = {"familywise": "any false", "max_false": "max false", "mean_false": "mean false"}
    found = {}
    for submodel, letter, table in [
        ("location", "α", result.location),
        ("dispersion", "γ", result.dispersion),
    ]:
        for name, rate in [*table["rate"].items(), *result.errors.loc[submodel].rename(false).items()]:
            found[f"{letter} {name.replace(':', '')}"] = _percent(float(rate))
    return found
