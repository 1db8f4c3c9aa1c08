"""Auer's (2010) simulations, run again. All values come with their Monte Carlo errors.

They cover her critical values (tables 4.2 to 4.5 and C.1 to C.3) and her detection rates (tables 4.7 to 4.11), with
4,000 samples and a fixed seed. A rate below about 1% cannot be told from zero, so the false finds of each method
are also pooled over the rows of a table.

The right values of table C.3 come from a grid search, ``tests/replicate/last_row.R``. For a third dispersion
effect, eqlpy's limits lie 5% below them, just inside the allowance. Nine in ten of the fits behind those limits
diverge.

In table 4.10, DM1 and DM2 act through factor A, as its columns require. Her text and table 4.8 have B. She does not
say which effects were active in her simulations of critical values. Pan and Taam's rates are computed at eqlpy's
default levels, and must agree with ``tests/replicate/pan_taam.R``.
"""

from collections.abc import Mapping, Sequence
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


def _mean_percent(rate: float, n_effects: int, familywise: float) -> Simulated:
    """Return the mean rate of false finds among `n_effects`, which is far more precise than a single rate.

    False finds come in clusters. Their number in a sample that has any is taken as geometric.
    """
    finds = max(rate * n_effects, _RARE)
    cluster = max(finds / max(familywise, _RARE), 1)
    spread = 100 * (finds * (2 * cluster - 1) - finds**2) ** 0.5 / n_effects
    return Simulated(100 * rate, spread / N_SAMPLES**0.5, spread)


def pooled(rows: Sequence[Simulated]) -> Simulated:
    """Return the mean over the rows of a table. Ours share their seed, so their errors may not cancel."""
    values, errors, spreads = np.transpose(rows)
    return Simulated(float(values.mean()), float(errors.mean()), float(np.linalg.norm(spreads)) / len(rows))


def rates(
    runs: int, mean: Mapping[str, float], log_variance: Mapping[str, float], **settings: Any
) -> dict[str, Simulated]:
    """Return how often each effect is found, in percent: α for location and γ for dispersion."""
    result = detection_rates(runs, mean, log_variance, n_samples=N_SAMPLES, seed=SEED, **settings)
    found: dict[str, Simulated] = {}
    for submodel, letter, table in [
        ("location", "α", result.location),
        ("dispersion", "γ", result.dispersion),
    ]:
        found |= {f"{letter} {name.replace(':', '')}": _percent(rate) for name, rate in table["rate"].items()}
        familywise, largest, average = result.errors.loc[
            submodel, ["familywise", "max_false", "mean_false"]
        ].tolist()
        sought = table if submodel == "location" else table[~table.index.str.contains(":")]
        found |= {
            f"{letter} any false": _percent(familywise),
            f"{letter} max false": _percent(largest),
            f"{letter} mean false": _mean_percent(average, int(sought["true"].eq(0).sum()), familywise),
        }
    return found
