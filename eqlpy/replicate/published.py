"""The published values, and when a computed one matches. The head of ``published.toml`` explains its fields.

A value agrees if it lies within half a unit of the last printed digit. A simulated value may differ by 4 standard
errors of the difference, counting the error of both simulations. The docstring of each author's module has the
other allowances.
"""

import math
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, TypeAlias

DATA = Path(__file__).with_name("published.toml")
_REASONS = ("erratum", "unpublished", "note")
REPRODUCED, ERRATUM, NOT_REPRODUCIBLE, FAILED = "reproduced", "erratum", "not reproducible", "failed"
VERDICTS = (REPRODUCED, ERRATUM, NOT_REPRODUCIBLE, FAILED)
STANDARD_ERRORS = 4  # at 3, chance alone would fail a few of Auer's 1,200 values
AS_PUBLISHED = "="
_TWO_READINGS = (
    "A few entries of the scan allow two readings; the one that agrees with a recomputation was taken."
)


@dataclass(frozen=True)
class Claim:
    """One printed number, or a column of them. Values are text, since their digits tell their precision.

    A pooled claim is the mean of its `rows`.
    """

    work: str
    topic: str
    place: str
    quantity: str
    published: tuple[str, ...]
    labels: tuple[str, ...]
    recipe: str = ""
    given: Mapping[str, object] = field(default_factory=dict)
    key: str = ""
    right: tuple[str, ...] = ()
    erratum: str = ""
    unpublished: str = ""
    note: str = ""
    truncated: bool = False
    rounded_to: float = 0.0
    two_readings: bool = False
    tolerance: float = 0.0
    samples: int = 0
    right_samples: int = 0
    only_full: bool = False
    only_pooled: bool = False
    rows: tuple["Claim", ...] = ()

    def __post_init__(self) -> None:
        if not self.published or {len(self.labels), len(self.right or self.labels)} != {len(self.published)}:
            raise ValueError(f"{self.source}, {self.quantity}: labels and values differ in number.")
        if self.erratum and not self.right:
            raise ValueError(f"{self.source}, {self.quantity}: an erratum needs the right value.")
        if self.right and not (self.erratum or self.unpublished):
            raise ValueError(f"{self.source}, {self.quantity}: a right value needs a reason.")
        if not (self.recipe or self.unpublished):
            raise ValueError(f"{self.source}, {self.quantity}: give a recipe, or say what is unpublished.")
        if self.recipe and self.unpublished and not self.right:
            raise ValueError(f"{self.source}, {self.quantity}: without a right value any result would pass.")

    @property
    def source(self) -> str:
        return f"{self.work}, {self.place}"


def _merged(outer: Mapping[str, Any], inner: Mapping[str, Any]) -> dict[str, Any]:
    return {**outer, **inner, "given": {**outer.get("given", {}), **inner.get("given", {})}}


def _claims(fields: dict[str, Any], reasons: Mapping[str, str]) -> Iterator[Claim]:
    variant = fields.pop("as_printed", None)
    published, right = (tuple(fields.get(name, "").split()) for name in ("published", "right"))
    numbered = [str(i + 1) for i in range(len(published))] if len(published) > 1 else [""]
    read: dict[str, Any] = {name: reasons[fields[name]] for name in _REASONS if name in fields}
    read |= {"published": published, "right": right, "labels": tuple(fields.get("labels", numbered))}
    yield Claim(**fields | read)
    if variant is not None:
        shared = {name: value for name, value in fields.items() if name not in ("right", "erratum")}
        shared["quantity"] += ", by the author's method"
        yield from _claims(_merged(shared, variant), reasons)


def _false_rate(row: Claim, label: str) -> str | None:
    """Return a rate of false finds that a row prints, or the mean of those that it prints one by one."""
    printed = dict(zip(row.labels, row.published, strict=True))
    if label in printed:
        misprinted = row.erratum and row.right[row.labels.index(label)] != AS_PUBLISHED
        return None if misprinted else printed[label]
    active: Any = row.given["mean"]
    rates = [float(rate) for name, rate in printed.items() if name[2:].isupper() and name[2:] not in active]
    return str(fmean(rates)) if rates and label == "α mean false" else None


def _pool(fields: dict[str, Any], rows: Sequence[Claim], reasons: Mapping[str, str]) -> Claim:
    """Return the claim that averages the rates of false finds over the rows of a table."""
    parts = [
        replace(row, labels=(label,), published=(rate,), right=(), erratum="", unpublished="")
        for label in fields["labels"]
        for row in rows
        if (rate := _false_rate(row, label))
    ]
    means = [
        fmean(float(part.published[0]) for part in parts if part.labels == (label,))
        for label in fields["labels"]
    ]
    quantity = f"{fields['quantity']} over {len({part.quantity for part in parts})} rows"
    published = " ".join(f"{mean:.3f}" for mean in means)
    return replace(
        next(_claims(fields | {"quantity": quantity, "published": published}, reasons)), rows=tuple(parts)
    )


def read_claims(full: bool = True) -> list[Claim]:
    """Return the published values; without `full`, only a sample of those that take a simulation."""
    content = tomllib.loads(DATA.read_text(encoding="utf-8"))
    reasons = {name: " ".join(text.split()) for name, text in content["reasons"].items()}
    claims: list[Claim] = []
    for group in content["group"]:
        entries, pool = group.pop("claim"), group.pop("pool", None)
        rows = [claim for fields in entries for claim in _claims(_merged(group, fields), reasons)]
        rows = [row for row in rows if full or not row.only_full]
        claims += [row for row in rows if not row.only_pooled]
        if pool and (full or not pool.get("only_full")):
            shared = group | {"quantity": "false finds, pooled", "note": "pooled", "only_full": False}
            claims.append(_pool(_merged(shared, pool), rows, reasons))
    return claims


class Simulated(NamedTuple):
    """A Monte Carlo estimate. The same simulation with n samples has the error `spread` / √n."""

    value: float
    error: float
    spread: float


Value: TypeAlias = float | str | Simulated


def last_place(printed: str) -> int:
    """Return the power of ten of the last printed digit.

    >>> last_place("2.50"), last_place("3.420e-11")
    (-2, -14)
    """
    return int(Decimal(printed.removeprefix("<")).as_tuple().exponent)


def miss(
    value: Value,
    printed: str,
    samples: int = 0,
    truncated: bool = False,
    tolerance: float = 0.0,
    rounded_to: float = 0.0,
) -> float:
    """Return the distance from a printed value over the distance allowed: up to 1 is a match.

    >>> miss(2.4906, "2.49") <= 1 < miss(2.4906, "2.490")
    True
    """
    if isinstance(value, str):
        return 0.0 if value == printed else math.inf
    number = value.value if isinstance(value, Simulated) else value
    if printed.startswith("<"):
        return 0.0 if number < float(printed[1:]) else math.inf
    centre, allowed = float(printed), (rounded_to or 10.0 ** last_place(printed)) / 2
    if truncated:
        centre += math.copysign(allowed, centre)
    allowed += max(tolerance, 1e-12) * abs(centre)  # an exact half may be rounded either way
    if isinstance(value, Simulated):
        allowed += STANDARD_ERRORS * math.hypot(value.error, value.spread / samples**0.5 if samples else 0)
    distance = abs(number - centre) / allowed
    return distance if math.isfinite(distance) and math.isfinite(allowed) else math.inf


@dataclass(frozen=True)
class Check:
    """A claim beside the values computed for it, or beside the error that took their place."""

    claim: Claim
    computed: tuple[Value, ...] = ()
    error: str = ""

    @property
    def counts(self) -> bool:
        """Whether this can fail. A printed value without data is listed, but is no check."""
        return bool(self.claim.recipe)

    def _from_published(self) -> list[float]:
        c = self.claim
        pairs = zip(self.computed, c.published, strict=True)
        return [
            miss(value, printed, c.samples, c.truncated, c.tolerance, c.rounded_to)
            for value, printed in pairs
        ]

    @property
    def misses(self) -> list[float]:
        """Each value's `miss` of what it must match: the right value, where one is given."""
        if not self.computed:
            return []
        claim, found = self.claim, self._from_published()
        for i, right in enumerate(claim.right):
            if right != AS_PUBLISHED:
                found[i] = miss(self.computed[i], right, claim.right_samples)
        return found

    @property
    def worst(self) -> int:
        """The position of the value that fails by most, or else of that farthest from the printed one."""
        if not self.computed:
            return 0
        found = self.misses if self.verdict == FAILED else self._from_published()
        return found.index(max(found))

    @property
    def verdict(self) -> str:
        if not self.counts:
            return NOT_REPRODUCIBLE
        if self.error or max(self.misses) > 1:
            return FAILED
        if max(self._from_published()) <= 1:
            return REPRODUCED
        return ERRATUM if self.claim.erratum else NOT_REPRODUCIBLE

    @property
    def reason(self) -> str:
        """What a reader needs to understand the verdict."""
        claim, verdict = self.claim, self.verdict
        why = {ERRATUM: claim.erratum, NOT_REPRODUCIBLE: claim.unpublished, FAILED: self.error}.get(verdict)
        if verdict == FAILED and not why:
            why = f"The computed value misses the {'right' if claim.right else 'published'} one."
        allowance = claim.tolerance and f"A relative difference of {claim.tolerance:g} is allowed."
        truncation = claim.truncated and "The printed digits are cut off, not rounded."
        rounding = claim.rounded_to and f"The printed values are taken as rounded to {claim.rounded_to:g}."
        scan = claim.two_readings and _TWO_READINGS
        return " ".join(text for text in (why, claim.note, allowance, truncation, rounding, scan) if text)
