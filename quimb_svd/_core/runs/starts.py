"""The first state of a run: random, or from a guess."""

from collections.abc import Sequence
from dataclasses import replace

from ..arrays import EXACT, Truncation
from ..networks import BlockTT, compressed, symmetrized, to_end, union
from ..sweeps import Hermitian, Singular, State
from .extraction import applied
from .request import Request

Guess = tuple[BlockTT | None, BlockTT]
"""U, if it is known, and V."""


def random_state(request: Request, attempt: int, count: int = 0) -> State:
    noise, problem, k = request.noise(1, attempt), request.problem, count or request.k
    return State.within(problem, problem.random_frames(False, k, noise), False, k, noise)


def guessed_state(
    request: Request, guess: Guess, rule: Truncation, found: State | None = None
) -> State:
    """The best vectors in the frames of a guess, together with those that were `found`."""
    (U, V), problem = guess, request.problem
    mirror = len(V.right) > len(V.left) if found is None else found.mirrored
    mpo, rule = request.mpo.facing(mirror), rule._replace(delta=rule.delta / 10, blocks=False)
    V = to_end(V.facing(mirror), rule)
    trains = [V]
    if request.transposed or isinstance(problem, Singular):
        U = applied(mpo, V, rule) if U is None else to_end(U.facing(mirror), rule)
        trains = [U] if request.transposed else [U, V]
    frames = [symmetrized(x, mpo.charges.symmetry, rule) if mpo.charges else x.left for x in trains]
    if found is not None:
        frames = [union(*pair, blocks=found.charged) for pair in zip(frames, found.frames)]
    return State.within(problem, frames, mirror, found.k if found else request.k, request.noise(2))


def reopened(request: Request, state: State, trains: Sequence[BlockTT], mirror: bool) -> State:
    """The request's own problem on trains whose blocks are last. One may serve both sides."""
    problem = request.problem
    if state.charged and request.sector is None and request.symmetric:
        problem = replace(problem, mpo=request.symmetric)
    trains = problem.sides(trains[0], trains[-1])
    frames, rows = [t.left for t in trains], [t.rows for t in trains]
    return State.within(problem, frames, mirror, len(rows[0]), request.noise(4), rows)


def within_cap(request: Request, state: State, rule: Truncation, count: int) -> State:
    """The state itself if its bonds fit the cap, or else its best `count` vectors, compressed."""
    if state.max_bond <= rule.cap:
        return state
    rule = rule._replace(blocks=state.charged)
    trains = [compressed(train, rule) for train in state.first(count).trains]
    return reopened(request, state, trains, state.mirrored)


def turned_back(request: Request, state: State, rule: Truncation) -> State:
    """With the block at the other end, so that two sweeps can run the same way."""
    trains = [to_end(train.mirror(), rule) for train in state.trains]
    return reopened(request, state, trains, not state.mirrored)


def converted(request: Request, state: State) -> State:
    """The same vectors, as a state of the request's cheapest problem."""
    problem, V = request.cheapest, state.trains[-1]
    frames = [V.left] if isinstance(problem, Hermitian) else list(state.frames)
    if isinstance(problem, Singular) and len(frames) == 1:
        frames.insert(
            0,
            applied(
                problem.mpo.facing(state.mirrored), V, EXACT._replace(blocks=state.charged)
            ).left,
        )
    return State.within(problem, frames, state.mirrored, state.k, request.noise(4))
