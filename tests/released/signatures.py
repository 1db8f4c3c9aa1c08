"""Signatures as text without annotations, and whether a new one serves every caller of an old one."""

import ast
import inspect
from inspect import Parameter, Signature

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
STARRED = {Parameter.VAR_POSITIONAL: "*args", Parameter.VAR_KEYWORD: "**kwargs"}


def plain(default):
    """Return a default as a literal. Any other becomes its name or what it prints."""
    if inspect.isroutine(default):
        return f"<{default.__name__}>"
    try:
        return ast.literal_eval(repr(default))
    except (SyntaxError, ValueError):
        return f"<{' '.join(repr(default).split())}>"


def signature_of(function):
    return Signature(
        Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else plain(p.default))
        for p in inspect.signature(function).parameters.values()
    )


def parse(text):
    """Read back ``str(signature_of(function))``."""
    return inspect.signature(eval(f"lambda {text[1:-1]}: None"))


def kinds(signature):
    return {p.kind for p in signature.parameters.values()}


def breaks(old, new):
    """List the ways in which `new` fails a caller of `old`."""
    found = [f"{text} is gone" for kind, text in STARRED.items() if kind in kinds(old) - kinds(new)]
    before, after = ({n: p for n, p in s.parameters.items() if p.kind not in STARRED} for s in (old, new))
    for place, (name, was) in enumerate(before.items()):
        if (now := after.get(name)) is None:
            found.append(f"{name} is gone")
        elif now.kind != was.kind:
            found.append(f"{name} is now {now.kind.description}")
        elif was.kind in POSITIONAL and list(after).index(name) != place:
            found.append(f"{name} has moved")
        elif was.default is not was.empty and now.default != was.default:
            found.append(f"{name} has lost its default {was.default!r}")
    for name, now in after.items():
        if name not in before and now.default is now.empty:
            found.append(f"{name} is new and required")
        elif name not in before and now.kind in POSITIONAL and Parameter.VAR_POSITIONAL in kinds(old):
            found.append(f"{name} takes the place of *args")
    return found


def calls(signature):
    """Yield each count of positional arguments that a signature takes, with the fewest and the most keywords."""
    named = [p for p in signature.parameters.values() if p.kind not in STARRED]
    fewest = sum(p.kind == p.POSITIONAL_ONLY and p.default is p.empty for p in named)
    most = sum(p.kind in POSITIONAL for p in named) + 3 * (Parameter.VAR_POSITIONAL in kinds(signature))
    any_other = ["any_other"] * (Parameter.VAR_KEYWORD in kinds(signature))
    for count in range(fewest, most + 1):
        rest = [p for i, p in enumerate(named) if p.kind == p.KEYWORD_ONLY or i >= count]
        yield count, [p.name for p in rest if p.default is p.empty]
        yield count, [p.name for p in rest if p.kind != p.POSITIONAL_ONLY] + any_other


def unbound(new, method, first=None):
    """List the calls of `method` that `new` refuses. A generic function takes the result as `first`."""
    attempts = list(calls(method))
    if first:
        by_name = [(0, [first, *keywords]) for count, keywords in attempts if count == 0]
        attempts = [(count + 1, keywords) for count, keywords in attempts] + by_name
    found = []
    for count, keywords in attempts:
        try:
            new.bind(*range(count), **dict.fromkeys(keywords))
        except TypeError as error:
            found.append(f"{count} by position and {keywords}: {error}")
    return found
