"""A live R for the tests in this folder. Without one they are skipped, unless EQLPY_REQUIRE_R is set."""

import os
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eqlpy import r_version
from eqlpy.conventions import nearest_version

SCRIPTS = Path(__file__).parents[2] / "r_reference"


def unavailable(reason, *unless):
    if os.environ.get("EQLPY_REQUIRE_R", "") not in ("", *unless):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Treat a package that R turns out to lack as one that the test had required."""
    try:
        return (yield)
    except Exception as error:
        if found := re.search(r"(?:there is no package called|needs the R package) \W?(\w+)", str(error)):
            unavailable(f"the R package {found[1]} is not installed", "base")
        raise


class LiveR:
    """Runs R code: ``r("coef(glm(y ~ x, data = d))", d=table)``.

    Keywords become R variables. A list comes back as a dict or a list, numbers and logicals as arrays
    (a matrix keeps its shape), and strings as a list. This uses rpy2's low level, since its high level
    takes longer to wrap a result than R takes to compute most.
    """

    def __init__(self, rinterface):
        self.ri, self.base = rinterface, cache(rinterface.baseenv.__getitem__)
        self.has = cache(lambda package: bool(self("requireNamespace(p, quietly = TRUE)", p=package)[0]))
        self.version = nearest_version(self("as.character(getRversion())")[0])
        self('icuSetCollate(locale = "en_US"); options(warn = -1, width = 80)')
        self("compiler::enableJIT(0)")  # compiling code that runs only a few times costs more than it gains
        for script in sorted(SCRIPTS.glob("*.R")):
            self.base("source")(str(script))

    def __call__(self, code, **variables):
        scope = self.base("new.env")(parent=self.ri.globalenv)
        for name, value in variables.items():
            scope[name] = self.to_r(value)
        return self.from_r(self.base("eval")(self.base("parse")(text=code), envir=scope))

    def require(self, *packages):
        for package in packages:
            if not self.has(package):
                unavailable(f"the R package {package} is not installed", "base")

    def to_r(self, value):
        ri = self.ri
        if value is None:
            return ri.NULL
        if isinstance(value, str):
            return ri.StrSexpVector([value])
        if isinstance(value, pd.DataFrame):
            return self.base("list2DF")(self.to_r(dict(value.items())))
        if isinstance(value, dict):
            return self.base("list").rcall([(name, self.to_r(item)) for name, item in value.items()])
        if np.ndim(value) == 2:
            return self.base("matrix")(self.to_r(np.ravel(value, order="F")), nrow=len(value))
        column = value if isinstance(value, pd.Series) else pd.Series(value)
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = [str(level) for level in column.array.categories]
            labels = ri.StrSexpVector([ri.NA_Character if i < 0 else levels[i] for i in column.array.codes])
            return self.base("factor")(labels, ri.StrSexpVector(levels), ordered=bool(column.array.ordered))
        if pd.api.types.is_bool_dtype(column):
            return ri.BoolSexpVector([ri.NA_Logical if pd.isna(v) else bool(v) for v in column.tolist()])
        if pd.api.types.is_numeric_dtype(column):
            numbers = np.array(column.to_numpy(dtype=float, na_value=np.nan))
            return ri.FloatSexpVector.from_memoryview(memoryview(numbers))
        return ri.StrSexpVector([ri.NA_Character if pd.isna(v) else v for v in column.tolist()])

    def from_r(self, value):
        ri = self.ri
        if value is ri.NULL:
            return None
        if isinstance(value, ri.ListSexpVector):
            items, names = [self.from_r(item) for item in value], self.base("names")(value)
            return items if names is ri.NULL else dict(zip(names, items, strict=True))
        if isinstance(value, ri.StrSexpVector):
            return list(value)
        if isinstance(value, (ri.FloatSexpVector, ri.IntSexpVector, ri.BoolSexpVector)):
            doubles = self.base("as.double")(value)
            array = np.array(doubles.memoryview())
            array[np.isnan(array)] = np.nan  # R's NA is a signalling NaN, which numpy warns of
            shape = self.base("dim")(value)
            return array if shape is ri.NULL else array.reshape(tuple(shape), order="F")
        return value


@pytest.fixture(scope="session")
def live_r():
    try:
        from rpy2 import rinterface, robjects  # noqa: F401  (the second starts R)
    except Exception as error:  # rpy2 raises several kinds when R is missing or does not match it
        unavailable(f"no live R: {error}")
    return LiveR(rinterface)


@pytest.fixture
def r(live_r):
    """R, with eqlpy following the conventions of its version."""
    with r_version(live_r.version):
        yield live_r
