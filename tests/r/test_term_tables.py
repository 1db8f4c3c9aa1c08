"""dropterm, addterm, stepAIC, Anova, vif, aov and TukeyHSD against live R."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import Anova, TukeyHSD, addterm, aov, dropterm, stepAIC, vif
from eqlpy.display.anova import AnovaTable

from .comparing import BINOMIAL, GAMMA, NORMAL, POISSON, ROWS, assert_same_tables, both, in_r
from .test_lm_nb import counts
from .test_printing import plain_quotes
from .test_selection import BOUNDS, SEARCHES

pytestmark = pytest.mark.filterwarnings("ignore:An F test")

D = counts(1, 3).assign(g=lambda d: np.random.default_rng(5).choice(["u", "v", "w"], len(d)))
D["h"] = np.where((D.f == "c") & (D.g == "w"), "v", D.g)  # with f, it leaves a cell empty
MODELS = {
    "lm": ("amount", None),
    "normal": ("amount", NORMAL),
    "gamma": ("amount", GAMMA),
    "inverse": ("amount", ("inverse.gaussian('log')", E.inverse_gaussian("log"))),
    "poisson": ("count", POISSON),
    "binomial": ("cbind(hit, miss)", BINOMIAL),
    "binary": ("yes", ("binomial('probit')", E.binomial("probit"))),
    "quasi": ("sparse", ("quasipoisson", E.quasipoisson)),
    "negbin": ("y", "glm_nb"),
}
each_model = pytest.mark.parametrize(("kind", "rows"), [("lm", {}), *((kind, ROWS) for kind in MODELS)])


def fitted(response, family, terms, d=D, **rows):
    if family != "glm_nb":
        return both("lm", f"{response}{terms}", d, family, **rows)
    if offset := rows.pop("offset", None):  # glm.nb has no such argument
        terms += f" + offset({offset})"
    fit, call = both("glm_nb", f"{response}{terms}", d, **rows)
    control = {"epsilon": 1e-13, "maxit": 60}
    return fit.update(control=control), f"{call[:-1]}, control = glm.control(1e-13, 60))"


def as_r_prints(table):
    return AnovaTable.of(table, table.heading)


def same_text(ours, theirs):
    assert plain_quotes(str(ours)) == plain_quotes("\n".join(theirs))


@each_model
def test_dropterm_and_addterm(r, kind, rows):
    r.require("MASS")
    d = D.dropna() if kind == "negbin" else D  # MASS would bring back the rows that x keeps out
    m, call = fitted(*MODELS[kind], " ~ x + z + f * h", d, **rows)
    choices = [{}, {"test": "Chisq", "k": 3.5, "sorted": 1}]
    if kind != "negbin":
        choices += [{"test": "F"}, {"test": "Chisq", "scale": 0.7}]
    tables = {"MASS::dropterm(m, ~ z)": dropterm(m, "~ z")}
    for options in choices:
        if not (kind == "lm" and "sorted" in options):  # see the next test
            tables[f"MASS::dropterm(m{in_r(options)})"] = dropterm(m, **options)
        tables[f"MASS::addterm(m, ~ . + o + x:f{in_r(options)})"] = addterm(m, "~ . + o + x:f", **options)
    assert_same_tables(r, f"m <- {call}", tables, d)


def test_dropterm_of_an_lm_has_the_chi_squared_test_of_drop1(r):
    """Without a scale, MASS gives every term a p-value of 0."""
    m, call = fitted(*MODELS["lm"], " ~ x + z + f * h", **ROWS)
    assert_allclose(dropterm(m, test="Chisq"), r(f"as.matrix(drop1({call}, test = 'Chisq'))", d=D), rtol=1e-8)


@pytest.mark.parametrize("kind", ["lm", "gamma"])
def test_terms_that_are_wholly_aliased(r, kind):
    r.require("MASS")
    m, call = fitted(*MODELS[kind], " ~ x + twice + f")
    tables = {
        "MASS::dropterm(m, test = 'F')": dropterm(m, test="F"),
        "MASS::addterm(m, ~ . + I(-x) + z, test = 'F')": addterm(m, "~ . + I(-x) + z", test="F"),
    }
    assert_same_tables(r, f"m <- {call}", tables, D)


@pytest.mark.parametrize(
    ("function", "formula", "family", "arguments", "options"),
    [
        *(("MASS::stepAIC", *search) for search in SEARCHES[::2]),
        (
            "MASS::stepAIC",
            "y ~ z + o",
            "glm_nb",
            {"weights": "w"},
            {"scope": BOUNDS | {"upper": "~ z * f + o + x"}},
        ),
        ("MASS::stepAIC", "y ~ f + z + x", "glm_nb", {}, {"test": "Chisq", "k": 4}),
        ("MASS::stepAIC", "amount ~ z + o", None, ROWS, {"scope": "~ . + f * x", "test": "F"}),
        ("step", "amount ~ z + o", None, ROWS, {"scope": "~ . + f * x", "test": "F"}),
        ("step", "amount ~ z + o", GAMMA, {}, {"scope": "~ . + f * x", "test": "Chisq"}),
        ("step", "count ~ z + o + f", POISSON, ROWS, {"test": "Chisq"}),
    ],
)
def test_stepwise_paths_and_traces(r, capsys, function, formula, family, arguments, options):
    r.require("MASS")
    d = D.dropna()
    m, call = fitted(formula, family, "", d, **arguments)
    scope = options.get("scope", "")
    scope = f"list(lower = {scope['lower']}, upper = {scope['upper']})" if isinstance(scope, dict) else scope
    rest = in_r({name: value for name, value in options.items() if name != "scope"})
    trace, coefficients, path, printed = r(
        f"""trace <- capture.output(s <- {function}({call}{", " * bool(scope)}{scope}{rest}))
        list(trace, coef(s), as.matrix(s$anova[-1]), capture.output(s$anova))""",
        d=d,
    )
    chosen = (E.step if function == "step" else stepAIC)(m, **options)
    same_text(capsys.readouterr().out.removesuffix("\n"), trace)
    assert_allclose(chosen.coefficients, coefficients, rtol=1e-6)
    assert_allclose(chosen.anova.iloc[:, 1:], path, rtol=1e-6, atol=1e-8)
    if np.all(path[1:, 1] > 1e-8):  # or the change in deviance is rounding
        same_text(chosen.anova, printed)


def anova_choices(kind, type):
    if kind == "lm":
        return [{"type": type}]
    return [
        {"type": type, "test_statistic": test} | more
        for test, more in [
            ("LR", {}),
            ("Wald", {}),
            ("F", {}),
            ("F", {"error_estimate": "deviance"}),
            ("F", {"error_estimate": "dispersion"}),
        ]
    ]


def car_tables(m, choices):
    return {
        f"suppressMessages(car::Anova(m{in_r({k.replace('_', '.'): v for k, v in options.items()})}))": as_r_prints(
            Anova(m, **options)
        )
        for options in choices
    }


@each_model
def test_anova_and_vif(r, kind, rows):
    r.require("MASS", "car")
    m, call = fitted(*MODELS[kind], " ~ x * f + f * g + poly(z, 2)", **rows)
    choices = anova_choices(kind, 2) + anova_choices(kind, "III")
    if kind == "lm":
        choices += [{"type": t, "white_adjust": w} for t in (2, 3) for w in (1, "hc0", "hc1", "hc2")]
    tables = car_tables(m, choices)
    tables = {code.replace("adjust = 1", "adjust = TRUE"): table for code, table in tables.items()}
    assert_same_tables(r, f"m <- {call}", tables, D)
    factors, plain = r(
        f"m <- {call}; list(suppressMessages(car::vif(m)), car::vif(update(m, . ~ x + z + w)))", d=D
    )
    assert list(vif(m).columns) == ["GVIF", "Df", "GVIF^(1/(2*Df))"]
    assert_allclose(vif(m), factors, rtol=1e-6)
    assert_allclose(vif(m.update(". ~ x + z + w")), plain, rtol=1e-6)


@pytest.mark.parametrize("kind", ["lm", "gamma"])
@pytest.mark.parametrize(
    ("terms", "rows"),
    [
        (" ~ z + f * h + offset(o)", {"weights": "w"}),  # with aliased columns, car loses an lm's offset=
        (" ~ x + twice + f", {}),
        (" ~ 0 + f * z + g", {"offset": "o + 1"}),
        (" ~ f / z + g", {"weights": "w - 1"}),
        (" ~ f", {}),
        (" ~ f * g * z", {}),
    ],
)
def test_anova_of_awkward_models(r, kind, terms, rows):
    r.require("car")
    m, call = fitted(*MODELS[kind], terms, **rows)
    choices = anova_choices(kind, 2)[:3] + [each | {"singular_ok": 1} for each in anova_choices(kind, 3)[:3]]
    if m.coefficients.isna().any():  # car has no Wald tests then
        choices = [each for each in choices if each.get("test_statistic") != "Wald"]
    assert_same_tables(r, f"m <- {call}", car_tables(m, choices), D)


def test_anova_with_another_covariance_or_error(r):
    r.require("car", "sandwich")
    (m, call), (g, glm_call) = (fitted(*MODELS[kind], " ~ x * f + z") for kind in ("lm", "poisson"))
    tables = {
        "car::Anova(m, vcov. = sandwich::vcovHC)": Anova(m, vcov_=lambda fit: fit.vcov(type="HC3")),
        "car::Anova(g, 3, 'Wald', vcov. = sandwich::sandwich(g))": Anova(g, 3, "Wald", vcov="HC0"),
        "car::Anova(m, white.adjust = 'hc4')": Anova(m, white_adjust="hc4"),
        "car::Anova(m, error = update(m, ~ . + g))": Anova(m, error=m.update("~ . + g")),
        "car::Anova(g, test = 'F', error = update(g, ~ . + g))": Anova(
            g, test="F", error=g.update("~ . + g")
        ),
    }
    tables = {f"suppressMessages({code})": as_r_prints(table) for code, table in tables.items()}
    assert_same_tables(r, f"m <- {call}; g <- {glm_call}", tables, D)


def outline(lines):
    """Leave out the call, and the columns whose last printed digit is beyond the accuracy of R's quantile."""
    kept = [
        line for line in lines if not line.startswith(("Fit:", "    weights", "    offset", "    subset"))
    ]
    return "\n".join([*kept[:3], *(" ".join(line.split()[:1]) for line in kept[3:])])


BALANCED = D.assign(a=np.repeat(["p", "q", "r"], 40), b=np.tile(["s", "t"], 60))


@pytest.mark.parametrize(
    ("formula", "rows", "which"),
    [
        ("amount ~ f", {}, None),
        ("amount ~ a * b", {}, None),
        ("amount ~ C(a, helmert) + C(b, sum)", {}, None),
        ("amount ~ a / b", {}, None),
        ("log(amount) ~ f * h + factor(w)", {"subset": "!is.na(x)"}, None),
        ("amount ~ f * g", ROWS, None),
        ("amount ~ x + twice + f + g", {}, ["g", "f"]),
        ("amount ~ 0 + f + g + offset(z)", {"weights": "w"}, None),
        ("amount ~ f:g", {}, None),
    ],
)
def test_aov_and_tukey(r, formula, rows, which):
    m = aov(formula, BALANCED, **rows)
    written = "".join(f", {name} = {value}" for name, value in rows.items())
    printed, summary, table, coefficients, comparisons = r(
        f"""d[] <- lapply(d, function(v) if (is.character(v)) factor(v) else v)
        m <- aov({formula}, d{written})
        compare <- function(...) {{
          t <- if (is.null(which)) TukeyHSD(m, ...) else TukeyHSD(m, which, ...)
          list(unclass(t), lapply(t, rownames), capture.output(t))
        }}
        list(capture.output(m), capture.output(summary(m)), as.matrix(summary(m)[[1]]), coef(m),
             list(compare(), compare(ordered = TRUE, conf.level = 0.9)))""",
        d=BALANCED,
        which=which,
    )
    same_text(str(m).partition("Terms:\n")[2], printed[printed.index("Terms:") + 1 :])
    same_text(E.summary(m), summary)
    assert_allclose(E.summary(m), table, rtol=1e-8)
    assert_allclose(E.coef(m), coefficients, rtol=1e-8)
    for options, (tables, labels, text) in zip([(), (True, 0.9)], comparisons, strict=True):
        ours = TukeyHSD(m, which, *options)
        assert {term: list(table.index) for term, table in ours.items()} == labels
        for term, expected in tables.items():
            assert_allclose(ours[term], expected, rtol=1e-6, atol=1e-6)
        same_text(outline(str(replace(ours, warnings=())).split("\n")), [outline(text)])
