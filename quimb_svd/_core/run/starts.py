"""The first state of a run: random, or from a guess."""

from collections.abc import Sequence

from ..networks import MPS, compressed, to_end, union
from ..problems import applied
from ..search import FLAT
from ..sweep import Hermitian, Singular, State
from ..tensors import EXACT, Truncation, in_common_units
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
    mpo, rule = request.mpo.oriented(mirror), rule._replace(delta=rule.delta / 10)
    V = to_end(V.oriented(mirror), rule)
    vectors = [V]
    if request.transposed or isinstance(problem, Singular):
        U = applied(mpo, V, rule) if U is None else to_end(U.oriented(mirror), rule)
        vectors = [U] if request.transposed else [U, V]
    isometries = [
        sector.sorted(x, rule).left for sector, x in zip(problem.sectors(mirror), vectors)
    ]
    if found is not None:
        isometries = [union(*pair) for pair in zip(isometries, found.isometries)]
    return State.within(
        problem, isometries, mirror, found.k if found else request.k, request.noise(2)
    )


def flat_state(request: Request, state: State, rule: Truncation) -> State | None:
    """The state with U = A·V and a few more vectors, if all its values then equal the typical one.

    That is so for a circuit, where any V is right. Sweeps would widen V and U in turn, and never
    let the one catch up with the other.
    """
    problem, mpo, typical = request.problem, request.mpo.oriented(state.mirrored), request.mpo.rms
    has_both_sides = all(isinstance(x, Singular) for x in (problem, request.cheapest))
    if not has_both_sides or problem.gain(typical, state.values.first(1)) > 0:
        return None
    count = min(max(state.k, request.k + FLAT), problem.room)  # the search learns from their ties
    wider = State.within(problem, state.isometries, state.mirrored, count, request.noise(4))
    V = compressed(wider.vectors[-1], rule._replace(cap=max(count, rule.cap // mpo.max_bond)))
    U = applied(mpo, V, rule._replace(delta=request.floor))
    flat = reopened(request, [U, V], state.mirrored)
    values, (rms,) = in_common_units(flat.values, typical)
    return flat if abs(values - rms).max() < UNRESOLVED * request.floor * rms else None


def reopened(request: Request, vectors: Sequence[MPS], mirror: bool) -> State:
    """The request's own problem on MPSs whose blocks are last. One may serve both sides."""
    problem = request.problem
    vectors = problem.sides(vectors[0], vectors[-1])
    isometries, k = [mps.left for mps in vectors], len(vectors[0].block)
    return State.within(problem, isometries, mirror, k, request.noise(4), vectors)


def within_cap(request: Request, state: State, rule: Truncation, count: int) -> State:
    """The state itself if its bonds fit the cap, or else its best `count` vectors, compressed."""
    if state.max_bond <= rule.cap:
        return state
    vectors = [compressed(mps, rule) for mps in state.first(count).vectors]
    return reopened(request, vectors, state.mirrored)


def turned_back(request: Request, state: State, rule: Truncation) -> State:
    """With the block at the other end, so that two sweeps can run the same way."""
    vectors = [to_end(mps.mirror(), rule) for mps in state.vectors]
    return reopened(request, vectors, not state.mirrored)


def converted(request: Request, state: State) -> State:
    """The same vectors, as a state of the request's cheapest problem."""
    problem, V = request.cheapest, state.vectors[-1]
    isometries = [V.left] if isinstance(problem, Hermitian) else list(state.isometries)
    if isinstance(problem, Singular) and len(isometries) == 1:
        isometries.insert(
            0,
            applied(problem.mpo.oriented(state.mirrored), V, EXACT).left,
        )
    return State.within(problem, isometries, state.mirrored, state.k, request.noise(4))
