"""How a command hands over its warnings and errors."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from typer import Exit

from eqlpy.cli import INTERRUPTED, PIPE_CLOSED
from eqlpy.errors import EqlError, EqlWarning, InputError

_KEYWORD = re.compile(
    r"(?<!\S)(zeros|criterion|link|link_phi|dlink|type|method|vcov|kind|dist|nu)="
    r"""(?:'([\w.]+)'|([0-9]*\.?[0-9]+)|(?:(?<=kind=)|(?<=dist=))"(\w+)")"""
)
# The values of `method` that belong to another flag, or to none.
_METHODS = {"cases": "resample", "residuals": "resample", "wald": "intervals", "lr": None, "score": None}
_PHRASES = {
    r"(?<![\w'\"`])estimate_variance(?![\w'\"`(])": "`eqlpy variance`",
    r"\beql(?= with family=)": "`eqlpy profile`",
    r"(?<!\S)family=extBinomialVarianceFamily\(\)": "--family extbinomial",
    r"(?<!\S)family=(binomial|poisson)\b": r"--family \1",
    r'dglm\(formula, ("[^"]*"), data=data\)': r"`eqlpy dglm --dformula \1`",
    r"control=\{'quad': (\d+)\}": r"--quad \1",
    r"\bpass a varianceFamily": "in Python pass a varianceFamily",
}


def _flag(found: re.Match[str]) -> str:
    name, value = found[1], found[2] or found[3] or found[4]
    flag = _METHODS.get(value, name) if name == "method" else name.replace("_", "-")
    return found[0] if flag is None else f"--{flag} {value}"


def with_flags(message: object) -> str:
    """Spell the arguments and functions that a message offers as the command line does.

    >>> with_flags("Pass zeros='drop' or zeros=0.01, or use estimate_variance.")
    'Pass --zeros drop or --zeros 0.01, or use `eqlpy variance`.'
    """
    text = _KEYWORD.sub(_flag, str(message))
    for pattern, phrase in _PHRASES.items():
        text = re.sub(pattern, phrase, text)
    return text


@contextmanager
def plain_messages() -> Iterator[list[str]]:
    """Print warnings and errors as sentences on standard error, and turn errors into an exit status.

    Yields the list of eqlpy's warnings so far.
    """
    given: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, EqlWarning):
            if str(message) in given:
                return
            given.append(str(message))
        print(f"Warning: {with_flags(message)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", EqlWarning)
        warnings.showwarning = show
        try:
            yield given
        except EqlError as error:
            print(f"Error: {with_flags(error)}", file=sys.stderr)
            raise Exit(2 if isinstance(error, InputError) else 1) from None
        except MemoryError:
            print(
                "Error: There is not enough memory. Use fewer rows, levels or grid points.", file=sys.stderr
            )
            raise Exit(1) from None
        except KeyboardInterrupt:
            raise Exit(INTERRUPTED) from None
        except OSError as error:
            # Python flushes standard output again as it ends, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):
                raise Exit(PIPE_CLOSED) from None
            print(f"Error: {error.strerror or error}.", file=sys.stderr)
            raise Exit(2) from None
