"""One small instance of every problem, with its local values by dense linear algebra."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from helpers import random_cores

from quimb_svd._core.krylov.objective import LARGEST
from quimb_svd._core.networks.dense import from_whole_vectors, to_matrix
from quimb_svd._core.networks.mpo import MPO
from quimb_svd._core.networks.orthogonality import as_rows
from quimb_svd._core.networks.sectors import Sector
from quimb_svd._core.prepare.splitting import split_dense
from quimb_svd._core.prepare.squaring import form_square
from quimb_svd._core.problems.galerkin import Projected
from quimb_svd._core.problems.left_vectors import LeftVectors
from quimb_svd._core.problems.question import Question
from quimb_svd._core.problems.squared.choice import square_if_quicker
from quimb_svd._core.problems.squared.fit import SquaredLeftVectors
from quimb_svd._core.problems.squared.largest import SquaredLargest
from quimb_svd._core.problems.steady_state import SteadyState
from quimb_svd._core.sweep.deflation import Deflation
from quimb_svd._core.sweep.problem import Problem
from quimb_svd._core.tensors.scaled import Scaled
from quimb_svd._core.tensors.truncation import EXACT

DIMS, K = [2, 3, 2, 2, 3], 2
SIGMA = 0.0


class Case(NamedTuple):
    problem: Problem
    solve: Callable
    """From the matrix and the bases P of U and Q of V, this gives the local values, best first."""


def dag(x):
    return x.conj().T


def as_mpo(M):
    return MPO(split_dense(M, DIMS, DIMS, 0.0).cores)


def matrix_of(mpo):
    return to_matrix(mpo) * 2.0**mpo.exponent


def basis_of(mps):
    """Return the isometry from the block's coordinates to the whole space."""
    left = right = np.ones((1, 1))
    for t in mps.left:
        left = np.tensordot(left, t, 1).reshape(-1, t.shape[2])
    for t in mps.right[::-1]:
        right = np.tensordot(t, right, 1).reshape(len(t), -1)
    return np.kron(np.kron(left, np.eye(np.prod(mps.block.shape[2:-1]))), right.T)


def columns_of(mps):
    return basis_of(mps) @ mps.rows.T


def as_mps(rows):
    return from_whole_vectors(rows / np.linalg.norm(rows), Sector(DIMS), EXACT)


def two_sided(A, P, Q):
    return np.linalg.svd(dag(P) @ A @ Q, compute_uv=False)


def descending(A, P, Q):
    return np.linalg.svd(A @ Q, compute_uv=False)


def ascending(A, P, Q):
    return descending(A, P, Q)[::-1]


def lowest(A, P, Q):
    return np.linalg.eigvalsh(dag(Q) @ A @ Q)


def highest(A, P, Q):
    return lowest(A, P, Q)[::-1]


def outermost(A, P, Q):
    return sorted(lowest(A, P, Q), key=abs, reverse=True)


def make_variational(dtype, deflated):
    """Return the problems as questions choose them, each under a name."""
    M = to_matrix(MPO(random_cores(DIMS, dtype=dtype)))
    H = M + dag(M)
    positive = H + 2 * np.linalg.norm(H, 2) * np.eye(len(H))
    X = as_mps(M[:1]) if deflated else None

    def ask(solve, matrix, which, sigma=None, method="auto", local_solver="auto"):
        deflation = Deflation(X, None if sigma is None else X, must_span=deflated)
        question = Question(as_mpo(matrix), K, which, sigma, deflation=deflation)
        cheapest = question.choose_cheapest(trust_sign=True)
        return Case(question.choose_swept(cheapest, method, local_solver), solve)

    cases = {
        "largest": ask(two_sided, M, "LM"),
        "largest by ARPACK": ask(two_sided, M, "LM", local_solver="arpack"),
        "largest by AᴴA": ask(descending, M, "LM", method="als-eig"),
        "smallest": ask(ascending, M, "SM"),
        "interior": ask(ascending, H, "SM", SIGMA),
        "lowest": ask(lowest, H, "SA"),
        "highest": ask(highest, H, "LA"),
    }
    if deflated:
        return cases
    smallest = cases["smallest"].problem
    largest, square = cases["largest"].problem, form_square(smallest.mpo)
    return cases | {
        "squared largest": Case(
            SquaredLargest(largest.mpo, LARGEST, square=square, unsquared=largest), descending
        ),
        "squared smallest": Case(square_if_quicker(smallest), ascending),
        "largest of Hermitian": ask(outermost, H, "LM"),
        "smallest of positive": ask(lowest, positive, "SM"),
        "smallest of negative": ask(highest, -positive, "SM"),
        "nearest of positive": ask(lowest, positive, "SM", SIGMA),
    }


def make_others(dtype):
    """Return the problems that have no values of their own to find."""
    M = to_matrix(MPO(random_cores(DIMS, dtype=dtype)))
    conserved = as_rows(as_mps(np.ones((1, len(M)), dtype)))
    generator = as_mpo(M - M.mean(0))
    return {
        "steady state": SteadyState(generator, norm=Scaled.of(1.0), conserved=conserved),
        "left vectors": LeftVectors(as_mpo(M), s=Scaled(np.array([0.1, 0.2]), 0)),
        "squared left vectors": SquaredLeftVectors(
            as_mpo(M),
            norm=Scaled.of(1.0),
            s=Scaled(np.array([0.1, 0.2]), 0),
            square=form_square(as_mpo(M).adjoint),
        ),
        "projected": Projected(as_mpo(M)),
    }


def make_all(dtype):
    plain = {name: case.problem for name, case in make_variational(dtype, False).items()}
    return plain | make_others(dtype)
