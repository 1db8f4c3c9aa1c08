"""One cell of Auer's tables of critical values, beside a loop in R over the same samples."""

import tempfile
from pathlib import Path

import numpy as np
from harness import require_agreement, row, run_r, timed

import eqlpy
from eqlpy.screening.contrasts import full_factorial
from eqlpy.screening.procedure import Sampling

SAMPLES, SEED = 2000, 1


def cell(n_runs, n_location, n_dispersion):
    seconds, found = timed(
        lambda: eqlpy.critical_values(n_runs, n_location, n_dispersion, n_samples=SAMPLES, seed=SEED), 5
    )
    columns = full_factorial(n_runs).columns
    sd = np.exp(columns[:, :n_dispersion].sum(axis=1) / 2)
    samples = np.vstack(list(Sampling.read(SAMPLES, SEED).apply(np.copy, 0 * sd, sd, stream=0)))
    with tempfile.TemporaryDirectory() as folder:
        for name, values in [("samples", samples), ("columns", columns)]:
            np.savetxt(Path(folder) / name, values)
        r = run_r(f"""
            read <- function(name) as.matrix(read.table(file.path("{Path(folder).as_posix()}", name)))
            Y <- unname(read("samples"))
            columns <- unname(read("columns"))
            loop <- function() largest_location_difference(Y, columns, 1:{n_location}, 1:{n_dispersion})
            timed(function() quantile(loop(), c(0.8, 0.9, 0.95)), 1)""")
    work = f"critical values, {n_runs} runs, {n_location} + {n_dispersion} effects, {SAMPLES:,} samples"
    difference = np.abs(found["limit"].to_numpy() - r["value"]).max()
    require_agreement(work, difference, 1e-5)
    row(work, seconds, "R loop", r["seconds"][0], difference=difference)


def run():
    cell(16, 3, 1)
    cell(32, 4, 2)
