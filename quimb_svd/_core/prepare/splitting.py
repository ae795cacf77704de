"""Cores from the entries of a matrix, one site at a time from the last.

At each cut the matrix is a table of blocks, and each block is a row of coefficients on the
operators that the later cores hold. A basis for those rows is the next core.

By default only rounding is dropped, in the spectral norm. The Frobenius norm of a large matrix is
far above that, so a truncated SVD would take a single entry, well above rounding, for noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..tensors import EPS, memory
from ..tensors import linalg as la
from .balancing import bound_log_blocks

NOISE = 1e-14
"""In double precision, this part of a block counts as the rounding of its entries."""
LEAF_ROWS = 32
"""A tall matrix is factored in pieces of at least this many rows."""
LEAF_SHAPE = 8
"""The pieces also have at least this many rows for each column."""


class Split(NamedTuple):
    """The cores of a matrix, with their error."""

    cores: list[np.ndarray]
    """These are shaped (left, row, column, right)."""
    error: float
    """This is the Frobenius norm of what a `tol` has dropped, or zero if that is rounding."""


def split_dense(matrix: np.ndarray, rows: Sequence[int], cols: Sequence[int], tol: float) -> Split:
    """Split a matrix into sites of these sizes.

    A `tol` above zero is the relative Frobenius error.
    """
    splitter = _Splitter(matrix, len(rows), tol)
    rest = splitter.rescale(matrix)[..., None]
    for di, dj in zip(rows[::-1], cols[::-1]):
        m, n = len(rest) // di, rest.shape[1] // dj
        blocks = rest.reshape(m, di, n, dj, -1).swapaxes(1, 2).reshape(m * n, di, dj, -1)
        rest = splitter.take_site(blocks, max(m, n)).reshape(m, n, -1)
    return splitter.finish(rest[0])


def split_sparse(
    i: np.ndarray,
    j: np.ndarray,
    values: np.ndarray,
    rows: Sequence[int],
    cols: Sequence[int],
    tol: float,
) -> Split:
    """Split a matrix that is given by at least one entry. Of two in one place, the later counts."""
    splitter = _Splitter(values, len(rows), tol)
    rest = splitter.rescale(values)[:, None]
    for di, dj in zip(rows[::-1], cols[::-1]):
        down, across = i % di, j % dj
        i, j, owners = _find_distinct(i // di, j // dj)
        memory.require(
            4 * len(i) * di * dj * rest[0].nbytes,
            f"M has too little structure: the bond reached {rest.shape[1]}, and the next site, of "
            f"{di} × {dj},",
            "Pass pad=True for small sites, raise tol, or use scipy.sparse.linalg.svds on M",
        )
        blocks = np.zeros((len(i), di, dj, rest.shape[1]), rest.dtype)
        blocks[owners, down, across] = rest
        in_line = max(np.unique(x, return_counts=True)[1].max() for x in (i, j))
        rest = splitter.take_site(blocks, int(in_line))
    return splitter.finish(rest)


def split_diagonal(values: np.ndarray, dims: Sequence[int]) -> list[np.ndarray]:
    """Split a vector into cores (left, site, right), to the rounding of its largest entry."""
    splitter = _Splitter(values, len(dims), 0.0)
    rest = splitter.rescale(values).reshape(-1, 1)
    for d in dims[::-1]:
        blocks = rest.reshape(-1, d, 1, rest.shape[1]) * np.eye(d)[..., None]
        rest = splitter.take_site(blocks, 1)
    return [np.einsum("aiib->aib", x).copy() for x in splitter.finish(rest).cores]


class _Splitter:
    """The cores so far, for one matrix. It works in double precision, on entries of order one."""

    def __init__(self, entries: np.ndarray, sites: int, tol: float) -> None:
        self.dtype, self.scale = entries.dtype, float(abs(entries).max()) or 1.0
        self.noise = max(NOISE, 2 * la.eps(entries))
        self.delta = tol and max(tol / sites**0.5, la.eps(entries), 12 * EPS)
        self.cores, self.lost = list[np.ndarray](), 0.0

    def rescale(self, entries: np.ndarray) -> np.ndarray:
        return la.to_double(entries) / self.scale

    def take_site(self, blocks: np.ndarray, in_line: int) -> np.ndarray:
        """Add the core for blocks shaped (block, row, column, right). Return their coefficients.

        `in_line` is the most blocks that share a row or a column of the table.
        """
        matrix = blocks.reshape(len(blocks), -1)
        if self.delta:
            basis, lost = _find_leading_rows(matrix, self.delta)
            self.lost = math.hypot(self.lost, lost)
        else:
            basis = _span_rows(matrix, in_line, self.noise)
        core, rest = basis.reshape(-1, *blocks.shape[1:]), matrix @ la.dag(basis)
        if not self.delta:  # Coefficients then show how much a block adds to the spectral norm.
            weights = np.linalg.norm(core, axis=3, keepdims=True)
            sizes = np.exp2(np.minimum(bound_log_blocks(weights)[:, 0], 0))
            core, rest = core / sizes[:, None, None, None], rest * sizes
        self.cores.insert(0, core)
        return rest

    def finish(self, rest: np.ndarray) -> Split:
        """Return the cores, given the coefficients of the one block that is the whole matrix."""
        first, *others = self.cores
        cores = np.tensordot(rest * self.scale, first, 1), *others
        return Split([x.astype(self.dtype) for x in cores], self.lost * self.scale)


def _span_rows(matrix: np.ndarray, in_line: int, noise: float) -> np.ndarray:
    """Return orthonormal rows that hold each row of a matrix but for the part `noise` of it.

    Small rows may lose more: so much that a whole line of them adds up to that part of the largest.
    A pivoted QR takes one row at a time, so unlike an SVD it sums no rounding over millions.
    """
    sizes = la.row_norms(matrix)
    columns = matrix.T / np.maximum(sizes, (sizes.max() or 1.0) / in_line)
    factor, order = la.pivoted_r_factor(columns)
    rank = max(1, int(np.count_nonzero(abs(factor.diagonal()) > noise)))
    used = np.flatnonzero(matrix.any(0))
    if rank == len(used):  # Unit vectors keep the zeros, and add no rounding.
        return (used[:, None] == np.arange(matrix.shape[1])).astype(matrix.dtype)
    return la.orthonormalize(columns[:, order[:rank]]).T


def _find_leading_rows(tall: np.ndarray, delta: float) -> tuple[np.ndarray, float]:
    """Return orthonormal rows for all but the part `delta` of a matrix, and the norm left out.

    One long QR or SVD, such as quimb's, adds up millions of equal terms, and its rounding then
    passes for rank. A tree of short ones errs by a few units in the last place at any height.
    """
    cols = tall.shape[1]
    while len(tall) > (leaf := max(LEAF_ROWS, LEAF_SHAPE * cols)):
        full = len(tall) // leaf * leaf
        factors = np.linalg.qr(tall[:full].reshape(-1, leaf, cols), mode="r")
        tall = np.concatenate([np.reshape(factors, (-1, cols)), tall[full:]])
    _, values, rows = la.svd(tall)
    tails = np.cumsum(values[::-1] ** 2)
    rank = max(1, int(np.count_nonzero(tails > delta**2 * tails[-1])))
    return rows[:rank], la.length(values[rank:])


def _find_distinct(i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct pairs, and for each given pair its position among them."""
    order = np.lexsort((j, i))
    i, j = i[order], j[order]
    first = np.concatenate([[True], (i[1:] != i[:-1]) | (j[1:] != j[:-1])])
    owners = np.empty_like(order)
    owners[order] = first.cumsum() - 1
    return i[first], j[first], owners
