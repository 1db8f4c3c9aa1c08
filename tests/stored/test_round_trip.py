"""A saved and loaded model gives what the fit gave, holds none of its rows, and refuses what needs them."""

import inspect
import json
import os
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import eqlpy as E
from eqlpy.formula.functions import BUILTINS
from eqlpy.formula.functions.builtin import Needs
from tests.stored.models import ENV, FITS, NEW, TABLE, assert_same, fit_of, predictions, softplus, table

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def file_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    return cache(lambda kind: E.save_model(fit_of(kind), folder / f"{kind}.json"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def test_every_kind_predicts_the_same_in_another_process(file_of, tmp_path):
    program = (
        "import pickle, sys, eqlpy\n"
        "from tests.stored.models import ENV, predictions\n"
        "found = [predictions(eqlpy.load_model(path, ENV)) for path in sys.argv[2:]]\n"
        "pickle.dump(found, open(sys.argv[1], 'wb'))"
    )
    subprocess.run(
        [sys.executable, "-c", program, tmp_path / "found", *map(file_of, FITS)], check=True, cwd=ROOT
    )
    for kind, found in zip(FITS, pickle.loads((tmp_path / "found").read_bytes()), strict=True):
        assert_same(found, predictions(fit_of(kind)), kind)


@pytest.mark.parametrize("kind", FITS)
def test_the_summary_and_the_estimates_are_those_of_the_fit(kind, file_of, path):
    fit, model = fit_of(kind), pickle.loads(pickle.dumps(E.load_model(file_of(kind), ENV)))
    assert isinstance(model, E.LoadedModel)
    assert str(E.summary(model)) == str(E.summary(fit))
    assert str(model).startswith(str(fit).rstrip())
    assert E.coef(model).equals(E.coef(fit))
    assert (model.formula, model.nobs, model.warnings) == (fit.formula, 240, fit.warnings)
    assert (model.xlevels, model.units, model.nuisance) == (fit.xlevels, fit.units, fit.nuisance)
    np.testing.assert_equal([E.AIC(model), E.BIC(model)], [E.AIC(fit), E.BIC(fit)])
    assert E.save_model(model, path).read_bytes() == file_of(kind).read_bytes()


def tools():
    firsts = {"object", "model", "x", "fit", "mod", "obj", "glm_obj"}
    own = {
        "emmeans": ["x"],
        "add1": ["~ . + I(u^3)"],
        "addterm": ["~ . + I(u^3)"],
        "write_report": ["a.html"],
    }
    for name in sorted(set(E.__all__) - {"save_model", "check", "compare_with_r", "assert_agrees_with_r"}):
        if inspect.isfunction(tool := getattr(E, name)) and firsts & set(
            list(inspect.signature(tool).parameters)[:1]
        ):
            yield name, lambda result, tool=tool, name=name: tool(result, *own.get(name, []))


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
@pytest.mark.parametrize(
    "kind", ["lm", "aliased", "glm_nb", "dglm", "xbetax", "betatree", "betamix", "tweedie"]
)
def test_each_tool_answers_as_for_the_fit_or_says_that_it_needs_the_rows(
    kind, file_of, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    fit, model, answered = fit_of(kind), E.load_model(file_of(kind)), []
    for name, tool in tools():
        try:
            found = repr(tool(model))
        except E.InputError as error:
            if "a loaded model has none" not in str(error):
                with pytest.raises(E.InputError):
                    tool(fit)
        else:
            assert found == repr(tool(fit)), name
            answered.append(name)
    assert {"coef", "logLik", "summary", *["vcov", "tidy"] * (kind != "betatree")} <= set(answered)
    assert not {"residuals", "fitted", "plot", "update", "write_report"} & set(answered)


def test_intervals_are_those_of_the_fit_or_name_the_way_out(file_of):
    model = E.load_model(file_of("poisson"))
    with pytest.raises(E.InputError, match=r"profile interval needs the rows.*method='wald'"):
        E.confint(model)
    assert_frame_equal(E.ratios(model, method="wald"), E.ratios(fit_of("poisson"), method="wald"))
    with pytest.raises(E.InputError, match="'HC3' needs the rows"):
        E.vcov(model, type="HC3")
    profile = E.load_model(file_of("variance"))
    assert_frame_equal(E.confint(profile), E.confint(fit_of("variance")))
    assert_frame_equal(profile.param_max, fit_of("variance").param_max)
    assert profile.call == fit_of("variance").call
    with pytest.raises(E.InputError, match="It has the 95% interval"):
        E.confint(profile, level=0.9)
    assert E.load_model(file_of("boxcox")).lambda_max == fit_of("boxcox").lambda_max


def test_the_fits_use_every_way_of_learning_a_basis(file_of):
    text = "".join(
        file_of(kind).read_text(encoding="utf-8") for kind in ("lm", "binomial", "factors", "times")
    )
    for type in ("scale", "poly", "bs", "ns", "interaction", "cut", "periods", "ave"):
        assert f'"type": "{type}"' in text
    learners = {name for name, builtin in BUILTINS.items() if builtin.needs is Needs.BASIS}
    factors = {
        "factor",
        "ordered",
        "as.factor",
        "as.ordered",
        "droplevels",
        "addNA",
        "relevel",
        "C",
        "reorder",
    }
    assert learners - factors == {"scale", "poly", "polym", "bs", "ns", "interaction", "cut", "ave"}


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
@pytest.mark.parametrize("kind", ["lm", "poisson", "dglm", "betareg", "xbetax", "betamix", "eql"])
def test_the_size_does_not_grow_with_the_rows(kind, file_of, path):
    large = FITS[kind](table(2400, 3))
    assert E.save_model(large, path).stat().st_size < 1.1 * file_of(kind).stat().st_size


@pytest.mark.parametrize("fit", [E.lm, lambda formula, data: E.glm(formula, E.Gamma("log"), data)])
def test_no_row_is_in_the_file(fit, path):
    names = ["Alpha", "Bravo", "Charlie", "Delta", "Echo", "Foxtrot", "Golf"]
    data = pd.DataFrame(
        {"y": np.pi * np.array([3, 5, 4, 9, 11, 8, 16]), "x": np.e * np.arange(7) ** 1.5}, names
    )
    data["who"] = [f"id {name.lower()}" for name in names]
    result = fit("y ~ x + I(who == who[1])", data)
    assert "Bravo" in str(E.summary(result))
    text = E.save_model(result, path).read_text(encoding="utf-8")
    secrets = [*names, *data.who[1:], *(f"{value:.10f}"[:8] for value in [*data.x[1:], *data.y])]
    assert [secret for secret in secrets if secret in text] == []
    assert "Median" in str(E.summary(E.load_model(path)))


PEOPLE = TABLE.assign(
    who=[f"person {i}" for i in range(240)],
    site=np.where(TABLE.index < 200, TABLE.group, "secret"),
    clinic=pd.Categorical(TABLE.group, ["secret", *TABLE.group.unique()]),
)


@pytest.mark.parametrize(
    "terms",
    [
        "clinic",
        "relevel(factor(site), 'b') + addNA(clinic):x",
        "C(factor(site), sum) + factor(clinic, exclude = 'a'):x",
        "I(x / length(unique(who))) + I(z - mean(ave(z, who)))",
        "I(x - mean(column)) + I(z - mean(own(z))) + ns(u, knots = median(column))",
    ],
)
def test_only_what_new_rows_need_is_in_the_file(terms, path):
    env = {"column": np.linspace(1, 3, 5000), "own": np.sqrt}
    fit = E.lm(f"cost ~ {terms}", PEOPLE, subset=np.arange(240) < 200, env=env)
    text = E.save_model(fit, path).read_text(encoding="utf-8")
    assert ("secret" in text, "person" in text, len(text) < 20_000) == (False, False, True)
    new = PEOPLE[:20].query("group != 'a'")
    assert_frame_equal(E.predict(E.load_model(path), new, se_fit=True), E.predict(fit, new, se_fit=True))


def test_a_level_that_was_left_out_is_refused_unless_it_numbers_the_others(path):
    fit = E.lm("cost ~ factor(site)", PEOPLE, subset=np.arange(240) < 200)
    with pytest.raises(E.InputError, match="has not seen the level 'secret'"):
        E.predict(E.load_model(E.save_model(fit, path)), PEOPLE)
    fit = E.lm("cost ~ clinic + as.numeric(clinic):x", PEOPLE)
    assert E.predict(E.load_model(E.save_model(fit, path)), PEOPLE).equals(E.predict(fit, PEOPLE))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: E.lm("cost ~ ave(x, who)", PEOPLE),
        lambda: E.dglm("cost ~ 1", "~ match(x, unique(x))", data=PEOPLE),
        lambda: E.betatree("share ~ x", "~ ave(z, who)", PEOPLE, maxdepth=1),
    ],
)
def test_a_file_that_must_list_a_column_says_so(fit, path):
    fit = fit()
    with pytest.warns(E.EqlWarning, match=r"lists 240 values or levels of (ave|unique)\("):
        E.save_model(fit, path)


def test_a_loaded_model_cannot_be_changed(file_of):
    model = E.load_model(file_of("glm_nb"))
    model.nuisance.clear()
    assert model.nuisance == fit_of("glm_nb").nuisance
    with pytest.raises(AttributeError, match="cannot assign"):
        model.cautions = ()
    with pytest.raises(E.InputError, match=r"`\.model\.family`"):
        _ = E.load_model(file_of("variance")).family


def test_a_row_that_the_data_do_not_determine_is_still_named(file_of):
    new = pd.DataFrame({"x": 1.0, "z": 2.0, "w": [3.0, 4.0]}, ["fine", "loose"])
    with pytest.warns(E.EqlWarning, match="for row loose depends on an aliased"):
        E.predict(E.load_model(file_of("aliased")), new)


def test_an_unseen_level_is_refused_as_by_the_fit(file_of):
    with pytest.raises(E.InputError, match="has not seen the level 'new'"):
        E.predict(E.load_model(file_of("binomial")), NEW.assign(group="new"))


def test_a_mixture_classes_new_rows(file_of):
    assert_frame_equal(
        E.posterior(E.load_model(file_of("betamix")), NEW), E.posterior(fit_of("betamix"), NEW)
    )


@pytest.mark.parametrize("contrasts", [None, {"g": "sum"}])
def test_a_large_factor_is_stored_without_a_dense_covariance(contrasts, path):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(6000) % 1500, "x": random.normal(size=6000)}).astype({"g": str})
    fit = E.lm("y ~ g + x", data.assign(y=data.x + random.normal(size=6000)), contrasts=contrasts)
    assert E.save_model(fit, path).stat().st_size < 1500 * 700
    found = E.predict(E.load_model(path), data[:1500], se_fit=True)
    assert_frame_equal(found, E.predict(fit, data[:1500], se_fit=True), rtol=1e-12, atol=0)


def test_a_fit_to_a_dask_table(path):
    dd = pytest.importorskip("dask.dataframe")
    fit = E.glm(
        "count ~ x + group + I(2 * x)", E.quasipoisson, dd.from_pandas(TABLE[["count", "x", "group"]], 2)
    )
    assert_same(predictions(E.load_model(E.save_model(fit, path))), predictions(fit), "dask")


@pytest.mark.parametrize("kind", ["lm", "poisson", "dglm"])
def test_a_sandwich_is_stored_on_request(kind, path):
    fit = fit_of(kind)
    model = E.load_model(E.save_model(fit, path, vcov="HC3"))
    assert str(E.summary(model)) == str(E.summary(fit, vcov="HC3"))
    assert_frame_equal(E.vcov(model), E.vcov(fit, type="HC3"), rtol=1e-12, atol=0)
    X = E.model_matrix(fit).to_numpy()
    errors = np.sqrt(np.sum(X @ E.vcov(fit, type="HC3").to_numpy() * X, axis=1))
    np.testing.assert_allclose(E.predict(model, TABLE, se_fit=True)["se_fit"], errors, 1e-7)
    assert "come from the sandwich HC3" in str(model)
    with pytest.raises(E.InputError, match="must be one of"):
        E.vcov(model, type="H")
    with pytest.raises(E.InputError, match="'expected' needs the rows"):
        E.vcov(model, type="expected")


@pytest.mark.parametrize("kind", ["betareg", "betatree", "variance"])
def test_a_model_whose_summary_has_no_sandwich_is_not_stored_with_one(kind, path):
    with pytest.raises(E.InputError, match="vcov="):
        E.save_model(fit_of(kind), path, vcov="HC0")
    assert not path.exists()


def test_own_functions_are_asked_for_by_name(file_of):
    path = file_of("own")
    with pytest.raises(E.InputError, match=r"own function 'twist'.*env=\{'twist': \.\.\.\}"):
        E.load_model(path)
    with pytest.raises(E.InputError, match=r"own link 'soft'.*custom_link"):
        E.load_model(path, {"twist": ENV["twist"], "soft": np.exp})
    with pytest.raises(E.InputError, match=r"env\['twist'\] gives other values"):
        E.load_model(path, {"twist": lambda x, by: np.cos(x * by), "soft": softplus()})
    with pytest.raises(E.InputError, match=r"env\['soft'\] gives other values"):
        E.load_model(path, {**ENV, "soft": E.make_link("log")})


def test_an_own_variance_is_asked_for_only_where_it_is_needed(file_of):
    model = E.load_model(file_of("dglm_own"))
    assert E.predict(model, NEW).equals(E.predict(fit_of("dglm_own"), NEW))
    with pytest.raises(E.InputError, match="own variance family 'mine'"):
        E.predict(model, NEW, type="variance")
    with pytest.raises(E.InputError, match="gives other values"):
        E.load_model(file_of("dglm_own"), {"mine": E.powerVarianceFamily()})


def test_a_function_of_text_or_a_random_one_loads_unchecked(path):
    env = {
        "size": lambda text: [len(each) for each in text],
        "jitter": lambda x: x + np.random.default_rng().random(),
    }
    fit = E.lm("cost ~ size(group) + jitter(x)", TABLE, env=env)
    assert E.coef(E.load_model(E.save_model(fit, path), env)).equals(E.coef(fit))


def test_a_fit_that_did_not_converge_says_so_when_it_is_loaded(path):
    with pytest.warns(E.ConvergenceWarning):
        fit = E.betareg("share ~ x | z", TABLE, control={"maxit": 1})
    E.save_model(fit, path)
    with pytest.warns(E.ConvergenceWarning, match="did not converge, so its predictions"):
        model = E.load_model(path)
    assert (model.converged, model.warnings) == (False, fit.warnings)


def test_overdispersion_is_handed_on(file_of):
    assert "Overdispersion" in str(E.load_model(file_of("poisson")))
    assert E.load_model(file_of("glm_nb")).cautions == ()


def test_printing_shows_what_the_fit_warned_of(path):
    with pytest.warns(E.EqlWarning):
        fit = E.glm("cost ~ x", E.poisson, TABLE)
    assert str(E.load_model(E.save_model(fit, path))).count("whole counts") == 1


def test_an_offset_that_new_data_cannot_supply_is_warned_of(path):
    with pytest.warns(E.EqlWarning, match="offset was an array"):
        E.save_model(E.glm("count ~ x", E.quasipoisson, TABLE, offset=np.log(TABLE.exposure)), path)


@pytest.mark.parametrize(
    "settings", [{"method": "bergman_hynen"}, {"family": E.Gamma("log"), "criterion": "pl"}]
)
def test_a_screening_is_stored_as_the_model_that_it_chose(settings, path):
    welding = E.datasets.load("welding")
    found = E.screen(
        "Strength ~ .", welding, **settings, **{"n_samples": 200} if "family" in settings else {}
    )
    own = {"family": settings.get("family", E.gaussian), "method": settings.get("criterion", "reml")}
    fit, model = (
        E.dglm(found.formula, found.dformula, data=welding, **own),
        E.load_model(E.save_model(found, path)),
    )
    assert_frame_equal(E.predict(model, welding, se_fit=True), E.predict(fit, welding, se_fit=True))
    assert "chosen by screening" in str(model)
    assert "chosen by screening" in str(E.summary(model))


def test_text_stays_text(file_of, path):
    model = E.load_model(file_of("binomial"))
    for shown in (model, E.summary(model)):
        assert "groupc &lt;i&gt;" in shown._repr_html_()
    odd = TABLE.assign(group=TABLE.group.map({"a": "=1", "b": 'q"\\\n', "c <i>": "NaN", "Öst": "😀"}))
    fit = E.lm("cost ~ group", odd)
    assert E.predict(E.load_model(E.save_model(fit, path)), odd).equals(E.predict(fit, odd))


def test_the_file_is_strict_json(file_of):
    found = json.loads(file_of("quasi").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    assert (found["format_version"], found["model"]["log_likelihood"]["value"]) == (1, "NaN")
    assert found["model"]["parts"][0]["coefficients"] == E.coef(fit_of("quasi")).tolist()


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    before = E.save_model(fit_of("quasi"), path).read_bytes()

    def fill_the_disk(self, content):
        with self.open("wb") as file:
            file.write(content[:100])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(E.InputError, match="No space left"):
        E.save_model(fit_of("lm"), path)
    assert (path.read_bytes(), os.listdir(path.parent)) == (before, [path.name])


@pytest.mark.parametrize(
    ("result", "name", "message"),
    [
        (TABLE, "a.json", "not a DataFrame"),
        (None, "a.csv", r"ends in \.json"),
        (None, "none/a.json", "no folder"),
    ],
    ids=["table", "suffix", "folder"],
)
def test_what_cannot_be_saved(result, name, message, tmp_path):
    with pytest.raises(E.InputError, match=message):
        E.save_model(fit_of("quasi") if result is None else result, tmp_path / name)
    assert os.listdir(tmp_path) == []
