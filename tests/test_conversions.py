import sys

import numpy as np
import pytest
import scipy.sparse
from helpers import dense, entry
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd import operators as ops


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("shape", [(16, 4), (4, 16), (12, 45), (1, 1), (8, 1)])
@pytest.mark.parametrize("dtype", [int, float, complex, "float32"])
def test_round_trip(sparse, shape, dtype):
    rng = np.random.default_rng(0)
    M = (rng.integers(-9, 9, shape) * (rng.random(shape) < 0.5)).astype(dtype)
    M = M * np.exp(1j * rng.random(shape)) if dtype is complex else M
    A = ops.from_sparse(scipy.sparse.csr_array(M)) if sparse else ops.from_dense(M)
    assert_allclose(dense(A), M, atol=1e-4 if dtype == "float32" else 1e-12)
    assert A.dtype == ("float64" if dtype is int else M.dtype)


@pytest.mark.parametrize(
    "convert",
    [ops.from_dense, lambda M, *a, **k: ops.from_sparse(scipy.sparse.coo_array(M), *a, **k)],
)
def test_site_sizes_and_padding(convert):
    M = np.arange(17.0 * 6).reshape(17, 6)
    with pytest.raises(ValueError, match=r"17 does not factor.*pad=True"):
        convert(M)
    with pytest.raises(ValueError, match="col_dims"):
        convert(M, [17], [2, 2])
    assert_allclose(dense(convert(M, pad=True)), np.pad(M, [(0, 15), (0, 2)]), atol=1e-12)
    assert_allclose(dense(convert(M, [17], [3, 2])), M, atol=1e-12)
    assert not dense(convert(0 * M, pad=True)).any()


def test_a_large_banded_toeplitz_matrix():
    n = 2**18
    A = ops.from_sparse(scipy.sparse.diags([1.0, -2, 3, 4], [-3, 0, 1, 2], (n, n)))
    assert A.max_bond() <= 5
    found = [entry(A, n // 2, n // 2 + offset) for offset in range(-4, 4)]
    assert_allclose(found, [0, 1, 0, 0, -2, 3, 4, 0], atol=1e-11)


def test_a_huge_sparse_matrix_is_never_dense():
    i, j = [0, 2**39, 2**39, 5], [0, 7, 7, 2**40 - 1]
    M = scipy.sparse.coo_array(([4.0, 1, 2, -2], (i, j)), (2**40, 2**40))
    assert_allclose(qs.svds(ops.from_sparse(M), 3).s, [4, 3, 2])
    assert M.nnz == 4


def test_hilbert_from_its_formula():
    A = ops.from_function(lambda i, j: 1 / (i + j + 1), [2] * 30, [2] * 30)
    assert_allclose(qs.svds(A, 6, tol=1e-8).s, qs.svds(ops.hilbert(30), 6, tol=1e-8).s, atol=1e-10)


@pytest.mark.parametrize(
    "f",
    [
        lambda i, j: np.exp(0.01j * i * j) / (1 + i),
        lambda i, j: 2 * (i == j) - 1 * (abs(i - j) == 1),
        lambda i, j: 0 * i,
    ],
)
@pytest.mark.parametrize("dims", [([2] * 7, [2] * 7), ([3, 5, 2], [4, 6]), ([5], [3])])
def test_small_formulas(f, dims):
    expected = f(*np.indices([np.prod(d) for d in dims]))
    assert_allclose(dense(ops.from_function(f, *dims)), expected, atol=1e-9)


def test_a_corner_beside_the_identity_is_kept():
    A = ops.from_function(lambda i, j: (i == j) + 5.0 * (i + j == 0), [2] * 45)
    assert qs.norm(A) == pytest.approx(6)


def test_a_formula_with_no_structure_warns():
    with pytest.warns(qs.ConvergenceWarning, match="misses tol"):
        ops.from_function(lambda i, j: np.sin(1.0 * i * i * j), [2] * 10, max_bond=8)


def test_bad_formulas(monkeypatch):
    with pytest.raises(ValueError, match=r"f\(0, 0\) is nan"):
        ops.from_function(lambda i, j: np.where(i + j, 1, np.nan), [2] * 4)
    with pytest.raises(ValueError, match="one number for each pair"):
        ops.from_function(lambda i, j: np.ones(3), [2] * 4)
    monkeypatch.setitem(sys.modules, "teneva", None)
    with pytest.raises(ImportError, match=r"pip install.*\[cross\]"):
        ops.from_function(lambda i, j: i + j, [2] * 4)
