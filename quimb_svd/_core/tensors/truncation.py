"""Choosing the part of a tensor's column space that a bond keeps.

Each block gives a basis with a weight for each column, and all blocks compete for the bond.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import linalg as la
from .axes import AnyAxis, Charge
from .linalg import Array
from .noise import Noise
from .views import Matrices, Tensor, axes_of, from_columns, group_sizes, stored_entries, to_matrices

GRAM_RESOLUTION = 200
"""A Gram matrix resolves weights down to this many times ε."""
SHARP = 1e3
"""At the maximum bond it will do if the discarded weight is this many times that."""


class Truncation(NamedTuple):
    """How to cut a bond."""

    delta: float
    """This is the norm that may be discarded, relative to the whole. Its square is the weight."""
    max_bond: int = 2**62
    """No more columns than this are kept, unless the vectors need them for room."""
    quick: bool = False
    """If this is set, a basis that is only close to the best will do at the maximum bond."""


EXACT = Truncation(0.0)
PLAIN_SVD = 10
"""Up to this size, one SVD is quicker than two pivoted factorizations."""


class Cut(NamedTuple):
    """The outcome of a truncation: an isometry from a bond and any small axes to a new bond."""

    axes: tuple[AnyAxis, ...]
    blocks: Matrices
    """These hold its columns, as one matrix for each charge."""
    discarded: float
    """This is the discarded weight, which is a squared norm relative to the whole."""
    at_max_bond: bool
    """It is True if the maximum bond, and not the cutoff, decided how much to keep."""

    @property
    def basis(self) -> Tensor:
        """This is the isometry as one tensor."""
        return from_columns(self.axes, self.blocks, next(iter(self.blocks.values())))

    @property
    def bond(self) -> int:
        return sum([x.shape[1] for x in self.blocks.values()])


class Spectrum(NamedTuple):
    """A basis for the columns of one block, with the block's weight along each."""

    basis: Array
    weights: np.ndarray
    rest: float = 0.0
    """This is the weight outside the basis."""
    optimal: bool = True
    """It is True if the basis is that of the SVD."""


def find_leading_basis(t: Tensor, rule: Truncation, min_bond: int = 1) -> Cut:
    """Return an isometry of at least `min_bond` columns that holds most of the weight of `t`.

    The discarded weight is exact whichever way it is found. Pivoted factorizations need a column
    or so more than the SVD does, and a third of its time. Gram matrices are quicker again, but
    weights below `resolved` are lost in them.
    """
    axes, blocks, eps = axes_of(t)[:-1], to_matrices(t, t.ndim - 1), la.eps(t)
    if min_bond > sum([min(x.shape) for x in blocks.values()]):
        blocks = _pad(blocks, group_sizes(axes), min_bond, stored_entries(t))
    resolved, rows = GRAM_RESOLUTION * eps, sum(map(len, blocks.values()))
    coarse = rule.delta**2 > resolved
    least = max(rule.delta**2, resolved) * la.norm(stored_entries(t)) ** 2 / (4 * rows)
    # Each way is (squared, pivoting), as `_decompose` takes them. They are tried from the quickest
    # to the most exact, until one is good enough.
    ways = [(True, True)] if coarse else []
    ranks = (_bound_rank(x, least) for x in blocks.values())
    if coarse or (rows > rule.max_bond and sum(ranks) > rule.max_bond):
        ways.append((True, False))
    for squared, pivoting in [*ways, (False, True), (False, False)]:
        spectra = [_decompose(x, squared, pivoting, least, rule) for x in blocks.values()]
        bases, weights, rests, optimal = zip(*spectra)
        if min_bond > sum(map(len, weights)) and not all(optimal):
            continue
        counts, discarded, at_max_bond = _keep_heaviest(weights, rule, min_bond, eps, sum(rests))
        sharp = not squared or coarse or (at_max_bond and discarded > SHARP * resolved)
        if sharp and (rule.quick or not at_max_bond or all(optimal)):
            break
    kept = {q: basis[:, :count] for q, basis, count in zip(blocks, bases, counts) if count}
    return Cut(axes, kept, discarded, at_max_bond)


def sketch_leading_basis(t: Tensor, rule: Truncation, noise: Noise) -> Cut:
    """Return an isometry that holds the leading directions of `t`, given columns to spare.

    It spans random mixtures of the columns (Halko, Martinsson and Tropp, "Finding structure with
    randomness"). That needs no pivots and squares nothing, but it wastes some of the bond, and it
    does not know the weight that lies outside.
    """
    blocks, bases, weights = to_matrices(t, t.ndim - 1), list[Array](), list[np.ndarray]()
    for x in blocks.values():
        bases.append(la.orthonormalize(x @ noise(x.shape[1], min(*x.shape, rule.max_bond))))
        weights.append(la.row_norms(la.dag(bases[-1]) @ x).astype(float) ** 2)
    counts, discarded, at_max_bond = _keep_heaviest(weights, rule, 1, la.eps(t), 0.0)
    kept = {q: basis[:, :count] for q, basis, count in zip(blocks, bases, counts) if count}
    return Cut(axes_of(t)[:-1], kept, discarded, at_max_bond)


def _keep_heaviest(
    weights: Sequence[np.ndarray], rule: Truncation, min_bond: int, eps: float, rest: float
) -> tuple[list[int], float, bool]:
    """Return each block's count of columns, the weight lost, and whether `max_bond` decided."""
    order, pooled = rank_columns(weights)
    tails = pooled[::-1].cumsum()  # Ascending.
    total = float(tails[-1]) + rest or 1.0
    limit = max(4 * eps, rule.delta) ** 2 * total - rest
    wanted = len(tails) - int(tails.searchsorted(limit, "right"))
    keep = max(min(wanted, rule.max_bond), min_bond)
    discarded = (float(tails[-keep - 1]) + rest if keep < len(tails) else rest) / total
    return count_per_block(order, keep), discarded, wanted > keep and discarded > rule.delta**2


def rank_columns(weights: Sequence[np.ndarray]) -> tuple[np.ndarray | None, np.ndarray]:
    """Rank the columns of all blocks, heaviest first. Return the block and the weight of each.

    With a single block the first array is None. Within a block the columns keep their order, in
    which the weights need not fall strictly.
    """
    if len(weights) == 1:
        return None, weights[0]
    order = (-np.concatenate([*map(np.minimum.accumulate, weights)])).argsort(kind="stable")
    owners = np.arange(len(weights)).repeat([*map(len, weights)])
    return owners[order], np.concatenate(weights)[order]


def count_per_block(owners: np.ndarray | None, count: int) -> list[int]:
    """Count the first `count` ranked columns that each block has. Trailing zeros are left out."""
    return [count] if owners is None else np.bincount(owners[:count]).tolist()


def _decompose(x: Array, squared: bool, pivoting: bool, least: float, rule: Truncation) -> Spectrum:
    """Decompose one block: by its Gram matrix if `squared`, and by pivoted factors if `pivoting`.

    With both, weights below `least` are left out.
    """
    pivoting = pivoting and _can_pivot(x)
    if squared and len(x) <= 2 * x.shape[1]:
        gram = x @ la.dag(x)
        factor = la.pivoted_cholesky(gram, least) if pivoting else None
        if factor is None or (factor.shape[1] > rule.max_bond and not rule.quick):
            weights, basis = la.eigh(-gram)
            return Spectrum(basis, abs(la.to_host(weights)))
        if factor.shape[1] > rule.max_bond + 1:
            # One more column shows whether the maximum bond has cut anything.
            basis, weights = la.find_leading_span(factor, rule.max_bond + 1)
        else:
            basis, weights = la.grade_columns(factor if factor.size else 0 * x[:, :1])
        return Spectrum(basis, weights, max(0.0, float(gram.trace().real) - weights.sum()), False)
    if x.shape[1] > 2 * len(x):
        x = la.r_factor(x.T).T
    if pivoting:
        factor, order = la.pivoted_r_factor(x.T)
        return Spectrum(*la.grade_columns(factor.T[order.argsort()]), 0.0, False)
    basis, values, _ = la.svd(x)
    return Spectrum(basis, la.to_host(values).astype(float) ** 2)


def _bound_rank(x: Array, least: float) -> int:
    """Return a quick bound on how many of a block's weights exceed `least`."""
    if _can_pivot(x) and len(x) <= 2 * x.shape[1]:
        return la.pivoted_cholesky(x @ la.dag(x), least).shape[1]
    return min(x.shape)


def _can_pivot(x: Array) -> bool:
    return isinstance(x, np.ndarray) and min(x.shape) > PLAIN_SVD


def _pad(blocks: Matrices, heights: dict[Charge, int], width: int, example: Array) -> Matrices:
    """Add columns of zeros to every charge. The charges that have weight come first."""
    zeros = {q: la.like(np.zeros((height, width)), example) for q, height in heights.items()}
    padded = {q: la.concat([x, zeros.pop(q)], 1) for q, x in blocks.items()}
    return padded | zeros
