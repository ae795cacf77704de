"""The first state of a run: random, or from a guess."""

from ..arrays import EXACT, Truncation
from ..networks import BlockTT, Frames, compressed, random_frames, to_end, union
from ..sweeps import Hermitian, Singular, State
from . import extraction
from .extraction import image_frames
from .request import Request

Guess = tuple[BlockTT | None, BlockTT]
"""U, if it is known, and V."""


def random_state(request: Request, attempt: int) -> State:
    noise = request.noise(1, attempt)
    frames = tuple(random_frames(dims, request.k, noise) for dims in request.problem.dims(False))
    return State.within(request.problem, frames, False, request.k, noise)


def guessed_state(
    request: Request, guess: Guess, rule: Truncation, found: State | None = None
) -> State:
    """The best vectors in the frames of a guess, together with those that were `found`."""
    U, V = guess
    mirror = len(V.right) > len(V.left) if found is None else found.mirrored
    rule = rule._replace(delta=rule.delta / 10)
    V = to_end(V.facing(mirror), rule)
    frames: tuple[Frames, ...] = (V.left,)
    if request.transposed or isinstance(request.problem, Singular):
        if U is None:
            rows = extraction.image_frames(request.mpo.facing(mirror), V, rule)
        else:
            rows = to_end(U.facing(mirror), rule).left
        frames = (rows,) if request.transposed else (rows, V.left)
    if found is not None:
        frames = tuple(map(union, frames, found.frames))
    return State.within(
        request.problem, frames, mirror, found.k if found else request.k, request.noise(2)
    )


def reopened(request: Request, trains: list[BlockTT], mirror: bool) -> State:
    """A state for trains whose blocks are last. One train serves both sides if need be."""
    trains = list(request.problem.sides(trains[0], trains[-1]))
    frames, rows = tuple(t.left for t in trains), [t.rows for t in trains]
    return State.within(request.problem, frames, mirror, len(rows[0]), request.noise(4), rows)


def within_cap(request: Request, state: State, rule: Truncation, count: int) -> State:
    """The state itself if its bonds fit the cap, or else its best `count` vectors, compressed."""
    if state.max_bond <= rule.cap:
        return state
    trains = [compressed(train, rule) for train in state.first(count).trains]
    return reopened(request, trains, state.mirrored)


def turned_back(request: Request, state: State, rule: Truncation) -> State:
    """With the block at the other end, so that two sweeps can run the same way."""
    trains = [to_end(train.mirror(), rule) for train in state.trains]
    return reopened(request, trains, not state.mirrored)


def converted(request: Request, state: State) -> State:
    """The same vectors, as a state of the request's cheapest problem."""
    problem, V = request.cheapest, state.trains[-1]
    frames = [V.left] if isinstance(problem, Hermitian) else list(state.frames)
    if isinstance(problem, Singular) and len(frames) == 1:
        frames.insert(0, image_frames(problem.mpo.facing(state.mirrored), V, EXACT))
    return State.within(problem, frames, state.mirrored, state.k, request.noise(4))
