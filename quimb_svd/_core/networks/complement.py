"""Keeping vectors orthogonal to given ones, with no penalty weight.

The given vectors, conjugated, are the rows of an MPO. Its projection on a site says what the block
must be orthogonal to, and the local problem is solved in coordinates of the complement.
"""

from functools import cached_property

from ..arrays import Array
from ..arrays import linalg as la
from .block_tt import BlockTT
from .mpo import MPO
from .projected import LocalOperator


def as_rows(train: BlockTT) -> MPO:
    """Vᴴ, for the vectors V of a train."""
    cores = [x[:, None] if x.ndim == 3 else la.permute(x, 1, 0, 2, 3) for x in train.arrays]
    return MPO([core.conj() for core in cores])


class Complement:
    """Coordinates orthogonal to the columns of a matrix, down to `slack`, with `room` for k rows.

    A block Householder reflection takes those directions to the first axes, which are dropped.
    """

    def __init__(self, matrix: Array, slack: float, room: int) -> None:
        basis, sizes, _ = la.svd(matrix)
        self.count = m = min(int((la.host(sizes) > slack).sum()), len(matrix) - room)
        if m:
            left, cosines, right = la.svd(basis[:m, :m])
            axes = basis[:, :m] @ la.dag(right)
            self._axes = la.concat([axes[:m] + left, axes[m:]]) / (1 + cosines) ** 0.5

    def pack(self, rows: Array) -> Array:
        return rows[:, self.count :] - (rows @ self._axes.conj()) @ self._axes[self.count :].T

    def unpack(self, rows: Array) -> Array:
        reflected = -(rows @ self._axes[self.count :].conj()) @ self._axes.T
        return la.concat([reflected[:, : self.count], reflected[:, self.count :] + rows], 1)


class Restricted(LocalOperator):
    """A projected operator with its rows, its columns or both in such coordinates."""

    def __init__(self, op: LocalOperator, rows: Complement | None, cols: Complement | None) -> None:
        self.op, self.rows, self.cols, self.exponent = op, rows, cols, op.exponent
        self.shape = (
            op.shape[0] - (rows.count if rows else 0),
            op.shape[1] - (cols.count if cols else 0),
        )

    def __call__(self, x: Array) -> Array:
        image = self.op(self.cols.unpack(x) if self.cols else x)
        return self.rows.pack(image) if self.rows else image

    @cached_property
    def adjoint(self) -> "Restricted":
        return Restricted(self.op.adjoint, self.cols, self.rows)

    def images(self) -> Array:
        images = self.rows.pack(self.op.images()) if self.rows else self.op.images()
        return la.dag(self.cols.pack(la.dag(images))) if self.cols else images

    def diagonal(self) -> Array:
        """Roughly: the reflection mixes in only a few directions."""
        return self.op.diagonal()[self.cols.count if self.cols else 0 :]

    def gram(self) -> Array:
        if self.rows or not self.cols:
            return super().gram()
        return self.cols.pack(la.dag(self.cols.pack(self.op.gram().T))).T
