"""The data frames among the objects that rdata has parsed.

Only what is asked for is converted, since a workspace also holds functions and models, which rdata may refuse.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

Convert = Callable[[Any], Any]


def _pairs(node: Any, convert: Convert) -> Iterator[tuple[str, Any]]:
    """Walk a pairlist, which is how R stores a workspace and attributes."""
    while node is not None and node.info.type.name == "LIST":
        yield str(convert(node.tag)), node.value[0]
        node = node.value[1]


def _attribute(node: Any, name: str, convert: Convert) -> Any:
    found = dict(_pairs(node.attributes, convert)).get(name)
    return () if found is None else convert(found)


def _members(node: Any, convert: Convert) -> list[tuple[str, Any]]:
    if node.info.type.name != "VEC":
        return list(_pairs(node, convert))
    return list(zip(map(str, _attribute(node, "names", convert)), node.value, strict=False))


def _is_frame(node: Any, convert: Convert) -> bool:
    return "data.frame" in list(_attribute(node, "class", convert))


def data_frames(root: Any, name: str, convert: Convert) -> dict[str, Any]:
    """Return the data frames of a workspace or a named list, or under `name` the one that `root` is."""
    members = [(name, root)] if _is_frame(root, convert) else _members(root, convert)
    return {key: node for key, node in members if _is_frame(node, convert)}


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    """Keep the levels and their order. A level that is itself NA, as from ``addNA``, is named as R prints it."""
    levels = ["NA" if level is None else str(level) for level in attributes["levels"]]
    places = np.ma.filled(codes, 0).astype(int) - 1
    return pd.Categorical.from_codes(places, levels, ordered="ordered" in attributes["class"])


def _integer64(doubles: Any, _: Mapping[str, Any]) -> Any:
    """The package bit64, which data.table uses for large counts, hides integers in the bits of doubles."""
    integers = np.asarray(doubles, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def integer_sequence(state: Any) -> tuple[Any, Any]:
    """Expand ``10:1``, which R saves as its length, start and step. rdata drops the end of one that descends."""
    count, start, step = map(int, state.value)
    info = replace(state.info, type=type(state.info.type).INT)
    return info, (start + step * np.arange(count)).astype(np.int32)


CLASSES = {"factor": _factor, "ordered": _factor, "integer64": _integer64}


def _columns(name: str, node: Any, convert: Convert) -> Iterator[tuple[str, Any]]:
    """Yield a column, or those of a matrix or an inner table under the names that ``write.csv`` gives them."""
    if _is_frame(node, convert):
        for inner, member in _members(node, convert):
            yield from _columns(f"{name}.{inner}", member, convert)
        return
    shape = _attribute(node, "dim", convert)
    if len(shape) != 2:
        yield name, convert(node)
        return
    rows, count = map(int, shape)
    values = convert(type(node)(node.info, node.value, None)) if node.info.type.name == "STR" else node.value
    labels = [*_attribute(node, "dimnames", convert), None, None][1]
    for i, label in enumerate(range(1, count + 1) if labels is None else labels):
        yield name if count == 1 else f"{name}.{label}", values[i * rows : (i + 1) * rows]


def to_frame(node: Any, convert: Convert, construct: Callable[[Any, Any], pd.DataFrame]) -> pd.DataFrame:
    """Convert a data frame. `construct` is rdata's, which takes columns and attributes."""
    columns = [each for name, member in _members(node, convert) for each in _columns(name, member, convert)]
    by_place = {str(place): values for place, (_, values) in enumerate(columns)}  # names can repeat
    frame = construct(by_place, {"row.names": _attribute(node, "row.names", convert)})
    return frame.set_axis([name for name, _ in columns], axis=1)


def with_contrasts(node: Any, convert: Convert) -> list[str]:
    """Name the columns that carry contrasts of their own."""
    return [
        name
        for name, each in _members(node, convert)
        if "contrasts" in dict(_pairs(each.attributes, convert))
    ]
