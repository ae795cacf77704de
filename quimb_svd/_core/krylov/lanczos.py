"""Lanczos on whole vectors, to look for a value that is better than those already found."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..tensors import EPS
from ..tensors import linalg as la
from .objective import Objective
from .smallest import svd_ascending

CLEAR = 1e-3
"""A Ritz value is clear of the k-th once its error bound is this part of their distance. A better
value can then hide only if the random start missed it by about as much."""
CONVERGED = 1e-9
"""A Ritz value has converged once its error is this part of the norm."""
EXHAUSTED = 1e-10
"""The Krylov space is complete once β is this part of the norm."""
CHECK_EVERY = 10
"""The top Ritz value is computed once in so many steps."""


class WholeMap(NamedTuple):
    """A Hermitian map on whole vectors, whose highest eigenvectors are the wanted ones.

    It is ±A for eigenvalues, and ±AᴴA if the values count by their magnitude.
    """

    objective: Objective
    forward: Any
    backward: Any
    """This is Aᴴ if the map is ±AᴴA, and otherwise None."""
    left_deflation: np.ndarray | None
    """These orthonormal rows are projected out of A·v."""
    steps: int
    """This many Lanczos steps are affordable."""

    @property
    def squared(self) -> bool:
        return self.backward is not None

    def _apply(self, x: np.ndarray) -> np.ndarray:
        product = self.forward @ x
        rows = self.left_deflation
        return product if rows is None else product - rows.conj() @ product @ rows

    def __call__(self, x: np.ndarray) -> np.ndarray:
        product = self.backward @ self._apply(x) if self.squared else self._apply(x)
        return product if self.objective.sign > 0 else -product

    def extract(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Ritz scores and vectors in the span of orthonormal rows, best first."""
        products = np.array([*map(self._apply, rows)])
        if self.squared:
            values, mix = svd_ascending(products)
        else:
            values, columns = la.eigh(rows.conj() @ products.T)
            mix = columns.T
        order = self.objective.rank(values, len(values))
        return self.objective.score(values[order]), mix[order] @ rows

    def to_eigenvalue(self, score: float) -> float:
        """Return the eigenvalue of this map that belongs to a score."""
        return score * abs(score) if self.squared else score


class Improvement(NamedTuple):
    """What Lanczos has found beside the given vectors."""

    better: np.ndarray | None
    """These rows are the best k vectors. It is None if they are those that were given."""
    complete: bool
    """It is True if no better vector is left out now."""
    tied: bool = False
    """It is True if a vector that is left out ties with the k-th."""


def improve(
    whole: WholeMap, rows: np.ndarray, k: int, margin: float, steps: int, seed: int
) -> Improvement:
    """Look for vectors that beat the last k `rows` by more than `margin`.

    Any rows before those are deflation vectors. Each run adds one vector, so multiplets come whole.
    """
    rng, better = np.random.default_rng(seed), None
    rows = la.orthonormalize(rows.T).T
    deflation, found = rows[:-k], rows[-k:]
    for _ in range(2 * k + 2):
        scores, found = whole.extract(found)
        known = np.concatenate([deflation, found])
        if len(known) >= known.shape[1]:
            return Improvement(better, True)
        start = np.asarray(rng.standard_normal(known.shape[1]), known.dtype)
        level, rounding = whole.to_eigenvalue(scores[k - 1]), 1e3 * EPS * abs(scores).max()
        bar = whole.to_eigenvalue(scores[k - 1] + margin + rounding)
        tie = max(bar - level, CLEAR * abs(level)) if whole.squared else math.inf
        if better is not None:
            better = found[:k]
        top, vector, converged = _find_highest(whole, start, known, bar, tie, steps)
        if vector is None:
            return Improvement(
                better, converged, bool(top >= whole.to_eigenvalue(scores[k - 1] - margin))
            )
        better = found = la.orthonormalize(np.vstack([known, vector]).T).T[len(deflation) :]
        if not converged:
            break
    return Improvement(better, False)


def _find_highest(
    apply: WholeMap, start: np.ndarray, known: np.ndarray, bar: float, tie: float, steps: int
) -> tuple[float, np.ndarray | None, bool]:
    """Find the top Ritz value beside the vectors `known`.

    Return that value, its vector if it exceeds `bar`, and whether that outcome is sure.

    Near the bar it must be known to within `tie`, which the squares of small values may not allow.
    ARPACK would return nothing from a cluster. No basis is kept: a second pass builds the vector.
    """
    alphas, betas = [], []
    for step, (_, alpha, beta) in enumerate(_iterate(apply, start, known), 1):
        alphas.append(alpha)
        betas.append(beta)
        size = max(betas[0], abs(alphas[0]))
        exhausted = beta <= EXHAUSTED * size
        if step % CHECK_EVERY and step < steps and not exhausted:
            continue
        last = step - 1, step - 1
        (top,), mix = scipy.linalg.eigh_tridiagonal(alphas, betas[:-1], False, "i", last)
        error, rounding_error = beta * abs(mix[-1, 0]), 10 * EPS * size
        converged = error <= max(CLEAR * (bar - top), min(CONVERGED * size, tie), rounding_error)
        if converged or step >= steps or exhausted:
            break
    if top <= bar + rounding_error:
        return top, None, converged and rounding_error <= max(CLEAR * (bar - top), tie)
    terms = zip(mix[:, 0], _iterate(apply, start, known))
    return top, sum((weight * x for weight, (x, _, _) in terms), 0 * start), converged


def _iterate(
    apply: WholeMap, x: np.ndarray, known: np.ndarray
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield each Lanczos vector, orthogonal to the rows `known`, with its α and β."""
    dual = known.conj()
    x = x - (dual @ x) @ known
    x, previous, beta = x / la.norm(x), 0 * x, 0.0
    while True:
        product = apply(x) - beta * previous
        alpha = float(np.vdot(x, product).real)
        product -= alpha * x
        product -= (overlaps := dual @ product) @ known
        if (beta := la.norm(product)) < la.norm(overlaps):  # What is left may be their rounding.
            product -= (dual @ product) @ known
            beta = la.norm(product)
        yield x, alpha, beta
        previous, x = x, product / beta
