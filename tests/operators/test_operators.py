"""Each builder against scipy's dense matrix, and entry by entry at 2^50."""

import random

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.linalg
import scipy.sparse
from helpers import dense, entry, random_cores, random_mpo
from numpy.testing import assert_allclose

from quimb_svd import operators as ops

P = 2**50


def vector(size, seed=0):
    return np.random.default_rng(seed).standard_normal((size, 2)) @ [1, 1j]


def state(n, seed=0):
    return qtn.MPS_rand_state(n, 3, dtype="complex128", seed=seed)


def at(psi, index):
    return psi.amplitude([int(bit) for bit in format(index, f"0{psi.L}b")])


def places():
    """Corners, long carries, every scale, and the bands around both diagonals."""
    rng = random.Random(0)
    rows = [0, 1, P // 2 - 1, P // 2, P - 1, *(rng.randrange(2**bits) for bits in range(5, 51, 9))]
    pairs = [(i, j) for i in rows for j in (i - 1, i, i + 1, P - 1 - i, P - i, rng.choice(rows))]
    return [(i, j) for i, j in pairs if 0 <= j < P]


def assert_entries(A, formula, rtol=1e-9):
    found, expected = zip(*((entry(A, i, j), formula(i, j)) for i, j in places()))
    assert_allclose(found, expected, rtol=rtol, atol=0)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_small_matrices_are_scipys(n):
    size = 2**n
    x, y, a, b, c = vector(2 * size - 1), *(vector(size, seed) for seed in range(1, 5))
    zeros = np.zeros(size)
    for A, M in [
        (ops.toeplitz(x), scipy.linalg.toeplitz(x[size - 1 :], x[size - 1 :: -1])),
        (ops.toeplitz(y, "lower"), scipy.linalg.toeplitz(y, zeros)),
        (ops.toeplitz(y, "upper"), scipy.linalg.toeplitz(y, zeros).T),
        (ops.hankel(x), scipy.linalg.hankel(x[:size], x[size - 1 :])),
        (ops.hankel(y, "upper"), scipy.linalg.hankel(y)),
        (ops.hankel(y, "lower"), scipy.linalg.hankel(y[::-1])[::-1, ::-1]),
        (ops.diag(y), np.diag(y)),
        (
            ops.tridiagonal(a, b, c),
            scipy.sparse.spdiags([a, b, c], [-1, 0, 1], size, size).toarray(),
        ),
        (ops.tridiagonal(a[1:], b, c[1:]), np.diag(a[1:], -1) + np.diag(b) + np.diag(c[1:], 1)),
        (ops.hilbert(n), scipy.linalg.hilbert(size)),
        (ops.hilbert(n, n - 1), scipy.linalg.hilbert(size)[:, : size // 2]),
        (ops.hilbert(n, n + 2), scipy.linalg.hilbert(4 * size)[:size]),
        *((ops.shift(n, offset), np.eye(size, k=offset)) for offset in (0, 1, -1, 3, -7, 40)),
    ]:
        assert_allclose(dense(A), M, atol=1e-13)


def test_huge_hilbert():
    assert_entries(ops.hilbert(50), lambda i, j: 1 / (i + j + 1), rtol=1e-12)


def test_huge_toeplitz_and_hankel():
    x, y = state(51), state(50)
    assert_entries(ops.toeplitz(x), lambda i, j: at(x, P - 1 + i - j))
    assert_entries(ops.toeplitz(y, "lower"), lambda i, j: at(y, i - j) if i >= j else 0)
    assert_entries(ops.toeplitz(y, "upper"), lambda i, j: at(y, j - i) if j >= i else 0)
    assert_entries(ops.hankel(x), lambda i, j: at(x, i + j))
    assert_entries(ops.hankel(y, "upper"), lambda i, j: at(y, i + j) if i + j < P else 0)
    assert_entries(
        ops.hankel(y, "lower"), lambda i, j: at(y, i + j - P + 1) if i + j >= P - 1 else 0
    )


def test_huge_bands():
    a, b, c = (state(50, seed) for seed in range(3))
    assert_entries(ops.shift(50), lambda i, j: float(j == i + 1))
    assert_entries(ops.diag(b), lambda i, j: at(b, i) * (i == j))
    A = ops.tridiagonal(a, b, c)
    assert_entries(A, lambda i, j: at((c, b, a)[i - j + 1], j) if abs(i - j) <= 1 else 0)
    assert_entries(ops.adjoint(A), lambda i, j: np.conj(entry(A, j, i)))


def test_huge_corner_and_cores():
    cores = random_cores([2] * 51)
    corner = ops.submatrix(ops.from_cores(cores), P, P)

    def formula(i, j):
        bits = (map(int, format(index, "051b")) for index in (i, j))
        return np.linalg.multi_dot([core[:, r, c] for core, r, c in zip(cores, *bits)])[0, 0]

    assert_entries(corner, formula)


@pytest.mark.parametrize("dtype", [float, complex])
def test_prescribed(dtype):
    s = np.linspace(2, 0.1, 25)
    found = np.linalg.svd(dense(ops.prescribed(7, s, dtype=dtype)), compute_uv=False)
    assert_allclose(found, np.pad(s, (0, 103)), atol=1e-13)
    huge = ops.prescribed(50, [3, 4], dtype=dtype)
    assert huge.norm() == pytest.approx(5)
    crossed = np.array([[entry(huge, i, j) for j in (0, 9, P // 3)] for i in (5, P // 7, P - 1)])
    assert np.linalg.matrix_rank(crossed / abs(crossed).max(0), tol=1e-10) == 2


def test_adjoint_and_submatrix_of_mixed_sites():
    A = random_mpo([3, 2, 4], [2, 3, 2], dtype=complex)
    A.exponent = 1.5
    assert_allclose(dense(ops.adjoint(A)), dense(A).conj().T)
    assert_allclose(dense(ops.submatrix(A, 16, 4)), dense(A)[:16, :4])


def test_a_generating_state_keeps_its_exponent():
    x = state(4)
    x.exponent = 2.5
    assert_allclose(dense(ops.diag(x)), np.diag(dense(x)[:, 0]))


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: ops.diag(np.ones(6)), "padded with zeros"),
        (lambda: ops.diag([1, np.nan]), "NaN"),
        (lambda: ops.toeplitz(np.ones(4), "left"), "triangle"),
        (lambda: ops.tridiagonal(np.ones(4), np.ones(8), np.ones(8)), "site sizes"),
        (lambda: ops.hilbert(0), "at least 1"),
        (lambda: ops.prescribed(2, np.ones(5)), "from 1 to"),
        (lambda: ops.submatrix(ops.shift(3), 3, 3), "power of two"),
        (lambda: ops.from_cores([np.ones((1, 2, 2, 3)), np.ones((2, 2, 2, 1))]), "left bond"),
    ],
)
def test_bad_arguments(call, text):
    with pytest.raises(ValueError, match=text):
        call()
