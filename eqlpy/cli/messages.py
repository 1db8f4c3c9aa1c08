"""How a command hands over its warnings and errors."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from typer import Exit

from eqlpy.errors import EqlError, EqlWarning, InputError

# As a shell reports a program that SIGINT or SIGPIPE has ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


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
        print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", EqlWarning)
        warnings.showwarning = show
        try:
            yield given
        except EqlError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise Exit(2 if isinstance(error, InputError) else 1) from None
        except MemoryError:
            print(
                "Error: There is not enough memory. Use fewer rows, levels or grid points.", file=sys.stderr
            )
            raise Exit(1) from None
        except KeyboardInterrupt:
            raise Exit(_INTERRUPTED) from None
        except OSError as error:
            # Python flushes standard output again as it ends, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):
                raise Exit(_PIPE_CLOSED) from None
            print(f"Error: {error.strerror or error}.", file=sys.stderr)
            raise Exit(2) from None
