"""GMRES without restarts.

The source is Saad and Schultz, "GMRES: A generalized minimal residual algorithm for solving
nonsymmetric linear systems".
"""

from collections.abc import Callable

import numpy as np

from ..tensors import linalg as la


def run_gmres(
    apply: Callable, target: np.ndarray, goal: float, steps: int
) -> tuple[np.ndarray, float]:
    """Return an x for which apply(x) is near `target`, and the norm of what is left.

    It stops at the residual `goal`, or after so many `steps`. SciPy's has far more overhead.
    """
    if (size := la.norm(target)) <= goal:
        return 0 * target, size
    basis = np.empty((steps + 1, len(target)), target.dtype)
    hessenberg = np.zeros((steps + 1, steps), target.dtype)
    basis[0], normal = target / size, np.ones(steps + 1, target.dtype)
    for n in range(1, steps + 1):
        new = apply(basis[n - 1 : n])[0]
        column = (basis[:n] @ new.conj()).conj()
        new -= column @ basis[:n]
        hessenberg[:n, n - 1], hessenberg[n, n - 1] = column, (length := la.norm(new))
        # The left null vector of the Hessenberg matrix gives the residual, with no rotations.
        normal[n] = -(normal[:n] @ column) / (length or 1e-30)
        if (left_over := size / la.norm(normal[: n + 1])) <= goal or not length:
            break
        basis[n] = new / length
    first = np.eye(n + 1, dtype=target.dtype)[0]
    mix = np.linalg.lstsq(hessenberg[: n + 1, :n], first, rcond=None)[0]
    return size * mix @ basis[:n], left_over
