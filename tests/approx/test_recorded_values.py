"""Every entry under `values` in cran_eql.json, by running its R expression as Python."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import eqlpy
import ttutils

VALUES = json.loads((Path(__file__).parents[2] / "r_reference" / "cran_eql.json").read_text())["values"]
NAMES = {name: getattr(package, name) for package in (eqlpy, ttutils) for name in package.__all__}
NAMES |= {"c": lambda *x: np.array(x), "list": lambda *x: list(x), "TRUE": True, "FALSE": False, "np": np}


@pytest.mark.parametrize("entry", VALUES, ids=lambda entry: entry["r"])
def test_recorded_value(entry):
    code = re.sub(r"(?<=[a-z])\.(?=[a-z])", "_", entry["r"]).replace("$", ".")
    code = re.sub(r"(-?\d+):(\d+)", r"np.arange(\1, \2 + 1)", code)
    value = np.asarray(eval(code, dict(NAMES)), dtype=float)
    np.testing.assert_allclose(value, np.array(entry["value"], dtype=float), rtol=1e-12, atol=0)
