"""Operators on which plain sweeps converge to triplets that are not the largest."""

import matrices
import numpy as np
import pytest
import quimb.tensor as qtn
import rugged
from helpers import dense
from numpy.testing import assert_allclose

import quimb_svd as qs


@pytest.mark.parametrize("seed", range(3))
def test_random_tridiagonal(seed):
    A, known = matrices.tridiagonal(15, seed), matrices.tridiagonal_values(15, 10, seed)
    for operator in A, matrices.rotated(A):
        assert_allclose(qs.svds(operator, 10, tol=1e-8).s, known, rtol=1e-9)


@pytest.mark.parametrize("search", [1, 2])
def test_random_toeplitz(search):
    A = matrices.toeplitz(10, seed=4)
    known = np.linalg.svd(dense(A), compute_uv=False)[:6]
    assert_allclose(qs.svds(A, 6, search=search).s, known, rtol=1e-9)


@pytest.mark.parametrize("method", ["auto", "mals"])
@pytest.mark.parametrize(
    ("n", "bond", "dtype"), [(40, 3, float), (80, 2, complex), (120, 1, float)]
)
def test_a_needle_beside_the_identity(n, bond, dtype, method):
    A = matrices.needle(n, seed=n, bond=bond, dtype=dtype)
    assert_allclose(qs.svds(A, 2, method=method).s, [6, 1], rtol=1e-9)


def test_a_product_between_random_gates():
    A, known = matrices.dressed_product(60, 8, seed=1)
    assert_allclose(qs.svds(A, 8).s, known, rtol=1e-9)


def test_both_ends_of_a_symmetric_spectrum_count():
    known = np.repeat(-matrices.ising_energies(40, 3), 2)
    assert_allclose(qs.svds(matrices.ising(40), 6, tol=1e-5).s, known, rtol=1e-8)


@pytest.mark.parametrize("method", ["auto", "als", "mals"])
@pytest.mark.parametrize("shift", [-3e-4, 3e-4])
def test_the_larger_of_two_close_ends_wins(shift, method):
    H = matrices.nearest_neighbour(
        30, [(-matrices.Z, matrices.Z)], [shift / 30 * np.eye(2) - matrices.X] * 30
    )
    known = abs(shift) - matrices.ising_energies(30, 1)[0]
    assert qs.norm(H, method=method, tol=1e-6) == pytest.approx(known, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_leading_values_in_different_sectors(seed):
    H, known = matrices.hopping(20, 5, seed)
    assert_allclose(qs.svds(H, 5).s, known, rtol=1e-9)


def test_a_multiplet_comes_whole():
    result = qs.eigsh(qtn.MPO_ham_heis(12), 5, which="LA")
    assert_allclose(result.w, 11 / 4, rtol=1e-9)


def test_a_local_maximum_is_not_certified():
    hidden = matrices.direct_sum(
        matrices.cores_of(qtn.MPO_product_operator([np.diag([0.0, 1])] * 20)),
        matrices.cores_of(qtn.MPO_product_operator([np.diag([1.001 ** (1 / 20), 0])] * 20)),
    )
    trapped = qs.svds(hidden, 1, p0=qtn.MPS_computational_state("1" * 20), search=0)
    assert (trapped.s[0], trapped.converged, trapped.certified) == (pytest.approx(1), True, 0)
    assert qs.svds(hidden, 1).s[0] == pytest.approx(1.001)


def test_a_proof_ends_the_search():
    result = qs.svds(matrices.prescribed(50), 10, tol=1e-8, search=3)
    assert (result.certified, len(result.history)) == (10, 1)


@pytest.mark.parametrize("values", [0.2 ** np.arange(25), np.linspace(2, 1, 25)])
def test_a_start_that_holds_the_whole_operator_ends_the_search(values):
    result = qs.svds(qs.operators.prescribed(50, values), 10, tol=1e-8)
    assert_allclose(result.s, values[:10], rtol=0, atol=1e-12)
    assert len(result.history) == 1
    assert result.certified >= 8


def test_nothing_is_certified_for_a_hamiltonian():
    assert qs.svds(matrices.ising(20), 2).certified == 0


def test_narrow_sweeps_keep_the_better_vector_that_the_search_found():
    A, which, known = rugged.quasiperiodic(23, 1, 23000)  # the first optimum is 3.5e-5 too high
    with pytest.warns(qs.ConvergenceWarning, match="Not converged"):
        result = qs.eigsh(A, 1, which, tol=1e-9, max_sweeps=8)
    assert known[0] - 1e-12 <= result.w[0] <= min(x.values[0] for x in result.history) + 1e-7
