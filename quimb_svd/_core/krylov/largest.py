"""The largest singular triplets by block Davidson."""

import numpy as np

from ..tensors import Array, Noise
from ..tensors import linalg as la
from .davidson import Ritz, run_davidson
from .interface import Solved, SolverOptions
from .linear_map import LinearMap
from .objective import Objective

GRAM_ROUNDING = 100
"""A Gram matrix may stand for the SVD only if this many times its rounding is within `tol`."""
HARMLESS = 0.3
"""It always may if the last value is this part of the first."""
GRAM_RANGE = 1e6
"""Its least eigenvalue must also exceed this many times ε of its largest."""


def find_largest_triplets(
    op: LinearMap, guess: Array, objective: Objective, options: SolverOptions, noise: Noise
) -> Solved:
    """Return the largest singular triplets. `op` has at least as many rows as there are vectors."""
    k = len(guess)
    # A Gram matrix is quicker than an SVD, but leaves residuals of eps · s[0] / s[k].
    gram_limit = min(HARMLESS, max(1e-8, GRAM_ROUNDING * la.eps(guess) / options.tol)) ** 2

    def extract(basis: Array, products: Array) -> Ritz:
        weights, mix = la.eigh_lowest(-(products.conj() @ products.T), k)
        values = -la.to_host(weights)[:k]
        if values[-1] > max(gram_limit, GRAM_RANGE * la.eps(guess)) * values[0]:
            mix, values = mix.T[:k], values**0.5
            left = mix @ products / la.like(values[:, None], guess)
        else:
            mix, values, left = la.svd(products)
            mix, values, left = la.dag(mix[:, :k]), la.to_host(values[:k]), left[:k]
        return Ritz(values, mix @ basis, left, mix, la.length(values))

    def find_gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        residuals = op.adjoint(ritz.products) - la.like(ritz.values[:, None], guess) * ritz.vectors
        return residuals, la.row_norms(residuals) / (ritz.scale or 1.0)

    ritz, report = run_davidson(op, guess, extract, find_gradient, options)
    return Solved(ritz.values, ritz.vectors, ritz.products, report)
