"""From the trains of any problem to the vectors that are returned."""

from ..arrays import Truncation
from ..networks import MPO, BlockTT, compressed, is_short_ranged, to_end
from ..sweeps import Factored, Hermitian, Settings
from .extraction import Solution, hermitian_triplets, largest_from_right, ritz_pairs, ritz_triplets
from .left_vectors import smallest_from_right
from .request import Request

SLIM = 48
"""Beyond this bond, compressing costs more than the residual of a short-ranged operator."""
TURN = 500
"""The operator's bond times the vectors' from which it pays to try the block at the other end."""


def measure(
    request: Request, trains: tuple[BlockTT, ...], tol: float, settings: Settings
) -> Solution:
    """Vectors with true residuals, from upright trains."""
    problem, rule, tol = request.problem, settings.truncation, request.reachable(tol)
    # Enrichment leaves idle directions in the bonds, and the residual costs their cube.
    mpo = request.symmetric if rule.blocks and request.symmetric else request.mpo
    bond = max([1, *trains[0].bonds])
    if not (isinstance(problem, Hermitian) and is_short_ranged(mpo) and SLIM < bond <= rule.cap):
        trains = _slimmest(mpo, trains, rule._replace(delta=rule.delta / 3))
    if request.eigen:
        return ritz_pairs(mpo, trains[0], request.which, tol)
    if isinstance(problem, Hermitian):
        return hermitian_triplets(mpo, trains[0], tol)
    if not isinstance(problem, Factored):
        return ritz_triplets(request.mpo, trains[0], trains[-1], "LM", tol)

    mirror, noise = len(trains[0].right) > len(trains[0].left), request.noise(0)
    mpo, V = problem.mpo.facing(mirror), to_end(trains[0].facing(mirror), rule)
    if request.norm is None:
        return largest_from_right(mpo, V, rule, noise).facing(mirror)
    found = smallest_from_right(mpo, V, request.norm, tol, settings, noise)
    return (found._replace(U=found.V, V=found.U) if request.transposed else found).facing(mirror)


def _slimmest(mpo: MPO, trains: tuple[BlockTT, ...], rule: Truncation) -> tuple[BlockTT, ...]:
    """The same vectors on small bonds, which may be k times smaller with the block elsewhere."""
    trains = tuple(compressed(train, rule) for train in trains)
    bond = max(size for train in trains for size in [1, *train.bonds])
    V = trains[-1]
    if mpo.typical_bond * bond < TURN or len(V.block) == 1 or (V.left and V.right):
        return trains
    turn, rule = bool(V.left), rule._replace(cap=int(0.8 * bond) + 1, quick=True)
    turned = tuple(to_end(train.facing(turn), rule).facing(turn) for train in trains)
    return turned if all(max(train.bonds, default=0) < rule.cap for train in turned) else trains
