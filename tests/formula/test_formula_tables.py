"""Kinds of table and column, row labels, and what a spec remembers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqlpy.formula import build_design

COLUMNS = {"y": [1, 2, 3, 4, 5], "k": [100, 120, -128, 7, None], "s": ["b", "a", None, "b", "a"]}


@pytest.mark.parametrize(
    "dtype",
    ["int8", "uint8", "int32", "float32", "Int8", "Float32", "int8[pyarrow]", "float[pyarrow]", object],
)
def test_narrow_types_are_computed_in_doubles(dtype):
    if "pyarrow" in str(dtype):
        pytest.importorskip("pyarrow")
    k = np.array([100.0, 120, 3, 127])
    data = pd.DataFrame({"y": k, "k": k, "j": k}).astype(int).astype(dtype)
    X = build_design("y ~ 0 + I(k^5) + I(k * j) + I(-k/7) + k:j", data).X.toarray()
    assert_allclose(X, np.column_stack([k**5, k * k, -k / 7, k * k]), rtol=1e-15)


@pytest.mark.parametrize("kind", ["dict", "pandas", "nullable", "pandas on Arrow", "Arrow", "polars"])
def test_every_kind_of_table_gives_one_design(kind):
    columns = {**COLUMNS, "b": [True, False, True, True, None]}
    data = {
        "dict": lambda: columns,
        "pandas": lambda: pd.DataFrame(columns),
        "nullable": lambda: pd.DataFrame(columns).convert_dtypes(),
        "pandas on Arrow": lambda: (
            pytest.importorskip("pyarrow").table(columns).to_pandas(types_mapper=pd.ArrowDtype)
        ),
        "Arrow": lambda: pytest.importorskip("pyarrow").table(columns),
        "polars": lambda: pytest.importorskip("polars").DataFrame(columns),
    }[kind]()
    design = build_design("y ~ k + s + b", data)
    assert design.spec.column_names == ("(Intercept)", "k", "sb", "bTRUE")
    assert_array_equal(design.X.toarray(), [[1, 100, 1, 1], [1, 120, 0, 0], [1, 7, 1, 1]])
    assert design.n_missing == 2
    assert_array_equal(design.spec.encode(data).complete, [True, True, False, True, False])


def test_rows_go_by_position_when_labels_repeat():
    data = pd.DataFrame(COLUMNS, index=list("aabba"))
    weights = pd.Series([10, 20, 30, 40, 50], index=data.index)
    design = build_design("y ~ k + s", data, weights=weights, na_action="exclude")
    assert list(design.index) == ["a", "a", "b"]
    assert_array_equal(design.weights, [10, 20, 40])
    padded = design.per_row(design.y)
    assert list(padded.index) == list("aabba")
    assert_array_equal(padded, [1, 2, np.nan, 4, np.nan])


def test_data_are_neither_changed_nor_shared():
    def spoil(values):
        values *= 2
        return values

    data = {"y": np.arange(4.0), "x": np.array([3.0, 1, 2, 5]), "w": np.ones(4)}
    before = {name: column.copy() for name, column in data.items()}
    design = build_design("y ~ x + spoil(x) + sort(x)", data, weights="w", offset="w", env={"spoil": spoil})
    design.spec.encode(data)
    for name, column in data.items():
        assert_array_equal(column, before[name])
        column[:] = -1
    assert_array_equal(design.X.toarray()[:, 1:].T, [[3, 1, 2, 5], [6, 2, 4, 10], [1, 2, 3, 5]])
    assert_array_equal([design.y, design.weights, design.offset], [before["y"], before["w"], before["w"]])


@pytest.mark.parametrize(
    "right",
    [
        "poly(x, 2) * s + ns(x, 3) + bs(x, 4) + scale(x)",
        "cut(x, 3) + C(factor(s), sum) + relevel(factor(s), 'b') + reorder(s, x)",
        "I(x - mean(x)) + I(x - x[1]) + ave(x, s) + I(scale(x)^2) + as.numeric(factor(s))",
        "shift(x, by) + interaction(s, x > 0.5) + paste(s, x > 0.5)",
        "as.numeric(factor(s):factor(x > 0.5))",
    ],
)
def test_a_pickled_spec_encodes_one_row_as_the_fit_did_and_holds_no_rows(right):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": 1.0, "x": rng.random(20_000), "s": rng.choice(["a", "b", "c"], 20_000)})
    design = build_design(f"y ~ {right}", data, env={"shift": np.add, "by": 2})
    stored = pickle.dumps(design.spec)
    assert len(stored) < 20_000
    for row in (5, 6, 7):
        new = pickle.loads(stored).encode(data.iloc[[row]])
        assert_allclose(new.X.toarray(), design.X.toarray()[[row]], atol=1e-13)
