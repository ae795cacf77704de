"""From what a user may give as `orthogonal_to` to the deflation vectors of a question."""

from typing import Any

import quimb.tensor as qtn

from .._core.networks import (
    MPO,
    MPS,
    Sector,
    Sketch,
    compress,
    share_isometries,
    shift_to_end,
    shift_to_nearest_end,
)
from .._core.problems import (
    Hermitian,
    Largest,
    Question,
    apply_operator,
    extract_pairs,
    extract_triplets,
    svd_on_span,
)
from .._core.sweep import NO_DEFLATION, Deflation, Stream
from .._core.tensors import EXACT, Truncation, to_common_units
from .._core.tensors import linalg as la
from .guesses import fit_to_operator

INVARIANT = 1e-3
"""Vectors with a smaller relative residual count as the operator's own, as a rough run's do."""
CHEAP_BOND = 8
"""Up to this bond the residual must be within `tol`, since spanning the vectors costs little."""
DEPENDENT = 100
"""A direction that is weaker than this many times the attainable residual is only rounding."""


def read_deflation(question: Question, given: Any, tol: float) -> Deflation:
    """Return orthonormal bases for what the right and the left vectors must avoid."""
    states = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(x, qtn.MatrixProductState) for x in states):
        raise TypeError(
            "orthogonal_to must be a BlockMPS, a MatrixProductState or a list of them. From a "
            "result, pass result.V."
        )
    mpo, attainable = question.mpo, question.precision.attainable
    vectors = [fit_to_operator(x, "V", mpo.col_dims, mpo, "orthogonal_to") for x in states]
    if not vectors or not (V := _find_basis(question, vectors)):
        return NO_DEFLATION
    if not question.is_transposed:
        left = None if question.sigma is None else V
        return Deflation(V, left, _leads_out(question, mpo, V, tol))

    # U is solved for, and V = Aᴴ U / s is orthogonal to the given vectors where U is to A·V.
    assert question.norm
    sizes, turned = svd_on_span(mpo, V)
    values, norm = to_common_units(sizes, question.norm)
    if not (rank := int((values > DEPENDENT * attainable * norm).sum())):
        return Deflation(None, V)
    U = apply_operator(mpo, turned.first(rank), rule := Truncation(attainable))
    U = compress(U.with_rows(la.normalize_rows(U.rows)).orthonormalize(attainable), rule)
    return Deflation(U, V, _leads_out(question, mpo.adjoint, U, tol))


def _find_basis(question: Question, vectors: list[MPS]) -> MPS | None:
    """Return a basis for the vectors' part in the question's sector, with its block last."""
    first, attainable = shift_to_nearest_end(vectors[0]), question.precision.attainable
    others = (shift_to_end(x.orient(first.mirrored)) for x in vectors[1:])
    vectors, least = share_isometries(first, *others), DEPENDENT * attainable
    V = vectors[0].with_rows(la.normalize_rows(la.concat([x.rows for x in vectors])))
    if question.sector:
        V = Sector(question.mpo.orient(V.mirrored).col_axes, question.sector).project(V, EXACT)
        least = least**0.5  # What truncation has leaked from other sectors does not count.
    V = V.orthonormalize(least)
    return compress(V, Truncation(attainable)) if len(V.block) else None


def _leads_out(question: Question, mpo: MPO, X: MPS, tol: float) -> bool:
    """Return whether the operator leads out of the span of X, whose block is last.

    Then the wanted vectors hold some of X, to cancel their overlap. Isometries that lacked it would
    bar them altogether.
    """
    limit = min(question.precision.clip(tol), INVARIANT) if X.max_bond <= CHEAP_BOND else INVARIANT
    problem = (Hermitian if question.is_eigen else Largest)(mpo, seed=question.seed)
    sketch = Sketch(problem.make_noise(Stream.SKETCH))
    if question.is_eigen:
        return extract_pairs(problem, X, EXACT, sketch).relative_residual(question.norm) > limit
    U = apply_operator(mpo, X, Truncation(0.1 * limit), rough=True)
    if len(U.block) > U.rows.shape[1]:  # A·X has no room for them all.
        return True
    found = extract_triplets(problem, U, X, EXACT, sketch)
    # Take the residuals of AᴴA, in which a small value does not magnify the error of its vector.
    values, residuals, norm = to_common_units(
        found.values, found.residuals, question.norm or found.values
    )
    return la.length(values * residuals) > limit * la.length(norm) ** 2
