"""From the object in a file to a loaded model. Every field is checked on the way."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from eqlpy.core.fit import Part
from eqlpy.formula.parser import parse_formula
from eqlpy.models.beta.equations import Links
from eqlpy.models.beta.extended_equations import Exceedance
from eqlpy.models.beta.extended_solve import MOST_QUAD
from eqlpy.models.beta.mixture.components import Component
from eqlpy.models.beta.mixture.fitted import Coefficients
from eqlpy.models.beta.summary import ESTIMATORS, PARTS
from eqlpy.models.beta.tree.grow import Growth
from eqlpy.models.beta.tree.nodes import TreeNode
from eqlpy.models.beta.tree.partition import Partition, Split, Splitter
from eqlpy.solver.factored import FactoredCovariance, Tie
from eqlpy.solver.scoring import Ending
from eqlpy.stored import loaded
from eqlpy.stored.designs import read_design, read_learnt, read_variable
from eqlpy.stored.families import read_family, read_link
from eqlpy.stored.fields import Field
from eqlpy.stored.loaded import LoadedModel
from eqlpy.stored.own_functions import Given
from eqlpy.stored.rowless import RowlessData, StoredDesign
from eqlpy.stored.values import read_expression, read_time

_GLMS = {"glm": loaded.LoadedGlm, "lm": loaded.LoadedLm, "aov": loaded.LoadedAov, "glm_nb": loaded.LoadedNb}
_PROFILES = ("estimate_variance", "eql", "tweedie_profile", "boxcox")


def _data(field: Field, designs: Sequence[StoredDesign]) -> RowlessData:
    return RowlessData(
        designs, field["response"].text(), field["n_missing"].whole(), field["weighted"].flag()
    )


def _common(field: Field, designs: Sequence[StoredDesign]) -> dict[str, Any]:
    parse_formula(formula := field["formula"].text())
    warnings, summary, likelihood = field["warnings"].texts(), field["summary"], field["log_likelihood"]
    converged, separated, boundary = (field[flag].flag() for flag in ("converged", "separated", "boundary"))
    kept = summary["tables"].each(Field.table) | summary["numbers"].each(Field.count_or_number)
    return {
        "data": _data(field, designs),
        "formula": formula,
        "nobs": field["nobs"].whole(1),
        "warnings": warnings,
        "cautions": field["cautions"].texts(),
        "ending": Ending(field["iterations"].whole(), converged, separated, boundary, warnings),
        "nuisance": field["parameters"].each(Field.number),
        "_maximum": (likelihood["value"].number(), likelihood["df"].whole()),
        "_printed": "\n".join(field["printed"].texts()),
        "_stored_summary": loaded.StoredSummary(formula, "\n".join(summary["text"].texts()), kept),
        "_document": field.value,
    }


def _part(field: Field, designs: Sequence[StoredDesign], given: Given) -> Part:
    labels = field["labels"].texts()
    values = [each.optional(Field.number) for each in field["coefficients"].items(len(labels))]
    return Part(
        field["name"].text(),
        designs[field["design"].whole(0, len(designs) - 1)].spec,
        read_link(field["link"], given),
        np.array([0.0 if value is None else value for value in values]),
        np.flatnonzero([value is not None for value in values]),
        labels,
        field["prefix"].text(),
        field["df"].optional(Field.whole),
    )


def _covariance(field: Field, parts: Sequence[Part], dense: bool = True) -> dict[str, Any]:
    p = sum(len(part.beta) for part in parts)
    diagonal = field["diagonal"].optional(lambda each: each.vector(p))
    less = field["less"].optional(lambda each: each.matrix(p))
    tie = field["tie"].optional(lambda each: Tie(each["contrast"].vector(p), each["variance"].number()))
    field.require(diagonal is None or not dense, "a root alone")
    field.require(diagonal is not None or (less is None and tie is None), "a root alone, or have a diagonal")
    found = FactoredCovariance(field["root"].matrix(p), diagonal, less, tie)
    return {"_covariance": found, "_covariance_type": field["type"].text()}


def _predictors(field: Field, names: Sequence[str], given: Given, dense: bool = True) -> dict[str, Any]:
    """Read a model that has one design for each of its parts."""
    designs = [read_design(each, given) for each in field["designs"].items(len(names))]
    parts = tuple(_part(each, designs, given) for each in field["parts"].items(len(names)))
    for name, part, design, each in zip(names, parts, designs, field["parts"].items(), strict=True):
        whole = len(part.beta) == len(design.spec.column_names) and np.array_equal(part.kept, design.kept)
        each.require(
            part.name == name and part.spec is design.spec and whole, f"the {name}, as in its design"
        )
    own = {"parts": parts, "call": field["call"].text()}
    return _common(field, designs) | own | _covariance(field["covariance"], parts, dense)


def _glm(field: Field, given: Given) -> loaded.LoadedGlm:
    kind, fields = field["kind"].choice(_GLMS), _predictors(field, ["mean"], given, dense=False)
    field["nobs"].require(fields["nobs"] >= len(fields["parts"][0].kept), "at least the rank")
    numbers = ["deviance", "null_deviance", *["theta", "SE_theta"] * (kind == "glm_nb")]
    fields |= {name: field[name].number() for name in numbers}
    fields |= {"twologlik": 2 * fields["_maximum"][0]} if kind == "glm_nb" else {}
    family = read_family(field["family"], fields["parts"][0].link, given)
    return _GLMS[kind](**fields, family=family, _estimated_dispersion=field["dispersion"].number())


def _designs_of(model: LoadedModel) -> Sequence[StoredDesign]:
    assert isinstance(model.data, RowlessData)
    return model.data.designs


def _dglm(field: Field, given: Given) -> loaded.LoadedDglm:
    mean, spread = _glm(field["mean_fit"], given), _glm(field["dispersion_fit"], given)
    fields = _common(field, [*_designs_of(mean), *_designs_of(spread)])
    return loaded.LoadedDglm(
        **fields,
        **_covariance(field["covariance"], [*mean.parts, *spread.parts]),
        call=field["call"].text(),
        method=field["method"].text(),
        m2loglik=-2 * fields["_maximum"][0],
        m2criterion=field["m2criterion"].number(),
        mean_fit=mean,
        dispersion_fit=spread,
        family=mean.family,
        rank=mean.rank,
    )


def _beta(field: Field, given: Given) -> loaded.LoadedBeta:
    field["kind"].choice(["betareg"])
    extension, own = field["exceedance"], dict[str, Any]()
    if extension.value is not None:
        extension["nu"].require((nu := extension["nu"].finite()) > 0, "positive")
        dist, quad = extension["dist"].choice(("xbeta", "xbetax")), extension["quad"].whole(2, MOST_QUAD)
        own = {"nu": nu, "_exceedance": Exceedance(dist, nu if extension["held"].flag() else None, quad)}
    fields = _predictors(field, [*PARTS, *["nu"] * bool(own and own["_exceedance"].nu is None)], given)
    return (loaded.LoadedExtendedBeta if own else loaded.LoadedBeta)(
        **fields,
        **own,
        type=field["type"].choice(ESTIMATORS),
        hessian=fields["_covariance_type"] == "observed",
        note=field["note"].text(),
        pseudo_r_squared=field["pseudo_r_squared"].number(),
        loglik=fields["_maximum"][0],
        link=fields["parts"][0].link,
        link_phi=fields["parts"][1].link,
    )


def _splitter(field: Field) -> Splitter:
    variable = read_variable(field["coding"])
    field["coding"].require(len(getattr(variable, "suffixes", " ")) == 1, "that of one column")
    flags = field["ordered"].flag(), field["is_text"].flag()
    node, time = read_expression(field["expression"]), field["time"].optional(read_time)
    return Splitter(field["name"].text(), node, variable, *flags, time)


def _split(splitters: dict[str, Splitter], field: Field) -> Split:
    name, (first, second) = field["variable"].choice(splitters), field["rules"].texts(2)
    if (levels := splitters[name].levels) is None:
        return Split(name, field["cut"].number(), None, None, (first, second))
    left, right = field["left"].names(), field["right"].names()
    field.require({*left, *right} <= set(levels) and not set(left) & set(right), "a division of the levels")
    return Split(name, field["cut"].optional(Field.text), left, right, (first, second))


def _node(id: int, field: Field, splitters: dict[str, Splitter], given: Given) -> TreeNode:
    split, rules, tests = (
        field["split"].optional(partial(_split, splitters)),
        field["rules"].texts(),
        field["tests"].table(),
    )
    children = tuple(child.whole(id + 1) for child in field["children"].items(2 if split else 0))
    field["tests"].require(
        tests.shape[0] == 2 and list(tests.columns) == list(splitters), "those of the splitters"
    )
    fit, n, stop = _beta(field["fit"], given), field["n"].count_or_number(), field["stop"].text()
    return TreeNode(
        id, 1 + len(rules), rules, n, fit, tests, split, children, stop, np.empty(0, dtype=np.intp)
    )


def _tree(field: Field, given: Given) -> loaded.LoadedTree:
    splitters = {each.name: each for each in map(_splitter, field["splitters"].items())}
    nodes = {id: _node(id, each, splitters, given) for id, each in enumerate(field["nodes"].items(), 1)}
    children = sorted(itertools.chain.from_iterable(node.children for node in nodes.values()))
    alike = len({tuple(node.fit.coefficients.index) for node in nodes.values()}) == 1
    field["nodes"].require(alike and children == list(range(2, len(nodes) + 1)), "one tree")
    learnt, growth = (
        read_learnt(field["learnt"], [each.node for each in splitters.values()], given),
        field["growth"],
    )
    root: Any = nodes[1].fit
    return loaded.LoadedTree(
        **_common(field, _designs_of(root)),
        nodes=nodes,
        note=field["note"].text(),
        notes=field["notes"].texts(),
        growth=Growth(
            growth["alpha"].finite(),
            growth["bonferroni"].flag(),
            growth["minsize"].finite(),
            growth["maxdepth"].optional(Field.whole),
            growth["trim"].finite(),
        ),
        _partition=Partition(splitters, {}, learnt),
    )


def _links(field: Field, given: Given) -> Links:
    return Links(*(read_link(each, given) for each in field.items(2)))


def _component(field: Field, widths: Sequence[int], given: Given) -> Component:
    mean, precision = field["mean"].vector(widths[0]), field["precision"].vector(widths[1])
    type = field["type"].choice(("betareg", "uniform"))
    return Component(type, mean, precision, field["delta"].number(), _links(field["links"], given))


def _mixture(field: Field, given: Given) -> loaded.LoadedMixture:
    designs = [read_design(each, given) for each in field["designs"].items(3)]
    widths = [len(design.spec.column_names) for design in designs]
    components = [_component(each, widths, given) for each in field["components"].items()]
    k, parts = len(components), tuple(_part(each, designs, given) for each in field["parts"].items())
    n_free, links = field["estimated"].whole(1, k), _links(field["links"], given)
    shared = tuple(
        np.isin(np.arange(width), [column.whole(0, width - 1) for column in side.items()])
        for side, width in zip(field["shared"].items(2), widths, strict=False)
    )
    expected = {f"concomitant.Comp.{j}": widths[2] for j in range(2, k + 1)}
    for name, side in zip(PARTS, shared, strict=True):
        expected |= {f"Comp.{j + 1}.{name}": (~side).sum() for j in range(n_free)} | {
            f"shared.{name}": side.sum()
        }
    found = sorted((part.name, len(part.beta)) for part in parts)
    field["parts"].require(
        found == sorted(each for each in expected.items() if each[1]), "those of the components"
    )
    fields = _common(field, designs[:2])
    rows = loaded.LoadedMixtureData(
        data=fields["data"],
        concomitant=_data(field, designs[2:]),
        specs=(designs[0].spec, designs[1].spec),
        shared=shared,
        outcome=read_expression(field["outcome"]),
        env=given.usable,
        unit=field["unit"].optional(read_expression),
        units=np.empty(0, dtype=np.intp) if field["grouped"].flag() else None,
    )
    ending = fields["ending"]
    return loaded.LoadedMixture(
        **fields,
        **_covariance(field["covariance"], parts),
        call=field["call"].text(),
        note=field["note"].text(),
        rows=rows,
        parts=parts,
        k=k,
        link=links.mean,
        link_phi=links.precision,
        loglik=fields["_maximum"][0],
        iter=ending.iterations,
        converged=ending.converged,
        undetermined=ending.boundary,
        _model=Coefficients(components, field["concomitant"].matrix(k, widths[2])),
        _n_free=n_free,
        _kept=[design.kept for design in designs],
        _shares=field["prior"].vector(k),
        _criteria={name: field[name].number() for name in ("BIC", "ICL")},
    )


def _profile(field: Field, given: Given) -> loaded.LoadedProfile:
    inner = field["model"]
    model = _READERS[inner["kind"].choice([*_GLMS, "dglm"])](inner, given)
    estimates, numbers = field["estimates"].table(), field["numbers"].each(Field.number)
    field["estimates"].require(
        estimates.shape[1] == 3 and estimates.index.is_unique, "estimates with two ends each"
    )
    return loaded.LoadedProfile(
        **_common(field, _designs_of(model)),
        model=model,
        **{name: value for name, value in numbers.items() if name in loaded.PROFILE_NUMBERS},
        **({"dim": len(estimates)} if field["kind"].value in _PROFILES[:2] else {}),
        call=field["call"].optional(Field.text),
        notes=field["notes"].texts(),
        _estimates=estimates,
        _remarks=field["interval_warnings"].texts(),
    )


_READERS: dict[str, Callable[[Field, Given], LoadedModel]] = {
    **dict.fromkeys(_GLMS, _glm),
    "dglm": _dglm,
    "betareg": _beta,
    "betatree": _tree,
    "betamix": _mixture,
    **dict.fromkeys(_PROFILES, _profile),
}


def read_model(field: Field, given: Given) -> LoadedModel:
    return _READERS[field["kind"].choice(_READERS)](field, given)
