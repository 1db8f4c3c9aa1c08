"""Numbers written as R writes them."""

import math
from collections.abc import Iterable


def format_number(x: float, digits: int = 7) -> str:
    """Write one number as R's ``format`` does, with at most `digits` significant digits. NaN is ``NA``.

    >>> [format_number(x) for x in (2 / 3, 120000, 100000, 0.0001, float("nan"))]
    ['0.6666667', '120000', '1e+05', '1e-04', 'NA']
    """
    return format_together([x], digits)[0]


def format_together(values: Iterable[float], digits: int = 7) -> list[str]:
    """Write numbers in one notation and one width, so that each shows up to `digits` significant digits.

    >>> format_together([1.5, -20, 0.123456], 3)
    ['  1.500', '-20.000', '  0.123']
    """
    numbers = [float(value) + 0.0 for value in values]  # adding zero drops the sign of -0.0
    finite = [x for x in numbers if math.isfinite(x)]
    notation = _narrower_notation(finite, digits) if finite else ""
    cells = [format(x, notation) if math.isfinite(x) else _not_finite(x) for x in numbers]
    width = max(map(len, cells), default=0)
    return [cell.rjust(width) for cell in cells]


def zap_small(values: Iterable[float], digits: int = 7) -> list[float]:
    """Round away what is negligible beside the largest finite value, like R's ``zapsmall``.

    >>> zap_small([1e-17, 2.5])
    [0.0, 2.5]
    """
    numbers = [float(value) for value in values]
    largest = max((abs(x) for x in numbers if math.isfinite(x)), default=0.0)
    decimals = max(0, math.floor(digits - math.log10(largest) + 0.5)) if largest else digits
    return [round(x, decimals) for x in numbers]


def round_significant(x: float, digits: int) -> float:
    """Round to `digits` significant digits."""
    return float(f"{x:.{digits - 1}e}")


def _not_finite(x: float) -> str:
    return "NA" if math.isnan(x) else "Inf" if x > 0 else "-Inf"


def _narrower_notation(finite: list[float], digits: int) -> str:
    """Return the format specification, fixed or scientific, that takes less room; fixed wins a tie."""
    decimals = mantissa_decimals = 0
    sizes = sorted(filter(None, map(abs, finite))) or [0.0]
    for x in sizes:
        mantissa, exponent = f"{x:.{digits - 1}e}".split("e")
        needed = len(mantissa[2:].rstrip("0"))
        mantissa_decimals = max(mantissa_decimals, needed)
        decimals = max(decimals, needed - int(exponent))
        if needed == digits - 1:  # no greater number can need more
            break
    fixed, scientific = f".{decimals}f", f".{mantissa_decimals}e"
    fixed_width = max(len(format(x, fixed)) for x in (min(finite), max(finite)))
    scientific_width = max(len(format(x, scientific)) for x in (sizes[0], sizes[-1])) + (min(finite) < 0)
    return fixed if fixed_width <= scientific_width else f"{scientific_width}{scientific}"
