"""Reading a file that a test has in memory."""

import io

from eqlpy import read_table


def read(content, **options):
    return read_table(io.StringIO(content) if isinstance(content, str) else io.BytesIO(content), **options)
