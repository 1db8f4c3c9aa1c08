"""A file's table, with what a message needs to point into the file."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Table:
    """The data, labelled by the file's row names if it has any.

    `lines` has the line of each row. `doubts` says of each column that stayed text in doubt why it did.
    """

    frame: pd.DataFrame
    lines: pd.Index
    doubts: dict[str, str] = field(default_factory=dict)
