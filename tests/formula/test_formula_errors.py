"""What the formula engine refuses, and what it says."""

import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eqlpy.errors import EqlError, EqlWarning, FormulaError, InputError
from eqlpy.formula import build_design, limits
from eqlpy.formula.functions import BUILTINS, OPERATORS

D = pd.DataFrame(
    {
        "y": [1.0, 3, 2, 5, 4, 7],
        "dose": [0.0, 1, 2, 3, 4, 5],
        "m": [1, np.nan, 2, 2, 5, 3],
        "s": ["low", "high"] * 3,
        "f": pd.Categorical(list("abcabc")),
        "b": [True, False, False] * 2,
        "typed": ["1", "2", "n/a", "4", "5", "6"],
        "body mass": 1.0,
    },
    index=list("pqrstu"),
)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ doze", {}, "no column 'doze' in the data. Did you mean 'dose'?"),
        ("y ~ body", {}, "write `body mass`"),
        ("y ~ np.log(dose)", {}, "Did you mean 'log'?"),
        ("y ~ dose + * m", {}, "position 12: found '*'"),
        ("y ~ log(dose", {}, "position 13"),
        ("y ~ I(s == 'low)", {}, "position 12: this ' is never closed"),
        ("y ∼ dose", {}, "Type a plain ~"),
        ("y ~ d$dose", {}, "Write the column's name alone"),
        ("y + dose", {}, "it needs a ~"),
        ("~ dose", {}, "needs a response"),
        ("y ~ dose | m", {}, "no second part"),
        ("y ~ dose + (1 | s)", {}, "random effect"),
        ("y ~ log(typed)", {}, "'typed' is text, such as 'n/a' in row r"),
        ("y ~ sqrt(f)", {}, "'f' is a factor, but numbers are needed"),
        ("y ~ dose", {"weights": "typed"}, "'n/a' in row r"),
        ("y ~ log(dose)", {}, "In log(dose): the value is infinite in row p"),
        ("I(1/dose) ~ y", {}, "infinite in row p"),
        ("y ~ m", {"offset": "log(dose)"}, "infinite in row p"),
        ("y ~ m", {"weights": "4 - dose"}, "weights cannot be negative, but are in row u"),
        ("y ~ m", {"weights": [1, 2]}, "has 2 values, but the data have 6 rows"),
        ("y ~ m", {"subset": "dose > 9"}, "No rows are left: subset selects none"),
        ("y ~ m", {"subset": "dose == 1"}, "No rows are left, as each lacks a value: m is missing in row q"),
        ("y ~ m", {"na_action": "fail"}, "m is missing in row q"),
        ("y ~ s", {"subset": "s == 'low'"}, "only one level, 'low'"),
        ("y ~ I(m - mean(m))", {}, "Add na.rm = TRUE"),
        ("y ~ I(s == c('low', 'high'))", {}, "use %in%"),
        ("y ~ s", {"contrasts": {"s": "contr.summ"}}, "Did you mean 'contr.sum'?"),
    ],
)
def test_messages(formula, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_design(formula, D, **options)


@pytest.mark.parametrize(
    ("right", "new", "message"),
    [
        ("s", {"s": ["low", "mid"]}, "has not seen the level 'mid', in row 1"),
        ("factor(dose)", {"dose": [9]}, "has not seen the level '9'"),
        ("ave(dose, s)", {"dose": [1], "s": ["mid"]}, "has not seen the level 'mid'"),
        ("f", {"f": [1]}, "the fit had a factor, but these are numbers"),
        ("dose", {"dose": ["high"]}, "numbers are needed"),
        ("dose", {"Dose": [1]}, "no column 'dose' in newdata. Did you mean 'Dose'?"),
    ],
)
def test_messages_for_new_data(right, new, message):
    spec = build_design(f"y ~ {right}", D).spec
    with pytest.raises(InputError, match=re.escape(message)):
        spec.encode(new)


@pytest.mark.parametrize(
    "template",
    [
        "open('{}', 'w')",
        "I(open('{}', 'w').close())",
        "`__import__`('pathlib').Path('{}').touch()",
        "eval(\"open('{}', 'w')\")",
        "`open('{}', 'w')`",
        "builtins::open('{}', 'w')",
        "base::file.create('{}')",
        "np.save('{}', dose)",
        "dose.tofile('{}')",
        "ave(dose, '{}', FUN = open)",
    ],
)
def test_a_formula_cannot_run_code(template, tmp_path):
    with pytest.raises(FormulaError):
        build_design("y ~ " + template.format((tmp_path / "made").as_posix()), D, env={"np": np})
    assert not list(tmp_path.iterdir())


def test_the_callers_variables_are_not_seen():
    hidden = np.arange(6.0)
    with pytest.raises(FormulaError, match="no column 'hidden'"):
        build_design("y ~ hidden", D)
    assert build_design("y ~ hidden", D, env={"hidden": hidden}).X.shape == (6, 2)


def total(name, count):
    return "(" + " + ".join(f"{name}{i}" for i in range(count)) + ")"


@pytest.mark.parametrize(
    ("right", "limit"),
    [
        pytest.param("(" * 5000 + "x" + ")" * 5000, limits.MAX_DEPTH, id="brackets"),
        pytest.param("x + " * 300_000 + "x", limits.MAX_CHARACTERS, id="length"),
        pytest.param("x" + "[1]" * 2000, limits.MAX_DEPTH, id="indices"),
        pytest.param(total("v", 40) + "^40", limits.MAX_TERMS, id="power"),
        pytest.param(total("v", 1500) + ":" + total("w", 1500), limits.MAX_TERMS, id="pairs"),
        ("factor(x %% 400):factor(x %% 399)", limits.MAX_COLUMNS),
        ("factor(x)", limits.MAX_LEVELS),
        (
            "C(factor(x %% 300), sum, 1)*C(factor(x %% 301), sum, 1)*C(factor(x %% 302), sum, 1)",
            limits.MAX_CODING,
        ),
        ("rep(1, 1e12)", limits.MAX_LENGTH),
        ("I(1:1e12)", limits.MAX_LENGTH),
        ("gl(1e5, 1e7)", limits.MAX_LENGTH),
        ("poly(x, x, x, degree = 36)", limits.MAX_VALUES),
        ("poly(x, 1000)", limits.MAX_DEGREE),
        ("bs(x, df = 1e6)", limits.MAX_SPLINE_COLUMNS),
    ],
)
def test_limits_refuse_before_the_memory_is_spent(right, limit):
    x = np.arange(120_000.0)
    tracemalloc.start()
    try:
        with pytest.raises(FormulaError, match=rf"\b{limit:,}\b"):
            build_design(f"y ~ {right}", {"y": x, "x": x})
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


ATOMS = ["y", "dose", "m", "s", "f", "b", ".", "0", "1", "2", "-1", "0.5", "1e308", "Inf", "NA", "NULL"]
ATOMS += ["TRUE", "'a'", "c(1, 2)", "cbind(m, y)", "dose[0]", "f[0]"]
NAMES = sorted(name for name in BUILTINS if name[0] != "[")
EXPRESSIONS = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.builds("{}({})".format, st.sampled_from(NAMES), st.lists(inner, max_size=3).map(", ".join)),
        st.builds("({} {} {})".format, inner, st.sampled_from(sorted(OPERATORS)), inner),
        st.builds(str.format, st.sampled_from(["{}[{}]", "{}[, {}]", "I(-{} + !{})"]), inner, inner),
    ),
    max_leaves=6,
)


def check_design_or_own_error(formula):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EqlWarning)
        try:
            design = build_design(formula, D)
            design.spec.encode(D[:2])
        except EqlError:
            return
    X = design.X.toarray()
    assert X.shape == (len(design.y), len(design.spec.column_names))
    assert np.isfinite(X).all()


@settings(max_examples=400)
@given(EXPRESSIONS)
def test_any_expression_gives_a_design_or_our_own_error(right):
    check_design_or_own_error(f"y ~ {right}")


@settings(max_examples=300)
@given(st.text("ymsf01.eLx~+-*/:^%()[],'\"`\\!&|<=># \n²é\0", max_size=15) | st.text(max_size=10))
def test_any_text_gives_a_design_or_our_own_error(right):
    check_design_or_own_error(f"y ~ {right}")


@pytest.mark.parametrize("name", NAMES)
def test_every_function_takes_odd_arguments(name):
    rng = np.random.default_rng(list(name.encode()))
    for count in [1, 2, 3] * 6:
        check_design_or_own_error(f"y ~ {name}({', '.join(rng.choice(ATOMS, count))})")
