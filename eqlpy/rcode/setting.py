"""What a fit read, as R needs it: the table's columns, the formula, and the arguments that go by row."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from eqlpy.core.data import ModelData
from eqlpy.errors import InputError
from eqlpy.formula import parse_formula
from eqlpy.formula.collation import sort_key
from eqlpy.formula.contrasts import contrast_coding, is_scheme, scheme_named
from eqlpy.formula.deparse import deparse, deparse_formula, format_name, variable_name
from eqlpy.formula.frame import as_node
from eqlpy.formula.functions import BUILTINS
from eqlpy.formula.layout import FactorVariable, respelt
from eqlpy.formula.levels import used_levels, with_fitted_levels
from eqlpy.formula.syntax import Call, Chain, Name, Node, children, functions_in, names_in
from eqlpy.formula.table import Table, missing_rows, open_table, read_named, read_value
from eqlpy.formula.times import settled, time_of
from eqlpy.formula.values import Factor, Numbers, Value
from eqlpy.rcode import literals
from eqlpy.rcode.times import time_lines

_BY_ROW = ("weights", "subset", "offset", "etastart", "mustart")
# Functions and operators that read text as they read a factor, and the operators of a formula.
_LEVEL_BLIND = {"factor", "as.factor", "ordered", "as.ordered", "interaction", "is.na", "paste", "paste0"}
_ORDERINGS = {"<", "<=", ">", ">="}


@dataclass
class Setting:
    """`columns` make up the table ``d``. `outside` is what else the formula and its arguments name."""

    formula: str
    n_rows: int
    columns: dict[str, Value] = field(default_factory=dict)
    outside: dict[str, Value] = field(default_factory=dict)
    by_row: dict[str, str] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    orders: dict[str, tuple[list[str], bool]] = field(default_factory=dict)  # levels, and whether ordered
    packages: list[str] = field(default_factory=list)
    successes: bool = False  # the response is a factor, or successes and failures
    session: list[str] = field(default_factory=list)  # lines that run first
    definitions: list[str] = field(default_factory=list)  # lines for the environment of the formula

    def arguments(self, *left_out: str) -> list[str]:
        """Return the arguments that R's model functions share."""
        shared = {"data": "d", **self.by_row, **self.options}
        return literals.named({name: text for name, text in shared.items() if name not in left_out})

    def table_lines(self) -> list[str]:
        columns = (f"d[[{literals.string(k)}]] <- {literals.literal(v)}" for k, v in self.columns.items())
        return [f"d <- data.frame(row.names = seq_len({self.n_rows}))", *columns]

    def formula_lines(self, outside: Mapping[str, str]) -> list[str]:
        """Fix the order of levels, and define ``formula``. `outside` has R code for each such variable."""
        lines = self.session + ["library(splines)"] * ("splines" in self.packages)
        for name, (levels, ordered) in self.orders.items():
            column = f"d[[{literals.string(name)}]]"
            lines.append(f"{column} <- {literals.as_factor(column, levels, ordered)}")
        if not (self.outside or self.definitions):
            return [*lines, f"formula <- {self.formula}"]
        lines += ["formula <- local({", *self.definitions]
        for name, value in self.outside.items():
            text = outside[name]
            if isinstance(value, Factor) and not value.is_text:
                text = literals.as_factor(text, value.levels, value.ordered)
            lines.append(f"  {format_name(name)} <- {text}")
        return [*lines, f"  {self.formula}", "})"]


def _read_as_text(node: Node, blind: bool = True) -> Iterator[str]:
    """Yield the names that stand where text and a factor would give different values."""
    if isinstance(node, Name) and not blind:
        yield node.name
    if isinstance(node, Call):
        blind = blind and node.function in _LEVEL_BLIND | {"relevel", "C", "droplevels", "I"}
        blind = blind or node.function in _LEVEL_BLIND
    elif isinstance(node, Chain):
        blind = not _ORDERINGS.intersection(node.operators)
    for child in children(node):
        yield from _read_as_text(child, blind)


def _read_as_factor(node: Node) -> Iterator[str]:
    """Yield the names that stand where R takes a factor and no text."""
    if isinstance(node, Call) and node.function in ("C", "relevel", "droplevels"):
        yield from (child.name for child in children(node) if isinstance(child, Name))
    for child in children(node):
        yield from _read_as_factor(child)


def _level_order(value: Value, stays_text: bool, always: bool) -> tuple[list[str], bool] | None:
    """Return the levels of a factor, and those of text that R could sort otherwise in some locale."""
    if not isinstance(value, Factor):
        return None
    if not value.is_text:
        return list(value.levels), value.ordered
    levels = sorted(value.levels, key=sort_key)
    plain = levels == sorted(levels) and all(re.fullmatch("[A-Za-z0-9]+", level) for level in levels)
    return None if (plain or stays_text) and not always else (levels, False)


def _column(table: Table, name: str) -> Value:
    try:
        return settled(read_named(table.raw(name), name, table.index))
    except InputError:  # as lists in `. - tags`, of which only the missing values count
        return Numbers(np.where(missing_rows(table.raw(name)), np.nan, 0.0))


def _contrasts(data: ModelData, given: Mapping[str, object]) -> str:
    wanted, entries = {spelling: x for k, x in given.items() for spelling in (k, respelt(str(k)))}, []
    for held in (data.all_rows("r_script"), data.dispersion):
        for label, variable in held.design.spec.variables.items() if held else ():
            name = variable_name(held.design.spec.terms.variables[label])  # type: ignore[union-attr]
            choice = wanted.get(name, wanted.get(label))
            if choice is None or not isinstance(variable, FactorVariable):
                continue
            if isinstance(choice, str) and is_scheme(choice):
                text = f'"contr.{scheme_named(choice)}"'
            else:
                coding = contrast_coding(variable.contrast, variable.levels)
                text = literals.literal(Numbers(coding.matrix.toarray(), column_names=coding.names or ()))
            entries.append(f"{literals.string(name)} = {text}")
    return literals.call("list", dict.fromkeys(entries))


def read_setting(data: ModelData, purpose: str, dformula: str | None = None) -> Setting:
    """Gather what R needs to see the same rows. `purpose` is the name that the user called."""
    design = data.all_rows(purpose).design
    if data.record is None:
        raise InputError(f"The model {data.spec.formula} is part of another. Give {purpose} that one.")
    given = data.record.arguments
    env = given["env"] or {}
    table = open_table({} if given["data"] is None else given["data"], "data")
    parsed = parse_formula(given["formula"])
    setting = Setting(deparse_formula(parsed), table.n_rows)
    setting.successes = design.y.ndim == 2 or design.response_kind == "factor"
    assert parsed.response is not None
    nodes = [parsed.response, *parsed.parts, *(parse_formula(dformula).parts if dformula else ())]

    arrays: dict[str, Value] = {}
    for name in _BY_ROW:
        if isinstance(given[name], str):
            nodes.append(as_node(given[name], table))
            setting.by_row[name] = deparse(nodes[-1], typed=True)
        elif name == "subset" and design.rows.selected is not None:
            arrays[name] = Numbers(design.rows.selected + 1.0)
        elif name != "subset" and given[name] is not None:
            arrays[name] = read_value(given[name])

    functions = {name for node in nodes for name in functions_in(node)}
    names = dict.fromkeys(name for node in nodes for name in names_in(node))
    own = [name for name in (*functions, *names) if callable(env.get(name)) and name not in table]
    if foreign := [*own, *(functions - BUILTINS.keys() - {"offset", "[", "[,"})]:
        raise InputError(
            f"The formula calls the Python function {foreign[0]!r}, which R cannot run. "
            "Put its values in a column of the table, and fit again."
        )
    setting.packages += ["splines"] * bool(functions & {"ns", "bs"})
    as_text = {name for node in nodes for name in _read_as_text(node)}
    as_factor = {name for node in nodes for name in _read_as_factor(node)}
    for name in table.names if "." in names else filter(table.__contains__, names):
        setting.columns[name] = value = _column(table, name)
        # R takes no text as a response.
        if order := _level_order(value, name in as_text, name in as_factor or parsed.response == Name(name)):
            setting.orders[name] = order
    setting.outside = {
        name: settled(read_value(env[name])) for name in names if name in env and name not in table
    }
    for name in as_factor & setting.outside.keys():
        if isinstance(value := setting.outside[name], Factor) and value.is_text:
            setting.outside[name] = replace(with_fitted_levels(value, used_levels(value)), is_text=False)
    # R's families cannot compute with a response of durations.
    if isinstance(parsed.response, Name) and not any(parsed.response.name in names_in(n) for n in nodes[1:]):
        for held in (setting.columns, setting.outside):
            if isinstance(response := held.get(parsed.response.name), Numbers) and time_of(response):
                held[parsed.response.name] = Numbers(response.values)
    setting.session, setting.definitions = time_lines(
        nodes, [*setting.columns.values(), *setting.outside.values()]
    )
    for name, value in arrays.items():
        spare = f".{name}"
        while spare in table or spare in names:
            spare += "_"
        setting.outside[spare], setting.by_row[name] = value, spare

    setting.options["na.action"] = f"na.{design.na_action}"
    if given["contrasts"]:
        setting.options["contrasts"] = _contrasts(data, given["contrasts"])
    if data.start is not None:
        setting.options["start"] = literals.numbers(data.start)
    return setting
