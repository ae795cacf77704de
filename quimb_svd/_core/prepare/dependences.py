"""Finding the channels of a core that are sums of its other channels, so that they can be dropped.

There are two ways. An interpolation keeps some channels as they are, and so keeps a core's zeros.
An orthonormal basis mixes them, but also finds relations that rounding has blurred.
"""

import math
from typing import NamedTuple

import numpy as np

from ..tensors import TINY
from ..tensors import linalg as la
from .balancing import flip

LARGEST_BOND = 1000
"""Beyond this bond, looking for structure costs more than it is likely to save."""


class Relations(NamedTuple):
    """Some columns of a matrix in terms of the rest: ``matrix[:, others] ≈ matrix @ weights``."""

    others: np.ndarray
    weights: np.ndarray


class Interpolation(NamedTuple):
    """The columns of a matrix, divided into independent ones and those that are sums of them."""

    chosen: np.ndarray
    others: np.ndarray
    factor: np.ndarray
    """This is the R factor of the `chosen` columns followed by the `others`."""

    def solve_weights(self) -> np.ndarray:
        """Return the array (chosen, other) that writes each other column in the chosen ones."""
        return np.linalg.solve(*np.hsplit(self.factor, [len(self.chosen)]))


def find_multiples(matrix: np.ndarray, noise: float) -> Relations:
    """Find the columns that are multiples of an earlier one. Equal columns give exact weights."""
    shared = _find_shared(abs(matrix) > noise * abs(matrix).max(0))
    weights = np.zeros((matrix.shape[1], len(shared)), matrix.dtype)
    if not len(shared):
        return Relations(shared, weights)
    part = (part := matrix[:, shared])[part.any(1)]
    units, own = la.normalize_rows(part.T), np.arange(len(shared))
    first = (abs(units.conj() @ units.T) > 1 - noise**0.5).argmax(0)
    pivots = abs(part).argmax(0)[first]
    weights[shared[first], own] = ratios = part[pivots, own] / part[pivots, first]
    equal = abs(part[:, first] * ratios - part).max(0) <= noise / 4 * abs(part).max(0)
    found = equal & (first != own) & (first[first] == first)
    return Relations(shared[found], weights[:, found])


def find_combinations(matrix: np.ndarray, preferred: np.ndarray, noise: float) -> Relations:
    """Find the columns that are sums of others but for the part `noise`.

    The `preferred` are kept.
    """
    scales = (1 + preferred) / np.maximum(la.row_norms(matrix.T), TINY)
    filled = abs(scaled := matrix * scales) > noise
    shared, others = _find_shared(filled), np.zeros(0, int)
    weights = np.zeros((len(scales),) * 2, matrix.dtype)
    for group in group_columns(filled[:, shared]) if len(shared) else ():
        part = scaled[:, members := shared[group]]
        found = choose_independent(part[part.any(1)], noise)
        if len(found.others):
            basis, rest = members[found.chosen], members[found.others]
            solved = found.solve_weights()
            solved[abs(solved) < noise / 8] = 0
            weights[np.ix_(basis, rest)] = solved * scales[basis, None] / scales[rest]
            others = np.concatenate([others, rest])
    return Relations(others, weights[:, others])


def _find_shared(filled: np.ndarray) -> np.ndarray:
    """Return the columns that may be in a relation: none that is empty, or has a row to itself."""
    return np.flatnonzero(filled.any(0) & ~filled[filled.sum(1) == 1].any(0))


def minimize_bonds(cores: list[np.ndarray], noise: float) -> list[np.ndarray]:
    """Drop the dependent channels on every cut, by an orthonormal basis from each end in turn.

    The cores must come from `level_channels`, so that what is small in one is small in the
    operator.
    """
    for _ in range(2):
        cores = list(cores)
        for n in range(len(cores) - 1):
            cores[n], basis = drop_right_channels(cores[n], noise)
            cores[n + 1] = np.tensordot(basis, cores[n + 1], 1)
        cores = flip(cores)
    return cores


def drop_right_channels(core: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a core on independent right channels, and those as orthonormal rows over the old."""
    basis, _ = find_row_basis(core.reshape(-1, core.shape[3]), noise * abs(core).max())
    if not len(basis):  # The operator is zero, and still needs a channel.
        basis = np.eye(1, core.shape[3])
    return np.tensordot(core, la.dag(basis), 1), basis


def find_row_basis(matrix: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Return orthonormal rows that span those of a matrix but for `noise`, and the norm left out.

    Columns that share no row are never mixed, which keeps a core's zeros, and so its charges.
    """
    used = np.flatnonzero(abs(matrix).max(0, initial=0))
    units, matrix = np.eye(matrix.shape[1], dtype=matrix.dtype)[used], matrix[:, used]
    if not len(used) or np.count_nonzero(la.singular_values(matrix) > noise) == len(used):
        return units, 0.0
    parts, lost = [], 0.0
    for members in group_columns(matrix):
        _, values, rows = la.svd(matrix[:, members])
        rank = np.count_nonzero(values > noise)
        parts.append(units[members] if rank == len(members) else rows[:rank] @ units[members])
        lost = math.hypot(lost, la.length(values[rank:]))
    return np.vstack(parts), lost


def group_columns(matrix: np.ndarray) -> list[np.ndarray]:
    """Split the columns into groups that share no nonzero row with each other.

    For the ten or so channels of a usual core, SciPy's `connected_components` takes 7 times as
    long, and this runs several times for each site.
    """
    filled = (matrix != 0).astype("float32")
    linked = filled.T @ filled + np.eye(len(filled.T), dtype="float32") > 0
    while ((wider := linked.astype("float32") @ linked > 0) != linked).any():
        linked = wider
    return [np.flatnonzero(linked[n]) for n in sorted({*linked.argmax(1).tolist()})]


def choose_independent(matrix: np.ndarray, noise: float) -> Interpolation:
    """Choose columns that span all the others but for `noise`, by a QR with column pivoting."""
    factor, order = la.pivoted_r_factor(matrix)
    rank = np.count_nonzero(abs(factor.diagonal()) > noise)
    return Interpolation(order[:rank], order[rank:], factor[:rank])
