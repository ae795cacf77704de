"""Candidates from populations of basis states, in the bases in which the operator is sparsest."""

import math

import numpy as np

from ...networks import MPO, unite
from ...subspaces import WINDOW, Bases, Evolution, find_sparse_bases, window_cut
from ...tensors import linalg as la
from ..interface import Kind, Search, TrialState

WIDTHS, PAIRINGS = (256, 1024, 4096, 16384), 2e9
"""Ever wider populations, while their cost is within this: some ten seconds. One of 64
misses a level of a Hopfield network one time in ten."""
SITES = 32
"""On a longer chain that budget grows with the length, as the cost of every other source does."""
PASSES = 4
"""There and back. Later ones seldom find more than a wider population would."""
LOCALIZED = 0.01
"""The weight on one basis state from which a vector may fit in a window."""
DIAGONAL = 1e-9
"""Entries of a core below this are the rounding of a change of basis."""


def by_ranking(search: Search, turn: int) -> list[TrialState]:
    """For an operator that is diagonal or banded in some local bases. Each turn is wider."""
    if not (bases := _bases(search)):
        return []
    diagonal, mirror, window = _is_diagonal(bases.mpo), bool(turn % 2), 1
    if not diagonal:
        if search.problem.sector or bases.mpo.ends:
            return []
        weights = [_in_windows(x) for x in (bases.mpo, bases.mpo.mirror)]
        if max(weights) < 0.5 or not _is_localized(search, bases):
            return []
        # A window's edges cut the tails of a vector, so populations with equal ones share misses.
        mirror, window = weights[1] > weights[0], 2 * WINDOW if turn else WINDOW
    full = math.isqrt(bases.mpo.shape[0] * max(bases.mpo.row_dims)) + 1  # every pairing is tried
    budget = PAIRINGS * search.effort * max(1, len(bases.mpo) / SITES) / (1 if diagonal else 3)
    widths = [x for x in WIDTHS if x == WIDTHS[0] or 2 * PASSES * _pairings(bases.mpo, x) <= budget]
    if diagonal and full < 2**17 and _pairings(bases.mpo, full) <= budget:
        widths = [x for x in widths[:1] if x < full] + [full]
    if turn >= len(widths):
        return []
    kind: Kind = "exhaustive" if diagonal and widths[turn] == full else "ranking"
    # The least entries follow no pattern, and excluding a mixture of states makes new levels.
    if (search.problem.which == "SM" and widths[turn] < full) or search.problem.held:
        kind = "guided"
    return [_start(search, bases, mirror, widths[turn], window, kind)]


def by_diagonal(search: Search, turn: int) -> list[TrialState]:
    """For any other, to which basis states are only a rough guide."""
    bases = _bases(search)
    if not bases or _is_diagonal(bases.mpo):
        return []
    return [_start(search, bases, bool(turn % 2), WIDTHS[0], 1, "guided")]


def _bases(search: Search) -> Bases | None:
    problem, mpo = search.problem, search.problem.mpo
    if mpo.row_dims != mpo.col_dims or (mpo.charges and not mpo.charges.is_neutral):
        return None
    if len(mpo) < 2 or max(mpo.row_dims) > 4 * WINDOW:
        return None
    return find_sparse_bases(mpo.without_charges, search.is_hermitian, bool(problem.sector))


def _start(
    search: Search, bases: Bases, mirror: bool, width: int, window: int, kind: Kind
) -> TrialState:
    problem, bases = search.problem, bases.mirror() if mirror else bases
    count, sector = 2 * (search.k + problem.taken) + 6, problem.spaces(mirror)[1]
    evolution = Evolution(problem.which, search.is_hermitian, width, search.noise.seed())
    passes = 1 if kind == "exhaustive" else PASSES
    groups = [
        evolution.best(bases.mpo, sector, count, window, offset, passes)
        for offset in sorted({False, window > 1})
    ]
    left = bases.given((unite(*side) for side in zip(*groups)), search.noise.example)
    count = max(search.count, search.known + 1) if window == 1 and kind == "guided" else count
    return TrialState(
        search.within(problem.sides(*left), mirror, count), kind, raw=kind != "guided"
    )


def _is_diagonal(mpo: MPO) -> bool:
    masks = (1 - np.eye(d)[..., None] for d in mpo.row_dims)
    return all(abs(core * mask).max() <= DIAGONAL for core, mask in zip(mpo.cores, masks))


def _in_windows(mpo: MPO) -> float:
    """The part of the weight that lies there. It is most, for a differential operator."""
    gram = np.ones((1, 1))
    for core in mpo.unit_cores[: window_cut(mpo.row_dims, WINDOW)]:
        steps = np.einsum("aiib->iab", core)
        gram = (steps.conj().swapaxes(1, 2) @ gram @ steps).sum(0)
    return float(gram.trace().real)


def _is_localized(search: Search, bases: Bases) -> bool:
    """Whether the first or the k-th vector is heavy on a basis state that is found greedily."""
    V, turned = search.sketch.vectors[-1].mirror().map(la.to_double), not search.sketch.mirrored
    for j in {0, search.k - 1}:
        path = np.ones(1)
        for t, u in zip([V.block[j], *V.right], bases.cols[:: -1 if turned else 1]):
            paths = la.dag(u) @ np.tensordot(path, t, 1)
            path = paths[la.row_norms(paths).argmax()]
        if la.norm(path) ** 2 > LOCALIZED:
            return True
    return False


def _pairings(mpo: MPO, width: int) -> float:
    """About how many one pass scores."""
    logs = np.log([1, *mpo.row_dims]).cumsum()
    sides = np.exp(np.minimum([logs, logs[-1] - logs], math.log(width)))
    return float(sides.prod(0)[1:] @ mpo.row_dims)
