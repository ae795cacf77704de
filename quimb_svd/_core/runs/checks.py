"""The evidence for a run that has met its target: a proof, or else what the search finds."""

import numpy as np

from ..search import Search, checked
from ..tensors import Scaled
from .accuracy import UNRESOLVED
from .blind_spots import blind_spot
from .extraction import Solution
from .limits import settings
from .progress import Progress
from .proofs import plain_evidence
from .request import Request
from .starts import converted, reopened, within_cap


def with_evidence(request: Request, now: Progress) -> Progress:
    """Or else with better vectors, or close ones, from which to sweep on."""
    assert now.best and now.best.solution and now.state
    solution, chosen = now.best.solution, settings(request, now)
    if evidence := plain_evidence(request, now, solution):
        return now._replace(evidence=evidence)

    other, noise = request.cheapest != request.problem, request.noise(6, len(now.history))
    pool = converted(request, now.state) if other else now.state
    search = Search(
        request.cheapest, request.k, request.search, chosen, noise, [*now.candidates], pool
    )
    search.margin, search.close = _margins(request, now, solution).at(pool.values.exponent)
    search.has_free_charge = lambda: request.conserves_a_number
    evidence = checked(search, blind_spot(request, now, solution))
    now = now._replace(candidates=(*search.record,), evidence=evidence)
    if evidence:
        return now

    pool, rule = search.pool, chosen.truncation._replace(cap=now.target.cap)
    state = reopened(request, pool.vectors, pool.mirrored) if other else pool
    return now.afresh()._replace(
        state=within_cap(request, state, rule, max(request.k, rule.cap // 2)),
        spectrum=pool.values,
        trend=now.trend._replace(changes=(), hope=None),
        limits=now.limits._replace(narrow=now.limits.narrow or None),
    )


def _margins(request: Request, now: Progress, solution: Solution) -> Scaled:
    """By how much a value must beat the k-th to be sure and to matter, and how near is close."""
    accuracy = now.accuracy(request, solution.values)
    size = accuracy.scale if request.sigma is not None else accuracy.sizes[-1]
    asked = min(*accuracy.allowed(request, now.target), now.target.tol * (size or 1e-300))
    sure = max(3 * accuracy.errors(solution.residuals)[-1], UNRESOLVED * accuracy.rounding)
    margin = max(sure, 0.1 * asked)
    return Scaled(np.array([margin, max(margin, accuracy.close)]), accuracy.exponent)
