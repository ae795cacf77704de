"""The linear map that a solver sees."""

from functools import cached_property

from ..tensors import Array
from ..tensors import linalg as la


class LinearMap:
    """What a local solver sees: ``2**exponent`` times a map from rows to rows."""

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
        """The image of every unit vector: the transpose of the dense matrix."""
        raise NotImplementedError

    def diagonal(self) -> Array:
        """Its real part, for a square operator."""
        raise NotImplementedError

    def gram(self) -> Array:
        """The dense MᴴM."""
        raise NotImplementedError

    def measure_typical(self, probe: Array) -> float:
        """The size of the operator on a random row."""
        return la.norm(self(probe)) / la.norm(probe)
