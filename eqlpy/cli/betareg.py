"""``eqlpy betareg``."""

from functools import cache
from typing import Annotated, Any

from typer import Argument, Option

import eqlpy
from eqlpy.arguments import as_level
from eqlpy.cli.formats import coefficient_fields, estimates_table
from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import File, Level, RowOptions, number_or_word, with_groups
from eqlpy.cli.output import Outcome, OutputOptions, deliver
from eqlpy.cli.source import ReadOptions, load_table


@with_groups
def betareg(
    file: File,
    formula: Annotated[
        str,
        Argument(metavar="FORMULA", help='Such as "y ~ x", or "y ~ x | z" with a model for the precision.'),
    ],
    link: Annotated[
        str, Option(metavar="NAME", help="logit, probit, cloglog, cauchit, log or loglog.")
    ] = "logit",
    link_phi: Annotated[
        str | None,
        Option(metavar="NAME", help="identity, log or sqrt. By default log with a |, else identity."),
    ] = None,
    type: Annotated[str, Option(metavar="NAME", help="ML, or with less bias BC or BR.")] = "ML",
    hessian: Annotated[bool, Option("--hessian", help="Use the observed information.")] = False,
    zeros: Annotated[
        str,
        Option(
            metavar="POLICY", help="For exact zeros and ones: error, drop, shift, or a bound such as 0.01."
        ),
    ] = "error",
    *,
    rows: RowOptions,
    level: Level = 0.95,
    out: OutputOptions,
    reading: ReadOptions,
) -> None:
    """Fit a beta regression to shares between 0 and 1.

    \b
    Example:
      eqlpy betareg leafblotch "resp ~ factor(site) + factor(variety)" --zeros 0.0001 --plot checks.png
    """
    with plain_messages() as warnings:
        level = as_level(level, "--level")
        out.check(file)
        loaded = load_table(file, [formula, *rows.given.values()], reading)
        data = loaded.frame
        fit = eqlpy.betareg(
            formula,
            data,
            link=link,
            link_phi=link_phi,
            type=type,
            hessian=hessian,
            zeros=number_or_word(zeros),
            **rows.given,
        )
        table = cache(lambda: estimates_table(fit, level, prefixed=True))

        def fields() -> dict[str, Any]:
            names = ("type", "loglik", "aic", "pseudo_r_squared", "nobs", "converged")
            return {
                **coefficient_fields(table(), level),
                "link": fit.link.name,
                "link_phi": fit.link_phi.name,
                **{name: getattr(fit, name) for name in names},
                "notes": [fit.note] if fit.note else [],
            }

        outcome = Outcome(
            fit, fit.summary, fields, table, lambda axes: fit.plot(ax=axes), (2, 2), level, fit.converged
        )
        deliver(outcome, out, loaded.source, warnings)
