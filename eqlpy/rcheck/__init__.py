"""A result as code that repeats it, and the comparison with a live R."""

from eqlpy.rcheck.compare import assert_agrees_with_r, compare_with_r
from eqlpy.rcheck.script import python_code, r_script

__all__ = ["assert_agrees_with_r", "compare_with_r", "python_code", "r_script"]
