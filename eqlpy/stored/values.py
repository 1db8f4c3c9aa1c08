"""The expressions and values of the formula language, as JSON and back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eqlpy.formula.contrasts import SCHEMES
from eqlpy.formula.deparse import format_number
from eqlpy.formula.parser import parse_expression
from eqlpy.formula.syntax import Call, Chain, Constant, Group, Node, Number, Unary
from eqlpy.formula.times import SECONDS, zone_named
from eqlpy.formula.values import Contrast, Factor, Numbers, Time, Value
from eqlpy.stored.fields import Field, Json, T, numbers_json, optional
from eqlpy.stored.needed import key_of

_NUMERIC = ("logical", "integer", "double")


def _in_full(node: Node) -> Node:
    """Spell out each number that R's 15 digits would change."""
    match node:
        case Number() if not node.integer and float(format_number(node.value)) != node.value:
            return Constant(repr(node.value))
        case Group():
            return Group(_in_full(node.inner))
        case Unary():
            return replace(node, operand=_in_full(node.operand))
        case Chain():
            return replace(node, operands=tuple(map(_in_full, node.operands)))
        case Call():
            return replace(node, arguments=tuple(map(_in_full, node.arguments)))
    return node


def expression_json(node: Node) -> str:
    return key_of(_in_full(node))


def read_expression(field: Field) -> Node:
    return parse_expression(field.text())


def by_expression(field: Field, read: Callable[[Field], T]) -> dict[str, T]:
    """Read an object whose keys are expressions, and spell them as this release does."""
    return {key_of(parse_expression(key)): value for key, value in field.each(read).items()}


def time_json(time: Time) -> Json:
    counting = {"class": time.kind, "unit": time.unit, "zone": time.zone}
    return {**counting, "shows_clock": time.shows_clock, "open": time.open}


def read_time(field: Field) -> Time:
    zone_named(zone := field["zone"].text())
    return Time(
        field["class"].choice(("Date", "POSIXct", "difftime")),
        field["unit"].choice(SECONDS),
        zone,
        field["shows_clock"].flag(),
        field["open"].choice(("", "column", "difference")),
    )


def contrast_json(contrast: Contrast) -> Json:
    scheme = contrast.scheme
    return {
        "scheme": scheme if isinstance(scheme, str) else value_json(scheme),
        "base": contrast.base,
        "width": contrast.width,
        "row_names": contrast.row_names,
        "numbered": contrast.numbered,
    }


def read_contrast(field: Field) -> Contrast:
    scheme = field["scheme"]
    return Contrast(
        scheme.choice(SCHEMES) if isinstance(scheme.value, str) else _read_numbers(scheme),
        field["base"].optional(Field.text),
        field["width"].optional(lambda width: width.whole(1)),
        field["row_names"].texts(),
        field["numbered"].flag(),
    )


def value_json(value: Value) -> Json:
    if isinstance(value, Numbers):
        names = {"column_names": value.column_names, "time": optional(time_json, value.time)}
        return {"type": value.kind, "values": numbers_json(value.values), **names}
    strings = [None if code < 0 else value.levels[code] for code in value.codes]
    if value.is_text:  # whose levels may be all the strings of a column
        return {"type": "character", "values": strings}
    about: Json = {
        "levels": value.levels,
        "ordered": value.ordered,
        "contrast": optional(contrast_json, value.contrast),
    }
    return {"type": "factor", "values": strings, **about}


def _read_numbers(field: Field) -> Numbers:
    kind, values = field["type"].choice(_NUMERIC), field["values"]
    by_rows = any(isinstance(item.value, list) for item in values.items()[:1])
    array = values.matrix() if by_rows else values.vector()
    names = field["column_names"].optional(lambda names: names.texts(array.shape[1] if by_rows else None))
    return Numbers(array, kind, names, field["time"].optional(read_time))


def read_factor(field: Field) -> Factor:
    is_text = field["type"].choice(("character", "factor")) == "character"
    strings = [item.optional(Field.text) for item in field["values"].items()]
    present = tuple(dict.fromkeys(string for string in strings if string is not None))
    levels = present if is_text else field["levels"].names()
    field["values"].require(set(present) <= set(levels), "among the levels")
    places = {level: code for code, level in enumerate(levels)}
    codes = np.array([-1 if string is None else places[string] for string in strings], dtype=np.intp)
    if is_text:
        return Factor(codes, levels, is_text=True)
    return Factor(codes, levels, field["ordered"].flag(), contrast=field["contrast"].optional(read_contrast))


def read_value(field: Field) -> Value:
    return _read_numbers(field) if field["type"].value in _NUMERIC else read_factor(field)
