"""What every problem must do, with no search and no schedule to hide a weak solver."""

import numpy as np
import pytest
from helpers import random_cores
from numpy.testing import assert_allclose

from quimb_svd._core.krylov.interface import SolverOptions
from quimb_svd._core.networks.dense import to_matrix
from quimb_svd._core.networks.mpo import MPO
from quimb_svd._core.networks.mps import MPS
from quimb_svd._core.networks.orthogonality import as_rows
from quimb_svd._core.networks.sectors import Sector
from quimb_svd._core.networks.shifting import truncate_block
from quimb_svd._core.prepare.splitting import split_dense
from quimb_svd._core.problems.steady_state import SteadyState
from quimb_svd._core.run.measurement import measure
from quimb_svd._core.run.request import Request
from quimb_svd._core.sweep.adaptive import Settings
from quimb_svd._core.sweep.driver import half_sweep
from quimb_svd._core.sweep.problems import LeftVectors
from quimb_svd._core.sweep.state import State
from quimb_svd._core.tensors.noise import Noise
from quimb_svd._core.tensors.scaled import Scaled
from quimb_svd._core.tensors.truncation import Truncation

DIMS, K = [2, 3, 2, 2, 3], 2
SETTINGS = Settings(1, Truncation(1e-12), SolverOptions(1e-11), 0)


def operator(dtype, hermitian):
    M = to_matrix(MPO(random_cores(DIMS, dtype=dtype)))
    return M + M.conj().T if hermitian else M


def as_mpo(M):
    return MPO(split_dense(M, DIMS, DIMS, 0.0).cores)


def basis_of(mps):
    """The isometry from the block's coordinates to the whole space."""
    left = right = np.ones((1, 1))
    for t in mps.left:
        left = np.tensordot(left, t, 1).reshape(-1, t.shape[2])
    for t in mps.right[::-1]:
        right = np.tensordot(t, right, 1).reshape(len(t), -1)
    return np.kron(np.kron(left, np.eye(np.prod(mps.block.shape[2:-1]))), right.T)


def columns_of(mps):
    return basis_of(mps) @ mps.rows.T


def singular(M):
    return np.linalg.svd(M, compute_uv=False)


def by_size(values):
    return values[np.argsort(-abs(values))]


# For each: whether A is Hermitian, which, the method, σ, and the values in the bases P and Q.
ASKED = {
    "largest": (False, "LM", "auto", None, lambda A, P, Q: singular(P.conj().T @ A @ Q)),
    "largest, by AᴴA": (False, "LM", "als-eig", None, lambda A, P, Q: singular(A @ Q)),
    "largest, Hermitian": (
        *(True, "LM", "auto", None),
        lambda A, P, Q: by_size(np.linalg.eigvalsh(Q.conj().T @ A @ Q)),
    ),
    "smallest": (False, "SM", "auto", None, lambda A, P, Q: singular(A @ Q)[::-1]),
    "lowest": (True, "SA", "auto", None, lambda A, P, Q: np.linalg.eigvalsh(Q.conj().T @ A @ Q)),
    "highest": (
        *(True, "LA", "auto", None),
        lambda A, P, Q: np.linalg.eigvalsh(Q.conj().T @ A @ Q)[::-1],
    ),
    "interior": (True, "SM", "auto", 0.0, lambda A, P, Q: singular(A @ Q)[::-1]),
}


def asked(name, dtype):
    hermitian, which, method, sigma, _ = ASKED[name]
    mpo = as_mpo(operator(dtype, hermitian))
    return Request(mpo, K, which, method, "auto", "auto", 1, 0, sigma=sigma)


def problem_of(name, dtype):
    if name in ASKED:
        return asked(name, dtype).problem
    M = operator(dtype, False)
    if name == "left vectors":
        return LeftVectors(as_mpo(M), "SM", s=Scaled(np.array([0.1, 0.2]), 0))
    flat = [np.full((1, d, 1), d**-0.5, dtype) for d in DIMS]
    left = as_rows(MPS(flat[:-1], flat[-1][None], []))
    return SteadyState(as_mpo(M - M.mean(0)), "SM", norm=Scaled(np.ones(1), 0), left=left)


def random_state(problem):
    noise, k = Noise((0,), problem.mpo.cores[0]), 1 if isinstance(problem, SteadyState) else K
    isometries = [Sector(DIMS).random_isometries(k, noise, 3) for _ in problem.sides(0, 0)]
    return State.within(problem, isometries, False, k, noise), noise


def sites_of(problem, sites):
    """Sweep there and back. Yield each site's direction, operators, solution and bases."""
    (state, noise), seen = random_state(problem), []

    class Spy:
        def solve(self, ops, guesses):
            seen.append((ops, problem.solve(ops, guesses, SETTINGS.effort, noise), []))
            return seen[-1][1]

        def truncate(self, mps, step, side):
            seen[-1][2].append(basis_of(mps))
            return truncate_block(mps, Truncation(0.0, 4))

    for mirrored in True, False:
        seen.clear()
        state, _ = half_sweep(problem, state, Spy(), sites)
        yield from ((mirrored, *site) for site in seen[:-1])


def matrix_of(mpo):
    return to_matrix(mpo) * 2.0**mpo.exponent


@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", [*ASKED, "left vectors", "steady state"])
def test_the_local_operators_are_the_dense_projections(name, dtype, sites):
    problem = problem_of(name, dtype)
    for mirrored, ops, _, bases in sites_of(problem, sites):
        for op, (mpo, bra, ket, _) in zip(ops, problem.sandwiches(mirrored), strict=True):
            local, image = op.transpose_matrix().T * 2.0**op.exponent, matrix_of(mpo) @ bases[ket]
            if bra is None:  # an R factor, which is fixed only up to a unitary on the left
                assert_allclose(local.conj().T @ local, image.conj().T @ image, atol=1e-11)
            else:
                assert_allclose(local, bases[bra].conj().T @ image, atol=1e-11)


@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", ASKED)
def test_a_local_solve_agrees_with_lapack(name, dtype, sites):
    problem = problem_of(name, dtype)
    for mirrored, _, step, bases in sites_of(problem, sites):
        known = ASKED[name][-1](matrix_of(problem.mpo.orient(mirrored)), bases[0], bases[-1])
        assert_allclose(step.values.at(0), known[:K], atol=1e-10)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", ASKED)
def test_the_residual_is_the_dense_one(name, dtype):
    request = asked(name, dtype)
    state, _ = random_state(request.problem)
    found = measure(request, state.upright, state.values, 1e-8, SETTINGS, hurried=True)
    A, U, V = matrix_of(request.mpo), columns_of(found.U), columns_of(found.V)
    s = found.values.at(0)
    sides = [A @ V - U * s] + ([] if request.eigen else [A.conj().T @ U - V * s])
    assert_allclose(found.residuals.at(0), np.linalg.norm(np.vstack(sides), axis=0), rtol=1e-9)
