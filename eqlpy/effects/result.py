"""Marginal means and their contrasts, as estimates that can be summarised, compared and drawn."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import EllipsisType
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_level, as_number, match_arg, public
from eqlpy.arrays import Floats, Ints
from eqlpy.display.axes import labelled_axes, percent
from eqlpy.display.page import Page, Paged, Shown
from eqlpy.effects.adjustments import ADJUSTMENTS, STEPWISE, Comparisons, describe
from eqlpy.effects.contrasts import contrasts_among
from eqlpy.effects.delta import Delta
from eqlpy.effects.drawing import check_axes, draw_levels, within_view
from eqlpy.effects.scales import Scale
from eqlpy.effects.table import EmmSummary, label_cells
from eqlpy.errors import ArgumentError, InputError, did_you_mean
from eqlpy.formula.values import read_number
from eqlpy.matrix import Sparse
from eqlpy.memory import require_room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

By: TypeAlias = str | Sequence[str] | EllipsisType | None  # ... keeps the groups, and None joins them
Infer: TypeAlias = bool | Sequence[bool] | None
Method: TypeAlias = str | Mapping[Any, ArrayLike]
Ref: TypeAlias = int | str | Sequence[int | str] | None
_FEW_DF = 30


def _read_infer(infer: Infer) -> tuple[bool, bool]:
    flags = [as_flag(flag, "infer") for flag in np.ravel(np.asarray(infer, dtype=object))]
    if len(flags) not in (1, 2):
        raise InputError("infer must be True or False, or a pair of them: for intervals, and for tests.")
    return flags[0], flags[-1]


@dataclass(frozen=True, repr=False, eq=False)
class EmmGrid(Paged):
    """Marginal means, or contrasts of them. `summary` gives the numbers, and printing shows that.

    Attributes
    ----------
    grid
        The values of the variables, or the name of the contrast, for each estimate.
    by
        The variables whose levels are separate families of comparisons.
    type, level, adjust, infer, df
        What `summary` takes if it is not told otherwise.
    """

    grid: pd.DataFrame
    labels: pd.DataFrame  # the grid as text
    by: tuple[str, ...]
    estimate: Floats
    gradient: Sparse
    delta: Delta
    scale: Scale
    notes: tuple[str, ...]
    df: float
    dispersion_df: int | None
    type: str = "link"
    level: float = 0.95
    adjust: str = "none"
    infer: tuple[bool, bool] = (True, False)
    ratios: Sequence[str] | None = None  # the names of contrasts that are carried back
    is_contrast: bool = False
    is_pairwise: bool = False
    offset: str = ""  # a sentence that says which offset the estimates include
    offset_cancels: bool = False  # it is one shift of them all

    def __getitem__(self, key: object) -> NoReturn:
        raise ArgumentError(f"The table of these estimates is their summary. Write summary(x)[{key!r:.60}].")

    def with_options(
        self,
        infer: Infer = None,
        level: float | None = None,
        adjust: str | None = None,
        by: By = ...,
        type: str | None = None,
        df: float | None = None,
    ) -> EmmGrid:
        """Return the same estimates with other defaults for their summary."""
        if df is not None and df != np.inf and as_number(df, "df") <= 0:
            raise InputError(f"df must be positive, not {df!r}.")
        names = list(self.by) if by is ... else [] if by is None else list(map(str, np.atleast_1d(by)))
        for name in set(names) - set(self.grid):
            hint = did_you_mean(name, self.grid) or f" They are: {', '.join(self.grid)}."
            raise InputError(f"by names {name!r}, which is not a variable of these estimates.{hint}")
        return replace(
            self,
            by=tuple(dict.fromkeys(names)),
            type=self.type if type is None else match_arg(type, ("link", "lp", "response"), "type"),
            level=self.level if level is None else as_level(level, "level"),
            adjust=self.adjust if adjust is None else match_arg(adjust, ADJUSTMENTS, "adjust"),
            infer=self.infer if infer is None else _read_infer(infer),
            df=self.df if df is None else float(df),
            is_pairwise=self.is_pairwise and set(names) == set(self.by),
        )

    def _groups(self) -> list[Ints]:
        """Return the rows of each level of `by`, in the order of the grid."""
        if not self.by:
            return [np.arange(len(self.grid))]
        codes = self.labels.groupby(list(self.by), sort=False).ngroup().to_numpy()
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

    @property
    def _carried_back(self) -> bool:
        can = bool(self.scale.links) and (self.ratios is not None or not self.is_contrast)
        return self.type == "response" and can

    def _root(self, rows: Ints) -> Floats:
        require_room(f'adjust="{self.adjust}"', len(rows), self.gradient.shape[1], 6, 'Use adjust="sidak".')
        return self.delta.covariance.combined(self.gradient[rows].toarray()).B

    @public
    def summary(
        self,
        infer: Infer = None,
        level: float | None = None,
        adjust: str | None = None,
        by: By = ...,
        *,
        type: str | None = None,
        df: float | None = None,
        null: float = 0,
    ) -> EmmSummary:
        """Return the estimates as a DataFrame with R's columns. What the data do not determine is NaN.

        Parameters
        ----------
        infer
            Whether to give intervals and tests, or a pair with an answer for each. Means have intervals by
            default, and contrasts have tests.
        level
            Of the intervals.
        adjust
            For the number of estimates in each group: ``"tukey"``, ``"sidak"``, ``"bonferroni"``, ``"scheffe"``,
            ``"dunnettx"`` (an approximation to Dunnett's), ``"mvt"`` (the multivariate t, good to about three
            decimals) or ``"none"``. With ``"holm"``, ``"hochberg"``, ``"fdr"``, ``"BH"`` or ``"BY"``, intervals
            are Bonferroni's. Šidák's stands in for Tukey's unless a group is one set of all pairs.
        by
            The variables that form the groups; None for one group of all.
        type
            ``"response"`` carries the estimates and intervals back from the scale of the link. Differences then
            become ratios under a log, and odds ratios under a logit.
        df
            The degrees of freedom. As in R they are infinite, except for the normal and gamma families.
        null
            The value to test against, on the scale of the link.
        """
        return self.with_options(infer, level, adjust, by, type, df)._summary(as_number(null, "null"))

    @np.errstate(all="ignore")
    def _summary(self, null: float = 0) -> EmmSummary:
        known = ~(self.delta.null.breaks(self.gradient) | np.isnan(self.estimate))
        estimate, error = (
            np.where(known, x, np.nan) for x in (self.estimate, self.delta.errors(self.gradient))
        )
        ratio, groups = (estimate - null) / error, self._groups()
        method = "sidak" if self.adjust == "tukey" and not self.is_pairwise else self.adjust
        (half, p), families = np.full((2, len(estimate)), np.nan), []
        half[error == 0] = 0
        critical: dict[int, float] = {}  # by the size of a family, where that decides it
        for rows in (group[error[group] > 0] for group in groups):
            if len(rows):
                families.append(family := Comparisons(method, len(rows), self.df, partial(self._root, rows)))
                if self.infer[0]:
                    if len(rows) not in critical or method in ("mvt", "scheffe"):
                        critical[len(rows)] = family.critical(self.level)
                    half[rows] = critical[len(rows)] * error[rows]
                if self.infer[1]:
                    p[rows] = family.p_values(ratio[rows])

        back = self._carried_back
        on_link = self.scale.links or (self.scale.name and self.type != "response")
        plain = "estimate" if self.is_contrast else "emmean" if on_link else self.scale.column
        scale = self.scale if back else Scale(column=plain)
        value, slope = scale.back(estimate)
        columns = {scale.column: value, "SE": np.abs(slope) * error, "df": np.where(known, self.df, np.nan)}
        if self.infer[0]:
            ends = scale.interval(estimate, half)
            names = ("asymp.LCL", "asymp.UCL") if np.isinf(self.df) else ("lower.CL", "upper.CL")
            columns |= dict(zip(names, ends, strict=True))
        if self.infer[1]:
            if shown := scale.back(np.array([float(null)]))[0][0]:
                columns["null"] = np.full(len(value), shown)
            columns |= {"z.ratio" if np.isinf(self.df) else "t.ratio": ratio, "p.value": p}

        grid = self.grid.rename(
            columns={name: f"{name}." for name in columns}
        )  # as for a variable called rate
        if back and self.ratios is not None:
            grid[grid.columns[0]] = _factor(self.ratios)
        table = grid.assign(**columns)
        result = EmmSummary.of(table, "Contrasts" if self.is_contrast else "Estimated marginal means")
        result.by = tuple(grid.columns[self.grid.columns.get_indexer(self.by)])
        result.notes, result.warnings = self._notes(method, families, bool(known.all())), self.delta.warnings
        return result

    def _notes(self, method: str, families: list[Comparisons], all_known: bool) -> tuple[str, ...]:
        notes, back, name = [*self.notes, *filter(None, [self.offset])], self._carried_back, self.scale.name
        if self.scale.links and self.type != "response":
            notes.append(f"Results are given on the {name} (not the response) scale.")
        elif self.scale.links and not back:
            notes.append(
                f"Note: contrasts are still on the {name} scale. For differences of means, use regrid()."
            )
        elif name and not self.scale.links and self.type == "response":
            notes.append(f"Results are given on the scale of {name}")
        adjusted = any(family.method != "none" for family in families)
        if self.infer[0]:
            notes.append(f"Confidence level used: {self.level:g}")
            if adjusted:
                used = "bonferroni" if method in STEPWISE else method
                notes.append(f"Conf-level adjustment: {describe(used, families, 'estimates')}")
            notes += [f"Intervals are back-transformed from the {name} scale"] * back
        if self.infer[1]:
            if adjusted:
                notes.append(f"P value adjustment: {describe(method, families, 'tests')}")
            notes += [f"Tests are performed on the {name} scale"] * back
        if adjusted and method != self.adjust:
            notes.append(
                'Note: "tukey" was changed to "sidak", since it suits only one set of pairwise comparisons'
            )
        if self.scale.response and (back or not self.scale.links):
            notes.append(
                f"Back-transformed values are not means of {self.scale.response}, but medians if errors are symmetric"
            )
        if np.isinf(self.df) and any(self.infer) and (few := self.dispersion_df or _FEW_DF) < _FEW_DF:
            notes.append(f"The dispersion rests on {few} degrees of freedom, which df={few} would allow for")
        if not all_known:
            notes.append(
                "nonEst: the data do not determine this, because of an empty cell or an aliased column"
            )
        return (*notes, *self.delta.notes)

    @public
    def confint(
        self,
        parm: None = None,
        level: float | None = None,
        *,
        adjust: str | None = None,
        by: By = ...,
        type: str | None = None,
    ) -> EmmSummary:
        """Return the `summary` with intervals and without tests."""
        if parm is not None:
            raise ArgumentError(
                "confint gives all these intervals, and takes no parm. For a level write level=."
            )
        return self.summary((True, False), level, adjust, by, type=type)

    def _level_names(self) -> list[str]:
        """Name the estimates by their levels. Those that are numbers get the name of their variable too."""
        columns = [
            [name + level for level in own] if not np.isnan([*map(read_number, own)]).any() else own
            for name in self.labels
            if name not in self.by and (own := self.labels[name].tolist())
        ]
        return [" ".join(levels) for levels in zip(*columns, strict=True)] or [""] * len(self.grid)

    @public
    def contrast(
        self,
        method: Method = "eff",
        *,
        by: By = ...,
        ref: Ref = None,
        reverse: bool = False,
        type: str | None = None,
        adjust: str | None = None,
        infer: Infer = None,
        level: float | None = None,
    ) -> EmmGrid:
        """Return contrasts of these estimates; see `eqlpy.contrast`."""
        means, reverse = self.with_options(by=by), as_flag(reverse, "reverse")
        groups, levels = means._groups(), means._level_names()
        if any(len(rows) > 1 for rows in groups) and not isinstance(method, Mapping):
            groups = [rows for rows in groups if len(rows) > 1]
        own = [tuple(levels[row] for row in rows) for rows in groups]  # with nesting, they differ
        among = {each: contrasts_among(list(each), method, ref, reverse) for each in dict.fromkeys(own)}
        found = [among[each] for each in own]
        blocks = scipy.sparse.csr_array(scipy.sparse.block_diag([each.coefficients for each in found]))
        coefficients = blocks @ scipy.sparse.eye_array(len(levels), format="csr")[np.concatenate(groups)]
        coefficients.eliminate_zeros()
        size = coefficients.shape[0], -(-self.gradient.nnz // len(self.estimate))
        require_room("This family of contrasts", *size, 4, "Choose some levels with at=.")

        first = np.repeat([rows[0] for rows in groups], [len(each.labels) for each in found])
        grid, labels = (
            t.iloc[first][list(means.by)].reset_index(drop=True) for t in (self.grid, self.labels)
        )
        name = next(n for i in range(len(means.by) + 1) if (n := f"contrast{i or ''}") not in means.by)
        names = [label for each in found for label in each.labels]
        grid.insert(0, name, _factor(names))
        labels.insert(0, name, names)
        balanced = np.all(np.abs(coefficients.sum(axis=1)) <= 1e-10 * abs(coefficients).sum(axis=1))
        as_ratios = self.scale.of_differences() if balanced and self.scale.links else None
        if self.is_contrast and as_ratios:  # a ratio of odds ratios is still on their scale
            as_ratios = self.scale if self.ratios is not None else None
        return replace(
            means,
            grid=grid,
            labels=labels,
            estimate=_combined(coefficients, self.estimate),
            gradient=_combined(coefficients, self.gradient),
            scale=as_ratios or self.scale,
            offset="" if balanced and self.offset_cancels else self.offset,
            adjust=found[0].adjust,
            infer=(False, True),
            ratios=as_ratios and [label for each in found for label in each.ratios],
            is_contrast=True,
            is_pairwise=found[0].adjust == "tukey",
        ).with_options(infer, level, adjust, type=type)

    def pairs(self, reverse: bool = False, **options: Any) -> EmmGrid:
        """Return the differences of all pairs; see `eqlpy.pairs`."""
        return self.contrast("pairwise", reverse=reverse, **options)

    def regrid(self) -> EmmGrid:
        """Return the estimates on the scale of the response for good, so that their contrasts are differences there.

        Their intervals are then symmetric, by the delta method.
        """
        if self.is_contrast:
            raise InputError("regrid() applies to means. Call it first, and then take their contrasts.")
        value, slope = self.scale.back(self.estimate)
        gradient = scipy.sparse.csr_array(self.gradient * slope[:, None])
        cancels = self.offset_cancels and not self.scale.links
        return replace(
            self, estimate=value, gradient=gradient, scale=self.scale.arrived(), offset_cancels=cancels
        )

    @public
    def plot(
        self,
        *,
        type: str | None = None,
        level: float | None = None,
        adjust: str | None = None,
        main: str | None = None,
        xlab: str | None = None,
        ylab: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each estimate with its interval, and return the Axes. Contrasts get a line where they are null."""
        shown = self.with_options((True, False), level, adjust, type=type)
        table = shown._summary()
        check_axes(ax)
        text = pd.DataFrame({name: label_cells(table[name]) for name in table.columns[: self.grid.shape[1]]})
        own = [name for name in text if name not in table.by]
        names, groups = ([" ".join(row).strip() for row in text[c].to_numpy()] for c in (own, list(table.by)))
        estimate, _, _, low, high = table.iloc[:, self.grid.shape[1] :].to_numpy().T
        what = table.columns[self.grid.shape[1]]
        if shown.scale.links and not shown._carried_back:
            what = f"{what}, on the {shown.scale.name} scale"
        if self.offset:
            what += "\n" + re.split("[,;] ", self.offset)[0]
        how = "".join(f"\n{n.partition(': ')[2]}" for n in table.notes if n.startswith("Conf-level"))
        title = f"{table.heading} with {percent(shown.level)} intervals{how}{self.delta.caution}"
        given = zip((main, xlab, ylab), (title, what, " ".join(own)), strict=True)
        ax = labelled_axes(ax, *(usual if text is None else str(text) for text, usual in given))
        band, view = within_view((estimate, low, high))
        draw_levels(ax, names, groups, " ".join(table.by), band, horizontal=True)
        ax.set_xlim(*view)
        if self.is_contrast:
            ax.axvline(int(shown._carried_back), color="0.45", lw=0.8, ls=":", zorder=0)
        return ax

    def page(self) -> Page:
        return self._summary().page()


def _combined(coefficients: Sparse, values: Floats | Sparse) -> Any:
    """Return contrasts of estimates or their gradients. What cancels is 0, lest its rounding be tested."""
    found = coefficients @ values
    return found * (abs(found) > 1e-14 * (abs(coefficients) @ abs(values)))


def _factor(labels: Sequence[str]) -> pd.Categorical:
    return pd.Categorical(labels, list(dict.fromkeys(labels)))


@dataclass(frozen=True, repr=False, eq=False)
class EmmList(Paged):
    """Marginal means together with their contrasts, from a formula such as ``"pairwise ~ a"``.

    Attributes
    ----------
    emmeans, contrasts
        Each is an `EmmGrid`. In the result of `summary` or `confint`, each is a DataFrame.
    """

    emmeans: Any
    contrasts: Any

    def __iter__(self) -> Iterator[Any]:
        return iter((self.emmeans, self.contrasts))

    def __getitem__(self, name: str) -> Any:
        return getattr(self, match_arg(name, ("emmeans", "contrasts"), "The name in brackets"))

    def summary(self, *args: Any, **options: Any) -> EmmList:
        """Summarise both; see `EmmGrid.summary`."""
        return EmmList(*(each.summary(*args, **options) for each in self._both("summary")))

    def confint(self, *args: Any, **options: Any) -> EmmList:
        """Give the intervals of both."""
        return EmmList(*(each.confint(*args, **options) for each in self._both("confint")))

    def plot(self, **options: Any) -> Axes:
        """Draw the means."""
        return self._both("plot")[0].plot(**options)

    def _both(self, purpose: str) -> tuple[EmmGrid, EmmGrid]:
        if not isinstance(self.emmeans, EmmGrid):
            raise ArgumentError(f"{purpose} needs the result of emmeans, but these are summaries already.")
        return self.emmeans, self.contrasts

    def page(self) -> Page:
        blocks: list[Shown | str] = []
        for name in ("emmeans", "contrasts"):
            page = getattr(self, name).page()
            first, *others = page.blocks
            blocks += [Shown([f"${name}", *first.lines], [name, *first.html]), *others]
        return page._replace(title="Estimated marginal means and their contrasts", blocks=blocks)
