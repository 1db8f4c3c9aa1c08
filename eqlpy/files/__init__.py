"""Users' files, read as they were meant or not at all."""

from eqlpy.files.options import Options
from eqlpy.files.reader import read_content, read_path, read_table
from eqlpy.files.table import Table

__all__ = ["Options", "Table", "read_content", "read_path", "read_table"]
