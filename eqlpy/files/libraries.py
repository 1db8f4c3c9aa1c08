"""What the readers of all kinds of file share: optional libraries, and the choice of one table among several."""

import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import TypeVar

import numpy as np

from eqlpy.errors import EqlError, InputError, did_you_mean
from eqlpy.files import worker
from eqlpy.files.options import Options

T = TypeVar("T")


@contextmanager
def unless_damaged(kind: str) -> Iterator[None]:
    """Turn the failures on a damaged file into ours."""
    try:
        with np.errstate(all="ignore"):  # Filters of warnings would be shared with other threads.
            yield
    except (EqlError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a compiled library is no Exception
        cause = str(error)[:200] or type(error).__name__
        raise InputError(
            f"This looks like {kind}, but it is damaged, cut short or of another kind ({cause}). "
            "Save the table as CSV."
        ) from None


@contextmanager
def library(module: str, package: str, kind: str) -> Iterator[ModuleType]:
    """Lend an optional library."""
    try:
        lent = importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"This is {kind}, and reading it needs the package {package}. Run `python -m pip install {package}`, "
            "or save the table as CSV."
        ) from None
    with unless_damaged(kind):
        yield lent


def apart(job: Callable[..., T], limit: int, content: bytes, *arguments: object) -> T:
    """Run a `job` of the `worker` in a process whose crash, or hunger for memory or time, does not become ours."""
    memory, output = 2**30 + 4 * limit + 64 * len(content), b""
    try:
        if sys.executable and not getattr(sys, "frozen", False):
            done = subprocess.run(
                [sys.executable, "-P", worker.__file__],
                input=pickle.dumps((sys.path, memory, job.__name__, (content, *arguments))),
                capture_output=True,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                timeout=60 + len(content) / 1e5,
            )
            output = done.stdout
    except subprocess.TimeoutExpired:
        raise ValueError("reading it did not end") from None
    except OSError:
        pass
    _, started, outcome = output.partition(worker.STARTED)
    if not started:  # Python cannot be started here.
        return job(content, *arguments)
    if done.returncode:
        raise ValueError("the library that reads it crashed")
    result, failure = pickle.loads(outcome)
    if failure:
        raise ValueError(failure)
    return result


def choose(found: Mapping[str, T], wanted: str | None, option: str, what: str, options: Options) -> T:
    listed = ", ".join(map(repr, list(found)[:20])) + ", ..." * (len(found) > 20)
    if not found:
        raise InputError(f"The file has no {what}.")
    if wanted is None and len(found) > 1:
        example = options.spell(option, next(iter(found)))
        raise InputError(f"The file has more than one {what}: {listed}. Choose one, as in {example}.")
    if wanted is not None and wanted not in found:
        raise InputError(f"There is no {what} {wanted!r}, only {listed}.{did_you_mean(wanted, found)}")
    return found[next(iter(found)) if wanted is None else wanted]
