"""The null vector of a effective operator whose left null vector is known."""

from collections.abc import Callable

import numpy as np

from ..networks import LocalOperator
from ..tensors import linalg as la
from .interface import Effort, Info

DENSE, LARGEST_FACTORED = 200, 2400
"""Local sizes up to which an LU is used: always, and if GMRES has failed."""
KRYLOV = 40
"""GMRES steps. More spare some factorizations, at the square of the cost."""


def null_vector(
    op: LocalOperator, guess: np.ndarray, left: np.ndarray, effort: Effort
) -> tuple[np.ndarray, Info]:
    """One row x with M x = 0. Adding `left` times the guess's conjugate makes M regular.

    Unlike MᴴM, this has the condition of M itself. It is not variational.
    """
    guess, size = guess / la.norm(guess), guess.shape[1]
    residual, scale = op(guess), effort.scale
    before = after = la.norm(residual) / scale
    goal = max(effort.tol, effort.reduction * before)
    if before <= goal:
        return guess, Info(before, before)

    def regular(rows: np.ndarray) -> np.ndarray:
        return op(rows) + (rows @ la.dag(guess)) * (0.1 * scale * left)

    if size > DENSE:
        step, left_over = _gmres(
            regular, residual, goal / before, KRYLOV * (1 if size <= LARGEST_FACTORED else 4)
        )
        after = left_over * before
    if size <= DENSE or (after > max(goal, 0.2 * before) and size <= LARGEST_FACTORED):
        matrix = op.images().T + 0.1 * scale * left.T @ guess.conj()
        matrix[np.diag_indices(size)] += 10 * la.eps(guess) * scale  # for a second null vector
        step, after = np.linalg.solve(matrix, residual[0])[None], 0.03 * before
    return la.unit_rows(guess - step), Info(before, max(after, 0.03 * before))


def relaxed(
    op: LocalOperator, guess: np.ndarray, rate: complex, effort: Effort
) -> tuple[np.ndarray, Info]:
    """One implicit Euler step of dx/dt = M x, of length 1 / `rate`. It has the same fixed point."""
    matrix, guess = op.images(), guess / la.norm(guess)
    before = la.norm(guess @ matrix) / effort.scale
    matrix[np.diag_indices(len(matrix))] -= rate * effort.scale
    return la.unit_rows(np.linalg.solve(matrix.T, guess[0])[None]), Info(before, 0.0)


def _gmres(
    apply: Callable, target: np.ndarray, reduction: float, steps: int
) -> tuple[np.ndarray, float]:
    """A row x with apply(x) near `target`, and the part left. scipy's has far more overhead."""
    basis = np.empty((steps + 1, target.shape[1]), target.dtype)
    hessenberg = np.zeros((steps + 1, steps), target.dtype)
    basis[0], normal = target[0] / la.norm(target), np.ones(steps + 1, target.dtype)
    for n in range(1, steps + 1):
        new = apply(basis[n - 1 : n])[0]
        column = (basis[:n] @ new.conj()).conj()
        new -= column @ basis[:n]
        hessenberg[:n, n - 1], hessenberg[n, n - 1] = column, (length := la.norm(new))
        # The left null vector of the Hessenberg matrix gives the residual, with no rotations.
        normal[n] = -(normal[:n] @ column) / (length or 1e-30)
        if (left_over := 1 / la.norm(normal[: n + 1])) <= reduction or not length:
            break
        basis[n] = new / length
    mix = np.linalg.lstsq(
        hessenberg[: n + 1, :n], np.eye(n + 1, dtype=target.dtype)[0], rcond=None
    )[0]
    return la.norm(target) * (mix @ basis[:n])[None], left_over
