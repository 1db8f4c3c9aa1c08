"""Small utilities, after the R package ttutils (Thaler 2009)."""

from ttutils.intervals import interval, liesWithin
from ttutils.validity import check

__all__ = ["check", "interval", "liesWithin"]
