import matrices
import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import check, dense, quietly, random_cores, random_mpo
from numpy.testing import assert_allclose

import quimb_svd as qs

pytestmark = pytest.mark.usefixtures("sweeps_only")


def test_ising_energies_are_those_of_free_fermions():
    w, V = qs.eigsh(matrices.ising(40), 4)
    assert_allclose(w, matrices.ising_energies(40, 4), rtol=0, atol=1e-8)
    assert V.k == 4


@pytest.mark.parametrize("which", ["SA", "LA"])
@pytest.mark.parametrize("method", ["auto", "mals"])
@pytest.mark.parametrize("local_solver", ["auto", "arpack"])
def test_complex_hermitian(which, method, local_solver):
    cores = random_cores([2, 3, 2, 2, 3, 2], dtype=complex)
    H = matrices.direct_sum(cores, [core.conj().swapaxes(1, 2) for core in cores])
    check(qs.eigsh(H, 4, which, method=method, local_solver=local_solver, tol=1e-10), dense(H))


def test_a_lowest_value_of_zero_converges():
    H = qtn.MPO_identity(8) * (7 / 4) - qtn.MPO_ham_heis(8)
    assert_allclose(qs.eigsh(H, 3, tol=1e-10).w, 0, atol=1e-12)


def test_a_hidden_bound_state_is_found():
    A = matrices.needle(80, seed=1, bond=2) * -1
    assert_allclose(qs.eigsh(A, 2).w, [-6, -1], rtol=1e-9)


def hidden_asymmetry():
    corner = [5 * np.eye(2, k=1)[None, ..., None]] + [np.diag([1.0, 0])[None, ..., None]] * 79
    return matrices.direct_sum([np.eye(2)[None, ..., None]] * 80, corner)


@pytest.mark.parametrize(
    "build",
    [lambda: random_mpo([2] * 5), lambda: random_mpo([2, 4], [4, 2]), hidden_asymmetry],
)
def test_a_non_hermitian_operator_is_refused(build):
    with pytest.raises(ValueError, match=r"not Hermitian.*svds"):
        qs.eigsh(build(), 2)


def product_and_transpose(*factors):
    cores = [np.array(x, float)[None, ..., None] for x in factors]
    return matrices.direct_sum(cores, [core.swapaxes(1, 2) for core in cores])


def test_rounding_alone_does_not_make_an_operator_non_hermitian():
    H = product_and_transpose(
        [[0, -1], [0, 1]],
        [[0, -1], [1, 0]],
        [[0, 0, 0], [0, 0, -1], [0, -1, 0]],
        [[0, 1, -1], [-1, 0, -1], [-1, -1, 0]],
        [[0, -1], [-1, 0]],
    )
    check(qs.eigsh(H, 1), dense(H))


def test_an_exact_pair_that_the_search_has_beaten_gets_a_warning():
    H = product_and_transpose(
        np.diag([1, 0], 1),
        [[0, 0, 0], [0, 0, -1], [1, 0, 0]],
        [[0, -1], [1, 0]],
        [[0, 1], [1, 1]],
        matrices.X,
    )
    check(qs.eigsh(H, 1), dense(H))
    with pytest.warns(qs.ConvergenceWarning, match="max_bond"):
        qs.eigsh(H, 1, tol=1e-4, max_bond=1)  # which settles on a null vector


@pytest.mark.parametrize("k", [1, 2])
def test_a_cap_is_named_even_where_one_site_sweeps_discard_nothing(k):
    with pytest.warns(qs.ConvergenceWarning, match="cap of 4: raise max_bond"):
        qs.eigsh(qtn.MPO_ham_heis(12), k, max_bond=4)


def cancelling(n):
    """The cores of A − A in two different gauges."""
    cores, turn = random_cores([2] * n), np.linalg.qr(np.cos(np.arange(9.0)).reshape(3, 3))[0]
    return cores, [-cores[0] @ turn, np.tensordot(turn.T, cores[1], 1), *cores[2:]]


@pytest.mark.parametrize("n", [3, 8, 40])
def test_terms_that_cancel_leave_zeros(n):
    result = qs.eigsh(matrices.direct_sum(*cancelling(n)), 2)
    assert result.w.tolist() == [0, 0]
    assert "cancel" in result.message


def test_a_small_hermitian_remainder_is_not_refused():
    rest = matrices.cores_of(matrices.ising(6) * 1e-10)
    result = quietly(qs.eigsh, matrices.direct_sum(*cancelling(6), rest), 1)
    assert result.w == pytest.approx(1e-10 * matrices.ising_energies(6, 1), rel=1e-3)


def test_a_term_of_low_rank_outlives_others_that_cancel():
    minus = matrices.cores_of(-1 * qtn.MPO_identity(120))
    assert quietly(
        qs.norm, matrices.direct_sum(matrices.cores_of(matrices.needle(120)), minus)
    ) == pytest.approx(5)


def test_a_refusal_gives_the_asymmetry_of_a_term_of_low_rank():
    corner = qtn.MPO_product_operator([np.eye(2, k=1)] * 30)
    with pytest.raises(ValueError, match=r"about \d\.\de-01 of H\. Use svds"):
        qs.eigsh([qtn.MPO_ham_ising(30, bx=0.1), 5 * corner], 1)
