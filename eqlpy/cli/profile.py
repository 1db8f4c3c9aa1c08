"""``eqlpy profile``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from eqlpy.arguments import as_level, match_arg
from eqlpy.cli.grid import parse_grid
from eqlpy.cli.plot_file import check_plot_path, save_plot
from eqlpy.cli.reporting import json_text, plain_messages
from eqlpy.cli.source import load_table
from eqlpy.families import extBinomialVarianceFamily, powerVarianceFamily
from eqlpy.models import eql

_FAMILIES = {"power": powerVarianceFamily, "extbinomial": extBinomialVarianceFamily}


def profile(
    file: Annotated[
        str, Argument(metavar="FILE", help="A CSV file, - for standard input, or a data set such as yarn.")
    ],
    formula: Annotated[str, Argument(metavar="FORMULA", help='An R formula, such as "y ~ x1 + factor(x2)".')],
    family: Annotated[
        str, Option(metavar="NAME", help="power: V = mu^theta. extbinomial: V = mu^k (1 - mu)^l.")
    ] = "power",
    link: Annotated[
        str | None, Option(metavar="NAME", help="By default log for power and logit for extbinomial.")
    ] = None,
    grid: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=FROM:TO:COUNT",
            help="The values of one parameter, or a list: theta=1,1.5,2. Repeat it for each parameter. "
            "Without it, the exact maximum is found.",
        ),
    ] = None,
    weights: Annotated[str | None, Option(metavar="EXPR", help="A column or an R expression.")] = None,
    offset: Annotated[str | None, Option(metavar="EXPR", help='Such as "log(exposure)".')] = None,
    subset: Annotated[str | None, Option(metavar="EXPR", help='The rows to use, such as "y > 0".')] = None,
    phi_method: Annotated[
        str, Option(metavar="NAME", help="How to estimate the dispersion: pearson or mean.dev.")
    ] = "pearson",
    method: Annotated[
        str, Option(metavar="NAME", help="newton converges fully; glm.fit runs R's own iteration.")
    ] = "newton",
    level: Annotated[float, Option(metavar="P", help="The confidence level.")] = 0.95,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save the plot as .png, .pdf, .svg, .eps, .jpg or .tiff.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object instead of the summary.")] = False,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Show no progress bar.")] = False,
) -> None:
    """Estimate the variance function, with a confidence interval."""
    with plain_messages() as warnings:
        make_family = _FAMILIES[match_arg(family, list(_FAMILIES), "--family")]
        variance_family = make_family() if link is None else make_family(link)
        phi_method = match_arg(phi_method, ["pearson", "mean.dev"], "--phi-method")
        level = as_level(level, "--level")
        param_space = parse_grid(grid or [])
        if plot is not None:
            check_plot_path(plot)
        result = eql(
            formula,
            param_space,
            variance_family,
            phi_method,
            verbose=int(not quiet and sys.stderr.isatty()),
            data=load_table(file, [text for text in (formula, weights, offset, subset) if text]),
            weights=weights,
            subset=subset,
            offset=offset,
            method=method,
        )
        # Standard output comes last, so that it stays empty when anything fails.
        if plot is not None:
            save_plot(plot, lambda ax: result.plot(alpha=level, ax=ax))
        if as_json:
            assert result.model is not None  # eql keeps it unless told not to
            intervals = result.confint(level=level)
            fields = {
                "param_max": result.param_max.iloc[0].to_dict(),
                "eql_max": float(result.eql_max),
                "level": level,
                "confint": {name: ends.tolist() for name, ends in intervals.iterrows()},
                "coefficients": result.model.coefficients.to_dict(),
                "nobs": int(result.nobs),
                "warnings": warnings,
            }
            print(json_text(fields))
        else:
            print(result.summary(level=level))
