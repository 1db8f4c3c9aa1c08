"""``eqlpy betareg``."""

import contextlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from eqlpy import models
from eqlpy.arguments import as_level
from eqlpy.cli.plot_file import check_plot_path, save_plot
from eqlpy.cli.reporting import json_text, plain_messages
from eqlpy.cli.source import load_table


def betareg(
    file: Annotated[
        str,
        Argument(metavar="FILE", help="A CSV file, - for standard input, or a data set such as leafblotch."),
    ],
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
    weights: Annotated[
        str | None, Option(metavar="EXPR", help="Case weights: a column or an R expression.")
    ] = None,
    offset: Annotated[str | None, Option(metavar="EXPR", help="An offset for the mean.")] = None,
    subset: Annotated[str | None, Option(metavar="EXPR", help='The rows to use, such as "y > 0".')] = None,
    level: Annotated[
        float, Option(metavar="P", help="The confidence level of the intervals in --json.")
    ] = 0.95,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Save the four diagnostic plots.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object instead of the summary.")] = False,
) -> None:
    """Fit a beta regression to shares between 0 and 1."""
    with plain_messages() as warnings:
        level = as_level(level, "--level")
        policy: str | float = zeros
        with contextlib.suppress(ValueError):
            policy = float(zeros)
        if plot is not None:
            check_plot_path(plot)
        fit = models.betareg(
            formula,
            load_table(file, [text for text in (formula, weights, offset, subset) if text]),
            subset=subset,
            weights=weights,
            offset=offset,
            link=link,
            link_phi=link_phi,
            type=type,
            hessian=hessian,
            zeros=policy,
        )
        summary = fit.summary()
        if plot is not None:
            save_plot(plot, lambda axes: fit.plot(ax=axes), panels=(2, 2))
        fields = {
            "coefficients": fit.coefficients.to_dict(),
            "std_errors": dict(
                zip(fit.coefficients.index, fit.vcov().to_numpy().diagonal() ** 0.5, strict=True)
            ),
            "level": level,
            "confint": {name: ends.tolist() for name, ends in fit.confint(level=level).iterrows()},
            "link": fit.link.name,
            "link_phi": fit.link_phi.name,
            "type": fit.type,
            "loglik": fit.loglik,
            "aic": fit.aic,
            "pseudo_r_squared": fit.pseudo_r_squared,
            "nobs": fit.nobs,
            "converged": fit.converged,
            "notes": [fit.note] if fit.note else [],
            "warnings": warnings,
        }
        print(json_text(fields) if as_json else summary)
        if not fit.converged:
            raise Exit(1)
