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

import pandas as pd

from eqlpy.arguments import as_level, public
from eqlpy.core.fit import Fit
from eqlpy.core.profile import Profile
from eqlpy.display.sentences import listed
from eqlpy.errors import ArgumentError, EqlError, EqlWarning, InputError
from eqlpy.generics import plot, summary
from eqlpy.models.beta.tree.plots import figure_size
from eqlpy.models.beta.tree.result import BetaTree
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.glm.summary import glm_cautions
from eqlpy.models.transformations.boxcox_result import BoxCox
from eqlpy.models.variance.result import VarianceEstimate
from eqlpy.reports.code import python_part, r_part
from eqlpy.reports.effect_sizes import effect_plots, hidden_columns, interval_tables, intervals_of
from eqlpy.reports.flagged_rows import flagged_rows, moving_the_estimate
from eqlpy.reports.page import element, figure, page, wrap
from eqlpy.reports.source import Source
from eqlpy.reports.tables import one_line, page_html, table_html
from eqlpy.reports.wording import Wording, about_the_rows
from eqlpy.saving import check_destination, save
from eqlpy.screening.result import PLOTS, Screening

_MOST_TICKS = 6
_PARTITIONED = (
    "Effect plots, diagnostics and the R code need every row in memory, and this model was fitted to a Dask table. "
    "To get them, fit table.compute() or a sample of it."
)
_WIDE, _PANEL = (5.6, 4.0), (4.4, 3.6)


def _screening_finding(result: Screening) -> list[str]:
    def active(names: list[str], what: str) -> str:
        return f"Effects that {what}: {listed(names)}." if names else f"No effect was found to {what}."

    sought = result.method not in ("lenth", "dong")
    return [active(result.location, "move the mean"), active(result.dispersion, "change the spread") * sought]


@dataclass(frozen=True)
class _Figures:
    """The plots of a report, whose text is put into its `wording`."""

    wording: Wording
    level: float

    def one(
        self,
        draw: Callable[..., object],
        caption: str,
        size: tuple[float, float] = _PANEL,
        titled: bool = True,
    ) -> str:
        from matplotlib.ticker import AutoLocator

        def reworded(ax: Any) -> None:
            draw(ax=ax)
            ax.set_title(self.wording(ax.get_title()) * titled, fontsize=ax.title.get_fontsize())
            for axis in (ax.xaxis, ax.yaxis):
                axis.label.set_text(self.wording(axis.label.get_text()))
            if type(locator := ax.xaxis.get_major_locator()) is AutoLocator:
                locator.set_params(nbins=_MOST_TICKS)  # so that long numbers do not run together

        return figure(reworded, caption, size)

    def screening(self, result: Screening) -> Iterator[str]:
        captions = (
            "Effects that are only noise lie on the line.",
            "The spread at the two levels of each factor.",
            "Each test and its limit.",
        )
        for which, caption in zip(PLOTS, captions, strict=True):
            yield self.one(partial(result.plot, which), caption, _WIDE)

    def profile(self, result: Profile) -> Iterator[str]:
        region = "inside the contour" if getattr(result, "dim", 1) == 2 else "above the horizontal line"
        verdict = "lie in the interval, which the warnings may undermine"
        caption = f"How well each value fits. Those {region} "
        caption += f"{verdict if result.remarks(self.level) else 'are consistent with the data'}."
        yield self.one(partial(plot, result, alpha=self.level, do_bw=False), caption, _WIDE, titled=False)

    def binned(self, result: VarianceEstimate) -> Iterator[str]:
        caption = (
            "Each point is the average squared residual of rows with like fitted means. The line is the estimated "
            "variance, or where the data say little the one that the model assumes. The band shows how far the "
            "interval lets it turn. Points that bend away from the line speak against this form of the variance."
        )
        yield self.one(partial(result.plot, self.level), caption, _WIDE, titled=False)

    def tree(self, result: BetaTree) -> Iterator[str]:
        caption = "Each split with its p-value, and below them the responses of each leaf, with its fitted mean in red."
        yield self.one(result.plot, caption, figure_size(result.nodes))

    def diagnostics(self, result: Fit) -> Iterator[str]:
        model = result.held("A diagnostic")
        figures = [
            self.one(partial(plot, model, which), text) for which, text in model.about().panels.items()
        ]
        if self.wording.by_line:
            yield element("p", "A number beside a point is its line in the file.")
        yield wrap("div", figures, "panels")


def _single_model(result: object) -> Fit | None:
    """Return the one regression behind a result. A tree, a mixture and a screening have none."""
    try:
        return result.held("An effect") if isinstance(result, Fit) else None
    except EqlError:
        return None


def _estimates(result: Fit | Screening, level: float, wording: Wording, said: Sequence[str]) -> Iterator[str]:
    if isinstance(result, Screening):
        yield from page_html(result.page(), wording, said)
        return
    found, model = (
        summary(result, level) if isinstance(result, Profile) else summary(result),
        _single_model(result),
    )
    yield from page_html(found.page(), wording, said, () if model is None else hidden_columns(model))


def _sizes(result: Fit, model: Fit, level: float, warned: bool, in_r: list[str]) -> Iterator[str]:
    """Yield the intervals, and add the lines that repeat them to `in_r`."""
    found = intervals_of(result, model, level)
    in_r += found.in_r
    transformed = isinstance(result, BoxCox)
    text = found.kind + " The coefficients are those of the transformed response." * transformed
    yield element("p", text + " Read them with the warnings above." * warned)
    yield from interval_tables(model, found, level, transformed)


def _or_reason(parts: Iterator[str], wording: Wording) -> list[str]:
    """Return a part of the report, or why this result cannot have it."""
    try:
        return list(parts)
    except EqlError as error:
        return [element("p", wording(f"Not available. {error}"), "note")]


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
    result: Any, level: float, source: Source | None, wording: Wording, said: Sequence[str], warned: bool
) -> Iterator[tuple[str, Iterator[str]]]:
    """Yield each heading with its parts, which are made as they are read."""
    figures, in_r = _Figures(wording, level), list[str]()
    if isinstance(result, VarianceEstimate):
        if result.found.root is not None:  # or else there is no curve to see
            yield "Variance against the mean", figures.binned(result)
    elif isinstance(result, BetaTree):
        yield "Tree", figures.tree(result)
    elif isinstance(result, Screening):
        yield "Plots", figures.screening(result)
    elif isinstance(result, Profile):
        yield "Profile", figures.profile(result)
    yield "Estimates and tests", _estimates(result, level, wording, said)
    if (model := _single_model(result)) is not None:
        yield "Sizes of the effects", _sizes(result, model, level, warned, in_r)
        if not model.data.in_memory:
            yield "Plots and diagnostics", iter([element("p", _PARTITIONED, "note")])
            yield "Python code", python_part(result, source)
            return
        yield "Effect plots", effect_plots(result, model, level, figures.one)
    if isinstance(result, Fit):
        if not isinstance(result, BetaTree):
            yield "Diagnostics", figures.diagnostics(result)
        yield "Flagged rows", flagged_rows(result, wording.row)
    # The notes of a variance estimate name the rows that count most.
    if isinstance(result, Profile) and not isinstance(result, VarianceEstimate):
        yield f"Flagged rows for {listed(result.parameter_names)}", moving_the_estimate(result, wording.row)
    yield "Python code", python_part(result, source)
    if isinstance(result, Fit):
        yield "R code", r_part(result, source, in_r)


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
    wording, with_flags = Wording.of(result, source), source.with_flags if source else str
    title = result.about().title if isinstance(result, Fit) else "Active effects"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EqlWarning)
        finding = (
            list(result.about().finding(wording.response, level))
            if isinstance(result, Fit)
            else _screening_finding(result)
        )
        own = _own_warnings(result, level)
        known = [*given, *own]
        call = result.call if isinstance(result, VarianceEstimate) else None
        advice = [call, *(text.removesuffix(call) for text in finding)] if call else []
        said = [one_line(text) for text in (title, result.formula, *known, *finding, *advice)]
        sections = [
            (name, _or_reason(parts, wording))
            for name, parts in _sections(result, level, source, wording, said, bool(own))
        ]
    known += [str(each.message) for each in caught if issubclass(each.category, EqlWarning)]
    messages = [wording(with_flags(text)) for text in dict.fromkeys(known)]
    code = next(i for i, (name, _) in enumerate(sections) if name == "Python code")
    sections[code:code] = [(name, [table_html(table, 6)]) for name, table in (tables or {}).items()]
    sections.append(("Versions", [element("p", _versions(), "note")]))
    warned = [element("strong", "Warnings"), wrap("ul", (element("li", text) for text in messages))]
    remarked = messages or (isinstance(result, Fit) and result.about().notes)
    head = [*about_the_rows(result, source, wording), "There was no warning." * (not remarked)]
    finding = [
        text if call and text.endswith(call) else wording(with_flags(text))
        for text in finding
        if text not in known
    ]
    parts = [
        wrap("p", [element("code", wording.formula(result))]),
        element("p", " ".join(filter(None, head)), "note"),
        *[wrap("div", warned, "warnings")] * bool(messages),
        wrap("div", _paragraphs(finding, call), "finding"),
    ]
    for heading, markup in sections:
        parts += [element("h2", heading), *markup]
    return page(f"{title}: {wording.response}", parts)


@public
def write_report(object: Fit | Screening, path: str | os.PathLike[str], *, level: float = 0.95) -> Path:
    """Write one self-contained HTML page about a result, to hand on, and return its path.

    The page has any warnings, the finding in plain words, the estimates with their intervals and ratios, effect
    plots, diagnostics, flagged rows, the Python and R code that repeat the fit, and versions. It shows levels
    and residuals, but does not hold the table. A part that a result cannot have gives the reason instead.

    Parameters
    ----------
    object
        A fit, a profile, or a result of `estimate_variance` or `screen`.
    path
        A file name that ends in ``.html``. An existing file is replaced only by a complete one.
    level
        The confidence level of every interval and band. Tests are judged at 1 − `level`.

    Returns
    -------
    Path
        The file that was written.

    Notes
    -----
    A result of `glm` or `glm_nb` gets profile intervals. Wald intervals stand in for a Dask fit, beyond 100
    coefficients, and where the rows times the square of the coefficients (at least 10) pass 20 million, or
    1 million under separation. A linear model gets t intervals, and any other model Wald intervals. Trees and
    mixtures have no intervals or effect plots.

    A term of over 40 columns shows its first 10. There are at most 12 effect plots, none for a factor of over 40
    levels, and at most 20 flagged rows in a table.

    If a profile has a warning, its finding gives the estimate and no verdict on the familiar variances or
    transformations. The exception is a `p_vec` that misses the maximum, since the tests do not depend on it.
    For `estimate_variance`, the finding also gives the model to use, says whether the choice matters, and names
    any few rows that carry the estimate. The diagnostics are those of that model.

    The report of a GLM with a fixed dispersion warns of overdispersion when the χ² test of Pearson's statistic
    rejects. There is no test on 0/1 rows. χ² is a poor guide for a negative binomial, and where over a fifth of
    the rows expect a count below 1. There Farrington's statistic, which leaves out the part that is linear in y,
    must reject too.

    References
    ----------
    The page is eqlpy's own. Its intervals match R's ``confint``, its effect plots follow Fox (1987), and the rows
    of a GLM are flagged by the limits of Weiderer (2004).

    Examples
    --------
    >>> import tempfile
    >>> from eqlpy import Gamma, datasets, glm
    >>> fit = glm("cycles ~ x1 + x2 + x3", Gamma("log"), datasets.load("yarn"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_report(fit, f"{folder}/yarn.html").name
    'yarn.html'
    """
    level = as_level(level, "level")
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"path must be a file name that ends in .html, not {path!r}.")
    check_destination(target := Path(path).expanduser())
    save({target: report_page(object, level).encode(errors="replace")})
    return target
