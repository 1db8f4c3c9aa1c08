"""`glance` and `augment`, with the columns of R's broom (Robinson 2014)."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import as_flag, as_level, as_seed, match_arg, public
from eqlpy.arrays import Data, Floats
from eqlpy.core.fit import Fit, as_fit, as_likelihood, warn_unless_converged
from eqlpy.core.glm import GlmCore
from eqlpy.core.model_frame import FittedVariables, as_columns
from eqlpy.core.profile import Profile
from eqlpy.diagnostics.influence_measures import by_case
from eqlpy.errors import InputError
from eqlpy.formula.evaluate import Evaluator, FitScope, NewScope
from eqlpy.formula.row_labels import RowLabels
from eqlpy.formula.syntax import names_in
from eqlpy.formula.table import open_table
from eqlpy.formula.values import vector
from eqlpy.models.beta.result import BetaFit
from eqlpy.models.glm.lm import LmFit

_PREDICTED = {"fit": ".fitted", "lwr": ".lower", "upr": ".upper", "se_fit": ".se.fit"}
_OPENING = ("pseudo.r.squared", "null.deviance", "df.null")
_OF_AOV = ["logLik", "AIC", "BIC", "deviance", "nobs", "r.squared"]


def _fields(fit: Fit, *labels: str) -> dict[str, object]:
    """Return those of R's fields that a model has."""
    return {label: getattr(fit, name) for label in labels if hasattr(fit, name := label.replace(".", "_"))}


def _of_least_squares(fit: LmFit) -> dict[str, object]:
    summary = LmFit.summary(fit)
    value, df, below = [np.nan] * 3 if summary.fstatistic is None else summary.fstatistic
    return {
        "r.squared": summary.r_squared,
        "adj.r.squared": summary.adj_r_squared,
        "sigma": summary.sigma,
        "statistic": value,
        "p.value": scipy.special.fdtrc(df, below, value),
        "df": df,
    }


@public
def glance(x: Fit) -> pd.DataFrame:
    """Return the statistics of a whole model as a table of one row.

    Parameters
    ----------
    x
        A fit or a profile. ``logLik``, ``AIC`` and ``BIC`` are what those functions give for it, and the other
        columns of a profile are those of its model.

    Returns
    -------
    DataFrame
        For a `glm` or a `dglm`: ``null.deviance``, ``df.null``, ``logLik``, ``AIC``, ``BIC``, ``deviance``,
        ``df.residual`` and ``nobs``. An `lm` begins with R² and its F test, and a `betareg` with the pseudo-R².
        An `aov` has the three criteria, ``deviance``, ``nobs`` and ``r.squared``. A tree or a mixture has no deviances.

    References
    ----------
    ``glance`` of R's broom (Robinson 2014).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> glance(glm("fail ~ temp", binomial, datasets.load("challenger"))).round(1)
       null.deviance  df.null  logLik   AIC   BIC  deviance  df.residual  nobs
    0           28.3       22   -10.2  24.3  26.6      20.3           21    23
    """
    own = isinstance(x, Fit) and not isinstance(x, Profile)  # a tree or a mixture too, which as_fit refuses
    fit, whole = (x, x) if own else (as_fit(x, "glance"), as_likelihood(x, "glance"))
    warn_unless_converged(fit, "this table cannot be trusted")
    row = _of_least_squares(fit) if isinstance(fit, LmFit) else _fields(fit, *_OPENING)
    row |= {"logLik": float(whole.logLik()), "AIC": whole.AIC(), "BIC": whole.BIC()}
    row |= _fields(fit, *["deviance"] * hasattr(fit, "null_deviance"), "df.residual", "nobs")
    table = pd.DataFrame([row])
    return table[_OF_AOV] if isinstance(fit, LmFit) and fit.is_aov else table


def _as_frame(data: Data, argument: str) -> pd.DataFrame:
    table = open_table(data, argument)
    if isinstance(data, pd.DataFrame):
        return data.copy()
    if not isinstance(data, Mapping):
        return pd.DataFrame(data.to_pydict() if hasattr(data, "to_pydict") else data.to_dict(as_series=False))
    columns: dict[str, object] = {}
    for name in table.names:
        column = table.raw(name)
        own = column.array if isinstance(column, pd.Series) else column
        columns |= as_columns(name, table.column(name)) if np.ndim(column) > 1 else {name: own}
    return pd.DataFrame(columns, table.index, copy=True)


def _fitted_rows(fit: Fit, data: Data) -> pd.DataFrame:
    """Return the rows of `data` that a result for each row has, or those of the fit if it has only these."""
    design, variables = fit.data.all_rows("augment").design, FittedVariables(fit.data, "augment")
    if data is None:
        return variables.frame()
    frame, whole = _as_frame(data, "data"), variables.table.index
    sizes = [labels for labels in (whole, design.padded_index, design.index) if len(labels) == len(frame)]
    if not sizes:
        raise InputError(
            f"data has {len(frame):,} rows, but the model was fitted to {len(design.index):,} of {len(whole):,}. "
            "Give the table of the fit, or give other rows as newdata."
        )
    labels = next((each for each in sizes if each.equals(frame.index)), sizes[0])
    if isinstance(data, pd.DataFrame):
        RowLabels(labels, "fitted(x)").check("data", data)
    at = design.rows.selected if design.na_action == "exclude" else design.rows.keep
    return frame.iloc[at] if labels is whole and at is not None else frame


def _predictions(fit: Any, newdata: Data, options: dict[str, object]) -> dict[str, Floats]:
    if lacking := [name for name in options if name not in inspect.signature(fit.predict).parameters]:
        raise InputError(f"The predictions of a {type(fit).__name__} have no {lacking[0]}. Leave it out.")
    found = fit.predict(newdata, **options)
    table = found.to_frame("fit") if isinstance(found, pd.Series) else found
    if "fit" not in table or "constant" in table.attrs:  # only the table of terms has one
        raise InputError(f"type_predict={options['type']!r} gives several columns. Use predict for it.")
    return {label: table[name].to_numpy() for name, label in _PREDICTED.items() if name in table}


def _of_shares(fit: BetaFit, type: str, seed: int | None) -> dict[str, Floats]:
    columns = {".resid": fit.residuals(type, seed=seed).to_numpy()}
    if fit.dist == "beta" and len(fit.parts[0].kept):
        columns[".cooksd"] = fit.cooks_distance().to_numpy()
    return columns


def _of_cases(fit: Any, type: str | None) -> dict[str, Floats]:
    """Return the residuals and the influence, with a value for each row of `fitted`."""
    glm = getattr(fit, "mean_fit", fit)
    typed = {} if type is None else {"type": match_arg(type, ("deviance", "pearson"), "type_residuals")}
    residuals = {".resid": fit.residuals(**typed).to_numpy()}
    if not isinstance(glm, GlmCore):
        return residuals
    design, block = glm.data.all_rows("augment")
    weights = design.per_row(block.prior_weights).to_numpy()

    def padded(values: pd.Series, weightless: float) -> Floats:
        out = np.full(len(weights), weightless)
        out[weights != 0] = values
        return out

    # Without a row that was not fitted, the fit is the same.
    sigma = padded(by_case(glm, "augment", lambda statistics: statistics.sigma), np.nan)
    squares = by_case(glm, "augment", lambda statistics: statistics.residuals**2).sum()
    return residuals | {
        ".hat": padded(fit.hatvalues(), 0.0),
        ".sigma": np.where(weights > 0, sigma, np.sqrt(squares / (glm.df_residual or np.nan))),
        ".cooksd": padded(fit.cooks_distance(), 0.0),
        ".std.resid": padded(
            fit.rstandard(typed.get("type", "deviance")), np.nan
        ),  # of .resid under R 4.6 too
    }


def _new_response(fit: Fit, newdata: Data) -> Floats | None:
    """Return the response in new rows, if they have its columns."""
    terms, table = fit.data.spec.terms, open_table(newdata, "newdata")
    node, fitted = terms.variables[str(terms.response)], FittedVariables(fit.data, "augment")
    read = [name for name in names_in(node) if name in fitted.table or name in table]
    if not read or not all(name in table for name in read):
        return None
    scope = FitScope(fitted.table, fitted.arguments["env"] or {})
    Evaluator(scope).evaluate(node)  # which learns the centre of a scale(y), and the like
    return vector(Evaluator(NewScope(table, scope.learnt)).evaluate(node))


@public
def augment(
    x: Fit,
    data: Data = None,
    newdata: Data = None,
    type_predict: str | None = None,
    type_residuals: str | None = None,
    se_fit: bool = False,
    interval: str = "none",
    conf_level: float = 0.95,
    *,
    seed: int | None = None,
) -> pd.DataFrame:
    """Return a copy of the data with each row's prediction, residual and influence.

    Parameters
    ----------
    x
        A fit, or a profile, which stands for its model.
    data
        The table of the fit, to keep all its columns. By default those of the model frame are kept. Rows that the
        fit dropped are left out, unless its `na_action` is ``"exclude"`` and `data` is given.
    newdata
        Other rows, which get only predictions; for an `lm` also residuals, if they have the response.
    type_predict, type_residuals
        The `type` of the fit's `predict` and `residuals`. For a `glm` the defaults are ``"link"`` and ``"deviance"``.
    se_fit, interval, conf_level
        Add ``.se.fit``; and ``.lower`` and ``.upper`` for a ``"confidence"`` or, of an `lm`, a ``"prediction"``
        interval.
    seed
        Settles the quantile residuals of exact zeros and ones in an extended `betareg`, which are random.

    Returns
    -------
    DataFrame
        With ``.fitted``, ``.resid``, ``.hat``, ``.sigma`` (that of `lm_influence`), ``.cooksd`` and
        ``.std.resid``. A `betareg` has ``.fitted``, ``.resid`` and, unless it is extended, ``.cooksd``.

    References
    ----------
    ``augment`` of R's broom (Robinson 2014).

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> augment(lm("cycles ~ x1", datasets.load("yarn"))).columns.tolist()
    ['cycles', 'x1', '.fitted', '.resid', '.hat', '.sigma', '.cooksd', '.std.resid']
    """
    fit: Any = as_fit(x, "augment")
    level = as_level(conf_level, "conf_level")
    as_seed(seed)
    warn_unless_converged(fit, "this table cannot be trusted")
    options: dict[str, object] = {} if type_predict is None else {"type": type_predict}
    if as_flag(se_fit, "se_fit"):
        options["se_fit"] = True
    if (interval := match_arg(interval, ("none", "confidence", "prediction"), "interval")) != "none":
        options |= {"interval": interval, "level": level}
    columns = _predictions(fit, newdata, options)
    if newdata is not None:
        if isinstance(fit, LmFit) and (response := _new_response(fit, newdata)) is not None:
            columns[".resid"] = response - columns[".fitted"]
        return _as_frame(newdata, "newdata").assign(**columns)
    if isinstance(fit, BetaFit):
        columns |= _of_shares(fit, "quantile" if type_residuals is None else type_residuals, seed)
    else:
        columns |= _of_cases(fit, type_residuals)
    frame, complete = _fitted_rows(fit, data), fit.data.all_rows("augment").design.rows.complete
    at = slice(None) if len(frame) == len(columns[".fitted"]) else complete
    return frame.assign(**{name: values[at] for name, values in columns.items()})
