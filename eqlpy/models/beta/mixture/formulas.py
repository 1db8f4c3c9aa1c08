"""The up to three parts of a mixture's formula, and the terms that its components share."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from eqlpy.arrays import Bools
from eqlpy.errors import ArgumentError, FormulaError
from eqlpy.formula import ModelSpec, parse_formula
from eqlpy.formula.deparse import deparse
from eqlpy.formula.syntax import Call, Node, names_in
from eqlpy.formula.terms import Terms, expand_terms
from eqlpy.formula.update import Term, rows_formula, spelt_terms

_ONE, _NONE = parse_formula("~ 1 | 0").parts
_SHARE_INTERCEPT = (
    'To share an intercept, take it out of the formula: "y ~ x | 0" with fixed="~ 0 | 1" gives one precision.'
)


def _sum(terms: list[str], intercept: bool) -> str:
    return " + ".join(["0"] * (not intercept) + terms) or "1"


@dataclass(frozen=True)
class Side:
    """The terms of the mean or of the precision: those of the formula, and those of `fixed`."""

    own: Terms
    fixed: Terms

    @property
    def shares_intercept(self) -> bool:
        return self.fixed.intercept and not self.own.intercept

    @property
    def offsets(self) -> list[Call]:
        nodes = {label: terms.variables[label] for terms in (self.own, self.fixed) for label in terms.offsets}
        return [node for node in nodes.values() if isinstance(node, Call)]

    def written(self, shared: bool) -> str:
        """Return the terms that the components share, or the others, without the offsets."""
        fixed = spelt_terms(self.fixed)
        chosen = fixed if shared else {k: v for k, v in spelt_terms(self.own).items() if k not in fixed}
        return _sum(
            [term.written for term in chosen.values()], (self.fixed if shared else self.own).intercept
        )

    def merged(self) -> str:
        terms = [term.written for term in (spelt_terms(self.own) | spelt_terms(self.fixed)).values()]
        offsets = [deparse(node, typed=True) for node in self.offsets]
        return _sum(terms + offsets, self.own.intercept or self.fixed.intercept)

    def shared_columns(self, spec: ModelSpec) -> Bools:
        fixed: set[Term] = set(spelt_terms(self.fixed))
        by_term = [self.shares_intercept, *(term in fixed for term in spec.term_variables)]
        return np.array(by_term)[list(spec.assign)]


@dataclass(frozen=True)
class MixtureFormula:
    """``response ~ mean | precision | concomitant``, with `fixed`."""

    response: Node
    sides: tuple[Side, Side]
    concomitant: Terms

    @classmethod
    def of(cls, formula: str, fixed: object) -> MixtureFormula:
        """Read a formula whose ``.`` has been written out."""
        parsed = parse_formula(formula)
        if parsed.response is None or len(parsed.parts) > 3:
            raise FormulaError(
                f"betamix takes a response and at most three parts, as in y ~ x | z | v, unlike {formula:.200}."
            )
        if not isinstance(fixed, str | None):
            raise ArgumentError(f'fixed must be a formula such as "~ x | z", not a {type(fixed).__name__}.')
        common = parse_formula("~ 0" if fixed is None else fixed)
        if (
            common.response is not None
            or len(common.parts) > 2
            or any("." in names_in(x) for x in common.parts)
        ):
            raise FormulaError(
                f'fixed has no response, no . and at most two parts, as in "~ x | z", unlike {fixed:.200}.'
            )
        own = [expand_terms(parsed.response, part, []) for part in (*parsed.parts, _ONE, _ONE)[:3]]
        shared = [expand_terms(parsed.response, part, []) for part in (*common.parts, _NONE)[:2]]
        if own[2].offsets:
            raise FormulaError("The third part of the formula, for the probabilities, takes no offset().")
        sides = Side(own[0], shared[0]), Side(own[1], shared[1])
        if fixed is not None and not any(side.fixed.terms or side.shares_intercept for side in sides):
            raise FormulaError(
                f"fixed={fixed!r:.200} names nothing that the components could share. {_SHARE_INTERCEPT}"
            )
        return cls(parsed.response, sides, own[2])

    def with_response_of(self, formula: str) -> MixtureFormula:
        return replace(self, response=parse_formula(formula).response or self.response)

    @property
    def left(self) -> str:
        return deparse(self.response, typed=True)

    @property
    def third(self) -> str:
        return _sum(
            [term.written for term in spelt_terms(self.concomitant).values()], self.concomitant.intercept
        )

    def for_components(self, unit: Node | None) -> str:
        """Return the formula of one component. It drops the rows that lack a concomitant variable or the `unit`."""
        mean, precision = (side.merged() for side in self.sides)
        present = {*self.sides[1].own.predictors, *self.sides[1].fixed.predictors, self.concomitant.response}
        others = [*self.concomitant.variables.values(), *([] if unit is None else [unit])]
        absent = [node for node in others if deparse(node) not in present]
        removed = rows_formula(self.response, absent).removeprefix(rows_formula(self.response, []))
        return f"{self.left} ~ {mean} | {precision}{removed}"
