"""The evidence for a run that has met its target: a proof, or else what the search finds."""

import numpy as np

from ..search import ORIGIN, Search, verify
from ..tensors import Scaled
from .blind_spots import find_blind_spot
from .limits import settings
from .progress import Progress
from .proofs import plain_evidence
from .request import Request
from .states import convert_for_search, fit_to_max_bond, restart_from
from .stopping import is_moving

PATIENCE = 12
"""A run that has not converged may be creeping towards a wrong optimum. So the search has a turn
after every so many half sweeps."""


def rescue(request: Request, now: Progress) -> Progress:
    """For a run that is slow, with better vectors if the sources have any."""
    if len(now.recent) % PATIENCE or now.at_max_bond or not (now.searched and now.target.final):
        return now
    if not is_moving(request, now):
        return now
    assert now.best
    new = verify_run(request, now._replace(best=now.measured(request, now.best)))
    if new.evidence or not new.candidates[-1].won:
        return now
    # The others were judged against vectors that were too rough.
    kept = (x for x in new.candidates if x.won or not x.followed or x.source == ORIGIN)
    return new._replace(candidates=(*kept,), dropped=())


def verify_run(request: Request, now: Progress) -> Progress:
    """Or else with better vectors, or close ones, from which to sweep on."""
    assert now.best and now.best.solution and now.state
    solution, chosen = now.best.solution, settings(request, now)
    chosen = chosen._replace(truncation=chosen.truncation._replace(max_bond=now.target.max_bond))
    if evidence := plain_evidence(request, now, solution):
        return now._replace(evidence=evidence)

    other, noise = request.cheapest != request.problem, request.noise(6, len(now.history))
    pool = convert_for_search(request, now.state) if other else now.state
    accuracy = now.accuracy(request, solution.values)
    margin = accuracy.margin(request, now.target, solution.residuals)
    margins = Scaled(np.array([margin, max(margin, accuracy.close)]), accuracy.exponent)
    margin, close = margins.at(pool.values.exponent)
    search = Search(
        request.cheapest,
        request.k,
        max(1, request.search),
        chosen,
        noise,
        record=[*now.candidates],
        subspace=pool,
        dropped=now.dropped,
        converged=True,
        margin=margin,
        close=close,
        has_free_charge=lambda: request.conserves_a_number,
    )
    evidence = verify(search, find_blind_spot(request, now, solution))
    saw_a_tie = now.saw_a_tie or search.saw_a_tie
    now = now._replace(candidates=(*search.record,), evidence=evidence, saw_a_tie=saw_a_tie)
    if evidence:
        return now

    pool, rule = search.subspace, chosen.truncation
    state = restart_from(request, pool.vectors, pool.mirrored) if other else pool
    return now.afresh()._replace(
        state=fit_to_max_bond(request, state, rule, max(request.k, rule.max_bond // 2)),
        spectrum=pool.values,
        trend=now.trend._replace(changes=(), best_reachable=None),
        limits=now.limits._replace(narrow=now.limits.narrow or None),
    )
