"""glance, augment and simulate against live R."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import eqlpy as E

from .comparing import BINOMIAL, GAMMA, POISSON, both
from .test_sandwiches import MODELS, D, model


def assert_same(r, code, tables):
    """Compare the columns that broom adds, and with a current broom their order."""
    current, *found = r(
        f"""m <- {code}
        c(list(packageVersion("broom") >= "1.0.5"), lapply(list({", ".join(tables)}), as.list))""",
        d=D,
    )
    for (call, ours), theirs in zip(tables.items(), found, strict=True):
        theirs.pop(".rownames", None)
        if "cbind(hit, miss)" in theirs:
            assert_allclose(ours.iloc[:, :2], theirs.pop("cbind(hit, miss)"))
            ours = ours.iloc[:, 2:]
        assert list(ours) == list(theirs) if current[0] else set(ours) == set(theirs), call
        for name in ours.select_dtypes("number"):
            if current[0] or not ("pearson" in call and name == ".std.resid"):  # it ignored the type there
                assert_allclose(ours[name], theirs[name], 1e-6, 1e-9, err_msg=f"{name}: {call}")


@pytest.mark.parametrize("name", MODELS)
def test_glance_and_augment(r, name):
    r.require("broom", "statmod", "MASS")
    fit, code = model(name)
    tables = {
        "broom::glance(m)": E.glance(fit),
        "broom::augment(m)": E.augment(fit),
        "broom::augment(m, newdata = d[1:6, ], se_fit = TRUE)": E.augment(fit, newdata=D[:6], se_fit=True),
    }
    if name == "weighted lm":  # with an offset, the R² of R 4.2 is wrong
        del tables["broom::glance(m)"]
        tables["broom::glance(update(m, offset = NULL))"] = E.glance(fit.update(offset=None))
    if "lm" in name:
        tables["broom::augment(m, se_fit = TRUE, interval = 'conf')"] = E.augment(
            fit, se_fit=True, interval="conf"
        )
    else:
        tables["broom::augment(m, type.predict = 'response', type.residuals = 'pearson')"] = E.augment(
            fit, type_predict="response", type_residuals="pearson"
        )
    assert_same(r, code, tables)


def test_excluded_rows_a_bare_intercept_and_tidy_tests(r):
    r.require("broom", "lmtest")
    fit = E.lm("log(amount) ~ x", D, na_action="exclude")
    tables = {
        "broom::augment(m, d)": E.augment(fit, D),
        "broom::augment(m, newdata = d, interval = 'pred')": E.augment(fit, newdata=D, interval="pred"),
        "broom::glance(lm(amount ~ 1, d))": E.glance(E.lm("amount ~ 1", D)),
        "broom::tidy(lmtest::coeftest(m, df = 4), conf.int = TRUE)": E.tidy(
            E.coeftest(fit, df=4), True
        ).rename(columns=lambda name: name.replace("_", ".")),
    }
    assert_same(r, "lm(log(amount) ~ x, d, na.action = na.exclude)", tables)


def test_an_aov_has_other_defaults_than_an_lm(r):
    r.require("broom", "lmtest", "sandwich")
    fit, clusters = E.aov("amount ~ x + I(2 * x) + count", D), np.arange(1, len(D) + 1) // 2
    tables = {
        "broom::glance(m)": E.glance(fit),
        "as.data.frame(lmtest::coeftest(m)[, ])": E.coeftest(fit),
        "as.data.frame(sandwich::vcovCL(aov(amount ~ x, d), seq_len(nrow(d)) %/% 2))": E.vcovCL(
            E.aov("amount ~ x", D), clusters
        ),
    }
    assert_same(r, "aov(amount ~ x + I(2 * x) + count, d)", tables)


@pytest.mark.filterwarnings("ignore:simulate ignores the weights")
@pytest.mark.parametrize(
    ("function", "formula", "family"),
    [
        ("lm", "amount ~ x", None),
        ("glm", "I(amount^9) ~ x", GAMMA),
        ("glm", "count ~ x", POISSON),
        ("glm", "yes ~ x", BINOMIAL),
        ("glm", "factor(answer) ~ x", BINOMIAL),
        ("glm", "cbind(hit, miss) ~ x", BINOMIAL),
        ("glm_nb", "I(sparse^2) ~ x", None),
    ],
)
def test_draws_have_the_distribution_of_rs(r, function, formula, family):
    r.require("MASS")
    fit, code = both(function, formula, D, family, weights="w")
    theirs = r(f"sapply(simulate({code}, 300, 1), function(y) data.matrix(data.frame(y))[, 1])", d=D)
    ours = E.simulate(fit, 300, seed=1)
    if "factor" in formula:
        ours = ours.apply(lambda column: column.cat.codes + 1)
    ours = (ours.xs("hit", axis=1, level=1) if "cbind" in formula else ours).to_numpy()
    for weight in (1, 3):
        rows = (fit.model_frame()["(weights)"] == weight).to_numpy()
        errors = [(draws[rows] - fit.fitted().to_numpy()[rows, None]).ravel() for draws in (ours, theirs)]
        assert scipy.stats.ks_2samp(*np.round(errors, 9), method="asymp").pvalue > 0.001
