"""The null vectors of a linear map whose left null vectors are known."""

import contextlib

import numpy as np

from ..tensors import linalg as la
from .dense_limits import CHEAP_LU, LARGEST_LU, STUCK_RATE
from .gmres import run_gmres
from .interface import LEAST_LEFT, SolverOptions, SolverReport
from .linear_map import LinearMap

KRYLOV = 40
"""GMRES takes so many steps. More would spare some factorizations, at the square of the cost."""
BORDER = 0.1
"""The term that makes the map regular has this part of its norm."""


def find_null_vectors(
    op: LinearMap, guess: np.ndarray, left: np.ndarray, options: SolverOptions
) -> tuple[np.ndarray, SolverReport]:
    """Return orthonormal rows x with M·x = 0, given the rows `left` with Mᴴ·left = 0.

    Adding `left` times the conjugate of the guess makes M regular, so the correction to the guess
    solves a linear system. Unlike MᴴM, that has the condition number of M itself.
    """
    guess, size = la.orthonormalize(guess.T).T, guess.shape[1]
    residuals, scale = op(guess), options.scale
    before = after = la.norm(residuals) / scale
    goal = max(options.tol, options.reduction * before)
    if before <= goal:
        return guess, SolverReport(before, before)

    def apply_regular(rows: np.ndarray) -> np.ndarray:
        return op(rows) + (rows @ la.dag(guess)) @ (BORDER * scale * left)

    if size > CHEAP_LU:
        most, each = KRYLOV * (1 if size <= LARGEST_LU else 4), goal / len(guess) ** 0.5
        steps, rests = zip(*(run_gmres(apply_regular, x, each * scale, most) for x in residuals))
        after = la.length(np.array(rests)) / scale
    if size <= CHEAP_LU or (after > max(goal, STUCK_RATE * before) and size <= LARGEST_LU):
        matrix = op.transpose_matrix().T + BORDER * scale * left.T @ guess.conj()
        steps, after = _solve_dense(matrix, residuals.T, 10 * la.eps(guess) * scale).T, 0.0
    report = SolverReport(before, max(after, LEAST_LEFT * before))
    return la.orthonormalize((guess - steps).T).T, report


def _solve_dense(matrix: np.ndarray, columns: np.ndarray, tiny: float) -> np.ndarray:
    """Solve a linear system that may still be singular, if M has further null vectors.

    A `tiny` shift serves, unless those form Jordan chains. Then it takes least squares.
    """
    with contextlib.suppress(np.linalg.LinAlgError):
        solutions = np.linalg.solve(matrix + tiny * la.eye(len(matrix), matrix), columns)
        if (abs(solutions) < 1 / la.eps(matrix)).all():
            return solutions
    return np.linalg.lstsq(matrix, columns, rcond=None)[0]
