"""R's formula language: from formula text and a table to a `Design`."""

import sys
from types import ModuleType
from typing import NoReturn

from eqlpy.errors import ArgumentError
from eqlpy.formula.design import Design, build_design
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.spec import ModelSpec, NewRows
from eqlpy.formula.syntax import Formula
from eqlpy.formula.terms import Terms

__all__ = ["Design", "Formula", "ModelSpec", "NewRows", "Terms", "build_design", "parse_formula"]


class _Package(ModuleType):
    """This package has the name of R's function, so it says what to write when it is called."""

    def __call__(self, *args: object, **kwargs: object) -> NoReturn:
        raise ArgumentError(
            "For R's formula(fit), write fit.formula. A formula is a string, such as 'y ~ x'."
        )


sys.modules[__name__].__class__ = _Package
