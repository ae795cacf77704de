"""Whole vectors and matrices, in NumPy, for operators that are small enough.

Matrices are in units of ``2**mpo.exponent``, and vectors are rows.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .. import tensors as tn
from ..tensors import Truncation
from ..tensors import linalg as la
from .isometries import next_axes, smallest_bonds
from .mpo import MPO, as_gate
from .mps import MPS, Isometries
from .sectors import Sector

FUSED = 8
"""Sites are joined up to this size, so that each product is large enough for BLAS."""
NEGLIGIBLE = 1e-13
"""A block this much lighter than the heaviest is the rounding of a zero."""


def to_rows(mps: MPS) -> np.ndarray:
    mps = mps.dense().map(la.in_double)
    left, right = np.ones((1, 1)), np.ones((1, 1))
    for isometry in mps.left:
        left = (left @ isometry.reshape(len(isometry), -1)).reshape(-1, isometry.shape[2])
    for isometry in mps.right[::-1]:
        right = (isometry.reshape(-1, len(right)) @ right).reshape(len(isometry), -1)
    k, l, _, r = mps.block.shape
    return ((left @ mps.block.reshape(k, l, -1)).reshape(k, -1, r) @ right).reshape(k, -1)


def from_rows(
    rows: np.ndarray, sector: Sector, rule: Truncation, left: Isometries | None = None
) -> MPS:
    """An MPS with its block last, by successive SVDs. The rows may follow isometries `left`."""
    k, left = len(rows), list(left or ())
    for floor in smallest_bonds(sector.dims, k)[len(left) :]:
        bond, site = axes = next_axes(left, sector.sites)
        block = rows.reshape(k, bond, site, -1)
        columns = tn.sorted_by_charge(tn.unfold(block, 2), axes)
        left.append(tn.leading(columns, rule, min(floor, int(bond) * int(site))).basis)
        rows = tn.project_block(left[-1], block)
    return sector.part_of(left, rows.reshape(k, -1, sector.dims[-1], 1))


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
        cores = [*map(fused, groups)]
        self.gates = [as_gate(x, x.shape[1], x.shape[3]) for x in cores]
        self.dims = [x.shape[2] for x in cores]
        self.multiplications = max(mpo.shape) * sum(x.size // x.shape[2] for x in cores)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        *gates, last = self.gates
        t = x.reshape(1, 1, *self.dims)
        t = tn.push(np.ones((1, 1, 1)), gates, t) if gates else t
        return (t.reshape(-1, last.matrix.shape[1]) @ last.matrix.T).ravel()
