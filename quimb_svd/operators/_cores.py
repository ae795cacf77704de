"""Between lists of cores and quimb's MPOs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import quimb.tensor as qtn

from .._core.tensors import linalg as la
from .._input.arrays import finite_array, is_foreign, numbers_of
from .._input.checks import whole
from .._input.cores import operator_cores, state_cores, with_exponent
from .._input.given import OperatorLike, as_mpo


def from_cores(cores: Sequence[Any]) -> qtn.MatrixProductOperator:
    """Make an MPO of tensor-train cores, as ttpy and scikit_tt hold them.

    Parameters
    ----------
    cores : sequence of arrays
        Each shaped (left, row, column, right), with outer bonds of size one. The first core
        carries the most significant digit. ttpy puts it last: to keep its order of rows and
        columns, pass ``[c.transpose(3, 1, 2, 0) for c in cores[::-1]]``.

    Returns
    -------
    MatrixProductOperator

    Examples
    --------
    >>> from_cores([np.ones((1, 2, 3, 4)), np.ones((4, 5, 1, 1))]).to_dense().shape
    (10, 3)
    """
    cores = [x if is_foreign(x) else numbers_of(x, f"Core {n}") for n, x in enumerate(cores)]
    if not cores:
        raise ValueError("There are no cores. Give at least one.")
    left = 1
    for n, core in enumerate(cores):
        if core.ndim != 4:
            raise ValueError(
                f"Core {n} has shape {tuple(core.shape)}. Reshape it to (left, row, column, right)."
            )
        if core.shape[0] != left:
            raise ValueError(
                f"Core {n} has a left bond of {core.shape[0]} where {left} is needed. "
                "Check that the axes are (left, row, column, right)."
            )
        left = core.shape[3]
    if left != 1:
        raise ValueError(f"The last core has a right bond of {left}. It must be 1.")
    cores = [1 * core for core in cores]  # so that the MPO shares nothing with the caller
    cores[0] = cores[0][0]
    cores[-1] = cores[-1][..., 0]
    return qtn.MatrixProductOperator(cores, shape="ludr")


def adjoint(A: OperatorLike) -> qtn.MatrixProductOperator:
    """The conjugate transpose. quimb's ``A.H`` only conjugates.

    Parameters
    ----------
    A : MatrixProductOperator, SparseOperatorBuilder or list of them

    Returns
    -------
    MatrixProductOperator
        With the sites, tags and index names of `A`.
    """
    A = as_mpo(A)
    swap = {A.upper_ind(site): A.lower_ind(site) for site in A.sites}
    return A.conj().reindex(swap | {lower: upper for upper, lower in swap.items()})


def submatrix(
    A: OperatorLike, rows: int | None = None, cols: int | None = None
) -> qtn.MatrixProductOperator:
    """The top-left corner ``A[:rows, :cols]``.

    Parameters
    ----------
    A : MatrixProductOperator, SparseOperatorBuilder or list of them
    rows, cols : int, optional
        The size of the corner; all by default. Each must be the product of the last few site
        sizes and a part of the one before: for sites of size two, any power of two.

    Returns
    -------
    MatrixProductOperator
        On the same sites, the leading ones shrunk to size one.

    Examples
    --------
    >>> submatrix(qtn.MPO_identity(4), rows=8, cols=2).to_dense().shape
    (8, 2)
    """
    A = as_mpo(A)
    cores, corner = operator_cores(A), A.copy()
    for axis, size, name in [(1, rows, A.upper_ind), (2, cols, A.lower_ind)]:
        if size is not None:
            kept = _corner([core.shape[axis] for core in cores], whole(size, "The size", 1))
            # The isel of quimb 1.13 takes no slices.
            limits = dict(zip(map(name, A.gen_sites_present()), kept))
            for tensor in corner:
                tensor.modify(data=tensor.data[tuple(slice(limits.get(i)) for i in tensor.inds)])
    return corner


def _corner(dims: list[int], size: int) -> list[int]:
    kept, rest = [], size
    for d in dims[::-1]:
        if rest > d and rest % d:
            break
        kept.append(min(d, rest))
        rest //= kept[-1]
    if rest != 1:
        raise ValueError(
            f"A corner of size {size} does not fit sites of sizes {dims}. Choose a product of the "
            "last site sizes, such as a power of two, that is no larger than the matrix."
        )
    return kept[::-1]


def row_space(tall: np.ndarray, delta: float) -> np.ndarray:
    """Orthonormal rows that span those of a matrix, but for a relative Frobenius norm `delta`.

    One long QR or SVD, such as quimb's, adds up millions of equal terms, and its rounding then
    passes for rank. A tree of short ones errs by a few units in the last place at any height.
    """
    cols = tall.shape[1]
    while len(tall) > (leaf := max(32, 8 * cols)):
        full = len(tall) // leaf * leaf
        factors = np.linalg.qr(tall[:full].reshape(-1, leaf, cols), mode="r")
        tall = np.concatenate([np.reshape(factors, (-1, cols)), tall[full:]])
    _, values, rows = la.svd(tall)
    tails = np.cumsum(values[::-1] ** 2)
    return rows[: max(1, np.count_nonzero(tails > delta**2 * tails[-1]))]


def cut_tolerance(tol: float, cuts: int, dtype: np.dtype) -> float:
    """What each cut may discard: its share of `tol`, and always rounding."""
    return max(tol / max(1, cuts) ** 0.5, float(np.finfo(dtype).eps), 12 * np.finfo(float).eps)


def split_array(array: np.ndarray, dims: Sequence[int], tol: float = 0.0) -> list[np.ndarray]:
    """Cores (left, site, right) by successive SVDs, with a relative Frobenius error of `tol`."""
    delta, scale = cut_tolerance(tol, len(dims) - 1, array.dtype), abs(array).max() or 1
    cores, rest = [], array.reshape(1, -1).astype(np.result_type(array, float)) / scale
    for d in dims[:-1]:
        matrix = rest.reshape(len(rest) * d, -1)
        basis = row_space(matrix.T, delta).T
        cores.append(basis.reshape(len(rest), d, -1))
        rest = basis.conj().T @ matrix
    return [core.astype(array.dtype) for core in (*cores, scale * rest[..., None])]


def vector_cores(x: Any, name: str, dims: Sequence[int] | None = None) -> list[np.ndarray]:
    """The cores of a generating vector: an MPS, or an array whose length is a power of two."""
    if isinstance(x, qtn.MatrixProductState):
        if hasattr(x, "block_ind"):
            raise TypeError(f"{name} is a BlockMPS. Take one of its vectors with vector(j).")
        cores = with_exponent(state_cores(x), float(x.exponent))
    else:
        array = finite_array(x, name)
        bits = array.size.bit_length() - 1
        if array.ndim > 2 or array.size not in array.shape or array.size != 2 ** max(bits, 1):
            raise ValueError(
                f"{name} has shape {array.shape}. Give a vector whose length is 2, 4, 8, …, "
                "padded with zeros if need be, or an MPS."
            )
        cores = split_array(array, [2] * bits)
    if dims is not None and [core.shape[1] for core in cores] != list(dims):
        raise ValueError(
            f"{name} has site sizes {[core.shape[1] for core in cores]}. It needs {list(dims)}."
        )
    return cores
