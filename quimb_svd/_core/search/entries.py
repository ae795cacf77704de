"""A start from the operator's largest entries.

Where singular vectors are localized, as for disordered or nearly diagonal operators, they sit on
large entries. A beam over single entries needs no factorization, so it can be hundreds wide.
"""

import math

import numpy as np

from ..networks import MPO, Isometries, basis_isometries
from ..tensors import Array, Scaled, in_common_units, normalized
from ..tensors import linalg as la

ALIGNED = 0.93
"""The mean overlap with the natural bases from which the given ones, and their zeros, are kept."""
COMPARABLE = 0.2
"""Entries below this fraction of the known values are not worth a start."""


def _natural_bases(mpo: MPO) -> tuple[MPO, list[list[Array]] | None]:
    """The canonical chain in bases that may make it sparse, and those of the rows and columns.

    They diagonalize each site's share of AAᴴ and of AᴴA. If the given bases nearly do so, they are
    kept, and None is returned: exact zeros are worth more than small improvements.
    """
    mpo = mpo.canonical
    env, bases = la.eye(1, mpo.cores[0]), []
    for core in mpo.unit_cores if max(mpo.row_dims + mpo.col_dims) <= 64 else ():
        weighed = (env @ core.reshape(len(core), -1)).reshape(core.shape)
        for axis in 1, 2:
            x, y = (
                la.permute(t, axis, 3 - axis, 0, 3).reshape(t.shape[axis], -1)
                for t in (weighed, core)
            )
            density = x @ la.dag(y) + 1e-5 * la.like(np.diag(np.arange(len(x))), x)  # breaks ties
            bases.append(la.eigh(density if axis == 1 else density.conj())[1])
        env = la.dag(core.reshape(-1, core.shape[3])) @ weighed.reshape(-1, core.shape[3])
    if sum(float(abs(basis).max()) ** 2 for basis in bases) >= ALIGNED * len(bases):
        return mpo, None
    rows, cols = bases[::2], bases[1::2]
    cores = [
        la.permute(la.dag(u) @ la.permute(core, 0, 3, 1, 2) @ v, 0, 2, 3, 1)
        for u, core, v in zip(rows, mpo.cores, cols)
    ]
    return MPO(cores, mpo.exponent), [rows, cols]


def entry_isometries(mpo: MPO, width: int, count: int, least: Scaled) -> list[Isometries] | None:
    """Row and column isometries around the largest entries, unless these are far below `least`."""
    mpo, bases = _natural_bases(mpo)
    rows, cols, values = _largest_entries(mpo, width)
    found, known = in_common_units(Scaled(abs(values.mantissas), values.exponent), least)
    if not found[0] > COMPARABLE * abs(known).min():
        return None
    lines = _strongest_lines(rows, cols, values.mantissas, count)
    dims = mpo.row_dims, mpo.col_dims
    isometries = [
        basis_isometries(digits, d[:-1], mpo.cores[0])[0] for digits, d in zip(lines, dims)
    ]
    return (
        [[u @ x for u, x in zip(*side)] for side in zip(bases, isometries)] if bases else isometries
    )


def _largest_entries(mpo: MPO, width: int) -> tuple[np.ndarray, np.ndarray, Scaled]:
    """The row digits, column digits and values of large entries, largest first.

    The mpo is canonical, so that a path's norm is the Frobenius norm of its block.
    """
    width = max(1, min(width, 2**22 // max(math.prod(core.shape[1:]) for core in mpo.cores)))
    paths, exponent, choices = la.eye(1, mpo.cores[0]), mpo.exponent, []
    for core in mpo.cores:
        grown = (paths @ core.reshape(len(core), -1)).reshape(-1, core.shape[3])
        kept = np.arange(len(grown))
        if len(grown) > width:
            kept = np.argpartition(-la.row_norms(grown), width)[:width]
        paths, shift = normalized(grown[kept])
        exponent += shift
        choices.append(kept)
    values = la.host(paths)[:, 0]
    order = current = np.argsort(-abs(values))[: np.count_nonzero(values) or 1]
    digits = []
    for kept, i, j in zip(choices[::-1], mpo.row_dims[::-1], mpo.col_dims[::-1]):
        current, digit = np.divmod(kept[current], i * j)
        digits.append(np.divmod(digit, j))
    rows, cols = np.array(digits[::-1]).transpose(1, 2, 0)
    return rows, cols, Scaled(values[order], exponent)


def _strongest_lines(
    rows: np.ndarray, cols: np.ndarray, values: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns on which the leading singular vectors of these entries lie."""
    (rows, i), (cols, j) = _distinct(rows), _distinct(cols)
    # A cluster of middling entries can beat a large one, so rank them by their lines' sums too.
    sums = np.bincount(i, abs(values))[i] * np.bincount(j, abs(values))[j]
    best = np.union1d(np.arange(len(values))[: 2 * count], np.argsort(-sums)[: 4 * count])
    (used_rows, i), (used_cols, j) = (np.unique(x[best], return_inverse=True) for x in (i, j))
    rows, cols = rows[used_rows], cols[used_cols]
    matrix = np.zeros((len(rows), len(cols)), values.dtype)
    matrix[i, j] = values[best]
    left, _, right = la.svd(matrix)
    weights = la.row_norms(left[:, :count]), la.row_norms(right[:count].T)
    chosen = [np.argsort(-w)[: min(2 * count, (w > 0.05).sum() or 1)] for w in weights]
    return rows[chosen[0]], cols[chosen[1]]


def _distinct(digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of `digits`, and for each row its position among them."""
    digits = np.ascontiguousarray(digits, np.int32)
    keys = digits.view(f"V{digits[0].nbytes}").ravel()
    _, firsts, positions = np.unique(keys, return_index=True, return_inverse=True)
    return digits[firsts], positions
