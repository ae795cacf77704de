"""The first state of a run: random, from a guess, or from the search."""

from . import answers
from .linalg import Array
from .problems import Singular
from .sweep import State, open_state
from .task import Task
from .train import Train, random_frames, union
from .truncation import Truncation

Guess = tuple[Train | None, Train]
"""U, if it is known, and V."""


def random_state(task: Task, attempt: int) -> State:
    noise = task.noise(1, attempt)
    frames = tuple(random_frames(dims, task.k, noise) for dims in task.problem.dims(False))
    return open_state(task.problem, frames, False, task.k, noise)


def guessed_state(task: Task, guess: Guess, rule: Truncation, found: State | None = None) -> State:
    """The best vectors in the frames of a guess, together with those that were `found`."""
    U, V = guess
    mirror = len(V.right) > len(V.left) if found is None else found.mirrored
    rule = rule._replace(delta=rule.delta / 10)
    V = V.facing(mirror).to_end(rule)
    frames: tuple[list[Array], ...] = (V.left,)
    if task.transposed or isinstance(task.problem, Singular):
        if U is None:
            rows = answers.image_frames(task.chain.facing(mirror), V, rule)
        else:
            rows = U.facing(mirror).to_end(rule).left
        frames = (rows,) if task.transposed else (rows, V.left)
    if found is not None:
        frames = tuple(map(union, frames, found.frames))
    return open_state(task.problem, frames, mirror, found.k if found else task.k, task.noise(2))


def reopened(task: Task, trains: list[Train], mirror: bool) -> State:
    """A state for trains whose blocks are last. One train serves both sides if need be."""
    trains = list(task.problem.sides(trains[0], trains[-1]))
    frames, rows = tuple(t.left for t in trains), [t.rows for t in trains]
    return open_state(task.problem, frames, mirror, len(rows[0]), task.noise(4), rows)


def within_cap(task: Task, state: State, rule: Truncation, count: int) -> State:
    """The state itself if its bonds fit the cap, or else its best `count` vectors, compressed."""
    if all(bond <= rule.cap for train in state.trains for bond in train.bonds):
        return state
    trains = [train.compressed(rule) for train in state.first(count).trains]
    return reopened(task, trains, state.mirrored)
