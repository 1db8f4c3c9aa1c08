"""``eqlpy predict``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Argument, Option

import eqlpy
from eqlpy.arguments import as_level, match_arg
from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import File, Level, with_groups
from eqlpy.cli.output import check_output, csv_text
from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.core.profile import Profile
from eqlpy.errors import InputError, did_you_mean, warn
from eqlpy.formula.deparse import deparse
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.scopes import Learnt
from eqlpy.formula.syntax import Call, Name, Node, names_in
from eqlpy.models.beta.predict import AT
from eqlpy.saving import save

_WITHOUT_ERRORS = ("variance", "parameters", "node", *AT)  # of a share
_R_FILES = (".rds", ".rda", ".rdata")
_SAME_SCALE = ("cbind", "factor", "as.factor", "ifelse")


def _readings(model: Any) -> list[tuple[list[Node], Learnt]]:
    """Return the expressions that a model evaluates on new rows, with what each group of them has learnt."""
    if isinstance(model, eqlpy.BetaTree):
        partition = model._partition
        used = [partition.splitters[node.split.variable].node for node in model.nodes.values() if node.split]
        return [(used, partition.learnt), *_readings(model.nodes[1].fit)]
    return [(part.spec.expressions, part.spec.learnt) for part in model.parts]


def _arguments(
    model: object, type: str, interval: str, level: float, at: list[float] | None, weights: str | None
) -> dict[str, Any]:
    """Return the arguments of this model's `predict`."""
    of_shares = isinstance(model, eqlpy.BetaFit | eqlpy.BetaTree)
    if at and not (of_shares and any(name.startswith(type) for name in AT)):
        raise InputError("--at is for --type quantile, density or probability, of a beta regression or tree.")
    if interval == "prediction" and not isinstance(model, eqlpy.LmFit):
        hint = " For the range of a new share, use --type quantile --at 0.025 --at 0.975." * of_shares
        raise InputError(f"Only a model of lm or aov has --interval prediction.{hint}")
    if weights is not None and interval != "prediction":
        raise InputError("--weights sets the variance of a new response, so it needs --interval prediction.")
    own: dict[str, Any] = {"weights": weights} if weights else {"at": at, "elementwise": False} if at else {}
    if of_shares and any(name.startswith(type) for name in _WITHOUT_ERRORS):
        return {"type": type, **own}
    if isinstance(model, eqlpy.BetaMixture):
        own["aggregate"] = "response".startswith(type)
    return {"type": type, "se_fit": True, "interval": interval, "level": level, **own}


def _warn_of_scale(model: eqlpy.LoadedModel) -> None:
    response = parse_formula(model.formula).response
    if response is None or isinstance(response, Name):
        return
    if not (isinstance(response, Call) and response.function in _SAME_SCALE):
        warn(f"The response of this model is {deparse(response):.200}, so the predictions are on that scale.")


def _passes_over_lines(lines: pd.Index, reading: ReadOptions) -> bool:
    """Say whether a reader who counts lines would match a prediction to the wrong row."""
    first = (reading.skip or 0) + (1 if reading.col_names else 2)
    return bool(reading.totals == "drop" or lines[0] > first or lines[-1] - lines[0] >= len(lines))


def _flat(found: pd.Series | pd.DataFrame) -> pd.DataFrame:
    if isinstance(found, pd.Series):
        return found.to_frame("fit")
    return found.set_axis([".".join(x) if isinstance(x, tuple) else x for x in found.columns], axis=1)


@with_groups
def predict(
    model: Annotated[str, Argument(metavar="MODEL.json", help="A model that --save or save_model wrote.")],
    file: File,
    type: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The mean of the response; or link, terms, dispersion, precision, variance, quantile, node or prior, "
            "where the model has it.",
        ),
    ] = "response",
    interval: Annotated[
        str,
        Option(
            metavar="NAME", help="confidence, for the mean; prediction, for a new response of an lm; or none."
        ),
    ] = "confidence",
    level: Level = 0.95,
    at: Annotated[
        list[float] | None,
        Option(metavar="X", help="With --type quantile, a probability such as 0.9. Repeatable."),
    ] = None,
    weights: Annotated[
        str | None, Option(metavar="EXPR", help="With --interval prediction, the weights of the new rows.")
    ] = None,
    keep: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Copy a column of FILE, such as an identifier. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Save the table as .csv instead of printing it."),
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Predict for new rows from a saved model.

    It prints CSV with a line for each row of FILE, in order: the prediction fit, its standard error se_fit, and the
    interval from lwr to upr. A row with a missing value has empty cells. If FILE has lines that are not rows,
    such as blank ones, a last column gives each row's line. The model's warnings go to standard error.

    \b
    Example:
      eqlpy variance simulated_costs "cost ~ age + care" --save costs.json
      eqlpy predict costs.json simulated_costs --keep care
    """
    with plain_messages():
        level = as_level(level, "--level")
        interval = match_arg(interval, ("confidence", "prediction", "none"), "--interval")
        if output:
            check_output("output", output, ["csv"], file, model)
        loaded = eqlpy.load_model(model)
        fit: Any = loaded.held("predict") if isinstance(loaded, Profile) else loaded
        arguments, readings = _arguments(fit, type, interval, level, at, weights), _readings(fit)
        expressions = [deparse(node) for nodes, _ in readings for node in nodes] + [weights or ""]
        used = {name for nodes, _ in readings for node in nodes for name in names_in(node)}
        kept = list(dict.fromkeys(keep or ()))
        labels = [name for _, learnt in readings for name in learnt.factors if name in used]
        labels += [name for name in kept if name not in used and name not in (weights or "")]
        has_times = any(learnt.times.get(name) for _, learnt in readings for name in used)
        if has_times and file.lower().endswith(_R_FILES):  # whose dates would be read as numbers
            reading = replace(reading, dates=True)
        data, _ = load_table(file, expressions, reading, labels)
        for name in kept:
            if name not in data:
                hint = did_you_mean(name, data.columns)
                raise InputError(f"--keep names {name!r}, but there is no such column.{hint}")
        for message in (*loaded.warnings, *fit.warnings, *loaded.cautions):
            warn(message)
        _warn_of_scale(fit)
        found = _flat(fit.predict(data, **arguments))
        if _passes_over_lines(data.index, reading):
            found["line"] = data.index
            warn(
                "Blank lines, titles and totals get no prediction, so the last column gives the line of each row "
                "that has one."
            )
        if clash := set(kept) & set(found.columns):
            raise InputError(
                f"--keep names {min(clash)!r}, which is also a column of the result. Rename it in FILE."
            )
        text = csv_text(pd.concat([data[kept], found], axis=1))
        if output:
            save({output: text.encode(errors="replace")})
        else:
            print(text[:-1], flush=True)  # in two writes, since a long one may stop short without an error
