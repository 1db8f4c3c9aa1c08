"""The variance that a `dglm` predicts, from both of its submodels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eqlpy.arrays import Data, Floats
from eqlpy.core.fit import Fit
from eqlpy.core.new_data import target_of
from eqlpy.errors import warn
from eqlpy.families.family import NON_NEGATIVE, Family


@np.errstate(all="ignore")
def predicted_variances(
    fit: Fit, family: Family, newdata: Data, root: Floats | None
) -> tuple[pd.Series, Floats]:
    """Return the variances, and the errors of their logarithms under the covariance that `root` gives."""
    factors, loadings = [], [np.zeros((1, 1))]
    for index, part in enumerate(fit.parts):
        target, support = target_of(fit, newdata, index), NON_NEGATIVE if index else family.support
        mean, slope = part.link.means(target.eta)
        if (impossible := ~((support.lower <= mean) & (mean <= support.upper))).any():
            warn(
                f"The variance of {target.name(impossible)} is NaN: so far from the data, the {part.link.name} link "
                f"gives no possible {part.name}."
            )
        factors.append(
            target.label(np.where(impossible, np.nan, mean if index else family.variance.value(mean)))
        )
        if root is not None:
            rate = slope / mean if index else slope * family.variance.log_slope(mean)
            loadings.append(np.zeros((root.shape[1], len(factors[-1]))))
            loadings[-1][:, target.complete] = target.X.dot(root[fit.span(part.name)].T) * rate
    return factors[0] * factors[1].to_numpy(), np.linalg.norm(np.asarray(sum(loadings)), axis=0)
