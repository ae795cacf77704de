"""Whether an operator is Hermitian, and by how much it fails to be.

The question is one of the spectral norm of A − Aᴴ. The Frobenius norm is cheap, but on a long chain
it overlooks a term of low rank. So three tests follow each other, until one of them decides: the
Frobenius norm, a comparison of the cores of A and Aᴴ, and a truncated projection.
"""

import math

import numpy as np

from ..networks import MPO, estimate_core_noise, grow_overlap, unite
from ..subspaces import NARROW_BOND, ROUGH_CUTOFF, projection
from ..tensors import linalg as la
from ..tensors import split_exponent
from .balancing import level_channels
from .dependences import LARGEST_BOND, find_row_basis
from .estimates import (
    choose_roomy_width,
    compare_terms_with_norm,
    estimate_norm,
    estimate_term_rounding,
    project_operator,
)
from .precision import Precision

HARMLESS = 1e-3
"""A narrow projection is enough to seek a term of low rank below this part of the norm."""


def is_hermitian(mpo: MPO) -> bool:
    """Return whether A − Aᴴ is so small that no attainable residual would show it."""
    if "hermitian" not in mpo.cache:
        limit = Precision.estimate(mpo).attainable
        keeps_sector = not mpo.charges or mpo.charges.is_neutral
        mpo.cache["hermitian"] = keeps_sector and measure_asymmetry(mpo, limit) <= limit
    return mpo.cache["hermitian"]


def measure_asymmetry(mpo: MPO, limit: float) -> float:
    """Return the size of A − Aᴴ relative to A, or any lower bound on it that exceeds `limit`."""
    mpo = mpo.compact if mpo.row_dims == mpo.col_dims else mpo
    if mpo.adjoint is mpo:
        return 0.0
    frobenius = measure_frobenius_asymmetry(mpo)
    if not frobenius <= limit or _bound_by_frobenius(mpo) <= limit or equals_adjoint(mpo):
        return frobenius
    return max(frobenius, _measure_in_projection(mpo, limit))


def equals_adjoint(mpo: MPO) -> bool:
    """Return True if A − Aᴴ is surely no more than rounding. False means that this is not known."""
    mpo = mpo.compact if mpo.row_dims == mpo.col_dims else mpo
    if mpo.adjoint is mpo:
        return True
    if "equals adjoint" not in mpo.cache:
        mpo.cache["equals adjoint"] = mpo.row_dims == mpo.col_dims and (
            _bound_by_frobenius(mpo) <= estimate_core_noise(mpo)
            or (mpo.max_bond <= LARGEST_BOND and _agrees_with_adjoint(mpo))
        )
    return mpo.cache["equals adjoint"]


def is_skew_rounding(mpo: MPO) -> bool:
    """Return whether A − Aᴴ is only the rounding of large terms that cancel each other in A."""
    if mpo.row_dims != mpo.col_dims:
        return False
    if equals_adjoint(mpo):
        return True
    rounding = estimate_term_rounding(mpo)
    if measure_frobenius_asymmetry(mpo) > rounding * mpo.cancellation:
        return False
    magnified = rounding * min(mpo.cancellation, compare_terms_with_norm(mpo))
    return _measure_in_projection(mpo, 0) <= magnified


def measure_frobenius_asymmetry(mpo: MPO) -> float:
    """Return the Frobenius norm of A − Aᴴ over that of A, or infinity if a site is not square."""
    if "asymmetry" not in mpo.cache:
        is_square = mpo.row_dims == mpo.col_dims
        mpo.cache["asymmetry"] = _contract_difference(mpo) if is_square else math.inf
    return mpo.cache["asymmetry"]


def _contract_difference(mpo: MPO) -> float:
    """Return ‖A − Aᴴ‖ / ‖A‖ in the Frobenius norm, to full precision even if it is tiny."""
    unit = mpo.unit_cores
    overlap = la.eye(1, unit[0])
    for core in unit:
        overlap = grow_overlap(overlap, la.permute(core, 0, 2, 1, 3).conj(), core)
    square = 2 - 2 * float(overlap[0, 0].real)
    if square > la.eps(overlap) ** 0.5 and mpo.frobenius.mantissas[0]:
        return square**0.5
    carry = la.like([[1, -1]], mpo.cores[0])  # The square has too few digits, so take R factors.
    for core, other in zip(mpo.cores, mpo.adjoint.cores):
        left, *_, right = core.shape
        ours = (carry[:, :left] @ core.reshape(left, -1)).reshape(-1, right)
        theirs = (carry[:, left:] @ other.reshape(left, -1)).reshape(-1, right)
        carry, _ = split_exponent(la.r_factor(la.concat([ours, theirs], 1)))
    size, difference = la.row_norms(la.concat([carry.T[:1], carry.sum(1)[None]]))
    return float(difference / size) if size else 0.0


def _bound_by_frobenius(mpo: MPO) -> float:
    """Bound the ratio of the spectral norms by that of the Frobenius norms, times √rows."""
    root = 2.0 ** min(mpo.shape[0].bit_length() / 2, 1000)
    return max(measure_frobenius_asymmetry(mpo), la.eps(mpo.cores[0])) * root


def _agrees_with_adjoint(mpo: MPO) -> bool:
    """Follow the span of the channel vectors that the sites so far produce in A and Aᴴ together.

    It forgets their weights, so a term counts however little of the Frobenius norm it has.
    """
    if not (level := level_channels(mpo)):
        return False
    span, noise = np.ones((1, 2)), estimate_core_noise(mpo)
    for core in level[0]:
        a, *_, b = core.shape
        ours = (span[:, :a] @ core.reshape(a, -1)).reshape(-1, b)
        theirs = (span[:, a:] @ core.conj().swapaxes(1, 2).reshape(a, -1)).reshape(-1, b)
        limit = noise * abs(core).max()
        basis, _ = find_row_basis(np.hstack([ours, theirs]), limit)
        if len(basis) > b:
            return False
        # Rounding would grow along the chain. The projector shows where it stands for a zero.
        span = la.dag(basis) @ basis
        span[abs(span) < 0.1 * noise] = 0
    return bool(abs(ours - theirs).max(initial=0) <= limit)


def _measure_in_projection(mpo: MPO, limit: float) -> float:
    """Return the relative asymmetry within isometries that give each channel an equal share."""
    width = choose_roomy_width(mpo) if _bound_by_frobenius(mpo) > HARMLESS else NARROW_BOND
    steps = projection.keep_heaviest(mpo, 1, width, ROUGH_CUTOFF, by_channel=True)
    isometries = unite(*projection.collect(steps))
    window = project_operator(mpo, isometries, isometries)
    dense = window.transpose_matrix()
    size, skew = float(abs(dense).max()), float(abs(dense - la.dag(dense)).max())
    if skew > limit * size:  # The projection may have missed the operator, and hold only rounding.
        size = max(size, float(estimate_norm(mpo).at(window.exponent)[0]))
    return skew / (size or 1.0)
