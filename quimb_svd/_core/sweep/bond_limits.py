"""Temporary limits on the bonds, below the user's maximum.

They keep noise out of the bonds, and keep exact local solves affordable.
"""

from collections.abc import Sequence

from .loop import has_stalled
from .settings import LEAST_EXPANSION

SLOW = 0.5
"""A half sweep is slow if it leaves this part of the residual."""


def choose_first_bond_limit(k: int) -> int:
    """Return the limit with which sweeps of k vectors begin: two states for each, and expansion."""
    return 2 * max(k, 2) + LEAST_EXPANSION


def widen_bond_limit(limit: int) -> int:
    """Raise a limit by only a third, since an exact local solve costs the bond's sixth power."""
    return limit * 4 // 3 + 1


def count_vectors(limit: int) -> int:
    """Return how many vectors a limit has room for."""
    return (limit - LEAST_EXPANSION) // 2


def is_slow(residuals: Sequence[float]) -> bool:
    """Return whether the last half sweep gained so little that the limit should widen.

    The first one counts as slow, and so does one whose local residuals are lost in rounding.
    """
    return len(residuals) < 2 or has_stalled(residuals[-2:], 1, SLOW)
