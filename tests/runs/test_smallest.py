import matrices
import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import as_if_large, check, dense, random_mpo, regauged
from numpy.testing import assert_allclose

import quimb_svd as qs


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("method", ["auto", "mals"])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "dims", [([2] * 6, [2] * 6), ([2, 3, 2, 4], [2, 1, 3, 2]), ([2, 2, 1, 2], [2, 3, 2, 3])]
)
@pytest.mark.parametrize("k", [1, 4])
def test_smallest_agree_with_dense_svd(method, dtype, dims, k):
    A = random_mpo(*dims, dtype=dtype)
    check(qs.svds(A, k, which="SM", method=method, tol=1e-11), dense(A))


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("shape", [(32, 32), (64, 16), (16, 64)])
def test_zeros_are_found_and_reported_as_unresolved(shape):
    rng, rank = np.random.default_rng(0), min(shape) - 2
    M = rng.standard_normal((shape[0], rank)) @ (1j + rng.standard_normal((rank, shape[1])))
    result = qs.svds(qs.operators.from_dense(M), 4, which="SM", tol=1e-11)
    check(result, M)
    assert result.resolved.tolist() == [False, False, True, True]
    assert "below what rounding can resolve" in result.message


@pytest.mark.parametrize(
    "A",
    [
        matrices.tasep(10, 0.3, 0.7),
        matrices.nearest_neighbour(
            10, [(-matrices.Z, matrices.Z)], [np.eye(2) - 1.5 * matrices.X] * 10
        ),
    ],
    ids=["a zero and its neighbours", "the interior of a spectrum"],
)
def test_sweeps_converge_where_the_vectors_need_large_bonds(A):
    with as_if_large():
        check(qs.svds(A, 3, which="SM", tol=1e-8), dense(A))


@pytest.mark.parametrize("seed", range(3))
def test_a_small_operator_has_no_local_minima(seed):
    diagonal = qs.operators.diag(matrices.random_state(9, 3, np.random.default_rng(seed)))
    for A in diagonal, matrices.tridiagonal(8, seed):
        check(qs.svds(A, 6, which="SM", tol=1e-9), dense(A))


def test_the_condition_number_is_not_squared():
    result = qs.svds(matrices.difference(20), 4, which="SM", tol=1e-12)
    assert_allclose(result.s, 1 / matrices.summation_values(20, 4), rtol=1e-7)


def test_the_steady_state_of_tasep_carries_the_known_current():
    n = 20
    result = qs.svds(matrices.tasep(n), 1, which="SM", tol=1e-8)
    assert result.s[0] < 1e-6
    assert not result.resolved[0]
    state, ones = result.V.vector(0), [np.ones(2)] * n
    last_full = qtn.MPS_product_state([*ones[1:], np.array([0.0, 1])])
    current = (last_full @ state) / (qtn.MPS_product_state(ones) @ state)
    assert current == pytest.approx((n + 2) / (2 * (2 * n + 1)), rel=1e-5)


@pytest.mark.parametrize("dims", [([2] * 6, [2] * 6), ([2, 3, 4], [2, 2, 2]), ([2, 2], [3, 4])])
def test_cond_agrees_with_numpy(dims):
    A = random_mpo(*dims, dtype=complex)
    assert qs.cond(A) == pytest.approx(np.linalg.cond(dense(A)), rel=1e-6)


@pytest.mark.parametrize("n", [12, 26])
def test_cond_refines_a_value_below_tol(n):
    exact = matrices.summation_values(n, 1)[0] * 2 * np.cos(np.pi / (2 ** (n + 1) + 1))
    assert qs.cond(matrices.difference(n), tol=1e-4) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    "build",
    [
        lambda: qs.operators.shift(10),
        lambda: qs.operators.hilbert(6),
        lambda: qtn.MPO_product_operator([np.zeros((2, 2))] * 4),
        lambda: matrices.tasep(6),
    ],
)
def test_cond_of_a_singular_operator_says_so(build):
    with pytest.warns(qs.ConvergenceWarning, match="below what rounding can resolve"):
        assert qs.cond(build()) == np.inf


@pytest.mark.usefixtures("both_paths")
def test_cond_keeps_arpack_for_the_largest_value():
    A = random_mpo([2] * 5, [2] * 5)
    assert qs.cond(A, local_solver="arpack", init="random") == pytest.approx(
        np.linalg.cond(dense(A))
    )


def test_cond_takes_no_ratio_of_roundings_in_a_sector():
    number = qtn.SpinHam1D()
    number += 1.0, np.diag([0.0, 1])
    A = regauged(number.build_mpo(20) - 3 * qtn.MPO_identity(20))
    with pytest.warns(qs.ConvergenceWarning) as caught:
        assert qs.cond(A, sector=qs.Charge([0, 1], 3)) == np.inf
    assert "below what rounding can resolve" in str(caught[-1].message)


def test_cond_is_a_lower_bound_if_a_cap_leaves_the_norm_unresolved():
    A = qtn.MPO_rand(10, 12, seed=1)
    with pytest.warns(qs.ConvergenceWarning):
        assert not qs.svds(A, 1, max_bond=1).resolved[0]
    with pytest.warns(qs.ConvergenceWarning) as caught:
        assert 1 <= qs.cond(A, max_bond=1) <= np.linalg.cond(dense(A))
    assert "only a lower bound" in str(caught[-1].message)


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_values_whose_squares_underflow(dtype):
    factors = [np.diag([1, 1e-6]).astype(dtype)] * 4
    A = qtn.MPO_product_operator(factors)
    check(qs.svds(A, 6, which="SM", tol=1e-4), dense(A), rounding=1e-5)
