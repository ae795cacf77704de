"""Eigenpairs by block Davidson."""

import numpy as np

from ..arrays import Array, Noise
from ..arrays import linalg as la
from ..networks import Projected
from .davidson import Ritz, davidson
from .interface import Effort, LocalSolution, best_first


def eigenpairs(
    op: Projected, guess: Array, which: str, effort: Effort, noise: Noise
) -> LocalSolution:
    """Eigenpairs of a Hermitian operator: lowest ("SA"), highest ("LA") or largest ("LM")."""
    k, scale = len(guess), effort.scale

    def extract(basis: Array, images: Array) -> Ritz:
        nonlocal scale
        values, mix = la.eigh(basis.conj() @ images.T)
        values = la.host(values)
        order = best_first(values, which, k)
        scale = max(scale, la.length(values[order]), -values[0], values[-1])
        mix = mix.T[order]
        return Ritz(values[order], mix @ basis, mix @ images, mix)

    def gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        residuals = ritz.images - la.like(ritz.values[:, None], guess) * ritz.vectors
        return residuals, la.row_norms(residuals) / (scale or 1.0)

    ritz, info = davidson(op, guess, extract, gradient, effort, onward=lambda rows: rows)
    return LocalSolution(ritz.values, ritz.vectors, ritz.vectors, info)
