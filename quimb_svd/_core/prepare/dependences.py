"""Finding the columns of a sparse matrix that are sums of its other columns."""

from typing import NamedTuple

import numpy as np

from ..tensors import linalg as la
from .reduction import group_columns


class Relations(NamedTuple):
    """``matrix[:, others] ≈ matrix @ weights``, and no weight is on one of the `others`."""

    others: np.ndarray
    weights: np.ndarray


def find_multiples(matrix: np.ndarray, noise: float) -> Relations:
    """The multiples of an earlier column. They are the commonest, and equal ones are exact."""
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
    """The sums of other columns, but for the part `noise`. The `preferred` are kept first."""
    scales = (1 + preferred) / np.maximum(la.row_norms(matrix.T), 1e-300)
    filled = abs(scaled := matrix * scales) > noise
    shared, others = _find_shared(filled), np.zeros(0, int)
    weights = np.zeros((len(scales),) * 2, matrix.dtype)
    for group in group_columns(filled[:, shared]) if len(shared) else ():
        part = scaled[:, members := shared[group]]
        factor, order = la.pivoted_r_factor(part[part.any(1)])
        rank = np.count_nonzero(abs(factor.diagonal()) > noise)
        if rank < len(members):
            basis, rest = np.split(members[order], [rank])
            solved = np.linalg.solve(factor[:rank, :rank], factor[:rank, rank:])
            solved[abs(solved) < noise / 8] = 0
            weights[np.ix_(basis, rest)] = solved * scales[basis, None] / scales[rest]
            others = np.concatenate([others, rest])
    return Relations(others, weights[:, others])


def _find_shared(filled: np.ndarray) -> np.ndarray:
    """The columns that may be in a relation: none that is empty, or has a row to itself."""
    return np.flatnonzero(filled.any(0) & ~filled[filled.sum(1) == 1].any(0))
