"""``eqlpy dglm``."""

from functools import cache
from typing import Annotated, Any

from typer import Option

import eqlpy
from eqlpy.arguments import as_level
from eqlpy.cli.formats import coefficient_fields, estimates_table
from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import FAMILY_HELP, File, Formula, Level, Link, RowOptions, read_family, with_groups
from eqlpy.cli.output import Outcome, OutputOptions, deliver
from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.models.dglm.equations import METHODS


@with_groups
def dglm(
    file: File,
    formula: Formula,
    dformula: Annotated[
        str, Option(metavar="FORMULA", help='The model for the dispersion, such as "~ z".')
    ] = "~ 1",
    family: Annotated[str, Option(metavar="NAME", help=f"{FAMILY_HELP}.")] = "gaussian",
    link: Link = None,
    dlink: Annotated[str, Option(metavar="NAME", help="The link of the dispersion.")] = "log",
    method: Annotated[str, Option(metavar="NAME", help=f"The criterion: {', '.join(METHODS)}.")] = "ml",
    *,
    rows: RowOptions,
    level: Level = 0.95,
    out: OutputOptions,
    reading: ReadOptions,
) -> None:
    """Fit the mean and the dispersion together.

    \b
    Example:
      eqlpy dglm poisons "time ~ poison + treat" --dformula "~ poison" --family Gamma --method reml
    """
    with plain_messages() as warnings:
        level, chosen = as_level(level, "--level"), read_family(family, link)
        out.check(file)
        loaded = load_table(file, [formula, dformula, *rows.given.values()], reading)
        data = loaded.frame
        fit = eqlpy.dglm(formula, dformula, chosen, dlink, data, method=method, **rows.given)
        table = cache(lambda: estimates_table(fit, level))

        def fields() -> dict[str, Any]:
            mean, dispersion = (table()[table()["part"] == part] for part in ("mean", "dispersion"))
            names = ("method", "m2loglik", "aic", "nobs", "converged")
            return {
                **coefficient_fields(mean, level),
                **coefficient_fields(dispersion, level, "dispersion_"),
                "family": fit.family.family,
                "link": fit.family.link,
                **{name: getattr(fit, name) for name in names},
            }

        outcome = Outcome(
            fit, fit.summary, fields, table, lambda axes: fit.plot(ax=axes), (2, 2), level, fit.converged
        )
        deliver(outcome, out, loaded.source, warnings)
