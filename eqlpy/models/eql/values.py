"""What `eql` found, as its result and the R program that repeats it both read it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from eqlpy.arrays import Bools, Floats
from eqlpy.core.fit import Fit, Law
from eqlpy.core.profile import Profile
from eqlpy.display.profile_plot import Outline
from eqlpy.errors import InputError
from eqlpy.families.parametric import VarianceFamily
from eqlpy.models.dglm.result import DglmFit
from eqlpy.models.eql.profile import EqlCurve
from eqlpy.models.eql.search import maximum_of
from eqlpy.models.glm.result import GlmFit
from eqlpy.search.maximum import Maximum


@dataclass(frozen=True, repr=False, eq=False)
class EqlValues(Profile):
    """The fields of an `EqlResult`."""

    eql: Floats
    param: pd.DataFrame
    eql_max: float
    param_max: pd.DataFrame
    smooth_grid: int | None
    is_smoothed: Bools
    model: GlmFit | DglmFit | None
    converged: Bools
    failed: pd.DataFrame
    notes: tuple[str, ...]
    curve: EqlCurve
    found: Maximum | None  # unless a grid was given

    @property
    def exact(self) -> bool:
        return self.found is not None

    @cached_property
    def maximum(self) -> Maximum:
        if self.found is not None:
            return self.found
        self.curve(self.param_max.to_numpy()[:1])
        return maximum_of(self.curve)

    def held(self, purpose: str) -> Fit:
        if self.model is None:
            raise InputError(f"{purpose} needs the model at the maximum. Call eql with include_model=True.")
        return self.model

    @property
    def familiar(self) -> Mapping[str, Mapping[str, float]]:
        return self.family.familiar

    def outline(self) -> Outline:
        if self.dim > 1:
            raise InputError(f"Profiles in one plot need one parameter each, and this has {self.dim}.")
        best = float(self.param_max.iloc[0, 0]), self.eql_max
        return Outline(self.param.iloc[:, 0].to_numpy(), self.eql, ~self.is_smoothed, best)

    def law(self) -> Law:
        return self.held("This").law()

    @property
    def family(self) -> VarianceFamily:
        return self.curve.family

    @property
    def dformula(self) -> str | None:
        return self.data.dformula

    @property
    def phi_method(self) -> str:
        return self.curve.criterion.phi_method

    @property
    def criterion(self) -> str:
        return self.curve.criterion.name

    @property
    def dim(self) -> int:
        return self.family.dim

    @property
    def smooth(self) -> bool:
        return self.smooth_grid is not None
