"""Reading a clean CSV file of a million rows, against pandas."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import require_agreement, row, timed

from eqlpy import read_table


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
            pairs = [[timed(reader, 1)[0] for reader in readers] for _ in range(11)]
            ours, theirs = (reader() for reader in readers)
            require_agreement(name, int(not ours.equals(theirs)), 0)
            seconds = [statistics.median(side) for side in zip(*pairs, strict=True)]
            row(f"`read_table`, 1,000,000 rows, {name}", seconds[0], "`pandas.read_csv`", seconds[1], None, 0)
