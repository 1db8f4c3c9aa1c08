"""Cells of text laid out as R prints vectors and matrices on a console 80 columns wide."""

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import repeat

WIDTH = 80


def width_of(text: str) -> int:
    """Count the columns that `text` takes on a terminal: none for an accent, two for a CJK character."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(char) else 2 if unicodedata.east_asian_width(char) in "WF" else 1
        for char in text
    )


def _right(text: str, width: int) -> str:
    return " " * (width - width_of(text)) + text


def _padded(cells: Sequence[str], justify: Callable[[str, int], str]) -> list[str]:
    """Give cells the width of the widest."""
    if all(map(str.isascii, cells)):
        return list(map(justify, cells, repeat(max(map(len, cells)))))
    width = max(map(width_of, cells))
    return [justify(cell, width + len(cell) - width_of(cell)) for cell in cells]


def lay_out_named(labels: Iterable[object], cells: Sequence[str], gap: int = 1) -> str:
    """Put each label above its cell, all in columns of one width."""
    names = [str(label) for label in labels]
    width = max(map(width_of, [*names, *cells]))
    per_line = max(1, WIDTH // (width + gap))
    return "\n".join(
        "".join(_right(text, width) + " " * gap for text in row[start : start + per_line])
        for start in range(0, len(cells), per_line)
        for row in (names, cells)
    )


def lay_out_unnamed(cells: Sequence[str], gap: int = 1) -> str:
    """Start each line of equally wide cells with the position of its first, as in ``[1]``."""
    margin = len(f"[{len(cells)}]")
    per_line = max(1, (WIDTH - margin) // (len(cells[0]) + gap))
    return "\n".join(
        (" " * gap).join([f"[{start + 1}]".rjust(margin), *cells[start : start + per_line]])
        for start in range(0, len(cells), per_line)
    )


def lay_out_table(row_labels: Iterable[object], columns: Iterable[tuple[object, Sequence[str]]]) -> str:
    """Align (heading, cells) columns on the right. Those that do not fit continue in a block below."""
    labels = ["", *map(str, row_labels)]
    labels = _padded(labels, str.ljust)
    blocks: list[list[list[str]]] = [[]]
    used = margin = width_of(labels[0])
    for heading, cells in columns:
        column = _padded([str(heading), *cells], str.rjust)
        width = 1 + width_of(column[0])
        if blocks[-1] and used + width >= WIDTH:
            blocks.append([])
            used = margin
        blocks[-1].append(column)
        used += width
    return "\n".join(" ".join(cells) for block in blocks for cells in zip(labels, *block, strict=True))
