"""The entry for one half sweep in the history that users see."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Record:
    """One half sweep. The guided start, with its search, counts as the first.

    Attributes
    ----------
    values : numpy.ndarray
        The best values that it reached.
    bonds : tuple of int
        The bond sizes after it, the larger of U's and V's.
    discarded : float
        The relative weight that it discarded, on all bonds together.
    residual : float
        The true relative residual if `measured`. Otherwise the norm of the local residuals that
        it met, which estimates the residual of the vectors it began with.
    measured : bool
    seconds : float
    """

    __module__ = "quimb_svd"  # The name under which it pickles.

    values: np.ndarray
    bonds: tuple[int, ...]
    discarded: float
    residual: float
    measured: bool
    seconds: float
