"""From the flags of ``eqlpy profile`` to a call of `eql`, `tweedie_profile` or `boxcox`."""

from dataclasses import dataclass, fields, replace
from typing import Annotated, Any

from typer import Option

from eqlpy import families
from eqlpy.arguments import match_arg
from eqlpy.cli.grid import parse_grid
from eqlpy.cli.options import Jobs, number_or_word, read_family
from eqlpy.errors import InputError, did_you_mean
from eqlpy.models.eql.criteria import CRITERIA
from eqlpy.models.eql.eql import eql
from eqlpy.models.transformations.boxcox import boxcox
from eqlpy.models.tweedie.profile import tweedie_profile

_VARIANCES = {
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

    def fitter(self, formula: str, verbose: int) -> Any:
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

    def _family(self) -> dict[str, Any]:
        links, name = _LINKS.get(self.link or ""), self.family.casefold()
        if name in _VARIANCES:
            fixed = [self.link] if self.link and not links else []
            return {"family": _VARIANCES[name](*fixed), **({"link": links} if links else {})}
        if links:
            return {"family": read_family(self.family, None), "link": links}
        known = [*_VARIANCES, *_LIKELIHOODS]
        raise InputError(
            f"--family must be one of {', '.join(known)}, not {self.family!r}.{did_you_mean(name, known)} "
            "A family with a fixed variance belongs in `eqlpy glm`, unless --link is a family of links."
        )
