"""Links and families, as JSON and back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn, TypeAlias

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.families import likelihoods, links, variances
from eqlpy.families.family import Family, Support
from eqlpy.families.link_families import AsymmetricLink
from eqlpy.families.links import TRIAL_MEANS, Link
from eqlpy.families.parametric import VarianceFamily
from eqlpy.families.variances import Variance
from eqlpy.stored.fields import Field, Json, numbers_json, optional
from eqlpy.stored.own_functions import Given, ask, check_trial, trial_json

# Each type by its name in a file, with the fields that are stored. A field that a class gains needs a default.
_Types: TypeAlias = dict[str, tuple[type, tuple[str, ...]]]
_OF_LINK = ("name", "clamp")
_LINKS: _Types = {
    "log": (links.Log, _OF_LINK),
    "power": (links.Power, (*_OF_LINK, "exponent")),
    "logit": (links.Logit, _OF_LINK),
    "probit": (links.Probit, _OF_LINK),
    "cauchit": (links.Cauchit, _OF_LINK),
    "cloglog": (links.Cloglog, _OF_LINK),
    "loglog": (links.Loglog, _OF_LINK),
    "asymmetric": (AsymmetricLink, (*_OF_LINK, "exponent")),
}
_VARIANCES: _Types = {
    "power": (variances.PowerVariance, ("theta",)),
    "signed power": (variances.SignedPowerVariance, ("theta",)),
    "patched square": (variances.PatchedSquareVariance, ("theta", "zero_at", "truncated")),
    "negative binomial": (variances.NegativeBinomialVariance, ("theta",)),
    "binomial": (variances.BinomialVariance, ()),
    "extended binomial": (variances.ExtBinomialVariance, ("k", "l")),
    "wedderburn": (variances.WedderburnVariance, ("k", "l")),
}
_LIKELIHOODS: _Types = {
    "normal": (likelihoods.Normal, ()),
    "inverse gaussian": (likelihoods.InverseGaussian, ()),
    "gamma": (likelihoods.GammaDistribution, ()),
    "poisson": (likelihoods.Poisson, ()),
    "binomial": (likelihoods.Binomial, ()),
    "negative binomial": (likelihoods.NegativeBinomial, ("theta",)),
}
_FLAGS = ("counts_successes", "counts_events", "quasi", "declares_dispersion")
_READERS = {"name": Field.text, "clamp": Field.flag, "truncated": Field.flag}  # the other fields are numbers


def _typed_json(types: _Types, value: Any) -> Json | None:
    """Write one of `types`; anything else is a user's own."""
    for name, (kind, members) in types.items():
        if type(value) is kind:
            own = {key: getattr(value, key) for key in members}
            return {"type": name} | {key: x if key in _READERS else numbers_json(x) for key, x in own.items()}
    return None


def _read_typed(types: _Types, field: Field) -> Any:
    kind, members = types[field["type"].choice(types)]
    return kind(**{key: _READERS.get(key, Field.number)(field[key]) for key in members})


def _link_values(link: Link) -> Floats:
    eta = link.linkfun(TRIAL_MEANS)
    return np.array([eta, link.linkinv(eta), link.mu_eta(eta)])


def link_json(link: Link) -> Json:
    own = {"type": "own", "name": str(link.name)}
    return _typed_json(_LINKS, link) or own | {"trial": trial_json(partial(_link_values, link))}


def read_link(field: Field, given: Given) -> Link:
    if field["type"].value != "own":
        link: Link = _read_typed(_LINKS, field)
        if isinstance(link, links.Power):
            field["exponent"].require(field["exponent"].finite(), "other than 0")
        return link
    name = field["name"].text()
    link = given.find(name, lambda found: isinstance(found, Link)) or ask("link", [name], "custom_link(...)")
    check_trial(name, partial(_link_values, link), field["trial"])
    return link


@dataclass(frozen=True)
class _AbsentVariance(Variance):
    """A user's variance function that was not given again. Predictions of the mean do without it."""

    name: str

    def value(self, mu: Floats) -> NoReturn:
        ask("variance family", [self.name], "varianceFamily(...)")

    def log_slope(self, mu: Floats) -> NoReturn:
        self.value(mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> NoReturn:
        self.value(mu)


def _variance_json(family: Family) -> Json:
    variance = getattr(family.variance, "inner", family.variance)
    if known := _typed_json(_VARIANCES, variance):
        return known
    point = numbers_json(getattr(variance, "params", ()))
    return {"type": "own", "params": point, "trial": trial_json(partial(variance, TRIAL_MEANS))}


def _read_variance(field: Field, name: str, given: Given) -> Variance:
    if field["type"].value != "own":
        return _read_typed(_VARIANCES, field)
    point = field["params"].vector().tolist()
    if (family := given.find(name, lambda found: isinstance(found, VarianceFamily))) is None:
        return _AbsentVariance(name)

    def member() -> Variance:
        return family.family(*point).variance

    check_trial(name, lambda: member()(TRIAL_MEANS), field["trial"])
    return member()


def family_json(family: Family) -> Json:
    """Write all of a family but its link, which is that of the mean's part."""
    support = family.support
    return {
        "name": family.family,
        "call": family.call,
        "params": [{"name": name, "value": numbers_json(value)} for name, value in family.params.items()],
        "variance": _variance_json(family),
        "likelihood": optional(partial(_typed_json, _LIKELIHOODS), family.likelihood),
        "dispersion": optional(float, family.dispersion),
        "support": numbers_json([support.lower, support.upper]),
        "closed": [bool(support.with_lower), bool(support.with_upper)],
        **{flag: bool(getattr(family, flag)) for flag in _FLAGS},
    }


def _no_start(call: str, *_: object) -> NoReturn:
    raise InputError(
        f"The family of a loaded model has no starting values. To fit with it, make {call} anew."
    )


def read_family(field: Field, link: Link, given: Given) -> Family:
    name, call = field["name"].text(), field["call"].text()
    (lower, upper), closed = field["support"].vector(2).tolist(), map(Field.flag, field["closed"].items(2))
    family = Family(
        name,
        link,
        _read_variance(field["variance"], name, given),
        Support(lower, upper, *closed),
        partial(_no_start, call),
        call,
        field["likelihood"].optional(partial(_read_typed, _LIKELIHOODS)),
        field["dispersion"].optional(Field.finite),
        params={each["name"].text(): each["value"].number() for each in field["params"].items()},
    )
    flags: dict[str, Any] = {flag: field[flag].flag() for flag in _FLAGS}
    return replace(family, **flags)
