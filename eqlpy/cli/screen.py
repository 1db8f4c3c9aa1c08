"""``eqlpy screen``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from eqlpy import screening
from eqlpy.arguments import match_arg
from eqlpy.cli.plot_file import check_plot_path, save_plot
from eqlpy.cli.reporting import json_text, plain_messages
from eqlpy.cli.source import load_table
from eqlpy.errors import InputError
from eqlpy.screening.front import read_method, settings_of
from eqlpy.screening.result import PLOTS


def screen(
    file: Annotated[
        str, Argument(metavar="FILE", help="A CSV file, - for standard input, or a data set such as welding.")
    ],
    formula: Annotated[
        str, Argument(metavar="FORMULA", help='The response and all factors, such as "y ~ .".')
    ],
    method: Annotated[
        str, Option(metavar="NAME", help="auer, pan_taam, lenth, dong, box_meyer or bergman_hynen.")
    ] = "auer",
    level: Annotated[float, Option(metavar="P", help="The confidence level.")] = 0.95,
    scope: Annotated[str | None, Option(metavar="NAME", help="global (the default) or pointwise.")] = None,
    candidates: Annotated[
        str | None, Option(metavar="EFFECTS", help='For dispersion: main (the default), all, or "A + B:C".')
    ] = None,
    location: Annotated[
        str | None, Option(metavar="EFFECTS", help="The location model of box_meyer and bergman_hynen.")
    ] = None,
    step1: Annotated[
        str | None, Option(metavar="NAME", help="For auer: deviance (the default) or dong.")
    ] = None,
    step4: Annotated[
        str | None, Option(metavar="NAME", help="For auer: strict (the default) or liberal.")
    ] = None,
    critical: Annotated[
        str | None, Option(metavar="NAME", help="For auer: auto (the default), table, simulate or model.")
    ] = None,
    n_samples: Annotated[int | None, Option(metavar="N", help="Samples for each simulated limit.")] = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="The seed of simulated limits; by default 0.")
    ] = None,
    n_jobs: Annotated[int | None, Option(metavar="N", help="Workers for auer's simulated limits.")] = None,
    subset: Annotated[str | None, Option(metavar="EXPR", help='The runs to use, such as "A != 0".')] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save the plot as .png, .pdf, .svg, .eps, .jpg or .tiff.")
    ] = None,
    which: Annotated[
        str | None, Option(metavar="NAME", help="The plot: halfnormal, dispersion or steps.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object instead of the summary.")] = False,
) -> None:
    """Find location and dispersion effects in a two-level design."""
    options = {"level": level, "scope": scope, "candidates": candidates, "location": location}
    options |= {"step1": step1, "step4": step4, "critical": critical}
    options |= {"n_samples": n_samples, "seed": seed, "n_jobs": n_jobs}
    settings = {name: value for name, value in options.items() if value is not None}
    with plain_messages() as warnings:
        method = read_method(method)
        for name in settings:
            if name not in settings_of(method):
                raise InputError(f"--{name.replace('_', '-')} does not apply to --method {method}.")
        which = None if which is None else match_arg(which, PLOTS, "--which")
        if plot is not None:
            check_plot_path(plot)
        elif which:
            raise InputError("--which chooses a plot, so it needs --plot FILE.")
        table = load_table(file, [text for text in (formula, subset) if text])
        result = screening.screen(formula, table, method, subset=subset, env=None, **settings)
        # Standard output comes last, so that it stays empty when anything fails.
        if plot is not None:
            save_plot(plot, lambda ax: result.plot(which, ax=ax))
        if as_json:
            plain = ("method", "location", "dispersion", "formula", "dformula", "scale", "nobs", "converged")
            fields = {name: getattr(result, name) for name in plain} | {
                "level": level,
                "coefficients": result.coef().to_dict(),
                "aliases": result.effects["aliases"].to_dict(),
                "levels": result.levels.to_dict("index"),
                "steps": result.steps.to_dict("records"),
                "warnings": warnings,
            }
            print(json_text(fields))
        else:
            print(result)
    if not result.converged:
        raise Exit(1)
