"""The R script that repeats a result."""

from __future__ import annotations

from eqlpy.arguments import public
from eqlpy.core.fit import Fit
from eqlpy.errors import ArgumentError, InputError
from eqlpy.formula.deparse import format_name
from eqlpy.rcode.literals import literal
from eqlpy.rcode.program import Scripted

_LONGEST_CONSTANT = 100


@public
def r_script(object: Fit, *, data: str | None = None) -> str:
    """Return an R script that repeats a result. Writing it needs no R.

    Parameters
    ----------
    object
        A result of `glm`, `lm`, `glm_nb` or `eql`. For `betareg`, `dglm`, `boxcox` and `tweedie_profile`,
        the script calls R's package for that model.
    data
        The name of the data frame in your R session. The script then holds no rows, and stops where it
        needs an array that you passed. By default it holds the columns that the fit read, and runs as it is.

    Returns
    -------
    str

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> print(r_script(glm("fail ~ temp", binomial, datasets.load("challenger")), data="shuttle"))
    d <- shuttle
    formula <- fail ~ temp
    fit <- glm(formula, family = binomial(link = "logit"), data = d, na.action = na.omit)
    print(summary(fit))
    """
    if not isinstance(object, Scripted):
        raise ArgumentError(
            f"There is no R code for a {type(object).__name__}, only for a model or a profile."
        )
    if data is not None and not (isinstance(data, str) and data):
        raise InputError(
            "data must be the name of a data frame in R, or None to write the rows into the script."
        )
    made = object.r_program("r_script")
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
