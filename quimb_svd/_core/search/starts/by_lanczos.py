"""Trial states from Lanczos on whole vectors, beside those already found.

Unlike a sweep, Lanczos has no local optima.
"""

from typing import Any

import numpy as np

from ...krylov import WholeMap, improve
from ...networks import WholeOperator, as_rows, from_whole_vectors, to_sparse, to_whole_vectors
from ...sweep import Problem
from ...tensors import Scaled, memory
from ...tensors import linalg as la
from ..interface import Kind, Search, Start, TrialState

MOST_STEPS = 4000
"""These resolve gaps of about 1e-6 of the spectrum's width."""
TINY_SPACE, FEW_STEPS, SMALL_SPACE, LARGE_SPACE = range(4)
"""These are the numbers of the attempts."""
LIMITS = (2**11, MOST_STEPS), (2**16, 150), (2**16, MOST_STEPS), (2**20, MOST_STEPS)
"""Each attempt has a largest size of a whole vector, and a largest number of steps. The second is
short, since a cluster would take thousands of steps and show nothing."""
WORK = 3e10
"""One Lanczos run may take this many multiplications, which is a few seconds."""
HASTY = 10
"""The short attempt may take only the inverse of this as its share of that."""
SPARSE_ENTRY = 10
"""An entry of a sparse matrix costs as much as this many multiplications."""
VECTOR_ENTRY = 100
"""An entry of the vector costs this many in each step."""
MOST_ENTRIES = 2**24
"""A sparse matrix with more entries than this is not built."""


def _propose(search: Search, number: int) -> list[TrialState]:
    """Run Lanczos, if whole vectors are within this attempt's limit and beyond the earlier ones'.

    If it is sure that no better vector exists, it proposes the known ones as exhaustive.
    """
    problem, k, (rows, cols) = search.problem, search.k, search.problem.spaces()
    size, (largest, steps) = max(rows.extent, cols.extent), LIMITS[number]
    if not max([0, *(x for x, _ in LIMITS[:number] if x < largest)]) < size <= largest:
        return []
    if number == FEW_STEPS and problem.tuning.limited_by_bonds and not search.is_nearly_unentangled:
        return []  # A random start is the cheaper check of entangled vectors.
    if _is_too_small(search, steps):
        return []
    if not memory.fits(32 * size * (k + 4 * problem.mpo.typical_bond)):
        return []
    if not (whole := _build_map(problem, HASTY * steps if number == FEW_STEPS else 1)):
        return []

    known = filter(None, [problem.deflation.rows, as_rows(search.subspace.V.first(k))])
    vectors, steps = np.vstack([to_whole_vectors(x, cols) for x in known]), min(steps, whole.steps)
    margin = Scaled.of(search.margin, search.subspace.values.exponent)
    better, complete, tied = improve(
        whole, vectors, k, margin.scalar_at(problem.mpo.exponent), steps, search.noise.seed()
    )
    search.saw_a_tie |= tied
    if better is None:
        return (
            [TrialState(search.coarse_subspace.first(k), "exhaustive", needs_no_sweep=True)]
            if complete
            else []
        )
    products = la.normalize_rows(np.array([whole.forward @ x for x in better]))
    sides = zip(problem.select_sides(products, better), problem.swept_spaces(False))
    rule, example = search.settings.truncation, search.noise.example
    left = [from_whole_vectors(x, space, rule).like(example).left for x, space in sides]
    kind: Kind = "exhaustive" if complete else "derived"
    return [TrialState(search.solve_within(left, False, k), kind, needs_no_sweep=True)]


def _is_too_small(search: Search, steps: int) -> bool:
    """Return whether so many steps on AᴴA could not part the values from those that follow.

    On a grid, the gaps among the smallest values are about as small as they are.
    """
    problem, norm = search.problem, search.problem.norm
    if not (norm and search.objective.seeks_smallest and problem.mpo.is_on_grid):
        return False
    kth = abs(search.subspace.values.over(norm)[search.k - 1])
    return bool(steps < problem.room and steps * kth < 1)


def _build_map(problem: Problem, fewest_steps: int) -> WholeMap | None:
    """Apply A as a sparse matrix or by its cores, whichever is cheaper, or not if both are dear."""
    mpo, spaces, squared = problem.mpo, problem.spaces(), problem.objective.by_magnitude
    forward: Any = WholeOperator(mpo, spaces)
    cost, affordable = forward.multiplications, WORK / fewest_steps / (1 + squared)
    most = min(min(cost, affordable) // SPARSE_ENTRY, MOST_ENTRIES)
    if (matrix := to_sparse(mpo, spaces, most)) is not None:
        forward, cost = matrix, SPARSE_ENTRY * matrix.nnz
        backward = matrix.conj().T.tocsr() if squared else None
    elif max(mpo.shape) > LIMITS[LARGE_SPACE][0]:
        return None
    else:
        backward = WholeOperator(mpo.adjoint, spaces[::-1]) if squared else None
    left = problem.deflation.left_rows
    if (steps := int(WORK / (cost * (1 + squared) + VECTOR_ENTRY * spaces[1].size))) < fewest_steps:
        return None
    return WholeMap(
        problem.objective,
        forward,
        backward,
        to_whole_vectors(left, spaces[0]) if left else None,
        steps,
    )


BY_LANCZOS = Start("run of Lanczos on the full vectors", _propose)
