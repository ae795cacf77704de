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
    """k vectors in mixed canonical form. Nothing in it is ever written in place."""

    left: Isometries
    """These isometries, shaped (left, site, right), are left-orthonormal."""
    block: Tensor
    """This is shaped (k, left, site, right). Within a two-site step it has a second site."""
    right: Isometries
    """These isometries, shaped (left, site, right), are right-orthonormal."""
    mirrored: bool = False
    """If this is set, the tensors run from the last site of the user's operator to its first."""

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
        left, right = [*map(convert, self.left)], [*map(convert, self.right)]
        return MPS(left, convert(self.block), right, self.mirrored)

    def to_dense(self) -> "MPS":
        return self.map(tn.to_dense)

    def like(self, example: Array) -> "MPS":
        """Convert it to the library and the dtype of `example`."""
        return self.map(lambda t: tn.cast(t, example))

    def mirror(self) -> "MPS":
        """Return the same vectors with their tensors in the opposite order."""
        return MPS(self.right[::-1], self.block, self.left[::-1], not self.mirrored).map(tn.mirror)

    def orient(self, mirrored: bool) -> "MPS":
        """Return the same vectors, on the mirror image of the chain or on the chain itself."""
        return self if self.mirrored == mirrored else self.mirror()

    @property
    def upright(self) -> "MPS":
        """These are the same vectors with their sites in the order of the user's operator."""
        return self.orient(False)

    @property
    def upright_bonds(self) -> list[int]:
        """These are the bonds in the order of the user's operator."""
        return self.bonds[::-1] if self.mirrored else self.bonds

    @property
    def max_bond(self) -> int:
        return max(self.bonds, default=1)

    @property
    def rows(self) -> Array:
        """These are the vectors within the isometries, shaped (k, local size)."""
        return tn.to_rows(self.block)

    def with_rows(self, rows: Array) -> "MPS":
        """Put other vectors within the same isometries."""
        return self._replace(block=tn.with_rows(self.block, rows))

    def first(self, k: int) -> "MPS":
        """Keep only the first k vectors."""
        return self._replace(block=self.block[:k])

    def orthonormalize(self, least: float) -> "MPS":
        """Return a basis of the vectors' span, less the directions weaker than `least`."""
        if not self.rows.shape[1]:
            return self.first(0)
        _, sizes, rows = la.svd(self.rows)
        return self.with_rows(rows).first(int((la.to_host(sizes) > least).sum()))


def contract_overlaps(bra: MPS, ket: MPS) -> Array:
    """Return the matrix of overlaps between two sets of vectors. The block of `ket` is last."""
    bra = bra.orient(ket.mirrored)
    first, *others = bra.tensors
    reached = first[None] if bra.left else first  # (bra's vectors, ket's bond, site, bra's bond)
    for isometry, t in zip(ket.left, others):
        env = tn.project_block(isometry, reached)
        reached = tn.dot_block(env[0], t) if t is bra.block else tn.dot(env, t)
    ours, theirs = (tn.to_rows(tn.to_dense(t)) for t in (reached, ket.block))
    return ours.conj() @ theirs.T


def contract_densities(mps: MPS) -> tuple[list[Array], list[Array]]:
    """Return the density matrices of each site and of its left bond, mixed over the vectors.

    The MPS must be dense, with its block last.
    """
    t, sites, bonds = la.permute(mps.block[..., 0], 1, 2, 0) / la.norm(mps.block), [], []
    for isometry in [*mps.left[::-1], None]:
        rows = la.permute(t, 1, 0, 2).reshape(t.shape[1], -1)
        factor = la.r_factor(t.reshape(len(t), -1).T).T
        sites.append(rows @ la.dag(rows))
        bonds.append(factor @ la.dag(factor))
        t = None if isometry is None else isometry @ factor
    return sites[::-1], bonds[::-1]
