"""Running the recipes that the published values name."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from eqlpy.display import progress
from eqlpy.errors import EqlError
from eqlpy.parallel import as_jobs, one_blas_thread, run_tasks
from eqlpy.replicate import auer, thaler, weiderer
from eqlpy.replicate.published import Check, Claim, Simulated, Value

RECIPES: dict[str, Callable[..., Mapping[str, object]]] = {
    "challenger": thaler.challenger,
    "clotting": thaler.clotting,
    "three_variances": thaler.three_variances,
    "yarn_eql": thaler.yarn_eql,
    "yarn_tweedie": thaler.yarn_tweedie,
    "yarn_at_power": thaler.yarn_at_power,
    "yarn_all_at_once": thaler.yarn_all_at_once,
    "leaf_blotch": thaler.leaf_blotch,
    "poisson": weiderer.poisson_model,
    "negative_binomial": weiderer.negative_binomial_model,
    "converged": weiderer.converged_fits,
    "sweep": weiderer.sweep,
    "sweep_end": weiderer.sweep_end,
    "limits": auer.limits,
    "rates": auer.rates,
}


def _values(found: Any) -> tuple[Value, ...]:
    items = found if isinstance(found, list) else np.ravel(found).tolist()
    return tuple(item if isinstance(item, str | Simulated) else float(item) for item in items)


def _check_together(claims: Sequence[Claim]) -> list[Check]:
    """Check claims that share one call of a recipe. A fit that fails costs only these their verdict."""
    first = claims[0]
    if not first.recipe:
        return [Check(claim) for claim in claims]
    try:
        with one_blas_thread():
            found = RECIPES[first.recipe](**first.given)
    except EqlError as error:
        return [Check(claim, error=f"The computation stopped: {error}") for claim in claims]
    checks = []
    for claim in claims:
        values = _values(found[claim.key] if claim.key else [found[label] for label in claim.labels])
        if len(values) == len(claim.published):
            checks.append(Check(claim, values))
        else:
            checks.append(
                Check(claim, error=f"{len(values)} values were computed for {len(claim.published)}.")
            )
    return checks


def _check_apart(claims: Sequence[Claim], n_jobs: int | None, verbose: int) -> list[Check]:
    places: dict[str, list[int]] = {}
    for i, claim in enumerate(claims):
        places.setdefault(repr((claim.recipe, claim.given)), []).append(i)
    tasks = [[claims[i] for i in shared] for shared in places.values()]
    results, checks = run_tasks(_check_together, tasks, as_jobs(n_jobs)), dict[int, Check]()
    with progress(len(tasks), verbose) as bar:
        for shared, done in zip(places.values(), results, strict=True):
            checks.update(zip(shared, done, strict=True))
            bar.update()
    return [checks[i] for i in range(len(claims))]


def _pooled(claim: Claim, rows: Sequence[Check]) -> Check:
    if errors := [row.error for row in rows if row.error]:
        return Check(claim, error=errors[0])
    columns: list[Any] = [
        [row.computed[0] for row in rows if row.claim.labels == (label,)] for label in claim.labels
    ]
    return Check(claim, tuple(map(auer.pooled, columns)))


def run_checks(claims: Sequence[Claim], n_jobs: int | None = None, verbose: int = 0) -> list[Check]:
    """Recompute the claims, and return their checks in the same order."""
    done = iter(_check_apart([row for claim in claims for row in claim.rows or [claim]], n_jobs, verbose))
    return [
        _pooled(claim, [next(done) for _ in claim.rows]) if claim.rows else next(done) for claim in claims
    ]
