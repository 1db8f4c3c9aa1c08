"""Reading a CSV file of a million rows: a clean one against pandas, and untidy ones against the clean one.

pandas is told the separator and the decimal mark, which `read_table` finds by itself. `read_table` also looks for
totals, and for cells that are not what they seem.

These results are from the machine in docs/performance.md.

    work                                                 eqlpy, s  peer             peer, s  difference
    six numeric columns                                  0.305     pandas.read_csv  0.221    0e+00
    five numeric columns, two of labels, missing values  0.266     pandas.read_csv  0.159    0e+00
    the same with semicolons and decimal commas          0.245     pandas.read_csv  0.146    0e+00
    one empty line                                       0.328     the clean file   0.242    0e+00
    one row of empty cells                               0.388     the clean file   0.246    0e+00
    an empty line after every row                        0.638     the clean file   0.248    0e+00
    a comma after one row                                0.39      the clean file   0.258    0e+00
    a comma after every row                              0.512     the clean file   0.309    0e+00
    a cell of two lines                                  0.384     the clean file   0.256    0e+00
    nrows=1000 of 1,000,000 rows                         0.0456    the clean file   0.287    0e+00
    nrows=999999 of 1,000,000 rows                       0.617     the clean file   0.236    0e+00
"""

import re
import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import require_agreement, row, timed

from eqlpy import read_table


def untidy(clean):
    """Yield the name and the text of each way in which a file of the same table may be untidy."""
    header, *rows = clean.splitlines(keepends=True)
    half, empty = len(rows) // 2, "," * header.count(",") + "\n"

    def with_middle(row):
        return "".join([header, *rows[:half], row, *rows[half + 1 :]])

    yield "one empty line", with_middle("\n" + rows[half])
    yield "one row of empty cells", with_middle(empty + rows[half])
    yield "an empty line after every row", clean.replace("\n", "\n\n")
    yield "a comma after one row", with_middle(rows[half].replace("\n", ",\n"))
    yield "a comma after every row", clean.replace("\n", ",\n")
    yield "a cell of two lines", with_middle(re.sub(r"region ([0-9]+)", r'"region\n\1"', rows[half]))


def compare(*readers):
    """Return the median seconds of readers that take turns."""
    pairs = [[timed(reader, 1)[0] for reader in readers] for _ in range(11)]
    return [statistics.median(side) for side in zip(*pairs, strict=True)]


def run_untidy(table, folder):
    table.to_csv(clean := Path(folder) / "clean.csv", index=False)
    wanted, path, peer = read_table(clean), Path(folder) / "untidy.csv", "`read_table`, the clean file"
    for name, text in untidy(clean.read_text()):
        path.write_text(text)
        found = read_table(path)
        found["region"] = found["region"].str.replace("\n", " ")
        require_agreement(name, int(not found.equals(wanted)), 0)
        ours, theirs = compare(partial(read_table, path), partial(read_table, clean))
        row(f"`read_table`, 1,000,000 rows, {name}", ours, peer, theirs, None, 0)
    for count in (1000, len(table) - 1):
        require_agreement("nrows", int(not read_table(clean, nrows=count).equals(wanted[:count])), 0)
        ours, theirs = compare(partial(read_table, clean, nrows=count), partial(read_table, clean))
        row(f"`read_table`, `nrows={count}` of 1,000,000 rows", ours, peer, theirs, None, 0)


def run():
    rng, n = np.random.default_rng(1), 1_000_000
    numbers = pd.DataFrame(rng.normal(size=(n, 6)).round(6)).add_prefix("x")
    mixed = numbers.iloc[:, :3].assign(
        region=rng.choice([f"region {i}" for i in range(40)], n),
        kind=rng.choice(["car", "van", "bike"], n),
        claims=rng.poisson(0.3, n),
        cost=np.where(rng.random(n) < 0.01, np.nan, rng.gamma(2, 500, n)),
    )
    cases = {
        "six numeric columns": (numbers, {}),
        "five numeric columns, two of labels, missing values": (mixed, {}),
        "the same with semicolons and decimal commas": (mixed, {"sep": ";", "decimal": ","}),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (table, marks) in cases.items():
            table.to_csv(path := Path(folder) / "table.csv", index=False, **marks)
            readers = (partial(read_table, path), partial(pd.read_csv, path, **marks))
            ours, theirs = (reader() for reader in readers)
            require_agreement(name, int(not ours.equals(theirs)), 0)
            seconds = compare(*readers)
            row(f"`read_table`, 1,000,000 rows, {name}", seconds[0], "`pandas.read_csv`", seconds[1], None, 0)
        run_untidy(mixed, folder)
