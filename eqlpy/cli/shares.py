"""The flags and JSON keys that ``eqlpy betareg``, ``betatree`` and ``betamix`` share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from eqlpy import BetaFit, BetaMixture, BetaTree

MeanLink = Annotated[str, Option(metavar="NAME", help="logit, probit, cloglog, cauchit, log or loglog.")]
PrecisionLink = Annotated[str, Option(metavar="NAME", help="identity, log or sqrt.")]
Zeros = Annotated[
    str,
    Option(metavar="POLICY", help="For exact zeros and ones: error, drop, shift, or a bound such as 0.01."),
]


def share_fields(fit: "BetaFit | BetaTree | BetaMixture", notes: Iterable[str]) -> dict[str, object]:
    return {
        "link": fit.link.name,
        "link_phi": fit.link_phi.name,
        **{name: getattr(fit, name) for name in ("formula", "loglik", "aic", "nobs", "converged")},
        "df": fit.logLik().df,
        "bic": fit.BIC(),
        "notes": list(filter(None, notes)),
    }
