import pandas as pd
import pytest

from ttutils import check, interval


@pytest.mark.parametrize("value", [1, None, interval, pd.DataFrame({"check": [True]})])
def test_default_is_false_with_a_warning(value):
    with pytest.warns(UserWarning, match="no check is defined") as caught:
        assert check(value) is False
    assert caught[0].filename == __file__


def test_registered_function_is_inherited_and_gets_arguments():
    class Share(float): ...

    class Rate(Share): ...

    @check.register
    def _(share: Share, most=1):
        return share <= most

    assert [check(Rate(1)), check(Rate(2)), check(Rate(2), 2), check(Rate(2), most=3)] == [1, 0, 1, 1]


def test_method_serves_until_a_function_is_registered():
    class Count(int):
        def check(self, least=0):
            return self >= least

    assert check(Count(1)) is True
    assert check(Count(1), least=2) is False
    check.register(Count, lambda count: False)
    assert check(Count(1)) is False
