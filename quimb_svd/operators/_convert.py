"""MPOs from dense and sparse matrices."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import quimb.tensor as qtn
import scipy.sparse

from .._core.prepare import Split, split_dense, split_sparse
from .._core.tensors import memory
from .._input.arrays import read_finite, to_library_of
from .._input.checks import check_length, check_number, check_whole
from .._input.cores import Layout
from .._input.given import Given
from ._cores import from_cores

Dims = Sequence[int] | int | None
SMALL_PRIMES = 2, 3, 5, 7, 11, 13


def choose_site_sizes(
    row_dims: Dims, col_dims: Dims, shape: Any, pad: bool
) -> tuple[list[int], list[int]]:
    """Return the site sizes for both axes. Sites of size one lead the shorter list."""
    rows = _axis(row_dims, "row_dims", shape[0], pad)
    cols = _axis(col_dims, "col_dims", shape[1], pad)
    n = max(len(rows), len(cols), 1)
    return [1] * (n - len(rows)) + rows, [1] * (n - len(cols)) + cols


def _axis(given: Dims, name: str, size: int, pad: bool) -> list[int]:
    size = check_whole(size, "Each size of the matrix", 1)
    if isinstance(given, Sequence | np.ndarray):
        check_length(len(given), name)
        dims = [check_whole(d, f"Each of {name}", 1) for d in given]
    elif given is None and not pad:
        dims = []
        for prime in SMALL_PRIMES:
            while size % (math.prod(dims) * prime) == 0:
                dims.append(prime)
        if (rest := size // math.prod(dims)) > 1:
            dims.append(rest)
    else:
        dims, d = [], 2 if given is None else check_whole(given, name, 2)
        while math.prod(dims) < size:
            dims.append(d)
    if math.prod(dims) < size or (math.prod(dims) > size and not pad):
        raise ValueError(
            f"A size of {size} does not factor into {name}={given}. Give sizes whose product is "
            f"{size}, or pass pad=True to fill a larger size."
        )
    return dims


def _plan_padding(
    shape: tuple[int, int], row_dims: Dims, col_dims: Dims, pad: bool, value: Any
) -> tuple[list[int], list[int], tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Return the site sizes, and the places and the value of the padding's diagonal."""
    value, (m, n) = read_finite(value, "pad_value"), shape
    if value.ndim or (value and not pad):
        raise ValueError("pad_value must be one number, and needs pad=True.")
    rows, cols = choose_site_sizes(row_dims, col_dims, shape, pad)
    if value and m != n and (row_dims if m > n else col_dims) is None:
        # Each padded line of the short side needs one of the long side to hold its entry.
        size = abs(m - n) + math.prod(cols if m > n else rows)
        rows, cols = choose_site_sizes(row_dims, col_dims, (size, n) if m > n else (m, size), pad)
    count = min(math.prod(rows) - m, math.prod(cols) - n) if value else 0
    if value and min(shape) + count < min(math.prod(rows), math.prod(cols)):
        raise ValueError(
            "The padding would still add singular values of zero: the longer side needs at least "
            f"as many new lines as the shorter. Give larger {'row' if m > n else 'col'}_dims."
        )
    return rows, cols, (m + np.arange(count), n + np.arange(count)), value


def _widen_dtype(array: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Return the array in a dtype of the same precision that holds the value."""
    return array.astype(np.result_type(array, np.complex64), copy=False) if value.imag else array


def from_dense(
    M: Any,
    row_dims: Dims = None,
    col_dims: Dims = None,
    *,
    tol: float = 0.0,
    pad: bool = False,
    pad_value: complex = 0,
) -> qtn.MatrixProductOperator:
    """Split a dense matrix, square or rectangular, into an MPO.

    Parameters
    ----------
    M : array
        Or anything that converts to one, such as a pandas table.
    row_dims, col_dims : sequence of int or int, optional
        The site sizes, most significant first, or one size for all sites. By default, the prime
        factors of the matrix's sizes up to 13, and one last site for what remains. The shorter
        list is led by ones.
    tol : float
        The relative error allowed, in the Frobenius norm. What it drops counts toward the
        `value_errors` of later results. By default only rounding is dropped, in the spectral norm.
    pad : bool
        Whether to add rows and columns up to the sites' product, by default the next power of two.
    pad_value : number
        The diagonal of the padding: the result is ``block_diag(M, pad_value * I)``. The solvers
        keep it out of the values of a square M. For any other M they refuse to return it, so choose
        it far from the end that you want.

    Returns
    -------
    MatrixProductOperator

    Examples
    --------
    >>> from_dense(np.ones((12, 4))).to_dense().shape
    (12, 4)
    """
    if scipy.sparse.issparse(M):
        raise TypeError("M is sparse. Use from_sparse, which never makes it dense.")
    matrix = read_finite(M, "M")
    if matrix.ndim != 2:
        raise ValueError(f"M has shape {matrix.shape}. Reshape it to (rows, columns).")
    shape = len(matrix), matrix.shape[1]
    rows, cols, diagonal, value = _plan_padding(shape, row_dims, col_dims, pad, pad_value)
    size = 4 * matrix.itemsize * (math.prod(rows + cols) - matrix.size)
    memory.require(size, "The padding", "Give smaller row_dims and col_dims")
    widths = [(0, math.prod(d) - n) for d, n in zip((rows, cols), matrix.shape)]
    matrix = np.pad(_widen_dtype(matrix, value), widths)
    matrix[diagonal] = value if value.imag else value.real
    split = split_dense(matrix, rows, cols, check_number(tol, "tol", 1))
    return _to_quimb(split, shape, M)


def _to_quimb(split: Split, shape: tuple[int, int], example: Any) -> qtn.MatrixProductOperator:
    """Return the MPO, with tags for any padding beyond `shape` and for any error above rounding."""
    A = from_cores([to_library_of(core, example) for core in split.cores])
    log_error = math.log2(split.error) if split.error else -math.inf
    return Given(split.cores, Layout.of(A), padding=shape, log_error=log_error).mark(A)


def from_sparse(
    M: Any,
    row_dims: Dims = None,
    col_dims: Dims = None,
    *,
    tol: float = 0.0,
    pad: bool = False,
    pad_value: complex = 0,
) -> qtn.MatrixProductOperator:
    """Split a scipy sparse matrix into an MPO, without ever making it dense.

    The cost follows the number of entries times the bond, so it is low for a structured matrix.

    Parameters
    ----------
    M : scipy sparse array or matrix
    row_dims, col_dims, tol, pad, pad_value
        As for `from_dense`.

    Returns
    -------
    MatrixProductOperator

    Examples
    --------
    >>> from_sparse(scipy.sparse.diags([1.0, 2, 3], [-1, 0, 1], (1024, 1024))).max_bond()
    3
    """
    if not scipy.sparse.issparse(M) or M.ndim != 2:
        raise TypeError(f"M must be a scipy sparse matrix, not {type(M).__name__}. Use from_dense.")
    rows, cols, diagonal, value = _plan_padding(M.shape, row_dims, col_dims, pad, pad_value)
    entries = M.tocoo(copy=True)
    entries.sum_duplicates()
    data = _widen_dtype(read_finite(entries.data, "M"), value)
    # An explicit zero keeps the arrays from being empty.
    padding = [value if value.imag else value.real] * len(diagonal[0])
    values = np.concatenate([[0.0], data, padding]).astype(data.dtype)
    i, j = (np.concatenate([[0], *x]) for x in zip((entries.row, entries.col), diagonal))
    return _to_quimb(
        split_sparse(i, j, values, rows, cols, check_number(tol, "tol", 1)), M.shape, None
    )
