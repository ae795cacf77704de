import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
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


both_ways = pytest.mark.parametrize(
    "convert",
    [ops.from_dense, lambda M, *a, **k: ops.from_sparse(scipy.sparse.coo_array(M), *a, **k)],
)


@both_ways
def test_site_sizes_and_padding(convert):
    M = np.arange(17.0 * 6).reshape(17, 6)
    with pytest.raises(ValueError, match=r"17 does not factor.*pad=True"):
        convert(M, 2)
    with pytest.raises(ValueError, match="col_dims"):
        convert(M, [17], [2, 2])
    assert_allclose(dense(convert(M, pad=True)), np.pad(M, [(0, 15), (0, 2)]), atol=1e-12)
    assert_allclose(dense(convert(M, [17], [3, 2])), M, atol=1e-12)
    assert not dense(convert(0 * M, pad=True)).any()


@both_ways
@pytest.mark.parametrize("shape", [(101, 101), (219, 85), (34, 323), (1, 19)])
def test_any_size_keeps_its_shape(convert, shape):
    M = np.random.default_rng(0).standard_normal(shape)
    assert_allclose(dense(convert(M)), M, atol=1e-12)
    assert qs.norm(convert(M)) == pytest.approx(np.linalg.norm(M, 2))


@both_ways
@pytest.mark.parametrize("shape", [(11, 11), (29, 9), (9, 29), (16, 5)])
@pytest.mark.parametrize("value", [50, 50j])
def test_a_padded_diagonal_adds_no_false_zeros(convert, shape, value):
    M = np.random.default_rng(0).standard_normal(shape)
    A = convert(M, pad=True, pad_value=value)
    assert_allclose(dense(A)[: shape[0], : shape[1]], M, atol=1e-11)
    assert_allclose(qs.svds(A, 2, which="SM", tol=1e-10).s, scipy.linalg.svdvals(M)[:-3:-1])


@both_ways
def test_a_padded_diagonal_for_eigenvalues_and_its_errors(convert):
    M = np.diag(np.arange(1.0, 12))
    assert_allclose(qs.eigsh(convert(M, pad=True, pad_value=99), 2).w, [1, 2])
    with pytest.raises(ValueError, match="needs pad=True"):
        convert(M, pad_value=1)
    with pytest.raises(ValueError, match="larger row_dims"):
        convert(np.ones((15, 5)), [2] * 4, pad=True, pad_value=1)


def band(entries, n):
    return scipy.sparse.diags(entries, [-1, 0, 1], (n, n), dtype=np.result_type(*entries))


@pytest.mark.parametrize(
    ("build", "bond"),
    [
        (lambda: band([1.0, -2, 1], 2**20), 3),
        (lambda: band([0.1, np.pi, -1e3 / 7], 2**19), 3),
        (lambda: band([0.3j, 1 / 3, -0.7], 2**16), 3),
        (lambda: band(np.float32([0.1, 0.7, 0.3]), 2**16), 3),
        (lambda: scipy.sparse.kronsum(band([0.1, -2, 1.3], 2**9), band([1 / 3, 5, 1], 2**9)), 4),
        (lambda: scipy.sparse.diags(np.sin(np.linspace(0, 9, 2**19))), 2),
    ],
)
def test_rounding_does_not_become_bond(build, bond):
    assert ops.from_sparse(build()).max_bond() == bond


def test_dense_arrays_get_their_exact_bond_too():
    assert ops.from_dense(band([0.1, -2, 1 / 3], 2**10).toarray()).max_bond() == 3
    assert ops.diag(np.linspace(0.1, 1, 2**20)).max_bond() == 2


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"a": [1, 3], "b": [2, 4]}),
        pd.DataFrame({"a": pd.array([1, 3], "Int64"), "b": pd.array([2, 4], "Float32")}),
        np.array([[1, 2.0], [Fraction(3), Decimal(4)]], object),
        np.array([[1, 2 + 0j], [3, 4]], object),
        np.array([[1, 2], [3, 4]], np.float16),
        np.array([[1, 2], [3, 4]], np.longdouble),
    ],
)
def test_whatever_holds_numbers_is_taken(table):
    for A in ops.from_dense(table), ops.from_cores([np.asarray(table)[None, ..., None]]):
        assert qs.norm(A, tol=1e-4) == pytest.approx(15**0.5 * (1 + 221**0.5 / 15) ** 0.5)


@pytest.mark.parametrize(
    ("table", "text"),
    [
        (pd.DataFrame({"a": pd.array([1, None], "Int64"), "b": [1.0, 2]}), "missing"),
        (np.array([[1, "2"]], object), "holds a str"),
        (np.array([["1"]]), "array of numbers"),
        ([[1, 2], [3]], "cannot be read"),
        (np.ma.masked_equal([[1, 2]], 2), "masked"),
    ],
)
def test_what_holds_no_numbers_is_refused(table, text):
    with pytest.raises((TypeError, ValueError), match=text):
        ops.from_dense(table)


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


@pytest.mark.parametrize("convert", [ops.diag, lambda d: ops.from_sparse(scipy.sparse.diags(d))])
def test_one_entry_above_rounding_is_kept_and_found(convert):
    d = np.ones(2**18)
    d[2**17 :], d[12345] = 1e10, 0.9
    assert qs.eigsh(convert(d), 1).w[0] == pytest.approx(0.9, rel=1e-3)


@pytest.mark.parametrize("kind", ["entry", "background"])
def test_a_dense_matrix_is_kept_in_the_spectral_norm(kind):
    M = np.ones((512, 512)) / 512 if kind == "entry" else np.eye(512)
    M = M + (2e-13 * np.diag(np.arange(512) == 77) if kind == "entry" else 4e-16 * (1 - M))
    assert np.linalg.norm(dense(ops.from_dense(M)) - M, 2) < 2e-14


def test_a_small_formula_is_checked_on_every_entry():
    A = ops.from_function(lambda i, j: (i == j) + 3.0 * (i == 617) * (j == 93), [2] * 10)
    assert entry(A, 617, 93) == pytest.approx(3)


@pytest.mark.parametrize(("bits", "centre", "width"), [(20, 654321, 0.3), (30, 3**18, 500)])
def test_a_well_on_the_diagonal_of_a_large_formula(bits, centre, width):
    def f(i, j):
        return (i == j) * (1 + np.exp(-(((i - centre) / width) ** 2)))

    assert qs.norm(ops.from_function(f, [2] * bits)) == pytest.approx(2)


def test_a_smooth_kernel_gets_its_rows_before_its_columns():
    def kernel(x, y):
        return np.cos(40 * x * y) / (1 + x + y)

    A = ops.from_function(
        lambda i, j: kernel((i + 0.5) / 2**24, (j + 0.5) / 2**24), [2] * 24, max_bond=30
    )
    x, weights = np.polynomial.legendre.leggauss(200)
    x, weights = (x + 1) / 2, np.outer(weights, weights) ** 0.5 / 2
    known = 2**24 * scipy.linalg.svdvals(weights * kernel(x[:, None], x))
    assert A.L == 48
    assert_allclose(qs.svds(A, 16).s, known[:16], rtol=1e-6)
