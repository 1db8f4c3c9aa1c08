"""The R program that repeats a mixture, around what R's ``betamix`` passes over in silence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eqlpy.errors import InputError
from eqlpy.formula.deparse import deparse
from eqlpy.formula.syntax import Name
from eqlpy.formula.values import Numbers
from eqlpy.models.beta.equations import Links
from eqlpy.models.beta.mixture.components import Component
from eqlpy.models.beta.mixture.inputs import read_cluster
from eqlpy.models.beta.mixture.rows import MixtureData
from eqlpy.rcode import literals
from eqlpy.rcode.program import Program
from eqlpy.rcode.setting import read_setting

_STARTS = 10


def _links(links: Links) -> list[str]:
    return literals.named(
        {"link": literals.string(links[0].name), "link.phi": literals.string(links[1].name)}
    )


def _extra(extra: Component) -> str:
    mean = literals.numbers(extra.mean)
    if extra.type == "uniform":
        own = ['"uniform"', f"coef = {mean}", f"delta = {literals.number(extra.delta)}"]
    else:
        coef = f"coef = list(mean = {mean}, precision = {literals.numbers(extra.precision)})"
        own = ['"betareg"', coef, *_links(extra.links)]
    return literals.call("betareg::extraComponent", own)


def _check_in_reach(rows: MixtureData, extras: Sequence[Component], purpose: str) -> None:
    weights = rows.block.weights
    lacking = {
        "fractional weights": weights is not None and (weights != np.round(weights)).any(),
        "weights that repeat a row within an ID": weights is not None and rows.units is not None,
        "an offset of the precision": rows.block.z_offset is not None,
        "an offset beside an extra component": rows.block.offset is not None and extras,
        "fixed terms beside an extra component": np.concatenate(rows.shared).any() and extras,
    }
    if found := [what for what, present in lacking.items() if present]:
        raise InputError(f"{purpose} cannot repeat this mixture, since R's betamix does not take {found[0]}.")


def mixture_program(
    rows: MixtureData,
    given: Mapping[str, Any],
    k: int,
    links: Links,
    extras: Sequence[Component],
    purpose: str,
) -> Program:
    """`given` has the arguments of the call, and `k` is the number of components that the fit started with."""
    _check_in_reach(rows, extras, purpose)
    setting, parts, design = (
        read_setting(rows.data, purpose),
        rows.formula,
        rows.data.all_rows(purpose).design,
    )
    sides = [side.written(shared=False) for side in parts.sides] + [parts.third] * (parts.third != "1")
    setting.formula = f"{parts.left} ~ {' | '.join(sides)}"
    by_row = dict(setting.by_row)
    subset = by_row.pop("subset", None)
    offsets = [deparse(node.arguments[0], typed=True) for node in parts.sides[0].offsets]
    offsets += [by_row["offset"]] if "offset" in by_row else []
    if offsets:  # R would ignore those in the formula
        by_row["offset"] = offsets[0] if len(offsets) == 1 else " + ".join(f"({each})" for each in offsets)

    def add_array(name: str, values: np.ndarray) -> None:
        whole = np.ones(setting.n_rows or len(values))
        whole[slice(None) if design.rows.keep is None else design.rows.keep] = values
        setting.outside[f".{name}"], by_row[name] = Numbers(whole), f".{name}"

    if rows.unit is not None:
        by_row["ID"] = deparse(rows.unit, typed=True)
    elif rows.units is not None:
        add_array("ID", rows.units + 1)
    if isinstance(cluster := given["cluster"], str) and cluster.isidentifier():
        setting.columns |= read_setting(rows.data, purpose, f"~ {cluster}").columns
    if isinstance(cluster, str) and cluster in setting.columns:
        by_row["cluster"] = f"as.integer(factor({deparse(Name(cluster))}))"
    elif cluster is not None:
        add_array("cluster", read_cluster(cluster, rows.data, k).argmax(axis=0) + 1)

    body = [f"d$.{name} <- eval(quote({text}), d, environment(formula))" for name, text in by_row.items()]
    if subset:
        body += [
            "# betamix would ignore subset=.",
            f"d <- d[eval(quote({subset}), d, environment(formula)), , drop = FALSE]",
        ]
    own: dict[str, str] = {name: f".{name}" for name in ("weights", "offset") if name in by_row}
    own |= {"ID": "~ .ID"} if "ID" in by_row else {}
    own |= {"cluster": "d$.cluster"} if "cluster" in by_row else {"nstart": str(given["nstart"] or _STARTS)}
    if given["fixed"] is not None:
        own["fixed"] = "~ " + " | ".join(side.written(shared=True) for side in parts.sides)
    if extras:
        own["extra_components"] = literals.call("list", map(_extra, extras))
    own["FLXcontrol"] = (
        f"list(minprior = {literals.number(given['minprior'])}, tolerance = 1e-12, iter.max = 5000)"
    )
    arguments = ["formula", "data = d", f"k = {k}", *_links(links), *literals.named(own)]
    body += ["# R draws other starts, so it may order the components otherwise, or find another maximum."] * (
        cluster is None
    )
    body.append("fit <- " + literals.call("betareg::betamix", arguments))
    return Program(setting, body, "print(fit)\nsummary(fit)", "betareg::betamix flexmix::flexmix")
