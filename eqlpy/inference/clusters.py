"""A user's clusters, as a code for each row of positive weight."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, Ints
from eqlpy.core.data import ModelData
from eqlpy.core.model_frame import FittedVariables
from eqlpy.errors import InputError, did_you_mean, name_rows
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.row_labels import RowLabels
from eqlpy.formula.syntax import Name
from eqlpy.formula.table import library, open_table
from eqlpy.formula.update import variables_of
from eqlpy.formula.values import Factor

MOST_GROUPINGS = 8  # each set of them takes a pass
_FORMS = 'a formula such as "~ firm + year", the name of a column, a value for each row, or a table of such'


def _codes(name: str, column: Any) -> Ints:
    """Number the values, with −1 for a missing one. Identifiers are not read as doubles, which would merge some."""
    if not isinstance(column, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        plain = isinstance(column, np.ndarray) and not np.ma.isMaskedArray(column)
        listed = next(
            filter(None, (getattr(column, f, None) for f in ("to_pylist", "to_list", "tolist"))), None
        )
        column = column if plain else np.array(listed() if listed else column, dtype=object)
    try:
        if column.ndim == 1:
            return np.asarray(pd.factorize(column)[0])
    except TypeError:  # values that cannot be hashed
        pass
    raise InputError(f"cluster must be {_FORMS}, and {name} is none of these.")


def _of_text(data: ModelData, text: str, purpose: str) -> Iterator[tuple[str, Ints]]:
    variables = FittedVariables(data, purpose)
    table, keep = variables.table, variables.design.rows.keep
    if text not in table and (not text.lstrip().startswith("~") or len(parse_formula(text).parts) > 1):
        raise InputError(f"cluster must be {_FORMS}, not {text!r:.80}.{did_you_mean(text, table.names)}")
    for name, node in ({text: Name(text)} if text in table else variables_of(text)).items():
        if isinstance(node, Name) and node.name in table:
            codes = _codes(name, table.raw(node.name))
            yield name, codes if keep is None else codes[keep]
        else:
            value = variables.evaluate(node)
            yield name, value.codes if isinstance(value, Factor) else _codes(name, value.values)


def _of_values(data: ModelData, name: str, column: Any, purpose: str) -> Ints:
    """Return the codes in the rows of the fit, from values for those, for the table's, or for a result's."""
    (design, block), codes = data.all_rows(purpose), _codes(name, column)
    rows, used = design.rows, block.prior_weights > 0
    whole = design.index if data.record is None else FittedVariables(data, purpose).table.index
    choices: list[tuple[pd.Index, Ints | Bools | None]] = [(design.index, None), (design.index[used], None)]
    if data.record is not None:
        choices.insert(0, (whole, rows.keep))
    if len(design.padded_index) > len(design.index):
        choices.append((design.padded_index, rows.complete))
    fitting = [(labels, at) for labels, at in choices if len(labels) == len(codes)]
    if not fitting:
        raise InputError(
            f"{name} has {len(codes):,} values, but the data have {len(whole):,} rows and the fit has "
            f"{len(design.index):,}. Give one for each row of either."
        )
    own = column.index if isinstance(column, pd.Series) else None
    labels, at = next((choice for choice in fitting if choice[0].equals(own)), fitting[0])
    RowLabels(labels).check(name, column)
    return codes if at is None else codes[at]


def _groupings(data: ModelData, given: Any, name: str, purpose: str) -> Iterator[tuple[str, Ints]]:
    if isinstance(given, str):
        yield from _of_text(data, given, purpose)
    elif isinstance(given, Mapping):
        yield from ((str(key), _of_values(data, str(key), each, purpose)) for key, each in given.items())
    elif library(given) in ("pandas", "polars", "pyarrow") and hasattr(given, "columns"):
        table = open_table(given, "cluster")
        yield from ((key, _of_values(data, key, table.raw(key), purpose)) for key in table.names)
    elif _holds_several(given, data.rows.n):
        for i, each in enumerate(given.T if isinstance(given, np.ndarray) else given, 1):
            yield from _groupings(data, each, f"{name} {i}", purpose)
    else:
        yield name, _of_values(data, name, given, purpose)


def _holds_several(given: object, n: int) -> bool:
    """Say whether a matrix or a list holds groupings, or their names, and not the values of one."""
    if isinstance(given, np.ndarray):
        return given.ndim == 2
    if not isinstance(given, list | tuple) or len(given) >= n:
        return False
    return len(given) <= MOST_GROUPINGS and all(hasattr(each, "__len__") for each in given)


def renumbered(codes: Ints) -> Ints:
    """Return the same clusters, numbered from 0 without gaps."""
    return np.asarray(pd.factorize(codes)[0])


def read_clusters(data: ModelData, cluster: object, purpose: str) -> list[tuple[str, Ints]]:
    """Return the name and the codes of each grouping."""
    design, block = data.all_rows(purpose)
    used, found = block.prior_weights > 0, []
    for name, every in _groupings(data, cluster, "cluster", purpose):
        codes = every[used] if len(every) == len(used) else every
        if (missing := codes < 0).any():
            raise InputError(
                f"{name} is missing in {name_rows(design.index[used][missing], int(missing.sum()))}, and every row "
                "of the fit needs a cluster. Fill it in, or fit again with a subset that leaves those rows out."
            )
        if not (codes := renumbered(codes)).any():
            raise InputError(f"{name} puts all rows in one cluster, and a covariance needs several.")
        found.append((name, codes))
    if not 0 < len(found) <= MOST_GROUPINGS:
        raise InputError(f"cluster must hold 1 to {MOST_GROUPINGS} groupings, not {len(found):,}: {_FORMS}.")
    return found
