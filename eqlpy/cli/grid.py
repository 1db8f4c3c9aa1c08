"""The ``--grid`` option."""

import math
from collections.abc import Sequence

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.models.eql.grid import MOST_POINTS

_FORMS = "Write NAME=FROM:TO:COUNT, such as theta=1.1:4:20, or a list, such as theta=1,1.5,2."


def parse_grid(options: Sequence[str]) -> dict[str, Floats] | None:
    """Return the values of each parameter, or None if no grid is asked for.

    >>> parse_grid(["k=1:2:3", "l=1,2.5"])
    {'k': array([1. , 1.5, 2. ]), 'l': array([1. , 2.5])}
    """
    axes: dict[str, tuple[list[float], int]] = {}
    for option in options:
        name, _, values = (part.strip() for part in option.partition("="))
        if not name or not values:
            raise InputError(f"Cannot read --grid {option}. {_FORMS}")
        if name in axes:
            raise InputError(f"--grid gives {name} twice. Give all its values in one --grid.")
        axes[name] = _parse_axis(values, option)
    points = math.prod(count for _, count in axes.values())
    if points > MOST_POINTS:
        raise InputError(
            f"--grid asks for {points:,} points, and the limit is {MOST_POINTS:,}. "
            "Ask for fewer, or leave --grid out to get the exact maximum."
        )
    return {
        name: np.array(given) if len(given) == count else np.linspace(given[0], given[1], count)
        for name, (given, count) in axes.items()
    } or None


def _parse_axis(text: str, option: str) -> tuple[list[float], int]:
    """Return the listed values or the two ends, and the number of points."""
    is_range = ":" in text
    try:
        numbers = [float(part) for part in text.split(":" if is_range else ",")]
    except ValueError:
        raise InputError(f"Cannot read --grid {option}. {_FORMS}") from None
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"The values in --grid {option} must be finite.")
    if not is_range:
        return numbers, len(numbers)
    if len(numbers) != 3:
        raise InputError(f"Cannot read --grid {option}. {_FORMS}")
    if numbers[2] < 2 or not numbers[2].is_integer():
        raise InputError(f"The count in --grid {option} must be a whole number, at least 2. {_FORMS}")
    return numbers[:2], int(numbers[2])
