"""``eqlpy glm``."""

from functools import cache
from typing import Annotated, Any

from typer import Option

import eqlpy
from eqlpy.arguments import as_level, match_arg
from eqlpy.cli.formats import coefficient_fields, estimates_table
from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import (
    FAMILY_HELP,
    CheckR,
    File,
    Formula,
    Jobs,
    Level,
    Link,
    RowOptions,
    read_family,
    with_groups,
)
from eqlpy.cli.output import Outcome, OutputOptions, deliver
from eqlpy.cli.source import ReadOptions, load_table

_ESTIMATED_THETA = ("negbinomial", "negative_binomial", "negative.binomial")


@with_groups
def glm(
    file: File,
    formula: Formula,
    family: Annotated[
        str, Option(metavar="NAME", help=f"{FAMILY_HELP}; or negbinomial, which estimates theta.")
    ] = "gaussian",
    link: Link = None,
    *,
    rows: RowOptions,
    level: Level = 0.95,
    intervals: Annotated[
        str, Option(metavar="NAME", help="The intervals in JSON and CSV: profile, as R's confint, or wald.")
    ] = "profile",
    n_jobs: Jobs = None,
    check_r: CheckR = False,
    out: OutputOptions,
    reading: ReadOptions,
) -> None:
    """Fit a generalized linear model.

    \b
    Examples:
      eqlpy glm yarn "cycles ~ x1 + x2 + x3" --family Gamma --link log
      eqlpy glm patent "Patents ~ lgRD + RDS" --family negbinomial --output estimates.csv
    """
    with plain_messages() as warnings:
        level, intervals = (
            as_level(level, "--level"),
            match_arg(intervals, ("profile", "wald"), "--intervals"),
        )
        chosen = None if family.casefold() in _ESTIMATED_THETA else read_family(family, link)
        out.check(file)
        loaded = load_table(file, [formula, *rows.given.values()], reading)
        data = loaded.frame
        fit: eqlpy.GlmFit
        if chosen is None:
            fit = eqlpy.glm_nb(formula, data, link=link or "log", n_jobs=n_jobs, **rows.given)
        else:
            fit = eqlpy.glm(formula, chosen, data, n_jobs=n_jobs, **rows.given)
        table = cache(lambda: estimates_table(fit, level, intervals))

        def fields() -> dict[str, Any]:
            names = ["deviance", "null_deviance", "df_residual", "df_null", "aic", "nobs", "converged"]
            names += ["theta", "SE_theta"] * (chosen is None)
            about = {
                "family": fit.family.family,
                "link": fit.family.link,
                "dispersion": fit.summary().dispersion,
            }
            return coefficient_fields(table(), level) | about | {name: getattr(fit, name) for name in names}

        outcome = Outcome(
            fit, fit.summary, fields, table, lambda axes: fit.plot(ax=axes), (2, 2), level, fit.converged
        )
        deliver(outcome, out, loaded.source, warnings, check_r)
