"""The kinds of response, and for each its variance family and the families of `glm` that go with it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats
from eqlpy.core.data import ModelData
from eqlpy.core.inputs import check_range
from eqlpy.core.response import Response
from eqlpy.errors import InputError
from eqlpy.families import (
    Family,
    Gamma,
    VarianceFamily,
    binomial,
    extBinomialVarianceFamily,
    gaussian,
    inverse_gaussian,
    make_link,
    powerVarianceFamily,
    quasibinomial,
    quasipoisson,
    tweedie,
    wedderburn,
)
from eqlpy.families.family import NON_NEGATIVE, SHARE, Start
from eqlpy.families.links import link_power
from eqlpy.families.parametric import (
    ExtBinomialFamily,
    NegativeBinomialFamily,
    PowerFamily,
    SignedPowerFamily,
    share_power_family,
)
from eqlpy.solver.rows import Block
from eqlpy.solver.starts import mean_response

KINDS = ("amounts", "counts", "rates", "shares")
_SMALL = 0.05  # below which μ(1 − μ) is as good as μ, so that shares need not be told from small amounts
_POWERS = {0: gaussian, 1: quasipoisson, 2: Gamma, 3: inverse_gaussian}


def read_kind(kind: object) -> str | None:
    return None if kind is None else match_arg(kind, KINDS, "kind").replace("rates", "counts")


def _trials(block: Block) -> tuple[int, int]:
    """Count the blocks that have successes and failures, and those with a weight that is not whole."""
    weights = block.prior_weights
    return int(block.trials is not None), int(not np.allclose(weights, np.rint(weights), rtol=1e-7, atol=0))


def _between(low: float, high: float, block: Block) -> int:
    return int(np.any((block.y > low) & (block.y < high)))


def _rival(kind: str, response: Response) -> str:
    """Return the kind that the values alone cannot tell from this one, if there is any."""
    if kind == "shares":
        return "rates" if response.per_exposure else "amounts"
    if kind == "amounts":
        return "counts" if response.whole else "rates" if response.per_exposure and response.shares else ""
    return "amounts" if kind == "counts" and not response.zeros else ""


@dataclass(frozen=True)
class Kind:
    """What a response was taken for: its `name`, the same in `words`, and its variance `family`."""

    name: str
    words: str
    family: VarianceFamily
    response: Response
    trials: bool  # it is successes out of trials
    rival: str  # what else it may be, if its kind is a guess

    @classmethod
    def of(cls, data: ModelData, given: str | None, family: VarianceFamily | None, link: Any) -> Kind:
        """Tell the kind, unless it is `given`, and check the response against it."""
        rows, name = data.rows, data.response_name
        response = Response.find(rows)
        successes, fractional = rows.reduce(_trials) if response.shares else (0, 1)
        trials = bool(successes or (response.rates and not fractional))
        if given is None and isinstance(family, ExtBinomialFamily):
            given = "shares"
        if given == "shares" or isinstance(family, ExtBinomialFamily):
            check_range(rows, name, SHARE, "A share")
        elif given == "counts" or isinstance(family, NegativeBinomialFamily):
            check_range(rows, name, NON_NEGATIVE, "A count")
        if response.min == response.max:
            raise InputError(
                f"The response {name} is {response.min:g} in every row, so it has no variance to explain."
            )
        if not response.binary and not rows.reduce(partial(_between, response.min, response.max)):
            raise InputError(
                f"The response {name} takes only the values {response.min:g} and {response.max:g}, so its mean fixes "
                "its variance, and there is no variance function to estimate. Code it as 0 and 1, and use glm with "
                "family=binomial."
            )
        shares = response.shares and (trials or (response.max > _SMALL and not response.rates))
        found = "shares" if shares else "counts" if response.counts or response.rates else "amounts"
        kind = "binary" if response.binary else "signed" if response.negatives else given or found
        words = {
            "binary": "0/1 rows",
            "signed": f"amounts, of which {response.negatives:,} are negative",
            "shares": "successes out of trials" if trials else "shares",
            "counts": "rates, with exposures as weights" if response.per_exposure else "counts",
            "amounts": "amounts",
        }[kind]
        edges = [f"{response.zeros:,} zero{'s' * (response.zeros > 1)}"] * bool(response.zeros)
        edges += [f"{response.ones:,} one{'s' * (response.ones > 1)}"] * bool(
            response.ones and kind == "shares"
        )
        if edges and kind not in ("binary", "signed"):
            words += f", with {' and '.join(edges)}"
        rival = "" if given or successes else _rival(kind, response)
        if rival:
            words += f' (a guess; if they are {rival}, pass kind="{rival}")'
        if family is None:
            family = share_power_family() if kind in ("shares", "binary") else powerVarianceFamily()
        if link is not None:
            family = replace(family, link=make_link(link))
        if kind != "signed" and not np.isfinite(family.link.linkfun(centre := mean_response(rows))):
            raise InputError(
                f"The {family.link_name} link cannot reach {centre:.4g}, the mean of {name}. Choose another link."
            )
        if kind == "signed" and isinstance(family, PowerFamily):
            family = replace(SignedPowerFamily(**vars(family)), easy_point=(1,))
        return cls(kind, words, family, response, trials and kind == "shares", rival)

    @property
    def shares(self) -> bool:
        """Whether the variance falls towards a mean of 1."""
        return self.response.shares and self.family.vanishes_at(1)

    @property
    def binomial(self) -> Family:
        """The family for 0/1 rows."""
        return binomial(self.family.link if self.shares else "logit")

    @property
    def like_percentages(self) -> bool:
        return self.response.min >= 0 and 50 < self.response.max <= 100

    @property
    def finite_deviance(self) -> Floats:
        """Each parameter's value from which on the zeros or ones have an infinite deviance."""
        zeros, ones, highest = self.response.zeros, self.response.ones, np.full(self.family.dim, np.inf)
        if isinstance(self.family, PowerFamily | ExtBinomialFamily) and zeros:
            highest[0] = 2
        if isinstance(self.family, ExtBinomialFamily) and ones:
            highest[-1] = 2
        return highest

    @property
    def customary(self) -> Floats | None:
        """The exponents that one would take without asking the data."""
        if not isinstance(self.family, PowerFamily | ExtBinomialFamily):
            return None
        amounts = 1.5 if self.response.zeros else 2
        return np.full(self.family.dim, {"amounts": amounts, "signed": 0}.get(self.name, 1), dtype=float)

    def glm_family(self, point: Floats) -> Family:
        """Return the family of `glm` at a point, as a user would write it."""
        family, link, (theta, *_) = self.family, self.family.link, point
        member = family.family(*point)
        if isinstance(family, ExtBinomialFamily):
            named = {1: quasibinomial, 2: wedderburn}.get(theta) if (point == theta).all() else None
            return extBinomialVarianceFamily(link).family(theta, point[-1]) if named is None else named(link)
        if not isinstance(family, PowerFamily) or (self.response.negatives and theta):
            return member
        if theta in _POWERS and (theta < 2 or not self.response.zeros):
            return _POWERS[int(theta)](link)
        if (exponent := link_power(link)) is not None:
            return tweedie(theta, exponent)
        if not self.response.zeros:
            return member
        return replace(member, support=NON_NEGATIVE, start=Start(at_zero=0.1))
