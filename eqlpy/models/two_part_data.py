"""`prepare` for models with two linear predictors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from eqlpy.errors import InputError
from eqlpy.families import Link
from eqlpy.formula.table import is_partitioned
from eqlpy.formula.two_parts import build_designs
from eqlpy.models.inputs import fitting_rows, whole_block
from eqlpy.models.model_data import AllRows, ModelData
from eqlpy.solver.rows import Rows


def prepare_parts(
    function: str,
    formula: str,
    data: Any,
    second: str | None = None,
    *,
    link: Link,
    family_name: str,
    check: Callable[[Rows, str], None],
    counts_successes: bool = False,
    jobs: int = 1,
    **arguments: Any,
) -> tuple[ModelData, ModelData]:
    """Read the data of the mean and of a second predictor, on the same rows and with the same y and weights.

    `function` is the name that the user called. `second` and the `arguments` are those of `build_designs`, and
    the rest those of `prepare`. The two `rows` may be cut into different blocks; `all_rows` line up.
    """
    if is_partitioned(data):
        raise InputError(
            f"{function} needs every row in memory, so it cannot fit a Dask table. Pass table.compute()."
        )
    design, other = build_designs(formula, data, second, **arguments)
    block = whole_block(design, link, counts_successes, family_name)
    rows = fitting_rows(block, jobs)
    check(rows, design.response_name)
    given = {name: arguments.get(name) for name in ("weights", "subset", "offset")}
    shown = {name: v if isinstance(v, str) else "<values>" for name, v in given.items() if v is not None}
    weightless, held = len(design.y) - rows.n, AllRows(design, block)
    mean = ModelData(design.spec, rows, design.response_name, design.n_missing, weightless, None, shown, held)
    later = AllRows(other, replace(block, X=other.X, offset=other.offset, eta_start=None))
    return mean, replace(mean, spec=other.spec, rows=fitting_rows(later.block, jobs), _all_rows=later)
