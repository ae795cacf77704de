"""Matrices with explicit cores.

None is compressed in the Frobenius norm, which would lose entries that are few but matter as much
as any other.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import quimb.tensor as qtn
from quimb.tensor import MatrixProductOperator as MPO

from .._core.networks import canonicalize, list_smallest_bonds
from .._core.tensors import linalg as la
from .._core.tensors import memory
from .._input.arrays import read_finite
from .._input.checks import check_bits, check_whole
from ._cores import from_cores, read_vector_cores, submatrix


def _adder(d: int) -> np.ndarray:
    """Return the tensor for one digit of x + y = z, as (carry out, x, y, z, carry in)."""
    out, x, y, z, carry = np.ogrid[:2, :d, :d, :d, :2]
    return x + y + carry == z + d * out


def _sum_indexed(x: list[np.ndarray], carry: int, flip: bool) -> list[np.ndarray]:
    """Return the cores of M[i, j] = x[i + j + carry], with j reversed if `flip`.

    x has one more site.
    """
    cores = []
    for core in x[1:]:
        l, d, r = core.shape
        adder = _adder(d)[:, :, ::-1] if flip else _adder(d)
        cores.append(np.einsum("lzr,oijzc->loijrc", core, adder).reshape(2 * l, d, d, 2 * r))
    cores[0] = np.tensordot(x[0][0].T.reshape(1, -1), cores[0], 1)
    cores[-1] = cores[-1][..., carry : carry + 1]
    return cores


def _generator(x: Any, triangle: str | None, halves: tuple[str, str]) -> list[np.ndarray]:
    """Return a generating vector whose leading site, of size two, tells the triangles apart."""
    if triangle not in (None, *halves):
        raise ValueError(f"triangle must be None, 'upper' or 'lower', not {triangle!r}.")
    if triangle is not None:
        cores = read_vector_cores(x, "x", is_diagonal=False)
        return [np.eye(2, dtype=cores[0].dtype)[halves.index(triangle)].reshape(1, 2, 1), *cores]
    if not isinstance(x, qtn.MatrixProductState) and np.ndim(x) == 1 and len(x) % 2:
        x = np.pad(read_finite(x, "x"), (0, 1))
    cores = read_vector_cores(x, "x", is_diagonal=False)
    if len(cores) < 2 or cores[0].shape[1] != 2:
        raise ValueError(
            "A full P × P matrix needs an x of length 2P: an MPS with an extra first site of size "
            "two. For an x of length P, pass triangle='upper' or 'lower'."
        )
    return cores


def toeplitz(x: Any, triangle: str | None = None) -> MPO:
    """A P × P matrix that is constant along its diagonals.

    Parameters
    ----------
    x : MatrixProductState or array
        The generating vector. For the full matrix its length is 2P (an array may omit the last
        entry, which is unused) and ``T[i, j] = x[P - 1 + i - j]``. For a triangle its length is P.
    triangle : {None, "lower", "upper"}
        With "lower", `x` is the first column; with "upper", the first row. Both include the
        diagonal.

    Returns
    -------
    MatrixProductOperator
        With twice the bonds of `x`.

    Examples
    --------
    >>> toeplitz([1, 2, 3]).to_dense().round()
    array([[2., 1.],
           [3., 2.]])

    The summation matrix, a lower triangle of ones, of size 2^50:

    >>> toeplitz(qtn.MPS_product_state([np.ones(2)] * 50), "lower").max_bond()
    2
    """
    cores = _generator(x, "lower" if triangle == "upper" else triangle, ("upper", "lower"))
    cores = _sum_indexed(cores, carry=int(triangle is not None), flip=True)
    return from_cores([core.swapaxes(1, 2) for core in cores] if triangle == "upper" else cores)


def hankel(x: Any, triangle: str | None = None) -> MPO:
    """A P × P matrix that is constant along its antidiagonals.

    Parameters
    ----------
    x : MatrixProductState or array
        The generating vector. For the full matrix its length is 2P (an array may omit the last
        entry, which is unused) and ``H[i, j] = x[i + j]``. For a triangle its length is P.
    triangle : {None, "upper", "lower"}
        With "upper", `x` is the first row, as in ``scipy.linalg.hankel(x)``; with "lower", the
        last row. Both include the antidiagonal.

    Returns
    -------
    MatrixProductOperator
        With twice the bonds of `x`.
    """
    cores = _generator(x, triangle, ("upper", "lower"))
    return from_cores(_sum_indexed(cores, carry=int(triangle == "lower"), flip=False))


def _diagonal(x: list[np.ndarray]) -> list[np.ndarray]:
    return [np.einsum("lir,ij->lijr", core, np.eye(core.shape[1], dtype=bool)) for core in x]


def diag(x: Any) -> MPO:
    """A diagonal matrix.

    Parameters
    ----------
    x : MatrixProductState or array
        The diagonal. An array's length must be a power of two.

    Returns
    -------
    MatrixProductOperator
    """
    return from_cores(_diagonal(read_vector_cores(x, "x")))


def shift(n: int, offset: int = 1) -> MPO:
    """The 2^n × 2^n matrix with ones on one diagonal: ``numpy.eye(2**n, k=offset)``.

    Parameters
    ----------
    n : int
        The number of sites.
    offset : int
        The diagonal, above the main one if positive.

    Returns
    -------
    MatrixProductOperator
    """
    n = check_bits(n, "n", 1)
    distance = check_whole(abs(offset), "The offset's size", 0)
    cores = [_adder(2)[:, :, (distance >> bit) & 1].astype(float) for bit in range(n)][::-1]
    cores[0] = cores[0][:1] * (distance < 2**n)
    cores[-1] = cores[-1][..., :1]
    return from_cores(cores if offset > 0 else [core.swapaxes(1, 2) for core in cores])


def _below_diagonal(x: list[np.ndarray]) -> list[np.ndarray]:
    """Cores of M[j + 1, j] = x[j].

    A carry only passes digits of j that are at their maximum, so it needs a single channel.
    """
    cores, tail = [], np.ones(1, x[0].dtype)
    for core in x[::-1]:
        l, d, r = core.shape
        new = np.zeros((l + 1, d, d, r + 1), core.dtype)
        new[:l, :, :, :r] = _diagonal([core])[0]
        new[:l, :, :, r] = np.einsum("ljr,r,ij->lij", core, tail, np.eye(d, k=-1))
        tail = core[:, -1] @ tail
        size = abs(tail).max()
        new[l, 0, -1, r], tail = size, tail / (size or 1)
        cores.append(new)
    cores[0] = cores[0][..., -1:]
    cores[-1] = cores[-1][:1]
    return cores[::-1]


def tridiagonal(a: Any, b: Any, c: Any) -> MPO:
    """A tridiagonal matrix, with `a` below, `b` on and `c` above the diagonal.

    Column j holds ``c[j]``, ``b[j]`` and ``a[j]``, as in ``scipy.sparse.spdiags``. So the last
    entry of `a` and the first of `c` are unused.

    Parameters
    ----------
    a, b, c : MatrixProductState or array
        All of one length. An array `a` or `c` may leave out its unused entry.

    Returns
    -------
    MatrixProductOperator
        Whose bonds are those of the three vectors together, plus two.
    """
    main = read_vector_cores(b, "b")
    dims = [core.shape[1] for core in main]

    def side(x: Any, name: str, padding: tuple[int, int]) -> list[np.ndarray]:
        if not isinstance(x, qtn.MatrixProductState) and np.shape(x) == (2 ** len(dims) - 1,):
            x = np.pad(read_finite(x, name), padding)
        return read_vector_cores(x, name, dims)

    below = _below_diagonal(side(a, "a", (0, 1)))
    above = _below_diagonal([core[:, ::-1] for core in side(c, "c", (1, 0))])
    above = [core[:, ::-1, ::-1] for core in above]
    return from_cores(below) + from_cores(_diagonal(main)) + from_cores(above)


def hilbert(n: int, col_bits: int | None = None) -> MPO:
    """The Hilbert matrix ``1 / (i + j + 1)``, every entry to a relative 1e-13 or so.

    Parameters
    ----------
    n : int
        There are 2^n rows.
    col_bits : int, optional
        There are 2^col_bits columns; as many as rows by default.

    Returns
    -------
    MatrixProductOperator

    Notes
    -----
    A cut splits i + j + 1 into 2^m (p + t), where p is the sum of the leading digits and t, in
    (0, 2), comes from the rest. For p ≥ 1 the function 1 / (p + t) is smooth in t, and a few
    interpolation points carry it across the cut. The corner p = 0 has a channel of its own.

    Examples
    --------
    >>> hilbert(2, 1).to_dense().round(2)
    array([[1.  , 0.5 ],
           [0.5 , 0.33],
           [0.33, 0.25],
           [0.25, 0.2 ]])
    """
    n = check_bits(n, "n", 1)
    col_bits = n if col_bits is None else check_bits(col_bits, "col_bits", 0)
    sites = max(n, col_bits)
    # Functions of t are held by their values on a grid, in a basis that spans every 1 / (p + t).
    t = 1 - np.cos(np.pi * (np.arange(32) + 0.5) / 32)
    poles = np.concatenate([np.arange(1, 30), np.geomspace(30, 1e9, 60)])
    basis, weights, _ = la.svd(poles / (poles + t[:, None]))
    basis = basis[:, weights > 2e-15 * weights[0]]
    rank = basis.shape[1]
    vander = np.polynomial.chebyshev.chebvander
    series = np.linalg.solve(vander(t - 1, 31), basis)

    core, last = np.zeros((rank + 1, 2, 2, rank + 1)), np.zeros((rank + 1, 2, 2, 1))
    for i, j in np.ndindex(2, 2):
        core[1:, i, j, 1:] = (vander((i + j + t) / 2 - 1, 31) @ series).T @ basis / 2
        last[1:, i, j] = (vander((i + j + 1) / 2 - 1, 31) @ series).T / 2
        last[0, i, j] = 1 / (i + j + 1)
        if i + j:
            core[0, i, j, 1:] = 1 / (i + j + t) @ basis
    core[0, 0, 0, 0] = 1
    cores = [core] * (sites - 1) + [last]
    cores[0] = cores[0][:1]
    return submatrix(from_cores(cores), 2**n, 2**col_bits)


def prescribed(
    n: int, s: Sequence[float], *, bond: int = 5, dtype: Any = "float64", seed: Any = 0
) -> MPO:
    """A random 2^n × 2^n matrix with the singular values `s`, and zero for all others.

    Parameters
    ----------
    n : int
        The number of sites.
    s : sequence of float
        At most 2^n values, none negative.
    bond : int
        The bond of the singular vectors, except near the end, where `s` needs more room.
    dtype : dtype
        Real or complex.
    seed : int or numpy.random.Generator

    Returns
    -------
    MatrixProductOperator
        Whose bonds are the squares of the vectors' bonds.
    """
    n, bond, values = check_bits(n, "n", 1), check_whole(bond, "bond", 1), read_finite(s, "s")
    if values.ndim != 1 or np.iscomplexobj(values) or (values < 0).any():
        raise ValueError("s must be a list of real numbers, none of them negative.")
    if not 1 <= len(values) <= 2**n:
        raise ValueError(f"s has {len(values)} values. Give from 1 to 2^n = {2**n}.")
    rng = np.random.default_rng(seed)
    bonds = [1, *(max(bond, b) for b in list_smallest_bonds([2] * n, len(values))), len(values)]

    reached = [min(b, 2 ** min(site, 62)) for site, b in enumerate(bonds)]
    size = 100 * sum((l * r) ** 2 for l, r in pairwise(reached)) + 16 * bond**2 * n
    memory.require(size, f"An MPO for vectors of bond {max(bonds)}", "Lower bond, or shorten s")

    def frames() -> list[np.ndarray]:
        cores = [rng.standard_normal((l, 2, r)) for l, r in pairwise(bonds)]
        if np.dtype(dtype).kind == "c":
            cores = [core + 1j * rng.standard_normal(core.shape) for core in cores]
        return canonicalize(cores)[0]

    cores = [np.einsum("lir,mjq->lmijrq", u, v.conj()) for u, v in zip(frames(), frames())]
    cores[-1] = np.einsum("lmijrr,r->lmij", cores[-1], values)
    return from_cores([core.reshape(len(core) ** 2, 2, 2, -1).astype(dtype) for core in cores])
