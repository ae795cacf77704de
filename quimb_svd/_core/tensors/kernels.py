"""The compiled loops over blocks. They see only flat arrays and the tables of `layouts`.

Each is compiled on first use, for one dtype, and cached on disk. Plain loops compile far sooner
than NumPy's functions do.
"""

from typing import Any

import numba
import numpy as np

_compiled: Any = numba.njit(cache=True, nogil=True, fastmath={"contract"})


@_compiled
def _find(charges: np.ndarray, count: int, wanted: np.ndarray, moduli: np.ndarray) -> int:
    """Return which of the first `count` charges is the `wanted` one, or -1.

    That is reduced in place.
    """
    for c in range(len(moduli)):
        if moduli[c]:
            wanted[c] %= moduli[c]
    for n in range(count):
        for c in range(len(moduli)):
            if charges[n, c] != wanted[c]:
                break
        else:
            return n
    return -1


@_compiled
def fuse(
    bond: np.ndarray,
    sizes: np.ndarray,
    small: np.ndarray,
    moduli: np.ndarray,
    charges: np.ndarray,
    table: np.ndarray,
    lengths: np.ndarray,
) -> int:
    """Fuse a bond with a small axis, and return the number of groups.

    It fills in its last three arguments: the sums of the charges in the order in which they appear,
    the group and the offset of each pair, and the length of each group.
    """
    count = np.int64(0)
    for s in range(len(small)):
        for g in range(len(bond)):
            for c in range(len(moduli)):
                charges[count, c] = bond[g, c] + small[s, c]
            group = _find(charges, count, charges[count], moduli)
            if group < 0:
                group, count = count, count + 1
            table[s, g, 0], table[s, g, 1] = group, lengths[group]
            lengths[group] += sizes[g]
    return int(count)


@_compiled
def place(
    row_charges: np.ndarray,
    heights: np.ndarray,
    row_table: np.ndarray,
    col_charges: np.ndarray,
    widths: np.ndarray,
    col_table: np.ndarray,
    totals: np.ndarray,
    moduli: np.ndarray,
) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the size, the `blocks` and the `pieces` of a layout."""
    (us, lefts, _), (vs, rights, _) = row_table.shape, col_table.shape
    blocks = np.empty((len(totals), len(heights), 4), np.int64)
    pieces = np.empty((len(totals), us * vs, lefts, 3), np.int64)
    members = np.empty((vs, len(widths) + 1, 1), np.int64)
    for v in range(vs):
        for j in range(len(widths) + 1):
            members[v, j, 0] = -1
        for h in range(rights):
            members[v, col_table[v, h, 0], 0] = h
    size, wanted = 0, np.empty((1, 1, len(moduli)), np.int64)[0, 0]
    for t in range(len(totals)):
        for i in range(len(heights)):
            for c in range(len(moduli)):
                wanted[c] = row_charges[i, c] - totals[t, c]
            j = _find(col_charges, len(widths), wanted, moduli)
            block = blocks[t, i]
            block[0], block[1], block[2], block[3] = size, heights[i], widths[j] if j >= 0 else 0, j
            size += block[1] * block[2]
        for u in range(us):
            for g in range(lefts):
                block = blocks[t, row_table[u, g, 0]]
                for v in range(vs):
                    piece, h = pieces[t, u * vs + v, g], members[v, block[3], 0]
                    across = col_table[v, h, 1] if h >= 0 else 0
                    piece[0] = block[0] + row_table[u, g, 1] * block[2] + across
                    piece[1], piece[2] = block[2], h
    return size, blocks, pieces


@_compiled
def multiply(
    a: np.ndarray,
    b: np.ndarray,
    c: np.ndarray,
    a_blocks: np.ndarray,
    b_blocks: np.ndarray,
    c_blocks: np.ndarray,
    first: int,
    step: int,
) -> None:
    """Set c = a @ b on every `step`-th group of rows. A lone vector or total serves for all."""
    for k in range(len(c)):
        x, y, z = a[k % len(a)], b[k % len(b)], c[k]
        for t in range(len(c_blocks)):
            for i in range(first, c_blocks.shape[1], step):
                left, out = a_blocks[t % len(a_blocks), i], c_blocks[t, i]
                m, inner, n = out[1], left[2], out[2]
                if n and inner:
                    start = b_blocks[t % len(b_blocks), left[3], 0]
                    np.dot(
                        x[left[0] : left[0] + m * inner].reshape(m, inner),
                        y[start : start + inner * n].reshape(inner, n),
                        z[out[0] : out[0] + m * n].reshape(m, n),
                    )
                else:
                    for entry in range(out[0], out[0] + m * n):
                        z[entry] = 0


@_compiled
def scatter(
    source: np.ndarray,
    target: np.ndarray,
    origins: np.ndarray,
    places: np.ndarray,
    heights: np.ndarray,
    widths: np.ndarray,
    moves: np.ndarray,
    weights: np.ndarray,
    transposed: bool,
    first: int,
    step: int,
) -> None:
    """For each move, add the pieces of one small index, with a weight, to those of another."""
    for k in range(len(source)):
        x, y = source[k], target[k]
        for t in range(len(origins)):
            for g in range(first, len(heights), step):
                for m in range(len(moves)):
                    origin, weight = origins[t, moves[m, 0], g], weights[m]
                    h = origin[2]
                    if h < 0:
                        continue
                    left, right = (h, g) if transposed else (g, h)
                    goal = places[t, moves[m, 1], left]
                    if goal[2] != right:
                        raise ValueError("A move does not conserve the charges.")
                    # Unsigned indices spare the test for negative ones, so the loops vectorize.
                    width, stride = np.uint64(widths[h]), np.uint64(goal[1])
                    for row in range(heights[g]):
                        at = np.uint64(origin[0] + row * origin[1])
                        if transposed:
                            to = np.uint64(goal[0] + row)
                            for col in range(width):
                                y[to + col * stride] += weight * x[at + col]
                        else:
                            to = np.uint64(goal[0] + row * goal[1])
                            for col in range(width):
                                y[to + col] += weight * x[at + col]


@_compiled
def sum_squares(
    source: np.ndarray,
    pieces: np.ndarray,
    heights: np.ndarray,
    widths: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `sums` the squared norm of the pieces of each small index."""
    for x in source:
        for t in range(len(pieces)):
            for small in range(len(sums)):
                for g in range(len(heights)):
                    start, stride, h = pieces[t, small, g]
                    for row in range(heights[g] if h >= 0 else 0):
                        for entry in x[start + row * stride : start + row * stride + widths[h]]:
                            sums[small] += entry.real**2 + entry.imag**2
