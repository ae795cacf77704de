"""Between lists of cores and quimb's MPOs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import quimb.tensor as qtn

from .._core.prepare import split_dense, split_diagonal
from .._core.tensors import linalg as la
from .._input.arrays import is_foreign, read_finite, read_numbers
from .._input.checks import check_length, check_whole
from .._input.cores import read_state_cores, with_exponent
from .._input.given import Given, OperatorLike, read_given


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
    check_length(len(cores := list(cores)), "cores")
    cores = [x if is_foreign(x) else read_numbers(x, f"Core {n}") for n, x in enumerate(cores)]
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
    A : MatrixProductOperator, SparseOperatorBuilder, Circuit or list of them

    Returns
    -------
    MatrixProductOperator
        With the sites, tags and index names of `A`. The solvers keep to any sector that it has.
    """
    A, given = _read(A)
    swap = {A.upper_ind(site): A.lower_ind(site) for site in A.sites}
    turned = A.conj().reindex(swap | {lower: upper for upper, lower in swap.items()})
    cores = [core.conj().swapaxes(1, 2) for core in given.cores]
    return given._replace(cores=cores, padding=given.padding and given.padding[::-1]).mark(turned)


def _read(A: OperatorLike) -> tuple[qtn.MatrixProductOperator, Given]:
    """Return an operator as a quimb MPO, which may be `A` itself, and as checked cores."""
    given = read_given(A)
    return A if isinstance(A, qtn.MatrixProductOperator) else given.to_quimb(), given


def submatrix(
    A: OperatorLike, rows: int | None = None, cols: int | None = None
) -> qtn.MatrixProductOperator:
    """The top-left corner ``A[:rows, :cols]``.

    Parameters
    ----------
    A : MatrixProductOperator, SparseOperatorBuilder, Circuit or list of them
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
    A, given = _read(A)
    cores, corner = given.cores, A.copy()
    for axis, size, name in [(1, rows, A.upper_ind), (2, cols, A.lower_ind)]:
        if size is not None:
            kept = _corner([core.shape[axis] for core in cores], check_whole(size, "The size", 1))
            cores = [core.take(range(d), axis) for core, d in zip(cores, kept)]
            # The isel of quimb 1.13 takes no slices.
            limits = dict(zip(map(name, A.gen_sites_present()), kept))
            for tensor in corner:
                tensor.modify(data=tensor.data[tuple(slice(limits.get(i)) for i in tensor.inds)])
    if given.sector and given.shapes != [core.shape[1:3] for core in cores]:
        raise ValueError(
            "The operator has a sector, which a corner of its matrix cannot keep. Build it with no "
            "sector."
        )
    return given._replace(cores=cores).mark(corner)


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


def read_vector_cores(
    x: Any, name: str, dims: Sequence[int] | None = None, is_diagonal: bool = True
) -> list[np.ndarray]:
    """The cores of a generating vector: an MPS, or an array whose length is a power of two.

    A diagonal's entries each count alone. Those of any other vector add up in each row of its
    matrix, so they are kept to the rounding of their 2-norm.
    """
    if isinstance(x, qtn.MatrixProductState):
        if hasattr(x, "block_ind"):
            raise TypeError(f"{name} is a BlockMPS. Take one of its vectors with vector(j).")
        cores = with_exponent(read_state_cores(x), float(x.exponent))
    else:
        array = read_finite(x, name)
        bits = array.size.bit_length() - 1
        if array.ndim > 2 or array.size not in array.shape or array.size != 2 ** max(bits, 1):
            raise ValueError(
                f"{name} has shape {array.shape}. Give a vector whose length is 2, 4, 8, …, "
                "padded with zeros if need be, or an MPS."
            )
        if is_diagonal:
            cores = split_diagonal(array, [2] * bits)
        else:
            split = split_dense(array.reshape(-1, 1), [2] * bits, [1] * bits, la.eps(array))
            cores = [core[:, :, 0] for core in split.cores]
    if dims is not None and [core.shape[1] for core in cores] != list(dims):
        raise ValueError(
            f"{name} has site sizes {[core.shape[1] for core in cores]}. It needs {list(dims)}."
        )
    return cores
