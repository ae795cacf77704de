"""Sorting the vectors by the charges that an operator was seen to conserve, once that pays."""

import numpy as np

from ..networks import Sector
from ..prepare import detect_charges, label_channels, list_likely_charges
from ..search import weigh_in_span
from ..sweep import BEST_REDUCTION, ERROR_MARGIN, STALLED_ERROR, State, Stream, solve_within
from ..tensors import Truncation
from .errors import estimate_accuracy
from .progress import Progress
from .request import Request

BLOCKS_FROM, USUAL_CHANNELS = 72, 5
"""From this rms bond on, blocks repay their overhead. Beyond so many channels it falls as their
fifth root, unless they must be sorted by charge first, which is slow if they are many."""
PARITY = 2
"""It is this many times larger for a parity, which has only two blocks."""
GROWTH_POWER, MOST_GROWTH = 0.2, 3
"""In a half sweep, bonds grow about as this power of the residual over its aim, and at most so."""
MIXED = 0.02
"""If a wanted vector has this much weight in a second sector, that part stays in the sweeps."""
SORTED_BOND = 1.25
"""Sorting may widen the bonds by this factor."""


def conserves_a_number(request: Request) -> bool:
    """Return whether the operator seems to conserve a number that the user has left free."""
    if request.charge_tolerance is None:
        return False
    likely = list_likely_charges(request.mpo, request.charge_tolerance)
    return any(not sites[0].moduli.all() for sites in likely)


def adopt_charges(request: Request, now: Progress) -> Request:
    """Put the charges on the request's operator, if the next half sweep's bonds will repay that."""
    problem, mpo, allowed = request.problem, request.mpo, request.charge_tolerance
    if allowed is None or not problem.adopts_charges or problem.deflation.vectors or mpo.charges:
        return request
    if not isinstance(mpo.cores[0], np.ndarray):
        return request
    bond = _predict_bond(request, now)
    if (felt := bond * max(1, mpo.typical_bond / USUAL_CHANNELS) ** (1 / 5)) < BLOCKS_FROM:
        return request
    if not any(label_channels(mpo, sites) for sites in list_likely_charges(mpo, allowed)):
        felt = bond
    if felt < BLOCKS_FROM * (1 if conserves_a_number(request) else PARITY):
        return request
    if not (charged := detect_charges(mpo, allowed)):
        return request
    assert now.best
    accuracy = estimate_accuracy(request, now, now.best.state.values)
    lost = (charged.operator_error - mpo.operator_error) * accuracy.scale
    if ERROR_MARGIN * lost > max(accuracy.allow_errors().min(), STALLED_ERROR * accuracy.rounding):
        return request  # What breaks the charges matters to a small value.
    return request.with_operator(charged)


def sort_state(request: Request, state: State, rule: Truncation, residual: float) -> State:
    """Give the vectors definite charges, if the operator has them and the vectors do not yet."""
    problem = request.problem
    # What mixes the sectors is mostly error, of the size of the residual, and need not be kept.
    delta = max(rule.delta, BEST_REDUCTION * residual / len(problem.mpo) ** 0.5)
    rule = rule._replace(
        delta=delta, max_bond=min(rule.max_bond, int(SORTED_BOND * state.max_bond))
    )
    V = Sector(problem.mpo.orient(state.mirrored).col_axes).project(state.V, rule)
    if V is state.V:
        return state
    count, noise = min(state.k + 2, problem.room), problem.make_noise(Stream.CHARGES)
    new = solve_within(problem, [V.left], V.mirrored, count, noise)
    # A wanted vector that truly mixes sectors falls apart into several, which then contend.
    parts = weigh_in_span(new, state.first(request.k))[state.k :]
    return new.first(state.k + int((parts > MIXED).sum()))


def _predict_bond(request: Request, now: Progress) -> float:
    """Return the likely rms bond after the next half sweep."""
    *earlier, bond = (float(np.square(x.bonds or 1).mean()) ** 0.5 for x in now.records[-2:])
    excess = now.records[-1].residual / request.precision.clip(now.tol)
    growth = min(MOST_GROWTH, excess**GROWTH_POWER)
    if earlier and now.target.cutoff is not None:  # A fixed cutoff makes the growth die down.
        growth = min(growth, bond / earlier[0])
    return min(now.target.max_bond, bond * max(1, growth))
