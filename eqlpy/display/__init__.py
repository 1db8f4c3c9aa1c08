"""R-style text, HTML, progress bars and plots. This layer takes numbers and computes no statistics."""

from eqlpy.display.numbers import format_number
from eqlpy.display.progress_bar import progress
from eqlpy.display.tables import format_table

__all__ = ["format_number", "format_table", "progress"]
