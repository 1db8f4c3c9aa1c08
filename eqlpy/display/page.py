"""What a result shows, as text and as HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [textwrap.fill(f"Warning: {message}", 79) for message in warnings]
