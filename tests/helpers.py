"""Random operators, and checks of results against dense linear algebra."""

import contextlib
import functools
import warnings
from unittest import mock

import autoray as ar
import numpy as np
import quimb.tensor as qtn
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.problems import direct, galerkin
from quimb_svd._core.problems.generators import iteration
from quimb_svd._input.options import EXACT_START


def random_cores(rows, cols=None, bond=3, dtype=float, seed=0):
    rng = np.random.default_rng(seed)
    bonds = [1, *[bond] * (len(rows) - 1), 1]
    shapes = list(zip(bonds, rows, cols or rows, bonds[1:]))
    cores = [rng.standard_normal(shape) for shape in shapes]
    if np.dtype(dtype).kind == "c":
        cores = [core + 1j * rng.standard_normal(core.shape) for core in cores]
    return [(core / np.sqrt(core[0].size / 2)).astype(dtype) for core in cores]


def random_mpo(*args, **kwargs):
    return qs.operators.from_cores(random_cores(*args, **kwargs))


def dense(tn):
    array = ar.to_numpy(tn.to_dense())
    return np.asarray(array, np.result_type(array, float))


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qs.ConvergenceWarning)
        return function(*args, **kwargs)


@contextlib.contextmanager
def as_if_large():
    """Makes a small operator take the path of those too large for an exact start."""
    token = EXACT_START.set(False)
    try:
        yield
    finally:
        EXACT_START.reset(token)


@contextlib.contextmanager
def as_if_huge():
    """Also lets a small generator, or a small grid, take the method that is its own."""
    with (
        as_if_large(),
        mock.patch.object(galerkin, "LARGEST_SPARSE", 0),
        mock.patch.object(iteration, "FEW_ROWS", 0),
    ):
        yield


def as_if_lu_were_dear():
    """Lets a small operator put off its exact start until the sweeps fail."""
    return mock.patch.object(direct, "QUICK_NUMBERS", 0)


def wanted(M, k, which):
    if which in ("SA", "LA"):
        values = np.linalg.eigvalsh(M)[::-1]
    else:
        values = np.linalg.svd(M, compute_uv=False)
    return (values if which in ("LM", "LA") else values[::-1])[:k]


def check_honest(result, M, rounding=1e-13, sketched=False, defect=0.0):
    """The vectors are orthonormal, and the reported residuals are theirs.

    Those that were `sketched` promise a tenth. All count the `defect` of the prepared operator,
    which can only raise them.
    """
    V, scale = dense(result.V), np.linalg.norm(M, 2) or 1.0
    eigen = hasattr(result, "w")
    U, values = (V, result.w) if eigen else (dense(result.U), result.s)
    values, M = ar.to_numpy(values) / scale, M / scale
    for vectors in U, V:
        assert_allclose(vectors.conj().T @ vectors, np.eye(len(values)), atol=30 * rounding)
    residuals = np.linalg.norm(M @ V - U * values, axis=0)
    if not eigen:
        residuals = np.hypot(residuals, np.linalg.norm(M.conj().T @ U - V * values, axis=0))
    reported = ar.to_numpy(result.residuals) / scale
    allowed = (0.1 if sketched else 1e-3) * residuals + rounding
    assert (residuals - reported <= allowed).all(), (reported, residuals)
    assert (reported - residuals <= allowed + defect).all(), (reported, residuals)
    if result.converged:
        assert result.residual <= result.tol
        assert np.linalg.norm(residuals) <= result.tol * len(values) ** 0.5 + rounding


def check(result, M, rounding=1e-13, **allowances):
    """The result is converged, honest, and holds the values that were asked for."""
    assert result.converged, result.message
    check_honest(result, M, rounding, **allowances)
    values = ar.to_numpy(result.w if result.which in ("SA", "LA") else result.s)
    allowed = (2 * result.tol * len(values) ** 0.5 + rounding) * np.linalg.norm(M, 2)
    assert_allclose(values, wanted(M, len(values), result.which), rtol=0, atol=allowed)


def regauged(A, seed=0):
    """The same matrix, with its channels mixed by well-conditioned gauges."""
    from matrices import cores_of

    rng, cores = np.random.default_rng(seed), cores_of(A)
    for n in range(len(cores) - 1):
        size = len(cores[n + 1])
        gauge = np.linalg.qr(rng.standard_normal((size, size)))[0] * rng.uniform(0.5, 2, size)
        cores[n], cores[n + 1] = (
            cores[n] @ gauge,
            np.tensordot(np.linalg.inv(gauge), cores[n + 1], 1),
        )
    return qs.operators.from_cores(cores)


def entry(A, i, j):
    """One entry of an MPO of any size."""
    from matrices import cores_of

    column = np.ones(1)
    for core in cores_of(A)[::-1]:
        (i, row), (j, col) = divmod(i, core.shape[1]), divmod(j, core.shape[2])
        column = core[:, row, col] @ column
    return column[0]


def product(matrices):
    """The cores of a Kronecker product."""
    return [np.asarray(x)[None, :, :, None] for x in matrices]


NAMED = {"I": [[1, 0], [0, 1]], "x": [[0, 1], [1, 0]], "y": [[0, -1j], [1j, 0]]}
NAMED |= {"z": [[1, 0], [0, -1]], "ⴵ": [[0, 1], [-1, 0]], "+": [[0, 0], [1, 0]]}
NAMED |= {"-": [[0, 1], [0, 0]], "n": [[0, 0], [0, 1]], "h": [[1, 0], [0, 0]]}
NAMED |= {f"s{x}": np.divide(NAMED[x], 2) for x in "xyz"} | {"sn": [[-0.5, 0], [0, 0.5]]}


def multiplied_out(terms, sites, fermions=False):
    """The matrix of a builder's terms, each a weight and its (name, register) pairs."""

    def placed(name, n):
        string = NAMED["z" if fermions and name in "+-" else "I"]
        factors = [string] * n + [NAMED[name]] + [NAMED["I"]] * (sites - n - 1)
        return functools.reduce(np.kron, factors, np.ones((1, 1)))

    one = np.eye(2**sites)
    products = (w * functools.reduce(np.matmul, [placed(*x) for x in xs], one) for w, xs in terms)
    return sum(products, 0 * one)


def simulated(circuit):
    """The matrix of a circuit, from what quimb makes of each basis state."""
    columns = []
    for n in range(2**circuit.N):
        run = qtn.Circuit(psi0=qtn.MPS_computational_state(f"{n:0{circuit.N}b}"))
        run.apply_gates(circuit.gates)
        columns.append(np.ravel(run.psi.to_dense(*([f"k{q}"] for q in range(circuit.N)))))
    M = np.transpose(columns)
    return M if M.imag.any() else M.real
