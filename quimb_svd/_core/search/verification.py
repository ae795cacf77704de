"""The loop over the sources: each proposes candidates, which are swept, pooled and recorded.

Sweeps stop at local optima, which are true singular triplets but need not be the extreme ones. So
once they have converged the pool, sources that fail in different ways take turns until the rule
for evidence is met. Whatever they add to the pool goes back to the sweeps.
"""

import itertools
from collections.abc import Iterator

from ..sweep import State
from .attempts import NAMES, record_attempt
from .evidence import Evidence, Finding, describe, guided_votes, is_confirmed, times_found
from .findings import ORIGIN, all_findings, finding_of
from .interface import Attempt, Search, Start
from .merging import merge_converged
from .refinement import refine
from .starts.entries import by_entries
from .starts.guided import by_channel, by_energy, by_weight
from .starts.lanczos import on_whole_vectors
from .starts.population import WIDTHS, by_diagonal, by_ranking
from .starts.restarts import at_random
from .starts.terms import by_term

FEW_RESTARTS, SOME_RESTARTS, RESTARTS = 3, 8, 16
"""Random starts since the pool last changed. The first is enough where two guided sources agree on
a Hamiltonian, and the second where they agree on another operator."""
REPEATS = 3
"""Otherwise they go on until so many have found each vector. One that is as easy to find is then
missed one time in 2^3 at worst, and seldom by the guided sources too."""
GUIDED = by_energy, by_diagonal, by_channel, by_term, by_entries, by_weight
"""In the order of their turns."""

Turns = Iterator[tuple[Start, int]]


def verify(search: Search, doubt: Evidence | None) -> Evidence | None:
    """The evidence for a converged pool, or None if the pool has changed.

    A `doubt` stands unless a source is exhaustive.
    """
    if not any(x.source == ORIGIN for x in search.record):
        search.record.append(Attempt(ORIGIN, 0, "guided", (search.sketch,)))
    findings = all_findings(search)

    def confirmed(finished: bool) -> bool:
        if doubt:
            return bool(times_found(findings, "exhaustive").all())
        # Where sweeps have stopped at a local optimum, one random start may well do so too.
        rugged = search.is_interior or any(x.won for x in search.record)
        return is_confirmed(findings, search.effort + rugged, finished)

    for source, turn in _despite_doubt() if doubt else _turns(search, findings):
        if confirmed(False):
            break
        if any((x.source, x.turn) == (NAMES[source], turn) for x in search.record):
            continue
        starts = source(search, turn)
        outcomes = [refine(search, start) for start in starts]
        candidate = record_attempt(source, turn, starts, [x.state for x in outcomes])
        search.record.append(candidate._replace(thorough=all(x.thorough for x in outcomes)))
        news = [x.state.chosen(x.news) for x in outcomes if len(x.news)]
        if news and _has_taken_in(search, news):
            return None
        if starts:
            findings.append(finding_of(search, search.record[-1]))
    sure = confirmed(False) or confirmed(True)
    return doubt if doubt and not sure else describe(findings, sure)


def _has_taken_in(search: Search, news: list[State]) -> bool:
    """Whether they improve the pool, or add spares that only its sweeps can tell from the k-th."""
    new, k = merge_converged(search, news), search.k
    ours, theirs = search.scores(search.subspace), search.scores(new)
    if (theirs[:k] - ours[:k]).max() > search.margin:
        *earlier, last = search.record
        # A source that was of no use may be so now.
        search.record[:] = *(x for x in earlier if x.states), last._replace(won=True)
    elif (
        new.k < max(search.subspace.k + 1, search.known)
        or ours[k - 1] - theirs[-1] <= search.margin
    ):
        return False
    search.subspace = new
    return True


def _turns(search: Search, findings: list[Finding]) -> Turns:
    """In the order of what they can tell for their cost. `findings` grows as they are taken."""
    effort, few = search.effort, FEW_RESTARTS if search.is_hamiltonian else SOME_RESTARTS
    earlier = len(findings)
    yield on_whole_vectors, 0
    yield from ((by_ranking, turn) for turn in range(len(WIDTHS) + 1))
    yield on_whole_vectors, 1
    # One random start is too few where there are more ways to go wrong.
    if (
        search.k > 1
        or not search.is_hamiltonian
        or (search.problem.sector and search.is_nearly_unentangled)
    ):
        yield by_energy, 1
    yield at_random, 0
    yield on_whole_vectors, 2
    guided = ((source, turn) for turn in range(1, 1 + 2 * effort) for source in GUIDED)
    for turn in range(1, 3 * RESTARTS * effort):
        count = sum(x.candidate.kind == "random" for x in findings[earlier:])
        if count >= few * effort and guided_votes(findings).min() >= 2:
            return
        if min(count, times_found(findings, "random").min()) >= REPEATS * effort:
            return
        if count >= RESTARTS * effort:
            break
        yield at_random, turn
        # Two greedy choices may agree on a wrong vector, so where they stand alone all have a turn.
        while _stands_alone(findings) and (following := next(guided, None)):
            yield following
    yield on_whole_vectors, 3


def _stands_alone(findings: list[Finding]) -> bool:
    """Whether some vector lacks a second guided source, or any random start."""
    return guided_votes(findings).min() < 2 or times_found(findings, "random").min() < 0.5


def _despite_doubt() -> Turns:
    """Random starts would agree whatever the truth, so only these can help."""
    yield from ((on_whole_vectors, turn) for turn in (0, 2, 3))
    yield from itertools.product([by_channel, by_entries], [1, 2])
