"""The attempts to beat converged vectors, which end in better vectors or in evidence.

Sweeps stop at local optima, which are true singular triplets but need not be the extreme ones. So
once they have converged, starts that fail in different ways take turns until the rule for evidence
is met. Whatever they add to the Ritz subspace goes back to the run's sweeps.
"""

import itertools
from collections.abc import Iterator

from ..sweep import State
from .evidence import Evidence, Finding, count_finds, count_guided_votes, describe, is_confirmed
from .findings import MAIN_SWEEPS, assess, list_findings
from .interface import Attempt, Search, Start
from .merging import merge_converged
from .refinement import refine
from .starts.at_random import AT_RANDOM
from .starts.by_channel import BY_CHANNEL
from .starts.by_diagonal import BY_DIAGONAL
from .starts.by_energy import BY_ENERGY
from .starts.by_entries import BY_ENTRIES
from .starts.by_lanczos import BY_LANCZOS, FEW_STEPS, LARGE_SPACE, SMALL_SPACE, TINY_SPACE
from .starts.by_ranking import BY_RANKING, POPULATIONS
from .starts.by_terms import BY_TERMS
from .starts.by_weight import BY_WEIGHT
from .starts.from_rivals import FROM_RIVALS

FEW_RESTARTS = 3
"""This many random starts are enough where two guided starts agree on a Hamiltonian."""
SOME_RESTARTS = 8
"""This many are enough where they agree on another operator."""
RESTARTS = 16
"""No more than this many are made. All three count since the subspace last changed."""
REPEATS = 3
"""Otherwise they go on until so many have found each vector. One that is as easy to find is then
missed one time in 2^3 at worst, and seldom by the guided starts too."""
GUIDED = BY_ENERGY, BY_DIAGONAL, BY_CHANNEL, BY_TERMS, BY_ENTRIES, BY_WEIGHT
"""The guided starts are tried in this order."""

Schedule = Iterator[tuple[Start, int]]
"""A schedule yields each start to try, with the number of its attempt."""


def verify(search: Search, doubt: Evidence | None) -> Evidence | None:
    """Return the evidence for a converged subspace, or None if the subspace has changed.

    If there is a `doubt`, it stands unless an exhaustive start has found every vector.
    """
    if not any(x.start == MAIN_SWEEPS for x in search.attempts):
        search.attempts.append(Attempt(MAIN_SWEEPS, 0, "guided", (search.coarse_subspace,)))
    findings = list_findings(search)

    def is_settled(finished: bool) -> bool:
        if doubt:
            return bool(count_finds(findings, "exhaustive").all())
        return is_confirmed(findings, search.effort + _has_many_optima(search), finished)

    for start, number in _schedule_despite_doubt() if doubt else _schedule(search, findings):
        if is_settled(False):
            break
        if any((x.start, x.number) == (start.name, number) for x in search.attempts):
            continue
        trials = start.propose(search, number)
        outcomes = [refine(search, trial) for trial in trials]
        attempt = start.record(number, trials, [x.state for x in outcomes])
        search.attempts.append(attempt._replace(thorough=all(x.thorough for x in outcomes)))
        states = [x.state.select(x.admitted) for x in outcomes if len(x.admitted)]
        if states and _take_in(search, states):
            return None
        if trials:
            findings.append(assess(search, search.attempts[-1]))
    is_sure = is_settled(False) or is_settled(True)
    return doubt if doubt and not is_sure else describe(findings, is_sure)


def _has_many_optima(search: Search) -> bool:
    """Return whether one random start may well stop at the same wrong optimum as the sweeps.

    That is so once they have done so, and inside a many-body spectrum, where each level is one.
    """
    is_interior = search.objective.seeks_smallest and search.problem.mpo.is_local_sum
    # Values that are large enough to be squared lie at an edge, unless their vectors are localized.
    is_interior = is_interior and (
        not search.problem.hermitian_form or search.is_nearly_unentangled
    )
    return is_interior or any(x.won for x in search.attempts)


def _take_in(search: Search, states: list[State]) -> bool:
    """Merge new vectors into the subspace, and return True, if they are of any use there.

    They are if they improve it, or add guard vectors that only its sweeps can tell from the k-th.
    """
    merged, k = merge_converged(search, states), search.k
    ours, theirs = search.score(search.subspace), search.score(merged)
    has_won = (theirs[:k] - ours[:k]).max() > search.margin
    has_more = merged.k >= max(search.subspace.k + 1, search.known_count)
    if not (has_won or (has_more and ours[k - 1] - theirs[-1] > search.margin)):
        return False
    if has_won:
        *earlier, last = search.attempts
        # A start that did not apply may do so now, so its empty attempt is forgotten.
        search.attempts[:] = *(x for x in earlier if x.states), last._replace(won=True)
    search.subspace = merged
    return True


def _schedule(search: Search, findings: list[Finding]) -> Schedule:
    """Order the attempts by what they can tell for their cost.

    `findings` grows as they are made.
    """
    effort, few = search.effort, FEW_RESTARTS if search.is_hamiltonian else SOME_RESTARTS
    earlier = len(findings)
    yield BY_LANCZOS, TINY_SPACE
    yield FROM_RIVALS, 0
    yield from ((BY_RANKING, number) for number in range(len(POPULATIONS) + 1))
    yield BY_LANCZOS, FEW_STEPS
    # One random start is too few where a vector or a charge may be stuck on one side of a cut.
    is_simple = search.k == 1 and search.is_hamiltonian and not search.problem.sector
    if not is_simple and search.is_nearly_unentangled:
        yield BY_ENERGY, 1
    yield AT_RANDOM, 0
    if count_finds(findings, "random").min() < 0.5:  # Otherwise a few more of those cost less.
        yield BY_LANCZOS, SMALL_SPACE
    guided = ((start, number) for number in range(1, 1 + 2 * effort) for start in GUIDED)
    for number in range(1, 3 * RESTARTS * effort):
        count = sum(x.attempt.kind == "random" for x in findings[earlier:])
        if count >= few * effort and count_guided_votes(findings).min() >= 2:
            return
        if min(count, count_finds(findings, "random").min()) >= REPEATS * effort:
            return
        if count >= RESTARTS * effort:
            break
        yield AT_RANDOM, number
        # Two greedy choices may agree on a wrong vector, so where they stand alone all are tried.
        # That is dear, so a few more random starts come first, unless they may agree on one too.
        is_due = count + 1 >= few // 2 or _has_many_optima(search)
        while is_due and _stands_alone(findings) and (following := next(guided, None)):
            yield following
    yield BY_LANCZOS, LARGE_SPACE


def _stands_alone(findings: list[Finding]) -> bool:
    """Return whether some vector lacks a second guided start, or any random one."""
    return count_guided_votes(findings).min() < 2 or not count_finds(findings, "random").all()


def _schedule_despite_doubt() -> Schedule:
    """List the only attempts that can help where random starts would agree whatever the truth."""
    yield from ((BY_LANCZOS, number) for number in (TINY_SPACE, SMALL_SPACE, LARGE_SPACE))
    yield from itertools.product([BY_CHANNEL, BY_ENTRIES], [1, 2])
