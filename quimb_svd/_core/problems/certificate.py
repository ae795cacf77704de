"""Proof that values are the largest, from norms that can be computed exactly.

The sum of all singular values to the power p is known for p = 2 and 4. What the values that were
found leave of that sum bounds every value that was not.
"""

from collections.abc import Iterator

import numpy as np

from ..networks import MPO
from ..tensors import Scaled
from ..tensors import linalg as la

LARGEST_FOURTH = 2e6
"""The fourth powers are summed if that takes no more than so many multiplications a site."""
HOPELESS = 50
"""No proof is tried if the weight left over is this many times the square of the largest value."""


def _bound_rounding(mpo: MPO, count: int) -> float:
    """Return a generous bound on the relative error of a norm, or of Ritz values beside it."""
    size = mpo.max_bond * max(mpo.row_dims + mpo.col_dims)
    return 8 * la.eps(mpo.cores[0]) * (len(mpo) + size + count)


def _bound_rest(mpo: MPO, values: np.ndarray) -> Iterator[float]:
    """Yield ever tighter bounds on all other values, in units of the Frobenius norm."""
    rest = 1 - float(values @ values)
    if rest > HOPELESS * values.max() ** 2:  # Nothing is provable, and the passes below are saved.
        return
    slack = 4 * _bound_rounding(mpo, len(values))
    yield (max(rest, 0.0) + slack * mpo.cancellation) ** 0.5
    if mpo.max_bond**6 * max(mpo.row_dims + mpo.col_dims) ** 3 <= LARGEST_FOURTH:
        rest = mpo.fourth_moment - float((values**4).sum())
        yield (max(rest, 0.0) + 2 * slack * mpo.cancellation**4) ** 0.25


def _divide_by_norm(mpo: MPO, numbers: Scaled) -> np.ndarray:
    (frobenius,), exponent = mpo.frobenius
    return abs(numbers.at(exponent)) / (float(frobenius) or 1.0)


def is_in_reach(mpo: MPO, s: Scaled, more: Scaled | None, deflated: Scaled | None) -> bool:
    """Return whether the first of these values would be certified if their residuals were zero."""
    return count_certified(mpo, s, Scaled(0 * s.mantissas, s.exponent), 0.0, more, deflated) > 0


def bound_gram_rounding(mpo: MPO, count: int) -> Scaled:
    """Return the most that rounding can hide of a residual that is found from a Gram matrix."""
    norm, exponent = mpo.frobenius
    return Scaled(norm * _bound_rounding(mpo, count) ** 0.5 * mpo.cancellation, exponent)


def is_dominant(mpo: MPO, s: Scaled, k: int, deflated: Scaled | None) -> bool:
    """Return whether the first k Ritz values exceed all that the vectors of `s` can have missed."""
    values = np.concatenate(
        [_divide_by_norm(mpo, s), _divide_by_norm(mpo, deflated) if deflated else []]
    )
    return any(values[k - 1] > bound for bound in _bound_rest(mpo, values))


def measure_unexplained(mpo: MPO, s: Scaled) -> float:
    """Return the Frobenius norm that the values `s` leave unexplained, relative to theirs."""
    found = la.length(_divide_by_norm(mpo, s))
    return max(1 - found**2, 0.0) ** 0.5 / found if found else np.inf


def count_certified(
    mpo: MPO, s: Scaled, residuals: Scaled, tol: float, more: Scaled | None, deflated: Scaled | None
) -> int:
    """Return how many leading values provably equal the largest ones, to within ``tol * ‖s‖``.

    In bases that begin with U and V, A is diag(s) beside a block C, plus an off-diagonal part no
    larger than the residual r. By Weyl's inequality the j-th singular value of A lies within r of
    the j-th of s and C's values together, and the powers of s and of C's values sum to at most
    those of A's. So the values above ‖C‖ + r are the largest.

    `more` holds the Ritz values of any larger subspace. By interlacing, C's second and later
    values are at least its (k + 2)-th and later ones, less r, which leaves less for ‖C‖.

    `deflated` holds the values of A on the deflation vectors. Their powers come off the sums too.
    """
    k = len(s.mantissas)
    if mpo.is_zero:
        return k
    values, error = _divide_by_norm(mpo, s), la.length(_divide_by_norm(mpo, residuals))
    if not values.any() or not error <= tol * la.length(values):
        return 0
    if k == min(mpo.shape):  # Nothing is left to find.
        return k
    error += _bound_rounding(mpo, k) * mpo.cancellation
    others = np.sort(_divide_by_norm(mpo, more))[::-1][k + 1 :] if more else np.zeros(0)
    others = np.concatenate(
        [np.maximum(others - error, 0), _divide_by_norm(mpo, deflated) if deflated else []]
    )
    count = 0
    for bound in _bound_rest(mpo, np.concatenate([values, others])):
        if (count := max(count, int((values - error > bound).sum()))) == k:
            break
    return count
