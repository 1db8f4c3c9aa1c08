"""Compressed files, archives, the limit on unpacking, and kinds of file that are only named."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import tracemalloc
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from eqlpy import InputError
from eqlpy.files import packing
from tests.files.reading import read

CSV = b"x,y\n1,2.5\n"


def zipped(parts, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return out.getvalue()


def written(write):
    write(out := io.BytesIO())
    return out.getvalue()


def understated(content):
    """Let the last member of an archive claim to have 100 bytes."""
    at = content.rindex(b"PK\x01\x02") + 24
    return content[:at] + (100).to_bytes(4, "little") + content[at + 4 :]


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": partial(bz2.compress, compresslevel=1),
    "xz": partial(lzma.compress, preset=0),
    "zstd": partial(pa.compress, codec="zstd", asbytes=True),
    "zip": lambda content: zipped({"a.csv": content}),
    "zip with bzip2": lambda content: zipped({"a.csv": content}, zipfile.ZIP_BZIP2),
    "gzip in zip": lambda content: zipped({"a.csv.gz": gzip.compress(content)}),
}
BOMBS = PACKERS | {
    "workbook": lambda content: zipped({"xl/workbook.xml": "", "xl/sharedStrings.xml": content}),
    "zip that understates": lambda content: understated(PACKERS["zip"](content)),
    "bzip2 that understates": lambda content: understated(PACKERS["zip with bzip2"](content)),
}


@pytest.mark.parametrize("kept", [2**26, 2**14])
@pytest.mark.parametrize("kind", PACKERS)
def test_packed_text(monkeypatch, kind, kept):
    monkeypatch.setattr(packing, "_KEPT", kept)
    assert read(PACKERS[kind](b"x\n" + b"".join(b"%d\n" % i for i in range(9000))))["x"].tolist() == [
        *range(9000)
    ]


@pytest.mark.parametrize("kind", BOMBS)
def test_the_limit_holds_before_the_memory_is_spent(monkeypatch, kind):
    monkeypatch.setattr(packing, "_KEPT", 2**16)
    monkeypatch.setattr(packing, "MAX_UNPACKED", 2**23)
    content = BOMBS[kind](bytes(2**24))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"unpacks to over 8 MB|Bad CRC"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_the_limit_follows_the_file_and_the_memory(monkeypatch):
    monkeypatch.setattr(packing, "free_memory", lambda: 4 * 2**30)
    assert [packing.limit_for(size) >> 20 for size in (1000, 2 * 2**20, 17 * 2**20)] == [256, 400, 1024]


def test_the_table_in_an_archive():
    others = {"README.txt": "Notes", "codebook.pdf": "%PDF-", "__MACOSX/d/._a.csv": "\0", "d/.DS_Store": "\0"}
    assert read(zipped(others | {"d/a.csv": CSV}))["y"][0] == 2.5
    both = zipped({"a.csv": CSV, "b.parquet": pd.DataFrame({"y": [7]}).to_parquet()})
    with pytest.raises(InputError, match=r"'a\.csv', 'b\.parquet'\. Choose one, as in member="):
        read(both)
    assert read(both, member="b.parquet")["y"][0] == 7
    book = written(partial(pd.DataFrame({"y": [3]}).to_excel, index=False))
    assert read(zipped({"a.xlsx": book}), sheet=1)["y"][0] == 3


def as_tar(out):
    with tarfile.open(fileobj=out, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


def locked(content):
    at = content.rindex(b"PK\x01\x02") + 8
    return content[:at] + b"\1" + content[at + 1 :]


NAMED = {
    "Feather": written(pd.DataFrame({"y": [1]}).to_feather),
    "pickle": pickle.dumps(pd.DataFrame({"y": [1]})),
    "NumPy": written(lambda out: np.savez(out, y=np.ones(2))),
    "tar archive": written(as_tar),
    "JSON": pd.DataFrame({"y": [1]}).to_json(orient="records").encode(),
    "HTML": pd.DataFrame({"y": [1]}).to_html().encode(),
    "Word": zipped({"word/document.xml": ""}),
    "PDF": b"%PDF-1.7\n" + b"1 0 obj\n" * 50_000,
    "SQLite": b"SQLite format 3\0",
    "workbook is protected by a password": b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"),
    "archive is protected by a password": locked(zipped({"a.csv": CSV})),
    "no file inside": zipped({}),
    "packed again and again": gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))),
}


@pytest.mark.parametrize("name", NAMED)
def test_what_cannot_be_read_is_named(name):
    with pytest.raises(InputError, match=name):
        read(NAMED[name])


@pytest.mark.parametrize("name", ["BZh9", "PAR1", "ORC", "PK", "Obj", "<table", "{x}", "$FL2", "RDX2x"])
def test_a_first_name_that_resembles_another_kind(name):
    assert read(f"{name},y\n1,2\n").columns[0] == name
