"""A new problem is one class. The one here runs through the sweeps and a whole run as they are."""

from dataclasses import dataclass

import numpy as np
from cases import DIMS, as_mpo, as_mps, columns_of
from numpy.testing import assert_allclose

from quimb_svd._core.krylov.interface import SolverReport
from quimb_svd._core.networks.environments import V_SIDE, Sandwich
from quimb_svd._core.networks.isometries import share_isometries
from quimb_svd._core.networks.mps import MPS
from quimb_svd._core.networks.orthogonality import as_rows
from quimb_svd._core.networks.residuals import AppliedOperator
from quimb_svd._core.networks.shifting import shift_to_end
from quimb_svd._core.run.progress import Progress, Target
from quimb_svd._core.run.request import Method, Request
from quimb_svd._core.run.run import Run
from quimb_svd._core.run.stopping import ErrorRule
from quimb_svd._core.sweep.problem import Expansion, LocalSolution, Problem
from quimb_svd._core.sweep.solution import Solution
from quimb_svd._core.tensors.scaled import Scaled


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearSystem(Problem):
    """Solve A x = b for a positive definite A. The one MPS is x, and its value is the residual."""

    b: MPS

    def environments(self):
        return {
            "A": Sandwich(self.mpo, V_SIDE, V_SIDE),
            "b": Sandwich(as_rows(self.b), None, V_SIDE),
        }

    def solve_local(self, operators, guesses, options, noise):
        A, b = (operators[x].transpose_matrix().T * 2.0 ** operators[x].exponent for x in "Ab")
        b = b.conj().ravel()
        before = np.linalg.norm(A @ guesses[0].ravel() - b)
        x = np.linalg.solve(A, b).reshape(guesses[0].shape)
        return LocalSolution(Scaled.of(before), (x,), SolverReport(before, 0.0))

    def expansion_terms(self, operators, local):
        return (Expansion(operators["A"], local.blocks[0]),)

    def measure(self, state, how):
        x, b = share_isometries(shift_to_end(state.V.upright), self.b)
        residual = AppliedOperator(self.mpo, b, x).measure_residuals(x.rows, Scaled.of(1.0), b.rows)
        return Solution(b, x, Scaled.of(0.0), residual, exact=True)


def test_a_linear_system_needs_no_change_elsewhere():
    rng, size = np.random.default_rng(0), np.prod(DIMS)
    M, b = rng.standard_normal((size, size)), rng.standard_normal(size)
    A, b = M @ M.T / size + np.eye(size), b / np.linalg.norm(b)
    problem = LinearSystem(as_mpo(A), norm=Scaled.of(1.0), b=as_mps(b[None]))
    target = Target(ErrorRule(), 1e-10, max_bond=20)
    run = Run(Request(problem, problem, 1, Method()), Progress(Target(ErrorRule())))
    while not run.is_finished:
        run.advance(target)
    assert run.is_converged(target)
    assert run.progress.evidence.level == "unchecked"
    assert_allclose(columns_of(run.progress.solution.V)[:, 0], np.linalg.solve(A, b), atol=1e-9)
