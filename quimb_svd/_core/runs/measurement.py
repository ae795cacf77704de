"""From the trains of any problem to the vectors that are returned."""

import numpy as np

from ..arrays import EXACT, Scaled, Truncation, in_common_units
from ..arrays import linalg as la
from ..networks import (
    MPO,
    BlockTT,
    Image,
    compressed,
    equals_adjoint,
    is_short_ranged,
    joined,
    orthogonalized,
    orthonormal_in_sector,
    to_end,
)
from ..sweeps import Factored, Hermitian, Settings
from .extraction import Solution, as_triplets, left_from_right, measured, ritz_pairs, ritz_triplets
from .left_vectors import smallest_from_right
from .request import Request

SLIM = 48
"""Beyond this bond, compressing costs more than the residual of a short-ranged operator."""
TURN = 500
"""The operator's bond times the vectors' from which it pays to try the block at the other end."""


def measure(
    request: Request,
    trains: tuple[BlockTT, ...],
    tol: float,
    settings: Settings,
    partner: BlockTT | None = None,
    hurried: bool = False,
) -> Solution:
    """Vectors with true residuals, from upright trains.

    For small values U has to be fitted. A `partner` helps that, and `hurried` cuts it short.
    """
    problem, rule, tol = request.problem, settings.truncation, request.reachable(tol)
    mpo = request.symmetric if rule.blocks and request.sector is None else problem.mpo
    assert mpo
    # Enrichment leaves idle directions in the bonds, and the residual costs their cube.
    bond = max([1, *trains[0].bonds])
    if not (isinstance(problem, Hermitian) and is_short_ranged(mpo) and SLIM < bond <= rule.cap):
        trains = _slimmest(mpo, trains, rule._replace(delta=rule.delta / 3))
    if not isinstance(problem, Factored):
        return extracted(request, mpo, trains[0], trains[-1], tol, rule)

    mirror, noise = len(trains[0].right) > len(trains[0].left), request.noise(0)
    V, candidates = to_end(trains[0].facing(mirror), rule), list[Solution]()

    def done(solution: Solution) -> bool:
        candidates.append(solution)
        return solution.relative_residual(request.norm) <= tol

    def with_left(U: BlockTT) -> Solution:
        return extracted(request, mpo, U.facing(mirror), V.facing(mirror), tol, rule)

    def fitted(U: BlockTT, V: BlockTT, s: Scaled) -> Solution:
        if request.eigen:
            return separated(request, U, V, mirror, tol, rule)
        if request.excluded or request.excluded_left:
            return extracted(request, mpo, U.facing(mirror), V.facing(mirror), tol, rule)
        A = mpo.facing(mirror)
        found = measured(Image(A, U, V), Image(A.adjoint, V, U), U, V, s)
        return _with_defect(request, mpo, found).facing(mirror)

    if request.eigen:
        finished = done(with_left(V)) or hurried
    elif request.norm is None or request.excluded:
        U = left_from_right(mpo.facing(mirror), V, rule, noise, problem.sector)
        finished = done(with_left(U)) or request.norm is None
    elif partner is not None and len(partner.block) == len(V.block):
        finished = done(with_left(to_end(partner.facing(mirror), rule))) or hurried
    else:
        finished = False
    if not finished and request.norm is not None:
        hint, facing = partner and to_end(partner.facing(mirror), rule).left, problem.facing(mirror)
        done(smallest_from_right(facing, V, tol, settings, noise, hint, hurried, fitted))
    found = min(candidates, key=lambda x: x.relative_residual(request.norm))
    return found._replace(U=found.V, V=found.U) if request.transposed else found


def extracted(
    request: Request, mpo: MPO, U: BlockTT, V: BlockTT, tol: float, rule: Truncation
) -> Solution:
    """The best of what was asked for, in the spans of upright trains."""
    hermitian, which = request.eigen or isinstance(request.problem, Hermitian), request.which
    if request.sector is not None and mpo.charges:
        totals = request.problem.totals
        U, V = (orthonormal_in_sector(x, mpo.charges.symmetry, q) for x, q in zip((U, V), totals))
    barred, mirror, excluded = None, False, request.excluded
    if some := excluded or request.excluded_left:
        mirror, exact = bool(some.right), EXACT._replace(blocks=rule.blocks)
        mpo, V = mpo.facing(mirror), to_end(V.facing(mirror), exact)
        U = V if hermitian else to_end(U.facing(mirror), exact)
        if not hermitian and request.excluded_left:
            U = orthogonalized(U, request.excluded_left.facing(mirror), rule)
    if excluded:
        V = orthogonalized(V, excluded.facing(mirror), rule)
        slim = Truncation(30 * la.eps(V.block), max([1, *V.bonds]), blocks=rule.blocks)
        # On shared frames the excluded vectors are plain rows.
        V, shared = joined(V, excluded.facing(mirror), blocks=rule.blocks)
        barred = shared.rows
    if hermitian:
        found = ritz_pairs(mpo, V, which, tol, barred)
    else:
        found = ritz_triplets(mpo, U, V, which, tol, barred)
    if excluded:
        V = compressed(found.V, slim)
        found = found._replace(U=V if hermitian else found.U, V=V)
    if hermitian and not request.eigen:
        found = as_triplets(mpo, found, equals_adjoint(request.mpo))
    return _with_defect(request, mpo, found).facing(mirror)


def _with_defect(request: Request, mpo: MPO, found: Solution) -> Solution:
    """With residuals that allow for what preparing the operator has dropped."""
    if mpo.defect <= 10 * la.eps(found.V.block):
        return found
    residuals, exponent = found.residuals
    scale = max(abs(x.at(exponent)).max() for x in (found.values, request.norm or mpo.rms))
    return found._replace(residuals=Scaled(np.hypot(residuals, mpo.defect * scale), exponent))


def separated(
    request: Request, U: BlockTT, V: BlockTT, mirror: bool, tol: float, rule: Truncation
) -> Solution:
    """Eigenpairs from singular triplets of H − σ, whose blocks are last.

    Where σ + d and σ − d are both eigenvalues, v may be any mixture. Then u is the other one.
    """
    U, V = joined(U, V, blocks=rule.blocks)
    both = V.with_rows(la.concat([U.rows, V.rows])).orthonormalized(max(tol, 1e-8) ** 0.5 / 10)
    both = both.facing(mirror)
    _, W, w, r = extracted(request, request.mpo, both, both, tol, rule)
    nearest = np.sort(np.hypot.reduce(in_common_units(w, r)).argsort()[: request.k])
    W = compressed(W.with_rows(W.rows[nearest.tolist()]), rule._replace(delta=rule.delta / 3))
    return extracted(request, request.mpo, W, W, tol, rule)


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
