"""Eigenpairs by block Davidson."""

import functools
from typing import Any

import numpy as np

from ..tensors import Array, Noise
from ..tensors import linalg as la
from .davidson import Ritz, run_davidson
from .interface import Solved, SolverOptions
from .linear_map import LinearMap
from .objective import LOWEST, Objective


def find_eigenpairs(
    op: LinearMap, guess: Array, objective: Objective, options: SolverOptions, noise: Noise
) -> Solved:
    """Return the best eigenpairs of a Hermitian map, as many as `guess` has rows."""
    k, scale = len(guess), options.scale

    def extract(basis: Array, products: Array) -> Ritz:
        nonlocal scale
        small = basis.conj() @ products.T
        # Without a given scale, the other end of the spectrum is needed for one.
        if objective.by_magnitude or not options.scale:
            values, mix = la.eigh(small)
        else:
            values, mix = la.eigh_lowest(small if objective == LOWEST else -small, k)
            values = values if objective == LOWEST else -values
        values = la.to_host(values)
        order: Any = slice(k) if objective == LOWEST else objective.rank(values, k)
        best, mix = values[order], mix.T[order]
        scale = max(scale, la.length(best), abs(values[0]), abs(values[-1]))
        return Ritz(best, mix @ basis, mix @ products, mix, scale)

    def find_gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        residuals = ritz.products - la.like(ritz.values[:, None], guess) * ritz.vectors
        return residuals, la.row_norms(residuals) / (scale or 1.0)

    diagonal = functools.cache(op.diagonal)

    def preconditioner(rows: Array, values: np.ndarray, residuals: np.ndarray) -> Array:
        """Isometries that diagonalize each side make the diagonal a Kronecker sum of the two."""
        if objective.by_magnitude and values.min() < 0 < values.max():
            end = la.like(np.sign(values)[:, None] * abs(values).max(), diagonal())
        else:
            end = float(values[0])
        return rows / (abs(diagonal() - end) + float(residuals.max()))

    ritz, report = run_davidson(op, guess, extract, find_gradient, options, preconditioner)
    return Solved(ritz.values, ritz.vectors, ritz.vectors, report)
