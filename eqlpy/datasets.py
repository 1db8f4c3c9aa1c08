"""The data sets that come with eqlpy. Their sources are in the README.md beside the files."""

from pathlib import Path

import pandas as pd

from eqlpy.arguments import public
from eqlpy.errors import InputError, did_you_mean

__all__ = ["load", "names"]


def _folder() -> Path:
    """The repository has one copy of the files, in data/; building a wheel puts them inside the package."""
    package = Path(__file__).parent
    in_wheel = package / "_data"
    return in_wheel if in_wheel.is_dir() else package.parent / "data"


def names() -> list[str]:
    """List the data sets.

    Returns
    -------
    list of str
        The names that `load` takes, in alphabetical order.

    References
    ----------
    The manual's page "Data sets" gives the source of each.

    Examples
    --------
    >>> names()
    ['canadian_car_insurance', 'challenger', ..., 'yarn']
    """
    return sorted(path.stem for path in _folder().glob("*.csv"))


@public
def load(name: str) -> pd.DataFrame:
    """Load one of the data sets that come with eqlpy.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    DataFrame
        A new table at each call. Factors coded by number, such as ``site`` in the leaf blotch data,
        are numbers: write ``factor(site)`` in the formula.

    References
    ----------
    The manual's page "Data sets" gives the source of each, and says which are simulated.

    Examples
    --------
    >>> load("yarn").head(2)
       x1  x2  x3  cycles
    0  -1  -1  -1     674
    1  -1  -1   0     370
    """
    known = names()
    if not isinstance(name, str) or name not in known:
        hint = did_you_mean(str(name), known)
        raise InputError(f"There is no data set {name!r}.{hint} The data sets are: {', '.join(known)}.")
    return pd.read_csv(_folder() / f"{name}.csv", keep_default_na=False, na_values=["NA", ""])
