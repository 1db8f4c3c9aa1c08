"""Where the table of a command came from."""

from collections.abc import Callable
from dataclasses import dataclass

from eqlpy.rcode.reading import Delimited


@dataclass(frozen=True)
class Source:
    """The table of a command.

    Attributes
    ----------
    name
        What a reader calls it.
    python
        The Python expression that reads it.
    by_line
        Whether its rows are labelled by their line in the file. Otherwise they are numbered from 1.
    file
        The name under which the code looks for it. A shipped data set has none.
    delimited
        Reads it again as plain text, or returns None if it is no such text.
    with_flags
        Spells the arguments in a warning as the command line does.
    """

    name: str
    python: str
    by_line: bool = True
    file: str = ""
    delimited: Callable[[], Delimited | None] = lambda: None
    with_flags: Callable[[str], str] = str
