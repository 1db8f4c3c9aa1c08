"""Location and dispersion effects in unreplicated two-level designs."""

from eqlpy.screening.methods import (
    auer,
    bergman_hynen,
    box_meyer,
    dong,
    halfnormal_plot,
    lenth,
    pan_taam,
    screen,
)
from eqlpy.screening.result import Screening
from eqlpy.screening.simulation import (
    DetectionRates,
    critical_values,
    detection_rates,
    tabled_critical_values,
)

__all__ = [
    "DetectionRates",
    "Screening",
    "auer",
    "bergman_hynen",
    "box_meyer",
    "critical_values",
    "detection_rates",
    "dong",
    "halfnormal_plot",
    "lenth",
    "pan_taam",
    "screen",
    "tabled_critical_values",
]
