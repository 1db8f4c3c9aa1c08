"""``eqlpy glm``, ``eqlpy dglm`` and ``eqlpy betareg``."""

from collections.abc import Callable
from functools import cache, partial
from typing import Annotated

import pandas as pd
from typer import Argument, Option

import eqlpy
from eqlpy.arguments import as_level, match_arg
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
    number_or_word,
    read_family,
    with_groups,
)
from eqlpy.cli.output import OutputOptions, Results, coefficient_fields, deliver, estimates_table
from eqlpy.cli.shares import MeanLink, Zeros, share_fields
from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.core.covariance import SANDWICHES
from eqlpy.models.dglm.equations import METHODS

_ESTIMATED_THETA = ("negbinomial", "negative_binomial", "negative.binomial")


def _results(
    fit: eqlpy.GlmFit | eqlpy.DglmFit | eqlpy.BetaFit,
    fields: Callable[[pd.DataFrame], dict[str, object]],
    level: float,
    intervals: str = "wald",
    prefixed: bool = False,
    panels: tuple[int, int] = (2, 2),
) -> Results:
    table = cache(lambda: estimates_table(fit, level, intervals, prefixed))
    return Results(fit, fit.summary, lambda: fields(table()), table, fit.plot, panels, level, fit.converged)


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
        level = as_level(level, "--level")
        intervals = match_arg(intervals, ("profile", "wald"), "--intervals")
        chosen = None if family.casefold() in _ESTIMATED_THETA else read_family(family, link)
        out.check(file)
        data, source = load_table(file, [formula, *rows.given.values()], reading)
        fit: eqlpy.GlmFit
        if chosen is None:
            fit = eqlpy.glm_nb(formula, data, link=link or "log", n_jobs=n_jobs, **rows.given)
        else:
            fit = eqlpy.glm(formula, chosen, data, n_jobs=n_jobs, **rows.given)

        def fields(table: pd.DataFrame) -> dict[str, object]:
            names = ["deviance", "null_deviance", "df_residual", "df_null", "aic", "nobs", "converged"]
            names += ["theta", "SE_theta"] * (chosen is None)
            about = {
                "family": fit.family.family,
                "link": fit.family.link,
                "dispersion": fit.summary().dispersion,
            }
            return coefficient_fields(table, level) | about | {name: getattr(fit, name) for name in names}

        deliver(_results(fit, fields, level, intervals), out, source, warnings, check_r)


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
    vcov: Annotated[
        str | None, Option(metavar="NAME", help="Sandwich errors in the summary, JSON and CSV: HC0 to HC3.")
    ] = None,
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
        vcov = None if vcov is None else match_arg(vcov, list(SANDWICHES), "--vcov")
        out.check(file)
        data, source = load_table(file, [formula, dformula, *rows.given.values()], reading)
        fit = eqlpy.dglm(formula, dformula, chosen, dlink, data, method=method, **rows.given)

        def fields(table: pd.DataFrame) -> dict[str, object]:
            mean, dispersion = (table[table["part"] == part] for part in ("mean", "dispersion"))
            names = ("method", "m2loglik", "aic", "nobs", "converged")
            return {
                **coefficient_fields(mean, level),
                **coefficient_fields(dispersion, level, "dispersion_"),
                "family": fit.family.family,
                "link": fit.family.link,
                **{name: getattr(fit, name) for name in names},
            }

        @cache
        def table() -> pd.DataFrame:
            errors = eqlpy.tidy(fit, True, level, vcov=vcov).drop(columns="term")
            return estimates_table(fit, level).assign(**errors)

        summary = partial(fit.summary, vcov=vcov)
        results = Results(
            fit, summary, lambda: fields(table()), table, fit.plot, (2, 2), level, fit.converged, vcov=vcov
        )
        deliver(results, out, source, warnings)


@with_groups
def betareg(
    file: File,
    formula: Annotated[
        str,
        Argument(metavar="FORMULA", help='Such as "y ~ x", or "y ~ x | z" with a model for the precision.'),
    ],
    link: MeanLink = "logit",
    link_phi: Annotated[
        str | None,
        Option(metavar="NAME", help="identity, log or sqrt. By default log with a |, else identity."),
    ] = None,
    type: Annotated[str, Option(metavar="NAME", help="ML, or with less bias BC or BR.")] = "ML",
    hessian: Annotated[bool, Option("--hessian", help="Use the observed information.")] = False,
    zeros: Zeros = "error",
    dist: Annotated[
        str | None,
        Option(
            metavar="NAME", help="xbetax takes exact zeros and ones as they are; so does xbeta, with --nu."
        ),
    ] = None,
    nu: Annotated[
        float | None,
        Option(metavar="X", help="Hold the exceedance of --dist, which xbetax otherwise estimates."),
    ] = None,
    quad: Annotated[
        int | None, Option(metavar="N", help="The nodes of the quadrature of xbetax; by default 20.")
    ] = None,
    *,
    rows: RowOptions,
    level: Level = 0.95,
    n_jobs: Jobs = None,
    out: OutputOptions,
    reading: ReadOptions,
) -> None:
    """Fit a beta regression to shares between 0 and 1.

    \b
    Examples:
      eqlpy betareg leafblotch "resp ~ factor(site) + factor(variety)" --zeros 0.0001 --plot checks.png
      eqlpy betareg simulated_censored_shares "y ~ x | z" --dist xbetax
    """
    with plain_messages() as warnings:
        level = as_level(level, "--level")
        out.check(file)
        data, source = load_table(file, [formula, *rows.given.values()], reading)
        fit = eqlpy.betareg(
            formula,
            data,
            link=link,
            link_phi=link_phi,
            type=type,
            hessian=hessian,
            zeros=number_or_word(zeros),
            dist=dist,
            nu=nu,
            control=None if quad is None else {"quad": quad},
            n_jobs=n_jobs,
            **rows.given,
        )

        def fields(table: pd.DataFrame) -> dict[str, object]:
            own = {name: getattr(fit, name) for name in ("type", "dist", "nu", "pseudo_r_squared")}
            return coefficient_fields(table, level) | own | share_fields(fit, [fit.note])

        panels = (2, 2) if fit.dist == "beta" else (1, 2)
        deliver(_results(fit, fields, level, prefixed=True, panels=panels), out, source, warnings)
