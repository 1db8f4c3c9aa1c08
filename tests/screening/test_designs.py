"""Reading a design: labels, aliases, refusals, and the formulas that come back."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from eqlpy import EqlWarning, InputError, auer, bergman_hynen, lenth, lm, screen

METHODS = ["lenth", "dong", "box_meyer", "bergman_hynen", "pan_taam", "auer"]
LABELS = [("low", "high"), (150, 180), (False, True), ("-", "+"), ('a "b"', "c\\$"), (0.1, 0.3), (0, 1)]


def column(data, effect):
    return data[effect.lstrip("-").split(":")].prod(axis=1) * (-1 if effect.startswith("-") else 1)


def test_alias_chains_hold_every_interaction_of_two_factors_with_its_sign(welding):
    effects = lenth("Strength ~ .", welding).effects
    chains = [chain.split(" = ") for chain in effects["aliases"]]
    assert len(chains) == 15
    assert sum(map(len, chains)) == 9 + 36
    for first, *others in chains:
        assert all(column(welding, other).equals(column(welding, first)) for other in others)
        assert effects.at[first, "Estimate"] == pytest.approx(
            (column(welding, first) * welding.Strength).mean()
        )


def test_an_interaction_in_the_formula_names_its_chain(factorial):
    half = factorial(4).query("A * B * C * D == -1")
    assert lenth("y ~ .", half).effects.at["A:B", "aliases"] == "A:B = -C:D"
    assert lenth("y ~ . + C:D", half).effects.at["C:D", "aliases"] == "C:D = -A:B"
    assert "intercept, and so not tested: A:B:C:D" in str(lenth("y ~ .^4", half)).replace("\n", " ")
    with pytest.raises(InputError, match="A:B:C:D, which is aliased with the intercept"):
        bergman_hynen("y ~ .", half, location=["A:B:C:D"])


@pytest.mark.parametrize("method", METHODS)
def test_labels_order_index_and_scale_change_nothing(welding, method):
    other = welding.sample(frac=1, random_state=1).set_axis([7] * 16)
    for name, (low, high) in zip(welding.columns, LABELS, strict=False):
        other[name] = [high if value > 0 else low for value in other[name]]
    other["Method"] = pd.Categorical(np.where(other.Method > 0, "a", "z"), ["z", "unused", "a"], ordered=True)
    before, expected = other.copy(), screen("Strength ~ .", welding, method)
    for response in ["I(Strength * 1e-200)", "I(Strength * 1e200)", "I(Strength + 1e6)"]:
        pd.testing.assert_frame_equal(
            screen(f"{response} ~ .", other, method).steps, expected.steps, rtol=1e-6, atol=1e-6
        )
    assert other.equals(before)


@pytest.mark.parametrize("labels", [(-1, 1), *LABELS])
def test_the_formula_is_the_model_of_the_contrasts_on_the_users_table(factorial, labels):
    d = factorial(4, lambda d: 5 * d.A + 3 * d.B * d.C + d.index)
    user = d.assign(shift=d.index, **{k: d[k].map({-1: labels[0], 1: labels[1]}) for k in "ABCD"})
    user = user.rename(columns={"B": "air flow"})
    for effects, coded in [("A + `air flow`:C", "A + B:C"), ("A * C", "A * C"), ("1", "1")]:
        found = bergman_hynen("y ~ A + `air flow` + C + D + offset(shift)", user, location=effects)
        expected = lm(f"y ~ {coded}", d, offset=d.index.to_numpy())
        np.testing.assert_allclose(lm(found.formula, user).fitted(), expected.fitted(), atol=1e-10)


def test_other_tables_subsets_and_spare_rows(welding):
    expected = lenth("Strength ~ .", welding).effects
    centre = pd.DataFrame([[0] * 9 + [43.0], [1] * 9 + [np.nan]], columns=welding.columns)
    longer = pd.concat([welding, centre])
    with pytest.raises(InputError, match=r"Rods has 3 levels \(-1, 0, 1\).*centre points"):
        lenth("Strength ~ .", longer)
    found = lenth("Strength ~ .", longer, subset="Rods != 0")
    assert "missing value: 1" in str(found).replace("\n", " ")
    assert found.effects.equals(expected)
    for table in [pl.from_pandas(welding), welding.to_dict("list")]:
        assert lenth("Strength ~ .", table).effects.equals(expected)


@pytest.mark.parametrize(
    ("formula", "change", "reason"),
    [
        ("y ~ .", lambda d: d[1:], "not orthogonal: A has 7 runs at one level and 8"),
        ("y ~ .", lambda d: d.assign(y=d.y.where(d.index > 0)), "1 of the runs had a missing value"),
        ("y ~ .", lambda d: d.assign(E=-d.A), "A and E are aliased"),
        ("y ~ .", lambda d: d.assign(E=np.roll(d.A, 1)), "A and E are partly aliased.*0.75"),
        ("y ~ .", lambda d: d.assign(E=list("abcd") * 4), r"E has 4 levels \(a, b, c, d\)"),
        ("y ~ .", lambda d: d.assign(E=2), r"E has 1 level \(2\)"),
        (
            "y ~ .",
            lambda d: d.assign(A=np.where(d.index > 0, d.A, -1 - 2e-16)),
            r"-1\.0000000000000002, -1\.0",
        ),
        ("y ~ .", lambda d: d.assign(y=3), "the same in every run"),
        ("y ~ .", lambda d: d.assign(y=d.A + d.B), "13 of the 15 contrasts are exactly zero"),
        ("y ~ .", lambda d: d.assign(y=d.y > 0), "one numeric response"),
        ("y ~ A", lambda d: d, "at least two factors"),
        ("y ~ 0 + .", lambda d: d, "needs an intercept"),
        ("y ~ cbind(A, B) + C", lambda d: d, "makes 2 columns"),
        ("y ~ .", lambda d: None, "Pass it as data"),
    ],
)
def test_refusals(factorial, formula, change, reason):
    with pytest.raises(InputError, match=reason):
        lenth(formula, change(factorial(4)))


def test_a_dask_table_is_refused_by_name(welding):
    import dask.dataframe as dd

    with pytest.raises(InputError, match="Dask table"):
        screen("Strength ~ .", dd.from_pandas(welding, npartitions=2))


def test_a_plackett_burman_design(plackett_burman):
    d = plackett_burman.assign(y=9 * plackett_burman.C + np.random.default_rng(3).normal(size=12))
    for method in ["lenth", "bergman_hynen", "box_meyer"]:
        assert screen("y ~ .", d, method).location == ["C"]
    assert "C" in screen("y ~ .", d, "pan_taam").location
    assert auer("y ~ .", d, n_samples=200).location == ["C"]
    with pytest.raises(InputError, match="C and A:B are partly aliased"):
        lenth("y ~ . + A:B", d)
    with pytest.raises(InputError, match="tables cover only full factorials and regular fractions"):
        auer("y ~ .", d, critical="table")


def test_unused_degrees_of_freedom_are_pointed_out(factorial):
    with pytest.warns(EqlWarning, match="16 runs give only 7 contrasts"):
        assert len(lenth("y ~ A + B + C", factorial(4)).effects) == 7
