"""The table of every case's influence, after Weiderer (2004), and its needle plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_number, as_whole, match_arg, public
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.core.fit import Fit
from eqlpy.core.glm import GlmCore
from eqlpy.diagnostics import deletion
from eqlpy.diagnostics.case_frame import CaseFrame, frame_of, warn_once
from eqlpy.diagnostics.cutoffs import RATIOS, read_cutoffs, size_adjusted
from eqlpy.diagnostics.fit_panels import case_axis
from eqlpy.display import progress
from eqlpy.display.axes import SomeAxes
from eqlpy.display.page import Page, Paged, prose, tabulated
from eqlpy.display.panels import panel_grid, plot_needles
from eqlpy.errors import InputError, did_you_mean
from eqlpy.parallel import as_jobs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PRINTED = 10
FAILED = "the refit failed, as under separation, or gives the case a mean outside the family's range"
_OUT_OF_RANGE = "the step takes a mean outside the family's range, or leaves no dispersion; try exact=True"
DFBETAS = "dfbetas:"
TITLES = {
    "leverage": "Leverage",
    "residual": "Residual",
    "pearson": "Pearson residual",
    "deviance": "Deviance residual",
    "std_pearson": "Std. Pearson residual",
    "std_deviance": "Std. deviance residual",
    "studentized": "Studentized residual",
    "press": "PRESS residual",
    "fvratio": "FVRATIO",
    "dffits": "DFFITS",
    "dfbetas": "DFBETAS",
    "cook": "Cook's distance",
    "likelihood_distance": "Likelihood distance",
    "covratio": "COVRATIO",
    "deviance_drop": "Drop in deviance",
    "theta": "θ without the case",
}
_ONE_SIDED = ("leverage", "cook", "likelihood_distance", "deviance_drop")
_DELETED = ("dffits", "cook", "covratio", "deviance_drop")
_USUAL = ("leverage", "std_deviance", *_DELETED)
MOST_PANELS = 48

Names: TypeAlias = str | Sequence[str]
Needles: TypeAlias = tuple[pd.Series, dict[str, Any]]  # values, and arguments of `plot_needles`


def fit_remarks(fit: GlmCore) -> list[str]:
    """Say so if the fit itself is no maximum that a case could move."""
    remark = "The fit itself has no interior maximum or did not reach it, so its diagnostics are unreliable."
    return [] if fit.ending.interior else [remark]


def _beyond(name: str, values: Floats, limit: float) -> Bools:
    if name in RATIOS:
        return np.abs(values - 1) > limit
    return values > limit if name == "deviance_drop" else (values > limit) | (values < -limit)


@dataclass(frozen=True, repr=False, eq=False)
class CaseInfluence(Paged):
    """The result of `case_influence`. ``result["cook"]`` is short for ``result.table["cook"]``.

    Attributes
    ----------
    table
        A row for each case, with the statistics, ``dfbetas:`` and the name of each coefficient, and ``flagged``.
    flags, cutoffs
        Which statistics pass their limit, and the limits. That of a ratio is a distance from 1.
    estimates
        The coefficients of the full fit, fully converged and without the aliased ones.
    exact, dispersion, warnings
        Whether the cases were refitted, the dispersion of the full fit, and what was warned of.
    """

    table: pd.DataFrame
    flags: pd.DataFrame
    cutoffs: dict[str, float]
    estimates: pd.Series
    exact: bool
    dispersion: float
    warnings: tuple[str, ...]
    _fit: GlmCore
    _known: float | None
    _at: Ints | None
    _errors: Floats  # with `_scale`, what DFBETAS was divided by
    _scale: Floats | float

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        frame: CaseFrame,
        cutoffs: str | Mapping[str, float | None],
        at: Ints | None,
        exact: bool,
        jobs: int = 1,
        verbose: int = 0,
    ) -> CaseInfluence:
        cases, part = frame.cases, slice(None) if at is None else at
        limits = read_cutoffs(cutoffs, cases.n, cases.rank, frame.linear)
        if exact and not frame.linear:
            positions = np.arange(cases.n)[part]
            with progress(len(positions), verbose) as bar:
                found = deletion.exact(cases, frame.known, positions, frame.theta, jobs, bar.update)
        else:
            found = deletion.one_step(cases, frame.known, part)
        statistics, estimates = found.statistics, frame.estimates
        undefined = np.isnan(statistics["dffits"] + statistics["covratio"] + statistics["cook"])
        why = "the residual variance is 0" if frame.linear else FAILED if exact else _OUT_OF_RANGE
        if not cases.rank or (cases.n <= cases.rank + 1 and not frame.known):
            why = "the model has no coefficient, or no degree of freedom to spare"
        messages = fit_remarks(frame.fit) + frame.gaps(undefined, why, part)
        if found.covratio_error:
            messages.append(
                f"With so many cases COVRATIO is expanded to first order, and some values may be off by about "
                f"{found.covratio_error:.1%}. For a few cases, pass cases= and exact=True."
            )
        marks = {name: _beyond(name, statistics[name], limits[name]) for name in statistics if name in limits}
        if "dfbetas" in limits:
            marks["dfbetas"] = np.zeros(len(undefined), dtype=bool)
            for values in found.dfbetas:
                marks["dfbetas"] |= _beyond("dfbetas", values, limits["dfbetas"])
        index, pad = (frame.index, frame.pad) if at is None else (frame.labels[at], np.asarray)
        marks = {name: pad(values) == 1 for name, values in marks.items()}  # type: ignore[arg-type]
        names = [*statistics, *(DFBETAS + name for name in estimates.index), "flagged"]
        flagged = np.any([np.zeros(len(index), dtype=bool), *marks.values()], axis=0)
        columns = [*map(pad, statistics.values()), *pad(found.dfbetas), flagged]
        table = pd.DataFrame(dict(enumerate(columns)), index, copy=False)
        table.columns = pd.Index(names)
        scale = pad(found.scale) if isinstance(found.scale, np.ndarray) else found.scale
        phi, flags = frame.known or cases.dispersion, pd.DataFrame(marks, index, copy=False)
        origin = frame.fit, frame.known, at, cases.errors, scale
        return cls(table, flags, limits, estimates, exact, phi, tuple(messages), *origin)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, name: Any) -> Any:
        if isinstance(name, str) and name not in self.table:
            if name == "dfbetas":
                return self.dfbetas
            raise InputError(f"The table has no column {name!r}.{did_you_mean(name, self.table.columns)}")
        return self.table[name]

    @property
    def dfbetas(self) -> pd.DataFrame:
        """The DFBETAS columns, under the names of the coefficients."""
        return self.table.loc[:, self.table.columns.str.startswith(DFBETAS)].set_axis(
            self.estimates.index, axis=1
        )

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients without each case."""
        return self.estimates.to_numpy() - self.dfbetas * np.multiply.outer(self._scale, self._errors)

    @cached_property
    def one_step(self) -> CaseInfluence:
        """The one-step form of the same table."""
        if not self.exact:
            return self
        frame = frame_of(self._fit, "case_influence", self._known)
        limits = dict.fromkeys(read_cutoffs({}, frame.cases.n, frame.cases.rank, frame.linear)) | self.cutoffs
        return CaseInfluence.of(frame, limits, self._at, exact=False)

    def sizes(self, statistic: str) -> pd.Series:
        """Return a statistic; for DFBETAS, that of the coefficient which each case moves most."""
        if statistic != "dfbetas":
            return self.table[statistic]
        values = self.dfbetas
        high, low = values.max(axis=1), values.min(axis=1)
        return high.where(high.to_numpy() >= -low.to_numpy(), low.to_numpy()).rename(statistic)

    def ranking(self, name: str | None) -> Ints:
        """Return the positions of the flagged rows, from the most extreme down. A leverage of 1 comes first."""
        marked = np.flatnonzero(self.table["flagged"] if name is None else self.flags[name])
        sizes = np.abs(self.sizes(name or "cook").to_numpy()[marked] - (name in RATIOS))
        return marked[np.argsort(-np.where(np.isnan(sizes), np.inf, sizes), kind="stable")]

    @public
    def flagged(self, statistic: str | None = None) -> pd.DataFrame:
        """Return the rows that pass any limit, by falling Cook's distance, or those of one `statistic`, by it.

        The column ``flagged`` gives way to ``flags``, which names the limits that the case passes.
        """
        rows = self.ranking(
            None if statistic is None else match_arg(statistic, list(self.flags), "statistic")
        )
        codes = self.flags.to_numpy(dtype=bool)[rows] @ 2 ** np.arange(self.flags.shape[1])
        texts = {c: ", ".join(n for j, n in enumerate(self.flags) if c >> j & 1) for c in np.unique(codes)}
        return self.table.iloc[rows, :-1].assign(flags=pd.Series(codes).map(texts).astype(str).to_numpy())

    @public
    def plot(
        self,
        which: Names | None = None,
        *,
        compare: bool = False,
        id_n: int = 8,
        clip: float | None = None,
        ax: SomeAxes = None,
    ) -> Axes | Figure:
        """Draw needle plots with the cut-offs, and return the Figure, or the Axes if there is one panel.

        Parameters
        ----------
        which
            Columns of `table`; ``"dfbetas"`` for a panel for each coefficient; or for an exact result
            ``"error"``, the one-step coefficients less the exact ones.
        compare
            Draw the one-step form beside each panel of an exact result, on the same scale.
        id_n, clip
            The most cases to label in a panel, and the greatest length of a needle to show.
        ax
            Where to draw: as many Axes as panels.
        """
        compare = as_flag(compare, "compare")
        default = _DELETED if compare else _USUAL
        names = read_which(
            default if which is None else which, [*self.table.columns[:-1], "dfbetas", "error"]
        )
        if not self.exact and (compare or "error" in names):
            raise InputError("One step is compared with the refits, so call case_influence with exact=True.")
        title = self._fit.call
        if not compare:
            panels = [panel for name in names for panel in self._panels(name, "")]
            return draw_needles(panels, f"{'Exact' if self.exact else 'One-step'}: {title}", id_n, clip, ax)
        if lone := {"error", "theta"} & set(names):
            raise InputError(
                f"{lone.pop()!r} has no one-step form to draw beside it. Leave out compare=True."
            )
        pairs = (
            zip(self.one_step._panels(n, ", one-step"), self._panels(n, ", exact"), strict=True)
            for n in names
        )
        return draw_needles(
            [panel for each in pairs for pair in each for panel in pair], title, id_n, clip, ax, True
        )

    def _panels(self, name: str, form: str) -> list[Needles]:
        if name == "error":
            errors = self.one_step.coefficients - self.coefficients.to_numpy()
            return [
                (values, {"title": label, "y_label": "One-step less exact"})
                for label, values in errors.items()
            ]
        kind = "dfbetas" if name.startswith(DFBETAS) else name
        mild = size_adjusted(self._fit.nobs, len(self.estimates)).get(kind)
        marks = {
            "y_label": TITLES[kind],
            "cutoffs": _lines(kind, self.cutoffs.get(kind)),
            "mild_cutoffs": _lines(kind, mild),
            "base": float(kind in RATIOS),
        }
        if kind == "theta" and np.isfinite(theta := self._fit.nuisance.get("theta", np.inf)):
            marks["base"] = theta
        if kind != "dfbetas":
            return [(self.table[name], {"title": TITLES[name] + form, **marks})]
        columns = [
            (label, values) for label, values in self.dfbetas.items() if name in (kind, DFBETAS + label)
        ]
        return [(values, {"title": label + form, **marks}) for label, values in columns]

    def _by_ratios_alone(self) -> int:
        return sum(set(flags.split(", ")) <= set(RATIOS) for flags in self.flagged()["flags"])

    def page(self) -> Page:
        title = f"Case influence, {'exact' if self.exact else 'one-step'}, of {self._fit.call}"
        limits = [
            f"|{k} - 1| > {v:.3g}" if k in RATIOS else f"{k} > {v:.3g}" for k, v in self.cutoffs.items()
        ]
        rows, present = self.flagged(), int(self.table["leverage"].notna().sum())
        count = f"{len(rows):,} of {present:,} cases are flagged."
        if len(rows) > _PRINTED:
            count += f" These {_PRINTED} have the largest Cook's distance; flagged() has all."
        if (by_ratios := self._by_ratios_alone()) > present / 4:
            count += (
                f" Only COVRATIO or FVRATIO flags {by_ratios:,} of them, which says little: with this many "
                "coefficients an ordinary case passes those limits. To leave them out, pass "
                "cutoffs={'covratio': None, 'fvratio': None}."
            )
        blocks = [
            prose(f"Dispersion {self.dispersion:.4g}. Cut-offs: {', '.join(limits) or 'none'}."),
            prose(count),
        ]
        if len(rows):
            blocks.append(tabulated(rows.iloc[:_PRINTED][list(_USUAL)], 3))
        return Page(title, blocks, warnings=self.warnings)


@public
def case_influence(
    fit: Fit,
    *,
    exact: bool = False,
    cutoffs: str | Mapping[str, float | None] = "weiderer",
    cases: Any = None,
    dispersion: float | None = None,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> CaseInfluence:
    """Measure what deleting each case does to a fit, and flag the cases that pass a cut-off.

    Outside the linear model, the statistics differ from R's `dffits`, `dfbetas` and `covratio`. A case of leverage
    1, or one whose refit fails or separates, gets NaN, and the call gives one warning. Rows of weight zero are left
    out, as in R. The rows must be in memory.

    Parameters
    ----------
    fit
        A result of `glm`, `lm` or `glm_nb`, or a profile, whose variance function then stays as it is.
    exact
        Refit without each case, for `glm_nb` with θ estimated again. By default one scoring step stands for
        each refit.
    cutoffs
        ``"weiderer"``; ``"scaled"`` for the lower limits 2√(p/n) and 2/√n on DFFITS and DFBETAS;
        ``"kulich"`` for 2p/(n − 2p) on leverage and 8/(n − 2p) on Cook's distance; or a dict that changes
        some of Weiderer's, where None removes one.
    cases
        Only these: labels of the table's index, or a boolean mask such as ``result["flagged"]``.
    dispersion
        A known dispersion. By default it is 1 for binomial, Poisson and negative binomial families, and
        otherwise estimated.
    n_jobs, verbose
        Workers and a progress bar (1, or 0 for none) for the refits.

    Returns
    -------
    CaseInfluence
        Its `table` has a row for each case and the columns that are listed below. Its method `flagged` gives the
        flagged cases with the worst first, and `plot` draws them.

    Notes
    -----
    Let β be the estimate and μ a case's fitted mean, and let b and m be the same without that case. Let I be the
    information X'WX, a the prior weight, n the number of cases and p that of coefficients. The columns, with
    Weiderer's cut-offs, are:

    - ``leverage``, the hat value h. It is flagged above 2p/n.
    - ``residual``, which is y − μ, and the ``pearson`` and ``deviance`` residuals.
    - ``std_pearson`` and ``std_deviance``, those two residuals over √(1 − h). They are flagged beyond ±2.
    - ``dffits``, which is (μ − m) / √(V(m) h / a). It is flagged beyond ±2.
    - ``dfbetas:NAME`` for each coefficient, which is (β − b) / se(β). It is flagged beyond ±2.
    - ``cook``, which is (β − b)' I (β − b) / p. It is flagged above 1.
    - ``likelihood_distance``, twice the fall in the log-likelihood of all cases from β to b. After one step it is p
      times ``cook``.
    - ``covratio``, the determinant of I over the same at b without the case.
    - ``deviance_drop``, the deviance less that of the other cases at b. It is flagged above 4.

    An unknown dispersion is replaced by Pearson's estimate, which scales each statistic. For ``dffits``,
    ``dfbetas`` and ``covratio`` it is the estimate without the case. The fit is first converged fully, so
    ``leverage`` can differ from `hatvalues` in about the fourth digit.

    In a linear model, one step is exact and the statistics have their usual definitions. The table adds the
    ``studentized`` residual, flagged beyond ±2, the ``press`` residual, and ``fvratio``, flagged outside 1 ± 3/n.
    It flags ``covratio`` outside 1 ± 3p/n, and uses the ``"scaled"`` cut-offs.

    For `glm_nb`, one step keeps θ. Exact refits add the column ``theta``, which is infinite where a refit is
    Poisson. The two deviances then belong to different θ, so ``deviance_drop`` is not χ² and can be negative.

    Exact deletion takes time in proportion to n². On a large table, screen with one step and pass the suspects as
    `cases`. Even the one-step ``covratio`` needs a pass over the rows for each case. Beyond about 1,800 rows at 10
    coefficients, only the cases that move the weights most get that pass. The others are expanded to first order,
    with an error of about (p/n)². You get a warning if the estimate of that error passes 0.1%.

    The leverages that Weiderer prints come from a design with one column too many, and the printed COVRATIO from a
    wrong shortcut. This table has the right ones. Weiderer counts cases from 1, so case 6 of the patent data is row
    5 here.

    References
    ----------
    Weiderer (2004, chapters 3, 5 and 6). The other cut-offs are from Belsley, Kuh and Welsch (1980) and Kulich
    (2021).

    Examples
    --------
    >>> from eqlpy import datasets, glm, poisson
    >>> fit = glm("Patents ~ RDS * exp(lgRD / 5)", poisson, datasets.load("patent"))
    >>> case_influence(fit).flagged("cook")["cook"].round(2).to_dict()
    {5: 554.74, 46: 3.63, 39: 1.05, 65: 1.02}
    """
    exact, jobs = as_flag(exact, "exact"), as_jobs(n_jobs)
    frame = frame_of(fit, "case_influence", dispersion)
    at = None if cases is None else frame.find(cases, "cases")
    result = CaseInfluence.of(frame, cutoffs, at, exact, jobs, verbose)
    warn_once(result.warnings)
    return result


def read_which(which: Names, choices: Sequence[str]) -> list[str]:
    """Return the one or several choices that `which` names."""
    names = [
        match_arg(name, choices, "which") for name in (which if pd.api.types.is_list_like(which) else [which])
    ]
    if not names:
        raise InputError(f"which must name at least one of: {', '.join(choices)}.")
    return names


def _lines(name: str, limit: float | None) -> list[float]:
    if limit is None:
        return []
    return [limit] if name in _ONE_SIDED else [(name in RATIOS) + side * limit for side in (-1, 1)]


def draw_needles(
    panels: Sequence[Needles], title: str, id_n: int, clip: float | None, ax: SomeAxes, paired: bool = False
) -> Axes | Figure:
    """Draw each panel. If `paired`, each two in a row share their scale."""
    id_n = as_whole(id_n, "id_n", 0)
    if clip is not None and as_number(clip, "clip") <= 0:
        raise InputError(f"clip must be positive, not {clip!r}.")
    if not panels or (ax is None and len(panels) > MOST_PANELS):
        raise InputError(
            f"That would be {len(panels):,} panels, and a figure holds 1 to {MOST_PANELS}. Name some columns, as in "
            f"which=['{DFBETAS}x1', '{DFBETAS}x2']."
        )
    figure, axes = panel_grid(len(panels), ax, title, 2 * paired)
    for i, ((values, marks), panel) in enumerate(zip(panels, axes, strict=True)):
        if paired and i % 2:
            panel.sharey(axes[i - 1])
        place = case_axis(values.index)
        plot_needles(
            values, labels=values.index, id_n=id_n, at_least=3, clip=clip, ax=panel, **place, **marks
        )
    return axes[0] if len(axes) == 1 else figure


def parameter_panels(table: pd.DataFrame, which: Names | None) -> list[Needles]:
    """Return the panels of a table from `param_influence`: by default the changes in standard errors."""
    scaled = [name for name in table if str(name).endswith("_scaled")]
    cases = max(int((table[scaled[0]] != 0).sum() - table[scaled[0]].isna().sum()), 1)
    limit, panels = size_adjusted(cases, 1)["dfbetas"], []
    for name in read_which(scaled if which is None else which, list(table.columns.drop("flagged"))):
        marks: dict[str, Any] = {"title": f"Influence on {name.removesuffix('_scaled')}"}
        marks["y_label"] = "Estimate less that without the case"
        if name in scaled:
            marks |= {"y_label": "Change, in standard errors", "cutoffs": [-limit, limit]}
        panels.append((table[name], marks))
    return panels
