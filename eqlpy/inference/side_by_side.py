"""Fitted models of one response side by side: their coefficients, variances and comparable criteria."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_whole, public
from eqlpy.arrays import Floats
from eqlpy.core.fit import About, Fit, LogLik, as_fit, standard_errors
from eqlpy.display import format_number
from eqlpy.display.axes import labelled_axes
from eqlpy.display.layout import WIDTH
from eqlpy.display.page import Page, Paged, prose, tabulated
from eqlpy.display.tables import format_column
from eqlpy.errors import InputError, did_you_mean, name_rows
from eqlpy.families.variances import Variance
from eqlpy.formula import parse_formula
from eqlpy.formula.syntax import names_in
from eqlpy.inference.variance_plot import BIN_COLUMNS, Bins, Line, plot_variances

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit on its rows of positive weight, where y has the variance `dispersion` × V(μ) / `divisor`."""

    formula: str
    about: About
    variance: Variance
    measure: tuple[str, str]  # what the likelihood is of, and what weights mean in it
    divisor: Floats
    link: str
    estimates: pd.Series
    errors: pd.Series
    n_mean: int  # the number of `estimates` that belong to the mean
    labels: pd.Index
    y: Floats
    weights: Floats
    mu: Floats
    rank: int  # of the mean
    dispersion: Floats
    loglik: LogLik | None

    @classmethod
    def of(cls, result: object) -> Candidate:
        model = as_fit(result, "compare_models")
        fit, mean = cast(Fit, result), model.parts[0]
        block, law, about = fit.data.all_rows("compare_models").block, fit.law(), fit.about()
        used, estimates = block.prior_weights > 0, fit.estimates()
        return cls(
            fit.data.spec.formula,
            about,
            law.variance,
            (law.measure, law.weights),
            block.prior_weights[used] if law.weights_scale else np.ones(fit.nobs),
            about.link or mean.link.standard or mean.link.name,
            estimates,
            standard_errors(fit),
            len(mean.beta),
            block.labels[used],
            block.y[used],
            block.prior_weights[used],
            fit.mean(*fit.predictors("compare_models"))[0][used],
            len(mean.kept),
            (law.dispersion() * np.ones(len(used)))[used],
            fit.logLik()
            if law.measure not in ("quasi", "pseudo", "none") and about.true_likelihood
            else None,
        )

    @np.errstate(all="ignore")
    def variance_function(self, mu: Floats) -> Floats:
        """Return V(μ), with NaN at means that this model cannot have."""
        values = self.variance(mu) * np.ones(len(mu))
        return np.where(values > 0, values, np.nan)

    def comparable(self, other: Candidate) -> bool:
        """Say whether two likelihoods are of the same data in the same sense."""
        same = np.allclose(self.y, other.y, 1e-12, 0) and np.allclose(self.weights, other.weights, 1e-12, 0)
        depth = 1 if np.all(self.weights == 1) else 2
        return bool(same and self.measure[:depth] == other.measure[:depth])


def _constant(values: Floats) -> float:
    """Return the one value that all rows have, or NaN."""
    return float(values[0]) if np.ptp(values) <= 1e-10 * abs(values[0]) else np.nan


def _side_by_side(fits: Mapping[str, Candidate], field: str) -> pd.DataFrame:
    """Join Series by label. A repeated label is matched by its turn, and the second part comes last."""
    keyed = {}
    for name, fit in fits.items():
        values = getattr(fit, field)
        keys = [values.index, values.groupby(level=0).cumcount(), np.arange(len(values)) >= fit.n_mean]
        keyed[name] = values.set_axis(pd.MultiIndex.from_arrays(keys))
    table = pd.concat(keyed, axis=1, sort=False)
    return table.iloc[np.argsort(table.index.get_level_values(2), kind="stable")].droplevel([1, 2])


@dataclass(frozen=True, repr=False, eq=False)
class ModelComparison(Paged):
    """The result of `compare_models`.

    Attributes
    ----------
    coefficients, std_errors
        A column for each model; NaN where it lacks a coefficient.
    models
        A row for each model. ``Dispersion`` multiplies its variance function: for a beta model it is
        1/(1 + φ), and it is NaN where it varies. Models with one number in ``Set`` have comparable
        likelihoods, and ``dAIC`` counts from the best of that set. The others have NaN in both.
    notes
        What limits the comparison, and what the fits warned of.
    """

    coefficients: pd.DataFrame
    std_errors: pd.DataFrame
    models: pd.DataFrame
    nobs: int
    notes: tuple[str, ...]
    _fits: dict[str, Candidate]

    def coef(self) -> pd.DataFrame:
        """Return the coefficients."""
        return self.coefficients

    def _reference(self, name: str | None) -> str:
        if name is None:
            return next(iter(self._fits))
        if not isinstance(name, str) or name not in self._fits:
            hint = did_you_mean(str(name), self._fits)
            raise InputError(
                f"reference must be one of {', '.join(map(repr, self._fits))}, not {name!r}.{hint}"
            )
        return name

    @public
    def variances(self, bins: int | None = None, *, reference: str | None = None) -> pd.DataFrame:
        """Return, for bins of rows, the mean squared residual and the mean variance under each model.

        The means, the residuals and the bins, of about equal size, are those of the `reference` model, by default the
        first. Squares are raised by n/(n − p) for its fitted coefficients. Everything is for a weight of 1.
        """
        base, n = self._fits[self._reference(reference)], self.nobs
        count = int(np.clip(np.sqrt(n), 2, 20)) if bins is None else as_whole(bins, "bins", 1)
        if n <= base.rank:
            raise InputError("The reference model fits every row exactly, so it has no residuals to compare.")
        if not np.isfinite(base.mu).all():
            raise InputError("The reference model has no mean for some rows. Name another as reference=.")
        groups = Bins.of(base.mu, count, base.weights / base.divisor)
        squares = base.divisor * (base.y - base.mu) ** 2 * n / (n - base.rank)
        own = groups.means(base.mu), groups.sizes, groups.means(squares), groups.errors(squares)
        table = dict(zip(BIN_COLUMNS, own, strict=True))
        for name, fit in self._fits.items():
            table[name] = groups.means(
                fit.dispersion * fit.variance_function(base.mu) * base.divisor / fit.divisor
            )
        return pd.DataFrame(table)

    @public
    def plot(
        self,
        bins: int | None = None,
        *,
        reference: str | None = None,
        log: bool | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each model's variance against the mean, over the binned squared residuals of `variances`.

        A model whose variance is no function of the mean alone is drawn through its means over the bins.
        With `log`, the axes are logarithmic, and that of a share is logit. By default they are if the
        squared residuals span more than a factor of 30.
        """
        name = self._reference(reference)
        base, table = self._fits[name], self.variances(bins, reference=name)
        means, squares = table["mean"].to_numpy(), table["squared residual"].to_numpy()
        log = bool(squares.max() > 30 * squares.min() > 0) if log is None else as_flag(log, "log")
        positive = log and base.mu.min() > 0 and len(means) > 1
        shares = positive and base.mu.max() < 1 and base.y.min() >= 0 and base.y.max() <= 1
        grid = np.quantile(base.mu, np.linspace(0, 1, 200))
        grid = np.union1d(grid, np.linspace(grid[0], grid[-1], 200))
        lines = {}
        for label, fit in self._fits.items():
            scale = _constant(fit.dispersion * base.divisor / fit.divisor)
            if np.isnan(scale) or len(means) == 1:
                lines[label] = Line(means, table[label].to_numpy(), True)
                continue
            lines[label] = Line(grid, scale * fit.variance_function(grid), False)
        labels = f"Fitted mean ({name})", "Variance" if np.all(base.divisor == 1) else "Variance at weight 1"
        scales = "logit" if shares else "log" if positive else "linear", "log" if log else "linear"
        return plot_variances(labelled_axes(ax, "Variance against the mean", *labels), table, lines, *scales)

    def page(self) -> Page:
        def cell(estimate: float, error: float) -> str:
            if np.isnan(estimate):
                return ""
            decimals = 2 - int(np.floor(np.log10(error))) if 0 < error < np.inf else -1
            if 0 <= decimals <= 6:
                return f"{estimate:.{decimals}f} ({error:.{decimals}f})"
            return f"{format_number(estimate, 4)} ({format_number(error, 3)})"

        cells = {
            name: list(map(cell, values, self.std_errors[name])) for name, values in self.coefficients.items()
        }
        models = self.models.dropna(axis=1, how="all")
        shown = {
            name: np.where(values.isna(), "", format_column(values, 4)) for name, values in models.items()
        }
        if "Dispersion" in shown:  # each has a unit of its own
            shown["Dispersion"] = np.array(
                ["" if np.isnan(v) else format_number(v, 4) for v in models["Dispersion"]]
            )
        title = f"Comparison of {len(self._fits)} model{'s' * (len(self._fits) > 1)} on {self.nobs:,} rows"
        estimates = tabulated(
            pd.DataFrame(cells, self.coefficients.index), caption="Estimates (standard errors):"
        )
        notes = (prose(note, WIDTH, break_on_hyphens=False) for note in self.notes)
        return Page(title, [estimates, tabulated(pd.DataFrame(shown, models.index)), *notes])


def _named(fits: Sequence[object], named: Mapping[str, object]) -> dict[str, Candidate]:
    pairs: list[tuple[object, object]] = [*((None, fit) for fit in fits), *named.items()]
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        pairs[:1] = fits[0].items()
    elif len(fits) == 1 and isinstance(fits[0], list | tuple):
        pairs[:1] = [(None, fit) for fit in fits[0]]
    if not pairs:
        raise InputError("compare_models needs fitted models, as in compare_models(first, second).")
    found: dict[str, Candidate] = {}
    for name, fit in pairs:
        own, turn = Candidate.of(fit), 1
        label = stem = own.about.name if name is None else str(name)
        while label in found or label in BIN_COLUMNS:
            turn += 1
            label = f"{stem} {turn}"
        found[label] = own
    return found


def _response_names(fit: Candidate) -> set[str]:
    response = parse_formula(fit.formula).response
    return set() if response is None else set(names_in(response))


def _check_same_data(fits: Mapping[str, Candidate]) -> bool:
    """Refuse other rows or another response. Say whether the responses differ by recoded zeros or ones."""
    recoded = False
    for (first, a), (second, b) in combinations(fits.items(), 2):
        both = f"The models {first!r} and {second!r}"
        if len(a.y) != len(b.y):
            odd = a.labels.symmetric_difference(b.labels, sort=False)
            raise InputError(
                f"{both} were fitted to different rows: {len(a.y):,} and {len(b.y):,}."
                + (f" Only one of them has {name_rows(odd, len(odd))}." if len(odd) else "")
                + " Give both the same subset, and drop the incomplete rows from the data first."
            )
        differ = ~np.isclose(a.y, b.y, 1e-12, 0)
        on_edge = (np.isin(a.y, (0, 1)) ^ np.isin(b.y, (0, 1))) & (np.abs(a.y - b.y) <= 0.5)
        by_policy = (
            (a.about.recoded or b.about.recoded)
            and a.labels.equals(b.labels)
            and _response_names(a) == _response_names(b)
        )
        if (differ & ~on_edge).any() and not (
            by_policy and _recoding_apart(a.y, b.y, min(len(a.y), a.weights.sum()))
        ):
            raise InputError(
                f"{both} have different responses, as in {name_rows(a.labels[differ], int(differ.sum()))}. "
                "Fit the same response to the same rows, in the same order."
            )
        recoded |= bool(differ.any())
    return recoded


def _recoding_apart(a: Floats, b: Floats, n_cases: float) -> bool:
    """Say whether two responses differ by no more than a shift, apart from one value at each end."""
    far = np.abs(a - b) > 0.51 / n_cases
    return len(np.unique(a[far])) <= 2 and len(np.unique(b[far])) <= 2 and bool(np.abs(a - b).max() <= 0.5)


def _criteria(fits: Mapping[str, Candidate]) -> pd.DataFrame:
    rows = {
        name: {
            "Family": fit.about.family,
            "Link": fit.link,
            "Dispersion": _constant(fit.dispersion),
            "logLik": np.nan if fit.loglik is None else float(fit.loglik),
            "Df": np.nan if fit.loglik is None else float(fit.loglik.df),
        }
        for name, fit in fits.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    table["AIC"], table["Set"] = 2 * (table["Df"] - table["logLik"]), np.nan
    left = [name for name, fit in fits.items() if fit.about.maximised and np.isfinite(table["AIC"][name])]
    while left:
        members = [name for name in left if fits[left[0]].comparable(fits[name])]
        if len(members) > 1:
            table.loc[members, "Set"] = table["Set"].nunique() + 1
        left = [name for name in left if name not in members]
    table["dAIC"] = table["AIC"] - table.groupby("Set")["AIC"].transform("min")
    return table


def _notes(fits: Mapping[str, Candidate], table: pd.DataFrame, recoded: bool) -> list[str]:
    notes = []
    if table["Link"].nunique() > 1:
        notes.append("The links differ, so the coefficients are on different scales.")
    if lacking := [name for name, fit in fits.items() if fit.loglik is None]:
        notes.append(
            f"No true likelihood, and so no AIC: {', '.join(lacking)}. Judge the variances by plot()."
        )
    ranked = table["Set"][table["AIC"].notna()]
    if len(ranked) > 1 and (ranked.isna().any() or ranked.nunique() > 1):
        notes.append(
            f"{'Compare AICs only within a set' if ranked.count() else 'The AICs cannot be compared'}: that "
            "needs maximised likelihoods of the same responses and weights, and never sets a density against "
            "a probability."
        )
    if recoded:
        notes.append("The responses differ by the recoding of zeros or ones.")
    said: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for note in fit.about.notes:
            said.setdefault(note, []).append(name)
    return notes + [f"{', '.join(names)}: {note}" for note, names in said.items()]


def compare_models(*fits: Fit | Sequence[Fit] | Mapping[str, Fit], **named: Fit) -> ModelComparison:
    """Set fits of one response side by side. Print the result for the coefficients, and plot it for the variances.

    Parameters
    ----------
    *fits, **named
        Fits or profiles on the same rows.
        Keywords name them, as do the keys of one dict. The responses may differ by recoded zeros and ones.

    Returns
    -------
    ModelComparison
        The tables `coefficients` and `std_errors` with a column for each model, and the table `models` with the
        family, log-likelihood and AIC of each.

    References
    ----------
    The comparison is our own, and has no counterpart in R.

    Examples
    --------
    >>> from eqlpy import betareg, datasets, glm, quasibinomial
    >>> leaves, formula = datasets.load("leafblotch"), "resp ~ site + variety"
    >>> both = compare_models(glm(formula, quasibinomial, leaves), betareg(formula, leaves, zeros=1e-4))
    >>> both.coefficients.columns.tolist(), both.coefficients.index.tolist()
    (['quasibinomial', 'beta'], ['(Intercept)', 'site', 'variety', '(phi)'])
    """
    found = _named(fits, named)
    recoded, table = _check_same_data(found), _criteria(found)
    return ModelComparison(
        _side_by_side(found, "estimates"),
        _side_by_side(found, "errors"),
        table,
        len(next(iter(found.values())).y),
        tuple(_notes(found, table, recoded)),
        found,
    )
