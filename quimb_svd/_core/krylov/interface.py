"""What every Krylov solver takes and gives. Vectors are rows, and the best come first."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..tensors import Array, Noise
from .linear_map import LinearMap
from .objective import Objective

LEAST_LEFT = 0.03
"""An exact solve reports this part of its residual as left. Truncation follows that, and no sweep
gains more than its isometries allow."""


class SolverOptions(NamedTuple):
    """How hard a solver tries. It stops at `tol`, `reduction` or `steps`, whichever comes first."""

    tol: float
    """This relative residual is small enough."""
    reduction: float = 0.0
    """So is this fraction of the guess's residual."""
    steps: int = 200
    """This is the largest number of products with a block of vectors."""
    dense: int = 0
    """A problem with at most this many columns is solved by a dense decomposition."""
    scale: float = 0.0
    """Residuals of eigenpairs are relative to this, or to the Ritz values if those are larger."""
    slack: float = 0.0
    """An overlap with deflation vectors that is smaller than this is not projected out."""


class SolverReport(NamedTuple):
    """What one solve has achieved."""

    before: float
    after: float
    """These two are the relative residuals of the guess and of the solution."""
    rate: float | None = None
    """This is the fraction of the residual that is left, or None if no iteration was needed."""
    gains: Any = 0.0
    """This array (k,) says how much each value improved, in the units of the linear map."""
    drops: Any = 0.0
    """This array (k,) says how much the square of each residual fell, in the same units."""


class Solved(NamedTuple):
    """The k best Ritz values of a linear map M, with their vectors."""

    values: np.ndarray
    vectors: Array
    """These are orthonormal rows, shaped (k, columns of M)."""
    left_vectors: Array
    """These are the unit vectors along M·v, shaped (k, rows of M). For eigenpairs they are v."""
    report: SolverReport


LocalSolver = Callable[[LinearMap, Array, Objective, SolverOptions, Noise], Solved]
"""A solver takes a linear map and a guess of k rows, and returns k better vectors."""
