"""An R program that repeats a fit, and the values of the two that should agree."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from eqlpy.rcode.families import definitions_for
from eqlpy.rcode.literals import call, named, number
from eqlpy.rcode.setting import Setting
from eqlpy.solver.scoring import Control

# A search places a maximum only to about the square root of the precision of its values.
SEARCHED = 100


class Pair(NamedTuple):
    """Two values agree if they differ by at most ``tolerance * slack * (abs(r) + floor)``."""

    quantity: str
    python: float
    r: float
    floor: float = 0
    slack: float = 1


def pairs_by_name(
    label: str, ours: pd.Series, theirs: pd.Series, floors: pd.Series, slack: float = 1
) -> Iterator[Pair]:
    """Pair values by name, so that a column that only one side has is a difference."""
    if list(ours.index) == list(theirs.index):  # names can repeat
        rows = zip(ours.index, ours, theirs, floors, strict=True)
    else:
        names = list(dict.fromkeys([*ours.index, *theirs.index]))
        sides = (side[~side.index.duplicated()].reindex(names) for side in (ours, theirs, floors))
        rows = zip(names, *sides, strict=True)
    for name, python, r, floor in rows:
        yield Pair(f"{label} {name}", python, r, np.nan_to_num(floor, posinf=0), slack)


@dataclass(frozen=True)
class Program:
    """`body` runs once the table ``d`` and ``formula`` exist. `shown` prints what it found."""

    setting: Setting
    body: list[str]
    shown: str
    own: str = ""  # the part of the body that names families and packages, and holds no text of the user's
    answer: str = ""  # R code for a list of what it found, and what sets that beside eqlpy's values
    pairs: Callable[[Mapping[str, Any]], Iterator[Pair]] | None = None

    @property
    def packages(self) -> list[str]:
        return sorted({*self.setting.packages, *re.findall(r"(\w+)::", self.own)})

    def lines(self, outside: Mapping[str, str]) -> list[str]:
        return [*definitions_for(self.own), *self.setting.formula_lines(outside), *self.body]


@runtime_checkable
class Scripted(Protocol):
    """A result that R can repeat."""

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        """Return the program, which refits about `most` points of a grid. `purpose` names it in a refusal."""


def r_control(control: Control) -> str | None:
    if (control.epsilon, control.maxit) == (Control.epsilon, Control.maxit):
        return None
    return f"glm.control(epsilon = {number(control.epsilon)}, maxit = {control.maxit})"


def fitting_program(
    function: str, setting: Setting, own: Mapping[str, str | None], *left_out: str
) -> Program:
    line = "fit <- " + call(function, ["formula", *named(own), *setting.arguments(*left_out)])
    return Program(setting, [line], "print(summary(fit))", " ".join([function, *named(own)]))
