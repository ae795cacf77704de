"""The evidence that converged values are the extreme ones, and a harder search on doubt.

Effort follows doubt. A certificate ends the matter. Otherwise the checks run in turn, each only
where it can tell something, until one of them confirms or finds better vectors.
"""

from collections.abc import Callable

import numpy as np

from ..networks import peak_weight
from ..sweeps import Settings, State
from ..tensors import Scaled
from .accuracy import UNRESOLVED
from .blind_spots import blind_spot
from .check_population import populations
from .check_restarts import (
    combinations,
    first_restart,
    guided_restarts,
    more_restarts,
    terms_of_low_rank,
)
from .check_whole import whole_vectors
from .extraction import Solution
from .inquiry import CONFIRMED, RUGGED, Case, Finding, Inquiry, Verdict
from .progress import Progress
from .request import Request
from .starts import converted, reopened, within_cap
from .verdicts import plain_verdict

WHOLE_FIRST, WHOLE = 2**11, 2**16
"""Sizes up to which whole vectors are the first check: always, and on any sign of ruggedness."""
LOCALIZED, NEAR_PRODUCT = 0.01, 0.2
"""The weight on one basis state from which a vector is localized: in general, and for a sum of
local terms. There chance agreement is likely, and a population is the better check."""
ROUNDS = 12
"""Returns to the sweeps after which doubt is reported."""


def verified(
    request: Request, now: Progress, settings: Settings, inquiry: Inquiry
) -> tuple[Progress, Inquiry]:
    """A run that has met its target, with a verdict or else with a state to sweep on from."""
    assert now.best and now.best.solution and now.state
    solution, state = now.best.solution, now.state.first(request.k)
    if verdict := plain_verdict(request, now, solution):
        return now._replace(verdict=verdict), Inquiry()

    other = request.cheapest != request.problem
    state = converted(request, state) if other else state
    margin = _margin(request, now, solution).at(state.values.exponent)[0]
    exact = solution.relative_residual(request.norm) <= 100 * request.floor
    case = Case(request, state, margin, exact, settings, inquiry)
    found = _round(case)
    if isinstance(found, Verdict) and (doubt := blind_spot(request, now, solution)):
        case.note(whole=False)
        found = whole_vectors(case) or _only_better(guided_restarts(case)) or doubt
    if isinstance(found, Verdict):
        return now._replace(verdict=found), Inquiry()

    state = reopened(request, found.vectors, found.mirrored) if other else found
    state = within_cap(request, state, settings.truncation, request.k)
    now = now._replace(state=state, spectrum=found.values, trend=now.trend._replace(moves=()))
    return now._replace(trail=(), stalled=False), case.inquiry


def _only_better(finding: Finding) -> State | None:
    return finding if isinstance(finding, State) else None


def _margin(request: Request, now: Progress, solution: Solution) -> Scaled:
    """By how much a value must beat the k-th for the difference to be sure, and to matter."""
    accuracy = now.accuracy(request, solution.values)
    size = accuracy.scale if request.sigma is not None else accuracy.sizes[-1]
    asked = min(*accuracy.allowed(request, now.target), now.target.tol * (size or 1e-300))
    sure = max(3 * accuracy.errors(solution.residuals)[-1], UNRESOLVED * accuracy.rounding)
    return Scaled(np.array([max(sure, 0.1 * asked)]), accuracy.exponent)


def _round(case: Case) -> Verdict | State:
    old, mpo, values = case.inquiry, case.problem.mpo, case.state.values
    gains = case.scores(values) - case.scores(old.values or values)
    improved = bool((gains > case.margin).any())
    if old.exhaustive or (old.pending and not improved):
        return CONFIRMED
    if old.rounds >= ROUNDS * case.request.search:
        return RUGGED
    agreements = 0 if improved else old.agreements
    case.note(rounds=old.rounds + 1, values=values, pending=False, agreements=agreements)

    size, V = max(mpo.shape), case.state.vectors[-1]
    peak = max(peak_weight(V._replace(block=V.block[j:])) for j in {0, case.request.k - 1})
    localized = peak > (NEAR_PRODUCT if mpo.ends else LOCALIZED)
    checks: list[Callable[[Case], Finding]]
    if size <= WHOLE_FIRST or (size <= WHOLE and (localized or old.rounds)):
        checks = [whole_vectors, populations, more_restarts]
    elif localized:
        checks = [populations, combinations, first_restart, more_restarts, whole_vectors]
    elif size <= WHOLE:
        checks = [combinations, first_restart, whole_vectors, more_restarts]
    else:
        checks = [combinations, first_restart, more_restarts, whole_vectors]
    return next(filter(None, (check(case) for check in [*checks, terms_of_low_rank])), RUGGED)
