"""``eqlpy variance``: from its flags to a call of `estimate_variance`."""

from dataclasses import replace
from functools import cache
from typing import Annotated

import pandas as pd
from typer import Option

from eqlpy.arguments import as_level, match_arg
from eqlpy.cli.messages import plain_messages, with_flags
from eqlpy.cli.options import CheckR, File, Formula, Jobs, Level, RowOptions, with_groups
from eqlpy.cli.output import OutputOptions, Results, deliver, records
from eqlpy.cli.profile import VARIANCES, Tests, profile_results, run_tests
from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.errors import InputError, did_you_mean
from eqlpy.families import VarianceFamily
from eqlpy.models.variance.estimate import estimate_variance
from eqlpy.models.variance.kinds import KINDS
from eqlpy.models.variance.result import VarianceEstimate


def _read_family(text: str | None) -> VarianceFamily | None:
    if text is None:
        return None
    if (name := text.casefold()) not in VARIANCES:
        raise InputError(
            f"--family must be one of {', '.join(VARIANCES)}, not {text!r}.{did_you_mean(name, VARIANCES)} "
            "Leave it out to have it chosen by the response. A family with a fixed variance belongs in `eqlpy glm`."
        )
    return VARIANCES[name]()


def _results(
    result: VarianceEstimate, level: float, tests: pd.DataFrame | None, others: bool | None
) -> Results:
    summary = cache(lambda: result.summary(level, others=others))

    def text() -> str:
        found = summary()
        lines = found.heading.split("\n")
        heading = "\n".join(with_flags(line) if line.startswith("Response:") else line for line in lines)
        notes, warnings = (tuple(map(with_flags, each)) for each in (found.notes, found.warnings))
        shown = str(replace(found, heading=heading, notes=notes, warnings=warnings))
        return shown.replace("summary(others=True)", "--others").replace("which plot() ", "which --plot ")

    shared = profile_results({"variance": result}, level, tests, summary=text)

    def fields() -> dict[str, object]:
        found, model = summary(), result.model
        moves = (
            None
            if found.sensitivity is None
            else found.sensitivity.rename(columns=lambda x: x.replace(" ", "_"))
        )
        return shared.fields() | {
            "notes": list(found.notes),
            "kind": result.kind,
            "familiar": records(found.familiar, "hypothesis"),
            "checks": found.checks.set_axis(["statistic", "p_value"], axis=1).to_dict("index"),
            "model": {
                "call": result.call,
                "point": dict(zip(result.parameter_names, result.choice.point, strict=True)),
                "reason": result.choice.reason,
                "link": model.family.link,
                "dispersion": found.dispersion,
            },
            "sensitivity": None
            if moves is None
            else dict(zip(moves.index, moves.to_dict("records"), strict=True)),
            "others": None
            if found.others is None
            else found.others.rename(columns=str.lower).to_dict("records"),
        }

    return replace(shared, fields=fields)


@with_groups
def variance(
    file: File,
    formula: Formula,
    kind: Annotated[
        str | None,
        Option(metavar="NAME", help="amounts, counts or shares, where the response is not what it seems."),
    ] = None,
    family: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="power: V = mu^theta. extbinomial: V = mu^k (1 - mu)^l. negbinomial: V = mu + mu^2/k. "
            "By default power, and for shares V = (mu (1 - mu))^theta.",
        ),
    ] = None,
    link: Annotated[str | None, Option(metavar="NAME", help="By default log, and logit for shares.")] = None,
    *,
    rows: RowOptions,
    test: Tests = None,
    level: Level = 0.95,
    others: Annotated[
        bool | None,
        Option(
            "--others/--no-others",
            help="Add the estimates that lean on a distribution; by default below 100,000 rows.",
            show_default=False,
        ),
    ] = None,
    n_jobs: Jobs = None,
    check_r: CheckR = False,
    out: OutputOptions,
    reading: ReadOptions,
) -> None:
    """Estimate how the variance grows with the mean. Start here.

    It needs only the mean and the variance to be right, and takes amounts, zeros, counts and shares as they are.

    \b
    Examples:
      eqlpy variance yarn "cycles ~ x1 + x2 + x3" --report yarn.html
      eqlpy variance patent "Patents ~ lgRD + RDS" --test Poisson --json
    """
    with plain_messages() as warnings:
        level, chosen = as_level(level, "--level"), _read_family(family)
        kind = None if kind is None else match_arg(kind, KINDS, "--kind")
        out.check(file)
        data, source = load_table(file, [formula, *rows.given.values()], reading)
        result = estimate_variance(
            formula, data, family=chosen, link=link, kind=kind, n_jobs=n_jobs, **rows.given
        )
        results = _results(result, level, run_tests(result, test, level), others)
        deliver(results, out, source, warnings, check_r)
