"""What kind of file some bytes are, by how they begin."""

import re

from eqlpy.errors import InputError

HEAD = 2**12  # bytes, which are enough to tell

_READ = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1.{0,995}\0",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n",
    # Before Stata 13: the version, the byte order, a one and a zero.
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    "sav": rb"\$FL[23]@\(#\)|\$FL[23].{60}([\x02\x03]\0\0\0|\0\0\0[\x02\x03])",
    "por": rb".{0,200}SPSS PORT FILE.{200,500}SPSSPORT",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB(RARY|V8)",
}
_OTHERS = {
    "a SAS catalog of formats, which belongs beside its .sas7bdat file": rb"\0{12}\xc2\xea\x81\x63",
    "a SAS transport file from PROC CPORT": rb"\*\*COMPRESSED\*\*|LIB CONTROL ",
    "an encrypted SPSS file": rb".{8}ENCRYPTEDSAV",
    "a Feather or Arrow file": rb"ARROW1\0|FEA1.{0,99}\0|\xff{4}..\0\0",
    "an HDF5 or netCDF file": rb"\x89HDF\r\n|CDF[\x01\x02\x05]",
    "a MATLAB file": rb"MATLAB [0-9.]+ MAT-file",
    "a NumPy file": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02\x03][c\]}(]|\x80[\x04\x05]\x95",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK.\0",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE) DB",
    "a dBase file": rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]...\0.{4}\0\0",
    "an ORC file": rb"ORC[\0-\x08\x0b\x0c\x0e-\x1f]",
    "an Avro file": rb"Obj\x01",
    "a file of R's package qs": rb"\x0b\x0e\x0a[\x0c\xc1\xcd]",
    "a PDF document": rb"%PDF-",
    "an RTF document": rb"\{\\rtf",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*",
    "a 7z archive": rb"7z\xbc\xaf\x27\x1c",
    "a RAR archive": rb"Rar!\x1a\x07",
    "a tar archive": rb".{257}ustar(\0|  \0)",
    "an LZ4 file": rb"\x04\x22\x4d\x18",
    "a web page (HTML)": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html[\s>]|table[\s>])",
    "an XML file": rb"(\xef\xbb\xbf)?\s*<\?xml",
    "a JSON file": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:',
}


def unsupported(what: str) -> InputError:
    return InputError(f"This is {what}. eqlpy does not read a table from it, so save the table as CSV.")


def kind_of(content: bytes) -> str:
    """Name the reader that a file needs. One that is known but has no reader is refused by name.

    >>> kind_of(b"<stata_dta><header>"), kind_of(b"x,y")
    ('dta', 'text')
    """
    for kind, start in (_READ | _OTHERS).items():
        if re.match(start, content[:HEAD], re.DOTALL):
            if kind in _OTHERS:
                raise unsupported(kind)
            return kind
    return "text"
