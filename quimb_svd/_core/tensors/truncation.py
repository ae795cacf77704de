"""Choosing the part of a tensor's column space that a bond keeps.

Each block gives a basis with a weight for each column, and all blocks compete for the bond.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from . import linalg as la
from .axes import AnyAxis, Charge
from .linalg import Array
from .views import Matrices, Tensor, axes_of, from_columns, group_sizes, matrices, stored


class Truncation(NamedTuple):
    """How to cut a bond."""

    delta: float
    """The norm that may be discarded, relative to the whole."""
    cap: int = 2**62
    """The largest bond allowed."""
    quick: bool = False
    """Whether a basis that is only close to the best will do at the cap."""


EXACT = Truncation(0.0)
PLAIN_SVD = 10
"""The size up to which one SVD is quicker than two pivoted factorizations."""


class Cut(NamedTuple):
    """A new isometry, as the blocks that it has on a bond and any small axes."""

    axes: tuple[AnyAxis, ...]
    blocks: Matrices
    discarded: float
    """The discarded weight: a squared norm, relative to the whole."""
    capped: bool

    @property
    def basis(self) -> Tensor:
        return from_columns(self.axes, self.blocks, next(iter(self.blocks.values())))

    @property
    def bond(self) -> int:
        return sum([x.shape[1] for x in self.blocks.values()])


class Spectrum(NamedTuple):
    """Of one block."""

    basis: Array
    weights: np.ndarray
    rest: float = 0.0
    """The weight outside the basis."""
    optimal: bool = True


def leading(t: Tensor, rule: Truncation, floor: int = 1) -> Cut:
    """An isometry, of at least `floor` columns, for most of the weight of `t` along its last bond.

    The discarded weight is exact whichever way it is found. Pivoted factorizations need a column
    or so more than the SVD does, and a third of its time. Gram matrices are quicker again, but
    weights below `resolved` are lost in them.
    """
    axes, blocks, eps = axes_of(t)[:-1], matrices(t, t.ndim - 1), la.eps(t)
    if floor > sum([min(x.shape) for x in blocks.values()]):
        blocks = _padded(blocks, group_sizes(axes), floor, stored(t))
    resolved = 200 * eps
    for spectra, squared in _attempts(blocks, rule, resolved):
        bases, weights, rests, optimal = zip(*spectra.values())
        if floor > sum(map(len, weights)) and not all(optimal):
            continue
        counts, discarded, capped = _heaviest(weights, rule, floor, eps, sum(rests))
        sharp = not squared or rule.delta**2 > resolved or (capped and discarded > 1e3 * resolved)
        if sharp and (rule.quick or not capped or all(optimal)):
            break
    kept = {q: basis[:, :count] for q, basis, count in zip(spectra, bases, counts) if count}
    return Cut(axes, kept, discarded, capped)


def _heaviest(
    weights: Sequence[np.ndarray], rule: Truncation, floor: int, eps: float, rest: float
) -> tuple[list[int], float, bool]:
    """How many columns each block keeps, the weight discarded, and whether the cap decided that."""
    order, pooled = ranked(weights)
    tails = pooled[::-1].cumsum()  # ascending
    total = float(tails[-1]) + rest or 1.0
    limit = max(4 * eps, rule.delta) ** 2 * total - rest
    wanted = len(tails) - int(tails.searchsorted(limit, "right"))
    keep = max(min(wanted, rule.cap), floor)
    discarded = (float(tails[-keep - 1]) + rest if keep < len(tails) else rest) / total
    return shares(order, keep), discarded, wanted > keep and discarded > rule.delta**2


def ranked(weights: Sequence[np.ndarray]) -> tuple[np.ndarray | None, np.ndarray]:
    """The columns of all blocks, heaviest first: the block of each, if there are several, and its
    weight. Within a block they keep their order, in which the weights need not fall strictly."""
    if len(weights) == 1:
        return None, weights[0]
    order = (-np.concatenate([*map(np.minimum.accumulate, weights)])).argsort(kind="stable")
    owners = np.arange(len(weights)).repeat([*map(len, weights)])
    return owners[order], np.concatenate(weights)[order]


def shares(owners: np.ndarray | None, count: int) -> list[int]:
    """How many of the first `count` ranked columns each block has. Trailing zeros are left out."""
    return [count] if owners is None else np.bincount(owners[:count]).tolist()


def _attempts(
    blocks: Matrices, rule: Truncation, resolved: float
) -> Iterator[tuple[dict[Charge, Spectrum], bool]]:
    """Ever dearer spectra of the blocks, and whether they come from Gram matrices."""
    coarse, rows = rule.delta**2 > resolved, sum(map(len, blocks.values()))
    if coarse or rows > rule.cap:
        grams = {q: x @ la.dag(x) for q, x in blocks.items() if len(x) <= 2 * x.shape[1]}
        factors, total = {}, 0.0
        for q, gram in grams.items():
            if _pivots(blocks[q]):
                total = total or sum([la.norm(x) ** 2 for x in blocks.values()])
                least = total * max(rule.delta**2, resolved) / (4 * rows)
                factors[q] = la.pivoted_cholesky(gram, least)
        ranks = (factors[q].shape[1] if q in factors else len(x) for q, x in grams.items())
        if coarse or sum(ranks) > rule.cap:
            found = {q: _by_gram(gram) for q, gram in grams.items() if q not in factors}
            tall = {q: x for q, x in blocks.items() if q not in grams}
            if coarse:
                found |= {q: _by_factor(x, grams[q]) for q, x in factors.items()}
                yield found | {q: _direct(x, _pivots(x)) for q, x in tall.items()}, True
            found |= {q: _by_gram(grams[q]) for q in factors}
            yield found | {q: _direct(x, False) for q, x in tall.items()}, True
    narrow = {q: la.triangular(x.T).T if x.shape[1] > 2 * len(x) else x for q, x in blocks.items()}
    yield {q: _direct(x, _pivots(x)) for q, x in narrow.items()}, False
    yield {q: _direct(x, False) for q, x in narrow.items()}, False


def _pivots(x: Array) -> bool:
    return isinstance(x, np.ndarray) and min(x.shape) > PLAIN_SVD


def _by_gram(gram: Array) -> Spectrum:
    weights, basis = la.eigh(-gram)
    return Spectrum(basis, abs(la.host(weights)))


def _by_factor(factor: np.ndarray, gram: np.ndarray) -> Spectrum:
    rest = max(0.0, float(gram.trace().real) - la.norm(factor) ** 2)
    if not factor.size:
        return Spectrum(np.eye(len(factor), 1, dtype=factor.dtype), np.zeros(1), rest, False)
    return Spectrum(*la.graded(factor), rest, False)


def _direct(x: Array, pivoting: bool) -> Spectrum:
    if pivoting:
        factor, order = la.pivoted_triangular(x.T)
        return Spectrum(*la.graded(factor.T[order.argsort()]), 0.0, False)
    basis, values, _ = la.svd(x)
    return Spectrum(basis, la.host(values).astype(float) ** 2)


def _padded(blocks: Matrices, heights: dict[Charge, int], width: int, example: Array) -> Matrices:
    """With further columns of zeros. The charges that have weight come first."""
    zeros = {q: la.like(np.zeros((height, width)), example) for q, height in heights.items()}
    padded = {q: la.concat([x, zeros.pop(q)], 1) for q, x in blocks.items()}
    return padded | zeros
