"""The report of one result: what it says, the evidence, and how to repeat it."""

from __future__ import annotations

import os
import platform
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, public
from eqlpy.core.fit import Fit
from eqlpy.core.profile import Profile
from eqlpy.diagnostics.case_influence import case_influence
from eqlpy.diagnostics.param_influence import param_influence
from eqlpy.display.axes import SomeAxes
from eqlpy.display.notebook import html_table
from eqlpy.display.sentences import listed
from eqlpy.errors import ArgumentError, EqlError, EqlWarning, InputError
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse
from eqlpy.generics import plot, summary
from eqlpy.models.beta.tree.plots import figure_size
from eqlpy.models.beta.tree.result import BetaTree
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.glm.summary import glm_cautions
from eqlpy.models.variance.result import VarianceEstimate
from eqlpy.rcheck import python_code, r_script
from eqlpy.reports.page import element, figure, page, wrap
from eqlpy.saving import check_destination, save
from eqlpy.screening.result import PLOTS, Screening

_MOST_ROWS = 20
_WIDE, _PANEL = (6.4, 4.3), (4.6, 3.7)


@dataclass(frozen=True)
class Source:
    """The table of a command: its name, and the Python expression that reads it."""

    name: str
    python: str
    by_line: bool = True  # or the rows are numbered from 1


def _screening_finding(result: Screening) -> list[str]:
    def active(names: list[str], what: str) -> str:
        return f"Effects that {what}: {listed(names)}." if names else f"No effect was found to {what}."

    sought = result.method not in ("lenth", "dong")
    return [active(result.location, "move the mean"), active(result.dispersion, "change the spread") * sought]


def _profile(result: Profile | Screening, level: float) -> Iterator[str]:
    if isinstance(result, Screening):
        captions = (
            "Noise lies on the line.",
            "The spread at the two levels of each factor.",
            "Each test and its limit.",
        )
        for which, caption in zip(PLOTS, captions, strict=True):
            yield figure(partial(_on, result.plot, which), caption, _WIDE)
        return
    region = "inside the contour" if getattr(result, "dim", 1) == 2 else "above the horizontal line"
    verdict = "lie in the interval, which the warnings may undermine"
    caption = f"How well each value fits. Those {region} "
    caption += f"{verdict if result.remarks(level) else 'are consistent with the data'}."
    yield figure(lambda ax: plot(result, alpha=level, do_bw=False, ax=ax), caption, _WIDE)


def _binned(result: VarianceEstimate, level: float) -> Iterator[str]:
    caption = (
        "Each point is the average squared residual of rows with like fitted means. The line is the estimated "
        "variance, or where the data say little the one that the model assumes. The band shows how far the "
        "interval lets it turn. Points that bend away from the line speak against this form of the variance."
    )
    yield figure(lambda ax: result.plot(level, ax=ax), caption, _WIDE)


def _tree(result: BetaTree) -> Iterator[str]:
    caption = (
        "Each split with its p-value, and below them the responses of each leaf, with its fitted mean in red."
    )
    yield figure(lambda ax: result.plot(ax=ax), caption, figure_size(result.nodes))


def _on(plot: Callable[..., object], which: int | str, ax: SomeAxes) -> None:
    plot(which, ax=ax)


def _estimates(result: Fit | Screening, level: float) -> Iterator[str]:
    if isinstance(result, Screening):
        yield result.page().html()
    else:
        yield (summary(result, level) if isinstance(result, Profile) else summary(result)).page().html()


def _diagnostics(result: Fit) -> Iterator[str]:
    model = result.held("A diagnostic")
    draw = partial(plot, model)
    figures = (
        figure(partial(_on, draw, which), text, _PANEL) for which, text in model.about().panels.items()
    )
    yield wrap("div", figures, "panels")


def _some_rows(table: pd.DataFrame, total: int, what: str) -> Iterator[str]:
    more = f" The first {_MOST_ROWS} are shown." * (len(table) > _MOST_ROWS)
    yield element(
        "p", f"{len(table):,} of {total:,} rows {what}.{more}" if len(table) else f"No rows {what}."
    )
    if len(table):
        yield html_table(table.head(_MOST_ROWS), digits=3)


def _flagged(result: Fit) -> Iterator[str]:
    model = result if isinstance(result, BetaTree) else result.held("A diagnostic")
    if (standardized := model.about().standardized) is None:
        table = case_influence(model).flagged()[["leverage", "std_pearson", "cook", "flags"]]
        yield from _some_rows(
            table, model.nobs, "pass a limit of Weiderer (2004), the most influential first"
        )
    else:
        residuals = standardized().rename("residual")
        table = residuals[residuals.abs() > 2].sort_values(key=np.abs, ascending=False).to_frame()
        yield from _some_rows(table, model.nobs, "have a standardized residual beyond ±2")
    if len(table):
        yield element(
            "p", "Even a right model flags about one row in twenty. Check them before you drop any.", "note"
        )


def _moving_the_estimate(result: Profile) -> Iterator[str]:
    moves = param_influence(result)
    moves = moves[moves.pop("flagged")]
    order = np.argsort(
        -moves.iloc[:, len(result.maximum.names) :].abs().max(axis=1).to_numpy(), kind="stable"
    )
    what = (
        "move the estimate by over 2/√n standard errors. A change is the estimate less that without the row"
    )
    yield from _some_rows(moves.iloc[order], result.nobs, what)


def _code(write: Callable[[], str]) -> Iterator[str]:
    yield wrap("pre", [element("code", write())])


def _or_reason(parts: Iterator[str]) -> list[str]:
    """Return a part of the report, or why this result cannot have it."""
    try:
        return list(parts)
    except EqlError as error:
        return [element("p", f"Not available. {error}", "note")]


def _versions() -> str:
    names = {"eqlpy": "eql-glm"} | {
        name: name for name in ("numpy", "scipy", "pandas", "formulaic", "matplotlib")
    }
    found = [f"Python {platform.python_version()}"]
    for name, distribution in names.items():
        try:
            found.append(f"{name} {metadata.version(distribution)}")
        except metadata.PackageNotFoundError:  # as when a checkout is used without installing it
            found.append(f"{name} (not installed)")
    return ", ".join(found)


def _sections(
    result: Any, level: float, source: Source | None, tables: Mapping[str, pd.DataFrame]
) -> dict[str, list[str]]:
    sections = {}
    if isinstance(result, VarianceEstimate):
        if result.found.root is not None:  # or else there is no curve to see
            sections["Variance against the mean"] = _or_reason(_binned(result, level))
    elif isinstance(result, BetaTree):
        sections["Tree"] = _or_reason(_tree(result))
    elif isinstance(result, Profile | Screening):
        sections["Plots" if isinstance(result, Screening) else "Profile"] = _or_reason(
            _profile(result, level)
        )
    sections["Estimates and coefficients"] = _or_reason(_estimates(result, level))
    if isinstance(result, Fit):
        if not isinstance(result, BetaTree):
            sections["Diagnostics"] = _or_reason(_diagnostics(result))
        sections["Flagged rows"] = _or_reason(_flagged(result))
    # The notes of a variance estimate name the rows that count most.
    if isinstance(result, Profile) and not isinstance(result, VarianceEstimate):
        sections[f"Flagged rows for {listed(result.parameter_names)}"] = _or_reason(
            _moving_the_estimate(result)
        )
    sections |= {title: [html_table(table, digits=6)] for title, table in tables.items()}
    read = None if source is None else source.python
    sections["Python code"] = _or_reason(_code(partial(python_code, result, read)))
    sections["R code"] = _or_reason(_code(partial(r_script, result, data="d")))
    return sections | {"Versions": [element("p", _versions(), "note")]}


def _own_warnings(result: Fit | Screening, level: float) -> Sequence[str]:
    """Return what a result warned of, and what else a reader of its estimates at this level must know."""
    if isinstance(result, Profile):
        return result.remarks(level)
    own = getattr(result, "warnings", ())
    return [*own, *glm_cautions(result, level)] if isinstance(result, GlmFit) else own


def _paragraphs(finding: Sequence[str], call: str | None) -> Iterator[str]:
    """Set a `call` that ends a paragraph as code."""
    for text in filter(None, finding):
        if call and text.endswith(call):
            yield wrap("p", [element("span", text.removesuffix(call)), element("code", call)])
        else:
            yield element("p", text)


def report_page(
    result: Fit | Screening,
    level: float,
    source: Source | None = None,
    given: Sequence[str] = (),
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> str:
    """Return the page. `given` are warnings from before the fit, and `tables` further ones by their titles."""
    if not isinstance(result, Fit | Screening):
        raise ArgumentError(f"A report takes a fitted model or a profile, not a {type(result).__name__}.")
    left = parse_formula(result.formula).response
    response = "the response" if left is None else deparse(left)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EqlWarning)
        finding = (
            list(result.about().finding(response, level))
            if isinstance(result, Fit)
            else _screening_finding(result)
        )
        sections, own = _sections(result, level, source, tables or {}), _own_warnings(result, level)
    later = [str(each.message) for each in caught if issubclass(each.category, EqlWarning)]
    messages = list(dict.fromkeys([*given, *own, *later]))
    if not messages:
        sections = {"Warnings": [element("p", "None.")], **sections}
    warned = [element("strong", "Warnings"), wrap("ul", (element("li", text) for text in messages))]
    missing = getattr(result, "n_missing", 0)
    rows = f"{result.nobs:,} rows" + f", and {missing:,} left out for a missing value" * bool(missing)
    numbering = "by their line in the file" if source and source.by_line else "from 1"
    origin = "" if source is None else f" Data: {source.name}. Rows are numbered {numbering}."
    parts = [
        wrap("p", [element("code", result.formula)]),
        element("p", f"{rows}.{origin}", "note"),
        *[wrap("div", warned, "warnings")] * bool(messages),
        wrap(
            "div",
            _paragraphs(finding, result.call if isinstance(result, VarianceEstimate) else None),
            "finding",
        ),
    ]
    for heading, markup in sections.items():
        parts += [element("h2", heading), *markup]
    title = result.about().title if isinstance(result, Fit) else "Active effects"
    return page(f"{title}: {response}", parts)


@public
def write_report(object: Fit | Screening, path: str | os.PathLike[str], *, level: float = 0.95) -> Path:
    """Write one self-contained HTML page about a result, to hand on, and return its path.

    It has any warnings, the finding in plain words, its plot, coefficients, diagnostics, flagged rows, the
    Python and R code that repeat the fit, and versions. It shows residuals, but does not hold the table.

    Parameters
    ----------
    object
        A fit, a profile, or a result of `estimate_variance` or `screen`.
    path
        A file name that ends in ``.html``. An existing file is replaced only by a complete one.
    level
        The confidence level.

    Examples
    --------
    >>> import tempfile
    >>> from eqlpy import datasets, eql
    >>> e = eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     "theta = 2.49" in write_report(e, f"{folder}/yarn.html").read_text(encoding="utf-8")
    True
    """
    level = as_level(level, "level")
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"path must be a file name that ends in .html, not {path!r}.")
    check_destination(target := Path(path).expanduser())
    save({target: report_page(object, level).encode(errors="replace")})
    return target
