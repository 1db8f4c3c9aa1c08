"""A live R for the tests in this folder. Without one they are skipped, unless EQLPY_REQUIRE_R is set."""

import os
import re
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
    (a matrix keeps its shape), and strings as a list.
    """

    def __init__(self, robjects):
        self.ro = robjects
        self.version = nearest_version(robjects.r("as.character(getRversion())")[0])
        robjects.r('icuSetCollate(locale = "en_US"); options(warn = -1, width = 80)')
        for script in sorted(SCRIPTS.glob("*.R")):
            robjects.r["source"](str(script))

    def __call__(self, code, **variables):
        scope = self.ro.r["new.env"](parent=self.ro.globalenv)
        for name, value in variables.items():
            scope[name] = self.to_r(value)
        return self.from_r(self.ro.r["eval"](self.ro.r["parse"](text=code), envir=scope))

    def has(self, package):
        return bool(self("requireNamespace(p, quietly = TRUE)", p=package)[0])

    def require(self, *packages):
        for package in packages:
            if not self.has(package):
                unavailable(f"the R package {package} is not installed", "base")

    def to_r(self, value):
        ro = self.ro
        if value is None:
            return ro.NULL
        if isinstance(value, pd.DataFrame):
            return ro.r["list2DF"](self.to_r({name: value[name] for name in value}))
        if isinstance(value, dict):
            return ro.ListVector({name: self.to_r(item) for name, item in value.items()})
        if np.ndim(value) == 2:
            return ro.r["matrix"](self.to_r(np.ravel(value, order="F")), nrow=len(value))
        column = pd.Series(value)
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = ro.StrVector([str(level) for level in column.cat.categories])
            labels = self.to_r(column.astype(object).map(str, na_action="ignore").astype(object))
            return ro.r["factor"](labels, levels=levels, ordered=bool(column.cat.ordered))
        if pd.api.types.is_bool_dtype(column):
            return ro.BoolVector([ro.NA_Logical if pd.isna(v) else bool(v) for v in column])
        if pd.api.types.is_numeric_dtype(column):
            return ro.FloatVector(column.to_numpy(dtype=float, na_value=np.nan))
        return ro.StrVector([ro.NA_Character if pd.isna(v) else v for v in column])

    def from_r(self, value):
        ro = self.ro
        if value is ro.NULL:
            return None
        if isinstance(value, ro.ListVector):
            items = [self.from_r(item) for item in value]
            return items if value.names is ro.NULL else dict(zip(value.names, items, strict=True))
        if isinstance(value, ro.StrVector):
            return list(value)
        if isinstance(value, ro.vectors.Vector):
            array = np.array(list(ro.r["as.double"](value)))
            array[np.isnan(array)] = np.nan  # R's NA is a signalling NaN, which numpy warns of
            shape = ro.r["dim"](value)
            return array if shape is ro.NULL else array.reshape(tuple(shape), order="F")
        return value


@pytest.fixture(scope="session")
def live_r():
    try:
        from rpy2 import robjects
    except Exception as error:  # rpy2 raises several kinds when R is missing or does not match it
        unavailable(f"no live R: {error}")
    return LiveR(robjects)


@pytest.fixture
def r(live_r):
    """R, with eqlpy following the conventions of its version."""
    with r_version(live_r.version):
        yield live_r
