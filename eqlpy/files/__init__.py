"""Users' files, read as they were meant or not at all."""

from eqlpy.files.options import Options
from eqlpy.files.reader import read_content, read_path, read_table

__all__ = ["Options", "read_content", "read_path", "read_table"]
