"""The published values. The head of ``published.toml`` explains its fields."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

DATA = Path(__file__).with_name("published.toml")
_REASONS = ("erratum", "unpublished", "note")


@dataclass(frozen=True)
class Claim:
    """One printed number, or a column of them. Values are text, since their digits tell their precision."""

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
    tolerance: float = 0.0
    samples: int = 0
    right_samples: int = 0
    only_full: bool = False

    def __post_init__(self) -> None:
        if not self.published or {len(self.labels), len(self.right or self.labels)} != {len(self.published)}:
            raise ValueError(f"{self.source}, {self.quantity}: labels and values differ in number.")
        if self.erratum and not self.right:
            raise ValueError(f"{self.source}, {self.quantity}: an erratum needs the right value.")
        if self.right and not (self.erratum or self.unpublished):
            raise ValueError(f"{self.source}, {self.quantity}: a right value needs a reason.")
        if not (self.recipe or self.unpublished):
            raise ValueError(f"{self.source}, {self.quantity}: give a recipe, or say what is unpublished.")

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


def read_claims(full: bool = True) -> list[Claim]:
    """Return the published values; without `full`, only a sample of those that take a simulation."""
    content = tomllib.loads(DATA.read_text(encoding="utf-8"))
    reasons = {name: " ".join(text.split()) for name, text in content["reasons"].items()}
    claims: list[Claim] = []
    for group in content["group"]:
        for fields in group.pop("claim"):
            claims += _claims(_merged(group, fields), reasons)
    return [claim for claim in claims if full or not claim.only_full]
