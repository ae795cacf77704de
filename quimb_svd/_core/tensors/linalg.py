"""Dense factorizations: LAPACK directly for NumPy arrays, autoray for all others.

Most matrices in a sweep are so small that the usual wrappers cost as much as the work.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import autoray as ar
import numpy as np
import scipy.linalg

Array = Any
"""This is an array of any library that autoray knows."""

EPS = float(np.finfo(float).eps)
"""This is the machine epsilon of double precision."""
TINY = 1e-300
"""This stands for zero as a divisor."""
HUGE = 1e100
"""This stands for infinity where it may be squared."""
UNPIVOTED = 48
"""Up to this many columns, a pivoted QR costs more than the rows that it saves."""
WIDE = 4
"""So it does if there are more than this many columns for each row."""
RECURSIVE = 96
"""From this size on, the recursive QR is the quicker one."""
BLOCK = 64
"""LAPACK gets a workspace for blocks of this many columns."""
THREADED_EIGH = 48
"""Beyond this size NumPy's `eigh` is used, since unlike SciPy's it lets other threads run."""
PARTIAL_EIGH, FOR_EACH_PAIR = 40, 8
"""Beyond this size, and so much more for each wanted eigenpair, only those are computed."""
FULL_RANK = 0.9
"""Pivoting is skipped if this part of the columns are plainly independent."""


def to_host(x: Array) -> np.ndarray:
    """Copy a few numbers, which steer the run, from the device."""
    return x if isinstance(x, np.ndarray) else np.array(x.tolist())


def to_double(x: Array) -> np.ndarray:
    """Return a NumPy copy in double precision, which is complex only if `x` is."""
    x = to_host(x)
    return x.astype(np.result_type(x, float))


def like(values: Any, example: Array) -> Array:
    """Give `values` the library, device and dtype of `example`."""
    if isinstance(example, np.ndarray):
        return np.asarray(values, example.dtype)
    return ar.do("asarray", values, dtype=example.dtype, device=example.device, like=example)


def eye(n: int, example: Array) -> Array:
    return ar.do("eye", n, like=example)


def eps(x: Array) -> float:
    """Return the machine epsilon of an array's precision."""
    return _eps(x.dtype)


def rounding(x: Array) -> float:
    """Return the relative error that a factorization leaves in an array of this precision."""
    return 30 * eps(x)


@functools.cache
def _eps(dtype: Any) -> float:
    return float(_finfo(dtype).eps)


def real_dtype(x: Array) -> np.dtype:
    return _finfo(x.dtype).dtype


def _finfo(dtype: Any) -> np.finfo:
    return np.finfo(str(dtype).rpartition(".")[2])


def permute(x: Array, *axes: int) -> Array:
    return x.transpose(axes) if isinstance(x, np.ndarray) else ar.do("transpose", x, axes)


def concat(arrays: list[Array], axis: int = 0) -> Array:
    if isinstance(arrays[0], np.ndarray):
        return np.concatenate(arrays, axis)
    return ar.do("concatenate", arrays, axis, like=arrays[0])


def dag(x: Array) -> Array:
    """Return the conjugate transpose."""
    return x.conj().T


def squares(x: Array) -> Array:
    """Return the squared magnitude of each entry."""
    return (x * x.conj()).real


def row_norms(x: Array) -> np.ndarray:
    """Return the norm of each row, in a NumPy array."""
    if isinstance(x, np.ndarray):
        return np.sqrt(np.einsum("ij,ij->i", x, x.conj()).real)
    return to_host(squares(x).sum(1) ** 0.5)


def norm(x: Array) -> float:
    """Return the Frobenius norm."""
    return math.sqrt(np.vdot(x, x).real if isinstance(x, np.ndarray) else squares(x).sum())


def length(values: np.ndarray) -> float:
    """Return the 2-norm of a few numbers, safe from overflow."""
    return math.hypot(*values.tolist())


@functools.cache
def _lapack(name: str, dtype: np.dtype) -> Any:
    if dtype.kind == "c":
        name = {"syevd": "heevd", "syevr": "heevr", "orgqr": "ungqr"}.get(name, name)
    return scipy.linalg.get_lapack_funcs(name, dtype=dtype)


def svd(x: Array) -> tuple[Array, Array, Array]:
    """Return the thin SVD.

    Divide and conquer sometimes fails, and then the slower QR iteration runs.
    """
    if isinstance(x, np.ndarray):
        u, s, vh, failed = _lapack("gesdd", x.dtype)(x, full_matrices=False)
        if not failed:
            return u, s, vh
    else:
        try:
            return tuple(ar.do("linalg.svd", x, full_matrices=False))
        except (RuntimeError, np.linalg.LinAlgError):
            pass
    u, s, vh = scipy.linalg.svd(ar.to_numpy(x), full_matrices=False, lapack_driver="gesvd")
    return like(u, x), like(s, x.real), like(vh, x)


def eigh(x: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, ascending, and the eigenvectors. Only the lower triangle is read."""
    if not isinstance(x, np.ndarray):
        return tuple(ar.do("linalg.eigh", x))
    if len(x) > THREADED_EIGH:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.eigh(x)
    w, v, failed = _lapack("syevd", x.dtype)(x, lower=True)
    return scipy.linalg.eigh(x, driver="ev") if failed else (w, v)


def svd_of_each(matrices: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the `svd` of each matrix in a stack."""
    try:
        return np.linalg.svd(matrices, full_matrices=False)
    except np.linalg.LinAlgError:
        return (*map(np.array, zip(*map(svd, matrices))),)


def eigh_of_each(matrices: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the `eigh` of each matrix in a stack."""
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        return (*map(np.array, zip(*map(eigh, matrices))),)


def singular_values(x: np.ndarray) -> np.ndarray:
    """Return only the values of `svd`, in less than half its time."""
    _, values, _, failed = _lapack("gesdd", x.dtype)(x, compute_uv=False)
    return svd(x)[1] if failed else values


def pseudoinverse(x: np.ndarray) -> np.ndarray:
    """Invert a small matrix. Only values below 1e-30 of the largest count as zero."""
    left, values, right = svd(x)
    return dag(right) / np.where(values > 1e-30 * values[0], values, np.inf) @ dag(left)


def eigh_lowest(x: Array, k: int) -> tuple[Array, Array]:
    """Return at least the k lowest eigenpairs.

    Of a large matrix, those alone take a third of the time.
    """
    if isinstance(x, np.ndarray) and len(x) > PARTIAL_EIGH + FOR_EACH_PAIR * k:
        w, v, count, _, failed = _lapack("syevr", x.dtype)(x, range="I", lower=True, iu=k)
        if not failed and count == k:
            return w[:k], v
    return eigh(x)


def orthonormalize(x: Array) -> Array:
    """Return the Q of a thin QR. It has orthonormal columns whatever the rank of `x`."""
    if not isinstance(x, np.ndarray):
        return ar.do("linalg.qr", x)[0]
    work = BLOCK * x.shape[1]
    packed, tau, *_ = _lapack("geqrf", x.dtype)(x, work)
    return _lapack("orgqr", x.dtype)(packed[:, : len(tau)], tau, work, True)[0]


def r_factor(x: Array) -> Array:
    """Return the R of a thin QR."""
    if not isinstance(x, np.ndarray):
        return ar.do("linalg.qr", x)[1]
    if not (size := min(x.shape)):
        return x[:0]
    if size < RECURSIVE:
        packed = _lapack("geqrf", x.dtype)(x, BLOCK * x.shape[1])[0]
    else:
        packed = _lapack("geqrt", x.dtype)(32, x)[0]
    return packed[:size] * _mask_upper(size, x.shape[1])


@functools.lru_cache(maxsize=512)
def _mask_upper(rows: int, cols: int) -> np.ndarray:
    """Return a mask for the upper triangle.

    It is a view of one short array, and so cheap to keep.
    """
    steps = np.arange(-rows, cols) >= 0
    return np.lib.stride_tricks.sliding_window_view(steps, cols)[:0:-1]


def pivoted_r_factor(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the R of a QR with column pivoting, whose rows decay, and the order of its columns."""
    size = min(x.shape)
    work = (BLOCK if size > BLOCK else 3) * (x.shape[1] + 1)  # LAPACK blocks only large problems
    packed, order, *_ = _lapack("geqp3", x.dtype)(x, lwork=work)
    return packed[:size] * _mask_upper(size, x.shape[1]), order - 1


def pivoted_cholesky(gram: np.ndarray, tol: float) -> np.ndarray:
    """Return an F for which F Fᴴ is `gram`, but for pivots below `tol`."""
    packed, order, rank, _ = _lapack("pstrf", gram.dtype)(gram, tol=tol)
    return dag(packed[:rank] * _mask_upper(rank, len(gram)))[order.argsort()]


def find_heavy_columns(x: Array, least: float) -> Array:
    """Return combinations of the columns, about the heaviest first.

    It may omit those below `least`.
    """
    if not isinstance(x, np.ndarray) or len(x) > 4 * x.shape[1]:
        basis, values, _ = svd(r_factor(x.T).T if x.shape[1] > 2 * len(x) else x)
        return basis * values
    gram = x @ dag(x)
    return pivoted_cholesky(gram, max(least**2, rounding(x) * float(gram.trace().real)))


def grade_columns(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an orthonormal basis for the columns of a tall `x`, and the weight of `x` along each.

    After a pivoted factorization from the other side, this is Stewart's QLP decomposition, whose
    weights follow the squared singular values closely.
    """
    size = x.shape[1]
    packed, _, tau, *_ = _lapack("geqp3", x.dtype)(x, lwork=BLOCK * (size + 1))
    weights = row_norms(packed[:size] * _mask_upper(size, size)).astype(float) ** 2
    return _lapack("orgqr", x.dtype)(packed, tau, lwork=BLOCK * size, overwrite_a=True)[0], weights


def find_leading_span(x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return about the `count` heaviest directions of a pivoted factor, and their weights.

    It takes one step of subspace iteration from the factor's first columns.
    """
    basis = orthonormalize(x @ (dag(x) @ x[:, :count]))
    return basis, row_norms(dag(basis) @ x).astype(float) ** 2


def column_norms(x: Array) -> Array:
    """Return the norms of the columns, with ones in place of zeros, to divide by."""
    norms = row_norms(x.T) if isinstance(x, np.ndarray) else squares(x).sum(0) ** 0.5
    return norms + (norms == 0)


def normalize_rows(x: Array) -> Array:
    return x / column_norms(x.T)[:, None]


def reduce_rows(x: Array, others: Array | None = None) -> Array:
    """Return a short matrix with the Gram matrix of `x`, to the rounding of each column.

    Judging each column by its own norm keeps those that are tiny here and matter later. Any rows
    `others` count toward that norm.
    """
    rows, cols = x.shape
    if rows > cols:
        x = r_factor(x)
    if not isinstance(x, np.ndarray) or cols <= UNPIVOTED or cols > WIDE * rows:
        return x
    scales = column_norms(x if others is None else concat([others, x]))
    if rows > cols and np.count_nonzero(abs(x.diagonal()) > 8 * eps(x) * scales) > FULL_RANK * cols:
        return x  # It has nearly full rank, so pivoting would find little to drop.
    factor, order = pivoted_r_factor(x / scales)
    rank = max(1, np.count_nonzero(abs(factor.diagonal()) > 8 * eps(x)))
    return factor[:rank, order.argsort()] * scales


def invert_positive(x: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from rows r to rows t with ``x t = r``, for a nearly singular Gram `x`."""
    shift = 16 * eps(x) * float(abs(x.diagonal()).max()) or 1.0
    while True:
        shifted = x.copy(order="F")
        np.fill_diagonal(shifted, x.diagonal() + shift)
        factor, failed = _lapack("potrf", x.dtype)(shifted, overwrite_a=True, clean=False)
        if not failed:
            return lambda rows: _lapack("potrs", x.dtype)(factor, rows.T)[0].T
        shift *= 16


def split_spectrum(
    x: Array, level: float, fewest: int = 0
) -> tuple[Array, Callable[[Array], Array]]:
    """Do what `split_positive` does by a full diagonalization, with at least so many modes."""
    w, v = eigh(x)
    soft = max(fewest, int((to_host(w) <= level).sum()))
    return v.T[:soft], lambda rows: (rows @ v[:, soft:].conj() / w[soft:]) @ v.T[soft:]


def split_positive(x: Array, level: float) -> tuple[Array, Callable[[Array], Array]]:
    """Part the modes of a Gram matrix at about `level`, by a pivoted Cholesky factor.

    Return rows that span the modes below it, and a map from rows r to rows t with ``x t = r`` that
    holds if r has none of those.
    """
    if not isinstance(x, np.ndarray):
        return split_spectrum(x, level)
    packed, order, rank, _ = _lapack("pstrf", x.dtype)(x, tol=level)
    rank = rank if x.diagonal().real.max() > level else 0  # LAPACK always takes the first pivot.
    factor, stiff, others = np.asfortranarray(packed[:rank, :rank]), *np.split(order - 1, [rank])

    def solve(rows: np.ndarray) -> np.ndarray:
        solutions = np.zeros_like(rows)
        if rank:
            solutions[:, stiff] = _lapack("potrs", x.dtype)(factor, rows.T[stiff])[0].T
        return solutions

    units = np.eye(len(x), dtype=x.dtype)[others]
    return units - solve(x.T[others]) if len(others) else units, solve


def project_out(columns: Array, basis: Array) -> Array:
    """Remove from the columns their parts along the orthonormal columns of `basis`."""
    return columns - basis @ (dag(basis) @ columns)


def project_out_rows(rows: Array, basis: Array) -> Array:
    """Remove from the rows their parts along the orthonormal rows of `basis`."""
    return rows - (rows @ dag(basis)) @ basis
