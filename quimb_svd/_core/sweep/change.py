"""What a half sweep did to each value, and so how much each may still gain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..krylov import SolverReport, merit
from ..tensors import Scaled

SLOWEST = 0.9
"""Moves are summed as a geometric series, with a ratio of at most this."""
HUGE = 1e150
"""Stands for a move beyond floating point."""


class Change(NamedTuple):
    """In units of ``2**exponent``. It is empty before the first half sweep."""

    exponent: int = 0
    moves: np.ndarray = np.zeros(0)
    gains: np.ndarray = np.zeros(0)
    """By all the local solves. What exceeds the move, truncation took back."""
    drops: np.ndarray = np.zeros(0)
    """How much those solves lowered the squared residuals."""

    @classmethod
    def of(
        cls, old: Scaled, values: Sequence[Scaled], infos: Sequence[SolverReport], which: str
    ) -> "Change":
        """From the values before it, and the solution on each site."""
        new, exponent = values[-1]
        gains = drops = np.zeros(len(new))
        for info, value in zip(infos, values):
            unit = 2.0 ** min(value.exponent - exponent, 200)
            gains, drops = gains + unit * info.gains, drops + unit**2 * info.drops
        moves = abs(merit(new, which) - merit(old.at(exponent), which))
        return cls(exponent, np.minimum(moves, HUGE), gains, drops)

    def at(self, exponent: int, k: int) -> tuple[np.ndarray, np.ndarray]:
        """For k values in those units: their moves, and their losses by truncation.

        Both are zero for a vector that has joined since.
        """
        both = np.zeros((2, k))
        both[:, : len(self.moves)] = self.moves[:k], self.gains[:k]
        moves, gains = Scaled(both, self.exponent).at(exponent).clip(max=HUGE)
        return moves, np.maximum(gains - moves, 0)


def drift(earlier: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The sum of the moves that are still to come after these two."""
    ratio = np.minimum(SLOWEST, last / np.maximum(earlier, 1e-300))
    return last * ratio / (1 - ratio)
