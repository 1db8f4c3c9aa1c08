"""What a reader of a fitted mixture must be told: of its search, and of its components."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.display.sentences import listed
from eqlpy.errors import AssumptionWarning, ConvergenceWarning, EqlWarning
from eqlpy.models.beta.equations import BetaBlock
from eqlpy.models.beta.mixture.choice import Candidate
from eqlpy.models.beta.mixture.components import Component
from eqlpy.models.beta.mixture.likelihood import FLAT, MixtureLocal, curvature
from eqlpy.models.beta.mixture.search import Climb, Search

_SAME = 1e-4  # the difference in log-likelihood up to which two starts found one maximum
_CLOSE = 2  # the difference in a criterion that decides nothing
_UNDETERMINED = 100  # the standard error of a linear predictor, from which the data leave it open
_ROWS_EACH = 4  # for each coefficient of a component, below which its rows can line up by chance
_NARROW, _SMALL = 30, 0.15  # a component so many times as precise as the largest is suspect below this prior
_TOLD_APART = 2 / 3  # the share of a component's rows that must be assigned to it


class Doubt(NamedTuple):
    text: str
    category: type[EqlWarning] | None = None  # None for a remark that is only printed


def covariance_root(climb: Climb) -> Floats:
    """Return the root of the inverse of minus the Hessian in θ; NaN unless that is positive definite."""
    shares, directions = curvature(climb.point)
    return directions / np.sqrt(shares) if shares[0] > FLAT else directions * np.nan


def _names(numbers: np.ndarray) -> str:
    return listed(f"Comp.{j + 1}" for j in numbers)


def _reached(found: Candidate) -> tuple[int, Floats]:
    """Return how many starts converged to the best maximum, and how far below it the others did."""
    gaps = found.best.point.value - np.array([climb.point.value for climb in found.usable if climb.converged])
    lower = gaps[gaps > _SAME * found.problem.pooled.unit]
    return len(gaps) - len(lower), lower


def of_starts(found: Candidate, search: Search, given: bool) -> Iterator[Doubt]:
    """Say how the starts ended. The first was `given` by the user, or else all were random."""
    best, total = found.best, len(found.climbs)
    if not best.converged:
        more = f"Allow more, as with control={{'maxit': {10 * best.iterations}}}, or use"
        yield Doubt(
            f"betamix did not converge in {best.iterations} iteration{'s' * (best.iterations != 1)}, so its "
            f"estimates are not reliable. {more if best.iterations == search.control.maxit else 'Use'} fewer "
            "components or terms.",
            ConvergenceWarning,
        )
    if lost := found.k - best.mixture.k:
        extras = search.problem.n_extras - len(best.mixture.extras)
        yield Doubt(
            f"{lost} of the {found.k} components fell below minprior = {search.minprior:g} and "
            f"{'was' if lost == 1 else 'were'} dropped{f', {extras} of them extra' * bool(extras)}, so the fit has "
            f"{best.mixture.k}. Lower minprior to keep smaller ones.",
            EqlWarning,
        )
    if not best.converged or found.k == 1:
        return
    reached, lower = _reached(found)
    if collapsed := total - len(found.usable):
        yield Doubt(
            f"{collapsed} of the {total} starts failed, as a component shrank onto responses that it fits exactly. "
            "A heap of equal answers needs a uniform component; see extraComponent."
        )
    if unfinished := [climb.point.value for climb in found.usable if not climb.converged]:
        higher = max(unfinished) > best.point.value + _SAME
        yield Doubt(
            f"{len(unfinished)} of the {total} starts did not converge and were set aside"
            + (", though the likelihood was higher there." if higher else "."),
            ConvergenceWarning if higher else None,
        )
    if len(lower):
        yield Doubt(
            f"The starts reached different maxima. {reached} of {total} found this one, and the next is lower by "
            f"{lower.min():.3g} in log-likelihood. A higher one may exist: raise nstart.",
            ConvergenceWarning if reached == 1 else None,
        )
    elif total == 1:
        yield Doubt(
            f"Only {'the given' if given else 'one'} start was tried. With nstart, others may find a higher maximum."
        )
    elif reached == total:
        yield Doubt(f"All {total} starts reached this maximum.")


def _largest_errors(found: Candidate, root: Floats) -> tuple[Floats, float]:
    """Return the largest standard error of each component's linear predictor, and that of the log-odds."""

    def largest(places: np.ndarray, columns: Floats) -> float:
        covariance = root[places] @ root[places].T * found.problem.pooled.unit
        return float(np.sqrt(np.einsum("ji,ji->i", covariance @ columns, columns).max()))

    mixture, blocks = found.best.mixture, found.problem.blocks
    means = [max(largest(at[: b.X.shape[1]], b.X.numeric) for b in blocks) for at in mixture.places]
    return np.array(means), max((largest(at, b.V) for at in mixture.alpha_places for b in blocks), default=0)


def of_estimates(found: Candidate) -> Iterator[Doubt]:
    """Say which parameters the data leave open."""
    mixture, (shares, directions) = found.best.mixture, curvature(found.best.point)
    if not shares[0] > FLAT:
        yield Doubt(
            "The likelihood is flat in some direction, so there are no standard errors: two components coincide, "
            "one has no rows to determine a coefficient, or a variable separates them. Use fewer components or terms."
            if found.best.converged
            else "The fit stopped short of any maximum, so there are no standard errors.",
            ConvergenceWarning,
        )
        return
    means, odds = _largest_errors(found, directions / np.sqrt(shares))
    if odds > _UNDETERMINED:
        cause = "The variables in the third part of the formula separate the components"
        yield Doubt(
            f"{cause if mixture.width > 1 else 'A component vanishes'}: some probabilities run to 0, so the "
            "concomitant coefficients and their tests mean nothing. Use fewer terms there, or fewer components.",
            ConvergenceWarning,
        )
    if len(loose := np.flatnonzero(means > _UNDETERMINED)):
        yield Doubt(
            f"The data leave the mean of {_names(loose)} open in some rows, as in a level of a factor where it has "
            "none. Share that term with fixed=, or leave it out.",
            ConvergenceWarning,
        )


def of_components(found: Candidate, search: Search) -> Iterator[Doubt]:
    """Say which components may be spurious or are hardly told apart, and whether one would do."""
    problem, mixture, posterior = found.problem, found.best.mixture, found.posterior
    if mixture.k == 1:
        return
    rows, log_phi = np.zeros((2, mixture.n_free))
    for block in problem.blocks:
        local = MixtureLocal(mixture, found.best.point.theta, block)
        shares = block.weigh(block.to_rows(local.posterior[: mixture.n_free]))
        rows += shares.sum(axis=1)
        log_phi += [
            np.sum(own * np.log(each.law.phi)) for own, each in zip(shares, local.components, strict=True)
        ]
    ratios, n_own = np.exp(log_phi / rows - (log_phi / rows)[rows.argmax()]), int((~mixture.shared).sum())
    narrow = (ratios > _NARROW) & (rows < _SMALL * problem.cases) & (rows < _NARROW * n_own)
    for j in np.flatnonzero(narrow | (rows < _ROWS_EACH * n_own)):
        yield Doubt(
            f"Comp.{j + 1} may be spurious: it rests on about {rows[j]:.0f} rows for {n_own} "
            f"coefficient{'s' * (n_own > 1)}"
            + f", and is {ratios[j]:,.0f} times as precise as the largest component" * bool(narrow[j])
            + ". So few rows can line up by chance, and then its standard errors are far too small.",
            AssumptionWarning,
        )
    assigned = posterior.argmax(axis=0) == np.arange(mixture.k)[:, None]
    recovered = (posterior * assigned) @ problem.counts / (posterior @ problem.counts)
    if len(blurred := np.flatnonzero(recovered < _TOLD_APART)):
        yield Doubt(
            "The components overlap so much that they are hard to tell apart: only about "
            f"{listed(f'{recovered[j]:.0%} of Comp.{j + 1}' for j in blurred)} can be expected in the right cluster. "
            "Use the posteriors in place of the clusters, and do not take the groups as proven.",
            AssumptionWarning,
        )
    alone = -2 * (search.single.value + problem.constant) + np.log(problem.cases) * len(search.single.theta)
    if alone < found.criterion("BIC"):
        yield Doubt(
            f"One beta regression has a lower BIC, {alone:.1f} against {found.criterion('BIC'):.1f}, so the data "
            "give little reason for this mixture.",
            AssumptionWarning,
        )


def of_windows(found: Candidate, extras: tuple[Component, ...], block: BetaBlock) -> Iterator[Doubt]:
    """Say which uniform components reach beyond the range of a share."""
    mixture = found.best.mixture
    for j, extra in enumerate((extras[i] for i in mixture.extras), mixture.n_free + 1):
        if extra.type == "uniform" and np.abs(extra.law(block).mu - 0.5).max() + extra.delta > 0.5 + 1e-12:
            yield Doubt(
                f"The uniform Comp.{j} reaches beyond 0 or 1, where it wastes probability that no share can have. "
                "Move its midpoint inward, or lower delta.",
                AssumptionWarning,
            )


def of_choice(
    found: dict[int, Candidate], failures: dict[int, str], chosen: Candidate, which: str | int
) -> Iterator[Doubt]:
    """Say how one of several k was chosen, and what that leaves open."""
    yield from (Doubt(text, ConvergenceWarning) for text in failures.values())
    if len(found) + len(failures) == 1 or isinstance(which, int):
        return
    k = chosen.best.mixture.k
    text = f"k = {k} has the least {which}"
    if unfinished := [
        str(each.k) for each in found.values() if not each.best.converged and each is not chosen
    ]:
        text += f", leaving aside k = {listed(unfinished)}, which did not converge"
    rivals = [each for each in found.values() if each.best.mixture.k != k and each.best.converged]
    if close := {
        each.best.mixture.k for each in rivals if each.criterion(which) < chosen.criterion(which) + _CLOSE
    }:
        text += f", but k = {listed(map(str, sorted(close)))} comes within {_CLOSE} of it"
    text += ". It is also the largest that was tried" * (k == max([*found, *failures]))
    if unsure := [str(each.k) for each in rivals if _reached(each)[0] == 1 and each.k > 1]:
        text += f". For k = {listed(unsure)} only one start found the best fit, so a better one may exist"
    yield Doubt(f"{text}. Standard errors take k as known.")
