"""Refusing a dense matrix that will not fit, before any time or memory is spent on it."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from eqlpy.errors import InputError

# The most coefficients that are solved for as one dense system, which then takes 800 MB and a minute a step.
MAX_DENSE = 10_000
FEWER_LEVELS = "Merge the levels of the largest factor, or leave it out."
_UNCHECKED = 2**27  # bytes
_UNKNOWN = 8e9  # bytes that are taken to be free where the system does not say
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _kilobytes(path: str, field: str) -> int:
    found = re.search(rf"^{field}:\s*(\d+)", Path(path).read_text(), re.MULTILINE)
    return 1024 * int(found[1] if found else "")


def _rooms() -> Iterator[float]:
    """Yield the bytes that the machine, the container and the process's own limit leave, as far as is known."""
    unknown = contextlib.suppress(OSError, ValueError, AttributeError, ImportError)
    with unknown:
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with unknown:
        yield _kilobytes("/proc/meminfo", "MemAvailable")
    for path in _GROUP_LIMITS:
        with unknown:
            yield int(Path(path).read_text()) - _kilobytes("/proc/self/status", "VmRSS")
    with unknown:
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield limit - _kilobytes("/proc/self/status", "VmSize")


def free_memory() -> float:
    """Return the bytes that this process can still take."""
    return max(min(_rooms(), default=_UNKNOWN), 0)


def _needs(what: str, rows: int, columns: int, copies: int) -> str:
    size = 8e-9 * rows * columns
    working = f", and {size * copies:,.1f} GB with its working copies" * (copies > 1)
    return (
        f"{what} needs a dense matrix of {rows:,} by {columns:,} numbers, which takes {size:,.1f} GB{working}"
    )


def require_room(what: str, rows: int, columns: int, copies: int = 1, way_out: str = FEWER_LEVELS) -> None:
    """Refuse `what` unless so many `copies` of a matrix of this shape fit into the memory."""
    size = 8 * int(rows) * int(columns) * copies
    if size > _UNCHECKED and size > (free := free_memory()):
        raise InputError(
            f"{_needs(what, rows, columns, copies)}, but {free / 1e9:,.1f} GB are free. {way_out}"
        )


def require_dense_system(what: str, order: int, copies: int, way_out: str = FEWER_LEVELS) -> None:
    """Do the same for a square matrix that is to be factorised, whose time grows with the cube of its order."""
    if order > MAX_DENSE:
        raise InputError(
            f"{_needs(what, order, order, copies)}, and passes the limit of {MAX_DENSE:,} columns for that. {way_out}"
        )
    require_room(what, order, order, copies, way_out)
