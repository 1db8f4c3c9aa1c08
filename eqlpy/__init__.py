"""Extended quasi-likelihood for Python: let the data choose the variance function of a GLM.

Start with `estimate_variance`, which finds how the variance of a response grows with its mean. `glm` fits
a model with a given variance, and `eql` is the port of R's package EQL (Thaler 2009). Functions such as
`summary`, `predict` and `plot` have R's names. `datasets.load` gives tables to try them on.
"""

import ast as _ast
import importlib as _importlib
import pkgutil as _pkgutil

__version__ = "0.1.0"

# The public names are listed once, in __init__.pyi, where type checkers and editors see them too.
_STUB = _ast.parse(_pkgutil.get_data(__name__, "__init__.pyi") or b"")
_HOMES = {
    alias.name: line.module
    for line in _STUB.body
    if isinstance(line, _ast.ImportFrom)
    for alias in line.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    """Import a public name, or a submodule, when it is first used."""
    if (home := _HOMES.get(name, __name__)) != __name__:
        value = globals()[name] = getattr(_importlib.import_module(str(home)), name)
        return value
    if name.startswith("_") or name not in {module.name for module in _pkgutil.iter_modules(__path__)}:
        instead = _importlib.import_module(f"{__name__}.habits").NAMES.get(name)
        hint = f". For R's function, write {instead}." if instead else ""
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}{hint}")
    return _importlib.import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
