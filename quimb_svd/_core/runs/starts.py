"""The first state of a run: random, or from a guess."""

from collections.abc import Sequence

from ..networks import MPS, compressed, to_end, union
from ..sweeps import Hermitian, Singular, State
from ..tensors import EXACT, Truncation
from .extraction import applied
from .request import Request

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
