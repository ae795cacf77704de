"""Small operators of every shape against dense SVD, by every method."""

import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import check, check_honest, dense, quietly, random_mpo
from matrices import cores_of, hopping, ising, tridiagonal
from numpy.testing import assert_allclose, assert_array_equal

import quimb_svd as qs

pytestmark = pytest.mark.usefixtures("sweeps_only")

SHAPES = {
    "square": ([2] * 7, [2] * 7),
    "tall": ([2, 3, 2, 4], [2, 1, 3, 2]),
    "wide": ([1, 2, 2, 3, 1], [3, 2, 2, 2, 2]),
}
METHODS = ["auto", "als", "mals", "als-eig", "mals-eig"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("k", [1, 5, 12])
def test_largest_agree_with_dense_svd(method, dtype, shape, k):
    A = random_mpo(*SHAPES[shape], dtype=dtype)
    check(qs.svds(A, k, method=method, tol=1e-10), dense(A))


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("k", [1, 4])
def test_the_published_algorithms(method, dtype, k):
    A = random_mpo([2] * 7, dtype=dtype)
    check(qs.svds(A, k, method=method, init="random", local_solver="arpack", tol=1e-8), dense(A))


def test_the_published_algorithm_restarts():
    options = {"method": "als", "init": "random", "local_solver": "arpack", "max_bond": 2}
    result = quietly(qs.svds, random_mpo([2] * 8), 2, max_sweeps=8, **options)
    sums = [record.values.sum() for record in result.history]
    assert len(sums) == 16
    assert min(sums[3:]) < 0.99 * max(sums)
    assert result.s.sum() == pytest.approx(max(sums), rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_rank_below_k_leaves_orthonormal_null_vectors(method):
    A = qs.operators.prescribed(7, [3, 2, 2], dtype=complex)
    result = qs.svds(A, 6, method=method, tol=1e-10)
    check(result, dense(A))
    assert result.resolved.tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize("method", ["als", "mals"])
def test_bonds_grow_from_a_product_state_at_k_one(method):
    A = random_mpo([2] * 8)
    result = qs.svds(A, 1, method=method, init="random", tol=1e-9)
    check(result, dense(A))
    assert result.V.max_bond() == 16


@pytest.mark.parametrize("seed", range(4))
def test_residuals_of_the_smallest_values_are_true_at_a_loose_tol(seed):
    P, Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, 256, 256))).Q
    M = P * np.where(np.arange(256) < 40, 1e-4, 1) @ Q
    check(qs.svds(qs.operators.from_dense(M), 40, which="SM", tol=1e-4), M)


def test_residuals_are_good_near_rounding():
    A = random_mpo([2] * 8, dtype=complex)
    check(qs.svds(A, 3, tol=1e-13), dense(A), rounding=1e-14)


@pytest.mark.parametrize("cap", [2, 5, 13])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_cap_is_kept_and_reported(cap, dtype):
    A = random_mpo([2] * 9, bond=6, dtype=dtype)
    with pytest.warns(qs.ConvergenceWarning, match="raise max_bond") as caught:
        result = qs.svds(A, 3, max_bond=cap, tol=1e-5)
    assert caught[0].filename == __file__
    assert max(result.U.max_bond(), result.V.max_bond()) <= cap
    check_honest(result, dense(A))


def test_the_block_goes_to_the_end_with_small_bonds():
    cores = cores_of(qs.operators.prescribed(14, 0.5 ** np.arange(12)))
    A = qs.operators.from_cores([core.transpose(3, 1, 2, 0) for core in cores[::-1]])
    result = qs.svds(A, 10, tol=1e-9)
    assert_allclose(result.s, 0.5 ** np.arange(10), atol=1e-12)
    assert result.V.max_bond() < 20


def test_vectors_go_back_into_quimb():
    A = random_mpo([2, 3, 2], [3, 2, 2], dtype=complex)
    U, s, V = qs.svds(A, 3, tol=1e-12)
    for j in range(3):
        assert U.vector(j).H @ A.apply(V.vector(j)) == pytest.approx(s[j])


def test_the_seed_alone_decides_the_result():
    A = tridiagonal(10)
    arrays = [x.copy() for x in A.arrays]
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second, third = (qs.svds(A, 3, init="random", seed=seed) for seed in (5, 5, 6))
    assert_array_equal(dense(first.V), dense(second.V))
    assert not np.array_equal(dense(first.V), dense(third.V))
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    for old, new in zip(arrays, A.arrays):
        assert_array_equal(old, new)


@pytest.mark.parametrize("which", ["LM", "SM"])
@pytest.mark.parametrize("shape", ["tall", "wide"])
@pytest.mark.parametrize("form", ["result", "pair", "block", "state", "complex"])
def test_every_form_of_guess(which, shape, form):
    A = random_mpo(*SHAPES[shape])
    old = qs.svds(A, 3, which=which, tol=1e-10)
    forms = {"result": old, "pair": (old.U, old.V.move_block(1)), "block": old.V}
    guess = (forms | {"state": old.V.vector(1), "complex": old.V * 1j})[form]
    result = qs.svds(A, 3, which=which, p0=guess, search=0, tol=1e-9)
    check(result, dense(A))
    assert form == "state" or len(result.history) == 1


def test_a_guess_that_is_exact_but_not_largest_is_left():
    A = qtn.MPO_product_operator([np.diag([3.0, 1])] * 30)
    result = qs.svds(A, 1, p0=qtn.MPS_computational_state("1" * 30))
    assert result.s[0] == pytest.approx(3.0**30)


def test_the_callback_sees_each_record_and_can_stop():
    seen = []
    with pytest.warns(qs.ConvergenceWarning, match="callback"):
        result = qs.svds(
            ising(30), 1, tol=1e-12, callback=lambda r: seen.append(r) or len(seen) > 1
        )
    assert [id(record) for record in seen] == [id(record) for record in result.history]
    assert len(seen) == 2
    assert all(len(r.bonds) == 29 and r.seconds > 0 and r.residual > 0 for r in seen)


def test_running_out_of_sweeps_says_so():
    with pytest.warns(qs.ConvergenceWarning, match="max_sweeps"):
        assert len(qs.svds(ising(30), 1, tol=1e-12, max_sweeps=1).history) == 2


@pytest.mark.parametrize(("tol", "accuracy"), [(1e-3, 1e-3), (1e-5, 0.1)], ids=["exact", "sketch"])
def test_residuals_at_large_bonds_match_quimb(tol, accuracy):
    H = hopping(14, 1)[0]
    H = H + qtn.MPO_ham_heis(14)
    result = qs.svds(H, 2, tol=tol, method="als")
    for j in range(2):
        u, v, s = result.U.vector(j), result.V.vector(j), result.s[j]
        sides = [dense(H.apply(x)) - s * dense(y) for x, y in [(v, u), (u, v)]]
        assert result.residuals[j] == pytest.approx(np.linalg.norm(sides), rel=accuracy)


@pytest.mark.parametrize("method", ["auto", "als", "mals"])
def test_negligible_values_do_not_fill_the_bonds(method):
    A = qs.operators.hilbert(10)
    result = qs.svds(A, 30, tol=1e-11, method=method)
    check(result, dense(A))
    assert max(result.history[-1].bonds) < 50


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_seed_reaches_arpack(dtype):
    # At this rank ARPACK runs out of directions, and draws new ones.
    A = qtn.MPO_product_operator([np.diag([1, 0]).astype(dtype)] + [np.eye(2)] * 6)
    options = {"method": "mals", "init": "random", "local_solver": "arpack", "seed": 3}
    assert_array_equal(*(dense(qs.svds(A, 4, **options).V) for _ in range(2)))
