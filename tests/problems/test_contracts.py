"""What every problem must do, with no search and no schedule to hide a weak solver."""

import inspect
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import scipy.linalg
from cases import (
    DIMS,
    K,
    as_mps,
    basis_of,
    columns_of,
    dag,
    make_all,
    make_others,
    make_variational,
    matrix_of,
)
from numpy.testing import assert_allclose

from quimb_svd._core.krylov.interface import SolverOptions
from quimb_svd._core.networks.isometries import unite
from quimb_svd._core.networks.sectors import Sector
from quimb_svd._core.networks.shifting import truncate_block
from quimb_svd._core.problems.steady_state import SteadyState
from quimb_svd._core.sweep.expansion import widen_to_span
from quimb_svd._core.sweep.first_state import restart_from, solve_within
from quimb_svd._core.sweep.loop import stop_after, sweep_until
from quimb_svd._core.sweep.problem import LocalSolution, Problem
from quimb_svd._core.sweep.settings import Settings
from quimb_svd._core.sweep.solution import Measuring
from quimb_svd._core.tensors.scaled import Scaled
from quimb_svd._core.tensors.truncation import Truncation

SETTINGS = Settings(Truncation(1e-12), SolverOptions(1e-11))
DTYPES = pytest.mark.parametrize("dtype", [float, complex])
SITES = pytest.mark.parametrize("sites", [1, 2])


class Site(NamedTuple):
    """What a half sweep has met on one site, with the dense bases of its MPSs."""

    mirrored: bool
    operators: dict
    guesses: list
    local: LocalSolution
    bases: list


def random_state(problem):
    noise, k = problem.make_noise(0), 1 if isinstance(problem, SteadyState) else K
    isometries = [
        Sector(DIMS).draw_isometries(k + 1, noise, 3) for _ in problem.swept_spaces(False)
    ]
    if isinstance(problem, SteadyState):
        isometries = [unite(*isometries, as_mps(matrix_of(problem.conserved)).left)]
    return solve_within(problem, isometries, False, k, noise)


def sweep_there_and_back(problem, sites):
    """Return each site but the last of either half sweep. The local solver always iterates."""
    seen = []

    class Spy:
        stiffness = 1.0

        def __init__(self, problem, old, settings, noise):
            self.noise = noise

        def solve(self, operators, guesses):
            self.site = operators, guesses
            return problem.solve_local(operators, guesses, SETTINGS.solver, self.noise)

        def truncate(self, mps, side, local, term):
            if side == 0:
                seen.append(Site(mps.mirrored, *self.site, local, []))
            seen[-1].bases.append(basis_of(mps))
            cut = truncate_block(mps, Truncation(0.0, 4))
            return widen_to_span(cut, term.must_span) if term and term.must_span else cut

    rule = stop_after(2, SETTINGS._replace(sites=sites))
    sweep_until(problem, random_state(problem), rule, problem.make_noise(1), Spy)
    assert {site.mirrored for site in seen} == {False, True}
    return seen


def test_every_problem_has_a_case():
    def descendants(kind):
        return {kind}.union(*map(descendants, kind.__subclasses__()))

    ours = {x for x in descendants(Problem) if x.__module__.startswith("quimb_svd")}
    covered = {kind for problem in make_all(float).values() for kind in type(problem).__mro__}
    assert {x for x in ours if not inspect.isabstract(x)} <= covered


@SITES
@DTYPES
@pytest.mark.parametrize("name", make_all(float))
def test_the_local_operators_are_the_dense_projections(name, dtype, sites):
    problem = make_all(dtype)[name]
    for mirrored, operators, _, _, bases in sweep_there_and_back(problem, sites):
        assert operators.keys() == problem.environments().keys()
        for key, (mpo, bra, ket, _) in problem.environments().items():
            local = operators[key].transpose_matrix().T * 2.0 ** operators[key].exponent
            applied = matrix_of(mpo.orient(mirrored)) @ bases[ket]
            if bra is None:  # An R factor is fixed only up to a unitary on its left.
                assert_allclose(dag(local) @ local, dag(applied) @ applied, atol=1e-10)
            else:
                assert_allclose(local, dag(bases[bra]) @ applied, atol=1e-11)


@SITES
@DTYPES
@pytest.mark.parametrize(
    ("name", "deflated"), [(name, x) for x in (False, True) for name in make_variational(float, x)]
)
def test_a_local_solve_agrees_with_lapack(name, deflated, dtype, sites):
    problem, solve = make_variational(dtype, deflated)[name]
    for mirrored, _, _, local, bases in sweep_there_and_back(problem, sites):
        P, Q = bases[0], bases[-1]
        if deflated:
            Q = Q @ scipy.linalg.null_space(matrix_of(problem.deflation.rows.orient(mirrored)) @ Q)
        A = matrix_of(problem.mpo.orient(mirrored))
        if left := problem.deflation.left_rows:
            A -= dag(X := matrix_of(left.orient(mirrored))) @ X @ A
        assert_allclose(local.values.at(0), solve(A, P, Q)[:K], atol=1e-10)
        blocks = [basis @ block.reshape(K, -1).T for basis, block in zip(bases, local.blocks)]
        assert_allclose(solve(A, blocks[0], blocks[-1]), local.values.at(0), atol=1e-10)


@SITES
@DTYPES
def test_a_local_steady_state_agrees_with_lapack(dtype, sites):
    problem = make_others(dtype)["steady state"]
    for mirrored, _, _, local, (Q,) in sweep_there_and_back(problem, sites):
        projected = dag(Q) @ matrix_of(problem.mpo.orient(mirrored)) @ Q
        null = scipy.linalg.null_space(projected, 1e-11)
        assert np.linalg.norm(dag(null) @ local.blocks[0].ravel()) == pytest.approx(1, abs=1e-9)


@SITES
@DTYPES
def test_a_local_fit_of_left_vectors_agrees_with_lapack(dtype, sites):
    """The fit has norm one only if V and s are right, so here they are LAPACK's."""
    problem = make_others(dtype)["left vectors"]
    M, noise = matrix_of(problem.mpo), problem.make_noise(0)
    U, s, Vh = np.linalg.svd(M)
    problem = replace(problem, s=Scaled(s[-1:], 0))
    U, V = as_mps(U.T[-1:]), as_mps(Vh[-1:].conj())
    U = U.with_rows(noise(*U.rows.shape))
    state = restart_from(problem, [U, V], noise)
    settings = SETTINGS._replace(sites=sites)
    state, _ = sweep_until(problem, state, stop_after(2, settings), noise)
    u, v = map(columns_of, state.upright)
    known = np.linalg.solve(M @ dag(M) + s[-1] ** 2 * np.eye(len(M)), 2 * s[-1] * M @ v)
    assert_allclose(u, known, atol=1e-7)


@DTYPES
@pytest.mark.parametrize("half_sweeps", [0, 1])
@pytest.mark.parametrize("name", make_all(float))
def test_the_residual_is_the_dense_one(name, half_sweeps, dtype):
    problem = make_all(dtype)[name]
    rough = stop_after(half_sweeps, SETTINGS._replace(truncation=Truncation(0.0, 3)))
    state, _ = sweep_until(problem, random_state(problem), rough, problem.make_noise(1))
    found = problem.measure(state, Measuring(1e-8, SETTINGS, hurried=True))
    A, U, V = matrix_of(problem.mpo), columns_of(found.U), columns_of(found.V)
    s = found.values.at(0)
    is_one_sided = name in ("lowest", "highest", "interior", "nearest of positive", "steady state")
    sides = [A @ V - U * s] + ([] if is_one_sided else [dag(A) @ U - V * s])
    known = np.linalg.norm(np.vstack(sides), axis=0)
    assert known.min() > 1e-4
    assert_allclose(found.residuals.at(0), known, rtol=1e-9)
