"""The linear map that a solver sees."""

from functools import cached_property

from ..tensors import Array
from ..tensors import linalg as la


class LinearMap:
    """The matrix ``2**exponent`` times M. All methods leave out that factor.

    Calling it on an array of rows x, shaped (count, columns of M), gives the rows M·x.
    """

    exponent: int

    @property
    def shape(self) -> tuple[int, int]:
        raise NotImplementedError

    def __call__(self, x: Array) -> Array:
        raise NotImplementedError

    @cached_property
    def adjoint(self) -> "LinearMap":
        raise NotImplementedError

    def transpose_matrix(self) -> Array:
        """Return Mᵀ as a dense array. Its rows are the products of M with the unit vectors."""
        raise NotImplementedError

    def diagonal(self) -> Array:
        """Return the real part of the diagonal of a square M."""
        raise NotImplementedError

    def gram(self) -> Array:
        """Return MᴴM as a dense array."""
        raise NotImplementedError

    def measure_typical(self, probe: Array) -> float:
        """Return ‖M·x‖ / ‖x‖ for a random row x, which is about the rms singular value."""
        return la.norm(self(probe)) / la.norm(probe)
