"""One cell of Auer's tables of critical values, beside a loop in R over the same samples.

Run as a script, it prints instead the error rates and the power with a family or a Box–Cox power.

The loop is r_reference/screening_reference.R. The counts in the table are of location and dispersion effects.

These results are from the machine in docs/performance.md. A * stands for a time given there.

    work                                   eqlpy, s  peer    peer, s  difference
    16 runs, 3 + 1 effects, 2,000 samples  *         R loop  *        6e-09
    32 runs, 4 + 2 effects, 2,000 samples  0.679     R loop  14.4     5e-09
"""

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


def error_rates():
    """Screen the same samples of a 2⁴ design with each extension, and with the normal procedure."""
    effects, gamma = {"A": 0.6, "B": 0.4}, eqlpy.Gamma("log")
    counts, amounts, logs = (
        {"family": eqlpy.poisson, "mean": 10},
        {"family": gamma, "phi": 0.1},
        {"lambda_": 0, "phi": 0.1},
    )
    eql, boxcox = {"EQL": {}}, {"Box–Cox": {"boxcox": True}}
    scenes = [
        ("normal", effects, {}, {"phi": 0.1}, {}),
        ("normal, dispersion C", effects, {"C": 1.5}, {"phi": 0.03}, {}),
        ("Poisson, mean 10, no effects", {}, {}, counts, eql),
        ("Poisson, mean 10", effects, {}, counts, eql),
        ("Poisson, mean 5, A = 1.5", effects | {"A": 1.5}, {}, counts | {"mean": 5}, eql),
        ("gamma", effects, {}, amounts, eql | {"PL": {"criterion": "pl"}}),
        ("gamma, dispersion C", effects, {"C": 1.5}, amounts | {"phi": 0.03}, eql),
        ("lognormal", effects, {}, logs, boxcox),
        ("lognormal, dispersion C", effects, {"C": 1.5}, logs | {"phi": 0.03}, boxcox),
        ("lognormal, dispersion A", effects, {"A": 1.5}, logs | {"phi": 0.03}, boxcox),
    ]
    print("| samples | method | false location | false dispersion | finds B | finds dispersion |")
    print("|---|---|---|---|---|---|")
    for name, location, dispersion, law, methods in scenes:
        for method, own in (methods | {"normal": {"family": None}}).items():
            rates = eqlpy.detection_rates(
                16, location, dispersion, n_samples=1000, seed=SEED, settings=own | {"n_samples": 1000}, **law
            )
            found = [
                rates.location["rate"]["B"] if location else None,
                *rates.dispersion["rate"][list(dispersion)],
            ]
            cells = [
                "" if rate is None else f"{rate:.1%}"
                for rate in [*rates.errors["familywise"], *found, None][:4]
            ]
            print(f"| {name} | {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    error_rates()
