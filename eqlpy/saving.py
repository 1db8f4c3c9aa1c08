"""Writing output files: whole, or not at all."""

import os
from collections.abc import Mapping
from pathlib import Path

from eqlpy.errors import InputError
from ttutils._files import write_all


def check_destination(path: Path) -> None:
    """Refuse a path that cannot work, before time is spent on its content."""
    if not os.path.isdir(path.parent):
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder.")


def save(contents: Mapping[Path, bytes]) -> None:
    """Write files so that a failure leaves the previous ones, or none, in their place."""
    try:
        write_all(contents)
    except OSError as error:
        raise InputError(
            f"Cannot write {', '.join(map(str, contents))}: {error.strerror or error}."
        ) from error
