"""The R script that repeats a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from eqlpy.arguments import public
from eqlpy.errors import ArgumentError, InputError
from eqlpy.formula.deparse import format_name
from eqlpy.models import BetaFit, EqlResult, GlmFit
from eqlpy.models.joint.dglm_fit import DglmFit
from eqlpy.models.profiling.boxcox_result import BoxCox
from eqlpy.models.profiling.tweedie_result import TweedieProfile
from eqlpy.rcheck import program
from eqlpy.rcheck.eql_program import eql_program
from eqlpy.rcheck.literals import literal

_WRITERS: dict[type, Callable[[Any, str], program.Program]] = {
    GlmFit: program.glm_program,
    EqlResult: eql_program,
    BetaFit: program.beta_program,
    DglmFit: program.dglm_program,
    TweedieProfile: program.tweedie_program,
    BoxCox: program.boxcox_program,
}
_LONGEST_CONSTANT = 100


@public
def r_script(object: Any, *, data: str | None = None) -> str:
    """Return an R script that repeats a result. Writing it needs no R.

    Parameters
    ----------
    object
        A result of `glm`, `lm`, `glm_nb` or `eql`. For `betareg`, `dglm`, `boxcox` and `tweedie_profile`,
        the script calls R's package for that model.
    data
        The name of the data frame in your R session. The script then holds no rows, and stops where it
        needs an array that you passed. By default it holds the columns that the fit read, and runs as it is.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> print(r_script(glm("fail ~ temp", binomial, datasets.load("challenger")), data="shuttle"))
    d <- shuttle
    formula <- fail ~ temp
    fit <- glm(formula, family = binomial(link = "logit"), data = d, na.action = na.omit)
    print(summary(fit))
    """
    write = next((each for kind, each in _WRITERS.items() if isinstance(object, kind)), None)
    if write is None:
        raise ArgumentError(
            f"There is no R code for a {type(object).__name__}, only for a model or a profile."
        )
    if data is not None and not (isinstance(data, str) and data):
        raise InputError(
            "data must be the name of a data frame in R, or None to write the rows into the script."
        )
    made = write(object, "r_script")
    outside = {
        name: literal(value)
        if data is None or len(value) <= _LONGEST_CONSTANT
        else f'stop("Put the {len(value):,} values that you passed in Python here.")'
        for name, value in made.setting.outside.items()
    }
    if data is None:
        table = made.setting.table_lines()
    else:
        table = ["# d is the table of the fit."] if data == "d" else [f"d <- {format_name(data)}"]
    return "\n".join([*table, *made.lines(outside), made.shown]) + "\n"
