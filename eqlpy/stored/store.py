"""`save_model` and `load_model`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from eqlpy.arguments import public
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit
from eqlpy.display.page import warning_text
from eqlpy.errors import ArgumentError, ConvergenceWarning, EqlError, EqlWarning, InputError, warn
from eqlpy.models.dglm.dglm import dglm
from eqlpy.models.dglm.result import DglmFit
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.glm.summary import glm_cautions
from eqlpy.saving import check_destination, save
from eqlpy.screening.result import Screening
from eqlpy.search.maximum import LEVEL
from eqlpy.stored.container import damaged, packed, unpacked
from eqlpy.stored.fields import Field, Json
from eqlpy.stored.loaded import LoadedModel
from eqlpy.stored.own_functions import Given, NotGiven
from eqlpy.stored.reading import read_model
from eqlpy.stored.writing import model_json

_FEW = 20  # a list of so many values is never taken for a column
_SELECTED = (
    "The terms of this model were chosen by screening the same runs. Its standard errors and p-values ignore that "
    "choice, so they claim more certainty than the experiment gives."
)


def _chosen_model(found: Screening) -> DglmFit:
    """Fit the model that a screening has chosen."""
    assert found.record is not None
    family: Any = found.family or "gaussian"
    rows = found.record.only("data", "subset", "env")
    return dglm(found.formula, found.dformula, family, method=found.criterion or "reml", **rows)


def _longest(entry: object) -> int:
    """Return the most values or levels that any part of an entry lists."""
    if isinstance(entry, dict):
        return max(
            [len(entry.get("values", ())), len(entry.get("levels", ())), *map(_longest, entry.values())]
        )
    return max(map(_longest, entry), default=0) if isinstance(entry, list) else 0


def _listings(model: Json) -> Iterator[tuple[str, object]]:
    """Yield each name and expression for which a model may list values of its data, with its entry."""
    inner = [model[key] for key in ("model", "mean_fit", "dispersion_fit") if key in model]
    for each in [*inner, *(node["fit"] for node in model.get("nodes", [])[:1])]:
        yield from _listings(each)
    for design in [*model.get("designs", []), *[model] * ("learnt" in model)]:
        for variable in design.get("variables") or design.get("splitters", []):
            yield variable["expression"], variable["coding"]
        for member in ("constants", "factors", "bases", "summaries"):
            yield from design["learnt"][member].items()


def _warn_of_rows(model: Json) -> None:
    counts = {name: count for name, entry in _listings(model) if (count := _longest(entry)) > _FEW}
    if counts and counts[name := max(counts, key=counts.__getitem__)] > model["nobs"] / 2:
        warn(
            f"To predict, the file lists {counts[name]:,} values or levels of {name:.200}, and the fit has "
            f"{model['nobs']:,} rows. Read it before you give it to someone who may not see your data."
        )


def model_file(result: Fit | Screening, vcov: Covariance = None) -> bytes:
    """Return the content of a result's file."""
    fit = _chosen_model(result) if isinstance(result, Screening) else result
    if isinstance(vcov, str) and isinstance(fit, Fit):
        fit.held("vcov=").factored_covariance(vcov)  # for the warnings of a sandwich
    with warnings.catch_warnings(action="ignore", category=EqlWarning):  # the fit has given them already
        model = model_json(fit, vcov)
        if isinstance(result, Screening):
            model["cautions"] = [*result.warnings, _SELECTED]
            model["summary"]["text"] += warning_text(_SELECTED).split("\n")
        elif isinstance(fit, GlmFit) and fit.record is not None and vcov is None:
            model["cautions"] = [text for text in glm_cautions(fit, LEVEL) if text not in fit.warnings]
    if fit.data.spec.array_offset:
        warn(
            "The offset was an array, so the saved model has none for new data and cannot predict. Fit the model "
            'with a column name or an expression, as in offset="log(exposure)", and save it again.'
        )
    _warn_of_rows(model)
    return packed(model)


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f'path must be a file name such as "model.json", not a {type(path).__name__}.')
    return Path(os.path.expanduser(os.fsdecode(path)))


@public
def save_model(object: Fit | Screening, path: str | os.PathLike[str], *, vcov: Covariance = None) -> Path:
    """Store a fitted model as a JSON file, from which `load_model` can predict later.

    The file holds the formula with its levels, contrasts and bases, the family, the coefficients and their
    covariance, the other estimates, the warnings and the summary. It holds no rows and no code. Every later
    release of eqlpy will read it.

    Parameters
    ----------
    object
        A result of `glm`, `lm`, `aov`, `glm_nb`, `dglm`, `betareg`, `betatree` or `betamix`. Of `estimate_variance`,
        `eql`, `tweedie_profile` and `boxcox`, the estimate is stored with the model that it leads to. For a
        result of `screen`, the chosen model is fitted by `dglm`, with REML unless the screening had a family.
    path
        A file name that ends in ``.json``. An existing file is replaced only by a complete one.
    vcov
        The covariance to store in place of the usual one, such as ``"HC3"`` or a matrix from `vcovCL`. A loaded
        model cannot compute these. It applies to `glm`, `lm`, `glm_nb` and `dglm`.

    Returns
    -------
    Path
        The file that was written.

    Notes
    -----
    What was learnt from the rows is in the file: the levels of factors, the knots of splines, the means of
    columns, the group means of ``ave``, and any value that the formula picks, as in ``x - x[1]``, or takes from `env`.
    A warning says so if that comes to a value for most rows. The call shows any `subset` expression, and a warning
    or a note may name a few rows by their labels. The summary has only the quartiles of the residuals, even where R
    would list them all.

    References
    ----------
    The format is eqlpy's own; see "The model file" in the manual.

    Examples
    --------
    >>> import tempfile
    >>> from eqlpy import binomial, datasets, glm, predict
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model = load_model(save_model(fit, f"{folder}/rings.json"))
    >>> predict(model, {"temp": [55, 70]}, type="response", se_fit=True).round(3)
         fit  se_fit
    0  0.907   0.128
    1  0.230   0.105
    """
    target = _as_path(path)
    if target.suffix.lower() != ".json":
        raise InputError(f"path must be a file name that ends in .json, not {str(path)!r}.")
    check_destination(target)
    save({target: model_file(object, vcov)})
    return target


@public
def load_model(path: str | os.PathLike[str], env: Mapping[str, Any] | None = None) -> LoadedModel:
    """Read a model that `save_model` or ``--save`` wrote. No code in the file is run, since it holds none.

    Parameters
    ----------
    path
        The file. One that is damaged, of a newer format or no model at all gives an `InputError` that says which.
    env
        What you wrote yourself, by name: each function that the formula calls, and a `custom_link` under its
        `name`. A `varianceFamily`, under its `name`, is needed only to predict a variance. A function is tried on
        a few numbers, where it takes plain numbers, and refused if it gives other values than at the save.

    Returns
    -------
    LoadedModel
        A model that predicts as the saved one did, with standard errors, and prints its summary.

    References
    ----------
    The format is eqlpy's own; see "The model file" in the manual.
    """
    source = _as_path(path)
    if env is not None and not isinstance(env, Mapping):
        raise ArgumentError(f"env must be a dict of functions by their names, not a {type(env).__name__}.")
    content = unpacked(source)
    try:
        model = read_model(Field(content, "model"), Given(env or {}))
    except NotGiven as error:
        raise InputError(str(error)) from None
    except EqlError as error:
        raise damaged(source, str(error).rstrip(".")) from None
    if not model.ending.converged:
        warn(
            f"The fit of {model.formula} did not converge, so its predictions are unreliable.",
            ConvergenceWarning,
        )
    return model
