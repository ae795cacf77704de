"""From what a user may give as `orthogonal_to` to the vectors that a request excludes."""

from dataclasses import replace
from typing import Any

import quimb.tensor as qtn

from .._core.networks import MPO, MPS, Sector, compressed, joined, to_end
from .._core.problems import applied, ritz_pairs, ritz_triplets, singular_on
from .._core.run import Request
from .._core.tensors import EXACT, Truncation, in_common_units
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
    vectors, mpo = joined(*(to_end(x.oriented(mirror)) for x in vectors)), mpo.oriented(mirror)
    V = vectors[0].with_rows(la.unit_rows(la.concat([x.rows for x in vectors])))
    least, rule = 100 * request.floor, Truncation(request.floor)
    if request.sector:
        V = Sector(mpo.col_axes, request.sector).sorted(V, EXACT)
        least = least**0.5  # what truncation has leaked from other sectors does not count
    if not len((V := V.orthonormalized(least)).block):
        return request
    V = compressed(V, rule)
    upright = V.oriented(mirror)
    if not request.transposed:
        left = None if request.sigma is None else upright
        held = _must_hold(request, mpo, V, tol)
        return replace(request, excluded=upright, excluded_left=left, held=held)

    # U is solved for, and V = Aᴴ U / s is orthogonal where U is to A·V.
    assert request.norm
    sizes, V = singular_on(mpo, V)
    values, norm = in_common_units(sizes, request.norm)
    if not (rank := int((values > 100 * request.floor * norm).sum())):
        return replace(request, excluded_left=upright)
    U = applied(mpo, V.first(rank), rule)
    U = compressed(U.with_rows(la.unit_rows(U.rows)).orthonormalized(request.floor), rule)
    held = _must_hold(request, mpo.adjoint, U, tol)
    return replace(request, excluded=U.oriented(mirror), excluded_left=upright, held=held)


def _must_hold(request: Request, mpo: MPO, X: MPS, tol: float) -> bool:
    """Whether the operator leads out of the span of X, whose block is last.

    Then the wanted vectors hold some of X, to cancel their overlap. Isometries that lacked it would
    bar them altogether.
    """
    limit = request.reachable(tol) if max([0, *X.bonds]) <= CHEAP_BOND else INVARIANT
    limit = min(limit, INVARIANT)
    if request.eigen:
        pairs = ritz_pairs(mpo, X, "SA", shortcut=request.sketch())
        return pairs.relative_residual(request.norm) > limit
    U = applied(mpo, X, Truncation(0.1 * limit), rough=True)
    if len(U.block) > U.rows.shape[1]:  # the image has no room for them all
        return True
    found = ritz_triplets(mpo, U, X, "LM", shortcut=request.sketch())
    # Those of AᴴA, in which a small value does not magnify the error of its vector.
    values, residuals, norm = in_common_units(
        found.values, found.residuals, request.norm or found.values
    )
    return la.length(values * residuals) > limit * la.length(norm) ** 2
