"""What one half sweep hands to the next."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..networks import MPS, V_SIDE, Environments, Isometries
from ..tensors import Scaled


class State(NamedTuple):
    """The MPSs of a problem, solved on the site of their blocks. It is never changed in place.

    A half sweep leaves the blocks on the last site, of the chain or of its mirror image.
    """

    vectors: tuple[MPS, ...]
    """This is (U, V) or (V,), as the problem's `select_sides` says."""
    values: Scaled
    """These are the k values of the last local problem, best first."""
    envs: Mapping[str, Environments] = {}
    """It is empty in a state that is kept only for its vectors, and cannot be swept."""

    @property
    def k(self) -> int:
        return len(self.values.mantissas)

    @property
    def V(self) -> MPS:
        return self.vectors[V_SIDE]

    @property
    def mirrored(self) -> bool:
        return self.V.mirrored

    @property
    def isometries(self) -> tuple[Isometries, ...]:
        return tuple(mps.left for mps in self.vectors)

    @property
    def max_bond(self) -> int:
        return max(mps.max_bond for mps in self.vectors)

    @property
    def upright(self) -> tuple[MPS, ...]:
        return tuple(mps.upright for mps in self.vectors)

    def first(self, k: int) -> "State":
        """Keep the same isometries around only the best k vectors."""
        vectors = tuple(mps.first(k) for mps in self.vectors)
        return State(vectors, self.values.first(k), self.envs)

    def select(self, numbers: np.ndarray) -> "State":
        """Keep the same isometries around only the vectors with these numbers."""
        vectors = tuple(mps._replace(block=mps.block[numbers.tolist()]) for mps in self.vectors)
        values = self.values._replace(mantissas=self.values.mantissas[numbers])
        return State(vectors, values, self.envs)

    def drop_environments(self) -> "State":
        """Free their memory, in a state that will not be swept again."""
        return State(self.vectors, self.values)
