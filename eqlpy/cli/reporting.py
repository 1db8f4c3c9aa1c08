"""How a command hands over its warnings, errors and results."""

import json
import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from eqlpy.errors import EqlError, EqlWarning, InputError

FORMAT_VERSION = 1


@contextmanager
def plain_messages() -> Iterator[list[str]]:
    """Print warnings and errors as sentences on standard error, and turn errors into an exit status.

    Yields the list of eqlpy's warnings so far.
    """
    given: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, EqlWarning):
            if str(message) in given:
                return
            given.append(str(message))
        print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", EqlWarning)
        warnings.showwarning = show
        try:
            yield given
        except EqlError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


def json_text(fields: dict[str, Any]) -> str:
    """Write one strict JSON object, with null for a number that is not finite.

    >>> print(json_text({"upper": math.inf}))
    {
      "format_version": 1,
      "upper": null
    }
    """
    return json.dumps(_strict({"format_version": FORMAT_VERSION, **fields}), indent=2, allow_nan=False)


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that a failure leaves the previous one, or none, in its place."""
    target = path.resolve()  # a symbolic link stays a link
    partial = target.with_name(f".eqlpy-{os.getpid()}.partial")
    try:
        try:
            partial.write_bytes(content)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
