"""The record of one half sweep."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..krylov import Objective, SolverReport
from ..tensors import HUGE, TINY, Scaled
from .state import State

SLOWEST = 0.9
"""Moves to come are summed as a geometric series, whose ratio is taken to be at most this."""
LARGEST_SHIFT = 200
"""Gains on a site are scaled by at most this many bits, so that their squares cannot overflow."""
FEWEST_RATES = 4
"""The local solver's rate of convergence is judged only if it has iterated on so many sites."""
NO_VALUES = Scaled(np.zeros(0), 0)


class Report(NamedTuple):
    """What one half sweep saw. A start that did not sweep fills in only the first field."""

    residual: float
    """This is the norm of all relative local residuals before they were solved. It estimates the
    residual of the state from which the half sweep began."""
    discarded: float = 0.0
    """This is the relative weight that was discarded on all bonds together."""
    at_max_bond: bool = False
    """It is True if the maximum bond held back the truncation or the expansion on some site."""
    peak: State | None = None
    """These are the vectors at the site with the best values. At the maximum bond, that need not be
    the last site."""
    moves: Scaled = NO_VALUES
    """This is how far each value moved."""
    gains: Scaled = NO_VALUES
    """This is how much all the local solves improved each value. Truncation took back the part that
    exceeds its move."""
    gaps: Scaled = NO_VALUES
    """For each value, this is the fall of the squared local residuals over its gain, or else zero.
    It estimates the gap between the value and the levels in its error."""
    rate: float = 0.0
    """This is the median fraction of a local residual that iterating left."""
    stiffness: float = 1.0
    """This is roughly the relative residual that an error of norm one in the vectors causes."""
    site_values: tuple[Scaled, ...] = ()
    """These are the values of the local problem on each site."""
    values: Scaled = NO_VALUES
    """These are the best k values. They are set only when a run appends the report."""
    measured: float = math.inf
    """This is their true relative residual, if the run has measured it."""

    def with_changes(
        self, objective: Objective, old: Scaled, local: Sequence[tuple[Scaled, SolverReport]]
    ) -> "Report":
        """Fill in what follows from the `old` values, and from the solve on each site."""
        new, exponent = local[-1][0]
        gains = drops = np.zeros(len(new))
        for values, solve in local:
            unit = 2.0 ** min(values.exponent - exponent, LARGEST_SHIFT)
            gains, drops = gains + unit * solve.gains, drops + unit**2 * solve.drops
        moves = abs(objective.score(new) - objective.score(old.at(exponent)))
        with np.errstate(over="ignore"):
            gaps = np.where(gains > 0, drops / np.where(gains > 0, gains, 1), 0)
        rates = [solve.rate for _, solve in local if solve.rate is not None]
        return self._replace(
            moves=Scaled(np.minimum(moves, HUGE), exponent),
            gains=Scaled(gains, exponent),
            gaps=Scaled(gaps, exponent),
            rate=statistics.median(rates) if len(rates) >= FEWEST_RATES else 0.0,
            site_values=tuple(values for values, _ in local),
        )

    def read_changes(self, like: Scaled) -> tuple[np.ndarray, np.ndarray]:
        """Return the moves, and the losses by truncation, in the number and the units of `like`.

        Both are zero for a vector that has joined the block since this half sweep.
        """
        both = np.zeros((2, k := len(like.mantissas)))
        both[:, : len(self.moves.mantissas)] = self.moves.mantissas[:k], self.gains.mantissas[:k]
        moves, gains = Scaled(both, self.moves.exponent).at(like.exponent).clip(max=HUGE)
        return moves, np.maximum(gains - moves, 0)


def extrapolate(earlier: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return the sum of the moves that are still to come after these two."""
    ratio = np.minimum(SLOWEST, last / np.maximum(earlier, TINY))
    return last * ratio / (1 - ratio)
