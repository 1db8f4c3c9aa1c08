"""A model's terms, as a user of R's ``terms`` meets them."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from eqlpy.formula.terms import Terms
from eqlpy.habits import RList


@dataclass(frozen=True, repr=False)
class ModelTerms(RList):
    """The attributes of R's ``terms`` object. As text it is the formula, with any ``.`` written out."""

    formula: str
    _terms: Terms

    @property
    def term_labels(self) -> list[str]:
        return list(self._terms.labels)

    @property
    def variables(self) -> list[str]:
        return list(self._terms.variables)

    @property
    def order(self) -> list[int]:
        """The number of variables in each term."""
        return [len(term) for term in self._terms.terms]

    @property
    def intercept(self) -> int:
        return int(self._terms.intercept)

    @property
    def response(self) -> int:
        return int(self._terms.response is not None)

    @property
    def factors(self) -> pd.DataFrame:
        """For each variable and term: 0 if it is not in the term, 2 if the term without it is absent, else 1."""
        terms, table = (
            [set(term) for term in self._terms.terms],
            pd.DataFrame(0, self.variables, self.term_labels),
        )
        for j, term in enumerate(terms):
            for name in term:
                rest = term - {name}
                covered = not rest or any(rest <= earlier for earlier in terms[:j])
                table.iloc[self.variables.index(name), j] = 1 if covered else 2
        return table

    def __repr__(self) -> str:
        return self.formula
