"""Compressed files and zip archives, unpacked within a limit that holds before the memory is spent."""

import bz2
import gzip
import io
import lzma
import re
import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import Any
from zipfile import ZIP_BZIP2, ZipFile, ZipInfo

from eqlpy.errors import InputError
from eqlpy.files.kinds import unsupported
from eqlpy.files.libraries import choose, library, unless_damaged
from eqlpy.files.options import Options
from eqlpy.memory import free_memory

MAX_UNPACKED = 8 * 2**30
ALWAYS_ALLOWED = 2**28  # bytes, however small the file
_MAX_RATIO = 200
_KEPT = 2**26  # Beyond this, a stream is measured before it is kept.
_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
STREAMS = (*_OPENERS, "zstd")
_TABLE = re.compile(
    r"(?i)(?!read.?me|licen[cs]e).*\.(csv|tsv|tab|xls[xmb]?|ods|parquet|rds|rda|rdata|dta|z?sav|por|sas7bdat|xpt)"
    r"(\.(gz|bz2|xz|zst))?"
)
_TEXT = re.compile(r"(?i)(?!read.?me|licen[cs]e).*\.(txt|dat|data|gz|bz2|xz|zst|zip)")
_DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "Index/Document.iwa": "a file of Apple's Numbers",
}


def limit_for(size: int) -> int:
    """Return the bytes to which a file of `size` bytes may unpack."""
    return min(max(ALWAYS_ALLOWED, _MAX_RATIO * size), MAX_UNPACKED, int(free_memory()) // 4)


def check_size(size: float, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"The file unpacks to over {limit / 2**20:,.0f} MB, which is too much for its size or for the memory. "
            "If you trust it, unpack it yourself, or save the rows that you need as CSV."
        )


def _pieces(opener: Callable[[], Any], limit: int) -> Iterator[bytes]:
    size = 0
    with opener() as stream:
        while piece := stream.read(2**14):
            size += len(piece)
            check_size(size, limit)
            yield piece


def _whole(opener: Callable[[], Any], limit: int) -> bytes:
    pieces, out = _pieces(opener, limit), io.BytesIO()
    for piece in pieces:
        out.write(piece)
        if out.tell() > _KEPT:
            break
    if sum(map(len, pieces)):
        out = io.BytesIO()
        out.writelines(_pieces(opener, limit))
    return out.getvalue()


def unpacked(content: bytes, kind: str, limit: int) -> bytes:
    """Undo one of the `STREAMS`, which R also uses for its own files."""
    what = f"a file compressed by {kind}"
    if kind == "zstd":
        with library("pyarrow", "pyarrow", what) as arrow:
            return _whole(lambda: arrow.CompressedInputStream(arrow.BufferReader(content), "zstd"), limit)
    with unless_damaged(what):
        return _whole(lambda: _OPENERS[kind](io.BytesIO(content)), limit)


class Archive:
    """A zip file, which may be a workbook."""

    def __init__(self, content: bytes, limit: int) -> None:
        self.content, self.limit = content, limit
        with unless_damaged("a zip archive or a workbook"):
            self._zip = ZipFile(io.BytesIO(content))
            self.members = {each.filename: each for each in self._zip.infolist() if not each.is_dir()}

    def _open(self, member: ZipInfo) -> Any:
        if member.flag_bits & 1:
            raise InputError("The archive is protected by a password. Unpack it yourself.")
        if member.compress_type == ZIP_BZIP2:  # of which zipfile would unpack any amount in one step
            start = member.header_offset + 30
            start += sum(struct.unpack_from("<HH", self.content, start - 4))
            return bz2.open(io.BytesIO(self.content[start : start + member.compress_size]))
        try:
            return self._zip.open(member)
        except NotImplementedError:
            raise InputError(
                "The archive is compressed by a method that Python lacks, such as Deflate64. Unpack it yourself."
            ) from None

    def read(self, name: str) -> bytes:
        check_size(self.members[name].file_size, self.limit)
        with unless_damaged("a zip archive or a workbook"):
            return _whole(partial(self._open, self.members[name]), self.limit)

    def read_all(self) -> dict[str, bytes]:
        check_size(sum(each.file_size for each in self.members.values()), self.limit)
        parts, size = {}, 0
        for name in self.members:
            parts[name] = self.read(name)
            size += len(parts[name])
            check_size(size, self.limit)
        return parts

    def is_workbook(self) -> bool:
        for name, what in _DOCUMENTS.items():
            if name in self.members:
                raise unsupported(what)
        if {"mimetype", "content.xml"} <= self.members.keys():
            if b"spreadsheet" not in self.read("mimetype"):
                raise unsupported("an OpenDocument file that is no spreadsheet")
            return True
        return any(re.match(r"(?i)xl[/\\]workbook\.", name) for name in self.members)

    def table(self, options: Options) -> str:
        """Name the member to read. Notes and documents beside a table are passed over."""
        files = {name: PurePosixPath(name).name for name in self.members if "__MACOSX/" not in name}
        files = {name: last for name, last in files.items() if not last.startswith((".", "~$"))}
        if options.member is None:
            tables, texts = ([n for n in files if each.fullmatch(files[n])] for each in (_TABLE, _TEXT))
            names = tables + texts if len(tables) > 1 else tables or texts or list(files)
        else:
            names = list(files)
        return choose({name: name for name in names}, options.member, "member", "file inside", options)
