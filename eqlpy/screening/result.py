"""The result of screening one experiment."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eqlpy.arguments import match_arg, public
from eqlpy.arrays import Floats
from eqlpy.core.call import CallRecord
from eqlpy.display import format_number, format_table
from eqlpy.display.layout import width_of
from eqlpy.display.page import Page, Paged, Shown, Style, warning_text
from eqlpy.display.tables import format_column
from eqlpy.families import Family
from eqlpy.screening.plots import plot_bars, plot_half_normal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOTS = ("halfnormal", "dispersion", "steps")
_NUMERIC = ("step", "estimate", "statistic", "limit")


@dataclass(frozen=True, repr=False, eq=False)
class Screening(Paged):
    """The result of `screen`.

    Attributes
    ----------
    method, nobs, warnings
        The name of the method, the number of runs, and what the screening warned of.
    location, dispersion
        The active effects, each by the first name in its alias chain. `auer` lists them in order of entry.
    formula, dformula
        The two submodels, for `dglm` on the same table and subset. An interaction without its main effects is
        written with ``ifelse``, unless its factors are coded ±1.
    effects
        A row for each contrast: its `Estimate` (the coefficient of ±1, half the difference between the levels),
        the method's statistics, its alias chain, and whether it is active in `location` and in `dispersion`.
    steps
        A row for each test, in order. The size of `statistic` is compared with `limit`.
    differences
        For `auer`, the deviance difference of every candidate in each row of `steps`.
    scale
        Dong's ASE for his method, and otherwise Lenth's PSE.
    margin
        The size beyond which an estimate is active, or None if no one size decides.
    levels
        The labels of each factor that count as low (-1) and high (1).
    converged
        False if a fit that the conclusion rests on diverged.
    family, criterion
        Those that `auer` was given, for `dglm`'s `family` and `method`; None for normal errors. The estimates are
        then contrasts on the scale of the link.
    lambda_, lambda_interval
        With ``boxcox=True``, the power and its profile interval at the screening's level, to 0.005, which takes
        the effects as known and is NaN if the fit diverged.
        `formula` and the estimates have y^λ/λ, with λ rounded to two decimals.
    """

    method: str
    location: list[str]
    dispersion: list[str]
    formula: str
    dformula: str
    effects: pd.DataFrame
    steps: pd.DataFrame
    differences: pd.DataFrame | None
    scale: float
    margin: float | None
    levels: pd.DataFrame
    nobs: int
    converged: bool
    warnings: tuple[str, ...]
    _heading: tuple[str, str]
    _remarks: tuple[str, ...]
    _log_ratios: pd.Series = field(repr=False)
    record: CallRecord | None = None
    family: Family | None = None
    criterion: str | None = None
    lambda_: float | None = None
    lambda_interval: tuple[float, float] | None = None

    def coef(self) -> pd.Series:
        """Return the estimate of each contrast."""
        return self.effects["Estimate"].rename(None).copy()

    def summary(self) -> pd.DataFrame:
        """Return `effects`, the largest first."""
        return self.effects.iloc[np.argsort(-self._sizes().round(12), kind="stable")]

    def _sizes(self) -> Floats:
        sizes = self.effects["Estimate"].abs().to_numpy()
        return sizes / (sizes.max() or 1)

    def _shown_steps(self) -> pd.DataFrame:
        """A method for dispersion effects shows only those tests of location effects that succeeded."""
        steps = self.steps
        if self.method in ("box_meyer", "bergman_hynen"):
            return steps[(steps["submodel"] == "dispersion") | (steps["decision"] != "")]
        return steps

    def _table(self) -> pd.DataFrame:
        steps = self._shown_steps()
        flagged = (steps["decision"] + np.where(steps["diverged"], " (diverged)", "")).str.strip()
        table = steps.assign(decision=flagged).round({"statistic": 3, "limit": 3}).drop(columns="diverged")
        if self.method in ("lenth", "dong"):
            effects = self.effects.loc[table["effect"]]
            columns = {"estimate": effects["Estimate"].to_numpy(), "aliases": effects["aliases"].to_numpy()}
            table = table.assign(**columns)[["effect", "estimate", "statistic", "decision", "aliases"]]
            table["aliases"] = [_abridge(chain.split(" = ")[1:], 30) for chain in table["aliases"]]
        return table[[name for name in table if name in _NUMERIC or (table[name] != "").any()]]

    def _conclusion(self) -> list[str]:
        lines = []
        for submodel, names in [("location", self.location), ("dispersion", self.dispersion)]:
            chains = [_abridge(self.effects.at[name, "aliases"].split(" = "), 76) for name in names]
            if submodel == "dispersion" and self.method in ("lenth", "dong"):
                lines.append("Dispersion effects are not sought by this method.")
            elif chains == names and width_of(joined := ", ".join(names)) <= 50:
                lines.append(f"Active {submodel} effects: {joined or 'none'}")
            else:
                lines += [f"Active {submodel} effects:", *(f"  {chain}" for chain in chains)]
        if self.lambda_ is not None and self.lambda_interval is not None:
            power, low, high = (round(value, 2) + 0.0 for value in (self.lambda_, *self.lambda_interval))
            interval = f", in the interval from {low:g} to {high:g}" * self.converged
            lines.append(f"Box–Cox power: {power:g}{interval}")
        return lines

    def page(self) -> Page:
        recoded = self.levels[(self.levels != ["-1", "1"]).any(axis=1)]
        blocks: list[Shown | str] = [
            Shown([textwrap.fill(line, 79) for line in self._heading], self._heading[1:]),
            *([Shown([_ragged(table := self._table())], [table])] if len(self.steps) else []),
            *([textwrap.fill(" ".join(self._remarks), 79)] if self._remarks else []),
            *([format_table(recoded)] if len(recoded) else []),
            "\n".join(self._conclusion()),
            f"formula:  {self.formula}\ndformula: {self.dformula}",
        ]
        return Page(self._heading[0], blocks, 0, self.warnings, Style(heading="", warning=warning_text))

    @np.errstate(divide="ignore")
    def _dispersion_bars(self) -> tuple[pd.Series, pd.Series | None]:
        """Return the log ratio of each candidate, and its limit if the method tests that ratio."""
        limits = self.steps[self.steps["submodel"] == "dispersion"].set_index("effect")["limit"]
        if self.method == "bergman_hynen":
            return self.effects.loc[self._log_ratios.index, "F value"].apply(np.log), limits.apply(np.log)
        return self._log_ratios, limits if self.method == "box_meyer" else None

    @public
    def plot(self, which: str | None = None, *, title: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw one of three plots, and return the Axes.

        Parameters
        ----------
        which
            ``"halfnormal"``: the sizes of the estimates, where noise lies on a line through the origin.
            ``"dispersion"``: Box and Meyer's log ratio for each candidate, given the active location effects;
            for `bergman_hynen`, the log of their own ratio. With a family, the criterion's unit deviances or
            squared Pearson residuals take the place of the squared residuals.
            ``"steps"``: each test beside its limit. By default the first for `lenth` and `dong`, the second for
            `box_meyer` and `bergman_hynen`, and the third for `pan_taam` and `auer`.
        title, ax
            A title in place of the usual one, and where to draw.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from eqlpy import datasets, lenth
        >>> ax = lenth("Strength ~ .", datasets.load("welding")).plot(ax=Figure().subplots())
        >>> [text.get_text() for text in ax.texts][-2:]
        ['Drying', 'Material']
        """
        usual = {"lenth": "halfnormal", "dong": "halfnormal", "pan_taam": "steps", "auer": "steps"}
        which = usual.get(self.method, "dispersion") if which is None else which
        which = match_arg(which, PLOTS, "which")
        if which == "halfnormal":
            title = "Half-normal plot of the location effects" if title is None else title
            return plot_half_normal(self.summary().iloc[::-1], self.scale, self.margin, title, ax)
        if which == "dispersion":
            ratios, limits = self._dispersion_bars()
            ratios = ratios.sort_values(key=np.abs, ascending=False, kind="stable")
            return plot_bars(
                list(ratios.index),
                ratios.to_numpy(),
                ratios.index.isin(self.dispersion),
                limits=None if limits is None else limits.reindex(ratios.index).to_numpy(),
                legend=("active", "not tested" if self.method in ("lenth", "dong") else "not active"),
                title="Residual variance at the high and the low level" if title is None else title,
                x_label="log(high / low)",
                ax=ax,
            )
        steps = self._shown_steps()
        return plot_bars(
            [
                f"{row.step}. {row.submodel}: {row.effect}"
                + f" | {row.given}" * bool(row.given)
                + " (diverged)" * row.diverged
                for row in steps.itertuples()
            ],
            steps["statistic"].abs().to_numpy(),
            (steps["statistic"].abs() > steps["limit"]).to_numpy(),
            limits=steps["limit"].to_numpy(),
            legend=("beyond the limit", "within it"),
            title=self._heading[0].split(",")[0] if title is None else title,
            x_label="Deviance difference"
            if self.method == "auer" and "t value" not in self.effects
            else "|Statistic|",
            ax=ax,
        )


def _abridge(chain: list[str], width: int) -> str:
    """Join as many aliases as fit, and at least one."""
    count = len(chain)
    while count > 1 and width_of(" = ".join(chain[:count])) > width - 6 * (count < len(chain)):
        count -= 1
    return " = ".join(chain[:count] + ["..."] * (count < len(chain)))


def _cells(name: str, values: pd.Series) -> list[str]:
    if name in ("statistic", "limit"):
        return [f"{value:.3f}" if abs(value) < 1e6 else format_number(value, 4) for value in values]
    return format_column(values, 4)


def _ragged(table: pd.DataFrame) -> str:
    """Print numbers flush right and words flush left, and never fold a row: a step reads as one line."""
    columns = []
    for name, values in table.items():
        cells = [name, *_cells(name, values)]
        width = max(map(width_of, cells))
        padded = [(" " * (width - width_of(cell)), cell) for cell in cells]
        columns.append([pad + cell if name in _NUMERIC else cell + pad for pad, cell in padded])
    return "\n".join(" ".join(row).rstrip() for row in zip(*columns, strict=True))
