"""Finite mixtures of beta regressions, as in R's betareg."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eqlpy.arguments import as_number, as_seed, as_whole, public
from eqlpy.arrays import ByRow, Data
from eqlpy.core.call import snapshot
from eqlpy.core.data import prepare
from eqlpy.core.inputs import check_range, describe_call
from eqlpy.errors import InputError, warn
from eqlpy.families import Link
from eqlpy.families.family import SHARE
from eqlpy.formula.table import open_table
from eqlpy.formula.update import expand_dot
from eqlpy.models.beta.inputs import (
    read_control,
    read_links,
    read_zeros,
    require_in_memory,
    without_edges,
)
from eqlpy.models.beta.mixture import doubts, inputs
from eqlpy.models.beta.mixture.choice import Candidate, choose, failure, selection_table
from eqlpy.models.beta.mixture.components import Component, read_extras
from eqlpy.models.beta.mixture.formulas import MixtureFormula
from eqlpy.models.beta.mixture.problem import MixtureProblem
from eqlpy.models.beta.mixture.result import BetaMixture
from eqlpy.models.beta.mixture.rows import MixtureData
from eqlpy.models.beta.mixture.search import Search, Start
from eqlpy.parallel import as_jobs, run_tasks
from eqlpy.solver.scoring import Control

_CONTROL = Control(maxit=500)
_MINPRIOR, _STARTS = 0.05, 3


def _check_size(rows: MixtureData, starts: Sequence[Start], n_extras: int) -> None:
    """Refuse what is too large by its columns alone, before any sum over the rows."""
    shared, width = np.concatenate(rows.shared), rows.concomitant.rows.p
    if (least := min(start.k for start in starts)) <= n_extras:
        raise InputError(
            f"The extra components count towards k, so k = {least} leaves none to estimate. Give a k above {n_extras}."
        )
    sizes = [(s.k - n_extras) * (~shared).sum() + shared.sum() + (s.k - 1) * width for s in starts]
    inputs.require_searchable(rows.data.rows.n, list(map(int, sizes)))


def _check_estimable(problem: MixtureProblem, k: int, response: str) -> None:
    mixture, y = problem.mixture(k), problem.pooled.block.y
    if not len(problem.shared) or (mixture.n_free > 1 and problem.shared.all()):
        raise InputError(
            "The components have no coefficient of their own. Leave an intercept or a term to each."
        )
    if min(len(y), problem.cases) <= mixture.size:
        weighed = f", whose weights count as {problem.cases:.3g} cases" * (problem.cases < len(y))
        raise InputError(
            f"With k = {k} the mixture has {mixture.size} parameters, but only {len(y)} "
            f"row{'s' * (len(y) != 1)}{weighed}. Use fewer components or terms."
        )
    if len(problem.counts) < k:
        raise InputError(f"ID has fewer units than k = {k}. Use fewer components, or leave ID out.")
    if not np.ptp(y):
        raise InputError(
            f"The response {response} is {y[0]:g} in every row, so there is nothing to tell apart."
        )


@public
def betamix(
    formula: str,
    data: Data = None,
    k: int | Sequence[int] | None = None,
    *,
    subset: ByRow = None,
    na_action: str = "omit",
    weights: ByRow = None,
    offset: ByRow = None,
    link: str | Link = "logit",
    link_phi: str | Link = "log",
    control: Control | Mapping[str, Any] | None = None,
    cluster: Any = None,
    nstart: int | None = None,
    which: str | int = "BIC",
    ID: ByRow = None,
    fixed: str | None = None,
    extra_components: Component | Mapping[str, Any] | Sequence[Component | Mapping[str, Any]] | None = None,
    minprior: float = _MINPRIOR,
    zeros: str | float = "error",
    seed: int | None = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
) -> BetaMixture:
    """Fit a finite mixture of beta regressions: each row comes from one of `k` groups that were not recorded.

    Each start climbs by EM, and then by Newton's method to the maximum itself. A search is refused beyond 20
    components, 1,000 starts or 500 parameters, or if rows times parameters, summed over all starts, exceed 500
    million.

    Parameters
    ----------
    formula
        ``"y ~ x"``, ``"y ~ x | z"`` with a model for each component's precision, or ``"y ~ x | z | v"`` with a
        multinomial logit model for the probabilities of the components, the concomitant model.
    data, subset, na_action, env, link, link_phi, zeros
        As in `betareg`.
    k
        The number of components, the extra ones included, or a list of numbers to choose from.
    weights
        Case weights: a row of weight 2 counts as two rows, in one unit if there is an `ID`. They need not be whole.
    offset
        It enters the mean of every beta component, as does ``offset()`` in the formula.
    control
        A dict with ``maxit`` (500), ``epsilon`` and ``trace``, as in `betareg`.
    cluster
        The first start: a column or an array of labels, or a matrix of probabilities with a column for each
        component. It sets `k` and the order of the components, which are otherwise sorted by their means.
    nstart
        The number of starts for each `k`: by default 3, or with `cluster` only that one. The highest maximum wins.
    which
        Of several `k`, take the least ``"BIC"``, ``"AIC"`` or ``"ICL"``. As in R, ``"3"`` takes the fit for
        k = 3, and the number 3 the third in the list.
    ID
        A column or an array that names units, such as persons, whose rows all come from one component, as in
        ``ID="person"``.
    fixed
        Terms whose coefficients all components share: ``"~ x"`` gives them one slope, and ``"~ x | z"`` adds a
        term of the precision. The terms need not be in `formula`. An intercept is shared only where `formula` has
        none, so ``"y ~ x | 0"`` with ``fixed="~ 0 | 1"`` gives all one precision.
    extra_components
        Results of `extraComponent`, or dicts of its arguments. They come last. For example,
        ``extraComponent("uniform", 0.99, 0.01)`` takes up a heap of answers at 0.99.
    minprior
        A component whose probability falls below this is dropped, with a warning.
    seed, n_jobs
        The seed of the random starts, and the workers that share them. Without a seed one is drawn, and the
        printed call shows it.

    Returns
    -------
    BetaMixture
        `coef` gives a row for each component, `prior` their probabilities, `starts` where each start ended, and
        `selection` the criteria of each `k`. Standard errors take `k` as known. To test for equal slopes, use
        ``linearHypothesis(fit, "Comp.1.x = Comp.2.x")``.

    Notes
    -----
    The fit warns of components that rest on few rows or overlap heavily, and says when a single regression has a
    lower BIC.

    Every second random start assigns each row by itself, as R's starts do. The others cut the residuals into bands.
    R refuses fractional weights, weights that differ within a unit of `ID`, `fixed` together with extra components,
    and the mixture's mean in `predict`. All of these work here. Every row must be in memory.

    References
    ----------
    Grün, Kosmidis and Zeileis (2012); `betamix` in R's package betareg.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> fit = betamix("y ~ x", datasets.load("simulated_mixed_shares"), k=[1, 2], seed=1)
    >>> fit.k, round(fit.loglik, 4), fit.prior.round(3).tolist()
    (2, 77.9026, [0.44, 0.56])
    """
    links, extras, jobs = read_links(link, link_phi), read_extras(extra_components), as_jobs(n_jobs)
    policy, settings = read_zeros(zeros), read_control(control, _CONTROL)
    if k is None and cluster is None:
        raise InputError(
            "betamix needs the number of components, as in k=2 or k=[1, 2, 3], or a start as cluster=."
        )
    ks = [] if k is None else inputs.read_k(k)
    if len(ks) > 1 and cluster is not None:
        raise InputError(
            "cluster is a start for one number of components. Leave it out to choose among several k."
        )
    count = _STARTS if cluster is None else 1
    count = count if nstart is None else as_whole(nstart, "nstart", 1, inputs.MOST_STARTS)
    if not 0 <= as_number(minprior, "minprior") < 0.5:
        raise InputError(f"minprior must be at least 0 and below 0.5, not {minprior!r}.")
    entropy = int(as_seed(seed).generate_state(1)[0])
    if seed is None and (cluster is None or count > 1):
        entropy = int(as_seed(seed := entropy % 10**6).generate_state(1)[0])
    require_in_memory(data, "betamix")

    table = open_table({} if data is None else data, "data")
    parts = MixtureFormula.of(written := expand_dot(formula, table.names), fixed)
    by_row = {"weights": weights, "subset": subset, "offset": offset, "na_action": na_action, "env": env}
    unit = inputs.unit_node(ID, table)
    prepared = prepare(
        parts.for_components(unit), data, link=links.mean, family_name="betamix", two_parts=True, **by_row
    )
    own: dict[str, Any] = {"k": k, "link": link, "link_phi": link_phi, "cluster": cluster, "nstart": nstart}
    own |= {"which": which, "ID": ID, "fixed": fixed, "extra_components": extra_components}
    own |= {"minprior": minprior, "zeros": policy, "seed": seed}
    own = {name: snapshot(value) for name, value in own.items()}
    record = prepared.call_of(
        betamix,
        *("etastart", "mustart", "start", "contrasts"),
        **own,
        formula=formula,
        control=None if settings == _CONTROL else settings,
        n_jobs=n_jobs,
    )
    usual = {"link": "logit", "link_phi": "log", "which": "BIC", "minprior": _MINPRIOR, "zeros": "error"}
    own |= {"k": ", ".join(map(str, ks)).join("[]" if len(ks) > 1 else ["", ""]) or None}
    own |= {"link": links.mean.name, "link_phi": links.precision.name}
    shown = {name: value for name, value in own.items() if name not in usual or value != usual[name]}
    call = describe_call("betamix", written, None, **shown, **prepared.row_arguments)

    check_range(prepared.rows, prepared.response_name, SHARE, "betamix")
    prepared, note = without_edges(prepared, policy, "betamix")
    rows = MixtureData.of(prepared, parts, unit, None if ID is None else inputs.read_units(ID, prepared))
    given = None if cluster is None else inputs.read_cluster(cluster, prepared, ks[0] if ks else None)
    ks = ks if given is None else [len(given)]
    wanted = inputs.read_which(which, ks)
    starts = [Start(each, i) for each in ks for i in range(1 if each == 1 else count)]
    _check_size(rows, starts, len(extras))
    extras = tuple(extra.padded(*(spec.column_names for spec in rows.specs)) for extra in extras)
    problem = MixtureProblem.of(rows.block, rows.concomitant_block, rows.units, links, rows.shared, extras)
    _check_estimable(problem, max(ks), prepared.response_name)
    if given is not None:
        starts[0] = starts[0]._replace(posterior=problem.unit_means(given[:, problem.positions]))

    search = Search.of(problem, float(minprior), settings, entropy)
    climbs = list(run_tasks(search.climb, starts, jobs))
    by_k = {each: tuple(c for s, c in zip(starts, climbs, strict=True) if s.k == each) for each in ks}
    failures = {each: text for each in ks if (text := failure(each, by_k[each]))}
    found = {each: Candidate(problem, each, by_k[each]) for each in ks if each not in failures}
    chosen = choose(found, failures, wanted)
    with np.errstate(all="ignore"):
        open_ended = list(doubts.of_estimates(chosen))
        said = [
            *doubts.of_choice(found, failures, chosen, wanted),
            *doubts.of_starts(chosen, search, given is not None),
            *open_ended,
            *doubts.of_components(chosen, search),
            *doubts.of_windows(chosen, extras, rows.block),
        ]
    if ID is not None and weights is not None:
        said.append(
            doubts.Doubt("A weight repeats a row within its unit. In R it would repeat the whole unit.")
        )
    for doubt in said:
        if doubt.category:
            warn(doubt.text, doubt.category)
    selection = selection_table(found) if len(ks) > 1 else None
    return BetaMixture(
        prepared, record, call, note, rows, chosen, extras, selection, tuple(said), bool(open_ended)
    )
