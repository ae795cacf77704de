"""Trial states on the rows and columns that have the most Frobenius weight, or the least.

This finds a spectrum that decays. Each attempt comes from the other end of the chain, or is wider.
"""

import itertools
from collections.abc import Iterator

from ...subspaces import projection
from ...sweep import State
from ...tensors import Array
from ..interface import Search, Start, TrialState

PILOT, BETTER = 8, 100
"""The first attempt tries so many sites at each end of the chain. It begins at the far end if it
loses so many times less there."""

Steps = Iterator[tuple[Array, Array, float]]


def _propose(search: Search, number: int) -> list[TrialState]:
    """Project on the lightest columns for the smallest values, and otherwise on the heaviest."""
    problem, objective = search.problem, search.objective
    if search.is_hamiltonian or (number and not objective.by_magnitude):
        return []
    mirrored = bool(number % 2) != bool(number and search.attempts[0].states[0].mirrored)
    if objective.seeks_smallest:
        if problem.hermitian_form:  # On AᴴA, the start by energy keeps the same columns.
            return []
        width = search.choose_width(1 + number // 2)
        left = projection.keep_lightest(problem.mpo.orient(mirrored), search.block_size, width)
        return [TrialState(search.solve_within([left], mirrored))]

    width = search.choose_width(1 + number // 3)
    lost, steps = _begin(search, width, mirrored)
    if not number and lost > projection.estimate_resolution(problem.mpo):
        far_lost, far_steps = _begin(search, width, True)
        if BETTER * far_lost < lost:
            mirrored, steps = True, far_steps
    isometries = problem.select_sides(*projection.collect(steps))
    return [TrialState(search.solve_within(isometries, mirrored), needs_no_sweep=not number)]


def project_on_heaviest(search: Search, width: int, mirrored: bool) -> State:
    """Return the best vectors within a truncated projection of this `width`."""
    isometries = projection.collect(_begin(search, width, mirrored)[1])
    return search.solve_within(search.problem.select_sides(*isometries), mirrored)


def _begin(search: Search, width: int, mirrored: bool) -> tuple[float, Steps]:
    """Begin a truncated projection. Return what it loses on the first sites, and all its steps."""
    mpo, delta = search.problem.mpo.orient(mirrored), search.settings.truncation.delta
    hermitian = search.objective.of_eigenvalues
    steps = projection.keep_heaviest(mpo, search.block_size, width, delta, hermitian=hermitian)
    first = [*itertools.islice(steps, PILOT)]
    return sum(lost for *_, lost in first), itertools.chain(first, steps)


BY_WEIGHT = Start("start guided by the norms of rows and columns", _propose)
