"""The `tweedie` families of one link, as a variance family for the solver to run through."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from eqlpy.errors import InputError
from eqlpy.families.family import Family
from eqlpy.families.parametric import PowerFamily
from eqlpy.families.standard import tweedie


@dataclass(frozen=True, repr=False)
class TweedieFamily(PowerFamily):
    link_power: float | str

    @classmethod
    def with_link(cls, link_power: float | str | None) -> TweedieFamily:
        if link_power is None:
            raise InputError(
                "link_power must not change with the power. Give a number, such as 0 for the log link."
            )
        link = tweedie(1.5, link_power).link_function
        return cls("Tweedie", link, ["p"], "explicit", link_power, equation=", V(mu) = mu^p", trial_values=())

    def family(self, *values: ArrayLike, **named: float) -> Family:
        return tweedie(self.read_point(values, named)["p"], self.link_power)

    @property
    def link_name(self) -> str:
        return "log" if self.link.standard == "log" else self.link.name
