"""``python -m eqlpy`` is the ``eqlpy`` command."""

from eqlpy.cli import main

if __name__ == "__main__":
    main()
