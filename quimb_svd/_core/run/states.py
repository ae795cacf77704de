"""The first state of a run: random, or from a guess."""

from collections.abc import Sequence

from ..networks import MPS, compress, shift_to_end, unite
from ..problems import apply_operator
from ..search import FLAT
from ..sweep import Hermitian, Singular, State
from ..tensors import EXACT, Truncation, to_common_units
from .request import UNRESOLVED, Request

Guess = tuple[MPS | None, MPS]
"""U, if it is known, and V."""


def random_state(request: Request, attempt: int, count: int = 0) -> State:
    noise, problem, k = request.noise(1, attempt), request.problem, count or request.k
    return State.within(problem, problem.random_isometries(False, k, noise), False, k, noise)


def guessed_state(
    request: Request, guess: Guess, rule: Truncation, found: State | None = None
) -> State:
    """The best vectors in the isometries of a guess, together with those that were `found`."""
    (U, V), problem = guess, request.problem
    mirror = len(V.right) > len(V.left) if found is None else found.mirrored
    mpo, rule = request.mpo.orient(mirror), rule._replace(delta=rule.delta / 10)
    V = shift_to_end(V.orient(mirror), rule)
    vectors = [V]
    if request.transposed or isinstance(problem, Singular):
        U = apply_operator(mpo, V, rule) if U is None else shift_to_end(U.orient(mirror), rule)
        vectors = [U] if request.transposed else [U, V]
    isometries = [
        sector.project(x, rule).left for sector, x in zip(problem.sectors(mirror), vectors)
    ]
    if found is not None:
        isometries = [unite(*pair) for pair in zip(isometries, found.isometries)]
    return State.within(
        problem, isometries, mirror, found.k if found else request.k, request.noise(2)
    )


def flat_state(request: Request, state: State, rule: Truncation) -> State | None:
    """The state with U = A·V and a few more vectors, if all its values then equal the typical one.

    That is so for a circuit, where any V is right. Sweeps would widen V and U in turn, and never
    let the one catch up with the other.
    """
    problem, mpo, typical = request.problem, request.mpo.orient(state.mirrored), request.mpo.rms
    has_both_sides = all(isinstance(x, Singular) for x in (problem, request.cheapest))
    if not has_both_sides or problem.gain(typical, state.values.first(1)) > 0:
        return None
    count = min(max(state.k, request.k + FLAT), problem.room)  # the search learns from their ties
    wider = State.within(problem, state.isometries, state.mirrored, count, request.noise(4))
    V = compress(
        wider.vectors[-1], rule._replace(max_bond=max(count, rule.max_bond // mpo.max_bond))
    )
    U = apply_operator(mpo, V, rule._replace(delta=request.attainable))
    flat = restart_from(request, [U, V], state.mirrored)
    values, (rms,) = to_common_units(flat.values, typical)
    return flat if abs(values - rms).max() < UNRESOLVED * request.attainable * rms else None


def restart_from(request: Request, vectors: Sequence[MPS], mirror: bool) -> State:
    """The request's own problem on MPSs whose blocks are last. One may serve both sides."""
    problem = request.problem
    vectors = problem.sides(vectors[0], vectors[-1])
    isometries, k = [mps.left for mps in vectors], len(vectors[0].block)
    return State.within(problem, isometries, mirror, k, request.noise(4), vectors)


def fit_to_max_bond(request: Request, state: State, rule: Truncation, count: int) -> State:
    """The state itself if its bonds fit the cap, or else its best `count` vectors, compressed."""
    if state.max_bond <= rule.max_bond:
        return state
    vectors = [compress(mps, rule) for mps in state.first(count).vectors]
    return restart_from(request, vectors, state.mirrored)


def turn_back(request: Request, state: State, rule: Truncation) -> State:
    """With the block at the other end, so that two sweeps can run the same way."""
    vectors = [shift_to_end(mps.mirror(), rule) for mps in state.vectors]
    return restart_from(request, vectors, not state.mirrored)


def convert_for_search(request: Request, state: State) -> State:
    """The same vectors, as a state of the request's cheapest problem."""
    problem, V = request.cheapest, state.vectors[-1]
    isometries = [V.left] if isinstance(problem, Hermitian) else list(state.isometries)
    if isinstance(problem, Singular) and len(isometries) == 1:
        isometries.insert(
            0,
            apply_operator(problem.mpo.orient(state.mirrored), V, EXACT).left,
        )
    return State.within(problem, isometries, state.mirrored, state.k, request.noise(4))
