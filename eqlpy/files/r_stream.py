"""R's serialization format, read as far as tables need it. Functions, models and environments are passed over."""

from __future__ import annotations

import codecs
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

SYMBOL, PAIRS, LOGICAL, INTEGER, DOUBLE, COMPLEX, TEXT, LIST, RAW, COMPACT = (
    1,
    2,
    10,
    13,
    14,
    15,
    16,
    19,
    24,
    238,
)
NA_INTEGER = -(2**31)
_ENVIRONMENT, _CALL, _STRING, _EXPRESSIONS, _CODE, _POINTER, _WEAK, _S4, _REFERENCE = (
    4,
    6,
    9,
    20,
    21,
    22,
    23,
    25,
    255,
)
_LINKED = {PAIRS, 3, 5, _CALL, 17}  # with closures, promises and dots
_PRIMITIVES = {7, 8}
_BY_NAME = {247, 248, 249}  # packages and namespaces
_CONSTANTS = {241, 242, 250, 251, 252, 253, 254}  # NULL, R's own environments, and marks for no value
_CODE_SEEN, _CODE_SHARED, _CODE_WITH_ATTRIBUTES = 243, 244, {239, 240}
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_TYPES = {LOGICAL: "i4", INTEGER: "i4", DOUBLE: "f8", COMPLEX: "c16", RAW: "u1"}


@dataclass
class Node:
    """An object of R's.

    The `value` is an array, a list of strings or of nodes, the names and nodes of `PAIRS`, or for a `COMPACT`
    vector the name of its class and its state.
    """

    kind: int
    value: Any = None
    attributes: dict[str, Node] = field(default_factory=dict)


class _Binary:
    def __init__(self, content: bytes, start: int, order: str) -> None:
        self.content, self.at, self.order = content, start, order
        self._unpack = struct.Struct(f"{order}i").unpack_from

    def integer(self) -> int:
        self.at += 4
        return self._unpack(self.content, self.at - 4)[0]

    def string(self, length: int) -> bytes:
        self.at += length
        return self.content[self.at - length : self.at]

    def array(self, dtype: str, count: int) -> np.ndarray:
        values = np.frombuffer(self.content, self.order + dtype, count, self.at)
        self.at += values.nbytes
        return values


class _Lines:
    """The format of ``ascii = TRUE``, which has a line for each value."""

    def __init__(self, content: bytes, start: int) -> None:
        self._line = iter(content[start:].splitlines()).__next__

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def _double(self) -> float:
        line = self._line().decode()
        return np.nan if line == "NA" else float.fromhex(line) if "x" in line else float(line)

    def string(self, length: int) -> bytes:
        return self._line().replace(rb"\?", b"?").decode("unicode_escape").encode("latin1")

    def array(self, dtype: str, count: int) -> np.ndarray:
        read: Callable[[], complex] = {
            "i4": self.integer,
            "f8": self._double,
            "c16": lambda: complex(self._double(), self._double()),
            "u1": lambda: int(self._line(), 16),
        }[dtype]
        return np.array([read() for _ in range(count)], dtype)


class _Parser:
    def __init__(self, source: _Binary | _Lines) -> None:
        self.source, self.integer = source, source.integer
        self.known: list[Node] = []  # what later objects may refer to
        self.encoding = "utf-8"
        version, _, _ = (self.integer() for _ in range(3))
        if version == 3:
            native = source.string(self.integer()).decode()
            if re.fullmatch(r"(?i)CP[0-9]+|ISO.*|latin.*", native):
                self.encoding = codecs.lookup(native).name

    def _length(self) -> int:
        length = self.integer()
        if length == -1:
            length = (self.integer() << 32) + self.integer() % 2**32
        if length < 0:
            raise ValueError("a negative length")
        return length

    def _string(self, flags: int) -> str | None:
        if (length := self.integer()) < 0:
            return None
        raw = self.source.string(length)
        try:
            return raw.decode("utf-8" if flags & _UTF8 else "latin1" if flags & _LATIN1 else self.encoding)
        except UnicodeError:  # from an older R on Windows, which did not name its encoding
            return raw.decode("cp1252", "replace")

    def _strings(self) -> list[str | None]:
        return [self._string(self.integer()) for _ in range(self._length())]

    def _attributes(self, flags: int = _HAS_ATTRIBUTES) -> dict[str, Node]:
        return dict(self.node().value or ()) if flags & _HAS_ATTRIBUTES else {}

    def _remember(self, node: Node) -> Node:
        self.known.append(node)
        return node

    def _linked(self, flags: int) -> Node:
        node = Node(flags & 255, [])
        while flags & 255 in _LINKED:
            self._attributes(flags)
            tag = self.node().value if flags & _HAS_TAG else None
            node.value.append((tag if isinstance(tag, str) else "", self.node()))
            flags = self.integer()
        node.value += [("", last)] if (last := self.node(flags)).kind not in _CONSTANTS else []
        return node

    def _pass_over_code(self) -> None:
        """Byte code is a vector of instructions and their constants."""
        self.node()
        for _ in range(self.integer()):
            if (kind := self.integer()) == _CODE:
                self._pass_over_code()
            else:
                self._pass_over_constant(kind)

    def _pass_over_constant(self, kind: int) -> None:
        while kind in (PAIRS, _CALL, _CODE_SHARED, *_CODE_WITH_ATTRIBUTES):
            if kind == _CODE_SHARED:
                _, kind = self.integer(), self.integer()
            for _ in range(1 + (kind in _CODE_WITH_ATTRIBUTES)):
                self.node()
            self._pass_over_constant(self.integer())
            kind = self.integer()
        if kind == _CODE_SEEN:
            self.integer()
        else:
            self.node()

    def node(self, flags: int | None = None) -> Node:
        flags = self.integer() if flags is None else flags
        node = Node(kind := flags & 255)
        if kind in _CONSTANTS:
            return node
        if kind == _REFERENCE:
            return self.known[(flags >> 8 or self.integer()) - 1]
        if kind in _LINKED:
            return self._linked(flags)
        if kind == SYMBOL:
            return self._remember(Node(kind, self._string(self.integer())))
        if kind in _BY_NAME:
            self.integer()
            return self._remember(Node(kind, self._strings()))
        if kind == COMPACT:
            return Node(kind, (self.node().value[0][1].value, self.node()), self._attributes())
        if kind == _ENVIRONMENT:  # whether it is locked, then its parent, two stores and attributes
            self._remember(node)
            self.integer()
            for _ in range(4):
                self.node()
            return node
        if kind in _TYPES:
            node.value = self.source.array(_TYPES[kind], self._length())
        elif kind == TEXT:
            node.value = self._strings()
        elif kind in (LIST, _EXPRESSIONS):
            node.value = [self.node() for _ in range(self._length())]
        elif kind == _STRING or kind in _PRIMITIVES:
            self._string(flags)
        elif kind == _CODE:
            self.integer()
            self._pass_over_code()
        elif kind in (_POINTER, _WEAK):
            self._remember(node)
            for _ in range(2 * (kind == _POINTER)):
                self.node()
        elif kind != _S4:
            raise ValueError(f"an object of the unknown type {kind}")
        node.attributes = self._attributes(flags)
        return node


def parse(content: bytes) -> Node:
    """Return the object of an ``.rds`` file, or the `PAIRS` of a workspace."""
    found = re.match(rb"(?:RD.[23]\r?\n)?([XAB])\r?\n", content)
    if found is None:
        raise ValueError("no format is named")
    if found[1] == b"A":
        return _Parser(_Lines(content, found.end())).node()
    return _Parser(_Binary(content, found.end(), ">" if found[1] == b"X" else "<")).node()
