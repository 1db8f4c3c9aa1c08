"""What the tests of model comparisons share: models in both languages, and the comparison of tables."""

import numpy as np
from numpy.testing import assert_allclose

import eqlpy as E

from .test_glm import FAMILIES
from .test_printing import plain_quotes

IDS = [f"{family}-{response}" for response, family, _ in FAMILIES]
ROWS = {"weights": "w", "subset": "z > -1", "offset": "o / 2"}
GAMMA, POISSON, NORMAL = ("Gamma('log')", E.Gamma("log")), ("poisson", E.poisson), ("gaussian", E.gaussian)
BINOMIAL = ("binomial", E.binomial)


def both(function, formula, d, family=None, **arguments):
    """Return a fit, and the R code for it. `family` is a pair of R's and ours."""
    written = "".join(f", {name} = {value}" for name, value in arguments.items())
    if family:
        return E.glm(formula, family[1], d, **arguments), f"glm({formula}, {family[0]}, d{written})"
    name = {"lm": "lm", "glm_nb": "MASS::glm.nb"}[function]
    return getattr(E, function)(formula, d, **arguments), f"{name}({formula}, d{written})"


def in_r(options):
    return "".join(f", {name} = {value!r}" for name, value in options.items())


def assert_same_tables(r, setup, tables, d):
    """Compare tables with those of the R code that they are listed under: labels, numbers and printing."""
    found = r(
        f"""{setup}
        lapply(list({", ".join(tables)}), function(t)
          list(rows = rownames(t), columns = colnames(t), values = data.matrix(t), text = capture.output(t)))""",
        d=d,
    )
    for (code, ours), theirs in zip(tables.items(), found, strict=True):
        assert ([str(label) for label in ours.index], list(ours.columns)) == (
            theirs["rows"],
            theirs["columns"],
        )
        for (name, values), expected in zip(ours.items(), theirs["values"].T, strict=True):
            if name.startswith("Pr("):  # the logarithm of a tail has the relative error of the statistic
                values, expected = np.log(values + 1e-300), np.log(expected + 1e-300)
            size = np.max(np.abs(expected), initial=0, where=np.isfinite(expected))
            assert_allclose(values, expected, rtol=1e-7, atol=1e-10 * size + 1e-12, err_msg=f"{name}: {code}")
        text = str(ours).replace("Model: Power-Family", "Model: quasi")  # what the reference builds it from
        assert plain_quotes(text) == plain_quotes("\n".join(theirs["text"])), "\n".join(
            [text, *theirs["text"]]
        )
