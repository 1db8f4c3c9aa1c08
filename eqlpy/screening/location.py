"""Location effects judged against a robust scale of all contrasts: Lenth (1989) and Dong (1993)."""

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.display import format_number
from eqlpy.errors import InputError
from eqlpy.screening.contrasts import Contrasts
from eqlpy.screening.procedure import Confidence, Found, RunLog

_SLACK = 1 + 1e-9  # rounded data put contrasts exactly on a cut-off, where the last bit must not decide


def pseudo_standard_error(coefficients: Floats) -> Floats:
    """Return Lenth's scale of each row."""
    sizes = np.sort(np.abs(coefficients), axis=1)
    kept = (sizes <= 2.5 * 1.5 * _SLACK * np.median(sizes, axis=1, keepdims=True)).sum(axis=1, keepdims=True)
    return 1.5 * np.take_along_axis(sizes, np.hstack([(kept - 1) // 2, kept // 2]), axis=1).mean(axis=1)


class Lenth:
    name, scale_name, df_per_contrast = "Lenth", "PSE", 1 / 3

    def __init__(self, design: Contrasts, *, level: float = 0.95, scope: str = "global") -> None:
        self.design, self.confidence = design, Confidence.read(level, scope)
        self.df = self.df_per_contrast * len(design)
        self.limit = float(scipy.special.stdtrit(self.df, self.confidence.upper(len(design))))

    @property
    def title(self) -> str:
        return f"{self.name}'s method, {self.confidence} limit"

    def scale(self, coefficients: Floats) -> Floats:
        return pseudo_standard_error(coefficients)

    def select(self, y: Floats, log: RunLog | None, decision: str = "active") -> Bools:
        design, coefficients = self.design, self.design.coefficients(y)
        scale = self.scale(coefficients)[:, None]
        if log is not None:
            if not scale[0, 0]:
                raise InputError(
                    f"{(coefficients == 0).sum()} of the {len(design)} contrasts are exactly zero, so {self.name}'s "
                    "method has no estimate of the noise. Record the response with more digits."
                )
            if not design.saturated:
                log.warnings.append(
                    f"The {design.n_runs} runs give only {len(design)} contrasts, and {self.name}'s method ignores "
                    f"the other {design.n_runs - 1 - len(design)} degrees of freedom. Name every column of the "
                    "design in the formula, the unassigned ones too. If runs are replicated, use lm or dglm."
                )
            log.columns["t value"] = coefficients[0] / scale[0]
            log.facts.update(scale=scale[0, 0], margin=scale[0, 0] * self.limit)
            log.compare(1, "location", log.columns["t value"], self.limit, decision)
        return np.abs(coefficients) > self.limit * scale

    def run(self, y: Floats, log: RunLog | None = None) -> Found:
        active = self.select(y, log)
        if log is not None:
            df, limit = format_number(self.df, 4), format_number(self.limit, 5)
            log.remarks.append(
                f"t is the estimate over the {self.scale_name}, on {df} df. Its limit is {limit}."
            )
        return Found.of(active, np.zeros_like(active))


class Dong(Lenth):
    """The constants are those of Kunert (1997)."""

    name, scale_name, df_per_contrast = "Dong", "ASE", 0.69

    def scale(self, coefficients: Floats) -> Floats:
        sizes = np.abs(coefficients)
        small = sizes <= 2.56 * 1.5 * _SLACK * np.median(sizes, axis=1, keepdims=True)
        return np.sqrt(1.08 * np.mean(sizes**2, axis=1, where=small))
