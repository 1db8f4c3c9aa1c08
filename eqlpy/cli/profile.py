"""``eqlpy profile``: from its flags to a call of `eql`, `tweedie_profile` or `boxcox`, and any profile's output."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Option

from eqlpy import BoxCox, TweedieProfile, families
from eqlpy.arguments import as_level, match_arg
from eqlpy.arrays import Floats
from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import (
    CheckR,
    File,
    Formula,
    Jobs,
    Level,
    RowOptions,
    number_or_word,
    read_family,
    with_groups,
)
from eqlpy.cli.output import OutputOptions, Results, by_row, deliver, estimates_table, records
from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.display import format_table
from eqlpy.errors import InputError, did_you_mean
from eqlpy.inference.bootstrap import Bootstrap, bootstrap
from eqlpy.inference.profile_tests import plot_profiles, profile_test
from eqlpy.models.eql.criteria import CRITERIA
from eqlpy.models.eql.eql import eql
from eqlpy.models.eql.grid import MOST_POINTS
from eqlpy.models.eql.result import EqlResult
from eqlpy.models.transformations.boxcox import boxcox
from eqlpy.models.tweedie.profile import tweedie_profile
from eqlpy.models.variance.result import VarianceEstimate

Profiled = EqlResult | TweedieProfile | BoxCox | VarianceEstimate
Tests = Annotated[
    list[str] | None,
    Option(metavar="VALUE", help="Test a value: theta=2, k=2,l=2, or a name such as gamma. Repeatable."),
]
_FORMS = "Write NAME=FROM:TO:COUNT, such as theta=1.1:4:20, or a list, such as theta=1,1.5,2."
VARIANCES = {
    "power": families.powerVarianceFamily,
    "extbinomial": families.extBinomialVarianceFamily,
    "negbinomial": families.negativeBinomialVarianceFamily,
}
_LINKS = {
    "power": families.powerLinkFamily(),
    "power-tied": families.powerLinkFamily(tied=True),
    "asymmetric": families.asymmetricLinkFamily(),
}
# The likelihoods, with their parameter and the flags that they take besides the grid.
_LIKELIHOODS = {"tweedie": ("p", "link"), "boxcox": ("lambda", "dformula")}
_LINK_POWERS = {"log": 0, "identity": 1, "sqrt": 0.5, "inverse": -1}


def parse_grid(options: Sequence[str]) -> dict[str, Floats] | None:
    """Return the values of each parameter, or None if no grid is asked for.

    >>> parse_grid(["k=1:2:3", "l=1,2.5"])
    {'k': array([1. , 1.5, 2. ]), 'l': array([1. , 2.5])}
    """
    axes: dict[str, tuple[list[float], int]] = {}
    for option in options:
        name, _, values = (part.strip() for part in option.partition("="))
        if not name or not values:
            raise InputError(f"Cannot read --grid {option}. {_FORMS}")
        if name in axes:
            raise InputError(f"--grid gives {name} twice. Give all its values in one --grid.")
        axes[name] = _parse_axis(values, option)
    points = math.prod(count for _, count in axes.values())
    if points > MOST_POINTS:
        raise InputError(
            f"--grid asks for {points:,} points, and the limit is {MOST_POINTS:,}. "
            "Ask for fewer, or leave --grid out to get the exact maximum."
        )
    return {
        name: np.array(given) if len(given) == count else np.linspace(given[0], given[1], count)
        for name, (given, count) in axes.items()
    } or None


def _parse_axis(text: str, option: str) -> tuple[list[float], int]:
    """Return the listed values or the two ends, and the number of points."""
    is_range = ":" in text
    try:
        numbers = [float(part) for part in text.split(":" if is_range else ",")]
    except ValueError:
        raise InputError(f"Cannot read --grid {option}. {_FORMS}") from None
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"The values in --grid {option} must be finite.")
    if not is_range:
        return numbers, len(numbers)
    if len(numbers) != 3:
        raise InputError(f"Cannot read --grid {option}. {_FORMS}")
    if numbers[2] < 2 or not numbers[2].is_integer():
        raise InputError(f"The count in --grid {option} must be a whole number, at least 2. {_FORMS}")
    return numbers[:2], int(numbers[2])


@dataclass(frozen=True)
class ProfileOptions:
    """The flags that say what is profiled, and by which criterion."""

    family: Annotated[
        str,
        Option(
            metavar="NAME",
            help="power: V = mu^theta. extbinomial: V = mu^k (1 - mu)^l. negbinomial: V = mu + mu^2/k. "
            "tweedie or boxcox: an exact likelihood. With a family of links, also a family of `eqlpy glm`.",
        ),
    ] = "power"
    link: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="By default log, and logit for extbinomial. power, power-tied or asymmetric is a family of "
            "links, whose parameter lambda is profiled too.",
        ),
    ] = None
    grid: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=FROM:TO:COUNT",
            help="The values of one parameter, or a list: theta=1,1.5,2. Repeat it for each parameter. "
            "Without it, the exact maximum is found.",
        ),
    ] = None
    zeros: Annotated[
        str | None,
        Option(metavar="POLICY", help="error (the default), drop, adjust, shift, or a bound such as 0.01."),
    ] = None
    criterion: Annotated[str | None, Option(metavar="NAME", help="eql (the default), reml or pseudo.")] = None
    dispersion: Annotated[float | None, Option(metavar="PHI", help="A known dispersion.")] = None
    dformula: Annotated[
        str | None, Option(metavar="FORMULA", help='A model for the dispersion, such as "~ z".')
    ] = None
    phi_method: Annotated[
        str | None,
        Option(metavar="NAME", help="The dispersion's estimate: pearson (the default) or mean.dev."),
    ] = None
    method: Annotated[
        str | None,
        Option(
            metavar="NAME", help="newton (the default) converges fully; glm.fit runs R's iteration on a grid."
        ),
    ] = None
    n_jobs: Jobs = None

    @property
    def likelihood(self) -> str | None:
        return name if (name := self.family.casefold()) in _LIKELIHOODS else None

    def variant(self, name: str) -> "ProfileOptions":
        """Return the request that ``--also`` names: another criterion, or the Tweedie likelihood."""
        name = match_arg(name, [*CRITERIA, "tweedie"], "--also")
        if (self.likelihood == "boxcox" or name == "tweedie") and self.family not in ("power", "tweedie"):
            raise InputError(f"--also {name} has another parameter than --family {self.family}.")
        if name == "tweedie":
            return ProfileOptions("tweedie", self.link, n_jobs=self.n_jobs)
        zeros = None if name == "pseudo" and self.zeros == "adjust" else self.zeros
        if self.likelihood:
            return replace(self, family="power", grid=None, criterion=name)
        return replace(self, criterion=name, zeros=zeros)

    @property
    def label(self) -> str:
        return self.likelihood or self.criterion or "eql"

    def fitter(self, formula: str, verbose: int) -> Callable[..., Profiled]:
        """Check the flags, and return the function that takes the table and the flags of its rows."""
        grid = parse_grid(self.grid or [])
        given = {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}
        del given["family"]
        given.pop("grid", None)
        if self.likelihood is None:
            given.pop("link", None)
            given |= self._family() | ({"zeros": number_or_word(self.zeros)} if self.zeros else {})
            return lambda **rows: eql(formula, grid, verbose=verbose, **given, **rows)
        parameter, flag = _LIKELIHOODS[self.likelihood]
        for name in given.keys() - {flag, "n_jobs"}:
            raise InputError(f"--{name.replace('_', '-')} does not apply to --family {self.likelihood}.")
        if grid and list(grid) != [parameter]:
            raise InputError(f"--family {self.likelihood} has one parameter. Write --grid {parameter}=...")
        values = grid[parameter] if grid else None
        if self.likelihood == "boxcox":
            return lambda **rows: boxcox(formula, values, plotit=False, **given, **rows)
        power = number_or_word(given.pop("link", "log"))
        if isinstance(power, str):
            power = _LINK_POWERS[match_arg(power, list(_LINK_POWERS), "--link")]
        return lambda **rows: tweedie_profile(formula, values, link_power=power, **given, **rows)

    def _family(self) -> dict[str, object]:
        links, name = _LINKS.get(self.link or ""), self.family.casefold()
        if name in VARIANCES:
            fixed = [self.link] if self.link and not links else []
            return {"family": VARIANCES[name](*fixed), **({"link": links} if links else {})}
        if links:
            return {"family": read_family(self.family, None), "link": links}
        known = [*VARIANCES, *_LIKELIHOODS]
        raise InputError(
            f"--family must be one of {', '.join(known)}, not {self.family!r}.{did_you_mean(name, known)} "
            "A family with a fixed variance belongs in `eqlpy glm`, unless --link is a family of links."
        )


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

    def run(self, result: Profiled, n_jobs: int | None, verbose: int) -> Bootstrap | None:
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


def run_tests(result: Profiled, texts: Sequence[str] | None, level: float) -> pd.DataFrame | None:
    """Return a row for each ``--test``, or None if there is none."""
    tests = [profile_test(result, _read_hypothesis(text), level=level) for text in texts or []]
    return pd.concat(tests) if tests else None


def _maximum(result: Profiled) -> tuple[dict[str, float], dict[str, float]]:
    """Return the estimates, and the criterion there under its name."""
    if isinstance(result, VarianceEstimate):
        return result.param_max.iloc[0].to_dict(), {}
    if isinstance(result, EqlResult):
        return result.param_max.iloc[0].to_dict(), {"eql_max": result.eql_max}
    if isinstance(result, TweedieProfile):
        return {"p": result.p_max}, {"loglik": result.L_max, "dispersion": result.phi_max}
    return {"lambda": result.lambda_max}, {"loglik": result.L_max}


def profile_results(
    profiles: dict[str, Profiled],
    level: float,
    tests: pd.DataFrame | None,
    draws: Bootstrap | None = None,
    summary: Callable[[], str] | None = None,
) -> Results:
    """Lay out the first profile, with the others beside it. `summary` stands in for its own."""
    result, *others = profiles.values()
    # The coefficients of a Box-Cox model are on a scale that the command does not show.
    model, (best, top) = None if isinstance(result, BoxCox) else result.model, _maximum(result)
    intervals = cache(lambda each: each.confint(level=level))
    sections = {}
    if others:
        both = {
            label: intervals(each).assign(Estimate=[*_maximum(each)[0].values()])
            for label, each in profiles.items()
        }
        sections["Criteria compared"] = pd.concat(both).droplevel(1).iloc[:, [2, 0, 1]]
    if tests is not None:
        sections["Score tests" if isinstance(result, VarianceEstimate) else "Likelihood-ratio tests"] = tests
    if draws is not None:
        sections[draws.title] = draws.summary(level)

    def fields() -> dict[str, object]:
        found: dict[str, object] = {
            "param_max": best,
            **top,
            "level": level,
            "confint": by_row(intervals(result)),
        }
        found |= {"coefficients": {} if model is None else model.coefficients.to_dict(), "nobs": result.nobs}
        if model is not None and len(model.parts) > 1:
            found["dispersion_coefficients"] = model.estimates("dispersion").to_dict()
        if others:
            found["also"] = {
                label: {"param_max": _maximum(each)[0], "confint": by_row(intervals(each))}
                for label, each in list(profiles.items())[1:]
            }
        if tests is not None:
            found["tests"] = records(tests, "hypothesis")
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
        own = summary() if summary else str(result.summary(level))
        return "\n\n".join([own.rstrip(), *extras])

    draw = partial(plot_profiles, profiles, alpha=level) if others else partial(result.plot, alpha=level)
    return Results(result, text, fields, table, draw, level=level, sections=sections)


@with_groups
def profile(
    file: File,
    formula: Formula,
    request: ProfileOptions,
    rows: RowOptions,
    boot: BootstrapOptions,
    test: Tests = None,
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
    """Estimate the variance function by EQL or a likelihood.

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
        data, source = load_table(file, [formula, request.dformula or "", *rows.given.values()], reading)
        profiles: dict[str, Profiled] = {}
        for label in dict.fromkeys(each.label for each in requests):
            profiles[label] = fitters[label](data=data, **rows.given)
            if also and getattr(profiles[label], "dim", 1) > 1:
                raise InputError("--also compares profiles of one parameter, and this has more.")
        result = profiles[request.label]
        tests = run_tests(result, test, level)
        draws = boot.run(result, request.n_jobs, out.verbose)
        results = profile_results(profiles, level, tests, draws)
        deliver(results, out, source, warnings, check_r)
