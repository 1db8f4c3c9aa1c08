"""The errors and warnings of eqlpy, and the phrases that their messages share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from itertools import islice
from types import FrameType

_PACKAGE_DIR = os.path.dirname(__file__) + os.sep


class EqlError(Exception):
    """Base class of every error that eqlpy raises."""


class InputError(EqlError, ValueError):
    """The data or an argument is wrong."""


class ArgumentError(InputError, TypeError):
    """A call has an unknown keyword, or an argument of the wrong kind."""


class FormulaError(InputError):
    """A formula or an R expression cannot be read or evaluated."""


class FitError(EqlError):
    """The input is well formed, but no fit could be found."""


class RUnavailableError(EqlError):
    """A comparison with R cannot run, because R, rpy2 or an R package is missing."""


class EqlWarning(UserWarning):
    """Base class of every warning that eqlpy gives."""


class ConvergenceWarning(EqlWarning):
    """A fit did not converge, or had to leave R's iteration to do so."""


class AssumptionWarning(EqlWarning):
    """An estimate may be wrong although it converged, because the data contradict what its method assumes."""


def warn(message: str, category: type[EqlWarning] = EqlWarning) -> None:
    """Give a warning that points at the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_DIR):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return `` Did you mean 'x'?`` for the nearest known name, or an empty string."""
    folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def name_rows(labels: Iterable[object], count: int) -> str:
    """Name `count` rows by the first few of their `labels`.

    >>> name_rows(range(3, 11), 8)
    '8 rows (3, 4, 5, 6, 7, ...)'
    """
    shown = [str(label) for label in islice(labels, 5)]
    if count == 1:
        return f"row {shown[0]}"
    if count <= len(shown):
        return f"rows {', '.join(shown)}"
    return f"{count:,} rows ({', '.join(shown)}, ...)"
