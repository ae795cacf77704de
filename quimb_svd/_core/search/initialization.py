"""The first turns of the sources, which fill the pool before any of it is converged."""

from collections.abc import Callable

import numpy as np

from ..krylov import SolverOptions
from ..problems import is_dominant, measure_unexplained
from ..subspaces import projection
from ..sweep import AdaptivePolicy, Report, Settings, State
from ..tensors import Scaled
from ..tensors import linalg as la
from .attempts import record_attempt
from .interface import ROUGH, Search, Start, TrialState, weigh_in_span
from .merging import SAME, merge_roughly
from .starts.entries import by_entries
from .starts.guided import by_channel, by_energy, by_weight

DECAYING = 0.1
"""If the first beam misses less than this part of the Frobenius norm, no other start is made."""
QUIET = 0.003
"""A beam has added nothing if it improves the values by less than this part of them."""


def initialize(
    search: Search, taken: Scaled | None, watch: Callable[[State], None]
) -> tuple[Report, Scaled]:
    """Fill the pool. This gives the report of its last half sweep, and the best values seen.

    `taken` holds the values on the excluded vectors.
    """
    problem, starts_swept, reports = search.problem, list[State](), list[Report]()
    provable = problem.which == "LM" and not problem.sector

    def take(start: TrialState) -> State:
        watch(state := start.state)
        if search.effort and not start.raw:
            state, report = _warmed_up(search, start)
            watch(state)
            starts_swept.append(start.state)
            reports.append(report)
        merge_roughly(search, state.first(search.count))
        return state

    def proves(source: Start, turn: int) -> bool:
        if starts := source(search, turn):
            candidate = record_attempt(source, turn, starts, [*map(take, starts)])
            search.record.append(candidate._replace(followed=False))
        return bool(
            starts
            and provable
            and is_dominant(problem.mpo, search.subspace.values, search.k, taken)
        )

    done, missing, window = proves(by_weight, 0), 1.0, None
    if provable and search.subspace:
        op = search.subspace.envs[0].effective()
        window = Scaled(la.to_host(la.svd(op.transpose_matrix())[1]), op.exponent)
        missing = min(1.0, measure_unexplained(problem.mpo, window))
        done |= missing < projection.resolution(problem.mpo) and search.effort < 2
    if not done and (missing >= DECAYING or search.effort > 1):
        done, window = any(proves(x, 0) for x in (by_channel, by_entries, by_energy)), None
        # Further beams, from either end and wider, until one adds nothing.
        best = search.subspace.first(search.k)
        localized = (
            np.min(sum(weigh_in_span(best, x) for x in starts_swept)) > SAME
        )  # on large entries
        guided = problem.which != "SM" and (search.is_hermitian or localized)
        turns = search.effort * (2 if problem.which == "SM" else 4)
        for turn in range(1, 1 if guided and search.effort < 2 else turns):
            before = search.subspace.values
            done = done or any(proves(x, turn) for x in (by_weight, by_entries, by_energy))
            quiet = problem.gain(before, search.subspace.values) < QUIET
            if done or (quiet and turn >= 2 * search.effort - 1):
                break
    if search.effort and not (done or reports):
        take(TrialState(search.subspace))
    # Without excluded vectors, all the values within a beam's isometries bound the true ones.
    seen = window if window and not problem.excluded else search.subspace.values
    if not reports:
        return Report(missing, 0.0, False), seen
    # Later ones may start from anywhere. Where much is cut, it is not the iteration that is slow.
    return reports[-1]._replace(rate=reports[0].rate if reports[0].discarded < ROUGH else 0.0), seen


def _warmed_up(search: Search, start: TrialState) -> tuple[State, Report]:
    cap = max(min(search.width(), 3 * search.settings.truncation.max_bond // 2), search.count + 4)
    state = search.narrowed(start.state, max(search.width(), 2 * search.count), start.end)
    rule = search.rough(cap + state.k - search.count)
    settings = Settings(1, rule, SolverOptions(0.3 * rule.delta, 0.1, 2), 4 * search.effort)
    return AdaptivePolicy(search.seeking(start.end), settings, search.noise).sweep(state)
