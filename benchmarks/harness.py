"""Timing, peak memory and R, for the benchmarks.

Peak memory is that of a fresh process, with the interpreter and the table. A difference is the largest one between
the two answers.
"""

import json
import multiprocessing
import os
import platform
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]


def timed(function, repeats):
    """Return the median seconds of `repeats` calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        result = None  # or two results would count towards the peak memory
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def memory_mb(field="VmHWM"):
    """Return this process's peak resident memory, or with "VmRSS" its present one. Linux only."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(field)), float("nan"))


def in_fresh_process(function, *args):
    """Call `function` in a new interpreter, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def run_r(code):
    """Run R code with the reference scripts loaded. Its value, a list of numeric vectors, comes back."""
    scripts = "".join(f"source({json.dumps(str(path))})\n" for path in sorted(ROOT.glob("r_reference/*.R")))
    program = f"""{scripts}
    timed <- function(f, repeats) {{
      seconds <- numeric(repeats)
      for (i in seq_len(repeats)) {{
        start <- Sys.time()
        value <- suppressWarnings(f())
        seconds[i] <- as.numeric(Sys.time() - start, units = "secs")
      }}
      list(seconds = median(seconds), value = value)
    }}
    result <- local({{ {code} }})
    for (name in names(result)) cat(name, sprintf("%.17g", result[[name]]), "\\n")
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "benchmark.R"
        path.write_text(program)
        output = subprocess.run(
            ["Rscript", path], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True
        ).stdout
    lines = [line.split() for line in output.splitlines()]
    return {name: [float("nan" if word == "NA" else word) for word in words] for name, *words in lines}


def require_agreement(what, difference, tolerance):
    """Stop before a ratio is reported for answers that differ."""
    if not difference <= tolerance:
        raise SystemExit(f"{what}: the answers differ by {difference:.3g}, more than {tolerance:g}.")


def row(work, ours, peer_name, peer, memory=None, difference=None):
    """Print one line of the Markdown table."""
    cells = [work, f"{ours:.3g}", peer_name, f"{peer:.3g}", f"{peer / ours:,.1f}"]
    cells += ["" if memory is None else memory, "" if difference is None else f"{difference:.0e}"]
    print(f"| {' | '.join(cells)} |", flush=True)


def growth_row(work, seconds, on_a_tenth):
    """Print a time beside that on a tenth of the rows, and stop if it is more than fifteen times that."""
    if seconds > 15 * on_a_tenth:
        raise SystemExit(f"{work}: ten times the rows took {seconds / on_a_tenth:.1f} times as long.")
    row(work, seconds, "ten runs on a tenth of the rows", 10 * on_a_tenth)


def heading():
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| work | eqlpy, s | peer | peer, s | peer / eqlpy | peak MB | largest difference |")
    print("|---|---|---|---|---|---|---|")
