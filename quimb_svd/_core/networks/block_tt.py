"""Block tensor trains: k vectors that share all cores but one.

::

                  k
                  │
        >───>───>─●─<───<       frames (left, site, right) are isometries towards
        │   │   │ │ │   │       the block (k, left, site, right)
"""

from collections.abc import Callable
from typing import NamedTuple

from ..arrays import Array
from ..arrays import linalg as la


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def unfold(block: Array, rows: int) -> Array:
    """A block as a matrix, with its first `rows` coordinates against the rest and k."""
    return la.permute(block.reshape(len(block), rows, -1), 1, 0, 2).reshape(rows, -1)


def mirrored(frames: list[Array]) -> list[Array]:
    return [la.permute(frame, 2, 1, 0) for frame in frames[::-1]]


class BlockTT(NamedTuple):
    """k vectors. Nothing in a train is ever written in place."""

    left: list[Array]
    block: Array
    right: list[Array]

    @property
    def arrays(self) -> list[Array]:
        return [*self.left, self.block, *self.right]

    @property
    def dims(self) -> list[int]:
        return [array.shape[-2] for array in self.arrays]

    def map(self, convert: Callable[[Array], Array]) -> "BlockTT":
        return BlockTT([*map(convert, self.left)], convert(self.block), [*map(convert, self.right)])

    @property
    def bonds(self) -> list[int]:
        return [f.shape[2] for f in self.left] + [f.shape[0] for f in self.right]

    def mirror(self) -> "BlockTT":
        return BlockTT(
            mirrored(self.right), la.permute(self.block, 0, 3, 2, 1), mirrored(self.left)
        )

    def facing(self, mirror: bool) -> "BlockTT":
        return self.mirror() if mirror else self

    def with_rows(self, rows: Array) -> "BlockTT":
        """The same frames around other vectors."""
        return self._replace(block=rows.reshape(len(rows), *self.block.shape[1:]))

    def orthonormalized(self, least: float) -> "BlockTT":
        """A basis of the vectors' span, without directions weaker than `least`."""
        _, sizes, rows = la.svd(self.rows)
        count = int((la.host(sizes) > least).sum())
        return (
            self.with_rows(rows[:count] * la.like(la.host(self.rows != 0).any(0), rows))
            if count
            else self.first(0)
        )

    def first(self, k: int) -> "BlockTT":
        return self._replace(block=self.block[:k])

    @property
    def rows(self) -> Array:
        return self.block.reshape(len(self.block), -1)


def overlaps(bra: BlockTT, ket: BlockTT) -> Array:
    """The matrix of overlaps between two trains. The block of `ket` is on the last site."""
    env = la.eye(1, ket.block)[None]  # (bra's vectors, bra's bond, ket's bond)
    *kets, last = ket.arrays
    kets.append(la.permute(last, 1, 2, 0, 3)[..., 0])
    for x, y in zip(bra.arrays, kets):
        t = (env.reshape(-1, len(y)) @ y.reshape(len(y), -1)).reshape(len(env), -1, y.shape[2])
        env = la.permute(x.conj().reshape(-1, t.shape[1], x.shape[-1]), 0, 2, 1) @ t
    return env[:, 0]


def peak_weight(train: BlockTT) -> float:
    """The weight of the first vector on one of its heaviest basis states, found greedily."""
    train = train.facing(not train.right)
    path = la.eye(1, train.block)
    for array in train.block[0], *train.right:
        paths = (path @ array.reshape(len(array), -1)).reshape(-1, array.shape[2])
        path = paths[int(la.row_norms(paths).argmax())][None]
    return la.norm(path) ** 2
