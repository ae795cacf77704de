"""The loop over the sources: each proposes candidates, which are swept, pooled and recorded.

Sweeps stop at local optima, which are true singular triplets but need not be the extreme ones. So
the sources fail in different ways. A few open the search. The others have their turns once the
sweeps have converged the pool, and whatever they add to it goes back to the sweeps.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ..local import Effort
from ..sweeps import AdaptiveUpdate, Report, Settings, State
from ..tensors import Scaled
from ..tensors import linalg as la
from . import beam
from .certificate import dominant, unseen
from .entries import by_entries
from .evidence import Evidence, Finding, described, is_confirmed, times_found
from .following import followed, tie_margin
from .guided import by_channel, by_energy, by_weight
from .interface import Candidate, Search, Source, Start, covered, shared
from .lanczos import on_whole_vectors
from .pooling import SAME, pool_roughly, pooled
from .population import WIDTHS, by_diagonal, by_ranking
from .restarts import NAME, at_random

NAMES: dict[Source, str] = {
    by_weight: "a beam by weight",
    by_channel: "a beam by channel",
    by_energy: "a beam by energy",
    by_entries: "a beam over entries",
    by_diagonal: "a start from the diagonal",
    by_ranking: "a population of basis states",
    at_random: NAME,
    on_whole_vectors: "Lanczos on whole vectors",
}
ORIGIN = "the first start"
DECAYING = 0.1
"""If the first beam misses less than this part of the Frobenius norm, no other start is made."""
FEW_RESTARTS, RESTARTS = 3, 16
"""Random starts since the pool last improved: where two guided sources agree, and at most."""
REPEATS = 3
"""Otherwise they go on until so many have found each vector. One that is as easy to find is then
missed one time in 2^3 at worst, and seldom by the guided sources too."""

Turns = Iterator[tuple[Source, int]]


def opened(
    search: Search, taken: Scaled | None, watch: Callable[[State], None]
) -> tuple[Report, Scaled]:
    """Fill the pool. This gives the report of its last half sweep, and the best values seen.

    `taken` holds the values on the excluded vectors.
    """
    problem, swept, reports = search.problem, list[State](), list[Report]()
    provable = problem.which == "LM" and not problem.sector

    def take(start: Start) -> State:
        watch(state := start.state)
        if search.effort and not start.raw:
            state, report = _warmed_up(search, start)
            watch(state)
            swept.append(state)
            reports.append(report)
        pool_roughly(search, state.first(search.count))
        return state

    def proves(source: Source, turn: int) -> bool:
        if starts := source(search, turn):
            candidate = _candidate(source, turn, starts, [*map(take, starts)])
            search.record.append(candidate._replace(followed=False))
        return bool(
            starts and provable and dominant(problem.mpo, search.pool.values, search.k, taken)
        )

    done, missing, window = proves(by_weight, 0), 1.0, None
    if provable and search.pool:
        op = search.pool.envs[0].effective()
        window = Scaled(la.host(la.svd(op.images())[1]), op.exponent)
        missing = min(1.0, unseen(problem.mpo, window))
        done |= missing < beam.resolution(problem.mpo) and search.effort < 2
    if decaying := done or (missing < DECAYING and search.effort < 2):
        window = None if problem.excluded else window  # else all its values bound the true ones
    else:
        done, window = any(proves(x, 0) for x in (by_channel, by_entries, by_energy)), None
    unswept = not done and sum(covered(search.pool.first(search.k), x) for x in swept) < np.array(
        SAME
    )
    if search.effort and np.any(unswept):
        take(Start(search.pool))
    if not (done or decaying):
        rugged = problem.which == "SM" or (np.any(unswept) and not search.is_hermitian)
        turns = range(1, 2 * search.effort - (not rugged))
        any(proves(source, turn) for turn in turns for source in (by_weight, by_energy))
    return (reports or [Report(missing, 0.0, False)])[-1], window or search.pool.values


def _warmed_up(search: Search, start: Start) -> tuple[State, Report]:
    cap = max(min(search.width(), 3 * search.settings.truncation.cap // 2), search.count + 4)
    state = search.narrowed(start.state, max(search.width(), 2 * search.count), start.end)
    rule = search.rough(cap + state.k - search.count)
    settings = Settings(1, rule, Effort(0.3 * rule.delta, 0.1, 3), 4 * search.effort)
    return AdaptiveUpdate(search.seeking(start.end), settings, search.noise).sweep(state)


def checked(search: Search, doubt: Evidence | None) -> Evidence | None:
    """The evidence for a converged pool, or None if the pool has changed.

    A `doubt` stands unless a source is exhaustive.
    """
    if not any(x.source == ORIGIN for x in search.record):
        search.record.append(Candidate(ORIGIN, 0, "guided", (search.sketch,)))
    findings = _findings(search)

    def confirmed(finished: bool) -> bool:
        if doubt:
            return bool(times_found(findings, "exhaustive").all())
        return is_confirmed(findings, search.effort, finished)

    for source, turn in _despite_doubt() if doubt else _turns(search, findings):
        if confirmed(False):
            break
        if any((x.source, x.turn) == (NAMES[source], turn) for x in search.record):
            continue
        starts = source(search, turn)
        if search.trace and starts:
            print("  ", source.__name__, turn)
        outcomes = [followed(search, start) for start in starts]
        candidate = _candidate(source, turn, starts, [x.state for x in outcomes])
        search.record.append(candidate._replace(thorough=all(x.thorough for x in outcomes)))
        if news := [x.state.chosen(x.news) for x in outcomes if len(x.news)]:
            new = pooled(search, news)
            gains = search.scores(new)[: search.k] - search.scores(search.pool)[: search.k]
            if gains.max() > search.margin:
                *earlier, last = search.record
                search.record[:] = [x for x in earlier if x.states and x.kind != "tie"]
                search.record.append(last._replace(won=True))
            if gains.max() > search.margin or new.k > max(search.pool.k, search.known - 1):
                search.pool = new
                return None
        if starts:
            findings.append(_finding(search, search.record[-1]))
            if search.trace:
                print("      found", findings[-1].found, findings[-1].candidate.thorough)
    sure = confirmed(False) or confirmed(True)
    return doubt if doubt and not sure else described(findings, sure)


def _turns(search: Search, findings: list[Finding]) -> Turns:
    """In the order of what they can tell for their cost. `findings` grows as they are taken."""
    effort = search.effort
    yield on_whole_vectors, 0
    yield from ((by_ranking, turn) for turn in range(len(WIDTHS) + 1))
    # One random start is too few where there are more ways to go wrong.
    if search.k > 1 or not search.is_hamiltonian or (search.problem.sector and search.is_pinned):
        yield by_energy, 1
    yield at_random, 0
    yield on_whole_vectors, 1
    sources = by_energy, by_diagonal, by_channel, by_entries, by_weight
    guided = ((source, turn) for turn in range(1, 1 + 2 * effort) for source in sources)
    for turn in range(1, 3 * RESTARTS * effort):
        since = itertools.takewhile(lambda x: not x.won, search.record[::-1])
        count, random = sum(x.kind == "random" for x in since), times_found(findings, "random")
        agreed = count >= FEW_RESTARTS * effort and times_found(findings, "guided").min() >= 2
        if agreed or random.min() >= REPEATS * effort:
            return
        if count >= RESTARTS * effort:
            break
        yield at_random, turn
        while times_found(findings, "guided").min() < 2 and (following := next(guided, None)):
            yield following
    yield on_whole_vectors, 2


def _despite_doubt() -> Turns:
    """Random starts would agree whatever the truth, so only these can help."""
    yield from itertools.product([on_whole_vectors, by_channel, by_entries], [1, 2])


def _candidate(source: Source, turn: int, starts: list[Start], states: list[State]) -> Candidate:
    bare, ends = tuple(x._replace(envs=()) for x in states), tuple(x.end for x in starts)
    return Candidate(NAMES[source], turn, starts[0].kind if starts else "guided", bare, ends)


def _findings(search: Search) -> list[Finding]:
    findings = [_finding(search, x) for x in search.record if x.states]
    # The first pool came of the opening's candidates, even if they were too rough to show it.
    opening = sum(found for x, found in findings if not x.followed)
    return [
        Finding(x, np.maximum(found - opening, 0) if x.source == ORIGIN else found)
        for x, found in findings
        if x.kind != "tie"
    ]


def _finding(search: Search, candidate: Candidate) -> Finding:
    """Any vector that ties with the k-th stands for all that do."""
    k, ours, tie = search.k, search.scores(search.pool), tie_margin(search)
    found, tied = np.zeros(len(ours)), 0.0
    for state in candidate.states:
        weights = abs(shared(search.sketch, state)) ** 2
        found += weights.sum(1)
        tied += sum(covered(x, state).sum() for x in search.ties)
        tied += (abs(search.scores(state) - ours[k - 1]) <= tie).sum()
        if candidate.followed and len(losers := np.flatnonzero(weights.sum(0) < 0.1)):
            search.losers.append(state.chosen(losers).upright[-1])
    level = abs(ours - ours[k - 1]) <= search.margin
    found[level] = found[level].sum() + tied
    # A multiplet among the k counts only by the part of it that was found.
    found = np.where(found > 0.5, 1, np.where(found > 0.1, found, 0))[:k]
    nothing_hides = level[0] and (tie > search.margin or search.known == 1 == candidate.states[0].k)
    return Finding(candidate._replace(thorough=candidate.thorough or nothing_hides), found)
