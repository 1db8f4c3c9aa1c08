"""Writing files so that a failure leaves the earlier ones whole."""

import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Write each file beside its place, and move them in only when all are complete."""
    staged: list[tuple[Path, Path]] = []
    try:
        for path, content in contents.items():
            target = path.resolve()  # write through a link, as open() would
            if target.exists() and not target.is_file():
                raise FileExistsError(f"{path} exists and is not a file; choose another name")
            if target.exists() and not os.access(target, os.W_OK):
                raise PermissionError(f"{path} is read-only; choose another name")
            draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
            staged.append((draft, target))
            draft.write_bytes(content)
            if target.exists():
                shutil.copymode(target, draft)
        for draft, target in staged:
            draft.replace(target)
    finally:
        for draft, _ in staged:
            draft.unlink(missing_ok=True)
