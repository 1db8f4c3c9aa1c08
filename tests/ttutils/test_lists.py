import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttutils import merge, named


def test_manual_examples():
    assert merge({"a": 1, "b": "test"}, [3, named("b", 2)]) == [named("a", 1), named("b", "test"), 3]
    assert merge([1], "test") == [1, "test"]
    assert merge([1], "test", False) == [1]
    assert merge([1]) == [1]
    x = [1, named("a", 2), named("b", 3)]
    assert merge(x, [2, named("b", 4)]) == [1, named("a", 2), named("b", 3), 2]
    assert merge([1], [2, named("b", 3)], False) == [1, named("b", 3)]
    assert merge([1, named("z", 2), 3], ["a", named("z", "b"), "c"]) == [1, named("z", 2), 3, "a", "c"]


DICTS = st.dictionaries(st.sampled_from(["a", "b", "c", 0, 1]), st.none() | st.integers())


@given(DICTS, DICTS)
def test_dicts_fill_in_defaults(x, y):
    before = dict(x), dict(y)
    merged = merge(x, y)
    assert merged == y | x
    assert list(merged) == list(x | y)
    assert (x, y) == before


def test_result_is_new():
    for x in ([1], {"a": 1}):
        assert merge(x) == x
        assert merge(x) is not x


def test_what_counts_as_a_list():
    assert merge((1,), np.array([2, 3])) == merge([1], pd.Series([2, 3])) == [1, 2, 3]
    assert merge([1], np.float64(2)) == [1, 2]
    assert merge({"a": 1}, pd.Series({"a": 0, "b": 2})) == merge({"a": 1}, named("b", 2)) == {"a": 1, "b": 2}
    assert merge({"a": 1}, [2], mergeUnnamed=False) == {"a": 1}
    assert merge({}, [named("a", 1), named("a", 2)]) == [named("a", 1), named("a", 2)]


def test_bad_input():
    with pytest.raises(TypeError, match="x must be a dict or a sequence"):
        merge("text", [1])
    with pytest.raises(TypeError, match="takes two lists"):
        merge({}, {}, {"a": 1})
    with pytest.raises(TypeError, match=r"pandas\.merge"):
        merge(pd.DataFrame({"a": [1]}), pd.DataFrame({"a": [1]}))
