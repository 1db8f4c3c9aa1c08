"""The program and its list of commands."""

from importlib.metadata import version
from typing import Annotated

import typer

from eqlpy.cli.fitting import betareg, dglm, glm
from eqlpy.cli.mixture import betamix
from eqlpy.cli.predict import predict
from eqlpy.cli.profile import profile
from eqlpy.cli.replicate import replicate
from eqlpy.cli.screen import screen
from eqlpy.cli.tree import betatree
from eqlpy.cli.variance import variance

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(variance)
app.command()(profile)
app.command()(glm)
app.command()(dglm)
app.command()(betareg)
app.command()(betatree)
app.command()(betamix)
app.command()(screen)
app.command()(predict)
app.command()(replicate)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"eqlpy {version('eql-glm')}")
        raise typer.Exit


@app.callback()
def _program(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Estimate the variance function of a GLM.

    `eqlpy COMMAND --help` has the options of a command, and an example.
    """
