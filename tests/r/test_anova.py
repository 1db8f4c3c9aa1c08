"""anova, drop1, add1, waldtest and lrtest against live R: the numbers, and the printing line for line."""

import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import add1, anova, drop1, lrtest, update, waldtest

from .comparing import BINOMIAL, GAMMA, IDS, NORMAL, POISSON, ROWS, assert_same_tables, both, in_r
from .test_glm import FAMILIES, table
from .test_lm_nb import LINEAR, counts

pytestmark = pytest.mark.filterwarnings("ignore:An F test")


@pytest.mark.parametrize(("response", "r_family", "family"), FAMILIES, ids=IDS)
def test_every_family(r, response, r_family, family):
    r.require("MASS", "statmod", "gnm")
    d = table(1)
    m, call = both("glm", f"{response} ~ x + twice + f + offset(o)", d, (r_family, family), **ROWS)
    small, large = update(m, ". ~ x + offset(o)"), update(m, ". ~ . + x:f")
    setup = f"m <- {call}; small <- update(m, . ~ x + offset(o)); large <- update(m, . ~ . + x:f)"
    tables = {}
    for test in ["Chisq", "F", "Rao"]:
        tables[f"anova(m, test = '{test}')"] = anova(m, test=test)
        tables[f"anova(small, m, large, test = '{test}')"] = anova(small, m, large, test=test)
        tables[f"drop1(m, test = '{test}')"] = drop1(m, test=test)
        if test != "Rao":
            tables[f"add1(small, ~ . + f + twice, test = '{test}')"] = add1(
                small, "~ . + f + twice", test=test
            )
    assert_same_tables(r, setup, tables, d)


@pytest.mark.parametrize(
    ("formula", "family", "arguments"),
    [
        ("amount ~ x * f + z", GAMMA, {}),
        ("amount ~ 0 + f + z", NORMAL, {"weights": "w"}),
        ("amount ~ poly(z, 2) + f + I(w > 1)", NORMAL, {}),
        ("count ~ f / z + x", POISSON, {"weights": "w"}),
        ("count ~ z + w - 1", POISSON, {}),
        ("count ~ 1", POISSON, {}),
    ],
)
def test_options_of_one_glm(r, formula, family, arguments):
    d = table(2)
    m, call = both("glm", formula, d, family, **arguments)
    known = [{"test": test, "dispersion": 2} for test in ["LRT", "F"]]
    tables = {f"anova(m{in_r(o)})": anova(m, **o) for o in [{}, {"test": "Cp"}, {"test": "Rao"}, *known]}
    score = [{"test": "Rao", "k": 4}] * (m.df_null < m.nobs)  # R's needs an intercept
    for options in [{}, {"test": "LRT", "scale": 0.5}, {"test": "F", "k": 3}, *score]:
        tables[f"drop1(m{in_r(options)})"] = drop1(m, **options)
        tables[f"add1(m, ~ .^2 + o{in_r(options)})"] = add1(m, "~ .^2 + o", **options)
    assert_same_tables(r, f"m <- {call}", tables, d)
    assert_allclose(
        [*E.extractAIC(m, k=3), E.BIC(m)], r(f"m <- {call}; c(extractAIC(m, k = 3), BIC(m))", d=d)
    )


@pytest.mark.parametrize("small", ["count ~ w + offset(z / 3)", "count ~ w - 1"])
def test_the_score_where_r_contradicts_itself(r, small):
    """R's add1 mishandles an offset, and with drop1 assumes an intercept. Its anova and statmod agree with us."""
    r.require("statmod")
    d = table(2)
    m, call = both("glm", small, d, POISSON)
    by_statmod, by_anova, by_add1 = r(
        f"""m <- {call}
        c(statmod::glm.scoretest(m, d$hit)^2, anova(m, update(m, . ~ . + hit), test = 'Rao')$Rao[2],
          add1(m, ~ . + hit, test = 'Rao')$Rao[2])""",
        d=d,
    )
    tables = add1(m, "hit", test="Rao"), drop1(update(m, ". ~ . + hit"), test="Rao")
    assert_allclose([by_statmod, *(t.loc["hit", "Rao score"] for t in tables)], by_anova, rtol=1e-7)
    assert abs(by_add1 / by_anova - 1) > 0.01


def test_several_glms_in_any_order(r):
    d = table(3)
    long = "z * f + poly(o, 3) + factor(w) + log(miss) + sqrt(count) + I(sparse > 1) + answer"
    fits, calls = zip(
        *(both("glm", f"amount ~ {t}", d, GAMMA) for t in [long, "z + f", "f + z", "1", "f"]), strict=True
    )
    options = [{}, {"test": "Cp"}, {"test": "Rao"}, {"test": "F", "dispersion": 0.1}]
    assert_same_tables(r, "", {f"anova({', '.join(calls)}{in_r(o)})": anova(*fits, **o) for o in options}, d)


@pytest.mark.parametrize(("formula", "arguments"), LINEAR)
def test_lm(r, formula, arguments):
    d = table(4)
    m, call = both("lm", formula, d, **arguments)
    if arguments.get("weights") == "w - 1":  # R's criteria would count the rows of weight zero
        call = f"{call[:-1]}, subset = w > 1)"
    tables, wider = {"anova(m)": anova(m)}, update(m, ". ~ . + o + hit")
    for options in [{}, {"test": "Chisq"}, {"test": "Cp"}, {"test": "F", "scale": 0.3}]:
        tables[f"anova(m, update(m, . ~ . + o + hit){in_r(options)})"] = anova(m, wider, **options)
    for options in [{}, {"test": "F"}, {"test": "Chisq", "k": 3}, {"test": "Chisq", "scale": 0.3}]:
        tables[f"drop1(m{in_r(options)})"] = drop1(m, **options)
        tables[f"add1(m, ~ . + o + answer{in_r(options)})"] = add1(m, "~ . + o + answer", **options)
    assert_same_tables(r, f"m <- {call}", tables, d)
    ours = [*E.extractAIC(m), *E.extractAIC(m, 0.3, 3), E.BIC(m)]
    assert_allclose(ours, r(f"m <- {call}; c(extractAIC(m), extractAIC(m, 0.3, 3), BIC(m))", d=d))


def test_scopes(r):
    d = table(5)
    m, call = both("glm", "count ~ z * f + w", d, POISSON)
    tables = {
        f"{function.__name__}(m, {theirs}, test = 'Chi')": function(m, ours, test="Chi")
        for function, ours, theirs in [
            (drop1, "~ .", "~ ."),
            (drop1, ["z:f", "w"], "c('z:f', 'w')"),
            (drop1, "~ w + z", "~ w + z"),
            (add1, ["z:w", "o"], "c('z:w', 'o')"),
            (add1, "~ w * f * z", "~ w * f * z"),
        ]
    }
    assert_same_tables(r, f"m <- {call}", tables, d)


@pytest.mark.parametrize(("function", "family"), [("glm", POISSON), ("lm", None)])
def test_adding_a_term_with_missing_values(r, function, family):
    d = table(5)
    m, call = both(function, "count ~ z", d, family)
    with pytest.warns(E.EqlWarning, match="118 of the model's 120 rows"):
        ours = add1(m, "~ . + x + f", test="Chisq")
    assert_same_tables(r, "", {f"add1({call}, ~ . + x + f, test = 'Chisq')": ours}, d)


def test_glm_nb(r):
    r.require("MASS")
    d = counts(6, 3).dropna()
    a, b, c = (E.glm_nb(f"y ~ {terms}", d, "w") for terms in ["x * f", "x", "x + f"])
    setup = """a <- MASS::glm.nb(y ~ x * f, d, w, control = glm.control(1e-13, 60))
        b <- update(a, . ~ x); c <- update(a, . ~ x + f)"""
    with pytest.warns(E.EqlWarning, match="hold theta"):
        tables = {"anova(a)": anova(a)}
    tables["drop1(c, test = 'Chisq')"] = drop1(c, test="Chisq")
    tables["add1(b, ~ . + f, test = 'Chisq')"] = add1(b, "~ . + f", test="Chisq")
    assert_same_tables(r, setup, tables, d)
    text, criteria = r(f"{setup}; list(capture.output(anova(a, b, c)), c(extractAIC(a, k = 3), BIC(a)))", d=d)
    assert str(anova(a, b, c)).split("\n") == text
    assert_allclose([*E.extractAIC(a, k=3), E.BIC(a)], criteria)


@pytest.mark.parametrize(
    ("response", "family"),
    [("amount", GAMMA), ("count", POISSON), ("cbind(hit, miss)", BINOMIAL), ("amount", None)],
)
def test_lmtest(r, response, family):
    r.require("lmtest", "sandwich")
    d = table(7).dropna()
    m, call = both("lm", f"{response} ~ x * f + z", d, family, **ROWS)
    tables = {}
    for ours, theirs in [
        ((), ""),
        ((update(m, ". ~ x"),), ", update(m, . ~ x)"),
        (("x:f", ". ~ . - f", 1), ", 'x:f', . ~ . - f, 1"),
        ((["z", "x:f"], ". ~ . + w"), ", c('z', 'x:f'), . ~ . + w"),
    ]:
        tables[f"lmtest::lrtest(m{theirs})"] = lrtest(m, *ours)
        tables[f"lmtest::waldtest(m{theirs})"] = waldtest(m, *ours)
        robust = waldtest(m, *ours, vcov="HC3", test="Chisq")
        tables[f"lmtest::waldtest(m{theirs}, vcov = sandwich::vcovHC, test = 'Chisq')"] = robust
    # lmtest evaluates the call where it cannot see the table, so that goes into the call itself.
    assert_same_tables(r, f"m <- {call}; m$call$data <- d", tables, d)
