"""Guided starts: beam searches that pick frames from the operator alone.

Each goes from left to right holding the operator projected on the frames so far, and at every
cut keeps the `width` directions that look best. It returns frames for all sites but the last.
"""

import numpy as np

from ..arrays import Array, Truncation, leading, normalized, scattered
from ..arrays import linalg as la
from ..local import best_first
from ..networks import MPO, Env, Frames, absorb, likely_codes, smallest_bonds


def resolution(mpo: MPO) -> float:
    """The least relative norm that shows in a Gram matrix, and so to a beam."""
    return 20 * la.eps(mpo.cores[0]) ** 0.5


def _column_frame(basis: Array, dim: int) -> Array:
    """A frame from a basis whose rows are ordered (column, v), as `absorb` leaves them."""
    return la.permute(basis.reshape(dim, -1, basis.shape[1]), 1, 0, 2)


def heaviest(
    mpo: MPO,
    k: int,
    width: int,
    delta: float,
    by_channel: bool = False,
    hermitian: bool = False,
) -> tuple[Frames, Frames]:
    """Keep the rows, and then the columns, with the most weight.

    The weight is the Frobenius norm, or with `by_channel` an equal share for every channel of the
    operator's bond. The second sees a low-rank term beside a vastly heavier one of full rank.
    A `hermitian` operator gets the same frames on both sides.
    """
    mpo = mpo if by_channel else mpo.canonical
    rule = Truncation(max(delta, resolution(mpo)), width)
    env, rows, cols = Env.edge(mpo).array, [], []
    floors = zip(smallest_bonds(mpo.row_dims, k), smallest_bonds(mpo.col_dims, k))
    for core, (row_floor, col_floor) in zip(mpo.cores, floors):
        t = absorb(env, core)
        size, b, j, v = t.shape
        t, unit = t.reshape(size, b, j * v), 1.0
        if by_channel:
            peaks = la.host(abs(t).sum((0, 2)))[:, None]
            unit = la.like(peaks + (peaks < la.eps(t) ** 4), t)
            t = t / unit
        t = t.reshape(size, -1)
        left = leading(t, rule, row_floor).basis
        t = (la.dag(left) @ t).reshape(-1, j * v)
        if hermitian:
            right = la.permute(left.reshape(v, j, -1), 1, 0, 2).reshape(size, -1)
        else:
            right = leading(t.T, rule, col_floor).basis.conj()
        rows.append(left.reshape(len(env), -1, left.shape[1]))
        cols.append(_column_frame(right, j))
        env, _ = normalized((t @ right).reshape(-1, b, right.shape[1]) * unit)
    return rows, cols


def lightest(mpo: MPO, k: int, width: int) -> Frames:
    """Keep the columns with the least Frobenius weight, and every row."""
    mpo = mpo.canonical
    env, frames = Env.edge(mpo).array, []
    for core, floor in zip(mpo.cores, smallest_bonds(mpo.col_dims, k)):
        t = absorb(env, core)
        size, b, j, v = t.shape
        t = t.reshape(-1, j * v)
        basis = la.eigh(la.dag(t) @ t)[1][:, : max(width, floor)]
        frames.append(_column_frame(basis, j))
        env, _ = normalized(la.triangular((t @ basis).reshape(size, -1)))
        env = env.reshape(len(env), b, -1)
    return frames


def extremal(mpo: MPO, k: int, width: int, which: str, sector: int | None = None) -> Frames:
    """Keep the lowest or highest states of a Hermitian operator traced over the sites to come.

    For a `sector`, it keeps some of each charge that an even density makes likely.
    """
    traces = [la.eye(1, mpo.cores[0])[0]]
    for core in mpo.cores[:0:-1]:
        traced = sum(core[:, i, i] for i in range(core.shape[1]))
        traces.append(normalized(traced @ traces[-1])[0])
    env, frames, codes = Env.edge(mpo).array, Frames(), np.zeros(1, int)
    for core, trace, floor in zip(mpo.cores, traces[::-1], smallest_bonds(mpo.col_dims, k)):
        t = la.permute(absorb(env, core), 0, 1, 3, 2)
        size, b, v, j = t.shape
        t = t.reshape(size, b, size)
        if sector is None or not mpo.charges:
            basis = _best(trace @ t, which, max(width, floor))
        else:
            each = max(2, width // 3 ** len(mpo.charges.symmetry.moduli))
            groups, sizes = likely_codes(mpo.charges.symmetry, sector, len(frames), codes, k, each)
            bases = [
                _best((trace @ t)[groups[q]][:, groups[q]], which, n) for q, n in sizes.items()
            ]
            basis = scattered([groups[q] for q in sizes], bases, size)
            codes = np.repeat([*sizes], [*sizes.values()])
        frames.append(basis.reshape(v, j, -1))
        t = (la.dag(basis) @ t.reshape(size, -1)).reshape(-1, size) @ basis
        env, _ = normalized(t.reshape(-1, b, basis.shape[1]))
    return frames


def _best(matrix: Array, which: str, count: int) -> Array:
    values, vectors = la.eigh(matrix)
    return vectors[:, best_first(la.host(values), which, count)]
