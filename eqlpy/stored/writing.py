"""A result as the object that its file holds. See docs/model-format.md."""

from __future__ import annotations

import copy
import inspect
import numbers
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import match_arg
from eqlpy.core.covariance import TYPES, Covariance
from eqlpy.core.fit import Fit, Part
from eqlpy.core.profile import Profile
from eqlpy.display.r_layout import residual_quartiles
from eqlpy.errors import ArgumentError, InputError
from eqlpy.formula.spec import ModelSpec
from eqlpy.memory import require_room
from eqlpy.models.beta.extended_result import ExtendedBetaFit
from eqlpy.models.beta.mixture.components import Component
from eqlpy.models.beta.mixture.result import BetaMixture
from eqlpy.models.beta.result import INFORMATIONS, BetaFit
from eqlpy.models.beta.tree.nodes import TreeNode
from eqlpy.models.beta.tree.partition import Split, Splitter
from eqlpy.models.beta.tree.result import BetaTree
from eqlpy.models.dglm.result import DglmFit
from eqlpy.models.eql.result import EqlResult
from eqlpy.models.glm.glm_nb import NbFit
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.glm.summary import GlmSummary, LmSummary
from eqlpy.models.transformations.boxcox_result import BoxCox
from eqlpy.models.tweedie.result import TweedieProfile
from eqlpy.models.variance.result import VarianceEstimate
from eqlpy.search.maximum import LEVEL
from eqlpy.stored.designs import design_json, learnt_json, variable_json
from eqlpy.stored.families import family_json, link_json
from eqlpy.stored.fields import Json, number_json, numbers_json, optional, table_json
from eqlpy.stored.loaded import PROFILE_NUMBERS, LoadedModel
from eqlpy.stored.values import expression_json, time_json

_TABLES = ("coefficients", "mean", "precision", "parameters")  # those of a summary that are kept
_COPIES = 30  # a number takes so many times its 8 bytes on its way to the file


def _without_residuals(summary: Any) -> Any:
    """Give a summary only the quartiles of its residuals, for that of a small fit would list them by row."""
    if not isinstance(summary, GlmSummary | LmSummary) or not 0 < summary.df[1] <= 5:
        return summary
    name, plain = "residuals" if isinstance(summary, LmSummary) else "deviance_resid", copy.copy(summary)
    vars(plain)[name] = residual_quartiles(getattr(summary, name))
    return plain


def _summary_json(fit: Any, vcov: Covariance) -> Json:
    if vcov is not None and "vcov" not in inspect.signature(fit.summary).parameters:
        way_out = "Save its `model` instead." if isinstance(fit, Profile) else "Leave it out."
        raise InputError(
            f"vcov= is for a fit of glm, lm, glm_nb or dglm, not a {type(fit).__name__}. {way_out}"
        )
    summary = _without_residuals(fit.summary() if vcov is None else fit.summary(vcov=vcov))
    tables = {name: getattr(summary, name, None) for name in _TABLES}
    own = {"dispersion": getattr(summary, "dispersion", None), **vars(summary)}
    return {
        "text": repr(summary).split("\n"),
        "tables": {name: table_json(x) for name, x in tables.items() if isinstance(x, pd.DataFrame)},
        "numbers": {
            name: number_json(x)
            for name, x in own.items()
            if isinstance(x, numbers.Real) and not isinstance(x, bool) and name[0] != "_"
        },
    }


def _common(kind: str, fit: Any, vcov: Covariance = None) -> Json:
    summary, ending, (value, df) = _summary_json(fit, vcov), fit.ending, fit.log_likelihood()
    return {
        "kind": kind,
        "formula": fit.formula,
        "response": fit.data.response_name,
        "nobs": int(fit.nobs),
        "n_missing": int(fit.n_missing),
        "weighted": "weights" in fit.data.row_arguments,
        "iterations": int(ending.iterations),
        **{flag: bool(getattr(ending, flag)) for flag in ("converged", "separated", "boundary")},
        "warnings": list(fit.warnings),
        "cautions": [],
        "parameters": {name: numbers_json(x) for name, x in fit.nuisance.items()},
        "log_likelihood": {"value": numbers_json(value), "df": int(df)},
        "printed": repr(fit).split("\n"),
        "summary": summary,
    }


def _part_json(part: Part, specs: list[ModelSpec]) -> Json:
    coefficients, kept = numbers_json(part.beta), set(part.kept.tolist())
    return {
        "name": part.name,
        "design": next(i for i, spec in enumerate(specs) if spec is part.spec),
        "link": link_json(part.link),
        "prefix": part.prefix,
        "labels": list(part.labels),
        "coefficients": [value if i in kept else None for i, value in enumerate(coefficients)],
        "df": optional(int, part.df),
    }


def _covariance_json(fit: Fit, vcov: Covariance, usual: str = "expected") -> Json:
    covariance = fit.factored_covariance(vcov)
    require_room("Saving the covariance", len(covariance.B), covariance.B.shape[1], _COPIES)
    tie, given = covariance.tie, usual if vcov is None else "given"
    return {
        "type": match_arg(vcov, TYPES, "vcov") if isinstance(vcov, str) else given,
        "root": numbers_json(covariance.B),
        "diagonal": optional(numbers_json, covariance.diagonal),
        "less": optional(numbers_json, covariance.N),
        "tie": tie and {"contrast": numbers_json(tie.contrast), "variance": numbers_json(tie.variance)},
    }


def _predictors(fit: Fit, centred: bool = False) -> Json:
    specs = [part.spec for part in fit.parts]
    return {
        "parts": [_part_json(part, specs) for part in fit.parts],
        "designs": [design_json(fit.data, i, part.kept, centred) for i, part in enumerate(fit.parts)],
    }


def _glm(fit: GlmFit, vcov: Covariance) -> Json:
    kind = (
        "glm_nb" if isinstance(fit, NbFit) else "aov" if fit.is_aov else "lm" if fit.least_squares else "glm"
    )
    own = {"dispersion": fit.phi(), "deviance": fit.deviance, "null_deviance": fit.null_deviance}
    own |= {"theta": fit.theta, "SE_theta": fit.SE_theta} if isinstance(fit, NbFit) else {}
    return {
        **_common(kind, fit, vcov),
        "call": fit.call,
        "family": family_json(fit.family),
        **{name: numbers_json(value) for name, value in own.items()},
        **_predictors(fit, centred=True),
        "covariance": _covariance_json(fit, vcov),
    }


def _dglm(fit: DglmFit, vcov: Covariance) -> Json:
    common, mean, spread = _common("dglm", fit, vcov), None, None
    if vcov is not None:
        root = fit.covariance_root(vcov)
        mean, spread = (fit.covariance(root, part.name).to_numpy() for part in fit.parts)
    return {
        **common,
        "call": fit.call,
        "method": fit.method,
        "m2criterion": numbers_json(fit.m2criterion),
        "mean_fit": _glm(fit.mean_fit, mean),
        "dispersion_fit": _glm(fit.dispersion_fit, spread),
        "covariance": _covariance_json(fit, vcov),
    }


def _beta(fit: BetaFit, vcov: Covariance) -> Json:
    exceedance = None
    if isinstance(fit, ExtendedBetaFit):
        dist, held, quad = fit.solution.problem.exceedance
        exceedance = {"dist": dist, "nu": numbers_json(fit.nu), "held": held is not None, "quad": quad}
    return {
        **_common("betareg", fit, vcov),
        "call": fit.call,
        "type": fit.type,
        "note": fit.note,
        "pseudo_r_squared": numbers_json(fit.pseudo_r_squared),
        "exceedance": exceedance,
        **_predictors(fit),
        "covariance": _covariance_json(fit, None, INFORMATIONS[fit.hessian]),
    }


def _splitter_json(splitter: Splitter) -> Json:
    return {
        "name": splitter.name,
        "expression": expression_json(splitter.node),
        "coding": variable_json(splitter.variable),
        "ordered": splitter.ordered,
        "is_text": splitter.is_text,
        "time": optional(time_json, splitter.time),
    }


def _split_json(split: Split) -> Json:
    cut = numbers_json(split.cut) if isinstance(split.cut, float) else split.cut
    return {
        "variable": split.variable,
        "cut": cut,
        "left": split.left,
        "right": split.right,
        "rules": split.rules,
    }


def _node_json(node: TreeNode) -> Json:
    return {
        "rules": node.rules,
        "n": number_json(node.n),
        "tests": table_json(node.tests),
        "split": optional(_split_json, node.split),
        "children": list(map(int, node.children)),
        "stop": node.stop,
        "fit": _beta(node.fit, None),
    }


def _tree(tree: BetaTree, vcov: Covariance) -> Json:
    splitters, growth = tree._partition.splitters.values(), tree.growth
    return {
        **_common("betatree", tree, vcov),
        "note": tree.note,
        "notes": tree.notes,
        "growth": {name: numbers_json(getattr(growth, name)) for name in ("alpha", "minsize", "trim")}
        | {"bonferroni": growth.bonferroni, "maxdepth": growth.maxdepth},
        "splitters": list(map(_splitter_json, splitters)),
        "learnt": learnt_json(tree._partition.learnt, [(each.node, each.variable) for each in splitters]),
        "nodes": list(map(_node_json, tree.nodes.values())),
    }


def _component_json(component: Component) -> Json:
    coefficients = {name: numbers_json(getattr(component, name)) for name in ("mean", "precision", "delta")}
    return {"type": component.type, **coefficients, "links": list(map(link_json, component.links))}


def _mixture(fit: BetaMixture, vcov: Covariance) -> Json:
    rows, kept = fit.rows, fit._kept
    specs = [*rows.specs, rows.concomitant.spec]
    return {
        **_common("betamix", fit, vcov),
        "call": fit.call,
        "note": fit.note,
        "BIC": numbers_json(fit.BIC()),
        "ICL": numbers_json(fit.ICL()),
        "prior": numbers_json(fit.prior),
        "links": [link_json(fit.link), link_json(fit.link_phi)],
        "components": list(map(_component_json, fit._model.components)),
        "estimated": fit._n_free,
        "concomitant": numbers_json(fit._model.alpha),
        "shared": [np.flatnonzero(side).tolist() for side in rows.shared],
        "outcome": expression_json(rows.outcome),
        "grouped": rows.units is not None,
        "unit": optional(expression_json, rows.unit),
        "parts": [_part_json(part, specs) for part in fit.parts],
        "designs": [
            *(design_json(rows.data, i, kept[i]) for i in (0, 1)),
            design_json(rows.concomitant, 0, kept[2]),
        ],
        "covariance": _covariance_json(fit, None, "observed"),
    }


def _profile(profile: Profile, vcov: Covariance) -> Json:
    model = profile.held("save_model")
    kinds = {VarianceEstimate: "estimate_variance", TweedieProfile: "tweedie_profile", BoxCox: "boxcox"}
    found = (
        profile.found.limits(LEVEL)
        if isinstance(profile, VarianceEstimate)
        else profile.maximum.remarks(LEVEL)
    )
    estimates = profile.parameters(LEVEL)
    if isinstance(profile, EqlResult):  # which on a grid is the best of its points
        estimates["Estimate"] = profile.param_max.iloc[0].to_numpy()
    elif isinstance(profile, TweedieProfile):
        estimates["Estimate"] = profile.p_max
    return {
        **_common(kinds.get(type(profile), "eql"), profile, vcov),
        "estimates": table_json(estimates),
        "numbers": {
            name: numbers_json(getattr(profile, name)) for name in PROFILE_NUMBERS if hasattr(profile, name)
        },
        "call": getattr(profile, "call", None),
        "notes": list(getattr(profile, "notes", ())),
        "interval_warnings": list(found),
        "model": model_json(model),
    }


def model_json(result: object, vcov: Covariance = None) -> Json:
    """Return what the file of a result holds. `vcov` chooses its covariance."""
    if isinstance(result, LoadedModel):
        if vcov is not None:
            raise InputError("A loaded model is saved as it is. Give vcov= when you save the fit itself.")
        return result._document
    writers: dict[type, Any] = {
        GlmFit: _glm,
        DglmFit: _dglm,
        BetaFit: _beta,
        BetaTree: _tree,
        BetaMixture: _mixture,
        Profile: _profile,
    }
    for kind, write in writers.items():
        if isinstance(result, kind):
            return write(result, vcov)
    raise ArgumentError(
        f"save_model needs a fitted model or a profile of eqlpy, not a {type(result).__name__}."
    )
