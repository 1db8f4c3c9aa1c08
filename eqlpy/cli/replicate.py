"""``eqlpy replicate``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import Jobs
from eqlpy.cli.output import json_text
from eqlpy.errors import InputError
from eqlpy.parallel import as_jobs
from eqlpy.saving import check_destination, save

_PAGE = "replication.html"


def _page_in(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(f"Cannot use {folder} as a folder: {cause}. Give --out another name.") from error
    check_destination(folder / _PAGE)
    return folder / _PAGE


def replicate(
    out: Annotated[
        Path | None, Option(metavar="DIR", help=f"Write the tables and figures to DIR/{_PAGE}.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object instead of the summary.")] = False,
    full: Annotated[bool, Option("--full", help="Simulate all of Auer's tables, not a sample.")] = False,
    n_jobs: Jobs = None,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Show no progress bar.")] = False,
) -> None:
    """Recompute the published results, and compare.

    The exit status is 1 if a check fails.

    \b
    Examples:
      eqlpy replicate --out replication
      eqlpy replicate --full --n-jobs -1 --json
    """
    # These load scipy.stats, which the other commands start faster without.
    from eqlpy.replicate.published import FAILED, read_claims
    from eqlpy.replicate.report import json_fields, replication_page, summary_text, verdict_counts
    from eqlpy.replicate.run import run_checks

    with plain_messages() as warnings:
        jobs, path = as_jobs(n_jobs), None if out is None else _page_in(out)
        checks = run_checks(read_claims(full), jobs, int(not quiet and sys.stderr.isatty()))
        counts = verdict_counts(checks)
        if path:
            save({path: replication_page(checks, full).encode()})
        if as_json:
            entries = [json_fields(check) for check in checks]
            fields = {"counts": counts, "checks": entries, "full": full, "warnings": warnings}
            print(json_text(fields), flush=True)
        else:
            where = f"Wrote {path}." if path else "For each value and the figures, add --out DIR."
            print(f"{summary_text(checks)}\n\n{where}", flush=True)
        if counts[FAILED]:
            print(f"Error: {counts[FAILED]} of {sum(counts.values())} checks failed.", file=sys.stderr)
            raise Exit(1)
