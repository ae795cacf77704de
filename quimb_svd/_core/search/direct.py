"""Exact starts for small operators: a dense decomposition, or inverse iteration on a sparse LU."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from ..arrays import linalg as la
from ..arrays import memory
from ..local import best_first
from ..networks import MPO, to_matrix, to_sparse

ALWAYS_DENSE = 2**24
"""Rows × columns × the lesser of them, up to which a dense SVD is quicker than any sweep."""
DENSE_FOR_SMALLEST = 2**31
"""The same for the smallest values, whose sweeps are slower and meet local minima."""
PER_NUMBER = 3000
"""What each number in the operator's cores adds to those: such an operator has no structure."""
LARGEST_SPARSE, LU_WORK = 2**18, 1.5e11
"""The most rows for an LU, and its most multiplications: some ten seconds."""
GUARDS, MOST_STEPS = 12, 40
"""Extra vectors and steps of inverse iteration. It gains (s[k] / s[k + guards])² a step."""


class Exact(NamedTuple):
    """Vectors as rows, with the best first."""

    U: np.ndarray
    values: np.ndarray
    V: np.ndarray


def is_small(mpo: MPO, which: str) -> bool:
    """Whether a dense decomposition beats sweeps."""
    rows, cols = mpo.shape
    numbers = sum(math.prod(core.shape) for core in mpo.cores)
    limit = (DENSE_FOR_SMALLEST if which == "SM" else ALWAYS_DENSE) + PER_NUMBER * numbers
    fits = 64 * rows * cols < memory.available()
    return rows * cols * min(rows, cols) <= limit and rows * cols <= 64 * numbers + 2**22 and fits


def decomposed(mpo: MPO, k: int, which: str) -> Exact:
    matrix = to_matrix(mpo)
    if which in ("SA", "LA"):
        ends = (0, k - 1) if which == "SA" else (len(matrix) - k, len(matrix) - 1)
        values, V = scipy.linalg.eigh(matrix, subset_by_index=ends, driver="evx")
        U = V = V.T
    else:
        U, values, V = la.svd(matrix)
        U, V = U.T, V.conj()
    order = best_first(values, which, k)
    return Exact(U[order], values[order], V[order])


def inverted(mpo: MPO, k: int, tol: float, seed: int) -> Exact | None:
    """The smallest triplets of a square operator, unless its LU is too dear or they cluster."""
    n = mpo.shape[0]
    if n != mpo.shape[1] or not 256 < n <= LARGEST_SPARSE or k > 100:
        return None
    if (matrix := to_sparse(mpo, 2**24 if n <= 2**12 else 2**22)) is None or not matrix.nnz:
        return None
    size = float(abs(matrix).max())
    if (solve := _factored(matrix, np.finfo(float).eps * size)) is None:
        return None
    V, errors = (
        np.random.default_rng(seed).standard_normal((n, k + GUARDS)).astype(matrix.dtype),
        [math.inf],
    )
    for step in range(MOST_STEPS):
        for _ in range(2):
            U = solve(V, 2)
            V = solve(U := la.orthonormal(la.unit_rows(U.T).T), 0)
            V = la.orthonormal(la.unit_rows(V.T).T)
        if not np.isfinite(V).all():  # the inverse has overflowed
            return None
        left, values, right = la.svd(la.dag(U) @ (matrix @ V))
        U, values, V = U @ left[:, ::-1], values[::-1], V @ la.dag(right)[:, ::-1]
        sides = (
            matrix @ V[:, :k] - U[:, :k] * values[:k],
            la.dag(matrix) @ U[:, :k] - V[:, :k] * values[:k],
        )
        errors.append(math.hypot(*map(la.norm, sides)) / size)
        if step and errors[-1] <= max(0.01 * min(tol, 1e-8), 1e-14):
            return Exact(U.T[:k], values[:k], V.T[:k])
        if step > 3 and errors[-1] > 0.7 * errors[-2]:
            break
    return Exact(U.T[:k], values[:k], V.T[:k]) if errors[-1] <= 1e-12 else None


def _factored(matrix: Any, tiny: float) -> Callable[[np.ndarray, int], np.ndarray] | None:
    """A solver for A (mode 0) and Aᴴ (mode 2), from an LU in a narrow band. Zero pivots get `tiny`.

    Unlike that of SuperLU its cost is known beforehand, and it takes a singular matrix.
    """
    n, pattern = matrix.shape[0], abs(matrix)
    order = scipy.sparse.csgraph.reverse_cuthill_mckee((pattern + pattern.T).tocsr(), True)
    place, entries = np.argsort(order), matrix.tocoo()
    i, j = place[entries.row], place[entries.col]
    width = int(abs(i - j).max())
    banded, weight = 3 * width < n, 4 if np.iscomplexobj(entries.data) else 1
    work, rows = (2 * n * width**2, 3 * width + 1) if banded else (n**3 / 3, n)
    if weight * work > LU_WORK or 2 * rows * n * matrix.dtype.itemsize > memory.available():
        return None
    packed = np.zeros((rows, n), matrix.dtype, order="F")
    packed[2 * width + i - j if banded else i, j] = entries.data
    names, shape = (("gbtrf", "gbtrs"), (width, width)) if banded else (("getrf", "getrs"), ())
    factor, solve = scipy.linalg.get_lapack_funcs(names, (packed,))
    lu, pivots, _ = factor(packed, *shape, **{"overwrite_ab" if banded else "overwrite_a": True})
    diagonal = (np.full(n, 2 * width) if banded else np.arange(n)), np.arange(n)
    lu[diagonal] = np.where(abs(lu[diagonal]) < tiny, tiny, lu[diagonal])

    def solved(columns: np.ndarray, mode: int) -> np.ndarray:
        arguments = (*shape, columns[order], pivots) if banded else (pivots, columns[order])
        return solve(lu, *arguments, trans=mode)[0][place]

    return solved
