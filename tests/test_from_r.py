"""What docs/from-r.md says is true of the code, and its signatures agree with R's manuals."""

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
# The usage and the values in the two manuals (Thaler 2009, appendix B).
EXPORTS = {
    "Functions of EQL": (
        eqlpy,
        [
            'approximation(y, approx, n, type = c("standardized", "mean", "sum"), approx.type = c("Edgeworth", '
            '"Saddlepoint"))',
            "cumulants(saddlef, cgf = NULL, kappa2f = NULL, rho3f = NULL, rho4f = NULL, cgf.deriv = NULL, "
            "domain = interval(-Inf, Inf), ...)",
            'edgeworth(x, n, rho3, rho4, mu, sigma2, deg = 3, type = c("standardized", "mean", "sum"))',
            'eql(formula, param.space, family = powerVarianceFamily(), phi.method = c("pearson", "mean.dev"), '
            "include.model = TRUE, smooth.grid = 10, do.smooth = dim(family) == 1, verbose = 1, ...)",
            'extBinomialVarianceFamily(link = "logit")',
            "gammaCumulants(shape, scale)",
            "gaussianCumulants(mu, sigma2)",
            "hermite(x, n, prob = TRUE)",
            "inverseGaussianCumulants(lambda, nu)",
            'powerVarianceFamily(link = "log")',
            "saddlepoint(x, n, cumulants, correct = TRUE, normalize = FALSE)",
            'varianceFamily(varf, devf = NULL, link = "log", initf = NULL, validmuf = NULL, name = "default")',
        ],
    ),
    "Functions of ttutils": (
        ttutils,
        [
            "check(object, ...)",
            'interval(lower, upper, left = c(">=", ">"), right = c("<=", "<"))',
            "isInteger(n, tol = .Machine$double.eps)",
            "liesWithin(x, int)",
            "merge(x, y = NULL, mergeUnnamed = TRUE, ...)",
            'plotAndSave(plot.func, plot.name, ..., folder = getwd(), format = c("eps", "pdf"), options, '
            "do.plot = TRUE, do.return = do.plot)",
        ],
    ),
}
PLOT_METHODS = [
    "plot.approximation(x, do.annotate = TRUE, ...)",
    "plot.eql(x, do.points = (dim(x) == 1 && sum(!x$is.smoothed) <= 20), do.ci = TRUE, alpha = 0.95, "
    "do.bw = TRUE, show.max = TRUE, ...)",
]
FIELDS = {
    "approximation": "y approx type n approx.type",
    "cumulants": "K mu.inv kappa2 rho3 rho4 domain extra.params type missing",
    "eql": "eql param eql.max param.max dim smooth is.smoothed smooth.grid model",
    "extFamily": "family link linkfun linkinv variance dev.resids aic mu.eta validmu valideta params",
    "interval": "lower upper left right",
    "varianceFamily": "family name params type.dev",
}
METHODS = {
    "cumulants": "check",
    "eql": "dim len print",
    "extFamily": "print",
    "interval": "check print",
    "varianceFamily": "dim print",
}
CLASSES = {
    "approximation": "Approximation",
    "cumulants": "Cumulants",
    "eql": "EqlResult",
    "extFamily": "Family",
    "interval": "interval",
    "varianceFamily": "VarianceFamily",
}
EMPTY = inspect.Parameter.empty


def section(heading):
    return PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]


def listed(heading):
    """Return the pieces of code in the list under a heading."""
    items = [line for line in section(heading).splitlines() if line.startswith("- ")]
    assert items
    return re.findall("`(.*?)`", "".join(items))


def evaluate(code, **names):
    return eval(code, NAMES | names)


def python_name(name):
    return "lambda_" if name == "lambda" else name.replace(".", "_")


def documented(call):
    """Return the function that a signature on the page names, and the parameters that it shows."""
    name, arguments = call[:-1].split("(", 1)
    return evaluate(name), inspect.signature(evaluate(f"lambda {arguments}: None")).parameters


def r_arguments(call):
    """Return each argument of an R usage with the text of its default, or None."""
    text = call[:-1].split("(", 1)[1]
    pieces = [""]
    for part in text.split(", "):
        if pieces[-1].count("(") > pieces[-1].count(")"):
            pieces[-1] += ", " + part
        else:
            pieces.append(part)
    pairs = [piece.partition(" = ") for piece in pieces[1:] if piece != "..."]
    return {python_name(name): default or None for name, _, default in pairs}


SHOWN = [call for heading in EXPORTS for call in listed(heading)]
USAGES = [usage for _, usages in EXPORTS.values() for usage in usages] + PLOT_METHODS


def name_of(call):
    return call.split("(")[0]


@pytest.mark.parametrize("heading", EXPORTS)
def test_every_export_is_listed(heading):
    package, usages = EXPORTS[heading]
    names = [name_of(usage) for usage in usages]
    assert [name_of(call) for call in listed(heading)] == names
    assert set(names) <= set(package.__all__)


@pytest.mark.parametrize("python", SHOWN, ids=name_of)
def test_the_page_shows_the_signature(python):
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


@pytest.mark.parametrize("r", USAGES, ids=name_of)
def test_the_arguments_are_those_of_r(r):
    name, _, r_class = name_of(r).partition(".")
    function = getattr(NAMES[CLASSES[r_class]], name) if r_class else NAMES[name]
    theirs, ours = r_arguments(r), dict(inspect.signature(function).parameters)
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


def test_eql_takes_the_arguments_that_r_passes_to_glm():
    sentence = PAGE.split("`eql` also takes ")[1].split("which R passes")[0]
    names = re.findall("`(.*?)`", sentence)
    assert len(names) == 7
    assert set(names) <= set(inspect.signature(eqlpy.eql).parameters)


def test_fields(examples):
    for r_class, fields in FIELDS.items():
        assert isinstance(examples[r_class], NAMES[CLASSES[r_class]])
        assert [name for name in fields.split() if not hasattr(examples[r_class], python_name(name))] == []
    assert callable(examples["extFamily"].start)


def test_methods(examples, capsys):
    for r_class, names in METHODS.items():
        for name in names.split():
            value = evaluate(f"{name}(x)", x=examples[r_class])
            printed = capsys.readouterr().out
            assert value or (printed.strip() and "object at 0x" not in printed)


def test_the_functions_with_rs_names_exist_and_the_absent_ones_do_not():
    assert {python_name(name) for name in listed("Functions with R's names")} <= set(eqlpy.__all__)
    assert not {python_name(name) for name in listed("What is absent")} & set(eqlpy.__all__)


def test_plots_take_rs_labels_and_limits(examples, close_figures):
    fit, labels = examples["eql"].model, {"main": "M", "sub": "S", "xlab": "X", "ylab": "Y"}
    for draw, *arguments in [
        (eqlpy.plot, examples["eql"]),
        (eqlpy.plot, examples["approximation"]),
        (eqlpy.plot, fit, 1),
        (eqlpy.plot_link, fit),
    ]:
        ax = draw(*arguments, **labels, xlim=(1, 2), ylim=(3, 4))
        assert (ax.get_xlim(), ax.get_ylim()) == ((1, 2), (3, 4))
        texts = ax.figure.findobj(lambda artist: hasattr(artist, "get_text"))
        assert set(labels.values()) <= {line for text in texts for line in text.get_text().splitlines()}


def test_the_other_forms_run(yarn, close_figures):
    fit = eqlpy.lm("log(cycles) ~ x + g", yarn.assign(x=yarn["x1"], g=yarn["x2"].astype(str)))
    lines = section("Functions with another form").splitlines()
    cells = [line.rstrip("| ").rpartition(" | ")[2] for line in lines]
    codes = [code for cell in cells for code in re.findall("`(.*?)`", cell)]
    assert len(codes) > 15
    assert [code for code in codes if evaluate(code, fit=fit, new=fit.model) is None] == []
