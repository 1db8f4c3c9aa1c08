"""Tukey's honest significant differences between the levels of a linear model's factors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, public
from eqlpy.arrays import Floats, Ints
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.glm import GlmCore
from eqlpy.core.model_frame import FittedVariables
from eqlpy.display.axes import Drawn, SomeAxes, labelled_axes, literal, percent
from eqlpy.display.page import Page, Paged, Shown, Style
from eqlpy.display.panels import panel_grid
from eqlpy.display.tables import format_table
from eqlpy.errors import ArgumentError, AssumptionWarning, InputError, did_you_mean, warn
from eqlpy.formula.layout import FactorVariable, fitted_columns
from eqlpy.inference.studentized_range import ptukey, qtukey
from eqlpy.memory import require_room

_MOST_LABELS = 60  # of a plot's axis
_MOST_ROWS = 25_000  # that are printed of a table, about as in R
_WAY_OUT = "pairs(emmeans(fit, ...)) compares the levels by the model's own estimates and errors."


@dataclass(frozen=True, repr=False, eq=False)
class TukeyComparisons(Paged, Mapping[str, pd.DataFrame]):
    """The result of `TukeyHSD`. ``result["group"]`` is the table of one term.

    Attributes
    ----------
    tables
        A table for each term. It has a row for each pair of levels, with the difference ``diff``, its interval from
        ``lwr`` to ``upr``, and the adjusted p-value ``p adj``.
    conf_level, ordered
        The arguments of `TukeyHSD`.
    call, warnings
        The call of the fit, and the text of any warnings.
    """

    tables: Mapping[str, pd.DataFrame]
    conf_level: float
    ordered: bool
    call: str
    warnings: tuple[str, ...]

    __eq__, __hash__ = object.__eq__, object.__hash__  # tables have no single truth value

    def __getitem__(self, term: str) -> pd.DataFrame:
        if term not in self.tables:
            raise UnknownTermError(
                f"There is no table for {term!r}. The terms are: {', '.join(self.tables)}."
            )
        return self.tables[term]

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)

    def page(self) -> Page:
        about = [f"{percent(self.conf_level)} family-wise confidence level"]
        about += ["factor levels have been ordered"] * self.ordered
        title, call = "Tukey multiple comparisons of means", f"Fit: {self.call}"
        blocks = [Shown([f"  {title}", *(f"    {line}" for line in about), "", call], [*about, call])]
        for term, table in self.tables.items():
            name = term if term.replace(".", "_").isidentifier() and term[0] != "_" else f"`{term}`"
            shown = table.iloc[:_MOST_ROWS].round({"p adj": 7})
            rest = [f"({len(table) - len(shown):,} more rows)"] * (len(table) > len(shown))
            blocks.append(Shown([f"${name}", format_table(shown), *rest], [term, shown, *rest]))
        return Page(title, blocks, warnings=self.warnings, style=Style("", end="\n"))

    @public
    def plot(self, *, main: str | None = None, ax: SomeAxes = None) -> Drawn:
        """Draw the intervals, in a panel for each term. Return their Figure, or the Axes of a single one.

        Intervals that leave out 0 are dark. `main` replaces the title, and `ax` is as many Axes as terms.
        """
        title = f"{percent(self.conf_level)} family-wise confidence level" if main is None else main
        title += "\n(may not hold: see the warning of TukeyHSD)" * bool(self.warnings and main is None)
        single = len(self) == 1
        figure, axes = panel_grid(len(self), ax, "" if single else title, columns=1)
        for own, (term, whole) in zip(axes, self.tables.items(), strict=True):
            table = whole.dropna(subset="diff")
            labelled_axes(own, title if single else "", f"Differences in mean levels of {term}", "")
            places, colours = np.arange(len(table)), np.where(table["lwr"] * table["upr"] > 0, "C0", "0.6")
            own.axvline(0, color="0.3", linestyle="--", linewidth=0.8)
            own.hlines(places, table["lwr"], table["upr"], colours.tolist())
            own.scatter(table["diff"], places, s=16, c=colours.tolist(), zorder=3)
            every = slice(None, None, math.ceil(len(table) / _MOST_LABELS))
            own.set_yticks(places[every], [literal(label) for label in table.index[every]], fontsize="small")
            own.set_ylim(len(table) - 0.5, -0.5)
        if ax is None:
            heights = [2 + min(table["diff"].count(), _MOST_LABELS) for table in self.tables.values()]
            cast(Any, axes[0].get_gridspec()).set_height_ratios(heights)
            figure.set_size_inches(6.4, 0.6 + 0.65 * len(heights) + 0.17 * sum(heights))
        return axes[0] if single else figure


class UnknownTermError(InputError, KeyError):
    """A result has no table for a term."""

    __str__ = Exception.__str__  # a KeyError would quote its message


class _Cells(NamedTuple):
    """The combinations of some factors' levels, of which the first changes fastest, and that of each row."""

    codes: Ints
    size: int

    def means(self, values: Floats, weights: Floats) -> Floats:
        totals = np.bincount(self.codes, weights, self.size)
        return np.bincount(self.codes, weights * values, self.size) / np.where(totals > 0, totals, np.nan)


class _Layout:
    """The factors of a linear model in its rows of positive weight, and R's table of means for each term."""

    def __init__(self, fit: GlmCore) -> None:
        self.fit, self.spec, rows = fit, fit.data.spec, fit.data.all_rows("TukeyHSD")
        self.block, self.used = rows.used(), rows.block.prior_weights > 0
        self.assign, self.variables = np.array(self.spec.assign), FittedVariables(fit.data, "TukeyHSD")
        self.factors = {k: v for k, v in self.spec.variables.items() if isinstance(v, FactorVariable)}
        self.codes, self.fitted = cache(self._codes), cache(self._fitted)
        self.y = self.block.remove_offset(self.block.y)
        residuals = self.y - self.fitted(len(self.spec.term_labels))
        self.variance = residuals @ residuals / fit.df_residual  # as in R, without the weights

    def _codes(self, name: str) -> Ints:
        value = self.variables.evaluate(self.spec.terms.variables[name])
        return fitted_columns(self.factors[name], value)[self.used].astype(np.intp)

    def _fitted(self, last: int) -> Floats:
        """Return the fit of the terms up to the `last`, without the offset."""
        columns = np.flatnonzero(self.assign <= last)
        fit = (
            self.fit
            if len(columns) == len(self.assign)
            else self.fit.with_columns(0, columns, "with fewer terms")
        )
        return self.block.X.dot(fit.solution.beta[None])[0]

    def cells(self, names: Sequence[str]) -> _Cells:
        codes, size = np.zeros(len(self.block.y), np.intp), 1
        for name in names:
            codes, size = codes + size * self.codes(name), size * len(self.factors[name].levels)
        return _Cells(codes, size)

    def means(self, term: Sequence[str]) -> Floats:
        """Return the cell means of what the term and those within it add to the terms before them."""
        within = [i for i, other in enumerate(self.spec.term_variables, 1) if other <= set(term)]
        effects = sum((self.fitted(i) - self.fitted(i - 1) for i in within), self.fitted(0))
        return self.cells(term).means(effects, np.ones(len(effects)))

    def is_balanced(self, term: Sequence[str], means: Floats) -> bool:
        """Say whether the `means` are those of the response, and no other term favours some of their cells.

        One generic combination of a term's columns stands for all. It may vary with the factors that both share.
        """
        cells, weights, X, y = self.cells(term), self.block.prior_weights, self.block.X, self.y
        if np.nanmax(np.abs(cells.means(y, weights) - means)) > 1e-7 * np.std(y) + 1e-12 * np.abs(y).max():
            return False
        mixture = np.random.default_rng(0).uniform(1, 2, len(self.assign))
        mixture /= np.sqrt(X.squared().tdot(weights[None])[0]) + np.finfo(float).tiny
        for number, other in enumerate(self.spec.term_variables, 1):
            values = X.dot(np.where(self.assign == number, np.minimum(mixture, 1e150), 0)[None])[0]
            shared = self.cells([name for name in term if name in other])
            gaps = cells.means(values, weights)[cells.codes] - shared.means(values, weights)[shared.codes]
            if np.abs(gaps).max() > 1e-9 * np.abs(values).max():
                return False
        return True

    def differences(self, term: Sequence[str], means: Floats, ordered: bool, level: float) -> pd.DataFrame:
        levels = [self.factors[name].levels for name in reversed(term)]
        names = np.array([":".join(reversed(cell)) for cell in product(*levels)], dtype=object)
        counts = np.bincount(self.cells(term).codes, minlength=len(means))
        order = np.argsort(means, kind="stable") if ordered else np.arange(len(means))
        first, second = (order[places] for places in np.triu_indices(len(means), 1))
        difference, df = means[second] - means[first], self.fit.df_residual
        with np.errstate(all="ignore"):
            error = np.sqrt(self.variance / 2 * (1 / counts[first] + 1 / counts[second]))
            p = ptukey(np.abs(difference) / error, len(means), df, lower_tail=False)
        width = qtukey(level, len(means), df) * error
        columns = {"diff": difference, "lwr": difference - width, "upr": difference + width, "p adj": p}
        return pd.DataFrame(columns, names[second] + "-" + names[first])


def _chosen_terms(layout: _Layout, which: str | Sequence[str] | None) -> dict[str, Sequence[str]]:
    spec = layout.spec
    estimable = set(layout.assign[layout.fit.solution.triangle.kept])
    terms: dict[str, Sequence[str]] = {
        label: term
        for number, (label, term) in enumerate(zip(spec.term_labels, spec.terms.terms, strict=True), 1)
        if number in estimable and set(term) <= set(layout.factors)
    }
    if not terms:
        raise InputError(
            f"{spec.formula} has no factor to compare. For a column of numbers, write factor(x)."
        )
    if which is None:
        return terms
    labels = [which] if isinstance(which, str) else list(which) if np.iterable(which) else []
    if not labels or not all(isinstance(label, str) for label in labels):
        raise ArgumentError(
            f"which must name one or more of the terms {', '.join(terms)}, not {which!r:.60}."
        )
    for label in labels:
        if label not in terms:
            hint = did_you_mean(label, terms) or f" There are: {', '.join(terms)}."
            raise InputError(
                f"{label} is not among the model's terms of factors that can be estimated.{hint}"
            )
    return {label: terms[label] for label in labels}


@public
def TukeyHSD(
    x: Fit, which: str | Sequence[str] | None = None, ordered: bool = False, conf_level: float = 0.95
) -> TukeyComparisons:
    """Compare all pairs of levels of each factor, with intervals that hold together (Tukey and Kramer's method).

    The numbers are R's. They are right for one factor with any counts, and for several that are balanced against
    each other. With other designs, with covariates or with weights, they may not be, and it warns.

    Parameters
    ----------
    x
        A fit of `aov` or `lm`.
    which
        The labels of the terms. By default, all that consist of factors.
    ordered
        Sort the levels by their means, so that every difference is positive.
    conf_level
        The probability that all intervals of one term hold.

    Returns
    -------
    TukeyComparisons
        A table for each term. A pair with an empty cell has NaN.

    Notes
    -----
    Unlike R, it also accepts a fit with rows of weight zero.

    References
    ----------
    R's ``stats::TukeyHSD``.

    Examples
    --------
    >>> from eqlpy import aov, datasets
    >>> fit = aov("log(cycles) ~ factor(x1) + factor(x2)", datasets.load("yarn"))
    >>> TukeyHSD(fit)["factor(x1)"]["diff"].round(3).to_dict()
    {'0--1': 0.918, '1--1': 1.665, '1-0': 0.747}
    """
    fit = as_fit(x, "TukeyHSD")
    if not (isinstance(fit, GlmCore) and fit.least_squares):
        raise ArgumentError(f"TukeyHSD needs a fit of aov or lm, not a {type(fit).__name__}. {_WAY_OUT}")
    ordered, level = as_flag(ordered, "ordered"), as_level(conf_level, "conf_level")
    if not fit.df_residual:
        raise InputError(f"{fit.formula} has no residual degrees of freedom to give intervals. Drop a term.")
    layout, tables, unbalanced, doubts = _Layout(fit), {}, [], []
    for label, term in _chosen_terms(layout, which).items():
        size = math.prod(len(layout.factors[name].levels) for name in term)
        require_room(
            f"Comparing all pairs of {label}", math.comb(size, 2), 4, 8, "Choose other terms by which=."
        )
        means = layout.means(term)
        tables[label] = layout.differences(term, means, ordered, level)
        unbalanced += [] if layout.is_balanced(term, means) else [label]
    if unbalanced:
        doubts.append(
            f"The other terms are not balanced over the levels of {', '.join(unbalanced)}, so these differences "
            "are not the model's, and depend on the order of the terms."
        )
    if np.any(layout.block.prior_weights != 1):
        doubts.append(
            "As in R, the intervals and p-values take no notice of the weights, so they can be far off."
        )
    if doubts:
        doubts = [" ".join([*doubts, _WAY_OUT])]
    if fit.is_rounding(fit.phi()):
        doubts.append("The fit is essentially perfect, so its intervals and p-values reflect rounding alone.")
    for doubt in doubts:
        warn(doubt, AssumptionWarning)
    return TukeyComparisons(tables, level, ordered, fit.call, tuple(doubts))
