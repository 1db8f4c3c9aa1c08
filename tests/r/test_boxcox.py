"""boxcox against MASS, and against the likelihood of R's lm where MASS gives another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eqlpy import boxcox, datasets, lm

from .test_glm import table

CASES = [
    ("amount ~ x * f", {}),
    ("amount ~ x + twice + f", {"subset": "z > -1"}),
    ("amount ~ 0 + f + poly(z, 2)", {}),
    ("I(1e9 * amount) ~ z + I(z + 1e-9 * w) + x", {}),
    ("amount ~ 1", {}),
]


@pytest.fixture(autouse=True)
def _mass(r, close_figures):
    r.require("MASS")
    r("pdf(NULL)")
    yield
    r("dev.off()")


def listed(arguments):
    return "".join(f", {name} = {value}" for name, value in arguments.items())


@pytest.mark.parametrize(("formula", "arguments"), CASES)
def test_values(r, formula, arguments):
    d = table(1)
    d.loc[d.index[3], "amount"] = np.nan
    fit = f"lm({formula}, d, y = TRUE{listed(arguments)})"
    theirs = r(f"MASS::boxcox({fit}, plotit = FALSE)", d=d)
    for ours in (
        boxcox(formula, plotit=False, data=d, **arguments),
        boxcox(lm(formula, d, **arguments), plotit=False),
    ):
        assert_allclose(ours.x, theirs["x"], atol=1e-14)
        assert_allclose(ours.y, theirs["y"], atol=1e-8, rtol=0)
    exact = r(
        f"""m <- {fit}
        f <- function(l) MASS::boxcox(m, l, plotit = FALSE, eps = 1e-6)$y
        top <- optimize(f, c(-2, 2), maximum = TRUE, tol = 1e-10)
        end <- function(to) uniroot(function(l) f(l) - top$objective + qchisq(0.95, 1) / 2,
                                    sort(c(top$maximum, to)), tol = 1e-12)$root
        c(top$maximum, top$objective, end(-3), end(3))""",
        d=d,
    )
    assert_allclose([ours.lambda_max, ours.y_max, *ours.ci], exact, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "grid", [np.arange(-20, 21) / 10, [1, -1, 0.3, -0.2, -0.5], [-1, 0, 2], [-1, 1], np.linspace(-3, 3, 100)]
)
def test_a_plotted_curve_is_interpolated_as_in_r(r, grid):
    d = datasets.load("poisons")
    theirs = r("MASS::boxcox(lm(time ~ factor(poison) + treat, d, y = TRUE), l)", d=d, l=grid)
    ours = boxcox("time ~ factor(poison) + treat", grid, data=d)
    assert_allclose([ours.x, ours.y], [theirs["x"], theirs["y"]], atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "arguments"),
    [
        ("x + f", {"weights": "w"}),
        ("x + f", {"weights": "w - 1"}),
        ("x + offset(z / 5)", {}),
        ("0 + x", {}),
        ("0 + x", {"weights": "w", "offset": "z / 5"}),
    ],
)
def test_weights_offsets_and_no_constant(r, terms, arguments):
    d, grid = table(1), [-1, -0.3, 0.5, 1.2]
    truth, mass = r(
        f"""list(sapply(grid, function(l) {{
          m <- lm(I((amount^l - 1) / l) ~ {terms}, d{listed(arguments)})
          used <- rownames(m$model)[if (is.null(m$weights)) TRUE else m$weights > 0]
          logLik(m) + (l - 1) * sum(log(d[used, "amount"]))
        }}), tryCatch(MASS::boxcox(lm(amount ~ {terms}, d, y = TRUE{listed(arguments)}), grid, plotit = FALSE)$y,
                     error = function(e) NA * grid))""",
        d=d,
        grid=grid,
    )
    ours = boxcox(f"amount ~ {terms}", grid, False, data=d, **arguments)
    assert_allclose(ours.y - ours.y_max + ours.L_max, truth, atol=1e-9, rtol=0)
    assert not np.ptp(mass - truth) < 0.1
