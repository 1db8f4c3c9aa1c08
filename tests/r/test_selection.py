"""update, step, confint and dose_p against live R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import confint, step
from eqlpy.formula.update import update_formula

from .comparing import BINOMIAL, GAMMA, IDS, NORMAL, POISSON, ROWS, both, in_r
from .test_glm import FAMILIES, table
from .test_lm_nb import LINEAR, counts


def random_side(rng, atoms, depth=2):
    if not depth or rng.random() < 0.25:
        return rng.choice(atoms)
    operator = rng.choice([" + ", " + ", " - ", " * ", ":", "/"])
    text = random_side(rng, atoms, depth - 1) + operator + random_side(rng, atoms, depth - 1)
    return rng.choice([text, f"({text})", f"({text})^2"], p=[0.6, 0.3, 0.1])


def test_updated_formulas(r):
    rng, atoms = np.random.default_rng(0), ["a", "b", "c", "log(x)", "`a b`", "I(x^2)"]
    extras = ["", "", "", " - 1", " + 0", " + 1", " + offset(z)"]
    old = [f"y ~ {random_side(rng, atoms)}{rng.choice(extras)}" for _ in range(300)]
    new = [
        f"{rng.choice(['', '.', 'log(.)', 'z'])} ~ {random_side(rng, [*atoms, '.', '.', '.'])}{rng.choice(extras)}"
        for _ in old
    ]
    code = (
        "mapply(function(a, b) deparse1(update(as.formula(a), as.formula(b))), old, new, USE.NAMES = FALSE)"
    )
    for a, b, expected in zip(old, new, r(code, old=old, new=new), strict=True):
        assert update_formula(a, b) == expected, (a, b)


WIDE = "x * f + z + twice + o + answer + I(z^2) + factor(w)"
BOUNDS = {"lower": "~ z", "upper": "~ (z + x + f + w)^2"}
SEARCHES = [
    (f"count ~ {WIDE}", POISSON, ROWS, {}),
    (f"amount ~ {WIDE}", GAMMA, {}, {"k": 4.5}),
    (f"amount ~ {WIDE}", NORMAL, {"weights": "w"}, {"direction": "both"}),
    (f"amount ~ {WIDE}", None, {"weights": "w"}, {"scale": 0.5}),
    (f"amount ~ {WIDE}", None, {}, {"steps": 3}),
    ("cbind(hit, miss) ~ z", BINOMIAL, ROWS, {"scope": BOUNDS}),
    ("yes ~ 1", BINOMIAL, {}, {"scope": "~ x * f * z", "direction": "forward", "k": 0.7}),
    ("amount ~ z * w", None, {}, {"scope": BOUNDS, "k": 1}),
    ("amount ~ 0 + f + z + o", None, {}, {"scope": "~ . + x + w"}),
    ("count ~ z + o + offset(log(w) / 9)", POISSON, {}, {"scope": "~ .^2 + x", "direction": "backward"}),
    ("y ~ x * f + z + o", "glm_nb", {}, {}),
]


@pytest.mark.parametrize(("formula", "family", "arguments", "options"), SEARCHES)
def test_step_takes_the_path_of_r(r, capsys, formula, family, arguments, options):
    r.require("MASS")
    d = counts(1, 3).dropna()
    m, call = (
        both("glm_nb", formula, d) if family == "glm_nb" else both("lm", formula, d, family, **arguments)
    )
    if family == "glm_nb":
        call = f"{call[:-1]}, control = glm.control(1e-13, 60))"
    scope = options.get("scope", "")
    scope = f"list(lower = {scope['lower']}, upper = {scope['upper']})" if isinstance(scope, dict) else scope
    rest = in_r({name: value for name, value in options.items() if name != "scope"})
    trace, coefficients, moves, path, printed = r(
        f"""trace <- capture.output(s <- step({call}{", " * bool(scope)}{scope}{rest}))
        list(trace, coef(s), as.character(s$anova$Step), as.matrix(s$anova[-1]), capture.output(s$anova))""",
        d=d,
    )
    chosen = step(m, **options)
    assert [line.rstrip() for line in capsys.readouterr().out.splitlines()] == [
        line.rstrip() for line in trace
    ]
    assert chosen.anova.Step.tolist() == moves
    assert_allclose(chosen.coefficients, coefficients, rtol=1e-7)
    assert_allclose(chosen.anova.iloc[:, 1:], path, rtol=1e-7, atol=1e-9)
    if "twice" not in formula and family != "glm_nb":  # or rounding shows in the last digits
        assert str(chosen.anova).split("\n") == printed


@pytest.mark.parametrize(("response", "r_family", "family"), FAMILIES, ids=IDS)
def test_profile_intervals_of_every_family(r, response, r_family, family):
    r.require("MASS", "statmod", "gnm")
    d = table(1)
    m, call = both("glm", f"{response} ~ x + twice + f + offset(o)", d, (r_family, family), **ROWS)
    errors = np.sqrt(np.diag(m.vcov()))[:, None]
    profile, wald = r(
        f"m <- {call}; list(suppressMessages(confint(m)), confint.default(m, level = 0.9))", d=d
    )
    assert_allclose(confint(m) / errors, profile / errors, rtol=0, atol=1e-3)
    assert_allclose(confint(m, level=0.9, method="wald"), wald, rtol=1e-7)


def test_profile_intervals_of_glm_nb(r):
    r.require("MASS")
    d = counts(3, 2)
    m, call = both("glm_nb", "y ~ x + f + offset(o)", d, weights="w")
    errors = np.sqrt(np.diag(m.vcov()))[[1, 3], None]
    expected = r(f"suppressMessages(confint({call}, c('x', 'fc'), 0.99))", d=d)
    assert_allclose(confint(m, ["x", 3], 0.99) / errors, expected / errors, rtol=0, atol=1e-3)


@pytest.mark.parametrize(("formula", "arguments"), LINEAR)
def test_intervals_of_lm(r, formula, arguments):
    d = table(2)
    m, call = both("lm", formula, d, **arguments)
    expected, labels = r(f"t <- confint({call}, level = 0.999); list(t, colnames(t))", d=d)
    assert_allclose(ours := confint(m, level=0.999), expected, rtol=1e-7)
    assert list(ours.columns) == labels


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_dose_p(r, link):
    r.require("MASS")
    d = table(3)
    m, call = both(
        "glm", "cbind(hit, miss) ~ 0 + f + x", d, (f"quasibinomial({link})", E.quasibinomial(link))
    )
    code = f"t <- MASS::dose.p({call}, c(2, 4), 1:3 / 4); list(cbind(t, attr(t, 'SE')), capture.output(t))"
    expected, text = r(code, d=d)
    assert_allclose(ours := E.dose_p(m, ["fb", 3], [0.25, 0.5, 0.75]), expected, rtol=1e-7)
    assert str(ours).split("\n") == text
