"""Making a state from which sweeps can begin, out of isometries or out of MPSs."""

from collections.abc import Sequence

from .. import tensors as tn
from ..krylov import LARGEST_DENSE, SolverOptions
from ..networks import MPS, U_SIDE, V_SIDE, Environments, Isometries, Sector, form_operators, unite
from ..tensors import Noise
from ..tensors import linalg as la
from .problem import Problem
from .state import State


def solve_within(
    problem: Problem,
    isometries: Sequence[Isometries],
    mirrored: bool,
    k: int,
    noise: Noise,
    guesses: Sequence[MPS | None] = (None, None),
) -> State:
    """Return the best k vectors within isometries for all sites but the last, one set for each MPS.

    This is a Rayleigh–Ritz step. The isometries are widened if they have too little room, or if
    they must span the deflation vectors. Those `guesses` that still lie on them start the solver.
    """
    isometries = _widen(problem, isometries, mirrored, k, noise)
    envs = {
        name: Environments.build(sandwich.orient(mirrored), isometries)
        for name, sandwich in problem.environments().items()
    }
    operators, blocks = form_operators(envs), []
    spaces = problem.select_sides(*operators["A"].within(problem.spaces()[1].totals).spaces)
    for left, space, guess in zip(isometries, spaces, guesses):
        if guess is not None and guess.left is left:
            blocks.append(guess.block)
        else:
            blocks.append(tn.from_rows(noise(k, tn.dimension(space)), space))
    exact = SolverOptions(la.rounding(noise.example), dense=LARGEST_DENSE)
    local = problem.solve_local(operators, blocks, exact, noise)
    vectors = (MPS(left, block, [], mirrored) for left, block in zip(isometries, local.blocks))
    return State(tuple(vectors), local.values, envs)


def restart_from(problem: Problem, vectors: Sequence[MPS], noise: Noise) -> State:
    """Return a state on the isometries of MPSs whose blocks are last. One may serve both sides."""
    vectors = problem.select_sides(vectors[U_SIDE], vectors[V_SIDE])
    isometries, k = [mps.left for mps in vectors], len(vectors[0].block)
    return solve_within(problem, isometries, vectors[0].mirrored, k, noise, vectors)


def draw_isometries(
    problem: Problem,
    mirrored: bool,
    k: int,
    noise: Noise,
    bond: int = 1,
    filters: Sequence = (None, None),
) -> list[Isometries]:
    """Draw random isometries for each MPS, with room for k vectors beside the deflation vectors."""
    pairs, k = zip(problem.swept_spaces(mirrored), filters), k + problem.deflation.count
    return [x.draw_isometries(min(k, x.size), noise, bond, f) for x, f in pairs]


def _widen(
    problem: Problem, isometries: Sequence[Isometries], mirrored: bool, k: int, noise: Noise
) -> Sequence[Isometries]:
    """Add random directions where k vectors lack room, and deflation vectors that must fit."""
    deflation = problem.deflation
    counts = k + deflation.left_count, k + deflation.count
    needs = problem.select_sides(*map(min, problem.shape, counts))
    rooms = map(Sector.count_room, problem.swept_spaces(mirrored), isometries)
    if not all(suffice := [room >= need for room, need in zip(rooms, needs)]):
        extras = draw_isometries(problem, mirrored, k, noise)
        isometries = [x if ok else unite(x, y) for x, y, ok in zip(isometries, extras, suffice)]
    if deflation.must_span:
        wider = unite(isometries[V_SIDE], deflation.isometries[mirrored])
        if any(x.shape != y.shape for x, y in zip(wider, isometries[V_SIDE])):
            return [*isometries[:-1], wider]
    return isometries
