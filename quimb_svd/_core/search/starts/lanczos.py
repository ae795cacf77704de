"""Candidates from whole vectors, where there are no local optima: Lanczos beside what was found."""

from typing import Any

import numpy as np

from ...krylov import WholeMap, improve
from ...networks import WholeOperator, as_rows, from_rows, to_rows, to_sparse
from ...sweep import Problem
from ...tensors import Scaled, memory
from ...tensors import linalg as la
from ..interface import Search, TrialState

MOST_STEPS = 4000
"""They resolve gaps of about 1e-6 of the spectrum's width."""
TURNS = (2**11, MOST_STEPS), (2**16, 150), (2**16, MOST_STEPS), (2**20, MOST_STEPS)
"""The most entries in a whole vector, and the most steps. The second turn is only a glance, since a
cluster would take thousands and show nothing."""
WORK = 3e10
"""Multiplications for one Lanczos run, a sparse entry counting as ten. It is a few seconds."""


def on_whole_vectors(search: Search, turn: int) -> list[TrialState]:
    problem, k, pool, (rows, cols) = (
        search.problem,
        search.k,
        search.subspace,
        search.problem.spaces(),
    )
    size, (largest, steps) = max(rows.extent, cols.extent), TURNS[turn]
    if not max([0, *(x for x, _ in TURNS[:turn] if x < largest)]) < size <= largest:
        return []
    if steps < MOST_STEPS and problem.seeks_energies and not search.is_nearly_unentangled:
        return []  # a random start is the cheaper check of entangled vectors
    if not memory.fits(32 * size * (k + 4 * problem.mpo.typical_bond)):
        return []
    if not (rank := _ranking(problem)):
        return []
    known = [*problem.excluded, as_rows(pool.first(k).upright[-1])]
    vectors, steps = np.vstack([to_rows(x, cols) for x in known]), min(steps, rank.steps)
    margin = Scaled(np.array([search.margin]), pool.values.exponent).at(problem.mpo.exponent)[0]
    better, complete, tied = improve(rank, vectors, k, margin, steps, search.noise.seed())
    search.saw_a_tie |= tied
    if better is None:
        return [TrialState(search.sketch.first(k), "exhaustive", raw=True)] if complete else []
    sides = problem.sides(la.normalize_rows(np.array([rank.forward @ x for x in better])), better)
    rule, pairs = search.settings.truncation, zip(sides, problem.sectors(False))
    left = [from_rows(x, space, rule).like(search.noise.example).left for x, space in pairs]
    return [
        TrialState(search.within(left, False, k), "exhaustive" if complete else "derived", raw=True)
    ]


def _ranking(problem: Problem) -> "WholeMap | None":
    """By a sparse matrix or by the cores, whichever is cheaper. None if both are too dear."""
    mpo, spaces, squared = problem.mpo, problem.spaces(), problem.which in ("LM", "SM")
    forward: Any = WholeOperator(mpo, spaces)
    cost = forward.multiplications
    if (matrix := to_sparse(mpo, spaces, min(cost // 10, 2**24))) is not None:
        forward, backward, cost = (
            matrix,
            matrix.conj().T.tocsr() if squared else None,
            10 * matrix.nnz,
        )
    elif max(mpo.shape) > TURNS[-1][0]:
        return None
    else:
        backward = WholeOperator(mpo.adjoint, spaces[::-1]) if squared else None
    ignored = to_rows(problem.excluded_left, spaces[0]) if problem.excluded_left else None
    steps = int(WORK / (cost * (1 + squared) + 100 * spaces[1].size))
    return WholeMap(problem.which, forward, backward, ignored, steps)
