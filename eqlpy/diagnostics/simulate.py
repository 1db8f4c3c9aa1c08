"""`simulate`: new responses from any fit that has a distribution."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eqlpy.arguments import as_seed, as_whole, public
from eqlpy.core.fit import Fit, as_fit, as_likelihood, warn_unless_converged
from eqlpy.core.model_frame import FittedVariables
from eqlpy.errors import InputError
from eqlpy.memory import require_room


def _count_names(fit: Fit) -> list[str]:
    """Return the names of the columns of successes and of failures."""
    terms = fit.data.spec.terms
    value = FittedVariables(fit.data, "simulate").evaluate(terms.variables[str(terms.response)])
    names = getattr(value, "column_names", None) or ("", "")
    return [name or str(i) for i, name in enumerate(names, 1)]


@public
def simulate(object: Fit, nsim: int = 1, seed: int | None = None) -> pd.DataFrame:
    """Draw new responses from the fitted distribution, with the estimates taken as true.

    A weight divides the variance of a normal, gamma, inverse Gaussian or Tweedie row, and a row of weight zero
    then gets NaN. For `binomial` it counts trials. For counts it is ignored with a warning, as in R. The dispersion is
    that of `gamma_shape` for `Gamma`, the maximum-likelihood one for `tweedie_profile`, each row's own for
    `dglm`, and otherwise that of `summary`. `boxcox` gives draws on the scale of the user's response.

    Parameters
    ----------
    object
        A fit or a profile. One with only a mean and a variance, as from a quasi family or `eql`, is refused.
    nsim
        The number of responses.
    seed
        Settles the draws, which are not those that R makes from the same seed.

    Returns
    -------
    DataFrame
        The columns ``sim_1``, ``sim_2`` and so on, in the form of the response: a factor gives categories, and
        successes and failures give two columns under each of these names.

    References
    ----------
    R's ``stats::simulate``.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> draws = simulate(glm("fail ~ temp", binomial, datasets.load("challenger")), 2000, seed=1)
    >>> draws.shape, round(draws.sum().mean())
    ((23, 2000), 7)
    """
    as_fit(object, "simulate")  # which tells of a tree that its leaves have fits to draw from
    fit, nsim = as_likelihood(object, "simulate"), as_whole(nsim, "nsim", 1)
    (design, block), rng = fit.data.all_rows("simulate"), np.random.default_rng(as_seed(seed))
    draw, levels = fit.sampler("simulate"), list(design.response_levels)
    if design.response_kind == "factor" and len(levels) != 2:
        raise InputError(
            f"The model tells only whether {design.response_name} is {levels[0]!r}, so it cannot draw among "
            f"{len(levels)} levels. Fit a response of two levels, or a logical one."
        )
    warn_unless_converged(fit, "its draws cannot be trusted")
    index, names = design.padded_index.view(), [f"sim_{i}" for i in range(1, nsim + 1)]
    require_room("simulate", len(index), nsim, 1 + 3 * (design.y.ndim > 1), "Draw fewer at a time.")
    draws = np.full((nsim, len(index)), np.nan)
    at = slice(None) if len(index) == len(block.y) else design.rows.complete
    for row in draws:
        row[at] = draw(rng)
    if design.response_kind == "factor":
        columns = (pd.Categorical.from_codes(np.nan_to_num(row, nan=-1).astype(int), levels) for row in draws)
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index)
    if design.y.ndim == 1:
        return pd.DataFrame(draws.T, index, names, copy=False)
    trials = np.rint(design.per_row(block.prior_weights).to_numpy())
    successes = np.where(trials == 0, 0, np.rint(draws * trials))
    counts = np.stack([successes, trials - successes], axis=1).reshape(2 * nsim, -1)
    return pd.DataFrame(counts.T, index, pd.MultiIndex.from_product([names, _count_names(fit)]))
