"""Random arrays that depend on the seed alone."""

import math
import random

import numpy as np

from . import linalg as la
from .linalg import Array


class Noise:
    """A source of seeded normal numbers. Calling it with a shape gives an array like `example`.

    The arrays are cut from one long one, which is sent to the device only once.
    """

    def __init__(self, seed: tuple[int, ...], example: Array) -> None:
        self._rng = np.random.default_rng(seed)
        self._offsets = random.Random(int(self._rng.integers(2**62)))
        self._pool = la.like(self._rng.standard_normal(2**13), example)

    @property
    def example(self) -> Array:
        """This array has the library, the device and the dtype of the numbers."""
        return self._pool

    def seed(self) -> int:
        """Draw a seed for another library's generator."""
        return int(self._rng.integers(2**62))

    def __call__(self, *shape: int) -> Array:
        size = math.prod(shape)
        if 2 * size > len(self._pool):
            self._pool = la.like(self._rng.standard_normal(4 * size), self._pool)
        start = self._offsets.randrange(len(self._pool) - size)
        return self._pool[start : start + size].reshape(shape)
