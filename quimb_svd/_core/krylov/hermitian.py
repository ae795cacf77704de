"""Eigenpairs by block Davidson."""

import functools
from typing import Any

import numpy as np

from ..tensors import Array, Noise
from ..tensors import linalg as la
from .davidson import Ritz, davidson
from .interface import Effort, LocalSolution, best_first
from .linear_map import LocalOperator


def eigenpairs(
    op: LocalOperator, guess: Array, which: str, effort: Effort, noise: Noise
) -> LocalSolution:
    """Eigenpairs of a Hermitian operator: lowest ("SA"), highest ("LA") or largest ("LM")."""
    k, scale = len(guess), effort.scale

    def extract(basis: Array, images: Array) -> Ritz:
        nonlocal scale
        small = basis.conj() @ images.T
        values, mix = la.lowest(small, k) if which == "SA" and effort.scale else la.eigh(small)
        values = la.host(values)
        order: Any = slice(k) if which == "SA" else best_first(values, which, k)
        best, mix = values[order], mix.T[order]
        scale = max(scale, la.length(best), -values[0], values[-1])
        return Ritz(best, mix @ basis, mix @ images, mix, scale)

    def gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        residuals = ritz.images - la.like(ritz.values[:, None], guess) * ritz.vectors
        return residuals, la.row_norms(residuals) / (scale or 1.0)

    diagonal = functools.cache(op.diagonal)

    def preconditioner(rows: Array, values: np.ndarray, residuals: np.ndarray) -> Array:
        """Isometries that diagonalize each side make the diagonal a Kronecker sum of the two."""
        if which == "LM" and values.min() < 0 < values.max():
            end = la.like(np.sign(values)[:, None] * abs(values).max(), diagonal())
        else:
            end = float(values[0])
        return rows / (abs(diagonal() - end) + float(residuals.max()))

    ritz, info = davidson(op, guess, extract, gradient, effort, preconditioner)
    return LocalSolution(ritz.values, ritz.vectors, ritz.vectors, info)
