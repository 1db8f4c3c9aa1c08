"""Tail probabilities written as φ(w) times a factor, which keeps their digits however small they are."""

import math

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def mills_ratio(w: Floats) -> Floats:
    """Return (1 − Φ(w))/φ(w)."""
    return math.sqrt(math.pi / 2) * scipy.special.erfcx(w * math.sqrt(0.5))


def mills_excess(w: Floats) -> Floats:
    """Return Mills's ratio less its leading term 1/w, for w > 0."""
    excess = mills_ratio(w) - 1 / w
    far = w > 50
    if far.any():
        v = w[far] ** -2.0
        excess[far] = -v / w[far] * (1 - 3 * v * (1 - 5 * v * (1 - 7 * v * (1 - 9 * v))))
    return excess


def either_tail(log_scale: Floats, factor: Floats | float, wanted: Bools, log: bool) -> Floats:
    """Return the tail exp(`log_scale`) × `factor` where it is `wanted`, and its complement elsewhere."""
    tail = np.exp(log_scale) * factor
    if log:
        return np.where(wanted, log_scale + np.log(factor), np.log1p(-tail))
    return np.where(wanted, tail, 1 - tail)
