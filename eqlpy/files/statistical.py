"""The files of Stata, SPSS and SAS."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from eqlpy.files import times, worker
from eqlpy.files.labelled import Coding
from eqlpy.files.libraries import apart, library
from eqlpy.files.options import Options
from eqlpy.files.table import FileTable, from_frame

KINDS = {
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "a portable SPSS file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS transport file",
}
_FROM_1960, _FROM_1582 = 3653, 141_428  # days to 1970
_Formats = dict[str, Callable[[Any], Any]]
# Stata's weeks, months, quarters and years stay the counts that they are.
_STATA: _Formats = {
    r"%-?t?d.*": lambda x: times.dates(x - _FROM_1960),
    r"%-?tc.*": lambda x: times.moments(x / 1000 - _FROM_1960 * times.DAY),
}
_SPSS: _Formats = {
    r"(DATETIME|YMDHMS)[0-9.]*": lambda x: times.moments(x - _FROM_1582 * times.DAY),
    r"([AEJS]?DATE|QYR|MOYR|WKYR)[0-9.]*": lambda x: times.dates(x / times.DAY - _FROM_1582),
    r"[DM]?TIME[0-9.]*": times.clock_times,
}
_SAS: _Formats = {
    r"(DATETIME|DATEAMPM|MDYAMPM|NLDATM\w*|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS)8601D[TNXZ])[0-9.]*": (
        lambda x: times.moments(x - _FROM_1960 * times.DAY)
    ),
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|JULIAN|NLDATE\w*"
    r"|(E|B|IS)8601DA|YEAR|MONTH|MONNAME|QTR|DAY|WEEKDAY|DOWNAME)[0-9.]*": lambda x: times.dates(
        x - _FROM_1960
    ),
    r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601TM)[0-9.]*": times.clock_times,
}
_FORMATS = {"dta": _STATA, "sav": _SPSS, "por": _SPSS, "sas7bdat": _SAS, "xport": _SAS}
_SAS_NUMBERS = re.compile(
    r"(?i)(BESTD?|[DEFZ]|COMMAX?|DOLLARX?|EUROX?|NUMX|PERCENTN?|NEGPAREN|PVALUE|NL\w+)?[0-9.]*"
)


def _column(values: Any, layout: str, formats: _Formats) -> Any:
    if isinstance(values, list):  # All three programs take empty text for missing.
        return pd.Series([text or None for text in values])
    convert = next(
        (each for form, each in formats.items() if re.fullmatch(form, layout, re.IGNORECASE)), None
    )
    return values if convert is None else convert(values.astype(float))


def read_statistical(
    content: bytes, kind: str, options: Options, limit: int, catalog: bytes | None = None
) -> FileTable:
    """Read one of the `KINDS`. SAS keeps its value labels in a `catalog`, which is a file of its own."""
    options.refuse_others(KINDS[kind], ["na"] if kind == "por" else ["na", "encoding"])
    with library("pyreadstat", "pyreadstat", KINDS[kind] + " or its catalog" * (catalog is not None)):
        if kind == "xport" and len(content) % 80:  # It does not say how many rows it has.
            raise ValueError("its last record is incomplete")
        found = apart(worker.statistical, limit, content, kind, catalog, options.encoding, options.nrows)
        columns, codings, notes = {}, {}, {}
        for place, (name, (values, layout, labels)) in enumerate(found.items()):
            columns[name] = column = _column(values, layout, _FORMATS[kind])
            if labels and (column is values or isinstance(values, list)):
                codings[place] = Coding(labels)
            elif _FORMATS[kind] is _SAS and column.dtype.kind == "f" and not _SAS_NUMBERS.fullmatch(layout):
                notes[name] = (
                    f"Column {name!r} is read as numbers, though it has the format {layout}, whose labels are not "
                    "in the file. Put the catalog formats.sas7bcat beside a .sas7bdat file, or pass "
                    f"{options.spell('labels', name)} or {options.spell('numbers', name)}."
                )
        table = from_frame(pd.DataFrame(columns), options, codings)
    settled = (*options.labels, *options.numbers)
    return replace(
        table, notes=table.notes | {name: note for name, note in notes.items() if name not in settled}
    )
