"""A result beside the same fit in the user's R, which runs through rpy2."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, public
from eqlpy.conventions import Conventions, following, nearest_version
from eqlpy.core.data import ModelData
from eqlpy.core.fit import Fit
from eqlpy.display import format_table
from eqlpy.errors import ArgumentError, FitError, InputError, RUnavailableError
from eqlpy.formula.syntax import functions_in
from eqlpy.formula.values import Factor, Value
from eqlpy.rcheck.session import call_r
from eqlpy.rcheck.worker import Column
from eqlpy.rcode.literals import as_time, is_integer, string, strings
from eqlpy.rcode.program import Program, Scripted

_VERSION = "function() list(version = as.character(getRversion()))"
_LACKING = """function(names) list(names = as.character(
  Filter(function(name) !suppressMessages(requireNamespace(name, quietly = TRUE)), names[[1]])))"""

# The code runs below the user's workspace, so it neither sees nor changes their variables.
_RUN = """function(given, columns, outside) {
  # Each variable is a list of its name, its numbers and its levels.
  variables <- function(x) {
    at <- seq_len(length(x) / 3) * 3
    values <- Map(function(v, levels) if (is.null(levels)) v else levels[v], x[at - 1], x[at])
    setNames(values, unlist(x[at - 2]))
  }
  code <- given[[1]]
  n <- given[[2]]
  columns <- variables(columns)
  outside <- variables(outside)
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


def _doubles(values: Any, convert: str = "x") -> Column:
    # A NaN would be a level of factor(x).
    data = np.asarray(values, dtype=float).tobytes(order="F")
    return data, f"function(x) {{ x <- replace(x, is.na(x), NA); {convert} }}"


def _to_r(name: str, value: Value) -> list[Column]:
    if isinstance(value, Factor):
        places = _doubles(np.where(value.codes < 0, np.nan, value.codes + 1.0))
        return [([name], "identity"), places, (list(value.levels), "identity")]
    convert = f"as.{value.kind}(x)" if value.kind == "logical" or is_integer(value) else "x"
    if value.values.ndim == 2:
        names = f"list(NULL, {strings(value.column_names)})" if value.column_names else "NULL"
        convert = f"matrix({convert}, nrow = {len(value)}, dimnames = {names})"
    elif value.time:
        convert = as_time(convert, value.time)
    return [([name], "identity"), _doubles(value.values, convert), ([], "function(x) NULL")]


def _run(program: Program) -> dict[str, Any]:
    """Run `program`, and return the list of numbers and strings that its `answer` then gives."""
    setting = program.setting
    if lacking := call_r(_LACKING, [(program.packages, "identity")])["names"]:
        package = lacking[0]
        raise RUnavailableError(
            f'This fit needs the R package {package}. In R, run install.packages("{package}").'
        )
    outside = {name: f".outside[[{string(name)}]]" for name in setting.outside}
    code = "\n".join([*program.lines(outside), program.answer])
    variables = (
        [column for name, value in some.items() for column in _to_r(name, value)]
        for some in (setting.columns, setting.outside)
    )
    values = call_r(_RUN, [([code], "identity"), _doubles([setting.n_rows])], *variables)
    if "error" in values:
        raise FitError(
            f"R could not repeat the fit, so there is nothing to compare. It said: {values['error'][0]}"
        )
    return values


class Comparison(pd.DataFrame):  # type: ignore[misc]
    """A table that says, when printed, which R it is of. What is made from it is a plain one."""

    def __repr__(self) -> str:
        return f"{self.attrs['note']}\n{self.to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{self.attrs['note']}</p>\n{self.to_html()}"


def _has_other_columns(data: ModelData, version: str) -> bool:
    """Say whether the formula gives other names or values under the conventions of another R."""
    assert data.record is not None
    then, now = Conventions.of(data.record.r_version), Conventions.of(version)
    called = {name for node in data.spec.terms.variables.values() for name in functions_in(node)}
    if not ("C" in called and then.contrasts_keep_levels != now.contrasts_keep_levels) and not (
        called & {"bs", "ns"} and then.knots_leave_boundary != now.knots_leave_boundary
    ):
        return False
    other, weights = replace(data.record, r_version=version).run(), np.sqrt(np.arange(1.0, data.rows.p + 1))
    old, new = (each.all_rows("compare_with_r").block.predictor(weights) for each in (data, other))
    return other.spec.column_names != data.spec.column_names or not np.array_equal(old, new)


def _pairs(fit: Fit, max_points: int, purpose: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the values of both sides under the conventions of the R at hand, and what to say of that R."""
    program = fit.r_program(purpose, max_points) if isinstance(fit, Scripted) else None
    if program is None or program.pairs is None:
        raise ArgumentError(
            f"{purpose} takes a result of glm, lm or glm_nb, or a profile of one, not a {type(fit).__name__}. "
            "r_script writes R code for the other models."
        )
    version = nearest_version(found := call_r(_VERSION)["version"][0])
    note = f"Compared with R {found}, under the conventions of R {version}."
    with following(version):
        if _has_other_columns(fit.data, version):
            note += " They give the formula other columns, so the model was fitted again."
            program = replace(fit.repeatable(), r_version=version).run().r_program(purpose, max_points)
        assert program.pairs is not None
        table = pd.DataFrame(list(program.pairs(_run(program))))
    return table.astype({"python": float, "r": float}), {"r_version": version, "note": note}


def _compare(fit: Fit, tolerance: float, max_points: int, purpose: str) -> pd.DataFrame:
    if as_number(tolerance, "tolerance") <= 0:
        raise InputError(f"tolerance must be positive, not {tolerance!r}.")
    if as_number(max_points, "max_points") < 3 or max_points % 1:
        raise InputError(f"max_points must be a whole number of at least 3, not {max_points!r}.")
    table, said = _pairs(fit, int(max_points), purpose)
    same = (table["python"] == table["r"]) | (table["python"].isna() & table["r"].isna())
    table["difference"] = (table["python"] - table["r"]).mask(same, 0.0)
    allowed = tolerance * table.pop("slack") * (table["r"].abs() + table.pop("floor"))
    table["agrees"] = same | ((table["difference"].abs() <= allowed) & np.isfinite(table["r"]))
    table = Comparison(table)
    table.attrs = said
    return table


@public
def compare_with_r(fit: Fit, *, tolerance: float = 1e-6, max_points: int = 50) -> pd.DataFrame:
    """Run the `r_script` of a fit in your R, and return a table of the differences.

    It needs R and rpy2, and follows the conventions of that R whatever `r_version` is. For `eql`
    it also runs CRAN's EQL package, if that is installed.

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
        The columns are `quantity`, `python`, `r`, `difference` and `agrees`. Printing says which R it was, and
        ``attrs["r_version"]`` has the version whose conventions were followed.

    Raises
    ------
    RUnavailableError
        If R, rpy2 or an R package is missing. The message says what to install.

    References
    ----------
    The other side is R's ``glm`` or ``lm``, ``glm.nb`` or ``boxcox`` of the package MASS, or ``eql`` of the package
    EQL (Thaler 2009). The rule for agreement is eqlpy's own.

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

    Use it in your own tests, to check that a fit stays the same as R's.

    Parameters
    ----------
    fit, tolerance, max_points
        As in `compare_with_r`.

    Returns
    -------
    None
        It returns only if every quantity agrees.

    References
    ----------
    It compares with the same functions of R as `compare_with_r`.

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
            f"{len(differing)} of {len(table)} quantities differ from R's for {fit.formula}. {table.attrs['note']}\n"
            f"{format_table(differing.head(30), 10)}"
        )
