"""`betareg`, `betatree` and `betamix` read the arguments that they share in one way."""

import json

import pytest
from typer.testing import CliRunner

from eqlpy import ArgumentError, InputError, betamix, betareg, betatree, datasets
from eqlpy.cli.app import app

TABLE = datasets.load("simulated_censored_shares")
MODELS = {
    "betareg": (lambda **own: betareg("y ~ x | 1", TABLE, dist="beta", **own), []),
    "betatree": (
        lambda **own: betatree("y ~ x", "~ z", TABLE, maxdepth=1, **own),
        ["--partition", "z", "--maxdepth", "1"],
    ),
    "betamix": (lambda **own: betamix("y ~ x", TABLE, 1, **own), ["--k", "1"]),
}


@pytest.mark.parametrize("name", MODELS)
def test_zeros_links_and_control(name):
    fit, _ = MODELS[name]
    with pytest.raises(InputError, match=r'in 54 rows.*zeros=0.01.*dist="xbetax"'):
        fit()
    with pytest.raises(ArgumentError, match="control has no setting 'minprior'"):
        fit(control={"minprior": 0})
    plain = betareg("y ~ x", TABLE, zeros=0.01)
    assert fit(zeros=0.01, link_phi=None).loglik == pytest.approx(plain.loglik, abs=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_flags_and_json_keys(name):
    flags = ["--zeros", "0.01", "--link", "probit", "--link-phi", "sqrt", "--n-jobs", "1", "--json"]
    run = CliRunner().invoke(app, [name, "simulated_censored_shares", "y ~ x", *flags, *MODELS[name][1]])
    found, plain = json.loads(run.stdout), betareg("y ~ x", TABLE, zeros=0.01, link="probit")
    assert [found[key] for key in ("link", "link_phi", "df", "nobs", "converged")] == [
        "probit",
        "sqrt",
        3,
        300,
        True,
    ]
    assert [found["loglik"], found["aic"], found["bic"]] == pytest.approx(
        [plain.loglik, plain.aic, plain.BIC()]
    )
    assert "recoded to 0.01" in found["notes"][0]
    assert "~ x" in found["formula"]


def test_the_rounds_of_a_mixture_have_both_names():
    fit = betamix("y ~ x", datasets.load("simulated_mixed_shares"), cluster="start")
    assert f"after {fit.iterations} iterations" in str(fit)
