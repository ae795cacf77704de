"""Which of the converged pool's vectors each candidate in the record has found."""

import numpy as np

from .evidence import Finding
from .interface import Attempt, Search, compute_overlaps, weigh_in_span
from .refinement import OWN, tie_margin

ORIGIN = "the first start"
"""It stands in the record for the pool as the sweeps first converged it."""


def all_findings(search: Search) -> list[Finding]:
    findings = [finding_of(search, x) for x in search.record if x.states]
    search.losers += search.near
    if not (opening := [x for x in findings if not x.candidate.followed]):
        return findings
    # The first pool came of the opening's candidates, even if they were too rough to show it. So it
    # is no source of its own: what they do not show is credited to the best of them.
    best = max(opening, key=lambda x: max(search.scores(y)[0] for y in x.candidate.states))
    shown = sum(x.found for x in opening)
    return [
        Finding(x._replace(source=best.candidate.source), np.maximum(found - shown, 0))
        if x.source == ORIGIN
        else Finding(x, found)
        for x, found in findings
    ]


def finding_of(search: Search, candidate: Attempt) -> Finding:
    """Any vector that ties with the k-th stands for all that do. Its others join the losers."""
    k, ours, tie = search.k, search.scores(search.subspace), tie_margin(search)
    found, tied = np.zeros(len(ours)), 0.0
    for state in candidate.states:
        weights = abs(compute_overlaps(search.sketch, state)) ** 2
        found += weights.sum(1)
        tied += sum(weigh_in_span(x, state).sum() for x in search.ties)
        ties = abs(search.scores(state) - ours[k - 1]) <= tie
        tied += ties.sum()
        search.saw_a_tie |= bool((weights[:k, ties].sum(0) < OWN).any())
        losers = np.flatnonzero(weights.sum(0) < 0.1)
        if candidate.followed and not candidate.won and len(losers):
            search.losers.append(state.chosen(losers))
    level = abs(ours - ours[k - 1]) <= search.margin
    found[level] = found[level].sum() + tied
    # A multiplet among the k counts only by the part of it that was found.
    found = np.where(found > 0.5, 1, np.where(found > 0.1, found, 0))[:k]
    nothing_hides = level[0] and (tie > search.margin or search.known == 1 == candidate.states[0].k)
    return Finding(candidate._replace(thorough=candidate.thorough or nothing_hides), found)
