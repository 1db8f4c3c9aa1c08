"""The calls into R through rpy2.

As a script, this serves them from a process of its own. It imports nothing of eqlpy's and starts R before any other
library, since an R from conda needs a newer C++ library than the one that numpy would load.
"""

import os
import pickle
import signal
import sys
from array import array
from typing import Any, TypeAlias

# Doubles or strings, and the R function that makes a variable of them.
Column: TypeAlias = tuple[bytes | list[str], str]
Found: TypeAlias = dict[str, bytes | list[str]]


def start() -> Any:
    """Return rpy2's low level, which the conversion rules of the user's own code do not reach."""
    import rpy2.robjects  # noqa: F401  (starts R)
    from rpy2 import rinterface

    return rinterface


def _to_r(r: Any, column: Column) -> object:
    values, convert = column
    if isinstance(values, list):
        return r.evalr(convert)(r.StrSexpVector(values))
    return r.evalr(convert)(r.FloatSexpVector.from_memoryview(memoryview(array("d", values))))


def call(function: str, arguments: list[list[Column]]) -> Found:
    """Call the R `function` with a list for each argument, and return the named list that it gives."""
    r = start()
    found = r.evalr(function)(*(r.ListSexpVector([_to_r(r, each) for each in some]) for some in arguments))
    doubles = r.evalr("function(x) replace(as.double(x), is.na(x), NaN)")
    return {
        name: list(item) if isinstance(item, r.StrSexpVector) else array("d", doubles(item)).tobytes()
        for name, item in zip(found.names, found, strict=True)
    }


def _serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # for what R prints
    sys.path[:] = pickle.load(requests)
    try:
        while True:
            request = pickle.load(requests)
            try:
                # Compiling a script costs more than its one run gains.
                start().evalr("compiler::enableJIT(0)")
                outcome: tuple[Found | None, str] = call(*request), ""
            except Exception as error:  # rpy2 raises several kinds when R is missing or does not match it
                outcome = None, str(error) or type(error).__name__
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller, which ends this process
            pickle.dump(outcome, replies)
            replies.flush()
    except (EOFError, BrokenPipeError):
        pass


if __name__ == "__main__":
    _serve()
