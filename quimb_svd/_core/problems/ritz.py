"""Rayleigh–Ritz extraction: the best vectors in the span of given MPSs, with true residuals.

The operator is always given upright. The MPSs may be mirrored, but all in the same way.
"""

from collections.abc import Callable

import numpy as np

from .. import tensors as tn
from ..krylov import svd_ascending
from ..networks import (
    MPO,
    MPS,
    AppliedOperator,
    EffectiveOperator,
    Shortcut,
    build_operator,
    check_room,
    compress,
    make_edges,
    orthogonalize,
    share_isometries,
    shift_to_end,
)
from ..prepare import equals_adjoint
from ..sweep import Deflation, Problem, Solution
from ..tensors import Array, Scaled, Truncation
from ..tensors import linalg as la

NEGLIGIBLE = 10
"""An operator error below this many times ε is not added to the residuals."""
EARLY_CUT = 0.01
"""A rough product A·V is cut on the way with this part of the final cutoff."""


def extract_pairs(
    problem: Problem, V: MPS, rule: Truncation, shortcut: Shortcut = None
) -> Solution:
    """Return the best eigenpairs in the span of V, beside the problem's deflation vectors."""
    V, deflation_rows, compress_back = _remove_deflation(problem.deflation, V, rule)
    V = orthonormalize_vectors(V)
    applied = AppliedOperator(problem.mpo, V, V, shortcut)
    w, mix = la.eigh(V.rows.conj() @ applied.apply_inside(V.rows).T)
    order = problem.ranking.rank(la.to_host(w), len(w))
    W, values = V.with_rows(mix.T[order] @ V.rows), Scaled(la.to_host(w)[order], applied.exponent)
    residuals = applied.measure_residuals(W.rows, values, W.rows, deflation_rows)
    W = compress_back(W)
    return Solution(W, W, values, residuals, applied.exact)


def extract_triplets(
    problem: Problem, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None
) -> Solution:
    """Return the best triplets in the spans of U and V, beside the problem's deflation vectors."""
    mpo, deflation = problem.mpo, problem.deflation
    V, deflation_rows, compress_back = _remove_deflation(deflation, V, rule)
    U = U.orient(V.mirrored)
    if deflation.vectors or deflation.left_vectors:
        U = orthonormalize_vectors(shift_to_end(U))
    if deflation.left_vectors:
        U = orthogonalize(U, deflation.left_vectors, rule)
    U, V = orthonormalize_vectors(U), orthonormalize_vectors(V)

    forward = AppliedOperator(mpo, U, V, shortcut)
    backward = AppliedOperator(mpo.adjoint, V, U, shortcut)
    left, s, right = la.svd(U.rows.conj() @ forward.apply_inside(V.rows).T)
    left, s, right = left.T, la.to_host(s), right.conj()
    if problem.ranking.seeks_smallest:  # Those of UᴴAV can be too small, but those of A·V cannot.
        s, mix = svd_ascending(forward.apply_whole(V.rows))
        left, right = mix @ la.dag(right) @ left, mix
    U, V = U.with_rows(left @ U.rows), V.with_rows(right @ V.rows)
    values = Scaled(abs(s), forward.exponent)
    found = _measure_both_sides(forward, backward, U, V, values, deflation_rows)
    return found._replace(V=compress_back(V))


def measure_triplets(mpo: MPO, U: MPS, V: MPS, s: Scaled, shortcut: Shortcut = None) -> Solution:
    """Return these very triplets with their residuals."""
    forward = AppliedOperator(mpo, U, V, shortcut)
    backward = AppliedOperator(mpo.adjoint, V, U, shortcut)
    return _measure_both_sides(forward, backward, U, V, s)


def extract_hermitian_triplets(
    problem: Problem, V: MPS, rule: Truncation, shortcut: Shortcut = None
) -> Solution:
    """Return the best triplets of a Hermitian operator: its eigenpairs, with u = ±v.

    Unless A is surely Hermitian, the residual of Aᴴ is measured too.
    """
    mpo, (_, V, w, residuals, exact, _) = problem.mpo, extract_pairs(problem, V, rule, shortcut)
    U = V.with_rows(V.rows * la.like(np.where(w.mantissas < 0, -1, 1)[:, None], V.rows))
    back = residuals
    if not equals_adjoint(mpo):
        applied = AppliedOperator(mpo.adjoint, V, V, shortcut)
        back, exact = applied.measure_residuals(V.rows, w, V.rows), exact and applied.exact
    return Solution(U, V, w.magnitudes, _add_in_quadrature(residuals, back), exact)


def finish_solution(problem: Problem, found: Solution) -> Solution:
    """Turn a solution upright, and add to its residuals what preparing the operator has dropped."""
    mpo, (residuals, exponent) = problem.mpo, found.residuals
    if mpo.operator_error > NEGLIGIBLE * la.eps(found.V.block):
        scale = max(abs(x.at(exponent)).max() for x in (found.values, problem.norm or mpo.rms))
        residuals = np.hypot(residuals, mpo.operator_error * scale)
    return found._replace(residuals=Scaled(residuals, exponent)).upright


def orthonormalize_vectors(mps: MPS) -> MPS:
    """Return a basis of the vectors. If they are dependent, others of their space fill it up."""
    k, room = mps.rows.shape
    check_room(room, k)
    return mps.with_rows(la.orthonormalize(mps.rows.T).T)


def svd_on_span(mpo: MPO, V: MPS) -> tuple[Scaled, MPS]:
    """Return the singular values and right vectors of A on the span of V, whose block is last."""
    op = build_operator(mpo, None, V).on(V.block)
    # A column of zeros gives a product in an empty sector something to decompose.
    mix, values, _ = la.svd(la.concat([op(V.rows), 0 * V.rows[:, :1]], 1))
    return Scaled(la.to_host(values), op.exponent), V.with_rows(la.dag(mix) @ V.rows)


def apply_operator(
    mpo: MPO, V: MPS, rule: Truncation, equalize: bool = True, rough: bool = False
) -> MPS:
    """Return A·V up to a factor, compressed by `rule`. V's block is last.

    With `equalize`, each vector is scaled to weigh the same. If `rough`, the bonds are cut on the
    way too, where the weights are not yet known.
    """
    mpo = mpo.orient(V.mirrored)
    (env, end), left = make_edges(mpo, [V.block]), []
    early = Truncation(EARLY_CUT * rule.delta if rough else 0.0)
    for n, ket in enumerate(V.left):
        applied = env.extend_ket(mpo, n, ket)
        columns = tn.normalize_columns(tn.unfold(applied[None], 2))
        left.append(tn.find_leading_basis(columns, early).basis)
        env = env.rescale(tn.project(left[-1], applied))
    block = EffectiveOperator(mpo, slice(len(left), None), env, end).apply(V.block)
    product = V._replace(left=left, block=block)
    if equalize:
        sizes = la.row_norms(rows := product.rows)
        sizes = np.maximum(sizes, la.eps(rows) ** 0.5 * sizes.max() or 1.0)
        product = product.with_rows(rows / la.like(sizes[:, None], rows))
    return compress(product, rule)


def _remove_deflation(
    deflation: Deflation, V: MPS, rule: Truncation
) -> tuple[MPS, Array | None, Callable[[MPS], MPS]]:
    """Orthogonalize V to the deflation vectors, and put both on the same isometries.

    Return V, the deflation vectors as rows in its block's space, and a function that compresses
    vectors on those wider isometries back to V's own bond.
    """
    if not (some := deflation.vectors or deflation.left_vectors):
        return V.upright, None, lambda x: x
    V = orthonormalize_vectors(shift_to_end(V.orient(some.mirrored)))
    if not deflation.vectors:
        return V, None, lambda x: x
    V = orthogonalize(V, deflation.vectors, rule)
    own_bond = Truncation(la.rounding(V.block), V.max_bond)
    V, shared = share_isometries(V, deflation.vectors)
    return V, shared.rows, lambda x: compress(x, own_bond)


def _measure_both_sides(
    forward: AppliedOperator,
    backward: AppliedOperator,
    U: MPS,
    V: MPS,
    s: Scaled,
    deflation_rows: Array | None = None,
) -> Solution:
    """Add the residuals of A·V and of Aᴴ·U in quadrature."""
    there = forward.measure_residuals(V.rows, s, U.rows)
    back = backward.measure_residuals(U.rows, s, V.rows, deflation_rows)
    return Solution(U, V, s, _add_in_quadrature(there, back), forward.exact and backward.exact)


def _add_in_quadrature(first: Scaled, second: Scaled) -> Scaled:
    exponent = max(first.exponent, second.exponent)
    return Scaled(np.hypot(first.at(exponent), second.at(exponent)), exponent)
