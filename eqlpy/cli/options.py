"""Arguments and flags that several commands share."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from typing import Annotated

from typer import Argument, Option

from eqlpy import families
from eqlpy.arrays import ByRow
from eqlpy.errors import InputError, did_you_mean

File = Annotated[
    str, Argument(metavar="FILE", help="A table, - for standard input, or a shipped data set such as yarn.")
]
Formula = Annotated[str, Argument(metavar="FORMULA", help='An R formula, such as "y ~ x1 + factor(x2)".')]
Link = Annotated[str | None, Option(metavar="NAME", help="The link function; by default the family's.")]
Level = Annotated[float, Option(metavar="P", help="The confidence level.")]
CheckR = Annotated[bool, Option("--check-r", help="Run the same fit in R, and compare.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Workers; -1 for all cores.")]

_PLAIN = (
    "gaussian",
    "binomial",
    "poisson",
    "Gamma",
    "inverse_gaussian",
    "quasibinomial",
    "quasipoisson",
    "wedderburn",
)
FAMILY_HELP = f'{", ".join(_PLAIN)}, "negative_binomial(THETA)", "tweedie(POWER)" or "quasi(VARIANCE)"'


@dataclasses.dataclass(frozen=True)
class RowOptions:
    """The flags that weigh and choose rows."""

    weights: Annotated[str | None, Option(metavar="EXPR", help="A column or an R expression.")] = None
    offset: Annotated[str | None, Option(metavar="EXPR", help='Such as "log(exposure)".')] = None
    subset: Annotated[str | None, Option(metavar="EXPR", help='The rows to use, such as "y > 0".')] = None

    @property
    def given(self) -> dict[str, ByRow]:
        return {name: text for name, text in dataclasses.asdict(self).items() if text}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one flag for each field of its parameters that are dataclasses."""
    own = inspect.signature(command).parameters.values()
    groups = {
        p.name: p.annotation
        for p in own
        if isinstance(p.annotation, type) and dataclasses.is_dataclass(p.annotation)
    }
    flags = [p for p in own if p.name not in groups]
    for group in groups.values():
        flags += inspect.signature(group).parameters.values()

    @functools.wraps(command)
    def expanded(**given: object) -> None:
        made = {
            name: group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**given, **made)

    expanded.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flags])  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in flags}
    return expanded


def number_or_word(text: str) -> str | float:
    """Return the number that `text` is, or else the text."""
    try:
        return float(text)
    except ValueError:
        return text


def read_family(text: str, link: str | None) -> families.Family:
    """Return the family of `glm` that ``--family`` and ``--link`` name.

    >>> read_family("gamma", "log").call
    'Gamma(link = "log")'
    """
    name, argument = (part.strip() for part in re.fullmatch(r"(?s)([^(]*)\(?(.*?)\)?", text).groups())  # type: ignore[union-attr]
    name, links = name.casefold().replace(".", "_").replace("-", "_"), {} if link is None else {"link": link}
    plain = {known.casefold(): known for known in _PLAIN}
    if name in plain and not argument:
        return getattr(families, plain[name])(**links)
    if name in plain:
        raise InputError(f"--family {plain[name]} takes nothing in brackets. Give a link with --link.")
    if name == "quasi" and argument:
        return families.quasi(variance=argument, **links)
    if name in ("tweedie", "negative_binomial") and isinstance(value := number_or_word(argument), float):
        if name == "tweedie":
            return families.tweedie(value, link or "log")
        return families.negative_binomial(value, **links)
    raise InputError(f"--family must be {FAMILY_HELP}, not {text!r}.{did_you_mean(text, _PLAIN)}")
