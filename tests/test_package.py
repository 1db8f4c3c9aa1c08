"""The public names, which are imported on first use."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import eqlpy


def test_type_checkers_see_the_same_names():
    stub = ast.parse(Path(eqlpy.__file__ + "i").read_text())
    assert sorted(ast.literal_eval(stub.body[-1].value)) == eqlpy.__all__
    assert set(eqlpy.__all__) < set(dir(eqlpy))


def test_an_unknown_name():
    with pytest.raises(AttributeError, match="no attribute 'gml'"):
        eqlpy.gml  # noqa: B018


def test_any_name_can_come_first_and_none_loads_a_heavy_library():
    code = """if True:
        import sys
        for name in "read_table edgeworth Gamma screen r_script errors dtweedie".split():
            for module in [m for m in sys.modules if m.startswith("eqlpy")]:
                del sys.modules[module]
            getattr(__import__("eqlpy"), name)
        from eqlpy import *
        heavy = "matplotlib rpy2 dask joblib formulaic sklearn scipy.stats scipy.optimize scipy.linalg typer"
        assert not (loaded := set(heavy.split()) & set(sys.modules)), loaded
    """
    subprocess.run([sys.executable, "-c", code], check=True)
