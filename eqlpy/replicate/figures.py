"""The figures of Thaler (2009) that come from data or a formula.

The page draws them, but they get no verdict.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import stats

import eqlpy as E
from eqlpy.display.smooth import lowess
from eqlpy.replicate import thaler

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = ("tab:red", "tab:green", "tab:blue")
_WIDE, _PANEL = (6.4, 4.3), (4.4, 3.5)


class Panel(NamedTuple):
    """A plot on one Axes."""

    draw: Callable[[Axes], object]
    caption: str
    size: tuple[float, float] = _PANEL


def _challenger(ax: Axes) -> None:
    fit, data, temperatures = thaler.challenger_fit(), E.datasets.load("challenger"), np.linspace(25, 90, 200)
    ax.plot(temperatures, fit.predict({"temp": temperatures}, "response"), label="fitted probability")
    ax.scatter(data["temp"], data["fail"], color="black", alpha=0.5, label="flights")
    ax.axvline(thaler.LAUNCH_TEMPERATURE, color="tab:red", ls="--", label="day of the disaster")
    ax.axvline(E.dose_p(fit).iloc[0, 0], color="grey", ls="--", label="50% risk")
    ax.axhline(0.5, color="grey", ls=":")
    ax.set(xlabel="Temperature (°F)", ylabel="Probability of an O-ring failure")
    ax.legend(loc=(0.2, 0.1), fontsize="small")


def _clotting_scales(log: bool, inverse: bool, caption: str) -> Panel:
    def draw(ax: Axes) -> None:
        data = E.datasets.load("clotting")
        x, y = data["u"].to_numpy(float), data["clotting"].to_numpy(float)
        x, y = np.log(x) if log else x, 1 / y if inverse else y
        for lot, marker in [("Lot 1", "o"), ("Lot 2", "x")]:
            ax.plot(x[data["lot"] == lot], y[data["lot"] == lot], marker, color="black", label=lot)
        ax.plot(*lowess(x, y), color="tab:red", label="smooth")
        ax.set(xlabel="log " * log + "concentration", ylabel="1 / " * inverse + "clotting time")
        ax.legend(fontsize="small")

    return Panel(draw, caption)


def _clotting_intervals(method: str, caption: str) -> Panel:
    def draw(ax: Axes) -> None:
        fit, u = thaler.clotting_fit(), np.geomspace(5, 100, 100)
        for (lot, rows), colour in zip(
            E.datasets.load("clotting").groupby("lot"), _COLOURS[::2], strict=True
        ):
            band = fit.predict(
                {"u": u, "lot": [lot] * len(u)}, "response", interval="confidence", method=method
            )
            ax.fill_between(np.log(u), band["lwr"], band["upr"], color=colour, alpha=0.25, lw=0)
            ax.plot(np.log(u), band["fit"], color=colour, lw=1, label=lot)
            ax.plot(np.log(rows["u"]), rows["clotting"], "o", color=colour, ms=4)
        ax.set(xlabel="log concentration", ylabel="clotting time", ylim=(0, 140))
        ax.legend(fontsize="small")

    return Panel(draw, caption)


def _three_laws(ax: Axes) -> None:
    laws = {"t, 4 df": stats.t(4), "normal": stats.norm(1, 2**0.5), "gamma": stats.gamma(2)}
    random, heights = np.random.default_rng(1), np.linspace(-5, 8, 400)
    draws = [law.rvs(10, random_state=random) for law in laws.values()]
    for x, ((name, law), y, colour) in enumerate(zip(laws.items(), draws, _COLOURS, strict=True)):
        ax.plot(np.full_like(y, x), y, "o", color=colour, ms=4, label=name)
        ax.fill_betweenx(heights, x, x + law.pdf(heights), color=colour, alpha=0.2, lw=0)
    fit = E.glm("y ~ x", E.quasi(), {"x": np.repeat([0, 1, 2], 10), "y": np.concatenate(draws)})
    ends = [-0.3, 2.5]
    ax.plot(ends, ends, "--", color="grey", label="true mean")
    ax.plot(ends, fit.predict({"x": ends}), color="black", label="fitted mean")
    ax.set(xlabel="x", ylabel="y", xticks=[0, 1, 2])
    ax.legend(fontsize="small", ncols=2, loc="upper left")


def _three_variances(joint: bool, caption: str) -> Panel:
    def draw(ax: Axes) -> None:
        data, constant, both = thaler.three_variances_fits()
        mean = E.fitted(both if joint else constant)
        sd = np.sqrt(E.fitted(both.dispersion_fit)) if joint else E.sigma(constant)
        for (variance, rows), colour in zip(data.groupby("variance"), _COLOURS, strict=True):
            ax.plot(rows.index + 1, rows["y"], ".", color=colour, ms=3, label=f"variance {variance:g}")
        ax.plot(data.index + 1, mean, color="black", lw=1)
        for side in (-2, 2):
            ax.plot(data.index + 1, mean + side * sd, "--", color="black", lw=1)
        ax.set(xlabel="Observation", ylabel="y")
        ax.legend(fontsize="small", markerscale=3, loc="upper left")

    return Panel(draw, caption)


def _spread(power: float, caption: str) -> Panel:
    return Panel(lambda ax: E.plot_spread(thaler.yarn_grid(), power, ax=ax), caption)


def _approximations(n: int, caption: str) -> Panel:
    def draw(ax: Axes) -> None:
        exact, cumulants = stats.gamma(n, scale=2 / n), E.gammaCumulants(1, 2)
        y = np.linspace(max(2 - 8 / n**0.5, 0.01), 2 + 8 / n**0.5, 400)
        moments: dict[str, Any] = {"rho3": 2, "rho4": 6, "mu": 2, "sigma2": 4}
        curves = [
            ("saddlepoint", "tab:red", "-", E.saddlepoint(y, n, cumulants)),
            ("renormalised", "gold", "--", E.saddlepoint(y, n, cumulants, correct=False, normalize=True)),
            ("Edgeworth", "tab:green", "-.", E.edgeworth(y, n, **moments, type="mean")),
            ("normal", "tab:blue", ":", E.edgeworth(y, n, **moments, deg=1, type="mean")),
        ]
        ax.plot(y, exact.pdf(y), color="black", lw=3.5, label="exact")
        for name, colour, style, curve in curves:
            ax.plot(y, curve.approx, color=colour, ls=style, label=name)
        ax.set(xlabel="Mean", ylabel="Density", title=f"n = {n}")
        ax.legend(fontsize="small", loc="upper right")

    return Panel(draw, caption)


def _two_poissons(ax: Axes) -> None:
    data = E.datasets.load("two_poissons")
    E.eql("y ~ x - 1", {"theta": np.linspace(0, 2, 20)}, data=data, verbose=0).plot(ax=ax)


def _leaf_blotch(last_k: float, caption: str) -> Panel:
    return Panel(lambda ax: thaler.leaf_blotch_fit(last_k).plot(do_bw=False, ax=ax), caption, (4.8, 4.0))


FIGURES = {
    "Figure 2.2: O-ring failures": [Panel(_challenger, "The logistic fit to the Challenger data.", _WIDE)],
    "Figure 2.3: Clotting times on three scales": [
        _clotting_scales(False, False, "(a) As measured."),
        _clotting_scales(True, False, "(b) Against the log concentration."),
        _clotting_scales(True, True, "(c) The inverse time is nearly linear in it."),
    ],
    "Figure 2.4: The gamma model with 95% intervals": [
        _clotting_intervals("link", "(a) Transformed from the linear predictor."),
        _clotting_intervals("delta", "(b) By the delta method."),
    ],
    "Figure 3.1: Three distributions with one variance": [
        Panel(
            _three_laws, "A fit to 30 points that assumes only a constant variance. The draw is ours.", _WIDE
        )
    ],
    "Figures 3.2 and 3.3: Unequal variances": [
        _three_variances(False, "3.2: The linear model's mean, ± 2 standard deviations."),
        _three_variances(True, "3.3: The same from a joint model of mean and dispersion."),
    ],
    "Figure 3.4: The Tweedie likelihood of the yarn data": [
        Panel(
            lambda ax: thaler.yarn_tweedie_profile().plot(ax=ax),
            "The exact profile. The printed one ends its interval too early.",
            _WIDE,
        )
    ],
    "Figure 3.5: Residuals of the yarn data under six variances": [
        _spread(0, "(a) Normal."),
        _spread(1, "(b) Poisson."),
        _spread(2, "(c) Gamma."),
        _spread(2.51, "(d) The power that the thesis takes as best."),
        _spread(3, "(e) Inverse Gaussian."),
        _spread(4, "(f) The fourth power."),
    ],
    "Figure 4.1: The density of a mean of χ²₂ variables": [
        _approximations(1, "(a) One variable."),
        _approximations(10, "(b) Ten."),
        _approximations(100, "(c) A hundred, which is our choice."),
        _approximations(1000, "(d) A thousand."),
    ],
    "Figure 5.1: The profile of two Poisson samples": [Panel(_two_poissons, "The true power is 1.", _WIDE)],
    "Figure 5.2: The profile of the yarn data": [
        Panel(lambda ax: thaler.yarn_grid().plot(ax=ax), "Twenty fits, and the spline through them.", _WIDE)
    ],
    "Figure 5.3: The leaf blotch data on two 100 × 100 grids": [
        _leaf_blotch(2, "(a) k from 1 to 2."),
        _leaf_blotch(
            3,
            "(b) k from 1 to 3. The printed figure is blank on the right, where R's integration fails, as he says.",
        ),
    ],
}
