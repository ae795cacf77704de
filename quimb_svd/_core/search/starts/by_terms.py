"""Trial states from random starts on single terms of the operator.

A term is what passes through one channel of the widest bond. A random start on the whole operator
feels only the term that is heaviest on most states, and the guided starts choose greedily. Here
each term has a start of its own, which is a product state, so that all can be swept at once.
"""

import numpy as np

from ...networks import MPO, Isometries
from ...prepare import WIDEST_TERM, choose_roomy_width
from ...tensors import Truncation, find_leading_basis
from ...tensors import linalg as la
from ..interface import Search, Start, TrialState

HALF_SWEEPS = 4
"""The first half sweep sees nothing of the sites ahead. An even number of them ends where the
isometries begin."""

Rows = list[np.ndarray]
"""This has an array for each site, with a row for each term."""


def _propose(search: Search, number: int) -> list[TrialState]:
    """Propose the span of all the terms' own best vectors."""
    problem, mirrored = search.problem, bool(number % 2)
    if problem.mpo.has_short_terms or problem.mpo.max_bond == 1:
        return []  # Short terms have full rank, and a single term needs no start of its own.
    mpo, rng = problem.mpo.orient(mirrored), np.random.default_rng(search.noise.seed())
    U, V, rights = _sweep_product_states([*map(la.to_double, mpo.cores)], rng)
    sides = problem.select_sides((mpo, V), (mpo.adjoint, U))
    isometries = [_apply_terms(*side, rights, rng) for side in sides]
    return [TrialState(search.solve_within(isometries, mirrored))]


def _sweep_product_states(
    cores: list[np.ndarray], rng: np.random.Generator
) -> tuple[Rows, Rows, Rows]:
    """Return the leading left and right vector of each term, and their right environments."""
    cut = max(range(1, len(cores)), key=lambda n: (len(cores[n]), min(n, len(cores) - n)))
    channels = np.eye(len(cores[cut]))[rng.permutation(len(cores[cut]))[:WIDEST_TERM]]
    rights = [rng.standard_normal((len(channels), core.shape[3])) for core in cores]
    for _ in range(HALF_SWEEPS):
        env, lefts, U, V = np.ones((len(channels), 1)), [], [], []
        for n, (core, right) in enumerate(zip(cores, rights)):
            lefts.append(channels if n == cut else la.normalize_rows(env))
            grown = np.tensordot(lefts[-1], core, 1)
            u, _, vh = la.svd_of_each(np.einsum("tijb,tb->tij", grown, right))
            U.append(u[..., 0])
            V.append(vh[:, 0].conj())
            env = np.einsum("tijb,ti,tj->tb", grown, U[-1].conj(), V[-1])
        cores, cut = [core.transpose(3, 1, 2, 0) for core in cores[::-1]], len(cores) - cut
        rights = lefts[::-1]
    return U[::-1], V[::-1], rights


def _apply_terms(mpo: MPO, states: Rows, rights: Rows, rng: np.random.Generator) -> Isometries:
    """Return isometries for each term times its state.

    The product gives a term of low rank its entanglement.

    The whole operator is also applied to a random state, since sweeps can miss a term of low rank
    that shares its channel with a trace of the identity.
    """
    count = len(states[0]) + 1
    rule = Truncation(0.0, choose_roomy_width(mpo) + count, quick=True)
    env, left = np.ones((count, 1, 1)), Isometries()
    for core, state, right in zip(mpo.cores[:-1], states, rights):
        state = np.vstack([state, rng.standard_normal(state.shape[1])])
        weights = np.vstack([abs(right), np.ones(right.shape[1])])
        step = np.tensordot(state, la.to_double(core), (1, 2)) * (weights > 0)[:, None, None]
        grown = la.normalize_rows((env @ step.reshape(count, len(core), -1)).reshape(count, -1))
        grown = grown.reshape(count, -1, core.shape[3])
        columns = np.hstack(grown)
        basis = find_leading_basis(columns / la.column_norms(columns) * weights.ravel(), rule).basis
        left.append(la.like(basis.reshape(env.shape[1], -1, basis.shape[1]), core))
        env = la.dag(basis) @ grown
    return left


BY_TERMS = Start("start on single terms", _propose)
