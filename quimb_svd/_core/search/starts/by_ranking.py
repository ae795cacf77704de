"""Trial states from a ranking of very many basis states, for a diagonal or banded operator.

The ranking is by a population that evolves, in the bases in which the operator is sparsest.
"""

import math

import numpy as np

from ...networks import MPO, unite
from ...subspaces import WINDOW, Bases, Evolution, find_sparse_bases, locate_window
from ...tensors import linalg as la
from ..interface import MOST_GUARDS, Kind, Search, Start, TrialState

POPULATIONS, PAIRINGS = (256, 1024, 4096, 16384), 2e9
"""Each attempt has a wider population, while it scores no more pairs than this: some ten seconds. A
population of 64 misses a level of a Hopfield network one time in ten."""
SITES = 32
"""On a longer chain that budget grows with the length, as the cost of every other start does."""
WIDEST_EXHAUSTIVE = 2**17
"""No wider population is made, even if it would try every basis state."""
PASSES = 4
"""A population goes there and back so many times. Further passes find less than more members."""
LOCALIZED = 0.01
"""A vector with this much weight on one basis state may fit in a window."""
DIAGONAL = 1e-9
"""Entries of a core below this are the rounding of a change of basis."""


def _propose(search: Search, number: int) -> list[TrialState]:
    """Evolve a population, if the operator is diagonal, or banded with localized vectors.

    Each attempt is wider. One that is wide enough to try every basis state is exhaustive.
    """
    if not (bases := find_bases(search)):
        return []
    mpo, diagonal, mirrored, window = bases.mpo, is_diagonal(bases.mpo), bool(number % 2), 1
    if not diagonal:
        if search.problem.sector or mpo.is_local_sum:
            return []
        weights = [_weigh_windows(x) for x in (mpo, mpo.mirror)]
        if max(weights) < 0.5 or not _is_localized(search, bases):
            return []
        # A window's edges cut the tails of a vector, so populations with equal ones share misses.
        mirrored, window = weights[1] > weights[0], 2 * WINDOW if number else WINDOW
    full = math.isqrt(mpo.shape[0] * max(mpo.row_dims)) + 1  # At this width every pair is scored.
    budget = PAIRINGS * search.effort * max(1, len(mpo) / SITES) / (1 if diagonal else 3)
    widths = [
        x for x in POPULATIONS if x == POPULATIONS[0] or 2 * PASSES * _count_pairs(mpo, x) <= budget
    ]
    if diagonal and full < WIDEST_EXHAUSTIVE and _count_pairs(mpo, full) <= budget:
        widths = [x for x in widths[:1] if x < full] + [full]
    if number >= len(widths):
        return []
    width = widths[number]
    kind: Kind = "exhaustive" if diagonal and width == full else "ranking"
    # The least entries follow no pattern, and deflating a mixture of states makes new levels.
    is_near_zero = search.objective.seeks_smallest and not search.problem.hermitian_form
    if (is_near_zero and width < full) or search.problem.deflation.must_span:
        kind = "guided"
    return [evolve(search, bases, mirrored, width, window, kind)]


def find_bases(search: Search) -> Bases | None:
    """Return the sparsest bases of the sites, or None if the operator has no diagonal to rank."""
    problem, mpo = search.problem, search.problem.mpo
    if mpo.row_dims != mpo.col_dims or (mpo.charges and not mpo.charges.is_neutral):
        return None
    if len(mpo) < 2 or max(mpo.row_dims) > 4 * WINDOW:
        return None
    hermitian = search.objective.of_eigenvalues
    return find_sparse_bases(mpo.without_charges, hermitian, keep=bool(problem.sector))


def evolve(
    search: Search, bases: Bases, mirrored: bool, width: int, window: int, kind: Kind
) -> TrialState:
    """Return the best members of a population of this `width`, whose windows have that size."""
    problem, bases = search.problem, bases.orient(mirrored)
    count = 2 * (search.k + problem.deflation.count) + MOST_GUARDS
    evolution = Evolution(search.objective, width, search.noise.seed())
    sector, passes = problem.spaces(mirrored)[1], 1 if kind == "exhaustive" else PASSES
    groups = [
        evolution.find_best(bases.mpo, sector, count, window, straddling, passes)
        for straddling in sorted({False, window > 1})
    ]
    left = bases.rotate_back((unite(*side) for side in zip(*groups)), search.noise.example)
    if window == 1 and kind == "guided":
        count = max(search.block_size, search.known_count + 1)
    state = search.solve_within(problem.select_sides(*left), mirrored, count)
    return TrialState(state, kind, needs_no_sweep=kind != "guided")


def is_diagonal(mpo: MPO) -> bool:
    masks = (1 - np.eye(d)[..., None] for d in mpo.row_dims)
    return all(abs(core * mask).max() <= DIAGONAL for core, mask in zip(mpo.cores, masks))


def _weigh_windows(mpo: MPO) -> float:
    """Return the part of the Frobenius weight in the diagonal blocks of a window's size.

    For a differential operator that is most of it.
    """
    gram = np.ones((1, 1))
    for core in mpo.unit_cores[: locate_window(mpo.row_dims, WINDOW)]:
        steps = np.einsum("aiib->iab", core)
        gram = (steps.conj().swapaxes(1, 2) @ gram @ steps).sum(0)
    return float(gram.trace().real)


def _is_localized(search: Search, bases: Bases) -> bool:
    """Return whether the first or the k-th vector is heavy on a basis state found greedily."""
    V = search.coarse_subspace.V.mirror().map(la.to_double)
    for j in {0, search.k - 1}:
        path = np.ones(1)
        for t, u in zip([V.block[j], *V.right], bases.orient(V.mirrored).cols):
            paths = la.dag(u) @ np.tensordot(path, t, 1)
            path = paths[la.row_norms(paths).argmax()]
        if la.norm(path) ** 2 > LOCALIZED:
            return True
    return False


def _count_pairs(mpo: MPO, width: int) -> float:
    """Return about how many pairs of a left and a right half one pass scores."""
    logs = np.log([1, *mpo.row_dims]).cumsum()
    sides = np.exp(np.minimum([logs, logs[-1] - logs], math.log(width)))
    return float(sides.prod(0)[1:] @ mpo.row_dims)


BY_RANKING = Start("ranking of many basis states", _propose)
