"""What a built-in function declares, and R's way of matching arguments to its parameters."""

import enum
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from eqlpy.errors import did_you_mean
from eqlpy.formula.values import Refusal


class Needs(enum.Enum):
    """How much of its column a function has to see."""

    # Each row of the result depends on that row alone.
    ROW = enum.auto()
    # It learns levels or a basis from the whole column, and returns a row-wise function that applies them
    # to its first argument and its `...`.
    BASIS = enum.auto()
    # It reduces the whole column to a few numbers, which new data reuse.
    SUMMARY = enum.auto()
    # It builds or indexes a whole vector, so the result depends on the positions of the rows.
    POSITION = enum.auto()


def _r_name(parameter: inspect.Parameter) -> str:
    if parameter.kind is parameter.VAR_POSITIONAL:
        return "..."
    name = parameter.name.rstrip("_")
    return name if name == "ordered_result" else name.replace("_", ".")  # R's one name with an underscore


@dataclass(frozen=True)
class Builtin:
    """A function of values. Its parameters have R's names, with underscores for dots and ``*`` for ``...``.

    With `labels_arguments`, it takes any keywords, and gets the name of each argument as `labels`.
    A parameter that starts with an underscore is the evaluator's, and no formula can name it.
    """

    function: Callable[..., Any]
    needs: Needs = Needs.ROW
    labels_arguments: bool = False

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """The parameters by their names in R."""
        found = inspect.signature(self.function).parameters.values()
        return {_r_name(p): p for p in found if p.name[0] != "_"}

    def match(self, keywords: Sequence[str]) -> list[inspect.Parameter]:
        """Return the parameter of each argument: by exact name, then by abbreviation, then by position."""
        parameters = self.parameters
        if self.labels_arguments:
            return [parameters["..."]] * len(keywords)
        free = [
            name
            for name, p in parameters.items()
            if p.kind is p.POSITIONAL_OR_KEYWORD and name not in keywords
        ]
        named = {}
        for keyword in filter(None, keywords):
            if keyword in named:
                raise Refusal(f"the argument {keyword!r} is given twice.")
            named[keyword] = keyword if keyword in parameters else self._complete(keyword, free)
        names = [named[keyword] if keyword else free.pop(0) if free else "..." for keyword in keywords]
        if "..." in names and "..." not in parameters:
            raise Refusal(f"there are too many arguments. It takes: {', '.join(parameters)}.")
        for name in free:
            if parameters[name].default is inspect.Parameter.empty:
                raise Refusal(f"the argument {name!r} is missing.")
        return [parameters[name] for name in names]

    def _complete(self, keyword: str, free: list[str]) -> str:
        candidates = [name for name in free if name.startswith(keyword)]
        # R's poly takes any single number for the degree, so `deg = 2` works there too.
        if not candidates and "degree" in self.parameters and "degree".startswith(keyword):
            return "degree"
        if len(candidates) != 1:
            hint = did_you_mean(keyword, self.parameters) or f" It takes: {', '.join(self.parameters)}."
            raise Refusal(f"there is no argument {keyword!r}.{hint}")
        free.remove(candidates[0])
        return candidates[0]
