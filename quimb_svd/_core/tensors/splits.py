"""The splits that canonicalize and compress a whole state. A plain array goes to quimb."""

import numpy as np
from quimb.tensor.decomp import array_split

from . import linalg as la
from .block_sparse import BlockSparse
from .contractions import project
from .factorizations import orthonormalize, reduce_columns
from .linalg import Array
from .truncation import Truncation, find_leading_basis
from .views import Tensor


def qr(t: Tensor) -> tuple[Tensor, Tensor]:
    """Split a tensor into an isometry, and the matrix that is left over on its last bond."""
    if type(t) is BlockSparse:
        return (basis := orthonormalize(t)), project(basis, t)
    q, _, r = array_split(_as_matrix(t), "qr", "right", cutoff=0.0, cutoff_mode="rsum2")
    return q.reshape(*t.shape[:-1], -1), r


def truncate(t: Tensor, rule: Truncation, min_bond: int) -> tuple[Tensor, Tensor]:
    """Return at least `min_bond` left singular vectors, and the weight of `t` on them.

    That weight is a matrix.
    """
    if type(t) is BlockSparse:
        basis = find_leading_basis(t, rule, min_bond).basis
        return basis, reduce_columns(project(basis, t))
    matrix, delta = _as_matrix(t), max(rule.delta, 4 * la.eps(t))
    mode, wanted = "rsum2", delta**2
    if not isinstance(t, np.ndarray) and wanted < 1e3 * la.eps(t):
        # There quimb sums the squares from the largest, so it cannot resolve this weight.
        mode, wanted = "rel", delta / min(matrix.shape) ** 0.5
    for max_bond, cutoff in (max(rule.max_bond, min_bond), wanted), (min_bond, 0.0):
        u, s, _ = array_split(matrix, "svd", None, min(max_bond, len(matrix)), cutoff, mode)
        if len(s) >= min_bond:
            break
    return u.reshape(*t.shape[:-1], -1), la.eye(len(s), u) * s


def _as_matrix(t: Array) -> Array:
    """Return a matrix in C order, since numba compiles quimb's splits anew for each layout."""
    matrix = t.reshape(-1, t.shape[-1])
    return np.require(matrix, requirements=["C", "W"]) if isinstance(t, np.ndarray) else matrix
