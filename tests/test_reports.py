"""The report, and the Python code in it."""

import warnings
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import eqlpy as E
from eqlpy.rcheck import python_code

CYCLES, PATENTS, TIMES = "cycles ~ x1 + x2 + x3", "Patents ~ lgRD + RDS", "time ~ factor(poison) + treat"
RESULTS = {
    "eql": ("yarn", lambda d: E.eql(CYCLES, data=d)),
    "grid": (
        "yarn",
        lambda d: E.eql(CYCLES, [np.linspace(1.1, 4, 20)], data=d, method="glm.fit", smooth_grid=4),
    ),
    "links": ("yarn", lambda d: E.eql(CYCLES, family=E.Gamma, link=E.powerLinkFamily(), data=d)),
    "surface": (
        "leafblotch",
        lambda d: E.eql(
            "resp ~ site + variety", family=E.extBinomialVarianceFamily("probit"), data=d, zeros="drop"
        ),
    ),
    "dformula": ("poisons", lambda d: E.eql(TIMES, data=d, dformula="~ poison", criterion="reml")),
    "tweedie": ("yarn", lambda d: E.tweedie_profile(CYCLES, [2, 2.5, 3], data=d, subset="cycles > 100")),
    "boxcox": ("poisons", lambda d: E.boxcox(TIMES, data=d, plotit=False)),
    "glm": ("patent", lambda d: E.glm(PATENTS, E.quasi(E.power(0.1), "mu"), d, control={"maxit": 50})),
    "lm": ("poisons", lambda d: E.lm(TIMES, d, contrasts={"treat": "sum"})),
    "glm_nb": ("patent", lambda d: E.glm_nb(PATENTS, d)),
    "betareg": (
        "leafblotch",
        lambda d: E.betareg("resp ~ factor(site) | variety", d, zeros=0.0001, type="BC"),
    ),
    "dglm": ("poisons", lambda d: E.dglm(TIMES, "~ poison", E.Gamma, data=d, method="reml")),
    "screen": ("welding", lambda d: E.screen("Strength ~ .", d, "bergman_hynen", level=0.9)),
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_a_page_whose_code_repeats_it(name, tmp_path, true_figures):
    dataset, make = RESULTS[name]
    result = make(E.datasets.load(dataset))
    page = Page(E.write_report(result, tmp_path / "a.html"))
    assert page.sources
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert page.text.count("Not available") <= 2 * (name == "dformula")
    assert python_code(result) in page.text
    exec(python_code(result, f"eqlpy.datasets.load({dataset!r})"), scope := {})
    assert str(scope["result"].summary()) == str(result.summary())


def test_the_finding_in_words(yarn, tmp_path):
    text = Page(E.write_report(E.eql(CYCLES, data=yarn), tmp_path / "a.html")).text
    assert "theta = 2.49 (95% interval 1.75 to 3.36)" in text
    assert "consistent with the gamma variance and inverse Gaussian variance" in text
    assert all(part in text for part in ("Diagnostics", "Flagged rows", "R code", "numpy"))


def test_a_fit_that_did_not_converge_says_so(yarn, tmp_path):
    with pytest.warns(E.ConvergenceWarning):
        fit = E.glm(CYCLES, E.Gamma("log"), yarn, control={"maxit": 1})
    text = Page(E.write_report(fit, tmp_path / "a.html")).text
    assert text.index("Warnings") < text.index("not converge") < text.index("was modelled")


NASTY = ["<script>alert(1)</script>", '"); system("x', "$\\nope{$", "</pre><img src=x>"]


@pytest.mark.parametrize("model", [E.glm, E.eql, E.betareg, E.dglm, E.tweedie_profile])
def test_text_stays_text(model, tmp_path):
    rng = np.random.default_rng(0)
    columns = {NASTY[0]: rng.beta(4, 6, 60), NASTY[2]: rng.choice(NASTY, 60), NASTY[1]: rng.normal(size=60)}
    columns[NASTY[0]][0] = 0.99
    table = pd.DataFrame(columns, [f"{NASTY[i % 4]}{i}" for i in (2, *range(3, 62))])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", E.EqlWarning)
        result = model(f"`{NASTY[0]}` ~ .", data=table)
    page = Page(E.write_report(result, tmp_path / "a.html"))
    assert "script" not in page.tags
    assert "x" not in page.sources
    assert NASTY[0] in page.text
    assert "Not available" not in page.text


def test_what_cannot_be_written_as_code_is_explained(yarn, tmp_path):
    fit = E.glm("cycles ~ twice(x1)", data=yarn, env={"twice": lambda x: 2 * x})
    with pytest.raises(E.InputError, match="Python function 'twice'"):
        E.r_script(fit)
    assert "which R cannot run" in Page(E.write_report(fit, tmp_path / "a.html")).text
    own = E.eql(CYCLES, [[2, 2.5, 3]], E.varianceFamily(lambda mu, p: mu**p), do_smooth=False, data=yarn)
    with pytest.raises(E.InputError, match="made of Python functions"):
        E.r_script(own)
    assert "family=family" in python_code(own)


@pytest.mark.parametrize(("path", "message"), [("a.txt", "ends in .html"), ("no/a.html", "no folder")])
def test_bad_paths(yarn, tmp_path, path, message):
    with pytest.raises(E.InputError, match=message):
        E.write_report(E.lm(CYCLES, yarn), tmp_path / path)


POWERS, ASYMMETRIC = E.powerLinkFamily(), E.asymmetricLinkFamily()


@pytest.mark.parametrize(
    ("family", "links", "in_r"),
    [
        (E.quasipoisson(), POWERS, "quasipoisson(link = power_link("),
        (E.quasi("log", "mu^3"), POWERS, "quasi(link = power_link("),
        (E.tweedie(1.5, 0), POWERS, "statmod::tweedie(var.power = 1.5,"),
        (E.tweedie(2, 0), ASYMMETRIC, "power_family(2, asymmetric_link("),
        (
            E.extBinomialVarianceFamily().family(1, 2),
            ASYMMETRIC,
            "ext_binomial_family(1, 2, asymmetric_link(",
        ),
    ],
)
def test_the_code_of_a_model_whose_link_alone_was_profiled(family, links, in_r):
    data = E.datasets.load("yarn").eval("y = cycles / 10000")
    model = E.eql("y ~ x1 + x2 + x3", {"lambda": [0.2]}, family, link=links, data=data, do_smooth=False).model
    assert in_r in E.r_script(model)
    scope = {"data": data}
    exec(python_code(model), scope)
    np.testing.assert_allclose(scope["result"].coefficients, model.coefficients, rtol=1e-3)
