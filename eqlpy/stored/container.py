"""The file around a model: its name, its version and its checksum. See docs/model-format.md."""

import codecs
import hashlib
import json
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from eqlpy.errors import InputError
from eqlpy.stored.fields import Json

FORMAT, FORMAT_VERSION = "eqlpy model", 1
_HEAD = 4096  # the bytes that are read before a file is taken for JSON
_WRITERS = "save_model or --save"


def checksum(model: object) -> str:
    """Return a hash of the content, which a change of layout, of key order or from 2.0 to 2 leaves as it is."""
    plain = json.loads(json.dumps(model), parse_int=float)
    text = json.dumps(plain, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    return hashlib.sha256(text.encode()).hexdigest()


def _laid_out(value: object, margin: str = "") -> str:
    """Write JSON with a line for each member, but for each list of numbers one line in all."""
    inner = margin + " "
    if isinstance(value, dict) and value:
        lines, ends = [f"{_laid_out(key)}: {_laid_out(item, inner)}" for key, item in value.items()], "{}"
    elif (
        isinstance(value, list | tuple) and not any(isinstance(item, int | float) for item in value) and value
    ):
        lines, ends = [_laid_out(item, inner) for item in value], "[]"
    else:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{margin}{ends[1]}"


def _release() -> str | None:
    try:
        return metadata.version("eql-glm")
    except metadata.PackageNotFoundError:  # as when a checkout is used without installing it
        return None


def packed(model: Json) -> bytes:
    """Return the content of a model's file."""
    about = {"format": FORMAT, "format_version": FORMAT_VERSION, "eqlpy_version": _release()}
    try:
        return f"{_laid_out({**about, 'sha256': checksum(model), 'model': model})}\n".encode()
    except UnicodeEncodeError as error:
        broken = error.object[max(error.start - 20, 0) : error.end + 20]
        raise InputError(
            f"The model has a name or a level that is not valid Unicode, in {broken!r}. Read its table with the "
            "right encoding."
        ) from None


def damaged(path: Path, reason: object) -> InputError:
    return InputError(f"{path} is damaged: {reason}. Copy it again from its source, or save the model again.")


def _foreign(path: Path, content: str) -> InputError:
    return InputError(f"{path} is not a model of eqlpy: {content}. Give a file that {_WRITERS} wrote.")


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD)
            for mark in (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, b""):
                if head.startswith(mark) and head[len(mark) :].lstrip(b" \t\r\n\0").startswith(b"{"):
                    return head + file.read()
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    if head.startswith(b"\x80"):
        raise _foreign(path, "it looks like a pickle, which is never opened, since it could run code")
    raise _foreign(path, "it does not begin as a JSON object does" if head.strip() else "it is empty")


def _no_constant(word: str) -> NoReturn:
    raise ValueError(f"JSON has no {word}")


def _integer(digits: str) -> float:
    return int(digits) if len(digits) < 18 and digits != "-0" else float(digits)


def unpacked(path: Path) -> object:
    """Return the model in a file, once the file has proved to be one of ours, of a known version, and whole."""
    content = _read(path)
    try:
        found: dict[str, Any] = json.loads(content, parse_constant=_no_constant, parse_int=_integer)
        actual = checksum(found.get("model"))
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"it is cut short, or is not valid JSON ({error!s:.100})") from None
    if found.get("format") != FORMAT:
        if "format_version" in found and not found.keys() & {"format", "model", "sha256"}:
            raise _foreign(
                path, "it looks like the results that --json prints, from which nothing can be predicted"
            )
        raise _foreign(path, f'it lacks the member "format": "{FORMAT}"')
    version = found.get("format_version")
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1 or version % 1:
        raise damaged(path, "format_version should be a whole number from 1")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version:g}, which is newer than this eqlpy can read (up to "
            f"{FORMAT_VERSION}). Upgrade eqlpy."
        )
    if found.get("sha256") != actual:
        raise damaged(path, "its content does not match its checksum, so it has changed since it was saved")
    return found.get("model")
