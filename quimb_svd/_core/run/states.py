"""The states from which a run's sweeps begin: random, from a guess, or from another state."""

from collections.abc import Sequence

from ..networks import MPS, U_SIDE, compress, shift_to_end, shift_to_nearest_end, unite
from ..sweep import Problem, State, Stream, draw_isometries, restart_from, solve_within
from ..tensors import EXACT, Truncation
from .progress import Guess
from .request import Request

GUESS_CUTOFF = 0.1
"""A guess is truncated by only this part of the sweeps' cutoff."""


def draw_state(request: Request, attempt: int) -> State:
    """Return the best vectors within random isometries of the smallest bond."""
    problem, k = request.problem, request.k
    noise = problem.make_noise(Stream.RANDOM_STATE, attempt)
    return solve_within(problem, draw_isometries(problem, False, k, noise), False, k, noise)


def adopt_guess(
    request: Request, guess: Guess, rule: Truncation, found: State | None = None
) -> State:
    """Return the best vectors within the isometries of a guess, and of any that were `found`."""
    (U, V), problem = guess, request.problem
    rule = rule._replace(delta=rule.delta * GUESS_CUTOFF)
    V = shift_to_end(V.orient(found.mirrored), rule) if found else shift_to_nearest_end(V, rule)
    sides = zip(problem.swept_spaces(V.mirrored), problem.select_guess(U, V, rule))
    isometries = [space.project(mps, rule).left for space, mps in sides]
    if found:
        isometries = [unite(*pair) for pair in zip(isometries, found.isometries)]
    k, noise = found.k if found else request.k, problem.make_noise(Stream.GUESS)
    return solve_within(problem, isometries, V.mirrored, k, noise)


def resume_from(request: Request, vectors: Sequence[MPS]) -> State:
    """Return a state of the request's own problem, on MPSs whose blocks are last."""
    return restart_from(request.problem, vectors, request.problem.make_noise(Stream.RESTART))


def fit_to_max_bond(request: Request, state: State, rule: Truncation, count: int) -> State:
    """Return the state itself if its bonds fit, or else its best `count` vectors, compressed."""
    if state.max_bond <= rule.max_bond:
        return state
    return resume_from(request, [compress(mps, rule) for mps in state.first(count).vectors])


def turn_back(request: Request, state: State, rule: Truncation) -> State:
    """Shift the blocks to the other end, so that two half sweeps can run the same way."""
    return resume_from(request, [shift_to_end(mps.mirror(), rule) for mps in state.vectors])


def convert_state(problem: Problem, state: State, rule: Truncation = EXACT) -> State:
    """Return the same vectors as a state of another problem, whose sides are in the same order."""
    U = state.vectors[U_SIDE] if len(state.vectors) == 2 else None
    is_two_sided = len(problem.select_sides("U", "V")) == 2
    vectors = problem.select_guess(U, state.V, rule) if is_two_sided else [state.V]
    isometries, noise = [mps.left for mps in vectors], problem.make_noise(Stream.RESTART)
    return solve_within(problem, isometries, state.mirrored, state.k, noise)
