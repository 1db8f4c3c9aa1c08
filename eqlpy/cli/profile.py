"""``eqlpy profile``."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

import pandas as pd
from typer import Option

from eqlpy.arguments import as_level
from eqlpy.cli.formats import by_row, estimates_table
from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import CheckR, File, Formula, Level, RowOptions, number_or_word, with_groups
from eqlpy.cli.output import Outcome, OutputOptions, deliver
from eqlpy.cli.profile_request import ProfileOptions
from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.display import format_table
from eqlpy.errors import InputError
from eqlpy.inference.bootstrap import Bootstrap, bootstrap
from eqlpy.inference.profile_tests import plot_profiles, profile_test
from eqlpy.models.eql.result import EqlResult


@dataclass(frozen=True)
class BootstrapOptions:
    """The flags of the bootstrap."""

    n_boot: Annotated[
        int | None, Option("--bootstrap", metavar="N", help="Add bootstrap intervals from N resamples.")
    ] = None
    resample: Annotated[
        str | None, Option(metavar="NAME", help="What the bootstrap draws: cases (the default) or residuals.")
    ] = None
    seed: Annotated[int | None, Option(metavar="N", help="The seed of the bootstrap.")] = None

    def check(self) -> None:
        if self.n_boot is None and (self.resample or self.seed is not None):
            raise InputError("--resample and --seed belong to the bootstrap, so they need --bootstrap N.")

    def run(self, result: Any, n_jobs: int | None, verbose: int) -> Bootstrap | None:
        if self.n_boot is None:
            return None
        method = self.resample or "cases"
        return bootstrap(result, self.n_boot, method=method, seed=self.seed, n_jobs=n_jobs, verbose=verbose)


def _read_hypothesis(text: str) -> str | float | dict[str, str | float]:
    """Read ``--test``: a name, a number, or named numbers.

    >>> _read_hypothesis("k=2, l=1")
    {'k': 2.0, 'l': 1.0}
    """
    if "=" not in text:
        return number_or_word(text)
    pairs = (part.partition("=") for part in text.split(","))
    return {name.strip(): number_or_word(value) for name, _, value in pairs}


def _maximum(result: Any) -> tuple[dict[str, float], dict[str, float]]:
    """Return the estimates, and the criterion there under its name."""
    if isinstance(result, EqlResult):
        return result.param_max.iloc[0].to_dict(), {"eql_max": result.eql_max}
    if hasattr(result, "p_max"):
        return {"p": result.p_max}, {"loglik": result.L_max, "dispersion": result.phi_max}
    return {"lambda": result.lambda_max}, {"loglik": result.L_max}


def _outcome(
    profiles: dict[str, Any], level: float, tests: pd.DataFrame | None, draws: Bootstrap | None
) -> Outcome:
    result, *others = profiles.values()
    model, (best, top) = result.model, _maximum(result)
    intervals = cache(lambda each: each.confint(level=level))
    sections = {}
    if others:
        both = {
            label: intervals(each).assign(Estimate=[*_maximum(each)[0].values()])
            for label, each in profiles.items()
        }
        sections["Criteria compared"] = pd.concat(both).droplevel(1).iloc[:, [2, 0, 1]]
    if tests is not None:
        sections["Likelihood-ratio tests"] = tests
    if draws is not None:
        sections[draws.title] = draws.summary(level)

    def fields() -> dict[str, Any]:
        found = {"param_max": best, **top, "level": level, "confint": by_row(intervals(result))}
        found |= {"coefficients": {} if model is None else model.coefficients.to_dict(), "nobs": result.nobs}
        if model is not None and hasattr(model, "dispersion_fit"):
            found["dispersion_coefficients"] = model.dispersion_fit.coefficients.to_dict()
        if others:
            found["also"] = {
                label: {"param_max": _maximum(each)[0], "confint": by_row(intervals(each))}
                for label, each in list(profiles.items())[1:]
            }
        if tests is not None:
            found["tests"] = tests.rename_axis("hypothesis").reset_index().to_dict("records")
        if draws is not None:
            found["bootstrap_confint"] = by_row(draws.confint(level=level))
        return found | {"notes": list(getattr(result, "notes", ()))}

    def table() -> pd.DataFrame:
        ends = intervals(result).to_numpy()
        own = {"part": "profile", "term": list(best), "estimate": list(best.values())}
        found = pd.DataFrame({**own, "conf_low": ends[:, 0], "conf_high": ends[:, 1]})
        if model is None:
            return found
        rest = estimates_table(model, level, "wald")
        return pd.concat([found, rest], ignore_index=True)[rest.columns]

    def text() -> str:
        extras = (f"{title}:\n{format_table(each, 4)}" for title, each in sections.items())
        return "\n\n".join([str(result.summary(level)).rstrip(), *extras])

    def draw(ax: Any) -> object:
        return plot_profiles(profiles, alpha=level, ax=ax) if others else result.plot(alpha=level, ax=ax)

    return Outcome(result, text, fields, table, draw, level=level, sections=sections)


@with_groups
def profile(
    file: File,
    formula: Formula,
    request: ProfileOptions,
    rows: RowOptions,
    boot: BootstrapOptions,
    test: Annotated[
        list[str] | None,
        Option(metavar="VALUE", help="Test a value: theta=2, k=2,l=2, or a name such as gamma. Repeatable."),
    ] = None,
    also: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Add the profile by eql, reml, pseudo or tweedie. Repeatable."),
    ] = None,
    level: Level = 0.95,
    check_r: CheckR = False,
    *,
    out: OutputOptions,
    reading: ReadOptions,
) -> None:
    """Estimate the variance function, with a confidence interval.

    \b
    Examples:
      eqlpy profile yarn "cycles ~ x1 + x2 + x3" --plot yarn.png
      eqlpy profile patent "Patents ~ lgRD + RDS" --zeros adjust --also pseudo --test theta=1
    """
    with plain_messages() as warnings:
        level = as_level(level, "--level")
        requests = [request, *map(request.variant, also or [])]
        fitters = {each.label: each.fitter(formula, out.verbose) for each in reversed(requests)}
        boot.check()
        out.check(file)
        loaded = load_table(file, [formula, request.dformula or "", *rows.given.values()], reading)
        data = loaded.frame
        profiles: dict[str, Any] = {}
        for label in dict.fromkeys(each.label for each in requests):
            profiles[label] = fitters[label](data=data, **rows.given)
            if also and getattr(profiles[label], "dim", 1) > 1:
                raise InputError("--also compares profiles of one parameter, and this has more.")
        result = profiles[request.label]
        tests = [profile_test(result, _read_hypothesis(text), level=level) for text in test or []]
        draws = boot.run(result, request.n_jobs, out.verbose)
        outcome = _outcome(profiles, level, pd.concat(tests) if tests else None, draws)
        deliver(outcome, out, loaded.source, warnings, check_r)
