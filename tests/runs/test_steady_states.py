import matrices
import models
import numpy as np
import pytest
from families import hard
from families.parts import conjugated, kron
from helpers import as_if_large, check, check_honest, dense, regauged
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.problems import left_vectors
from quimb_svd._core.problems.generators import iteration


@pytest.mark.parametrize(("n", "rates"), [(20, (1, 1)), (30, (0.2, 0.5)), (50, (0.8, 0.3))])
def test_densities_of_the_exclusion_process(n, rates):
    result = qs.svds(regauged(matrices.tasep(n, *rates)), 1, which="SM", tol=1e-8)
    found = models.profile(result.V.vector(0), np.ones(2), np.array([0.0, 1]))
    assert_allclose(found, models.tasep_densities(n, *rates), rtol=0, atol=1e-5)
    assert result.evidence == "proven"


@pytest.mark.parametrize(
    ("n", "rates"),
    [
        (6, (1, 1)),
        (8, (0.5, 1.5)),
        (9, (0.01, 0.01)),
        (10, (0.02, 0.02)),
        (8, (50, 20)),
        (9, (0.1, 10)),
        (10, (0.011, 0.025)),
        (10, (250, 30)),
    ],
)
def test_occupations_of_a_driven_chain(n, rates):
    generator, known = models.driven_chain(n, *rates)
    state = qs.svds(generator, 1, which="SM", tol=1e-8).V.vector(0)
    assert_allclose(
        models.profile(state, np.eye(2).ravel(), models.NUMBER.ravel()), known, atol=1e-6
    )


@pytest.mark.parametrize(("n", "density"), [(60, 0.3), (50, 0.8), (80, 0.003), (80, 0.998)])
def test_a_product_steady_state_of_a_long_exclusion_process(n, density):
    result = qs.svds(regauged(matrices.tasep(n, density, 1 - density)), 1, which="SM", tol=1e-8)
    densities = models.profile(result.V.vector(0), np.ones(2), np.array([0.0, 1]))
    assert_allclose(densities, density, rtol=0, atol=1e-6)
    assert len(result.history) == 1


def test_one_bath_brings_a_whole_chain_to_its_own_density():
    jumps = [[0.1 * models.CREATE, 0.3 * models.CREATE.T], *[[]] * 29]
    generator = models.lindbladian([0 * models.ONE] * 30, models.EXCHANGE, jumps)
    result = qs.svds(generator, 1, which="SM", tol=1e-8)
    densities = models.profile(result.V.vector(0), np.eye(2).ravel(), models.NUMBER.ravel())
    assert_allclose(densities, 0.1, rtol=0, atol=1e-6)


@pytest.mark.parametrize("contrary", [False, True])
def test_both_absorbing_states_of_a_voter_model(contrary):
    """With every other spin flipped, they are the two Néel states."""
    flips = [models.X if contrary and n % 2 else models.ONE for n in range(14)]
    A = conjugated(hard.voters(0, 14).A, kron(flips))
    result = qs.svds(A, 2, which="SM", tol=1e-8)
    first = int("01" * 7, 2) if contrary else 0
    assert_allclose(np.linalg.svd(dense(result.V)[[first, 2**14 - 1 - first]])[1], 1)
    for j in range(2):
        assert np.linalg.norm(dense(qs.operators.adjoint(A).apply(result.U.vector(j)))) < 1e-6
    assert result.evidence == "proven"


def test_steady_states_that_differ_in_a_conserved_number():
    """Dephasing leaves any function of the number of particles, and nothing else."""
    n, jumps = 8, [[0.5 * models.Z]] * 8
    result = qs.svds(models.lindbladian([0 * models.ONE] * n, models.HOP, jumps), 3, which="SM")
    digits = np.array([*np.ndindex(*[2] * n)])
    numbers = np.zeros((4**n, n + 1))
    numbers[3 * digits @ 4 ** np.arange(n), digits.sum(1)] = 1
    overlaps = (numbers / np.linalg.norm(numbers, axis=0)).T @ dense(result.V)
    assert_allclose(np.linalg.svd(overlaps)[1], 1)
    assert result.evidence == "proven"


def test_a_generator_that_acts_on_rows_has_true_residuals():
    A = qs.operators.adjoint(matrices.tasep(13, 0.6, 0.4))
    result = qs.svds(A, 1, which="SM", tol=1e-7)
    u, v = result.U.vector(0), result.V.vector(0)
    sides = (
        dense(A.apply(v)) - result.s * dense(u),
        dense(qs.operators.adjoint(A).apply(u)) - result.s * dense(v),
    )
    assert result.residuals[0] == pytest.approx(np.linalg.norm(sides), rel=1e-3, abs=1e-14)
    assert np.ptp(dense(v)) < 1e-10


def test_the_singular_gap_beside_a_steady_state(monkeypatch):
    monkeypatch.setattr(iteration, "FEW_ROWS", 0)
    A = matrices.tasep(10)
    with as_if_large():
        check(qs.svds(A, 2, which="SM", tol=1e-7), dense(A))


@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize("k", [1, 3, 7])
@pytest.mark.parametrize("offset", [1, 2, 3])
def test_a_nilpotent_matrix_passes_for_a_generator(monkeypatch, offset, k):
    monkeypatch.setattr(iteration, "FEW_ROWS", 0)
    A = qs.operators.shift(6, offset)
    check(qs.svds(A, k, which="SM"), dense(A))


def test_a_stopped_run_does_not_go_on_to_fit_u(monkeypatch):
    A, fits = matrices.tridiagonal(8), []
    monkeypatch.setattr(left_vectors, "sweep_until", lambda *_: fits.append(1))
    with as_if_large(), pytest.warns(qs.ConvergenceWarning, match="callback"):
        result = qs.svds(A, 2, which="SM", tol=1e-12, max_bond=4, callback=lambda _: True)
    assert not fits
    check_honest(result, dense(A))


@pytest.mark.parametrize("sign", [1, -1])
def test_cond_of_a_large_laplacian(sign):
    exact = np.tan(np.pi / (2**21 + 2)) ** -2
    assert qs.cond(sign * matrices.laplacian(20)) == pytest.approx(exact, rel=1e-3)


@pytest.mark.usefixtures("sweeps_only")
def test_an_operator_that_only_looks_definite():
    H = matrices.laplacian(9) - 1e-3 * qs.operators.diag(np.ones(512))
    known = np.sort(abs(matrices.laplacian_values(9, 20) - 1e-3))[:2]
    assert_allclose(qs.svds(H, 2, which="SM", tol=1e-10).s, known, rtol=1e-6)


@pytest.mark.parametrize("which", ["LM", "SM"])
def test_a_small_matrix_with_no_structure_needs_no_sweep(which):
    M = np.random.default_rng(0).standard_normal((600, 301))
    result = qs.svds(qs.operators.from_dense(M), 3, which=which)
    known = np.linalg.svd(M, compute_uv=False)
    assert_allclose(result.s, known[:3] if which == "LM" else known[:-4:-1])
    assert len(result.history) == 1
