"""What the coefficients of each term compare, which depends on its contrasts and on the other terms."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Bools
from eqlpy.core.fit import Part
from eqlpy.display.sentences import listed
from eqlpy.formula.contrasts import contrast_coding
from eqlpy.formula.layout import FactorVariable, TermLayout
from eqlpy.formula.syntax import names_in


class Meanings(NamedTuple):
    """Sentences on the terms of a part, and the columns whose coefficient is a difference on its scale."""

    sentences: list[str]
    differences: Bools


class _Coding(NamedTuple):
    width: int
    baseline: str | None  # the level that each of the others is compared with
    centred: bool  # every contrast sums to zero

    @classmethod
    def of(cls, variable: FactorVariable) -> _Coding:
        matrix = contrast_coding(variable.contrast, variable.levels).matrix
        by_level, by_column = abs(matrix).sum(axis=1), matrix.sum(axis=0)
        indicators = np.isin(matrix.data, (0, 1)).all() and (by_column == 1).all() and by_level.max() == 1
        unmarked = np.flatnonzero(by_level == 0)
        baseline = variable.levels[unmarked[0]] if indicators and len(unmarked) == 1 else None
        return cls(matrix.shape[1], baseline, bool(np.allclose(by_column, 0, atol=1e-9)))


class _Terms:
    def __init__(self, part: Part, has_ratios: bool) -> None:
        self.spec, self.has_ratios = part.spec, has_ratios
        self.terms = part.spec.layout.terms
        used = dict.fromkeys(label for term in self.terms for label in self.labels(term))
        variables = {label: self.spec.variables[label] for label in used}
        self.factors = {label: v for label, v in variables.items() if isinstance(v, FactorVariable)}
        self.codings = {label: _Coding.of(variable) for label, variable in self.factors.items()}
        self.widths = {
            label: self.codings[label].width if isinstance(v, FactorVariable) else len(v.suffixes)
            for label, v in variables.items()
        }
        learnt = self.spec.learnt
        self.names = {
            label: set(names_in(self.spec.terms.variables[label]))
            & {*learnt.times, *learnt.factors} - set(learnt.constants)
            for label in used
        }
        self.readers = Counter(name for names in self.names.values() for name in names)

    @staticmethod
    def labels(term: TermLayout) -> list[str]:
        return [*term.numeric, *(label for label, _ in term.factors)]

    def is_tied(self, label: str) -> bool:
        """Say whether a column cannot change while the others stay, as in a spline or beside its own square."""
        is_basis = label not in self.factors and self.widths[label] > 1
        return is_basis or any(self.readers[name] > 1 for name in self.names[label])

    def _at_rest(self, label: str) -> str:
        if (coding := self.codings.get(label)) and coding.baseline is not None:
            return f"where {label} is {coding.baseline}"
        if coding and coding.centred:
            return f"on average over the levels of {label}"
        return (
            f"where the columns of {label} are 0"
            if coding or self.widths[label] > 1
            else f"where {label} is 0"
        )

    def condition(self, term: TermLayout) -> str:
        """Say where the coefficients of a term hold, if it is part of an interaction."""
        own = set(self.labels(term))
        wider = (self.labels(other) for other in self.terms if own < set(self.labels(other)))
        partners = dict.fromkeys(label for labels in wider for label in labels if label not in own)
        if not partners:
            return ""
        where = listed(map(self._at_rest, partners))
        return f" It is part of an interaction, so its own coefficients apply only {where}."

    def factor(self, label: str, width: int) -> tuple[str, bool]:
        variable, baseline = self.factors[label], self.codings[label].baseline
        scheme = variable.contrast.scheme if isinstance(variable.contrast.scheme, str) else ""
        if width == len(variable.levels):
            return (
                f"{label} has no baseline, since the model has no intercept. Each coefficient is the value of "
                "its own level where the other terms are 0, and no comparison.",
                False,
            )
        if baseline is not None:
            return (
                f"{label} has the baseline level {baseline}, with which each other level is compared.",
                True,
            )
        if scheme == "sum" and width == len(variable.levels) - 1:
            return (
                f"{label} has sum contrasts and no baseline. Its coefficients compare {listed(variable.levels[:-1])}"
                f"{', in that order,' * (width > 1)} with the average of all its levels on the scale of the link.",
                True,
            )
        if scheme == "poly":
            return (
                f"{label} has polynomial contrasts and no baseline. Its coefficients are the linear (.L) and any "
                f"higher trends over its levels, from {variable.levels[0]} to {variable.levels[-1]}.",
                False,
            )
        kind = "Helmert contrasts" if scheme == "helmert" else "contrasts of its own"
        return f"{label} has {kind}, so its coefficients are no comparisons with one baseline level.", False

    def interaction(self, term: TermLayout, width: int) -> tuple[str, bool]:
        labels = self.labels(term)
        plain = not any(map(self.is_tied, labels))
        if plain and len(term.factors) == 1 and term.numeric and width == term.factors[0][1]:
            slope, group = " × ".join(term.numeric), term.factors[0][0]
            return (
                f"{term.label} gives the effect of a rise of 1 in {slope} within each level of {group}.",
                True,
            )
        present = {frozenset(self.labels(other)) for other in self.terms}
        crossed = all(frozenset(labels) - {label} in present for label in labels)
        baselines = [(label, self.codings[label].baseline) for label, _ in term.factors]
        if not (plain and crossed and width == math.prod(self.widths[label] for label in labels)) or any(
            level is None for _, level in baselines
        ):
            return f"{term.label} is an interaction, which is best read from the fitted means.", False
        first, *others = sorted(labels, key=list(self.spec.terms.variables).index)
        text = (
            f"{term.label} is an interaction. It says how the effect of {first} changes with {listed(others)}"
        )
        return text + (", so it gives a ratio of ratios." if self.has_ratios else "."), True


def meanings(part: Part, has_ratios: bool) -> Meanings:
    """Say what each term of a part compares."""
    found, assign = _Terms(part, has_ratios), np.array(part.spec.assign)
    numbers = dict.fromkeys(assign[assign > 0].tolist())
    sentences, slopes, tied, differences = [], [], [], np.zeros(len(assign), dtype=bool)
    for number, term in zip(numbers, found.terms, strict=False):
        (label, *others), width = found.labels(term), int(np.sum(assign == number))
        condition = found.condition(term)
        if others:
            text, is_difference = found.interaction(term, width)
        elif term.factors:
            text, is_difference = found.factor(label, width)
            if found.is_tied(label):
                text += " Another term reads the same variable, and is held fixed in this."
        elif found.is_tied(label):
            tied.append(label)
            continue
        elif condition:
            text, is_difference = f"For {label}, the effect is that of a rise of 1.", True
        else:
            slopes.append(label)
            text, is_difference = "", True
        sentences += [text + condition * (is_difference or not others)] * bool(text)
        differences[assign == number] = is_difference
    if slopes:
        sentences.insert(0, f"For {listed(slopes)}, the effect is that of a rise of 1.")
    if tied:
        sentences.append(
            f"The columns of {listed(tied)} cannot change one at a time, so their coefficients mean little "
            f"alone{' and have no ratio' * has_ratios}. Read the shape from the fitted means."
        )
    return Meanings(sentences, differences)
