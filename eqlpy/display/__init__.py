"""R-style text, HTML, progress bars and plots. This layer takes numbers and computes no statistics.

A result defines ``page()``, which returns a `Page`: a title, blocks, the number of dropped rows, and warnings. A
block is a paragraph, a table, or one of R's layouts from `r_layout`. `Paged` makes the console's text and the
notebook's HTML from the page, and a report takes the same page. `panels.draw_panels` draws the numbered diagnostic
panels of any model.
"""

from eqlpy.display.numbers import format_number
from eqlpy.display.progress_bar import progress
from eqlpy.display.tables import format_table

__all__ = ["format_number", "format_table", "progress"]
