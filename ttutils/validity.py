"""The generic `check`."""

import warnings
from functools import singledispatch
from typing import Any


@singledispatch
def check(object: Any, *args: Any, **kwargs: Any) -> bool:
    """Test whether an object is a valid member of its class.

    A class gets a test from ``@check.register``, or else from a ``check`` method of its own.
    A test that fails should warn, with the reason.

    Parameters
    ----------
    object
        The object to test, given by position.
    *args, **kwargs
        Passed on to the test.

    Returns
    -------
    bool
        The verdict. False, with a warning, if the class has no test.

    Notes
    -----
    This is a ``functools.singledispatch`` generic, so a test that is registered for a base class applies too.

    References
    ----------
    Thaler (2009, appendix B.1). It follows ``check`` in R's ttutils package.

    Examples
    --------
    >>> class Share(float): ...
    >>> @check.register
    ... def _(share: Share):
    ...     return 0 <= share <= 1
    >>> check(Share(0.3)), check(Share(2))
    (True, False)
    """
    # Asking the class keeps a field or a table's column named "check" from passing for a method.
    if callable(getattr(type(object), "check", None)):
        return bool(object.check(*args, **kwargs))
    warnings.warn(
        f"no check is defined for class {type(object).__name__!r}; "
        "add one with @check.register, or give the class a check method",
        stacklevel=3,
    )
    return False
