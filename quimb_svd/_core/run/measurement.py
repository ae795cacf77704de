"""From the MPSs of any problem to the vectors that are returned."""

import numpy as np

from ..networks import (
    MPO,
    MPS,
    AppliedOperator,
    Shortcut,
    Sketch,
    compress,
    orthogonalize,
    share_isometries,
    shift_to_end,
)
from ..prepare import equals_adjoint
from ..problems import (
    Solution,
    as_triplets,
    certificate,
    extract_pairs,
    extract_triplets,
    measure_triplets,
    orthonormalize_vectors,
    smallest_from_right,
    span_left_vectors,
)
from ..subspaces import weights
from ..sweep import Hermitian, NormalEquations, Settings, weigh_vectors
from ..tensors import EXACT, Scaled, Truncation, to_common_units
from ..tensors import linalg as la
from .request import UNRESOLVED, Request

SLIM = 48
"""Beyond this bond, compressing costs more than it saves in a sketch of the residual."""
TURN = 500
"""The operator's bond times the vectors' from which it pays to try the block at the other end."""
LOOSE, SHARP = 300, 25
"""In units of their blur, the tolerance from which squares are tried, and the least residual that
they may give. That one is then within a thousandth."""
NOISE = 3
"""One of the largest values is mere noise unless it is so many times its residual."""


def measure(
    request: Request,
    vectors: tuple[MPS, ...],
    values: Scaled,
    tol: float,
    settings: Settings,
    partner: MPS | None = None,
    hurried: bool = False,
    sketch: Sketch | None = None,
) -> Solution:
    """Vectors with true residuals, from upright MPSs.

    For small values U has to be fitted. A `partner` helps that, and `hurried` cuts it short.
    With a `sketch`, the residuals need not be exact.
    """
    known = request.known_zeros
    partner = partner or (known.left if known else None)
    solution = _measure_ritz(request, vectors, values, tol, settings, partner, hurried, sketch)
    if known:
        return set_known_zeros(request, solution)
    return _bound_unfound(request, solution) if request.which == "LM" else solution


def set_known_zeros(request: Request, solution: Solution) -> Solution:
    """Give the value zero to the vectors that approach a generator's null vectors."""
    if not (known := request.known_zeros):
        return solution
    values, following = to_common_units(solution.values, known.next_value)
    count = int((values[: known.number] < 0.1 * following).sum())
    if not values[:count].any():
        return solution
    U, V, (s, exponent), mpo = solution.U, solution.V, solution.values, request.mpo
    zeroed = Scaled(s * (np.arange(len(s)) >= count), exponent)
    found = measure_triplets(
        AppliedOperator(mpo, U, V), AppliedOperator(mpo.adjoint, V, U), U, V, zeroed
    )
    return _with_defect(request, mpo, found)


def _bound_unfound(request: Request, solution: Solution) -> Solution:
    """Where a vector lies in the null space, its residual says nothing of the value that it misses.

    The Frobenius norm of the operator beside the vectors bounds that value.
    """
    values, residuals = to_common_units(solution.values, solution.residuals)
    noise = values <= np.maximum(
        NOISE * residuals, UNRESOLVED * request.value_rounding * values.max()
    )
    if not noise.any():
        return solution
    beside = weight_beside(request, solution) or request.mpo.frobenius
    terms = Scaled(np.ones(1), request.mpo.exponent)  # if they cancel, they leave their rounding
    left, *sizes = to_common_units(beside, solution.values, terms)
    if left[0] <= UNRESOLVED * request.attainable * max(x.max() for x in sizes):
        return solution
    return solution._replace(unfound=beside._replace(mantissas=beside.mantissas * noise))


def weight_beside(request: Request, solution: Solution) -> Scaled | None:
    """The Frobenius norm of the operator beside the vectors found and those excluded."""
    vectors = [solution.V, *filter(None, [request.excluded])]
    mirror = not solution.V.left
    vectors = [shift_to_end(x.orient(mirror), EXACT) for x in vectors]
    vectors = share_isometries(*vectors) if request.excluded else vectors
    V = vectors[0].with_rows(la.concat([x.rows for x in vectors]))
    return weights.measure_weight_outside(
        request.mpo.orient(mirror), V, request.cheapest.spaces(mirror)[1]
    )


def _measure_ritz(
    request: Request,
    vectors: tuple[MPS, ...],
    values: Scaled,
    tol: float,
    settings: Settings,
    partner: MPS | None,
    hurried: bool,
    sketch: Sketch | None,
) -> Solution:
    problem, rule, tol = request.problem, settings.truncation, request.reachable(tol)
    mpo = problem.mpo
    # Expansion leaves idle directions in the bonds, and an exact residual costs their cube.
    bond = max([1, *vectors[0].bonds])
    as_swept = sketch and isinstance(problem, Hermitian) and SLIM < bond <= rule.max_bond
    if not as_swept:
        if (weights := weigh_vectors(problem, values, rule.delta)) is not None:
            vectors = tuple(
                x.with_rows(x.rows * la.like(weights[:, None], x.rows)) for x in vectors
            )
        vectors = _slimmest(mpo, vectors, rule._replace(delta=rule.delta / 3))
    # The sweep's environments no longer fit vectors that are compressed or orthogonalized.
    if sketch and (problem.excluded or not as_swept):
        sketch = sketch._replace(envs=None)
    if not isinstance(problem, NormalEquations):
        quick = None if sketch else _by_squares(request, vectors, values, tol, rule)
        return quick or extracted(request, vectors[0], vectors[-1], rule, sketch)

    mirror, noise = len(vectors[0].right) > len(vectors[0].left), request.noise(0)
    V, candidates = shift_to_end(vectors[0].orient(mirror), rule), list[Solution]()

    def done(solution: Solution) -> bool:
        candidates.append(solution)
        return solution.relative_residual(request.norm) <= tol

    def with_left(U: MPS) -> Solution:
        return extracted(request, U.orient(mirror), V.orient(mirror), rule, sketch)

    def fitted(U: MPS, V: MPS, s: Scaled) -> Solution:
        if request.eigen:
            return separated(request, U, V, mirror, tol, rule)
        if request.excluded or request.excluded_left:
            return extracted(request, U.orient(mirror), V.orient(mirror), rule, sketch)
        A = mpo.orient(mirror)
        found = measure_triplets(
            AppliedOperator(A, U, V), AppliedOperator(A.adjoint, V, U), U, V, s
        )
        return _with_defect(request, mpo, found).orient(mirror)

    if request.eigen:
        finished = done(with_left(V)) or hurried
    elif request.norm is None or request.excluded:
        U = span_left_vectors(mpo.orient(mirror), V, rule, noise, problem.sector)
        finished = done(with_left(U)) or request.norm is None
    elif partner is not None and len(partner.block) == len(V.block):
        finished = done(with_left(shift_to_end(partner.orient(mirror), rule))) or hurried
    else:
        finished = False
    if not finished and request.norm is not None:
        hint = partner and shift_to_end(partner.orient(mirror), rule).left
        oriented = problem.orient(mirror)
        done(smallest_from_right(oriented, V, tol, settings, noise, hint, hurried, fitted))
    found = min(candidates, key=lambda x: x.relative_residual(request.norm))
    return found._replace(U=found.V, V=found.U) if request.transposed else found


def _by_squares(
    request: Request, vectors: tuple[MPS, ...], values: Scaled, tol: float, rule: Truncation
) -> Solution | None:
    """With bounds on the residuals, if they stand so far above their blur as to be sharp too."""
    mpo, plain = request.problem.mpo, all(isinstance(x.block, np.ndarray) for x in vectors)
    if request.which != "LM" or mpo.charges or not plain:
        return None
    sizes, (blur,) = to_common_units(
        values, hidden := certificate.bound_gram_rounding(mpo, request.k)
    )
    if not tol * abs(sizes).max() > LOOSE * blur:
        return None
    found = extracted(request, vectors[0], vectors[-1], rule, "squares")
    residuals, exponent = found.residuals
    if not residuals.min() > SHARP * (blur := hidden.at(exponent)):
        return None
    return found._replace(residuals=Scaled(np.hypot(residuals, blur), exponent))


def sketching(request: Request, values: Scaled, spectrum: Scaled | None) -> Sketch | None:
    """For a sketch of the residual. None where a proof or the values rest on the exact one."""
    if request.which == "SM" or (
        request.which == "LM"
        and certificate.is_in_reach(request.mpo, values, spectrum, request.taken)
    ):
        return None
    return request.sketch()


def extracted(
    request: Request, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None
) -> Solution:
    """The best of what was asked for, in the spans of upright MPSs."""
    hermitian, which = request.eigen or isinstance(request.problem, Hermitian), request.which
    mpo, barred, mirror, excluded = request.problem.mpo, None, False, request.excluded
    if some := excluded or request.excluded_left:
        mirror = bool(some.right)
        mpo, V = mpo.orient(mirror), orthonormalize_vectors(shift_to_end(V.orient(mirror)))
        U = V if hermitian else orthonormalize_vectors(shift_to_end(U.orient(mirror)))
        if not hermitian and request.excluded_left:
            U = orthogonalize(U, request.excluded_left.orient(mirror), rule)
    if excluded:
        V = orthogonalize(V, excluded.orient(mirror), rule)
        slim = Truncation(la.rounding(V.block), max([1, *V.bonds]))
        # On shared isometries the excluded vectors are plain rows.
        V, shared = share_isometries(V, excluded.orient(mirror))
        barred = shared.rows
    if hermitian:
        found = extract_pairs(mpo, V, which, barred, shortcut)
    else:
        found = extract_triplets(mpo, U, V, which, barred, shortcut)
    if excluded:
        V = compress(found.V, slim)
        found = found._replace(U=V if hermitian else found.U, V=V)
    if hermitian and not request.eigen:
        found = as_triplets(mpo, found, equals_adjoint(request.mpo), shortcut)
    return _with_defect(request, mpo, found).orient(mirror)


def _with_defect(request: Request, mpo: MPO, found: Solution) -> Solution:
    """With residuals that allow for what preparing the operator has dropped."""
    if mpo.operator_error <= 10 * la.eps(found.V.block):
        return found
    residuals, exponent = found.residuals
    scale = max(abs(x.at(exponent)).max() for x in (found.values, request.norm or mpo.rms))
    return found._replace(
        residuals=Scaled(np.hypot(residuals, mpo.operator_error * scale), exponent)
    )


def separated(
    request: Request, U: MPS, V: MPS, mirror: bool, tol: float, rule: Truncation
) -> Solution:
    """Eigenpairs from singular triplets of H − σ, whose blocks are last.

    Where σ + d and σ − d are both eigenvalues, v may be any mixture. Then u is the other one.
    """
    U, V = share_isometries(U, V)
    both = V.with_rows(la.concat([U.rows, V.rows])).orthonormalize(max(tol, 1e-8) ** 0.5 / 10)
    both = both.orient(mirror)
    _, W, w, r, *_ = extracted(request, both, both, rule)
    nearest = np.sort(np.hypot.reduce(to_common_units(w, r)).argsort()[: request.k])
    W = compress(W.with_rows(W.rows[nearest.tolist()]), rule._replace(delta=rule.delta / 3))
    return extracted(request, W, W, rule)


def _slimmest(mpo: MPO, vectors: tuple[MPS, ...], rule: Truncation) -> tuple[MPS, ...]:
    """The same vectors on small bonds, which may be k times smaller with the block elsewhere."""
    vectors = tuple(compress(mps, rule) for mps in vectors)
    bond = max(size for mps in vectors for size in [1, *mps.bonds])
    V = vectors[-1]
    if mpo.typical_bond * bond < TURN or len(V.block) == 1 or (V.left and V.right):
        return vectors
    turn, rule = bool(V.left), rule._replace(max_bond=int(0.8 * bond) + 1, quick=True)
    turned = tuple(shift_to_end(mps.orient(turn), rule).orient(turn) for mps in vectors)
    return turned if all(max(mps.bonds, default=0) < rule.max_bond for mps in turned) else vectors
