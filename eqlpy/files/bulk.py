"""The rows of a large text, read by pandas and checked against its bytes."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools
from eqlpy.errors import InputError
from eqlpy.files import cells
from eqlpy.files.column import Column
from eqlpy.files.layout import fits, misfit
from eqlpy.files.options import SPACES, Options
from eqlpy.files.plan import Plan
from eqlpy.files.records import split
from eqlpy.files.scanning import Content, Records, are_blank, find_records, have_width, scan


@cache
def _loses_digits() -> bool:
    """In some versions, the usual converter of pandas counts leading zeros among the 17 digits that it reads."""
    return bool(pd.read_csv(io.StringIO("x\n0.00000000000000000001"))["x"][0] == 0)


def _parse(content: Content, path: str | None, **how: object) -> pd.DataFrame | None:
    tiny = _loses_digits() and re.search(b"0000(?<=[.,]0000)[0-9]{13}", content)
    try:
        with warnings.catch_warnings():
            # The caller looks for mixed types. Other threads see this filter too, so it is narrow.
            warnings.filterwarnings("ignore", category=pd.errors.DtypeWarning, module=__name__)
            return pd.read_csv(
                path or io.BytesIO(content),  # given a path, pandas may use several threads
                compression=None,
                header=None,
                keep_default_na=False,
                **({"float_precision": "round_trip"} if tiny else {}),
                **how,
            )
    except (ValueError, TypeError, OverflowError, IndexError):
        return None


def _blank(content: Content, records: Records, plan: Plan, options: Options) -> Bools | None:
    """Mark the records that hold nothing, and refuse one of another width. Return None if that is in doubt."""
    width = len(plan.names)
    blank = are_blank(content, records, plan.separator)
    fit = have_width(content, records, width, plan.separator) & ~blank
    if (fit | blank).all():
        return blank
    place = int((fit | blank).argmin())
    text = content[records.starts[place] : records.ends[place]].decode(errors="replace")
    error = None
    with suppress(InputError):
        rows = [] if "\n" in text or "\r" in text else list(split(text, plan.separator))
        if rows and not fits(rows[0], width):
            row = rows[0]._replace(line=plan.layout.body[0].line + int(records.lines[place]))
            before, at_end = int(fit[:place].sum()), not fit[place:].any()
            error = misfit(plan.layout, row, before, at_end, plan.separator, options)
    if error:
        raise error
    return None


def first_rows(content: Content, plan: Plan, count: int) -> Content:
    """Cut a text off after `count` records that hold something."""
    most = count
    while True:
        records = find_records(content, plan.start, plan.separator, most)
        filled = np.flatnonzero(~are_blank(content, records, plan.separator))
        if len(filled) >= count:
            return content[: records.ends[filled[count - 1]]]
        if len(records.starts) < most:
            return content
        most = 2 * len(records.starts)


def _cells(content: Content, path: str | None, plan: Plan, **how: Any) -> pd.DataFrame | None:
    """Let pandas read the columns. Those that turn out not to be what the plan says are read again, as text."""
    known = plan.plain | plan.words
    how |= {
        "sep": r"\s+" if plan.separator == SPACES else plan.separator,
        "decimal": plan.mark,
        "skiprows": plan.skipped,
        "dtype": {place: str for place, name in enumerate(plan.names) if name not in known} or None,
    }
    frame = _parse(content, path, **how)
    if frame is None or frame.shape[1] < len(plan.names):
        return None
    spoilt = [
        place
        for place, name in enumerate(plan.names)
        if (name in plan.plain and frame[place].dtype.kind not in "if")
        or (name in plan.words and pd.api.types.infer_dtype(frame[place]) != "string")
    ]
    if spoilt:
        if (again := _parse(content, path, **how | {"dtype": dict.fromkeys(spoilt, str)})) is None:
            return None
        frame[spoilt] = again[spoilt]
    return frame.iloc[:, : len(plan.names)].set_axis(plan.names, axis=1)


def read_rows(content: Content, path: str | None, plan: Plan, options: Options) -> pd.DataFrame | None:
    """Return the rows that hold something, labelled by their lines. pandas fills a short row without a word."""
    seen, width, separator = scan(content, plan.start, plan.separator), len(plan.names), plan.separator
    if seen.nulls:
        return None
    missing = [text for text in (*cells.MISSING, *options.na) if seen.hashes or "#" not in text]
    how: dict[str, Any] = {
        "na_values": [x for x in missing if not cells.is_number(x) or x in cells.NOT_NUMBERS]
    }
    how |= {"skipinitialspace": plan.spaced or seen.indented, "skip_blank_lines": False}
    first, frame, usual = plan.layout.body[0].line, None, len(plan.layout.body[0].cells)
    if separator == SPACES or seen.separators == seen.lines * (usual - 1):
        frame = _cells(content, path, plan, **how) if usual == width else None
    lacking = None if frame is None else frame.iloc[:, -1].isna().to_numpy()
    if frame is not None and lacking is not None and len(frame) == seen.lines:
        hidden = seen.quotes or separator == SPACES  # so that the count of separators proves nothing
        if not lacking.any() or not (hidden or frame[lacking].isna().all(axis=1).any()):
            return frame.set_axis(pd.RangeIndex(first, first + len(frame)))
    records = find_records(content, plan.start, separator)
    if (blank := _blank(content, records, plan, options)) is None:
        return None
    lines = first + records.lines
    if frame is None:
        if (
            empty := records.starts == records.ends
        ).sum() == blank.sum():  # which pandas can pass over itself
            how["skip_blank_lines"], lines, blank = True, lines[~empty], blank[~empty]
        widest = int(records.widths.max())
        names: dict[str, Any] = {"names": range(widest)} if widest <= 2 * width else {"usecols": range(width)}
        frame = _cells(content, path, plan, **how | names)
    if frame is None or len(frame) != len(lines):
        return None
    frame = frame.set_axis(pd.Index(lines))
    return whole_again(frame[~blank], plan) if blank.any() else frame


def whole_again(frame: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Give back their type to the integers that were doubles only for the sake of rows that are now gone."""
    for place, name in enumerate(plan.names):
        whole = name in plan.plain and all(
            row.cells[place].lstrip("+-").isdigit() for row in plan.layout.body[1:-1]
        )
        if whole and frame[name].dtype.kind == "f":
            values = frame[name].to_numpy()
            if (np.abs(values) < 2**53).all() and (values == values.round()).all():
                frame[name] = values.astype(np.int64)
    return frame


def are_plain_words(column: pd.Series) -> bool:
    """Say whether all cells are visible ASCII, begin with a letter and do not end in a space.

    Arrow's buffers show that without hashing each cell. For a column that is stored otherwise, the answer is no.
    """
    if not isinstance(column.array, pd.arrays.ArrowStringArray):
        return False
    for chunk in column.array.__arrow_array__().chunks:
        if str(chunk.type) != "large_string":
            return False
        if chunk.null_count == len(chunk):
            continue
        _, offsets, data = chunk.buffers()
        ends = np.frombuffer(offsets, np.int64)[chunk.offset : chunk.offset + len(chunk) + 1]
        codes = np.frombuffer(data, np.int8)  # signed, so that what is not ASCII is negative
        if ends[0] == ends[-1] or codes[ends[0] : ends[-1]].min() < ord(" "):
            return False
        # An empty cell, as a missing one is, borrows its neighbours' bytes.
        first = codes.take(ends[: ends.searchsorted(ends[-1])])
        last = codes[ends[0] :].take(ends[ends.searchsorted(ends[0], "right") :] - (ends[0] + 1))
        if first.min() < ord("A") or last.min() == ord(" "):
            return False
    return True


def _needs_no_change(column: pd.Series, options: Options, simple: bool) -> bool:
    """Say, without a look at each row, whether a column of words is right as pandas has read it."""
    if column.name in options.numbers:
        return False
    if simple and are_plain_words(column):
        return True
    words = [word for word in column.unique().tolist() if isinstance(word, str)]
    joined = "\n" + "\n".join(words) + "\n"
    if cells.tidy(joined) != joined[1:-1] or re.search(r'\n[\s"]|\s\n', joined):
        return False
    special = {*cells.MISSING, *options.na, column.name}
    mostly_letters = 2 * len(re.findall(r"\n[^\W\d]", joined)) > len(words)
    return mostly_letters and special.isdisjoint(words)


def columns_of(
    frame: pd.DataFrame, plan: Plan, options: Options, quotes: bool
) -> Mapping[str, Column | pd.Series]:
    """Keep the columns that are right as pandas has read them, and turn the others into cells."""
    columns: dict[str, Column | pd.Series] = {}
    plain = {name for name in plan.plain if frame[name].dtype.kind in "if"}
    for name, column in frame.items():
        # A repeated header would have spoilt a column of numbers.
        if name in plain or (
            name in plan.words and _needs_no_change(column, options, bool(plain) and not quotes)
        ):
            columns[name] = column
        else:
            places, distinct = pd.factorize(column)
            texts = [text.replace("\r\n", "\n") for text in distinct.tolist()]
            columns[name] = Column.of(places, texts, options if name else Options())
    return columns
