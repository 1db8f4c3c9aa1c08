"""The ``eqlpy`` command."""

import io
import sys

__all__ = ["main"]

# As a shell reports a program that SIGINT or SIGPIPE has ended.
INTERRUPTED, PIPE_CLOSED = 130, 141


def main() -> None:
    """Run the command line in ``sys.argv``, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that lacks a character of the output must not cost the user a finished fit.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from eqlpy.cli.app import app  # takes a second, in which Ctrl-C must be quiet too

        app(prog_name="eqlpy")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
