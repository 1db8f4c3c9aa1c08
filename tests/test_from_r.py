"""The tables of docs/from-r.md are true to the code, and their R and Python columns agree."""

import inspect
import math
import re
from pathlib import Path

import pytest

import eqlpy
import ttutils

PAGE = (Path(__file__).parents[1] / "docs" / "from-r.md").read_text()
NAMES = {name: getattr(package, name) for package in (eqlpy, ttutils) for name in package.__all__}
NAMES |= {"inf": math.inf, "Inf": math.inf, "TRUE": True, "FALSE": False, "NULL": None, "c": lambda *x: x}
# The indexes of the two manuals (Thaler 2009, appendix B).
EXPORTS = {
    "Functions of EQL": (
        eqlpy,
        "approximation cumulants edgeworth eql extBinomialVarianceFamily gammaCumulants gaussianCumulants "
        "hermite inverseGaussianCumulants powerVarianceFamily saddlepoint varianceFamily",
    ),
    "Functions of ttutils": (ttutils, "check interval isInteger liesWithin merge plotAndSave"),
}
EMPTY = inspect.Parameter.empty


def rows(heading):
    """Return the table under a heading: for each row and cell, the pieces of code in it."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("| `")]
    assert lines
    return [[re.findall("`(.*?)`", cell) for cell in line.strip("| ").split(" | ")] for line in lines]


def evaluate(code, **names):
    return eval(code, NAMES | names)


def python_name(name):
    return "lambda_" if name == "lambda" else name.replace(".", "_")


def documented(call):
    """Return the function that a Python cell names, and the parameters that it shows."""
    name, arguments = call[:-1].split("(", 1)
    return evaluate(name), inspect.signature(evaluate(f"lambda {arguments}: None")).parameters


def r_arguments(call):
    """Return each argument of an R cell with the text of its default, or None."""
    text = call[:-1].split("(", 1)[1]
    pieces = [""]
    for part in text.split(", "):
        if pieces[-1].count("(") > pieces[-1].count(")"):
            pieces[-1] += ", " + part
        else:
            pieces.append(part)
    pairs = [piece.partition(" = ") for piece in pieces[1:] if piece != "..."]
    return {python_name(name): default or None for name, _, default in pairs}


CALLS = [(r[0], python[0]) for heading in [*EXPORTS, "Plot methods"] for r, python in rows(heading)]
calls = pytest.mark.parametrize(("r", "python"), CALLS, ids=[r.split("(")[0] for r, _ in CALLS])


@pytest.mark.parametrize("heading", EXPORTS)
def test_every_export_is_listed(heading):
    package, names = EXPORTS[heading]
    for column in zip(*rows(heading), strict=True):
        assert [cell[0].split("(")[0] for cell in column] == names.split()
    assert set(names.split()) <= set(package.__all__)


@calls
def test_the_python_column_is_the_signature(r, python):
    function, shown = documented(python)
    actual = inspect.signature(function).parameters
    assert set(shown) <= set(actual)
    in_order = [[p.name for p in each.values() if p.kind is not p.KEYWORD_ONLY] for each in (shown, actual)]
    assert in_order[0] == in_order[1]
    for name, parameter in actual.items():
        if name in shown:
            assert (parameter.kind, parameter.default) == (shown[name].kind, shown[name].default)
        else:
            assert parameter.default is not EMPTY


@calls
def test_the_arguments_are_those_of_r(r, python):
    theirs, ours = r_arguments(r), dict(documented(python)[1])
    if ours.pop("self", None):
        del theirs["x"]
    assert [name for name in ours if name in theirs] == list(theirs)
    assert all(p.kind is not p.POSITIONAL_OR_KEYWORD for name, p in ours.items() if name not in theirs)
    for name, text in theirs.items():
        default = ours[name].default
        if text is None:
            assert default in (EMPTY, None)
        elif re.search(r"dim\(|getwd|^do\.", text):  # computed at the call
            assert default is None
        else:
            value = evaluate(text.replace(".Machine$double.eps", "2**-52"))
            assert default == value or (isinstance(value, tuple) and default == value[0])


@pytest.fixture
def examples(yarn):
    return {
        "approximation": eqlpy.edgeworth([0, 1], 3, 1, 2),
        "cumulants": eqlpy.gammaCumulants(1, 2),
        "eql": eqlpy.eql("cycles ~ x1 + x2 + x3", [[1.5, 2, 2.5, 3, 3.5]], data=yarn, verbose=0),
        "extFamily": eqlpy.powerVarianceFamily().family(2),
        "interval": ttutils.interval(0, 1),
        "varianceFamily": eqlpy.powerVarianceFamily(),
    }


def test_fields(examples):
    table = rows("Fields")
    assert [row[0][0] for row in table] == list(examples)
    for (r_class,), r_fields, (python_class,), fields in table:
        assert isinstance(examples[r_class], NAMES[python_class])
        assert fields == [python_name(name) for name in r_fields]
        assert [name for name in fields if not hasattr(examples[r_class], name)] == []
    assert callable(examples["extFamily"].start)


def test_methods(examples, capsys):
    for (r_class,), r_calls, python_calls in rows("Other methods"):
        assert python_calls == [call.replace("length", "len") for call in r_calls]
        for call in python_calls:
            value = evaluate(call, x=examples[r_class])
            printed = capsys.readouterr().out
            assert value or (printed.strip() and "object at 0x" not in printed)


def test_the_functions_with_rs_names_exist_and_the_absent_ones_do_not():
    present = {python_name(name) for _, names in rows("Functions with R's names") for name in names}
    absent = {python_name(name) for _, names in rows("What is absent") for name in names} - present
    assert present <= set(eqlpy.__all__)
    assert not absent & set(eqlpy.__all__)


def test_the_other_forms_run(yarn, close_figures):
    fit = eqlpy.lm("log(cycles) ~ x + g", yarn.assign(x=yarn["x1"], g=yarn["x2"].astype(str)))
    section = PAGE.split("## Functions with another form\n")[1].split("\n## ")[0]
    cells = [line.rstrip("| ").rpartition(" | ")[2] for line in section.splitlines()]
    codes = [code for cell in cells for code in re.findall("`(.*?)`", cell)]
    assert len(codes) > 15
    assert [code for code in codes if evaluate(code, fit=fit, new=fit.model) is None] == []
