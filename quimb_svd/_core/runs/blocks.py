"""Going over to block-sparse sweeps, once the charges that an operator conserves pay."""

import statistics
from dataclasses import replace

import numpy as np

from ..arrays import Truncation
from ..networks import symmetrized
from ..search import covered
from ..sweeps import Hermitian, State
from .request import Request

BLOCKS_FROM = 36
"""The median bond from which blocks repay their overhead. For a parity it is twice that."""
MIXED = 0.02
"""The weight in a second sector from which that part of a vector stays in the sweeps."""


def in_blocks(request: Request, state: State, rule: Truncation, residual: float) -> State:
    """The state with definite charges if that pays, or else as it is."""
    V, problem = state.trains[-1], request.problem
    bond = statistics.median(V.bonds or [1])
    if state.charged or bond < BLOCKS_FROM or not isinstance(V.block, np.ndarray):
        return state
    mpo = request.symmetric if isinstance(problem, Hermitian) and not problem.excluded else None
    if not mpo or not (charges := mpo.facing(state.mirrored).charges):
        return state
    if charges.symmetry.moduli.all() and bond < 2 * BLOCKS_FROM:
        return state

    # What mixes the sectors is mostly error, of the size of the residual, and need not be kept.
    delta = max(rule.delta, 0.03 * residual / len(mpo) ** 0.5)
    rule = rule._replace(delta=delta, cap=min(rule.cap, 5 * state.max_bond // 4))
    frames = symmetrized(V, charges.symmetry, rule)
    count = min(state.k + 2, problem.room)
    new = State.within(replace(problem, mpo=mpo), [frames], state.mirrored, count, request.noise(7))
    # A vector that truly mixes sectors falls apart into several, which then contend.
    return new.first(state.k + int((covered(new, state)[state.k :] > MIXED).sum()))
