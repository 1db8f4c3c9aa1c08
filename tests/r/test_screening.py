"""The fits inside the screening methods, against R."""

import pytest

from eqlpy import auer, datasets, pan_taam


def test_deviance_differences_against_a_loop(r):
    welding = datasets.load("welding")
    expected = r(
        """X <- cbind(1, d$Drying, d$Material)
        deviance <- function(Z) joint_normal_deviance(d$Strength, X, as.matrix(Z), 1e-12)
        deviance(rep(1, 16)) - sapply(d[1:9], function(z) deviance(cbind(1, z)))""",
        d=welding,
    )
    found = auer("Strength ~ .", welding).differences.loc[4, welding.columns[:9]]
    assert found.tolist() == pytest.approx(expected, abs=1e-7)


def test_pan_and_taams_t_ratios_against_remlscore(r):
    r.require("statmod")
    welding = datasets.load("welding")
    expected = r(
        """f <- statmod::remlscore(d$Strength, cbind(1, d$Drying, d$Material), cbind(1, d$Material), tol = 1e-14)
        f$beta[-1] / f$se.beta[-1]""",
        d=welding,
    )
    assert pan_taam("Strength ~ .", welding).steps.query("step == 4").statistic[:2].tolist() == pytest.approx(
        expected, abs=1e-5
    )
