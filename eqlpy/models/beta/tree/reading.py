"""From the formulas and the table of a tree to its rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from eqlpy.arrays import Data
from eqlpy.core.data import AllRows, ModelData, prepare
from eqlpy.core.inputs import check_range
from eqlpy.core.zeros import Policy
from eqlpy.errors import ArgumentError, FormulaError
from eqlpy.families import Link
from eqlpy.families.family import SHARE
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse, deparse_formula
from eqlpy.formula.design import table_for
from eqlpy.formula.syntax import Formula, Node, Number, names_in
from eqlpy.formula.table import open_table
from eqlpy.formula.update import expand_dot, rows_formula, terms_of, variables_of
from eqlpy.models.beta.inputs import (
    require_in_memory,
    without_edges,
)
from eqlpy.models.beta.tree.partition import Partition

_CONSTANT = Number(1.0)


class TreeData(NamedTuple):
    formula: str  # in three parts, with any recoding of the response
    arguments: dict[str, Any]  # those of the call that choose the rows
    data: ModelData  # it knows which rows were dropped
    root: ModelData  # the same rows, as the subset of a beta regression
    partition: Partition
    note: str  # what became of zeros and ones


def partition_part(partition: object) -> Node:
    """Parse the argument `partition`."""
    if not isinstance(partition, str):
        raise ArgumentError(
            f'partition must be a formula such as "~ age + region", not a {type(partition).__name__}. '
            "Give the table as data=."
        )
    parsed = parse_formula(partition if "~" in partition else f"~ {partition}")
    if parsed.response is not None or len(parsed.parts) > 1:
        raise FormulaError(
            f'partition must be a plain right side such as "~ age + region", not {partition:.200}.'
        )
    return parsed.parts[0]


def _three_parts(formula: str, partition: object) -> tuple[Node, tuple[Node, ...]]:
    parsed = parse_formula(formula)
    text, parts = deparse_formula(parsed), parsed.parts
    last = () if partition is None else (partition_part(partition),)
    if parsed.response is None:
        raise FormulaError(f"The formula {text:.200} needs a response to the left of the ~.")
    if len(parts) > 3:
        raise FormulaError(f"A tree takes at most three parts, as in y ~ x | z | c, unlike {text:.200}.")
    if last and len(parts) == 3:
        raise FormulaError(
            f"The partition is given twice: as the third part of {text:.200}, and as partition."
        )
    if not last and len(parts) < 3:
        raise FormulaError(
            f"The formula {text:.200} does not say what to split by. Give a partition such as "
            '"~ age + region", or a third part, as in y ~ x | 1 | age + region.'
        )
    return parsed.response, (*(*parts, _CONSTANT)[:2], *(last or parts[2:]))


def _without_dots(response: Node, parts: Sequence[Node], columns: Sequence[str]) -> tuple[Node, ...]:
    """Write out ``.``: in the model it leaves out the partitioning variables, and in the partition the model's."""

    def expanded(part: Node, others: Sequence[Node]) -> Node:
        taken = {name for node in others for name in names_in(node)}
        free = [name for name in columns if name not in taken]
        return parse_formula(expand_dot(deparse_formula(Formula(response, (part,))), free)).parts[0]

    model = [expanded(part, parts[2:]) for part in parts[:2]]
    return (*model, expanded(parts[2], model))


def _splitting_variables(response: Node, part: Node) -> list[Node]:
    terms = terms_of(deparse_formula(Formula(None, (part,))))
    if terms.offsets:
        raise FormulaError(
            f"{terms.offsets[0]:.200} belongs to the model of the nodes, not to the partition."
        )
    if not (nodes := [terms.variables[label] for label in terms.predictors]):
        raise FormulaError('The partition has no variable to split by. Name some, as in "~ age + region".')
    for node in nodes:
        if set(names_in(response)) <= set(names_in(node)):
            raise FormulaError(
                f"The partitioning variable {deparse(node):.200} is made of the response, so its groups would "
                "differ whatever the data. Leave it out."
            )
    return nodes


def _knowing_the_dropped(root: ModelData, chosen: ModelData) -> ModelData:
    assert root.record is not None
    assert chosen.record is not None
    found = chosen.all_rows("betatree").design
    own: dict[str, Any] = {name: getattr(found, name) for name in ("rows", "n_missing", "padded_index")}
    mean, precision = (
        AllRows(replace(held.design, **own), held.block)
        for held in map(partial(root.all_rows, "betatree"), (0, 1))
    )
    return replace(
        root,
        mean=mean,
        dispersion=precision,
        n_missing=chosen.n_missing,
        row_arguments=chosen.row_arguments,
        record=root.record.changed(**chosen.record.only("subset")),
    )


def read_tree_data(
    formula: str, partition: object, data: Data, link: Link, policy: Policy, **rows: Any
) -> TreeData:
    """Choose the rows that are complete in all three parts, and encode them. `rows` are arguments of `prepare`."""
    response, parts = _three_parts(formula, partition)
    require_in_memory(data, "betatree")
    by_row = [value for name in ("weights", "offset") if isinstance(value := rows[name], str)]
    columns = [] if data is None else [name for name in open_table(data, "data").names if name not in by_row]
    parts = _without_dots(response, parts, columns)
    splitting, model = _splitting_variables(response, parts[2]), parts[: 1 if parts[1] == _CONSTANT else 2]
    needed = [*variables_of(deparse_formula(Formula(None, model))).values(), *splitting]

    read = partial(prepare, link=link, family_name="betatree")
    check = partial(check_range, support=SHARE, family_name="betatree")
    chosen = read(rows_formula(response, needed), data, check=check, **rows)
    assert chosen.record is not None
    given = chosen.record.only("data", *rows)
    chosen, note = without_edges(chosen, policy, "betatree")
    keep, env = chosen.all_rows("betatree").design.rows.keep, given["env"] or {}
    found = Partition.of(
        splitting, table_for(response, env) if data is None else open_table(data, "data"), env, keep
    )
    recoded = parse_formula(chosen.spec.formula).response
    complete: dict[str, Any] = given | {"subset": keep}
    root = read(deparse_formula(Formula(recoded, model)), two_parts=True, **complete)
    arguments = {"formula": deparse_formula(Formula(response, parts)), **given}
    whole = deparse_formula(Formula(recoded, parts))
    return TreeData(whole, arguments, _knowing_the_dropped(root, chosen), root, found, note)
