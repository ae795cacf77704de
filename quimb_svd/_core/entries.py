"""A start from the operator's largest entries.

Where singular vectors are localized, as for disordered or nearly diagonal operators, they sit on
large entries. A beam over single entries needs no factorization, so it can be hundreds wide.
"""

import numpy as np

from . import linalg as la
from .beam import Frames
from .chain import Chain
from .linalg import Array, Scaled


def largest_entries(chain: Chain, width: int) -> tuple[np.ndarray, np.ndarray, Scaled]:
    """The row digits, column digits and values of large entries, largest first."""
    chain = chain.canonical  # so that a path's norm is the Frobenius norm of its block
    width = max(1, min(width, 2**22 // max(len(gate.reshape(-1)) // gate.shape[2] for gate in chain.gates)))
    paths, exponent, choices = la.eye(1, chain.cores[0]), chain.exponent, []
    for core in chain.cores:
        grown = (paths @ core.reshape(len(core), -1)).reshape(-1, core.shape[3])
        kept = np.arange(len(grown))
        if len(grown) > width:
            kept = np.argpartition(-la.row_norms(grown), width)[:width]
        paths, shift = la.normalized(grown[kept])
        exponent += shift
        choices.append(kept)
    values = la.host(paths)[:, 0]
    order = current = np.argsort(-abs(values))[: np.count_nonzero(values) or 1]
    digits = []
    for kept, i, j in zip(choices[::-1], chain.row_dims[::-1], chain.col_dims[::-1]):
        current, digit = np.divmod(kept[current], i * j)
        digits.append(np.divmod(digit, j))
    rows, cols = np.array(digits[::-1]).transpose(1, 2, 0)
    return rows, cols, Scaled(values[order], exponent)


def strongest_lines(
    rows: np.ndarray, cols: np.ndarray, values: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns on which the leading singular vectors of these entries lie."""
    (rows, i), (cols, j) = (_distinct(x[: 8 * count]) for x in (rows, cols))
    matrix = np.zeros((len(rows), len(cols)), values.dtype)
    matrix[i, j] = values[: len(i)]
    left, _, right = la.svd(matrix)
    weights = la.row_norms(left[:, :count]), la.row_norms(right[:count].T)
    chosen = [np.argsort(-w)[: min(2 * count, (w > 0.05).sum() or 1)] for w in weights]
    return rows[chosen[0]], cols[chosen[1]]


def _distinct(digits: np.ndarray) -> tuple[np.ndarray, list[int]]:
    seen: dict[tuple, int] = {}
    positions = [seen.setdefault(tuple(line), len(seen)) for line in digits.tolist()]
    return np.array(list(seen)), positions


def unit_frames(digits: np.ndarray, dims: list[int], example: Array) -> Frames:
    """Frames that span the unit vectors with these digits."""
    frames, owners, bond = [], np.zeros(len(digits), int), 1
    for digit, d in zip(digits.T[:-1], dims):
        prefixes, owners = np.unique(owners * d + digit, return_inverse=True)
        frame = np.arange(bond * d)[:, None] == prefixes
        frames.append(la.like(frame.reshape(bond, d, -1), example))
        bond = len(prefixes)
    return frames
