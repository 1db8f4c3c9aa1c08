"""The ``eqlpy`` command, and the reading of users' files."""

from eqlpy.cli.app import main

__all__ = ["main"]
