"""Proof that values are the largest, from the Frobenius norm."""

import numpy as np

from . import linalg as la
from .chain import Chain
from .linalg import Scaled


def _unseen(chain: Chain, s: Scaled) -> tuple[np.ndarray, float, float]:
    """The values, a bound on all others, and the rounding allowed for, in the chain's units."""
    (frobenius,), values = chain.frobenius.mantissas.astype(float), s.at(chain.frobenius.exponent)
    size = chain.max_bond * max(chain.row_dims + chain.col_dims)
    rounding = 8 * la.eps(chain.cores[0]) * (len(chain) + size + len(values)) * frobenius
    rest = max(frobenius**2 - float(values @ values), 0.0)
    if rest < values.max() ** 2:  # otherwise nothing is provable, and this pass is saved
        rounding *= chain.cancellation
    return values, (rest + 4 * rounding * frobenius) ** 0.5, rounding


def dominant(chain: Chain, s: Scaled) -> int:
    """How many Ritz values exceed all that their subspaces can have missed."""
    values, bound, _ = _unseen(chain, s)
    return int((abs(values) > bound).sum())


def certified(chain: Chain, s: Scaled, residuals: Scaled, tol: float) -> int:
    """How many leading values provably equal the largest ones, to within ``tol * ‖s‖``.

    In bases that begin with U and V, A is diag(s) beside a block C, plus an off-diagonal part no
    larger than the residual r. By Weyl's inequality the j-th singular value of A lies within r of
    the j-th of s and C's values together, and ‖C‖² ≤ ‖A‖_F² − ‖s‖².
    """
    values, bound, rounding = _unseen(chain, s)
    error = la.length(residuals.at(chain.frobenius.exponent))
    if not chain.frobenius.mantissas[0] and not any(core.any() for core in chain.cores):
        return len(values)
    if not error <= tol * la.length(values):
        return 0
    if len(values) == min(chain.shape):  # nothing is left to find
        bound = -np.inf
    return int((values - error - rounding > bound).sum())
