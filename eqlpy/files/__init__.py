"""Users' files, read as they were meant or not at all."""

from eqlpy.files.layout import Table
from eqlpy.files.options import Options
from eqlpy.files.reader import read_content, read_path, read_table

__all__ = ["Options", "Table", "read_content", "read_path", "read_table"]
