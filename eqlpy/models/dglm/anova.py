"""R's analysis of deviance of a `dglm`: the tests of all terms of each submodel."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.core.data import AllRows, ModelData
from eqlpy.display.anova import AnovaTable
from eqlpy.errors import ConvergenceWarning, FitError, warn
from eqlpy.inference.deviance_tests import chi_squared_tail
from eqlpy.matrix import ModelMatrix
from eqlpy.models.dglm.estimate import JointEstimate
from eqlpy.models.dglm.rows import JointRows
from eqlpy.models.dglm.whitening import Whitened
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Control


class SubmodelTests(AnovaTable):
    """The analysis of deviance of one fit, whose columns of p-values end in ``.P``."""

    def _cells(self, name: str, values: pd.Series) -> list[str]:
        return super()._cells("Pr(" if name.endswith(".P") else name, values)


def _without_terms(held: AllRows, X: ModelMatrix) -> Block:
    """Return a submodel with only its constant, which may be hidden among the full-rank columns X."""
    one = np.ones(X.shape[0])
    has_constant = held.design.spec.intercept or (
        X.shape[1] > 0 and np.square(Whitened.of(X, one).tdot(one[None])).sum() > (1 - 1e-10) * len(one)
    )
    ones = np.ones((int(has_constant), len(held.block.y)))
    return replace(held.block, X=ModelMatrix(ones))


def _m2loglik(estimate: JointEstimate, control: Control, mean: Block, dispersion: Block, name: str) -> float:
    rows = JointRows.of(mean, dispersion)
    try:
        outcome = rows.fit(estimate.family, estimate.dlink, estimate.point.method, control)[0]
    except FitError:
        outcome = None
    if outcome is None or not outcome.converged:
        warn(
            f"The model without terms for {name} did not converge, so its tests are NaN.", ConvergenceWarning
        )
        return np.nan
    return replace(estimate, rows=rows, outcome=outcome).m2loglik


def submodel_tests(data: ModelData, estimate: JointEstimate, control: Control) -> pd.DataFrame:
    """Test all terms of the mean and of the dispersion, in turn and each given the other, as R's dglm does."""
    mean, spread = (data.all_rows("anova", index) for index in (0, 1))
    rows, converged, refit = estimate.rows, estimate.outcome.converged, partial(_m2loglik, estimate, control)
    bare_mean, bare_spread = _without_terms(mean, rows.block.X), _without_terms(spread, rows.Z)
    df = np.array([rows.x_basis.rank - bare_mean.X.shape[1], rows.z_basis.rank - bare_spread.X.shape[1]])
    if not converged:
        warn("The fit did not converge, so the tests that rest on it are NaN.", ConvergenceWarning)
    full = estimate.m2loglik if converged else np.nan
    no_spread = refit(mean.block, bare_spread, "the dispersion") if df[1] else full
    no_mean = refit(bare_mean, spread.block, "the mean") if df[0] else full
    neither = refit(bare_mean, bare_spread, "either") if df.all() else no_mean if df[0] else no_spread
    table: dict[str, Any] = {"DF": df}
    for name, of_mean in (("Seq", neither - no_spread), ("Adj", no_mean - full)):
        statistic = np.array([of_mean, no_spread - full])
        table |= {f"{name}.Chisq": statistic, f"{name}.P": chi_squared_tail(np.maximum(statistic, 0), df)}
    heading = f"Analysis of Deviance Table\n\n{estimate.family.family} double generalized linear model\n"
    heading += f"\nResponse: {data.response_name}\n"
    return SubmodelTests.of(pd.DataFrame(table, ["Mean model", "Dispersion model"]), heading)
