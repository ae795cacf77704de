"""Choosing the part of a matrix's column space that a bond keeps."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse.csgraph

from . import linalg as la
from .linalg import Array


class Truncation(NamedTuple):
    """How to cut a bond."""

    delta: float
    """The norm that may be discarded, relative to the whole."""
    cap: int = 2**62
    """The largest bond allowed."""
    quick: bool = False
    """Whether a basis that is only close to the best will do at the cap."""
    blocks: bool = False
    """Whether to keep apart the blocks that exact zeros separate, and so keep charges definite."""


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
    if rule.blocks:
        return leading_by_block(matrix, _components(matrix), rule, floor)
    rows, cols = matrix.shape
    eps = la.eps(matrix)
    if floor > cols:
        matrix = la.concat([matrix, 0 * la.eye(rows, matrix)[:, : floor - cols]], 1)
    resolved = 200 * eps  # weights below this are lost in a Gram matrix
    coarse = rule.delta**2 > resolved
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


def leading_by_block(
    matrix: np.ndarray, groups: Iterable[np.ndarray], rule: Truncation, floor: int = 1
) -> Cut:
    """The same, with each column of the basis inside one of the `groups` of rows."""
    groups = list(groups)
    bases, cut = leading_blocks([matrix[rows] for rows in groups], rule)
    basis = scattered(groups, bases, len(matrix))
    if (missing := floor - basis.shape[1]) > 0:  # so few that any definite ones will do
        rests = [la.svd(np.eye(len(x), dtype=x.dtype) - x @ la.dag(x))[0] for x in bases]
        spare = scattered(
            groups, [r[:, : len(x) - x.shape[1]] for r, x in zip(rests, bases)], len(matrix)
        )
        idle = np.setdiff1d(np.arange(len(matrix)), np.concatenate(groups))[:missing]
        basis = np.hstack([basis, spare, np.arange(len(matrix))[:, None] == idle])[:, :floor]
    return cut._replace(basis=basis)


def leading_blocks(blocks: list[np.ndarray], rule: Truncation) -> tuple[list[np.ndarray], Cut]:
    """A basis for each block of a block-diagonal matrix, cut by their singular values together."""
    bases, weights = [], []
    for block in blocks:
        if not (block := block[:, block.any(0)]).size:
            bases.append(block)
            weights.append(np.zeros(0))
            continue
        basis, values, _ = la.svd(
            la.triangular(block.T).T if len(block.T) > 2 * len(block) else block
        )
        bases.append(basis)
        weights.append(values.astype(float) ** 2)
    owners = np.repeat(np.arange(len(blocks)), [*map(len, weights)])
    if not len(owners):
        return bases, Cut(None, 0.0, False)
    order = np.argsort(-(pooled := np.concatenate(weights)), kind="stable")
    cut = _cut(owners[order][None], pooled[order], rule, 1, la.eps(blocks[0]))
    counts = np.bincount(cut.basis[0], minlength=len(blocks)).tolist()
    return [basis[:, :count] for basis, count in zip(bases, counts)], cut


def scattered(groups: Iterable[np.ndarray], bases: list[np.ndarray], rows: int) -> np.ndarray:
    """One basis from those of several groups of rows."""
    basis, start = np.zeros((rows, sum(x.shape[1] for x in bases)), bases[0].dtype), 0
    for group, part in zip(groups, bases):
        basis[group, start : (start := start + part.shape[1])] = part
    return basis


def blockwise_orthonormal(matrix: np.ndarray) -> np.ndarray:
    """The Q of a thin QR, with the exact zeros between blocks kept."""
    groups = _components(matrix)
    blocks = [matrix[rows] for rows in groups]
    bases = [la.orthonormal(x[:, x.any(0)] if x.any() else x[:, :1]) for x in blocks]
    return scattered(groups, bases, len(matrix))


def _components(matrix: np.ndarray) -> list[np.ndarray]:
    """Groups of nonzero rows that share no column with each other."""
    filled = matrix != 0
    if not len(rows := np.flatnonzero(filled.any(1))):
        return [np.arange(1)]
    firsts = filled.argmax(1)[rows]
    order = firsts.argsort(kind="stable")
    rows, starts = rows[order], np.flatnonzero(np.diff(firsts[order], prepend=-1))
    supports = np.logical_or.reduceat(filled[rows], starts).astype(np.float32)
    groups, linked = np.split(rows, starts[1:]), supports @ supports.T > 0
    if linked.sum() == len(groups):
        return groups
    count, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
    return [np.concatenate([groups[g] for g in np.flatnonzero(labels == n)]) for n in range(count)]


def _cut(
    basis: Array, weights: np.ndarray, rule: Truncation, floor: int, eps: float, rest: float = 0.0
) -> Cut:
    """Keep the first columns of `basis`, given each one's weight and the `rest` outside it."""
    tails = weights[::-1].cumsum() + rest  # ascending
    total = float(tails[-1]) or 1.0
    limits = (4 * eps) ** 2 * total, rule.delta**2 * total
    above_noise, wanted = (len(tails) - tails.searchsorted(limits, "right")).tolist()
    wanted = min(above_noise, wanted)
    keep = max(min(wanted, rule.cap), floor)
    discarded = (float(tails[-keep - 1]) if keep < len(tails) else rest) / total
    return Cut(basis[:, :keep], discarded, wanted > keep and discarded > rule.delta**2)
