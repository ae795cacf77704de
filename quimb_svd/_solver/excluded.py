"""From what a user may give as `orthogonal_to` to the vectors that a request excludes."""

from dataclasses import replace
from typing import Any

import quimb.tensor as qtn

from .._core.networks import MPO, MPS, Sector, compress, share_isometries, shift_to_end
from .._core.problems import apply_operator, extract_pairs, extract_triplets, svd_on_span
from .._core.run import Request
from .._core.tensors import EXACT, Truncation, to_common_units
from .._core.tensors import linalg as la
from .guesses import fitted

INVARIANT, CHEAP_BOND = 1e-3, 8
"""Vectors with a smaller relative residual count as the operator's own, as those of a rough run
are. At so small a bond it must be within `tol`, since holding them costs little."""


def with_excluded(request: Request, given: Any, tol: float) -> Request:
    """With orthonormal bases for what the solved vectors and their partners must avoid."""
    states = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(x, qtn.MatrixProductState) for x in states):
        raise TypeError(
            "orthogonal_to must be a BlockMPS, a MatrixProductState or a list of them. From a "
            "result, pass result.V."
        )
    mpo = request.mpo
    vectors = [fitted(x, "V", mpo.col_dims, mpo, "orthogonal_to") for x in states]
    if not vectors:
        return request
    mirror = len(vectors[0].right) > len(vectors[0].left)
    vectors, mpo = (
        share_isometries(*(shift_to_end(x.orient(mirror)) for x in vectors)),
        mpo.orient(mirror),
    )
    V = vectors[0].with_rows(la.normalize_rows(la.concat([x.rows for x in vectors])))
    least, rule = 100 * request.attainable, Truncation(request.attainable)
    if request.sector:
        V = Sector(mpo.col_axes, request.sector).project(V, EXACT)
        least = least**0.5  # what truncation has leaked from other sectors does not count
    if not len((V := V.orthonormalize(least)).block):
        return request
    V = compress(V, rule)
    upright = V.orient(mirror)
    if not request.transposed:
        left = None if request.sigma is None else upright
        held = _must_hold(request, mpo, V, tol)
        return replace(request, excluded=upright, excluded_left=left, held=held)

    # U is solved for, and V = Aᴴ U / s is orthogonal where U is to A·V.
    assert request.norm
    sizes, V = svd_on_span(mpo, V)
    values, norm = to_common_units(sizes, request.norm)
    if not (rank := int((values > 100 * request.attainable * norm).sum())):
        return replace(request, excluded_left=upright)
    U = apply_operator(mpo, V.first(rank), rule)
    U = compress(U.with_rows(la.normalize_rows(U.rows)).orthonormalize(request.attainable), rule)
    held = _must_hold(request, mpo.adjoint, U, tol)
    return replace(request, excluded=U.orient(mirror), excluded_left=upright, held=held)


def _must_hold(request: Request, mpo: MPO, X: MPS, tol: float) -> bool:
    """Whether the operator leads out of the span of X, whose block is last.

    Then the wanted vectors hold some of X, to cancel their overlap. Isometries that lacked it would
    bar them altogether.
    """
    limit = request.reachable(tol) if max([0, *X.bonds]) <= CHEAP_BOND else INVARIANT
    limit = min(limit, INVARIANT)
    if request.eigen:
        pairs = extract_pairs(mpo, X, "SA", shortcut=request.sketch())
        return pairs.relative_residual(request.norm) > limit
    U = apply_operator(mpo, X, Truncation(0.1 * limit), rough=True)
    if len(U.block) > U.rows.shape[1]:  # the image has no room for them all
        return True
    found = extract_triplets(mpo, U, X, "LM", shortcut=request.sketch())
    # Those of AᴴA, in which a small value does not magnify the error of its vector.
    values, residuals, norm = to_common_units(
        found.values, found.residuals, request.norm or found.values
    )
    return la.length(values * residuals) > limit * la.length(norm) ** 2
