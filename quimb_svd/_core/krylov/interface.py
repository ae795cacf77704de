"""What every local solver takes and gives. Vectors are rows, and the best come first."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..tensors import Array, Noise
from .linear_map import LinearMap


class SolverOptions(NamedTuple):
    """How hard a local solver tries."""

    tol: float
    """Stop at this relative residual,"""
    reduction: float = 0.0
    """or at this fraction of the guess's residual,"""
    steps: int = 200
    """or after this many block products."""
    dense: int = 0
    """Problems up to this size are solved exactly."""
    scale: float = 0.0
    """Residuals of eigenpairs are relative to this, or to the Ritz values if those are larger."""
    slack: float = 0.0
    """The overlap with excluded vectors that is let pass, since truncation brings as much."""


class SolverReport(NamedTuple):
    """Relative residuals of a local problem."""

    before: float
    after: float
    rate: float | None = None
    """What is left of the residual, as a fraction. None if there was no need to iterate."""
    gains: Any = 0.0
    """How much each value improved, in the operator's units."""
    drops: Any = 0.0
    """How much the square of each residual fell, in the same."""


class Solved(NamedTuple):
    values: np.ndarray
    vectors: Array
    left_vectors: Array
    """Unit vectors along the images: the left singular vectors, or the eigenvectors again."""
    info: SolverReport


Solver = Callable[[LinearMap, Array, str, SolverOptions, Noise], Solved]
"""From an operator, a guess and `which` to better vectors."""


def merit(values: np.ndarray, which: str) -> np.ndarray:
    """Scores that are higher for the values that `which` asks for."""
    sizes = abs(values) if which in ("LM", "SM") else values
    return sizes if which in ("LM", "LA") else -sizes


def best_first(values: np.ndarray, which: str, k: int) -> list[int]:
    return (-merit(values, which)).argsort(kind="stable")[:k].tolist()
