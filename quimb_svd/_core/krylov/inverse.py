"""The smallest singular triplets of a square matrix, by block inverse iteration on its LU."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from ..tensors import linalg as la

Solve = Callable[[np.ndarray, int], np.ndarray]
"""This takes columns to their solutions, by A for the mode 0 or by Aᴴ for the mode 2."""


def factor_lu(packed: np.ndarray, tiny: float, width: int | None = None) -> Solve:
    """Return a solver for a matrix, which is overwritten. Zero pivots become `tiny`.

    If it has a band of this `width`, it comes in LAPACK's storage for bands.
    """
    n = packed.shape[1]
    names, shape = (
        (("getrf", "getrs"), ()) if width is None else (("gbtrf", "gbtrs"), (width, width))
    )
    factor, solve = scipy.linalg.get_lapack_funcs(names, (packed,))
    lu, pivots, _ = factor(packed, *shape, **{"overwrite_ab" if shape else "overwrite_a": True})
    diagonal = np.arange(n) if width is None else np.full(n, 2 * width), np.arange(n)
    lu[diagonal] = np.where(abs(lu[diagonal]) < tiny, tiny, lu[diagonal])

    def solve_columns(columns: np.ndarray, mode: int) -> np.ndarray:
        arguments = (*shape, columns, pivots) if shape else (pivots, columns)
        return solve(lu, *arguments, trans=mode)[0]

    return solve_columns


def solve_for_basis(solve: Solve, columns: np.ndarray, mode: int) -> np.ndarray | None:
    """Return an orthonormal basis for the solutions, or None if the inverse has overflowed."""
    with np.errstate(over="ignore", invalid="ignore"):
        solutions = la.normalize_rows(solve(columns, mode).T).T
    return la.orthonormalize(solutions) if np.isfinite(solutions).all() else None


def step_inverse(matrix: Any, solve: Solve, V: Any) -> tuple[np.ndarray, ...] | None:
    """Apply (AᴴA)⁻¹ twice to the columns V. Return U, the ascending values and V, or None."""
    for _ in range(2):
        U = solve_for_basis(solve, V, 2)
        if U is None or (V := solve_for_basis(solve, U, 0)) is None:
            return None
    left, values, right = la.svd(la.dag(U) @ (matrix @ V))
    return U @ left[:, ::-1], values[::-1], V @ la.dag(right)[:, ::-1]
