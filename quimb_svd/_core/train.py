"""Block tensor trains: k vectors that share all cores but one.

::

                  k
                  │
        >───>───>─●─<───<       frames (left, site, right) are isometries towards
        │   │   │ │ │   │       the block (k, left, site, right)
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from . import linalg as la
from .linalg import Array, Noise
from .truncation import EXACT, Truncation, leading


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def unfold(block: Array, rows: int) -> Array:
    """A block as a matrix, with its first `rows` coordinates against the rest and k."""
    return la.permute(block.reshape(len(block), rows, -1), 1, 0, 2).reshape(rows, -1)


def join(block: Array, frame: Array) -> Array:
    """Absorb the frame on the right of a block."""
    joined = block.reshape(-1, len(frame)) @ frame.reshape(len(frame), -1)
    return joined.reshape(*block.shape[:-1], *frame.shape[1:])


def mirrored(frames: list[Array]) -> list[Array]:
    return [la.permute(frame, 2, 1, 0) for frame in frames[::-1]]


class Train(NamedTuple):
    """k vectors. Nothing in a train is ever written in place."""

    left: list[Array]
    block: Array
    right: list[Array]

    @classmethod
    def orthogonalized(cls, arrays: list[Array], site: int) -> tuple["Train", int]:
        """Any cores around a block at `site`, as a train and the power of two taken out."""
        train, exponent = cls(arrays[:site], arrays[site], arrays[site + 1 :]), 0
        for _ in range(2):
            frames, carry = [], la.eye(1, train.block)
            for core in train.left:
                core, first = la.normalized(core)
                matrix = (carry @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
                basis = la.orthonormal(matrix)
                frames.append(basis.reshape(len(carry), core.shape[1], -1))
                carry, second = la.normalized(la.dag(basis) @ matrix)
                exponent += first + second
            k, l, d, r = train.block.shape
            block, shift = la.normalized(carry @ train.block.reshape(k, l, d * r))
            train = cls(frames, block.reshape(k, -1, d, r), train.right).mirror()
            exponent += shift
        return train, exponent

    @property
    def arrays(self) -> list[Array]:
        return [*self.left, self.block, *self.right]

    @property
    def dims(self) -> list[int]:
        return [array.shape[-2] for array in self.arrays]

    def map(self, convert: Callable[[Array], Array]) -> "Train":
        return Train([*map(convert, self.left)], convert(self.block), [*map(convert, self.right)])

    @property
    def bonds(self) -> list[int]:
        return [f.shape[2] for f in self.left] + [f.shape[0] for f in self.right]

    def mirror(self) -> "Train":
        return Train(mirrored(self.right), la.permute(self.block, 0, 3, 2, 1), mirrored(self.left))

    def facing(self, mirror: bool) -> "Train":
        return self.mirror() if mirror else self

    def with_rows(self, rows: Array) -> "Train":
        """The same frames around other vectors."""
        return self._replace(block=rows.reshape(len(rows), *self.block.shape[1:]))

    @property
    def rows(self) -> Array:
        return self.block.reshape(len(self.block), -1)

    def to_end(self, rule: Truncation = EXACT) -> "Train":
        """Shift the block to the last site."""
        left, block = list(self.left), self.block
        for frame in self.right:
            k, l, d, r = block.shape
            floor = min(l * d, ceil_div(k, frame.shape[1] * frame.shape[2]))
            basis = leading(unfold(block, l * d), rule, floor).basis
            left.append(basis.reshape(l, d, -1))
            block = join(la.dag(basis) @ block.reshape(k, l * d, r), frame)
        return Train(left, block, [])

    def compressed(self, rule: Truncation) -> "Train":
        """Truncate every bond, leaving the block where it is."""
        train = self._compressed_left(rule)
        return train.mirror()._compressed_left(rule).mirror() if self.right else train

    def _compressed_left(self, rule: Truncation) -> "Train":
        k, l, d, r = self.block.shape
        centre, floor = unfold(self.block, l), ceil_div(k, d * r)
        cores = []
        for frame in self.left[::-1]:
            basis = leading(centre, rule, min(floor, len(centre))).basis
            cores.append(frame.reshape(-1, len(basis)) @ basis)
            weight = la.dag(basis) @ centre
            if weight.shape[1] > 2 * len(weight):
                weight = la.triangular(weight.T).T
            centre = (cores[-1] @ weight).reshape(len(frame), -1)
            floor = ceil_div(len(weight), frame.shape[1])
            if len(cores) == 1:
                block = la.dag(basis) @ self.block.reshape(k, l, -1)
            else:
                cores[-2] = la.dag(basis) @ cores[-2].reshape(len(basis), -1)
        if not cores:
            return self
        left, carry = isometries(cores[::-1], [frame.shape[1] for frame in self.left])
        return Train(left, (carry @ block).reshape(k, -1, d, r), self.right)


def isometries(cores: list[Array], dims: list[int]) -> tuple[list[Array], Array]:
    """Left-orthogonalize cores: the frames, and the factor left over on their last bond."""
    frames, carry = [], la.eye(1, cores[0])
    for core, d in zip(cores, dims):
        matrix = (carry @ core.reshape(carry.shape[1], -1)).reshape(len(carry) * d, -1)
        basis = la.orthonormal(matrix)
        frames.append(basis.reshape(len(carry), d, -1))
        carry = la.dag(basis) @ matrix
    return frames, carry


def smallest_bonds(dims: list[int], k: int) -> list[int]:
    """The bonds that leave room for k vectors on the last site."""
    bonds = [k]
    for d in dims[:0:-1]:
        bonds.append(ceil_div(bonds[-1], d))
    return bonds[:0:-1]


def random_frames(dims: list[int], k: int, noise: Noise, bond: int = 1) -> list[Array]:
    """Frames for all sites but the last, with room for k vectors."""
    frames, l = [], 1
    for d, needed in zip(dims, smallest_bonds(dims, k)):
        basis = la.orthonormal(noise(l * d, min(l * d, max(needed, bond))))
        frames.append(basis.reshape(l, d, -1))
        l = basis.shape[1]
    return frames


def union(*frame_sets: list[Array]) -> list[Array]:
    """Frames whose span holds, at every cut, the spans of all the given ones."""
    if len(frame_sets) == 1 or not frame_sets[0]:
        return frame_sets[0]
    example = frame_sets[0][0]
    rule = Truncation(30 * la.eps(example))
    frames, carries = [], [la.eye(1, example)] * len(frame_sets)
    for cores in zip(*frame_sets):
        l, d = len(carries[0]), cores[0].shape[1]
        parts = [(c @ x.reshape(len(x), -1)).reshape(l * d, -1) for c, x in zip(carries, cores)]
        basis = leading(la.concat(parts, 1), rule).basis
        frames.append(basis.reshape(l, d, -1))
        carries = [la.dag(basis) @ part for part in parts]
    return frames


def has_room(frames: list[Array], dims: list[int], k: int) -> bool:
    return math.prod([dims[-1], *(frame.shape[2] for frame in frames[-1:])]) >= k


def overlaps(bra: Train, ket: Train) -> Array:
    """The matrix of overlaps between two trains. The block of `ket` is on the last site."""
    env = la.eye(1, ket.block)[None]  # (bra's vectors, bra's bond, ket's bond)
    *kets, last = ket.arrays
    kets.append(la.permute(last, 1, 2, 0, 3)[..., 0])
    for x, y in zip(bra.arrays, kets):
        t = (env.reshape(-1, len(y)) @ y.reshape(len(y), -1)).reshape(len(env), -1, y.shape[2])
        env = la.permute(x.conj().reshape(-1, t.shape[1], x.shape[-1]), 0, 2, 1) @ t
    return env[:, 0]
