"""Whole vectors and matrices, in NumPy, for operators that are small enough.

Matrices are in units of ``2**mpo.exponent``, and vectors are rows.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from ..arrays import Array, Truncation, leading
from ..arrays import linalg as la
from .block_tt import BlockTT, unfold
from .frames import smallest_bonds
from .mpo import MPO
from .projected import push

FUSED = 8
"""Sites are joined up to this size, so that each product is large enough for BLAS."""
NEGLIGIBLE = 1e-13
"""A block this much lighter than the heaviest is the rounding of a zero."""


def to_rows(train: BlockTT) -> np.ndarray:
    train = train.map(la.in_double)
    left, right = np.ones((1, 1)), np.ones((1, 1))
    for frame in train.left:
        left = (left @ frame.reshape(len(frame), -1)).reshape(-1, frame.shape[2])
    for frame in train.right[::-1]:
        right = (frame.reshape(-1, len(right)) @ right).reshape(len(frame), -1)
    k, l, _, r = train.block.shape
    return ((left @ train.block.reshape(k, l, -1)).reshape(k, -1, r) @ right).reshape(k, -1)


def from_rows(
    rows: np.ndarray, dims: list[int], rule: Truncation, left: Sequence[Array] = ()
) -> BlockTT:
    """A train with its block last, by successive SVDs. The rows may continue the frames `left`."""
    k, frames = len(rows), list(left)
    bond = frames[-1].shape[2] if frames else 1
    for d, floor in zip(dims[len(left) :], smallest_bonds(dims, k)[len(left) :]):
        basis = leading(unfold(rows, bond * d), rule, min(floor, bond * d)).basis
        frames.append(basis.reshape(bond, d, -1))
        rows, bond = la.dag(basis) @ rows.reshape(k, bond * d, -1), basis.shape[1]
    return BlockTT(frames, rows.reshape(k, bond, -1, 1), [])


def fused(cores: Sequence[np.ndarray]) -> np.ndarray:
    """One core for all these sites."""
    if len(cores) == 1:
        return cores[0]
    x, y = fused(cores[: len(cores) // 2]), fused(cores[len(cores) // 2 :])
    both = np.tensordot(x, y, 1).transpose(0, 1, 3, 2, 4, 5)
    return both.reshape(len(x), x.shape[1] * y.shape[1], x.shape[2] * y.shape[2], -1)


def to_matrix(mpo: MPO) -> np.ndarray:
    return fused([la.in_double(core) for core in mpo.cores])[0, :, :, 0]


def to_sparse(mpo: MPO, most: float) -> Any:
    """A CSR matrix, or None if it has more than `most` entries. Any gauge will do."""
    canonical = mpo.canonical  # so that a path's norm is that of its block
    paths, rows, cols = np.ones((1, 1)), np.zeros(1, int), np.zeros(1, int)
    for core in canonical.cores:
        a, i, j, b = core.shape
        if len(paths) * i * j * b > 16 * most:
            return None
        paths = (paths @ la.in_double(core).reshape(a, -1)).reshape(len(paths) * i * j, b)
        sizes = la.row_norms(paths)
        kept = np.flatnonzero(sizes > max(NEGLIGIBLE, 10 * la.eps(core)) * sizes.max(initial=0))
        if len(kept) > most:
            return None
        parents, digits = np.divmod(kept, i * j)
        paths, rows, cols = (
            paths[kept],
            rows[parents] * i + digits // j,
            cols[parents] * j + digits % j,
        )
    values = paths[:, 0] * 2.0 ** (canonical.exponent - mpo.exponent)
    return scipy.sparse.csr_array((values, (rows, cols)), mpo.shape)


class Product:
    """The operator on a whole vector, a few sites at a time."""

    def __init__(self, mpo: MPO) -> None:
        groups: list[list[np.ndarray]] = []
        for core in map(la.in_double, mpo.cores):
            if groups and math.prod(max(x.shape[1:3]) for x in [*groups[-1], core]) <= FUSED:
                groups[-1].append(core)
            else:
                groups.append([core])
        self.gates = [np.ascontiguousarray(fused(x).transpose(1, 3, 0, 2)) for x in groups]
        self.multiplications = max(mpo.shape) * sum(x.size // x.shape[3] for x in self.gates)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        *gates, last = self.gates
        t = push(np.ones((1, 1, 1)), gates, x[None])
        return (t @ last.reshape(len(last), -1).T).ravel()
