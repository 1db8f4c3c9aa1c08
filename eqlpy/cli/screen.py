"""``eqlpy screen``."""

from functools import partial
from typing import Annotated

from typer import Argument, Option

import eqlpy
from eqlpy.arguments import match_arg
from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import File, Level, Link, read_family, with_groups
from eqlpy.cli.output import OutputOptions, Results, deliver
from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.errors import InputError
from eqlpy.screening.methods import read_method, settings_of
from eqlpy.screening.result import PLOTS


@with_groups
def screen(
    file: File,
    formula: Annotated[
        str, Argument(metavar="FORMULA", help='The response and all factors, such as "y ~ .".')
    ],
    method: Annotated[
        str, Option(metavar="NAME", help="auer, pan_taam, lenth, dong, box_meyer or bergman_hynen.")
    ] = "auer",
    level: Level = 0.95,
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
    family: Annotated[
        str | None,
        Option(metavar="NAME", help='For auer: a family of glm, such as poisson or "tweedie(1.5)".'),
    ] = None,
    link: Link = None,
    criterion: Annotated[
        str | None, Option(metavar="NAME", help="With --family: eql (the default) or pl.")
    ] = None,
    boxcox: Annotated[bool, Option("--boxcox", help="For auer: estimate a Box-Cox power too.")] = False,
    n_samples: Annotated[int | None, Option(metavar="N", help="Samples for each simulated limit.")] = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="The seed of simulated limits; by default 0.")
    ] = None,
    n_jobs: Annotated[int | None, Option(metavar="N", help="Workers for auer's simulated limits.")] = None,
    subset: Annotated[str | None, Option(metavar="EXPR", help='The runs to use, such as "A != 0".')] = None,
    which: Annotated[
        str | None, Option(metavar="NAME", help="The plot: halfnormal, dispersion or steps.")
    ] = None,
    *,
    out: OutputOptions,
    reading: ReadOptions,
) -> None:
    """Find location and dispersion effects in a two-level design.

    \b
    Example:
      eqlpy screen welding "Strength ~ ." --level 0.9 --plot steps.png
    """
    options: dict[str, object] = {
        "level": level,
        "scope": scope,
        "candidates": candidates,
        "location": location,
    }
    options |= {"step1": step1, "step4": step4, "critical": critical}
    options |= {"n_samples": n_samples, "seed": seed, "n_jobs": n_jobs}
    options |= {"family": family, "criterion": criterion, "boxcox": boxcox or None}
    settings = {name: value for name, value in options.items() if value is not None}
    with plain_messages() as warnings:
        method = read_method(method)
        for name in settings:
            if name not in settings_of(method):
                raise InputError(f"--{name.replace('_', '-')} does not apply to --method {method}.")
        if family is not None:
            settings["family"] = read_family(family, link)
        elif link is not None or criterion is not None:
            raise InputError(
                f"{'--criterion' if link is None else '--link'} needs --family, such as poisson."
            )
        which = None if which is None else match_arg(which, PLOTS, "--which")
        if which and out.plot is None:
            raise InputError("--which chooses a plot, so it needs --plot FILE.")
        out.check(file)
        data, source = load_table(file, [formula, subset or ""], reading)
        result = eqlpy.screen(formula, data, method, subset=subset, env=None, **settings)

        def fields() -> dict[str, object]:
            plain = ("method", "location", "dispersion", "formula", "dformula", "scale", "nobs", "converged")
            law: dict[str, object] = {}
            if result.family is not None:
                law = {
                    "family": result.family.family,
                    "link": result.family.link,
                    "criterion": result.criterion,
                }
            if result.lambda_interval is not None:
                law = {"lambda": result.lambda_, "lambda_interval": list(result.lambda_interval)}
            return (
                {name: getattr(result, name) for name in plain}
                | law
                | {
                    "level": level,
                    "coefficients": result.coef().to_dict(),
                    "aliases": result.effects["aliases"].to_dict(),
                    "levels": result.levels.to_dict("index"),
                    "steps": result.steps.to_dict("records"),
                }
            )

        table = result.effects.rename_axis("effect").reset_index
        results = Results(
            result,
            result.__repr__,
            fields,
            table,
            partial(result.plot, which),
            level=level,
            converged=result.converged,
        )
        deliver(results, out, source, warnings)
