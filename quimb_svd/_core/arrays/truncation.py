"""Choosing the part of a matrix's column space that a bond keeps."""

from typing import NamedTuple

import numpy as np

from . import linalg as la
from .linalg import Array


class Truncation(NamedTuple):
    """How to cut a bond."""

    delta: float
    """The norm that may be discarded, relative to the whole."""
    cap: int = 2**62
    """The largest bond allowed."""
    free: int = 0
    """Up to this bond, only rounding noise is discarded."""
    quick: bool = False
    """Whether a basis that is only close to the best will do at the cap."""


EXACT = Truncation(0.0)
PLAIN_SVD = 10
"""The size up to which one SVD is quicker than two pivoted factorizations."""


class Cut(NamedTuple):
    basis: Array
    discarded: float
    """The discarded weight: a squared norm, relative to the whole."""
    capped: bool


def leading(matrix: Array, rule: Truncation, floor: int = 1) -> Cut:
    """An orthonormal basis, of at least `floor` columns, for most of the weight of `matrix`.

    The discarded weight is exact whichever way the basis is found. Pivoted factorizations need a
    column or so more than the SVD does, and a third of its time.
    """
    rows, cols = matrix.shape
    eps = la.eps(matrix)
    if floor > cols:
        matrix = la.concat([matrix, 0 * la.eye(rows, matrix)[:, : floor - cols]], 1)
    resolved = 200 * eps  # weights below this are lost in a Gram matrix
    coarse = rule.delta**2 > resolved and not rule.free
    pivoting = isinstance(matrix, np.ndarray) and min(rows, cols) > PLAIN_SVD

    if rows <= 2 * cols and (coarse or rows > rule.cap):
        gram = matrix @ la.dag(matrix)
        if pivoting:
            factor, rest = la.pivoted_cholesky(gram, max(rule.delta**2, resolved) / (4 * rows))
        if coarse and pivoting and factor.shape[1] >= floor:
            cut = _cut(*la.graded(factor), rule, floor, eps, rest)
            if rule.quick or not cut.capped:
                return cut
        if coarse or not pivoting or factor.shape[1] > rule.cap:
            weights, basis = la.eigh(-gram)
            cut = _cut(basis, abs(la.host(weights)), rule, floor, eps)
            if coarse or (cut.capped and cut.discarded > 1e3 * resolved):
                return cut

    if cols > 2 * rows:
        matrix = la.triangular(matrix.T).T
    if pivoting:
        cut = _cut(*la.graded(la.pivoted_triangular(matrix.T).T), rule, floor, eps)
        if rule.quick or not cut.capped:
            return cut
    basis, values, _ = la.svd(matrix)
    return _cut(basis, la.host(values).astype(float) ** 2, rule, floor, eps)


def _cut(
    basis: Array, weights: np.ndarray, rule: Truncation, floor: int, eps: float, rest: float = 0.0
) -> Cut:
    """Keep the first columns of `basis`, given each one's weight and the `rest` outside it."""
    tails = weights[::-1].cumsum() + rest  # ascending
    total = float(tails[-1]) or 1.0
    limits = (4 * eps) ** 2 * total, rule.delta**2 * total
    above_noise, wanted = (len(tails) - tails.searchsorted(limits, "right")).tolist()
    wanted = min(above_noise, max(wanted, rule.free))
    keep = max(min(wanted, rule.cap), floor)
    discarded = (float(tails[-keep - 1]) if keep < len(tails) else rest) / total
    return Cut(basis[:, :keep], discarded, wanted > keep and discarded > rule.delta**2)
