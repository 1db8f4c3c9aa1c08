"""Feed damaged formulas and files to eqlpy, and list whatever fails with an error that is not eqlpy's own.

python scripts/fuzz.py [--count N] [--seed S]
"""

import argparse
import bz2
import contextlib
import datetime
import functools
import gzip
import io
import lzma
import random
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pandas
import pyarrow
import pyreadstat

import eqlpy
from eqlpy.files import text
from eqlpy.formula import build_design
from eqlpy.formula.functions import BUILTINS

TABLE = {
    "y": [1.5, 2, 0.3, 4, 9, 1, 2.2, 7],
    "x": [1, 2, 3, 4, None, 6, -7, 0],
    "g": list("abcabcab"),
    "on": [True, False] * 4,
    "a b": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8],
}
DAYS = pandas.to_datetime([0, 18000, 18001, None, -900, 18500, 19000, 18001], unit="D")
TIMES = {
    "day": DAYS,
    "at": (DAYS + pandas.Timedelta("150min")).tz_localize("UTC").tz_convert("Europe/Berlin"),
    "wait": pandas.to_timedelta([1, 5, 0, 30, 2, None, -3, 48], unit="h"),
    "clock": [datetime.time(3 * i, 30) for i in range(8)],
    "iso": DAYS.strftime("%Y-%m-%d"),
}
TIME_ATOMS = [*TIMES, *TIMES, "'2020-01-31'", "'2021-03-28 02:30'", "'%Y-%m'", "'%'", "'hours'", "'month'"]
TIME_ATOMS += [
    "'2 weeks'",
    "'UTC'",
    "'Asia/Tokyo'",
    "x",
    "g",
    "1",
    "-1",
    "1e15",
    "1e308",
    "NA",
    "Inf",
    "NULL",
]
TIME_CALLS = """as.Date as.POSIXct difftime as.difftime as.numeric as.character as.integer format strftime months
weekdays quarters julian cut factor min max mean median range round floor abs ifelse c pmin poly ns scale"""
ATOMS = [*"yxxgg.0123", "on", "-1", "0.5", "1e6", "1e308", "2L", "NA", "NULL", "TRUE", "Inf", "NaN", "pi"]
ATOMS += ["'a'", "''", "1:3", "c(1, 5)", "sum", "mean", "`a b`"]
OPERATORS = [*"++-*:/^<&|~$,", "%in%", "%%", "%/%", "==", ">=", "<-"]
KEYWORDS = [
    "df",
    "degree",
    "raw",
    "knots",
    "levels",
    "labels",
    "ref",
    "breaks",
    "na.rm",
    "base",
    "each",
    "FUN",
]
NOISE = [*"()[]{}`'\"\\,;=~#%!\n\t\0 é²٣𝔁", "function(x)", "::", "..1", "1e", "0x"]
FILES = [
    'x,y,g\n1,2.5,a\n2,NA,"b, c"\n3,1e3,None\n',
    'Title\n\n"";"x";"y"\n"1";1.234,5;12%\n"2";0,5;#N/A\n',
    '"x" "on"\n"r1" 1 TRUE\n"r2" 2 FALSE\n',
    'g,x,y\na,"$1,200",1.1\nb,($30.50),1.10\nc,$7,007\nAll,"$1,176.50",1.2\n',
    'g,n,day,,\na,120,2024-01-31,,\n\n"b\nc",345,2024-02-01 10:00,,\n,,,,\nd,77,,,\n,542,,,\n',
    "sep=\t\nx\ty\r\n1\tSüd\r\n2\t\r\n",
]
PIECES = [
    *(c.encode() for c in '",;\t |\r\n.%#-e0ä\0\ufeff'),
    b"\xff\xfe",
    b"\xe4",
    b"NA",
    b"Total",
    *(word.encode() for word in ("(", ")", "€", "kr", "<", "1e308", "Inf", '""', "All", "0")),
    b"9" * 30,
    b"\n\n",
]
OPTIONS = {
    "sep": [",", ";", "space", "tab", ".", "§"],
    "decimal": [".", ","],
    "thousands": [".", ",", "space", "-"],
    "encoding": ["utf-16", "cp1252", "ascii", "idna"],
    "skip": [0, 1, 3],
    "nrows": [1, 2],
    "col_names": [["a"], ["a", "b", "c"], ["", "a"], ["a", "a"], [""]],
    "na": ["1", "a"],
    "labels": ["x", ""],
    "skip_repeats": [True],
    "numbers": ["x", "g"],
    "totals": ["drop", "keep"],
    "dates": [True],
}
BYTES = [
    b"\0",
    b"\1",
    b"\x7f",
    b"\x80",
    b"\xfe",
    b"\xff",
    b"\xff" * 4,
    b"\x7f\xff\xff\xff",
    b"\0" * 8,
    b"9",
    b"\n",
]
XML = [b"<", b'"', b"9", b"99999", b"XFD", b"<f>1</f>", b"</c>", b"-", b"e308", b"&", b"\xff"]


def expression(rng, depth):
    kind = rng.random()
    if depth == 0 or kind < 0.3:
        return rng.choice(ATOMS)
    if kind < 0.5:
        return f"{expression(rng, depth - 1)} {rng.choice(OPERATORS)} {expression(rng, depth - 1)}"
    if kind < 0.6:
        return rng.choice(["({})", "-{}", "!{}", "x[{}]", "I({})", "offset({})"]).format(
            expression(rng, depth - 1)
        )
    keywords = (
        f"{rng.choice(KEYWORDS)} = " * (i > 0 and rng.random() < 0.3)
        for i in range(rng.choice([0, 1, 1, 2, 2, 3]))
    )
    return f"{rng.choice(list(BUILTINS))}({', '.join(k + expression(rng, depth - 1) for k in keywords)})"


def damaged(rng, whole, pieces, times):
    for _ in range(times):
        at = rng.randrange(len(whole) + 1)
        whole = (
            whole[:at]
            + rng.choice(pieces) * rng.choice([0, 1, 1, 2])
            + whole[at + rng.choice([0, 0, 1, 4]) :]
        )
    return whole


def formula_case(rng):
    response = "y" if rng.random() < 0.8 else expression(rng, 1)
    formula = damaged(rng, f"{response} ~ {expression(rng, 3)}", NOISE, rng.choice([0, 0, 0, 1, 2]))
    return formula, lambda: build_design(formula, TABLE).spec.encode(TABLE).X.toarray()


def time_expression(rng, depth):
    if depth == 0 or (kind := rng.random()) < 0.25:
        return rng.choice(TIME_ATOMS)
    first, second = (time_expression(rng, depth - 1) for _ in range(2))
    if kind < 0.5:
        return f"({first} {rng.choice([*'+--*/<', '==', '%in%', '%%'])} {second})"
    more = rng.choice(
        ["", "", "", ", {}", ", {}", ", units = {}", ", tz = {}", ", origin = {}", ", format = {}"]
    )
    return f"{rng.choice(TIME_CALLS.split())}({first}{more.format(second)})"


def time_case(rng):
    formula, table = f"y ~ I({time_expression(rng, rng.choice([1, 2, 3]))})", TABLE | TIMES
    return formula, lambda: build_design(formula, table).spec.encode(table).X.toarray()


def file_case(rng):
    content = damaged(rng, rng.choice(FILES).encode(), PIECES, rng.randrange(6))
    options = {
        name: rng.choice(OPTIONS[name]) for name in rng.sample(list(OPTIONS), rng.choice([0, 0, 1, 2]))
    }

    def attempt():
        """Read it as a small file and as a large one. Where both give a table, it must be the same."""
        tables, usual = [], text.LARGE
        for text.LARGE in (0, usual):
            with contextlib.suppress(eqlpy.EqlError):
                table = eqlpy.read_table(io.BytesIO(content), **options)
                tables.append(table.astype(object).where(table.notna(), None))
        if len(tables) == 2:
            pandas.testing.assert_frame_equal(*tables, check_dtype=False, check_index_type=False)

    return (content, options), attempt


def zipped(parts):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(zipfile.ZipInfo(name), part)
    return out.getvalue()


@functools.cache
def other_kinds():
    """Return a sound file of each kind that is not text."""
    table = pandas.DataFrame(TABLE).rename(columns={"a b": "z"}).astype({"on": float})
    table["day"] = datetime.date(2024, 1, 31)
    labels = {"variable_value_labels": {"on": {0: "no", 1: "yes"}}}
    book = openpyxl.Workbook()
    for row in [list(table), *table.dropna().to_numpy().tolist(), ["=SUM(A2:A8)", None, "Total"]]:
        book.active.append(row)
    book.active.merge_cells("C2:C3")
    book.active["Z99999"] = " "
    writers = {
        "xlsx": book.save,
        "parquet": table.to_parquet,
        "dta": functools.partial(pyreadstat.write_dta, table, **labels),
        "old dta": functools.partial(pyreadstat.write_dta, table, version=12, **labels),
        "sav": functools.partial(pyreadstat.write_sav, table, missing_ranges={"x": [-7]}, **labels),
        "zsav": functools.partial(pyreadstat.write_sav, table, compress=True),
        "por": functools.partial(pyreadstat.write_por, table.rename(columns=str.upper)),
        "xpt": functools.partial(pyreadstat.write_xport, table),
    }
    csv = FILES[0].encode()
    files = {
        "gz": gzip.compress(csv),
        "bz2": bz2.compress(csv),
        "xz": lzma.compress(csv),
        "zip": zipped({"a.csv": csv}),
    }
    files["zst"] = pyarrow.compress(csv, "zstd", asbytes=True)
    with tempfile.TemporaryDirectory() as folder:
        for kind, write in writers.items():
            write(str(path := Path(folder, kind)))
            files[kind] = path.read_bytes()
    for path in sorted(Path(__file__).parents[1].glob("tests/files/samples/*.*")):
        content = path.read_bytes()
        files[path.name] = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    return files


def overwritten(rng, content):
    content = bytearray(content)
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        at, piece = rng.randrange(len(content)), rng.choice([*BYTES, rng.randbytes(1)])
        content[at : at + len(piece)] = piece
    return bytes(content[: rng.randrange(len(content)) if rng.random() < 0.1 else None])


def other_kind_case(rng):
    kind, content = rng.choice(list(other_kinds().items()))
    if kind == "xlsx" and rng.random() < 0.8:
        archive = zipfile.ZipFile(io.BytesIO(content))
        parts = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 20])
        content = zipped(parts | {name: damaged(rng, parts[name], XML, rng.randrange(3))})
    else:
        content = overwritten(rng, content)
    chosen = rng.sample(["nrows", "na", "labels", "numbers", "totals", "dates"], rng.choice([0, 1, 2]))
    options = {name: rng.choice(OPTIONS[name]) for name in chosen}
    return (kind, content, options), lambda: eqlpy.read_table(io.BytesIO(content), **options)


def failures(case, count, seed):
    """Yield each input that ends in a foreign error or warning, with its traceback."""
    rng = random.Random(seed)
    for _ in range(count):
        given, attempt = case(rng)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", eqlpy.EqlWarning)
            try:
                attempt()
            except eqlpy.EqlError:
                pass
            except Exception:
                yield given, traceback.format_exc(limit=-2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20_000, help="inputs of each kind")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    found = 0
    for case in (formula_case, time_case, file_case, other_kind_case):
        for cause, trace in failures(case, given.count, given.seed):
            found += 1
            print(f"{cause!r}\n{trace}")
    print(f"{found} failures")
    sys.exit(bool(found))
