"""Proof that values are the largest, from norms that can be computed exactly.

The sum of all singular values to the power p is known for p = 2 and 4. What the values that were
found leave of that sum bounds every value that was not.
"""

from collections.abc import Iterator

import numpy as np

from . import linalg as la
from .chain import Chain
from .linalg import Scaled

LARGEST_FOURTH = 2e6
"""Multiplications a site up to which the fourth powers are worth summing."""


def _rounding(chain: Chain, count: int) -> float:
    """A generous bound on the relative error of a norm, or of Ritz values beside it."""
    size = chain.max_bond * max(chain.row_dims + chain.col_dims)
    return 8 * la.eps(chain.cores[0]) * (len(chain) + size + count)


def _bounds(chain: Chain, values: np.ndarray) -> Iterator[float]:
    """Ever tighter bounds on what lies beside `values`, in units of the Frobenius norm."""
    rest = 1 - float(values @ values)
    if rest > 50 * values.max() ** 2:  # nothing is provable, and the passes below are saved
        return
    slack = 4 * _rounding(chain, len(values))
    yield (max(rest, 0.0) + slack * chain.cancellation) ** 0.5
    if chain.max_bond**6 * max(chain.row_dims + chain.col_dims) ** 3 <= LARGEST_FOURTH:
        rest = chain.fourth_moment - float((values**4).sum())
        yield (max(rest, 0.0) + 2 * slack * chain.cancellation**4) ** 0.25


def _relative(chain: Chain, numbers: Scaled) -> np.ndarray:
    (frobenius,), exponent = chain.frobenius
    return abs(numbers.at(exponent)) / (float(frobenius) or 1.0)


def dominant(chain: Chain, s: Scaled, k: int) -> bool:
    """Whether the first k Ritz values exceed all that the vectors of `s` can have missed."""
    values = _relative(chain, s)
    return any(values[k - 1] > bound for bound in _bounds(chain, values))


def unseen(chain: Chain, s: Scaled) -> float:
    """The Frobenius norm that the values `s` leave unexplained, relative to theirs."""
    found = la.length(_relative(chain, s))
    return max(1 - found**2, 0.0) ** 0.5 / found if found else np.inf


def certified(chain: Chain, s: Scaled, residuals: Scaled, tol: float, more: Scaled | None) -> int:
    """How many leading values provably equal the largest ones, to within ``tol * ‖s‖``.

    In bases that begin with U and V, A is diag(s) beside a block C, plus an off-diagonal part no
    larger than the residual r. By Weyl's inequality the j-th singular value of A lies within r of
    the j-th of s and C's values together, and the powers of s and of C's values sum to at most
    those of A's. So the values above ‖C‖ + r are the largest.

    `more` holds the Ritz values of any larger subspace. By interlacing, C's second and later
    values are at least its (k + 2)-th and later ones, less r, which leaves less for ‖C‖.
    """
    k = len(s.mantissas)
    if not any(core.any() for core in chain.cores):
        return k
    values, error = _relative(chain, s), la.length(_relative(chain, residuals))
    if not values.any() or not error <= tol * la.length(values):
        return 0
    if k == min(chain.shape):  # nothing is left to find
        return k
    if 1 - values @ values > 50 * values[0] ** 2:
        return 0
    error += _rounding(chain, k) * chain.cancellation
    others = np.sort(_relative(chain, more))[::-1][k + 1 :] if more else np.zeros(0)
    count = 0
    for bound in _bounds(chain, np.concatenate([values, np.maximum(others - error, 0)])):
        if (count := max(count, int((values - error > bound).sum()))) == k:
            break
    return count
