"""Small utilities, after the R package ttutils (Thaler 2009).

The package imports nothing from eqlpy. It raises TypeError, ValueError and OSError, and warns with UserWarning.
"""

from ttutils.integers import isInteger
from ttutils.intervals import interval, liesWithin
from ttutils.lists import merge, named
from ttutils.plots import plotAndSave
from ttutils.validity import check

__all__ = ["check", "interval", "isInteger", "liesWithin", "merge", "named", "plotAndSave"]
