"""Quick looks at an operator: about how large it is, and whether it is Hermitian."""

import numpy as np

from ..networks import MPO, EffectiveOperator, Environments, Isometries, Sandwich, unite
from ..subspaces import projection
from ..tensors import Scaled
from ..tensors import linalg as la
from .reduction import asymmetry_bound, equals_adjoint

WIDEST_TERM = 64
"""The bond of a hidden term of low rank that a beam still has room for. It costs the cube."""
HARMLESS = 1e-3
"""The relative size up to which such a term is looked for with a narrow beam alone."""


def project_operator(mpo: MPO, rows: Isometries, cols: Isometries) -> EffectiveOperator:
    """The operator within isometries for all sites but the last."""
    return Environments.of(Sandwich(mpo.without_charges, 0, 1), (rows, cols)).effective()


def estimate_norm(mpo: MPO, width: int = 8) -> Scaled:
    """A lower bound on the largest singular value, usually within a few percent."""
    mpo = mpo.without_charges
    if (key := ("norm", width)) not in mpo.cache:
        found = []
        for by_channel in [False] if mpo.reach else [False, True]:  # short terms have full rank
            op = project_operator(
                mpo, *projection.collect(projection.keep_heaviest(mpo, 1, width, 1e-3, by_channel))
            )
            found.append(Scaled(la.to_host(la.svd(op.transpose_matrix())[1][:1]), op.exponent))
        mpo.cache[key] = max(found, key=lambda value: value.log()[0])
    return mpo.cache[key]


def roomy_width(mpo: MPO) -> int:
    """A beam's width for any term of low rank, whose vectors' bonds are at most the operator's."""
    return min(mpo.max_bond, WIDEST_TERM) + 6


def width_to_see(mpo: MPO, part: float) -> int:
    """A beam's width for what has this `part` of the Frobenius norm. On a short chain, little that
    is of low rank can hide in it."""
    hidden = part * 2.0 ** min(max(mpo.shape).bit_length() / 2, 1000)
    return roomy_width(mpo) if hidden > HARMLESS else 8


def _terms_over_norm(mpo: MPO) -> float:
    """About how many times the operator's terms outweigh it. Balanced cores have terms near 1."""
    return 1 / (float(estimate_norm(mpo, roomy_width(mpo)).at(mpo.exponent)[0]) or 1e-300)


def detect_cancellation(mpo: MPO) -> Scaled | None:
    """The size of the terms' rounding, if they cancel to zero but for that.

    The Frobenius norm alone would overlook a term of low rank beside others that cancel.
    """
    rounding_error = 10 * la.eps(mpo.cores[0]) * len(mpo) ** 0.5
    if mpo.cancellation * rounding_error > 1 and _terms_over_norm(mpo) * rounding_error > 1:
        return Scaled(np.array([rounding_error]), mpo.exponent)
    return None


def is_skew_rounding(mpo: MPO) -> bool:
    """Whether A − Aᴴ is no more than the rounding of terms that cancel."""
    if mpo.row_dims != mpo.col_dims:
        return False
    if equals_adjoint(mpo):
        return True
    rounding_error = 10 * la.eps(mpo.cores[0]) * len(mpo) ** 0.5
    if mpo.asymmetry > rounding_error * mpo.cancellation:
        return False
    return _window_asymmetry(mpo, 0) <= rounding_error * min(
        mpo.cancellation, _terms_over_norm(mpo)
    )


def asymmetry(mpo: MPO, limit: float) -> float:
    """The size of A − Aᴴ relative to A. Once it is known to exceed `limit`, that is enough."""
    if mpo.adjoint is mpo:
        return 0.0
    if not mpo.asymmetry <= limit or asymmetry_bound(mpo) <= limit or equals_adjoint(mpo):
        return mpo.asymmetry
    return max(mpo.asymmetry, _window_asymmetry(mpo, limit))


def _window_asymmetry(mpo: MPO, limit: float) -> float:
    """The Frobenius norm overlooks a low-rank term beside one of full rank. A beam sees it."""
    width = width_to_see(mpo, max(mpo.asymmetry, la.eps(mpo.cores[0])))
    isometries = unite(
        *projection.collect(projection.keep_heaviest(mpo, 1, width, 1e-3, by_channel=True))
    )
    window = project_operator(mpo, isometries, isometries)
    dense = window.transpose_matrix()
    size, skew = float(abs(dense).max()), float(abs(dense - la.dag(dense)).max())
    if skew > limit * size:  # the window may have missed the operator, and hold only rounding
        size = max(size, float(estimate_norm(mpo).at(window.exponent)[0]))
    return skew / (size or 1.0)
