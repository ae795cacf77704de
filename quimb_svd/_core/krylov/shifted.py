"""Linear systems with a positive map, by block Davidson."""

import functools

import numpy as np

from ..tensors import Array
from ..tensors import linalg as la
from .davidson import Ritz, run_davidson
from .interface import Solved, SolverOptions
from .linear_map import LinearMap


def solve_shifted(
    op: LinearMap, guess: Array, options: SolverOptions, targets: Array, shifts: np.ndarray
) -> Solved:
    """Return rows x with (M + shift)·x = target, for a map M that has no negative eigenvalue.

    Each row has its own shift, which is positive. Residuals are relative to `options.scale`. The
    gains that it reports are the squares of the changes, in the norm that M + shift defines.
    """
    column, first = la.like(shifts[:, None], guess), list[Ritz]()

    def extract(basis: Array, products: Array) -> Ritz:
        values, mix = la.eigh(basis.conj() @ products.T)
        mix = (targets @ la.dag(basis) @ mix.conj() / (abs(values) + column)) @ mix.T
        ritz = Ritz(shifts, mix @ basis, mix @ products, mix)
        first[:] = first or [ritz]
        return ritz

    def find_gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        residuals = ritz.products + column * ritz.vectors - targets
        return residuals, la.row_norms(residuals) / options.scale

    diagonal = functools.cache(op.diagonal)

    def preconditioner(rows: Array, values: np.ndarray, _: np.ndarray) -> Array:
        return rows / (abs(diagonal()) + float(values.max()))

    ritz, report = run_davidson(op, guess, extract, find_gradient, options, preconditioner)
    steps, pushes = ritz.vectors - first[0].vectors, ritz.products - first[0].products
    gains = abs(la.to_host((steps.conj() * (pushes + column * steps)).sum(1)))
    return Solved(shifts, ritz.vectors, ritz.vectors, report._replace(gains=gains))
