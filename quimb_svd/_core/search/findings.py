"""Which of the converged Ritz vectors each attempt has found."""

import numpy as np

from .evidence import Finding
from .interface import Attempt, Search, compute_overlaps, weigh_in_span
from .refinement import TRACE_WEIGHT, UNRELATED, find_tie_margin

MAIN_SWEEPS = "run of the main sweeps"
"""Under this name the attempts include the subspace, as the sweeps first converged it."""


def list_findings(search: Search) -> list[Finding]:
    """Assess all the attempts so far against the present subspace."""
    findings = [assess(search, x) for x in search.attempts if x.states]
    search.losers += search.close_guards
    if not (initial := [x for x in findings if not x.attempt.refined]):
        return findings
    # The first converged subspace came of the initial attempts, even if they were too rough to show
    # it. So it is no start of its own: what they do not show is credited to the best of them.
    best = max(initial, key=lambda x: max(search.score(y)[0] for y in x.attempt.states))
    shown = sum(x.found for x in initial)
    return [
        Finding(x._replace(start=best.attempt.start), np.maximum(found - shown, 0))
        if x.start == MAIN_SWEEPS
        else Finding(x, found)
        for x, found in findings
    ]


def assess(search: Search, attempt: Attempt) -> Finding:
    """Return how much of each wanted vector an attempt has found. Its others join the losers.

    Any vector that ties with the k-th stands for all that do.
    """
    k, ours, tie = search.k, search.score(search.subspace), find_tie_margin(search)
    found, tied = np.zeros(len(ours)), 0.0
    for state in attempt.states:
        weights = abs(compute_overlaps(search.coarse_subspace, state)) ** 2
        found += weights.sum(1)
        tied += sum(weigh_in_span(x, state).sum() for x in (*search.tied_guards, *search.ties))
        ties = abs(search.score(state) - ours[k - 1]) <= tie
        tied += ties.sum()
        search.saw_a_tie |= bool((weights[:k, ties].sum(0) < 1 - TRACE_WEIGHT).any())
        losers = np.flatnonzero(weights.sum(0) < UNRELATED)
        if attempt.refined and not attempt.won and len(losers):
            search.losers.append(state.select(losers))
            if attempt.kind == "derived" and ties[losers].any():
                search.ties.append(state.select(losers[ties[losers]]))
    last_level = abs(ours - ours[k - 1]) <= search.margin
    found[last_level] = found[last_level].sum() + tied
    # A multiplet among the k counts only by the part of it that was found.
    found = np.where(found > 0.5, 1, np.where(found > UNRELATED, found, 0))[:k]
    is_alone = search.known_count == 1 == attempt.states[0].k
    nothing_hides = last_level[0] and (tie > search.margin or is_alone)
    return Finding(attempt._replace(thorough=attempt.thorough or nothing_hides), found)
