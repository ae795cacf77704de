"""The largest singular triplets by block Davidson."""

import numpy as np

from ..tensors import Array, Noise
from ..tensors import linalg as la
from .davidson import Ritz, davidson
from .interface import Effort, LocalSolution
from .linear_map import LocalOperator


def largest_triplets(
    op: LocalOperator, guess: Array, which: str, effort: Effort, noise: Noise
) -> LocalSolution:
    """The largest singular triplets. `op` has at least as many rows as there are vectors."""
    k = len(guess)
    # A Gram matrix is quicker than an SVD, but leaves residuals of eps · s[0] / s[k].
    gram_limit = max(1e-8, 100 * la.eps(guess) / effort.tol) ** 2

    def extract(basis: Array, images: Array) -> Ritz:
        weights, mix = la.eigh(-(images.conj() @ images.T))
        values = -la.host(weights)[:k]
        if values[-1] > max(gram_limit, 1e6 * la.eps(guess)) * values[0]:
            mix, values = mix.T[:k], values**0.5
            left = mix @ images / la.like(values[:, None], guess)
        else:
            mix, values, left = la.svd(images)
            mix, values, left = la.dag(mix[:, :k]), la.host(values[:k]), left[:k]
        return Ritz(values, mix @ basis, left, mix, la.length(values))

    def gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        residuals = op.adjoint(ritz.images) - la.like(ritz.values[:, None], guess) * ritz.vectors
        return residuals, la.row_norms(residuals) / (ritz.scale or 1.0)

    ritz, info = davidson(op, guess, extract, gradient, effort)
    return LocalSolution(ritz.values, ritz.vectors, ritz.images, info)
