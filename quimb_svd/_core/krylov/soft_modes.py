"""A preconditioner for the small singular values of M that holds at any condition number.

A Cholesky factor of MᴴM inverts the stiff modes, but its rounding hides the soft ones. Pivoting
tells the two apart. The soft modes are few, so they all join Davidson's subspace, where they are
parted by their products with M itself. That is some ten times quicker than an SVD of a tall M.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..tensors import Array
from ..tensors import linalg as la
from .linear_map import LinearMap

HIDDEN = 1e4
"""A mode is soft if its square is below this many times the rounding of MᴴM."""
REACH = 30
"""For an exact solve, so is any mode below this many times the largest square that is wanted."""
EXACT, MOST_STEPS = 1e-8, 3
"""Such a solve steps until this part of a stiff mode's error is left, but at most so often."""
MANY, SPARE = 60, 10
"""If more modes than this are within that reach, MᴴM is diagonalized. Beside those that it hides,
only the wanted modes and so many more then count as soft."""


class SoftModes:
    """The soft modes of one map M, and the inverse of MᴴM on the others. Both are made at need."""

    def __init__(self, op: LinearMap, k: int) -> None:
        self.op, self.k, self._reach = op, k, 0.0

    @cached_property
    def _gram(self) -> Array:
        return self.op.gram()

    @cached_property
    def _hidden(self) -> float:
        return HIDDEN * la.eps(self._gram) * float(abs(self._gram.diagonal()).max())

    @cached_property
    def _parts(self) -> tuple[Array, Callable[[Array], Array]]:
        soft, inverse = la.split_positive(self._gram, max(self._hidden, self._reach))
        if self._reach > self._hidden and len(soft) > MANY + self.k:
            return la.split_spectrum(self._gram, self._hidden, self.k + SPARE)
        return soft, inverse

    def reach_beyond(self, value: float) -> int:
        """Count all modes near this singular value as soft. Return the steps for an exact solve."""
        self._reach = REACH * value**2
        rate = max(EXACT, value**2 / (max(self._hidden, self._reach) or 1.0))
        return min(MOST_STEPS, math.ceil(math.log(EXACT) / math.log(rate)) - 1)

    def find(self) -> Array:
        """Return rows that span the soft modes."""
        soft, inverse = self._parts
        # The rounding of MᴴM has left stiff modes in them, which M itself can tell.
        return soft - inverse(self.op.adjoint(self.op(soft))) if len(soft) else soft

    def precondition(self, gradients: Array, *_: np.ndarray) -> Array:
        return self._parts[1](la.normalize_rows(gradients))
