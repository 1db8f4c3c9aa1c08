"""``eqlpy betamix``."""

import re
from functools import cache
from typing import Annotated

import pandas as pd
from typer import Argument, Option

import eqlpy
from eqlpy.arguments import as_level
from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import File, Jobs, Level, RowOptions, number_or_word, with_groups
from eqlpy.cli.output import OutputOptions, Results, coefficient_fields, deliver, estimates_table, records
from eqlpy.cli.shares import MeanLink, PrecisionLink, Zeros, share_fields
from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.errors import InputError


def _read_k(text: str) -> int | list[int]:
    """Read ``--k``.

    >>> _read_k("2"), _read_k("1:3"), _read_k("2,4")
    (2, [1, 2, 3], [2, 4])
    """
    if not re.fullmatch(r"\d{1,4}(:\d{1,4}|(,\d{1,4})*)", compact := text.replace(" ", "")):
        raise InputError(f"--k takes a number, a range such as 1:4, or a list such as 2,3, not {text!r}.")
    numbers = list(map(int, re.split("[:,]", compact)))
    if ":" in compact:
        return list(range(min(numbers), max(numbers) + 1))
    return numbers if len(numbers) > 1 else numbers[0]


def _read_uniform(text: str) -> dict[str, object]:
    numbers = list(map(number_or_word, text.split(",")))
    if len(numbers) != 2 or not all(isinstance(number, float) for number in numbers):
        raise InputError(f"--uniform takes a midpoint and a half-width, such as 0.99,0.01, not {text!r}.")
    return {"type": "uniform", "coef": numbers[0], "delta": numbers[1]}


def _fields(fit: "eqlpy.BetaMixture", table: pd.DataFrame, level: float) -> dict[str, object]:
    clusters = fit.clusters()
    return {
        **coefficient_fields(table, level),
        "k": fit.k,
        "prior": fit.prior.to_dict(),
        "sizes": fit.sizes.to_dict(),
        "icl": fit.ICL(),
        "starts": records(fit.starts, "start"),
        "selection": [] if fit.selection is None else records(fit.selection, "k0"),
        "clusters": dict(zip(map(str, clusters.index), clusters.tolist(), strict=True)),
        **share_fields(fit, (note for note in fit.about().notes if note not in fit.warnings)),
    }


@with_groups
def betamix(
    file: File,
    formula: Annotated[
        str,
        Argument(
            metavar="FORMULA",
            help='Such as "y ~ x", or "y ~ x | z | v" with models for the precision and the probabilities.',
        ),
    ],
    k: Annotated[
        str | None, Option("--k", "-k", metavar="N", help="The number of components, or several, as in 1:4.")
    ] = None,
    which: Annotated[
        str, Option(metavar="NAME", help="What chooses among several: BIC, AIC or ICL.")
    ] = "BIC",
    nstart: Annotated[int | None, Option(metavar="N", help="Starts for each k; by default 3.")] = None,
    seed: Annotated[int, Option(metavar="N", help="The seed of the random starts.")] = 1,
    cluster: Annotated[str | None, Option(metavar="COLUMN", help="Labels to start from.")] = None,
    unit: Annotated[
        str | None, Option("--id", metavar="COLUMN", help="Units whose rows share a component.")
    ] = None,
    fixed: Annotated[
        str | None, Option(metavar="FORMULA", help='Terms that all components share, such as "~ x | z".')
    ] = None,
    uniform: Annotated[
        list[str] | None,
        Option(
            metavar="MID,DELTA", help="A uniform component for a heap, such as 0.99,0.01. It counts in --k."
        ),
    ] = None,
    minprior: Annotated[float, Option(metavar="P", help="Drop components that are less probable.")] = 0.05,
    link: MeanLink = "logit",
    link_phi: PrecisionLink = "log",
    zeros: Zeros = "error",
    *,
    rows: RowOptions,
    level: Level = 0.95,
    n_jobs: Jobs = None,
    out: OutputOptions,
    reading: ReadOptions,
) -> None:
    """Fit a mixture of beta regressions to shares.

    \b
    Example:
      eqlpy betamix simulated_mixed_shares "y ~ x" --k 1:3 --plot groups.png
    """
    with plain_messages() as warnings:
        if k is None and cluster is None:
            raise InputError(
                "Give the number of components, as in --k 2 or --k 1:4, or a start as --cluster."
            )
        level, counts = as_level(level, "--level"), None if k is None else _read_k(k)
        extras = list(map(_read_uniform, uniform or []))
        out.check(file)
        data, source = load_table(
            file, [formula, *filter(None, [cluster, unit, fixed]), *rows.given.values()], reading
        )
        fit = eqlpy.betamix(
            formula,
            data,
            counts,
            link=link,
            link_phi=link_phi,
            cluster=cluster,
            nstart=nstart,
            which=which,
            ID=unit,
            fixed=fixed,
            extra_components=extras[0] if len(extras) == 1 else extras or None,
            minprior=minprior,
            zeros=number_or_word(zeros),
            seed=seed,
            n_jobs=n_jobs,
            **rows.given,
        )
        table = cache(lambda: estimates_table(fit, level, prefixed=True))
        results = Results(
            fit,
            fit.summary,
            lambda: _fields(fit, table(), level),
            table,
            fit.plot,
            (2, 2),
            level,
            fit.converged,
        )
        deliver(results, out, source, warnings)
