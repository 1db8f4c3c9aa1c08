"""A result beside the same fit in the user's R, which runs through rpy2."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, public
from eqlpy.core.fit import Fit
from eqlpy.display import format_table
from eqlpy.errors import ArgumentError, FitError, InputError, RUnavailableError
from eqlpy.formula.values import Factor, Value
from eqlpy.rcode.literals import as_time, is_integer, string, strings
from eqlpy.rcode.program import Program, Scripted

_INSTALL = (
    "Install R from https://www.r-project.org, and then rpy2: `python -m pip install rpy2` for R 4.5 or "
    "later, or `python -m pip install rpy2==3.5.17` for an older R. r_script(fit) needs neither."
)

# The code runs below the user's workspace, so it neither sees nor changes their variables.
_RUN = """function(code, columns, n, outside) {
  kept <- options(contrasts = c("contr.treatment", "contr.poly"))
  zone <- Sys.getenv("TZ", NA)
  locale <- Sys.getlocale("LC_TIME")
  on.exit({
    options(kept)
    if (is.na(zone)) Sys.unsetenv("TZ") else Sys.setenv(TZ = zone)
    Sys.setlocale("LC_TIME", locale)
  })
  scope <- new.env(parent = parent.env(globalenv()))
  scope$d <- data.frame(row.names = seq_len(n))
  for (name in names(columns)) scope$d[[name]] <- columns[[name]]
  scope$.outside <- outside
  scope$library <- function(splines) list2env(list(ns = splines::ns, bs = splines::bs), scope)
  tryCatch(suppressWarnings(suppressMessages(eval(parse(text = code, encoding = "UTF-8"), scope))),
    error = function(e) list(error = conditionMessage(e)))
}"""


def _interface() -> ModuleType:
    """Return rpy2's low level, which the conversion rules of the user's own code do not reach."""
    try:
        import rpy2.robjects  # noqa: F401  (starts R)
        from rpy2 import rinterface
    except Exception as error:  # rpy2 raises several kinds when R is missing or does not match it
        cause = (
            "rpy2 is not installed"
            if isinstance(error, ModuleNotFoundError)
            else f"R did not start ({error})"
        )
        raise RUnavailableError(f"A comparison with R needs R and rpy2, but {cause}. {_INSTALL}") from None
    return rinterface


def _to_r(r: ModuleType, value: Value) -> object:
    if isinstance(value, Factor):
        places = r.FloatSexpVector(np.where(value.codes < 0, np.nan, value.codes + 1.0))
        return r.baseenv["["](r.StrSexpVector(list(value.levels)), places)
    vector = r.FloatSexpVector(np.ascontiguousarray(value.values.ravel(order="F"), dtype=float))
    if value.kind == "logical" or is_integer(value):
        vector = r.baseenv[f"as.{value.kind}"](vector)
    vector = r.evalr("function(x) replace(x, is.na(x), NA)")(vector)  # a NaN would be a level of factor(x)
    if value.values.ndim == 1:
        return r.evalr(f"function(x) {as_time('x', value.time)}")(vector) if value.time else vector
    names = f"list(NULL, {strings(value.column_names)})" if value.column_names else "NULL"
    return r.baseenv["matrix"](vector, nrow=len(value), dimnames=r.evalr(names))


def _as_list(r: ModuleType, values: dict[str, Value]) -> object:
    items = r.ListSexpVector([_to_r(r, value) for value in values.values()])
    return r.baseenv["names<-"](items, r.StrSexpVector(list(values)))


def _run(program: Program) -> dict[str, Any]:
    """Run `program`, and return the list of numbers and strings that its `answer` then gives."""
    r, setting = _interface(), program.setting
    for package in program.packages:
        if not r.evalr(f"suppressMessages(requireNamespace({string(package)}, quietly = TRUE))")[0]:
            raise RUnavailableError(
                f'This fit needs the R package {package}. In R, run install.packages("{package}").'
            )
    outside = {name: f".outside[[{string(name)}]]" for name in setting.outside}
    code = "\n".join([*program.lines(outside), program.answer])
    found = r.evalr(_RUN)(code, _as_list(r, setting.columns), setting.n_rows, _as_list(r, setting.outside))
    values = {
        name: list(item)
        if isinstance(item, r.StrSexpVector)
        else np.array(r.evalr("function(x) replace(as.double(x), is.na(x), NaN)")(item))
        for name, item in zip(found.names, found, strict=True)
    }
    if "error" in values:
        raise FitError(
            f"R could not repeat the fit, so there is nothing to compare. It said: {values['error'][0]}"
        )
    return values


def _compare(fit: Fit, tolerance: float, max_points: int, purpose: str) -> pd.DataFrame:
    if as_number(tolerance, "tolerance") <= 0:
        raise InputError(f"tolerance must be positive, not {tolerance!r}.")
    if as_number(max_points, "max_points") < 3 or max_points % 1:
        raise InputError(f"max_points must be a whole number of at least 3, not {max_points!r}.")
    program = fit.r_program(purpose, int(max_points)) if isinstance(fit, Scripted) else None
    if program is None or program.pairs is None:
        raise ArgumentError(
            f"{purpose} takes a result of glm, lm or glm_nb, or a profile of one, not a {type(fit).__name__}. "
            "r_script writes R code for the other models."
        )
    table = pd.DataFrame(list(program.pairs(_run(program)))).astype({"python": float, "r": float})
    same = (table["python"] == table["r"]) | (table["python"].isna() & table["r"].isna())
    table["difference"] = (table["python"] - table["r"]).mask(same, 0.0)
    allowed = tolerance * table.pop("slack") * (table["r"].abs() + table.pop("floor"))
    table["agrees"] = same | ((table["difference"].abs() <= allowed) & np.isfinite(table["r"]))
    return table


@public
def compare_with_r(fit: Fit, *, tolerance: float = 1e-6, max_points: int = 50) -> pd.DataFrame:
    """Run the `r_script` of a fit in your R, and return a table of the differences.

    It needs R and rpy2. For `eql` it also runs CRAN's EQL package, if that is installed.

    Parameters
    ----------
    fit
        A result of `glm`, `lm`, `glm_nb`, `estimate_variance`, `eql` or `boxcox`. Of a `tweedie_profile`, the
        model is compared.
    tolerance
        The largest relative difference that counts as agreement. That of a coefficient is relative to its
        size plus its standard error.
    max_points
        How many points of a grid R refits: the highest ones, and others spread over it. A smoothed profile
        is refitted whole.

    Returns
    -------
    DataFrame
        The columns are `quantity`, `python`, `r`, `difference` and `agrees`.

    Raises
    ------
    RUnavailableError
        If R, rpy2 or an R package is missing. The message says what to install.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> compare_with_r(fit)["agrees"].all()  # doctest: +SKIP
    True
    """
    return _compare(fit, tolerance, max_points, "compare_with_r")


@public
def assert_agrees_with_r(fit: Fit, *, tolerance: float = 1e-6, max_points: int = 50) -> None:
    """Raise an AssertionError that lists the rows of `compare_with_r` that do not agree, if there are any.

    Examples
    --------
    >>> from eqlpy import datasets, eql
    >>> assert_agrees_with_r(eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn")))  # doctest: +SKIP
    """
    __tracebackhide__ = True  # pytest then points at the caller
    table = _compare(fit, tolerance, max_points, "assert_agrees_with_r")
    differing = table[~table.pop("agrees")].set_index("quantity")
    if len(differing):
        raise AssertionError(
            f"{len(differing)} of {len(table)} quantities differ from R's for {fit.formula}:\n"
            f"{format_table(differing.head(30), 10)}"
        )
