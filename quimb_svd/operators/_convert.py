"""MPOs from dense and sparse matrices."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import quimb.tensor as qtn
import scipy.sparse

from .._checks import fraction, whole
from .._core import memory
from .._core.truncation import Truncation, leading
from .._reading import to_library_of
from ._cores import finite_array, from_cores, split_array

Dims = Sequence[int] | int | None
SMALL_PRIMES = 2, 3, 5, 7, 11, 13


def site_sizes(
    row_dims: Dims, col_dims: Dims, shape: Any, pad: bool
) -> tuple[list[int], list[int]]:
    """Site sizes for both axes, the shorter list led by sites of size one."""
    rows = _axis(row_dims, "row_dims", shape[0], pad)
    cols = _axis(col_dims, "col_dims", shape[1], pad)
    n = max(len(rows), len(cols), 1)
    return [1] * (n - len(rows)) + rows, [1] * (n - len(cols)) + cols


def _axis(given: Dims, name: str, size: int, pad: bool) -> list[int]:
    size = whole(size, "Each size of the matrix", 1)
    if isinstance(given, Sequence | np.ndarray):
        dims = [whole(d, f"Each of {name}", 1) for d in given]
    elif given is None and not pad:
        dims = []
        for prime in SMALL_PRIMES:
            while size % (math.prod(dims) * prime) == 0:
                dims.append(prime)
    else:
        dims, d = [], 2 if given is None else whole(given, name, 2)
        while math.prod(dims) < size:
            dims.append(d)
    if math.prod(dims) < size or (math.prod(dims) > size and not pad):
        sites = "small sites" if given is None else f"{name}={given}"
        raise ValueError(
            f"A size of {size} does not factor into {sites}. Give {name} whose product is {size}, "
            "or pass pad=True to fill a larger size with zeros."
        )
    return dims


def from_dense(
    M: Any, row_dims: Dims = None, col_dims: Dims = None, *, tol: float = 1e-14, pad: bool = False
) -> qtn.MatrixProductOperator:
    """Split a dense matrix, square or rectangular, into an MPO.

    Parameters
    ----------
    M : array
    row_dims, col_dims : sequence of int or int, optional
        The site sizes, most significant first, or one size for all sites. By default, the prime
        factors of the matrix's sizes, if none exceeds 13. The shorter list is led by ones.
    tol : float
        The relative error allowed, in the Frobenius norm.
    pad : bool
        Whether to add rows and columns of zeros up to the sites' product, by default the next
        power of two. That adds singular values of zero, which ``which="SM"`` will find.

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
    matrix = finite_array(M, "M")
    if matrix.ndim != 2:
        raise ValueError(f"M has shape {matrix.shape}. Reshape it to (rows, columns).")
    rows, cols = site_sizes(row_dims, col_dims, matrix.shape, pad)
    matrix = np.pad(matrix, [(0, math.prod(d) - n) for d, n in zip((rows, cols), matrix.shape)])
    paired = np.arange(2 * len(rows)).reshape(2, -1).T.ravel()
    tensor = matrix.reshape(*rows, *cols).transpose(paired)
    cores = split_array(tensor, np.multiply(rows, cols).tolist(), fraction(tol, "tol", 1))
    cores = [core.reshape(len(core), i, j, -1) for core, i, j in zip(cores, rows, cols)]
    return from_cores([to_library_of(core, M) for core in cores])


def from_sparse(
    M: Any, row_dims: Dims = None, col_dims: Dims = None, *, tol: float = 1e-13, pad: bool = False
) -> qtn.MatrixProductOperator:
    """Split a scipy sparse matrix into an MPO, without ever making it dense.

    The cost follows the number of entries times the bond, so it is low for a structured matrix.

    Parameters
    ----------
    M : scipy sparse array or matrix
    row_dims, col_dims, tol, pad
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
    rows, cols = site_sizes(row_dims, col_dims, M.shape, pad)
    rule = Truncation(fraction(tol, "tol", 1) / len(rows) ** 0.5)
    entries = M.tocoo(copy=True)
    entries.sum_duplicates()
    # An explicit zero keeps the arrays from being empty.
    values = finite_array(np.concatenate([np.zeros(1, entries.dtype), entries.data]), "M")
    i, j = (np.concatenate([[0], x]).astype(np.int64) for x in (entries.row, entries.col))
    scale = abs(values).max() or 1
    rest, cores = values[:, None] / scale, []

    # From the last site on: each row of `rest` is a nonzero block, in the basis found so far.
    for di, dj in zip(rows[::-1], cols[::-1]):
        digits = i % di * dj + j % dj
        i, j, owners = _distinct(i // di, j // dj)
        if (size := 4 * len(i) * di * dj * rest[0].nbytes) > (free := memory.available()):
            raise MemoryError(
                f"M has too little structure: the bond reached {rest.shape[1]}, and the next site "
                f"needs {size / 2**30:.3g} GiB of the {free / 2**30:.3g} available. Raise tol, or "
                "use scipy.sparse.linalg.svds on M itself."
            )
        blocks = np.zeros((len(i), di * dj, rest.shape[1]), rest.dtype)
        blocks[owners, digits] = rest  # in a tie with the explicit zero, the later entry wins
        blocks = blocks.reshape(len(i), -1)
        basis = leading(blocks.T, rule).basis
        cores.append(basis.T.reshape(basis.shape[1], di, dj, -1))
        rest = blocks @ basis.conj()
    cores[-1] = np.tensordot(rest * scale, cores[-1], 1)
    return from_cores(cores[::-1])


def _distinct(i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs, and for each given pair its position among them."""
    order = np.lexsort((j, i))
    i, j = i[order], j[order]
    first = np.concatenate([[True], (i[1:] != i[:-1]) | (j[1:] != j[:-1])])
    owners = np.empty_like(order)
    owners[order] = first.cumsum() - 1
    return i[first], j[first], owners
