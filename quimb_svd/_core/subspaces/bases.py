"""The bases of the sites in which an operator is sparsest, for the searches among basis states."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..networks import MPO, Isometries
from ..tensors import linalg as la

LARGEST_SITE = 16
"""Beyond this size a site keeps its basis. Finding another costs the sixth power."""
GAIN = 0.5
"""Another basis is taken only if it leaves at most this part of the weight that the given one has
outside its largest entries. The given one is preferred, since it has exact zeros."""


class Bases(NamedTuple):
    """An operator in other bases of its sites, with the unitaries for its `rows` and its `cols`."""

    mpo: MPO
    """This is in those bases, in double precision on the host."""
    rows: list[np.ndarray]
    cols: list[np.ndarray]

    def orient(self, mirrored: bool) -> "Bases":
        return Bases(self.mpo.mirror, self.rows[::-1], self.cols[::-1]) if mirrored else self

    def rotate_back(self, isometries: Iterable[Isometries], example: la.Array) -> list[Isometries]:
        """Convert row and column isometries to the user's bases and `example`'s library."""
        sides = zip((self.rows, self.cols), isometries)
        return [[la.like(u @ x, example) for u, x in zip(*side)] for side in sides]


def find_sparse_bases(mpo: MPO, hermitian: bool, keep: bool) -> Bases:
    """Return the bases in which the operator is sparsest, or the user's own if `keep` is set.

    A `hermitian` operator gets the same bases for its rows and its columns.
    """
    if (key := ("bases", hermitian, keep)) not in mpo.cache:
        pairs = [(np.eye(i), np.eye(j)) for i, j in zip(mpo.row_dims, mpo.col_dims)]
        if not keep and max(mpo.row_dims + mpo.col_dims) <= LARGEST_SITE:
            pairs = _choose_sparsest(mpo, pairs, hermitian)
        cores = [
            (la.dag(u) @ la.to_double(core).transpose(0, 3, 1, 2) @ v).transpose(0, 2, 3, 1)
            for core, (u, v) in zip(mpo.cores, pairs)
        ]
        mpo.cache[key] = Bases(
            MPO(cores, mpo.exponent, mpo.identity_channels), *map(list, zip(*pairs))
        )
    return mpo.cache[key]


def _choose_sparsest(mpo: MPO, given: list[tuple], hermitian: bool) -> list[tuple]:
    """Return a pair of unitaries for each site, or the `given` ones if nearly as good."""
    env, found, gains = np.ones((1, 1)), [], []
    for core, pair in zip(map(la.to_double, mpo.unit_cores), given):
        weighed = (env @ core.reshape(len(core), -1)).reshape(core.shape)
        env = la.dag(core.reshape(-1, core.shape[3])) @ weighed.reshape(-1, core.shape[3])
        # The matrices that the operator has on this site, with their weights.
        x, y = (t.transpose(1, 2, 0, 3).reshape(core[0, ..., 0].size, -1) for t in (weighed, core))
        weights, vectors = la.eigh(x @ la.dag(y))
        matrices = (vectors * abs(weights) ** 0.5).T[::-1].reshape(-1, *core.shape[1:3])
        options = [pair, *_propose_bases(matrices, hermitian)]
        spreads = [_measure_spread(la.dag(u) @ matrices @ v) for u, v in options]
        found.append(options[int(np.argmin(spreads))])
        gains.append((min(spreads) + 1e-12) / (spreads[0] + 1e-12))
    return found if np.median(gains) < GAIN else given


def _propose_bases(matrices: np.ndarray, hermitian: bool) -> list[tuple]:
    """Return the bases that diagonalize the sum of the matrices' squares, and a mixture of them."""
    count, adjoints = min(matrices.shape[1:]), matrices.conj().swapaxes(1, 2)
    sizes = np.linalg.norm(matrices[:count], axis=(1, 2)) + 1e-7
    mixture = np.tensordot(np.cos(np.arange(count) + 0.3) / sizes**0.75, matrices[:count], 1)
    squares = [la.eigh(x.sum(0))[1] for x in (matrices @ adjoints, adjoints @ matrices)]
    if hermitian:
        mixture = mixture * (1 + 0.6j if np.iscomplexobj(mixture) else 1)
        return [(u, u) for u in (squares[0], la.eigh(mixture + la.dag(mixture))[1])]
    u, _, vh = la.svd(mixture)
    return [(*squares,), (_complete(u), _complete(la.dag(vh)))]


def _complete(columns: np.ndarray) -> np.ndarray:
    """Return a unitary that begins with these orthonormal columns, up to their phases."""
    size, count = columns.shape
    return columns if count == size else la.orthonormalize(np.hstack([columns, np.eye(size)]))


def _measure_spread(matrices: np.ndarray) -> float:
    """Return the weight outside the largest entry of each row and each column."""
    weights = la.squares(matrices).sum(0)
    return float(2 * weights.sum() - weights.max(0).sum() - weights.max(1).sum())
