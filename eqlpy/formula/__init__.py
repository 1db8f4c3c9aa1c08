"""R's formula language: from formula text and a table to a `Design`."""

from eqlpy.formula.design import Design, build_design
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.spec import ModelSpec, NewRows
from eqlpy.formula.syntax import Formula
from eqlpy.formula.terms import Terms

__all__ = ["Design", "Formula", "ModelSpec", "NewRows", "Terms", "build_design", "parse_formula"]
