"""A linear map in the orthogonal complement of given vectors."""

from functools import cached_property

from ..tensors import Array
from ..tensors import linalg as la
from .linear_map import LinearMap


class Complement:
    """The coordinates of the space that is orthogonal to the orthonormal columns of `basis`.

    A block Householder reflection takes those directions to the first axes, which are dropped.
    """

    def __init__(self, basis: Array) -> None:
        left, cosines, right = la.svd(basis[: basis.shape[1]])
        self.basis, self.count = basis, basis.shape[1]
        axes = basis @ la.dag(right)
        axes = la.concat([axes[: self.count] + left, axes[self.count :]])
        self._axes = axes / (1 + cosines) ** 0.5

    @classmethod
    def find(cls, matrix: Array, slack: float, room: int) -> "Complement | None":
        """Return the complement of any columns, or None if that is the whole space.

        Directions weaker than `slack` are not removed, and neither are any that would leave fewer
        than `room` dimensions.
        """
        if len(matrix) <= room:
            return None
        basis, sizes, _ = la.svd(matrix)
        count = min(int((la.to_host(sizes) > slack).sum()), len(matrix) - room)
        return cls(basis[:, :count]) if count else None

    def pack(self, rows: Array) -> Array:
        """Project rows on the complement, and return their shorter coordinates there."""
        return rows[:, self.count :] - (rows @ self._axes.conj()) @ self._axes[self.count :].T

    def unpack(self, rows: Array) -> Array:
        """Turn coordinates in the complement back into rows of the whole space."""
        reflected = -(rows @ self._axes[self.count :].conj()) @ self._axes.T
        return la.concat([reflected[:, : self.count], reflected[:, self.count :] + rows], 1)


class Restricted(LinearMap):
    """A linear map whose rows, columns or both are restricted to a `Complement`."""

    def __init__(self, op: LinearMap, rows: Complement | None, cols: Complement | None) -> None:
        self.op, self.rows, self.cols, self.exponent = op, rows, cols, op.exponent

    @property
    def shape(self) -> tuple[int, int]:
        rows, cols = (x.count if x else 0 for x in (self.rows, self.cols))
        return self.op.shape[0] - rows, self.op.shape[1] - cols

    def __call__(self, x: Array) -> Array:
        product = self.op(self.cols.unpack(x) if self.cols else x)
        return self.rows.pack(product) if self.rows else product

    @cached_property
    def adjoint(self) -> "Restricted":
        return Restricted(self.op.adjoint, self.cols, self.rows)

    def transpose_matrix(self) -> Array:
        products = self.op.transpose_matrix()
        products = self.rows.pack(products) if self.rows else products
        return la.dag(self.cols.pack(la.dag(products))) if self.cols else products

    def diagonal(self) -> Array:
        """Return about the diagonal. The reflection mixes in only a few other directions."""
        return self.op.diagonal()[self.cols.count if self.cols else 0 :]

    def gram(self) -> Array:
        gram = self.op.gram()
        if self.rows:
            deflated = self.op.adjoint(self.rows.basis.T)
            gram = gram - deflated.T @ deflated.conj()
        return self.cols.pack(la.dag(self.cols.pack(gram.T))).T if self.cols else gram
