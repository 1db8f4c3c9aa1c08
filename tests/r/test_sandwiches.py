"""Robust and clustered covariances, coeftest and the tests of dispersion, against live R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy as E

from .comparing import BINOMIAL, GAMMA, NORMAL, POISSON, ROWS, both
from .test_glm import table
from .test_printing import plain_quotes

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(makes only|is indefinite|type='const'|ignores the weights):eqlpy.errors.EqlWarning"
)

D = table(5).assign(g=np.random.default_rng(1).integers(0, 35, 120), h=np.arange(120) % 7, k=list("pqr") * 40)
D.loc[3, "g"] = np.nan  # in a row that no fit has
D.loc[8, ["x", "twice"]] = 2.5, 5  # a leverage that HC4 and HC5 respond to
MODELS = {
    "lm": ("lm", "amount ~ x + f", D),
    "weighted lm": ("lm", "amount ~ x + twice + f", D, None, ROWS),
    "normal": ("glm", "amount ~ x * f", D, NORMAL),
    "gamma": ("glm", "amount ~ x + twice + f", D, GAMMA, ROWS),
    "poisson": ("glm", "count ~ x + f", D, POISSON, ROWS),
    "binomial": ("glm", "cbind(hit, miss) ~ x + f", D, BINOMIAL),
    "probit": ("glm", "yes ~ 0 + x + z", D, ("binomial('probit')", E.binomial("probit"))),
    "quasi": ("glm", "sparse ~ x + f", D, ("quasipoisson", E.quasipoisson), {"weights": "w"}),
    "tweedie": ("glm", "sparse ~ x + f", D, ("statmod::tweedie(1.5, 0)", E.tweedie(1.5, 0))),
    "negbin": ("glm_nb", "I(sparse^2) ~ x + f", D),
}


def model(name):
    *given, last = MODELS[name]
    fit, code = both(*given, **last) if isinstance(last, dict) else both(*given, last)
    if name == "negbin":  # MASS stops early by default
        code = code[:-1] + ", control = glm.control(1e-13, 100))"
    return fit, code


def assert_same(r, code, tables, rtol=1e-6):
    found = r(
        f"""m <- {code}
        lapply(list({", ".join(tables)}), function(t) list(rownames(t), colnames(t), unclass(t)[, , drop = FALSE]))""",
        d=D,
    )
    for (call, ours), (rows, columns, values) in zip(tables.items(), found, strict=True):
        assert (list(ours.index), list(ours.columns)) == (rows, columns), call
        assert_allclose(ours, values, rtol, 1e-9 * np.nanmax(np.abs(values)), err_msg=call)


@pytest.mark.parametrize("name", MODELS)
def test_covariances(r, name):
    r.require("sandwich", "statmod", "MASS")
    fit, code = model(name)
    tables = {"sandwich::sandwich(m)": E.sandwich(fit), "sandwich::vcovHC(m)": E.vcovHC(fit)}
    for type in ["const", "HC", "HC0", "HC1", "HC2", "HC4", "HC4m", "HC5"]:
        tables[f"sandwich::vcovHC(m, '{type}')"] = E.vcovHC(fit, type)
    tables["sandwich::vcovCL(m)"] = E.vcovCL(fit)
    ways = [
        ("~ g", {}),
        ("~ h", {"cadjust": False}),
        ("~ g + h", {}),
        ("~ h + k", {"fix": True}),
        ("~ g + h + k", {"multi0": True}),
    ]
    for i, type in enumerate([None, "HC0", "HC1", "HC2", "HC3"]):
        # R is slow at these, so the other models share the combinations.
        for cluster, options in ways if name == "gamma" else [ways[(i + list(MODELS).index(name)) % 5]]:
            written = "".join(f", {key} = {str(value).upper()}" for key, value in options.items())
            call = f"sandwich::vcovCL(m, {cluster}, {repr(type) if type else 'NULL'}{written})"
            tables[call] = E.vcovCL(fit, cluster, type, **options)
    assert_same(r, code, tables)


@pytest.mark.parametrize("name", ["lm", "weighted lm", "gamma", "binomial", "negbin"])
def test_coeftest_and_coefci(r, name):
    r.require("sandwich", "lmtest", "MASS")
    fit, code = model(name)
    tests = {
        "lmtest::coeftest(m)": E.coeftest(fit),
        "lmtest::coeftest(m, sandwich::vcovHC)": E.coeftest(fit, vcov=E.vcovHC),
        "lmtest::coeftest(m, sandwich::vcovHC, 0, type = 'HC4')": E.coeftest(fit, "HC4", 0),
        "lmtest::coeftest(m, sandwich::sandwich(m), 9)": E.coeftest(fit, E.sandwich(fit).to_numpy(), 9),
        "lmtest::coeftest(m, sandwich::vcovCL, cluster = ~ g)": E.coeftest(fit, vcov_=E.vcovCL, cluster="g"),
        "lmtest::coeftest(m, vcov(m)[1:2, 1:2])": E.coeftest(fit, E.vcov(fit).iloc[:2, :2]),
    }
    intervals = {
        "lmtest::coefci(m)": E.coefci(fit),
        "lmtest::coefci(m, 2:3, 0.9, sandwich::vcovHC, 5)": E.coefci(fit, [1, 2], 0.9, E.vcovHC, 5),
        "confint(lmtest::coeftest(m, sandwich::sandwich))": E.confint(E.coeftest(fit, E.sandwich)),
    }
    assert_same(r, code, tests | intervals)
    printed = r(f"m <- {code}; lapply(list({', '.join(tests)}), capture.output)", d=D)
    for ours, theirs in zip(tests.values(), printed, strict=True):
        assert plain_quotes(str(ours)) == plain_quotes("\n".join(theirs))


def test_an_indefinite_matrix_gives_the_tests_that_r_gives(r):
    r.require("sandwich", "lmtest", "car")
    fit = E.lm("amount ~ x * f + z", D)
    V = E.vcovCL(fit, "~ h + k")
    assert np.linalg.eigvalsh(V)[0] < 0
    wald, hypothesis = r(
        """m <- lm(amount ~ x * f + z, d); V <- sandwich::vcovCL(m, ~ h + k)
        list(lmtest::waldtest(m, "z", vcov = V)$F[2], car::linearHypothesis(m, "x + z = 1", vcov. = V)$F[2])""",
        d=D,
    )
    assert_allclose(E.waldtest(fit, "z", vcov=V)["F"].iloc[1], wald)
    assert_allclose(E.linearHypothesis(fit, "x + z = 1", vcov=V)["F"].iloc[1], hypothesis)


@pytest.mark.parametrize("rows", [{}, ROWS])
def test_dispersiontest(r, rows):
    r.require("AER")
    for formula in ["count ~ x + twice + f", "I(sparse^2) ~ x"]:
        fit, code = both("glm", formula, D, POISSON, **rows)
        tests = {
            "": E.dispersiontest(fit),
            ", 2, 'two'": E.dispersiontest(fit, 2, "two"),
            ", sqrt, 'less'": E.dispersiontest(fit, np.sqrt, "less"),
        }
        found = r(
            f"""m <- {code}
            lapply(list({", ".join(f"AER::dispersiontest(m{each})" for each in tests)}),
              function(t) list(c(t$statistic, t$p.value, t$estimate), capture.output(t)))""",
            d=D,
        )
        for ours, (numbers, text) in zip(tests.values(), found, strict=True):
            assert_allclose([ours.statistic, ours.p_value, ours.estimate], numbers, 1e-7)
            if not rows:
                assert plain_quotes(str(ours).replace(formula, "m")) == plain_quotes("\n".join(text))


@pytest.mark.parametrize("formula", ["amount ~ x + twice + f", "I(amount^9) ~ x", "exp(3 * z) ~ 1"])
@pytest.mark.parametrize("rows", [{}, ROWS])
def test_gamma_shape(r, formula, rows):
    r.require("MASS")
    fit, code = both("glm", formula, D, GAMMA, **rows, **({"start": 3} if formula.endswith("1") else {}))
    shape, exact, dispersion, text = r(
        f"""m <- {code}; s <- MASS::gamma.shape(m)
        list(unlist(s), unlist(MASS::gamma.shape(m, 50, 1e-11)), MASS::gamma.dispersion(m), capture.output(s))""",
        d=D,
    )
    ours, tight = E.gamma_shape(fit), E.gamma_shape(fit, 50, 1e-11)
    assert_allclose([ours.alpha, ours.SE, tight.alpha, tight.SE], [*shape, *exact], 1e-7)
    assert_allclose(E.gamma_dispersion(fit), dispersion, 1e-7)
    assert str(ours) == "\n".join(text)
