"""R's lists, whose items may or may not have names."""

import sys
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False)
class named:
    """A named item in a list that also has unnamed ones: R's ``list(1, a = 2)`` is ``[1, named("a", 2)]``.

    Attributes
    ----------
    name, value
        The item's name, and the item itself.

    Examples
    --------
    >>> item = named("a", 2)
    >>> item.name, item.value
    ('a', 2)
    """

    name: Hashable
    value: Any

    def __repr__(self) -> str:
        return f"named({self.name!r}, {self.value!r})"


def merge(x: Any, y: Any = None, mergeUnnamed: bool = True) -> Any:
    """Add to `x` the items of `y` whose names it lacks, as one fills in defaults.

    Parameters
    ----------
    x
        A dict (named items) or a sequence (unnamed items, and `named` ones). All its items are kept.
    y
        The same, or a single value, which counts as one unnamed item. None adds nothing.
    mergeUnnamed
        Whether to add the unnamed items of `y`.

    Returns
    -------
    dict or list
        A new dict if `x` or `y` is a dict and each item has a name of its own; otherwise a new list.

    Notes
    -----
    Unlike R's, this function takes no further arguments, and refuses a DataFrame as `x`. To join tables, use
    ``pandas.merge``.

    References
    ----------
    Thaler (2009, appendix B.1). It follows ``merge.list`` in R's ttutils package.

    Examples
    --------
    >>> merge({"a": 1}, {"a": 0, "b": 2})
    {'a': 1, 'b': 2}
    >>> merge([1, named("b", 3)], [2, named("b", 4)])
    [1, named('b', 3), 2]
    """
    if not isinstance(mergeUnnamed, bool | np.bool_):
        raise TypeError(f"mergeUnnamed must be True or False, not {mergeUnnamed!r}; merge takes two lists")
    if not _is_collection(x):
        raise TypeError(
            f"x must be a dict or a sequence, not {type(x).__name__}; put a single value in a list"
        )
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(x, pandas.DataFrame):
        raise TypeError("x is a table, which R's merge would join: use pandas.merge, or pass dict(x)")
    items = _items(x)
    taken = {item.name for item in items if isinstance(item, named)}
    items += [
        item for item in _items(y) if (item.name not in taken if isinstance(item, named) else mergeUnnamed)
    ]
    by_name = {item.name: item.value for item in items if isinstance(item, named)}
    return by_name if len(by_name) == len(items) and (_has_names(x) or _has_names(y)) else items


def _is_collection(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0
    )


def _has_names(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame):
        return not pandas.api.types.is_integer_dtype(value.keys())  # integer labels are row numbers
    return isinstance(value, Mapping)


def _items(value: Any) -> list[Any]:
    if value is None:
        return []
    if _has_names(value):
        return [named(name, item) for name, item in value.items()]
    if hasattr(value, "columns") and hasattr(value, "items"):
        return [column for _, column in value.items()]
    return list(value) if _is_collection(value) else [value]
