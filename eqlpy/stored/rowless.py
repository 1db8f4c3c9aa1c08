"""The data of a loaded model: all that is known of its formula, and a refusal in place of its rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from eqlpy.arrays import Floats, Ints
from eqlpy.core.data import AllRows, ModelData
from eqlpy.errors import InputError
from eqlpy.formula.spec import ModelSpec


def needs_rows(purpose: str = "This", way_out: str = "") -> NoReturn:
    way_out = (
        way_out
        or "It predicts for new data, and has its summary, Wald tests, and intervals with method='wald'."
    )
    raise InputError(
        f"{purpose} needs the rows of the fit, and a loaded model has none. {way_out} For the rest, fit the "
        "model to its data again."
    )


class StoredDesign(NamedTuple):
    """One formula of a model, with the two things that predictions need of its rows."""

    spec: ModelSpec
    kept: Ints
    dependence: tuple[Floats, Floats] | None  # where a column is aliased
    column_means: Floats | None  # in a GLM


class RowlessData(ModelData):
    designs: Sequence[StoredDesign]

    def __init__(
        self, designs: Sequence[StoredDesign], response_name: str, n_missing: int, weighted: bool
    ) -> None:
        shown = {"weights": "<values>"} if weighted else {}
        vars(self).update(designs=designs, response_name=response_name, n_missing=n_missing)
        vars(self).update(spec=designs[0].spec, row_arguments=shown, mean=None, start=None)

    def __repr__(self) -> str:
        return f"RowlessData({self.spec.formula!r})"

    @property
    def rows(self) -> NoReturn:
        needs_rows()

    @property
    def n_weightless(self) -> NoReturn:
        needs_rows()

    @property
    def record(self) -> NoReturn:
        needs_rows()

    @property
    def dispersion(self) -> None:
        if len(self.designs) > 1:
            needs_rows()

    @property
    def specs(self) -> tuple[ModelSpec, ...]:
        return tuple(design.spec for design in self.designs[:2])

    def all_rows(self, purpose: str, part: int = 0) -> AllRows:
        needs_rows(purpose)

    def dependence(self, part: int, kept: Ints, sizes: Floats | None = None) -> tuple[Floats, Floats]:
        found = self.designs[part].dependence
        return needs_rows() if found is None or sizes is not None else found

    def column_means(self) -> Floats:
        found = self.designs[0].column_means
        return needs_rows("type='terms'") if found is None else found
