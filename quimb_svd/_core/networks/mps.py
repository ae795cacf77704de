"""A block MPS: k vectors that share all tensors but one.

::

                  k
                  │
        >───>───>─●─<───<       isometries (left, site, right) point to
        │   │   │ │ │   │       the block (k, left, site, right)
"""

from collections.abc import Callable
from typing import NamedTuple

from .. import tensors as tn
from ..tensors import AnyAxis, Array, Tensor
from ..tensors import linalg as la

Isometries = list[Tensor]


class MPS(NamedTuple):
    """k vectors. Nothing in it is ever written in place."""

    left: Isometries
    block: Tensor
    right: Isometries

    @property
    def tensors(self) -> list[Tensor]:
        return [*self.left, self.block, *self.right]

    @property
    def dims(self) -> list[int]:
        return [t.shape[-2] for t in self.tensors]

    @property
    def sites(self) -> list[AnyAxis]:
        return [tn.axes_of(t)[-2] for t in self.tensors]

    @property
    def bonds(self) -> list[int]:
        return [t.shape[2] for t in self.left] + [t.shape[0] for t in self.right]

    def map(self, convert: Callable[[Tensor], Tensor]) -> "MPS":
        return MPS([*map(convert, self.left)], convert(self.block), [*map(convert, self.right)])

    def dense(self) -> "MPS":
        return self.map(tn.to_dense)

    def like(self, example: Array) -> "MPS":
        """In the library and dtype of `example`."""
        return self.map(lambda t: tn.cast(t, example))

    def mirror(self) -> "MPS":
        return MPS(self.right[::-1], self.block, self.left[::-1]).map(tn.mirror)

    def orient(self, mirror: bool) -> "MPS":
        return self.mirror() if mirror else self

    @property
    def rows(self) -> Array:
        """The coordinates of each vector."""
        return tn.to_rows(self.block)

    def with_rows(self, rows: Array) -> "MPS":
        """The same isometries around other vectors."""
        return self._replace(block=tn.with_rows(self.block, rows))

    def first(self, k: int) -> "MPS":
        return self._replace(block=self.block[:k])

    def orthonormalize(self, least: float) -> "MPS":
        """A basis of the vectors' span, without directions weaker than `least`."""
        if not self.rows.shape[1]:
            return self.first(0)
        _, sizes, rows = la.svd(self.rows)
        return self.with_rows(rows).first(int((la.to_host(sizes) > least).sum()))


def overlaps(bra: MPS, ket: MPS) -> Array:
    """The matrix of overlaps between two sets of vectors. The block of `ket` is last."""
    first, *others = bra.tensors
    reached = first[None] if bra.left else first  # (bra's vectors, ket's bond, site, bra's bond)
    for isometry, t in zip(ket.left, others):
        env = tn.project_block(isometry, reached)
        reached = tn.dot_block(env[0], t) if t is bra.block else tn.dot(env, t)
    ours, theirs = (tn.to_rows(tn.to_dense(t)) for t in (reached, ket.block))
    return ours.conj() @ theirs.T


def densities(mps: MPS) -> tuple[list[Array], list[Array]]:
    """The density matrix of each site, and of its left bond, in an even mixture of the vectors.

    They are dense, and their block is last.
    """
    t, sites, bonds = la.permute(mps.block[..., 0], 1, 2, 0) / la.norm(mps.block), [], []
    for isometry in [*mps.left[::-1], None]:
        rows, factor = (
            la.permute(t, 1, 0, 2).reshape(t.shape[1], -1),
            la.r_factor(t.reshape(len(t), -1).T).T,
        )
        sites.append(rows @ la.dag(rows))
        bonds.append(factor @ la.dag(factor))
        t = None if isometry is None else isometry @ factor
    return sites[::-1], bonds[::-1]
