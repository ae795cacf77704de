"""Sorting the vectors by the charges that an operator was seen to conserve, once that pays."""

from dataclasses import replace

import numpy as np

from ..networks import Sector
from ..prepare import label_channels
from ..search import weigh_in_span
from ..sweep import Hermitian, State
from ..tensors import Truncation
from .accuracy import NOISE
from .progress import Progress
from .request import Request

BLOCKS_FROM = 72
"""The rms bond from which blocks repay their overhead. Beyond five channels it falls as their fifth
root, unless they must be sorted by charge first, which is slow if they are many."""
PARITY = 2
"""How many times larger it is for a parity, which has only two blocks."""
MIXED = 0.02
"""The weight in a second sector from which that part of a vector stays in the sweeps."""


def with_found_charges(request: Request, now: Progress) -> Request:
    """With the charges on its operator, if the bonds will be large enough after the next half
    sweep. The checks go on without charges."""
    problem, mpo = request.problem, request.mpo
    on_host = isinstance(mpo.cores[0], np.ndarray)
    if mpo.charges or problem.excluded or not (on_host and isinstance(problem, Hermitian)):
        return request
    bond = _next_bond(request, now)
    if (felt := bond * max(1, mpo.typical_bond / 5) ** 0.2) < BLOCKS_FROM:
        return request
    if not any(label_channels(mpo, sites) for sites in request.likely_charges):
        felt = bond
    if felt < BLOCKS_FROM * (1 if request.conserves_a_number else PARITY) or not request.symmetric:
        return request
    assert now.best
    accuracy = now.accuracy(request, now.best.values)
    lost = (request.symmetric.operator_error - mpo.operator_error) * accuracy.scale
    if lost > max(accuracy.allowed(request, now.target).min(), NOISE * accuracy.rounding) / 3:
        return request  # what breaks the charges matters to a small value
    charged = replace(request, mpo=request.symmetric)
    vars(charged)["norm"] = request.norm  # cached, and the same
    return charged


def _next_bond(request: Request, now: Progress) -> float:
    """Bonds grow about as the fifth root of the residual over its aim."""
    *earlier, bond = (float(np.square(x.bonds or 1).mean()) ** 0.5 for x in now.history[-2:])
    excess = now.history[-1].residual / request.reachable(now.tol)
    growth = min(3, excess**0.2)
    if earlier and now.target.cutoff is not None:  # a fixed cutoff makes the growth die down
        growth = min(growth, bond / earlier[0])
    return min(now.target.max_bond, bond * max(1, growth))


def sorted_state(request: Request, state: State, rule: Truncation, residual: float) -> State:
    """With vectors that have the operator's charges, as they do in a sector."""
    V, problem = state.vectors[-1], request.problem
    # What mixes the sectors is mostly error, of the size of the residual, and need not be kept.
    delta = max(rule.delta, 0.03 * residual / len(problem.mpo) ** 0.5)
    rule = rule._replace(delta=delta, max_bond=min(rule.max_bond, 5 * state.max_bond // 4))
    if (W := Sector(problem.mpo.orient(state.mirrored).col_axes).project(V, rule)) is V:
        return state
    count = min(state.k + 2, problem.room)
    new = State.within(problem, [W.left], state.mirrored, count, request.noise(7))
    # A wanted vector that truly mixes sectors falls apart into several, which then contend.
    parts = weigh_in_span(new, state.first(request.k))[state.k :]
    return new.first(state.k + int((parts > MIXED).sum()))
