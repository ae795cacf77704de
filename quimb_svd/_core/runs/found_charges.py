"""Sorting the vectors by the charges that an operator was seen to conserve, once that pays."""

import statistics
from dataclasses import replace

import numpy as np

from ..networks import Sector
from ..search import covered
from ..sweeps import Hermitian, State
from ..tensors import Truncation
from .request import Request

BLOCKS_FROM = 72
"""The median bond from which blocks repay their overhead, for an operator with five channels. It
falls as their fifth root."""
PARITY = 2
"""How many times larger it is for a parity, which has only two blocks."""
MIXED = 0.02
"""The weight in a second sector from which that part of a vector stays in the sweeps."""


def with_found_charges(request: Request, state: State, excess: float) -> Request:
    """With the charges on its operator, if the bonds will be large enough after the next half
    sweep. The residual is `excess` times its aim. The checks go on without charges."""
    # Bonds grow about as the fifth root of the excess, and at most threefold in a half sweep.
    problem, growth = request.problem, min(3, max(1, excess**0.2))
    bond = growth * statistics.median(state.vectors[-1].bonds or [1])
    bond *= (max(5, request.mpo.typical_bond) / 5) ** 0.2
    on_host = isinstance(problem.mpo.cores[0], np.ndarray)
    if request.mpo.charges or bond < BLOCKS_FROM or not on_host:
        return request
    mpo = request.symmetric if isinstance(problem, Hermitian) and not problem.excluded else None
    if not (mpo and mpo.charges):
        return request
    if mpo.charges.sites[0].moduli.all() and bond < PARITY * BLOCKS_FROM:
        return request
    charged = replace(request, mpo=mpo)
    vars(charged)["norm"] = request.norm  # cached, and the same
    return charged


def sorted_state(request: Request, state: State, rule: Truncation, residual: float) -> State:
    """With vectors that have the operator's charges, as they do in a sector."""
    V, problem = state.vectors[-1], request.problem
    # What mixes the sectors is mostly error, of the size of the residual, and need not be kept.
    delta = max(rule.delta, 0.03 * residual / len(problem.mpo) ** 0.5)
    rule = rule._replace(delta=delta, cap=min(rule.cap, 5 * state.max_bond // 4))
    if (W := Sector(problem.mpo.oriented(state.mirrored).col_axes).sorted(V, rule)) is V:
        return state
    count = min(state.k + 2, problem.room)
    new = State.within(problem, [W.left], state.mirrored, count, request.noise(7))
    # A wanted vector that truly mixes sectors falls apart into several, which then contend.
    parts = covered(new, state.first(request.k))[state.k :]
    return new.first(state.k + int((parts > MIXED).sum()))
