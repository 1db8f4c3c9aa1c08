"""The exact maximum of a profile, its intervals, and what is to be said about its shape."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy
from numpy.polynomial import polynomial

from eqlpy.arrays import Floats
from eqlpy.errors import FitError
from eqlpy.families import VarianceFamily
from eqlpy.inference.intervals import End, chi_squared_cutoff, interval_end
from eqlpy.inference.maximise import Peak, Terrain, maximise
from eqlpy.inference.patience import Patience
from eqlpy.inference.profile import Profile

_LEVEL = 0.95  # at which the shape is judged
_NO_FALL = 1e-4
_FEW_ROWS = 500  # up to which a fit through a few of them can make a peak
_JUMPS = "The profile jumps, as it does where the deviance has several minima"
_FAILING = "The profile rises towards values at which the fits fail"


def trial_points(family: VarianceFamily, most: int) -> Floats:
    """Return at most `most` points to open a search with, the likeliest first."""
    axes = family.trial_values
    per_axis = max(int(most ** (1 / family.dim) + 1e-9), 1)
    ranks = sorted(itertools.product(*(range(min(per_axis, len(axis))) for axis in axes)), key=sum)
    ranks += [(i,) * family.dim for i in range(per_axis, min(map(len, axes)))]
    return np.array(
        [[axis[i] for axis, i in zip(axes, rank, strict=True)] for rank in ranks[:most]], dtype=float
    )


def scan(profile: Profile) -> None:
    """Evaluate the profile at the family's trial points, so that a search can start from the best."""
    family = profile.family
    if not profile.dear or family.easy_point is None:
        profile(trial_points(family, 200))
    elif family.dim > 1:
        profile(trial_points(family, 1))
    else:
        profile(np.array([[0], [-0.3], [0.4]]) + family.easy_point)


def _close_in(profile: Profile) -> None:
    """Place a handful of fits so that they determine a dear profile of one parameter around its maximum."""
    for _ in range(12):
        if len(profile.values) < 3:
            return
        best = profile.points[np.argmax(profile.values)]
        near = np.argsort(np.abs(profile.points - best)[:, 0])[:4]
        x, first = np.unique(profile.points[near, 0] - best, return_index=True)
        if len(x) < 3:
            return
        _, slope, bend, twist = np.append(polynomial.polyfit(x, profile.values[near[first]], len(x) - 1), 0)[
            :4
        ]
        if bend >= 0:
            return
        step = slope / (np.sqrt(max(bend**2 - 3 * twist * slope, 0)) - bend)
        error, reach = 1 / np.sqrt(-2 * bend), max(abs(best[0]), 0.3)
        if error > reach / 10:
            return
        if abs(step) < error / 2:
            profile(best + step + error * np.array([[-3.4], [-1.7], [1.7], [3.4]]))
            return
        if not np.isfinite(profile(best[None] + np.clip(step, -reach, reach))[0]):
            return


class Estimate:
    """The maximum of a profile, found by climbing from the best point that it has seen."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.names = profile.family.params
        if not len(profile.values):
            raise FitError(
                "No member of the variance family that was tried could be fitted. "
                "Give a param_space, pass start=, or choose a link that keeps the mean in range."
            )
        if profile.dear and len(self.names) == 1:
            _close_in(profile)
        self._climb()
        for _ in range(5):  # the walk to an end can come upon higher ground
            if self.rough or not self.outdone():
                break
            self._climb()

    def _climb(self) -> None:
        profile = self.profile
        best = int(np.argmax(profile.values))
        start = profile.points[best]
        noise = profile.noise(profile.values[best])
        unit = np.where(start == 0, 0.3, np.minimum(np.abs(start), 1))
        self.terrain = Terrain(unit, max(profile.family.limit, np.abs(start).max()), noise)
        patience = Patience(profile)
        self.peak = maximise(patience, start, self.terrain)
        self._given_up = patience.spent
        self._ends: dict[float, list[tuple[End, End]]] = {}

    def other_peaks(self) -> list[Peak]:
        """Return the further peaks that short climbs from the family's lookouts reach.

        Those that the data rule out beside this one are left out, unless they lie among the usual members.
        """
        profile, peaks = self.profile, [self.peak]
        usual = np.array([max(values) for values in profile.family.trial_values])
        for start in np.array(profile.family.lookouts if profile.rows.n <= _FEW_ROWS else ()):
            calls, patience = itertools.count(), Patience(profile)

            def short(points: Floats, calls: Iterator[int] = calls, f: Patience = patience) -> Floats:
                return f(points) if next(calls) < 25 else np.full(len(points), np.nan)

            far_out = (self.peak.x > usual).any() and (start <= usual).all()
            if not far_out and not profile(start[None])[0] > self.peak.value - 20:
                continue
            found = maximise(short, start, self.terrain)
            new = all(np.abs(found.x - peak.x).max() > 0.1 for peak in peaks)
            if found.covariance is not None and new and (far_out or found.value > self.peak.value - 3):
                peaks.append(found)
        return peaks[1:]

    def _highest(self) -> int:
        within = np.abs(self.profile.points).max(axis=1) <= self.terrain.limit
        return int(np.argmax(np.where(within, self.profile.values, -np.inf)))

    def outdone(self) -> bool:
        """Say whether the profile has since been seen above this maximum."""
        highest = self.profile.values[self._highest()]
        return bool(highest > self.peak.value + _NO_FALL + 100 * self.terrain.noise)

    def ends(self, level: float) -> list[tuple[End, End]]:
        """Return the lower and upper end of each parameter's interval."""
        if level not in self._ends:
            cutoff = chi_squared_cutoff(level, 1)

            found: list[End] = []
            for j, side in itertools.product(range(len(self.names)), (-1, 1)):
                given_up = found[-1].kind == "rough" if found else self._given_up
                found.append(
                    End(np.nan, "rough", found[-1].fall if found else 0)
                    if given_up
                    else interval_end(Patience(self.profile), self.peak, j, side, cutoff, self.terrain)
                )
            self._ends[level] = list(zip(found[::2], found[1::2], strict=True))
        return self._ends[level]

    @property
    def rough(self) -> bool:
        """Whether the profile jumps so that a walk along it was given up."""
        return any(end.kind == "rough" for pair in self.ends(_LEVEL) for end in pair)

    @property
    def hemmed_in(self) -> bool:
        """Whether an interval ends where the profile cannot be followed."""
        return any(end.kind in ("wall", "rough") for pair in self.ends(_LEVEL) for end in pair)

    @property
    def interior(self) -> bool:
        """Whether the profile falls away on every side."""
        return all(end.fall > _NO_FALL for pair in self.ends(_LEVEL) for end in pair)

    def remarks(self, level: float = _LEVEL) -> list[str]:
        """Say where the profile is flat, has no interior maximum, or does not close an interval."""
        if any(end.kind == "rough" for pair in self.ends(level) for end in pair):
            return [
                f"{_FAILING if self._given_up else _JUMPS}, so the search was given up. "
                "The estimate is not reliable. Look at a plot over a param_space of your own."
            ]
        remarks = []
        if self.outdone():
            best = self._highest()
            place = ", ".join(
                f"{n} = {x:.4g}" for n, x in zip(self.names, self.profile.points[best], strict=True)
            )
            remarks.append(
                f"The estimate is a local maximum: the profile is higher by "
                f"{self.profile.values[best] - self.peak.value:.3g} at {place}. Look at a plot over a param_space "
                "that takes in both."
            )
        for name, x, (lower, upper) in zip(self.names, self.peak.x, self.ends(level), strict=True):
            if max(lower.fall, upper.fall) <= _NO_FALL:
                remarks.append(
                    f"The profile is flat in {name}: the data do not determine it, and {x:.4g} is arbitrary. "
                    "A parameter that only rescales the variance, or that another can offset, has this effect."
                )
                continue
            for end, direction in ((lower, "down"), (upper, "up")):
                if end.kind == "root":
                    continue
                reach = f"as {name} goes {direction}"
                if end.kind == "wall":
                    reach += f" to {end.value:.4g}, beyond which it cannot be computed"
                if end.fall <= _NO_FALL:
                    remarks.append(
                        f"The profile has no interior maximum: it keeps rising {reach}. "
                        f"{name} = {x:.4g} is where the search stopped."
                    )
                else:
                    remarks.append(
                        f"The profile is too flat to close the {100 * level:g}% interval: "
                        f"it stays above the cut-off {reach}."
                    )
        return remarks

    def surrounding_axes(self) -> Sequence[Floats]:
        """Return a grid through the maximum that shows the confidence region with a margin."""
        d, many = len(self.names), self.profile.dear
        count = {1: 5 if many else 20, 2: 5 if many else 25, 3: 3 if many else 7}.get(d, 3 if d < 7 else 1)
        if d > 1 and self.hemmed_in:
            count = min(count, 11)  # much of the grid may lie where the fits fail, which is slow
        margin = 1.3 * np.sqrt(chi_squared_cutoff(0.99, d) / chi_squared_cutoff(_LEVEL, 1))
        axes = []
        for x, scale, pair in zip(
            self.peak.x, self.terrain.scale(self.peak.x), self.ends(_LEVEL), strict=True
        ):
            reach = [
                {"root": margin * abs(end.value - x), "wall": abs(end.value - x)}.get(end.kind, scale / 2)
                for end in pair
            ]
            axis = np.linspace(x - reach[0], x + reach[1], count)
            if 0 < 30 * pair[0].value < x:  # far out on a scale of its own
                axis = np.geomspace(pair[0].value / 2, axis[-1], count)
            elif pair[0].value > 0 and pair[1].kind != "wall" and pair[1].value - x > 3 * (x - pair[0].value):
                # Lopsided, as the profile of a scale is: take the margins in the logarithm.
                low = x * (pair[0].value / x) ** (margin if pair[0].kind == "root" else 1)
                axis = np.geomspace(low, max(axis[-1], x * x / low), count)
            axis[np.argmin(np.abs(axis - x))] = x
            axes.append(np.unique(axis))
        return axes

    def held_maximum(self, held: Mapping[str, float]) -> float:
        """Return the highest value with some parameters held. An infinite one goes as far as a search may."""
        limit, free = self.terrain.limit, [j for j, name in enumerate(self.names) if name not in held]
        goal = np.array([held.get(name, x) for name, x in zip(self.names, self.peak.x, strict=True)])
        goal = np.where(np.isinf(goal), np.sign(goal) * limit, goal)
        if not free:
            return float(self.profile(goal[None])[0])

        def objective(base: Floats, others: Floats) -> Floats:
            points = np.tile(base, (len(others), 1))
            points[:, free] = others
            return patience(points)

        patience = Patience(self.profile)
        found, terrain = Peak(self.peak.x[free], np.nan), replace(self.terrain, unit=self.terrain.unit[free])
        for share in (0.25, 0.5, 0.75, 1):  # in stages, so that the free parameters can follow a ridge
            found = maximise(partial(objective, goal - (1 - share) * (goal - self.peak.x)), found.x, terrain)
        return np.nan if patience.spent else found.value

    def test(self, hypotheses: Mapping[str, Mapping[str, float]], level: float) -> pd.DataFrame:
        """Return a likelihood-ratio test of each named set of values."""
        falls = [self.peak.value - self.held_maximum(held) for held in hypotheses.values()]
        table = pd.DataFrame(list(hypotheses.values()), list(hypotheses), self.names, dtype=float)
        return ratio_tests(table, np.array(falls), level)


def ratio_tests(held: pd.DataFrame, falls: Floats, level: float) -> pd.DataFrame:
    """Add the tests to a table of held values, in which NaN is a free parameter."""
    statistic, df = 2 * np.maximum(falls, 0), held.notna().sum(axis=1).to_numpy()
    p_value = scipy.special.chdtrc(df, statistic)
    return held.assign(
        **{"Df": df, "Chisq": statistic, "Pr(>Chisq)": p_value, "admitted": p_value >= 1 - level}
    )
