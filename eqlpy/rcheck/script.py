"""The R script and the Python code that repeat a result."""

from __future__ import annotations

import inspect
import json
import math
import numbers
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.arguments import public
from eqlpy.core.call import CallRecord
from eqlpy.core.fit import Fit
from eqlpy.errors import ArgumentError, InputError
from eqlpy.families import Family, Link, LinkFamily, VarianceFamily
from eqlpy.formula.deparse import format_name
from eqlpy.rcode.families import kind_of, python_family, python_link
from eqlpy.rcode.literals import literal
from eqlpy.rcode.program import Program, Scripted
from eqlpy.solver.scoring import Control

LONGEST_CONSTANT = 100
_LONGEST = 100
_OF_THE_USER = ("data", "env", "weights", "offset", "etastart", "mustart")  # a report holds no column


@public
def r_script(object: Fit, *, data: str | None = None) -> str:
    """Return an R script that repeats a result. Writing it needs no R.

    Parameters
    ----------
    object
        A result of `glm`, `lm`, `glm_nb`, `estimate_variance` or `eql`. For `betareg`, `dglm`, `boxcox` and
        `tweedie_profile`, the script calls R's package for that model.
    data
        The name of the data frame in your R session. The script then holds no rows, and stops where it
        needs an array that you passed. By default it holds the columns that the fit read, and runs as it is.

    Returns
    -------
    str
        The script. It fits the model or computes the profile, and prints the result.

    References
    ----------
    The script calls R's ``glm`` and ``lm``, and the packages MASS, statmod, EQL, dglm and betareg. Writing a
    fit out as R code is eqlpy's own.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> print(r_script(glm("fail ~ temp", binomial, datasets.load("challenger")), data="shuttle"))
    d <- shuttle
    formula <- fail ~ temp
    fit <- glm(formula, family = binomial(link = "logit"), data = d, na.action = na.omit)
    print(summary(fit))
    """
    if data is not None and not (isinstance(data, str) and data):
        raise InputError(
            "data must be the name of a data frame in R, or None to write the rows into the script."
        )
    made = program_of(object)
    if data is None:
        return script_text(made, made.setting.table_lines())
    table = "# d is the table of the fit." if data == "d" else f"d <- {format_name(data)}"
    return script_text(made, [table], LONGEST_CONSTANT)


def program_of(result: object) -> Program:
    if not isinstance(result, Scripted):
        raise ArgumentError(
            f"There is no R code for a {type(result).__name__}, only for a model or a profile."
        )
    return result.r_program("r_script")


def script_text(program: Program, table: Sequence[str], longest: float = math.inf) -> str:
    """Join the lines that make the `table` to a program. It stops at an array of more than `longest` values."""
    outside = {
        name: literal(value)
        if len(value) <= longest
        else f'stop("Put the {len(value):,} values that you passed in Python here.")'
        for name, value in program.setting.outside.items()
    }
    return "\n".join([*table, *program.lines(outside), program.shown]) + "\n"


def _values(values: ArrayLike) -> str | None:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        return None
    if len(array) > 4 and np.allclose(array, np.linspace(array[0], array[-1], len(array)), 1e-15, 1e-15):
        return f"numpy.linspace({array[0].item()!r}, {array[-1].item()!r}, {len(array)})"
    return repr(array.tolist()) if len(array) <= _LONGEST else None


def _text(value: object) -> str | None:
    """Return code for an argument, or None if it is data of the user's."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False) if value.isprintable() else repr(value)
    if isinstance(value, numbers.Real | np.bool_):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, Family):
        return python_family(value)
    if isinstance(value, VarianceFamily):
        kind = kind_of(value.family(*(values[0] for values in value.trial_values)))
        if kind is None or not set(kind.params) <= set(value.params):  # the powers of shares have no function
            return None
        return f"eqlpy.{kind.python}({python_link(value.link)})"
    if isinstance(value, Link):
        return python_link(value)
    if isinstance(value, LinkFamily):
        return f"eqlpy.{value.name}LinkFamily({'tied=True' * value.tied})"
    if isinstance(value, Control):
        return f'{{"epsilon": {value.epsilon!r}, "maxit": {value.maxit}}}'
    if isinstance(value, Mapping):
        items = {_text(key): _text(item) for key, item in value.items()}
        if None in items or None in items.values():
            return None
        return "{" + ", ".join(f"{key}: {item}" for key, item in items.items()) + "}"
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return repr(list(value))
    return _values(value) if isinstance(value, list | tuple | np.ndarray) else None


def python_code(result: object, read: str | None = None) -> str:
    """Return the call that gave `result`. `read` is an expression for its table."""
    record: CallRecord | None = getattr(result, "record", None)
    if record is None:
        raise ArgumentError(f"There is no code for a {type(result).__name__}, only for a model or a profile.")
    given = dict(record.arguments)
    known = inspect.signature(record.function).parameters
    arguments, passed = [_text(given.pop("formula"))], []
    for name, value in given.items():
        default = known[name].default if name in known else None
        usual = value is None or name in ("n_jobs", "verbose")
        plain = value.name if isinstance(value, Link) and name == "dlink" else value
        if usual or (isinstance(plain, str | numbers.Real) and plain == default):
            continue
        try:
            text = None if name in _OF_THE_USER and not isinstance(value, str) else _text(value)
        except InputError:  # a family or a link of the user's own
            text = None
        passed += [name] * (text is None and not (name == "data" and read))
        arguments.append(f"{name}={text or name}")
    listed = "".join(f"    {argument},\n" for argument in arguments)
    lines = ["import numpy"] * ("=numpy." in listed or ": numpy." in listed) + ["import eqlpy", ""]
    lines += [f"data = {read}"] * bool(read)
    lines += [f"# First define what you passed to the fit: {', '.join(passed)}."] * bool(passed)
    return "\n".join(
        [*lines, f"result = eqlpy.{record.function.__name__}(\n{listed})", "print(result.summary())\n"]
    )
