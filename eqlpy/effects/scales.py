"""The way from a linear predictor back to the response: through the link, and any function of it in the formula."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.effects.predictors import Predictors
from eqlpy.errors import FormulaError
from eqlpy.families.links import Link, Power, make_link
from eqlpy.formula.deparse import deparse, variable_name
from eqlpy.formula.evaluate import Evaluator, FitScope
from eqlpy.formula.syntax import Call, Chain, Group, Name, Node, Unary
from eqlpy.formula.values import Factor

_TRIALS = np.array([0.1, 0.2, 0.4])
_LOG, _LOGIT = make_link("log").unclamped(), make_link("logit").unclamped()


@dataclass(frozen=True, repr=False)
class _Linear(Link):
    """η = `factor` × μ + `shift`."""

    factor: float
    shift: float

    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        return (eta - self.shift) / self.factor, np.full_like(eta, 1 / self.factor)


class _Exp(Link):
    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.log(np.maximum(eta, 0)), 1 / eta


class _Asin(Link):
    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        eta = np.clip(eta, -np.pi / 2, np.pi / 2)
        return np.sin(eta), np.cos(eta)


class _Asinh(Link):
    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.sinh(eta), np.cosh(eta)


def _linear(factor: float, shift: float = 0) -> Link:
    return _Linear("", factor, shift)


def _power(exponent: float) -> Link:
    return _linear(1) if exponent == 1 else Power("", exponent, clamp=False)


# What undoes each function, in the order in which it is applied.
_FUNCTIONS: dict[str, list[Link]] = {
    "I": [],
    "log": [_LOG],
    "log2": [_linear(1 / np.log(2)), _LOG],
    "log10": [_linear(1 / np.log(10)), _LOG],
    "log1p": [_LOG, _linear(1, 1)],
    "sqrt": [_power(0.5)],
    "exp": [_Exp("")],
    "asin": [_Asin("")],
    "asinh": [_Asinh("")],
    "qlogis": [_LOGIT],
    "qnorm": [make_link("probit").unclamped()],
}
_CONSTANT_LAST: dict[str, Callable[[float], list[Link]]] = {
    "+": lambda c: [_linear(1, c)],
    "-": lambda c: [_linear(1, -c)],
    "*": lambda c: [_linear(c)],
    "/": lambda c: [_linear(1 / c)],
    "^": lambda c: [_power(c)],
}
_CONSTANT_FIRST = _CONSTANT_LAST | {
    "-": lambda c: [_linear(-1, c)],
    "/": lambda c: [_linear(c), _power(-1)],
    "^": lambda c: [_linear(np.log(c)), _LOG],
}


class Scale(NamedTuple):
    """A scale by its `name`, and the `links` whose inverses, in turn, lead from it to the response.

    `response` names that, if the formula bends it. `column` heads the estimates that are carried back.
    """

    name: str = ""
    links: tuple[Link, ...] = ()
    column: str = "emmean"
    response: str = ""

    @np.errstate(all="ignore")
    def back(self, eta: Floats, around: Floats | None = None) -> tuple[Floats, Floats]:
        """Return values on the scale of the response, and their slopes.

        A power turns or breaks at 0, so the ends of an interval `around` some estimates stop there.
        """
        slope, centre = np.ones_like(eta), eta if around is None else around
        for link in self.links:
            if isinstance(link, Power):
                side = np.where(centre < 0, -1, 1) if link.exponent == -1 else 1
                eta, centre = (np.where(x * side < 0, 0.0 * side, x) for x in (eta, centre))
            (eta, own), centre = link.means(eta), link.means(centre)[0]
            slope = slope * own
        return eta, slope

    def arrived(self) -> Scale:
        """Return the scale of estimates that have been carried back for good."""
        return self._replace(links=(), name="" if self.links else self.name)

    def interval(self, eta: Floats, half: Floats) -> tuple[Floats, Floats]:
        """Carry intervals of some half-widths back to the response."""
        half = np.where(self.back(eta)[1] < 0, -half, half)
        return self.back(eta - half, eta)[0], self.back(eta + half, eta)[0]

    @np.errstate(all="ignore")
    def of_differences(self) -> Scale | None:
        """Return the scale on which differences are ratios or odds ratios, if they are."""
        mu, slope = self.back(_TRIALS)
        for rate, name, column in (
            (slope / mu, self.name, "ratio"),
            (slope / (mu * (1 - mu)), "log odds ratio", "odds.ratio"),
        ):
            if rate[0] > 0 and np.allclose(rate, rate[0], 1e-11, 0):
                return Scale(name, (_linear(1 / rate[0]), _LOG), column)
        return None


class _Response:
    """Takes the functions off a response one by one, from the outside."""

    def __init__(self, model: Predictors) -> None:
        fitted = model.fitted
        self.evaluator = Evaluator(FitScope(fitted.table, fitted.arguments["env"] or {}))

    def values(self, node: Node) -> Floats:
        value = self.evaluator.evaluate(node)
        return np.full(len(value), np.nan) if isinstance(value, Factor) else value.values.ravel()

    def constant(self, node: Node) -> np.float64 | None:
        return values[0] if len(values := self.values(node)) == 1 else None

    def step(self, node: Node) -> tuple[list[Link], Node] | None:
        match node:
            case Group(inner):
                return [], inner
            case Unary("-", inner):
                return [_linear(-1)], inner
            case Call(function, (inner,)) if function in _FUNCTIONS:
                return _FUNCTIONS[function], inner
            case Call("log" | "logb", (inner, base)) if (c := self.constant(base)) is not None:
                return [_linear(1 / np.log(c)), _LOG], inner
            case Call("scale", (inner, *_)):
                x, z = self.values(inner), self.values(node)
                factor = float(np.nanstd(z) / np.nanstd(x))
                return [_linear(factor, float(np.nanmean(z) - factor * np.nanmean(x)))], inner
            case Chain((*before, last), (*earlier, operator)) if operator in _CONSTANT_LAST:
                first = Chain(tuple(before), tuple(earlier)) if earlier else before[0]
                if (c := self.constant(last)) is not None:
                    return _CONSTANT_LAST[operator](c), first
                if (c := self.constant(first)) is not None:
                    return _CONSTANT_FIRST[operator](c), last
        return None

    @np.errstate(all="ignore")
    def undone(self, node: Node) -> tuple[list[Link], Node]:
        """Return what leads back from an expression as far as its values allow, and the expression there."""
        links: list[Link] = []
        while (step := self.step(node)) is not None:
            outer, inner = self.values(node), self.values(step[1])
            known = np.isfinite(outer) & np.isfinite(inner) if outer.shape == inner.shape else None
            if known is None or not known.any():
                break
            found = Scale(links=tuple(step[0])).back(outer[known])[0]
            if not np.allclose(found, inner[known], 1e-6, 1e-9 * np.abs(inner[known]).max()):
                break  # as for the square of numbers of both signs
            links, node = links + step[0], step[1]
        return links, node


def briefly_written(expression: str) -> str:
    """Round the long numbers in an expression, such as the power that `boxcox` found."""
    return re.sub(r"(?<![\w.])\d+\.\d{7,}(e[-+]\d+)?", lambda number: f"{float(number[0]):.4g}", expression)


def _response(model: Predictors) -> Node:
    terms = model.fit.parts[0].spec.terms
    assert terms.response is not None
    return terms.variables[terms.response]


def mean_name(model: Predictors) -> str:
    """Name the mean of the response. That of a factor, or of successes and failures, is a probability."""
    design, node = model.fit.data.all_rows(model.purpose).design, _response(model)
    name = briefly_written(model.fit.data.response_name)
    if levels := design.response_levels:
        return f"probability that {name} is {levels[1] if len(levels) == 2 else f'not {levels[0]}'}"
    if design.y.ndim == 2 and design.y.shape[1] == 2:
        match node:
            case Call("cbind", (successes, _)):
                return f"probability of {variable_name(successes)}"
        return f"probability of success in {name}"
    return f"mean of {name}"


def _transformation(model: Predictors) -> Scale:
    node = _response(model)
    try:
        links, inner = _Response(model).undone(node)
    except FormulaError:
        return Scale()
    called = node.function if isinstance(node, Call) else ""
    if all(isinstance(link, _Linear) for link in links) and called != "scale":
        # A share such as y / 10 is itself the response. R heads its column so if it stands in I().
        name = "" if isinstance(node, Name) else briefly_written(deparse(node))
        return Scale(name, column="response" if called == "I" else "emmean")
    if isinstance(node, Call) and called == "I":
        node = node.arguments[0]
    name = node.function if isinstance(node, Call) and node.arguments == (inner,) else deparse(node)
    return Scale(briefly_written(name), tuple(links), "response", variable_name(inner) * (called != "scale"))


def are_possible(model: Predictors, eta: Floats) -> bool:
    """Say whether the family, and any power of the response in the formula, can take these linear predictors."""
    mu, y = model.fit.parts[0].link.linkinv(eta), model.block.y
    for link in _transformation(model).links:
        if isinstance(link, Power) and y.min() >= 0 and (mu < 0).any():
            return False
        mu, y = link.linkinv(mu), link.linkinv(y)
    return model.admits(eta)


def scale_of(model: Predictors) -> Scale:
    """Return the scale of the linear predictor of the mean. Without links, it is that of the response."""
    link, family, own = model.fit.parts[0].link, getattr(model.fit, "family", None), _transformation(model)
    if link.standard == "identity":
        return own
    name = link.standard or link.name
    if own.links:
        return own._replace(name=f"{own.name}[{name}]", links=(link.unclamped(), *own.links))
    events = getattr(family, "counts_events", False)
    usual = "rate" if events else "prob" if model.counts_successes else "response"
    return Scale(name, (link.unclamped(),), usual if own.column == "emmean" else own.column)
