"""Keeping vectors orthogonal to given ones, with no penalty weight.

The given vectors, conjugated, are the rows of an MPO. Its projection on a site says what the block
must be orthogonal to, and the local problem is solved in coordinates of the complement.
"""

from functools import cached_property

from .. import tensors as tn
from ..tensors import Array, Truncation
from ..tensors import linalg as la
from .compression import compressed
from .effective import LocalOperator
from .environments import Braket, Environments
from .isometries import joined
from .mpo import MPO
from .mps import MPS

SURVIVING = 0.01
"""The part of a unit vector that must be left of it, for the cap to count as having room."""


def as_rows(mps: MPS) -> MPO:
    """Vᴴ, for the vectors V of an MPS."""
    cores = [x[:, None] if x.ndim == 3 else la.permute(x, 1, 0, 2, 3) for x in mps.dense().tensors]
    return MPO([core.conj() for core in cores])


def orthogonalized(V: MPS, excluded: MPS, rule: Truncation) -> MPS:
    """V without what lies along `excluded`, within the cap if that has room. Both blocks are last.

    Only rounding is cut afterwards: any overlap that came back would let a value pass its bound.
    """
    V, shared = joined(V, excluded)
    rounding = Truncation(30 * la.eps(V.block))
    V = compressed(V.with_rows(_without(V.rows, shared.rows)), rounding)
    if max([0, *V.bonds]) <= rule.cap:
        return V
    cut = compressed(V, rounding._replace(cap=rule.cap))
    op = Environments.of(Braket(as_rows(excluded), None, 0), [cut.left]).effective()
    barred = op.images()[tn.entries(tn.space_of(cut.block))]
    seen = cut.with_rows(la.dag(barred) * 2.0**op.exponent).orthonormalized(rounding.delta)
    rows = _without(cut.rows, seen.rows) if len(seen.block) else cut.rows
    return cut.with_rows(rows) if float(la.svd(rows)[1][-1]) > SURVIVING else V


def _without(rows: Array, basis: Array) -> Array:
    return rows - (rows @ la.dag(basis)) @ basis


class Complement:
    """Coordinates orthogonal to the columns of an orthonormal basis.

    A block Householder reflection takes those directions to the first axes, which are dropped.
    """

    def __init__(self, basis: Array) -> None:
        left, cosines, right = la.svd(basis[: basis.shape[1]])
        self.basis, self.count = basis, basis.shape[1]
        axes = basis @ la.dag(right)
        axes = la.concat([axes[: self.count] + left, axes[self.count :]])
        self._axes = axes / (1 + cosines) ** 0.5

    @classmethod
    def of(cls, matrix: Array, slack: float, room: int) -> "Complement | None":
        """For any columns, down to `slack`, with `room` for so many rows. None if all are free."""
        if len(matrix) <= room:
            return None
        basis, sizes, _ = la.svd(matrix)
        count = min(int((la.host(sizes) > slack).sum()), len(matrix) - room)
        return cls(basis[:, :count]) if count else None

    def pack(self, rows: Array) -> Array:
        return rows[:, self.count :] - (rows @ self._axes.conj()) @ self._axes[self.count :].T

    def unpack(self, rows: Array) -> Array:
        reflected = -(rows @ self._axes[self.count :].conj()) @ self._axes.T
        return la.concat([reflected[:, : self.count], reflected[:, self.count :] + rows], 1)


class Restricted(LocalOperator):
    """An effective operator with its rows, its columns or both in such coordinates."""

    def __init__(self, op: LocalOperator, rows: Complement | None, cols: Complement | None) -> None:
        self.op, self.rows, self.cols, self.exponent = op, rows, cols, op.exponent

    @property
    def shape(self) -> tuple[int, int]:
        rows, cols = (x.count if x else 0 for x in (self.rows, self.cols))
        return self.op.shape[0] - rows, self.op.shape[1] - cols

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
        gram = self.op.gram()
        if self.rows:
            pulled = self.op.adjoint(self.rows.basis.T)
            gram = gram - pulled.T @ pulled.conj()
        return self.cols.pack(la.dag(self.cols.pack(gram.T))).T if self.cols else gram
