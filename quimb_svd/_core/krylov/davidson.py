"""A warm-started block Davidson iteration, which every tuned local solver shares.

Without a preconditioner it spans the block Krylov space of the vectors that have not converged.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..tensors import HUGE, Array
from ..tensors import linalg as la
from .interface import SolverOptions, SolverReport
from .linear_map import LinearMap

BASIS = 20
"""The basis size for a restart, unless 4k is larger. It trades memory for products."""


class Ritz(NamedTuple):
    """The best vectors in a subspace."""

    values: np.ndarray
    vectors: Array
    products: Array
    coefficients: Array
    """The vectors in terms of the basis."""
    scale: float = 1.0
    """What the residuals are relative to."""


Extract = Callable[[Array, Array], Ritz]
"""From an orthonormal basis and its images to the best vectors in it."""
Gradient = Callable[[Ritz], tuple[Array, np.ndarray]]
"""From Ritz vectors to directions that improve them, and the relative residual of each."""


def run_davidson(
    op: LinearMap,
    guess: Array,
    extract: Extract,
    gradient: Gradient,
    options: SolverOptions,
    preconditioner: Callable[[Array, np.ndarray, np.ndarray], Array] | None = None,
) -> tuple[Ritz, SolverReport]:
    """Improve `guess`. The `preconditioner` gets directions, their values and their residuals."""
    k, size = guess.shape
    exact = size <= max(options.dense, 3 * k)
    basis = (
        la.orthonormalize(guess.T).T if k > 1 or not (length := la.norm(guess)) else guess / length
    )
    products = op(basis)
    ritz = extract(basis, products)
    directions, errors = gradient(ritz)
    before = after = la.length(errors)
    first, squares = abs(ritz.values), _square_residuals(ritz, errors)

    if exact:
        ritz = extract(la.eye(size, guess), op.transpose_matrix())
        return ritz, SolverReport(before, 0.0, None, abs(abs(ritz.values) - first), squares)

    goal = max(options.tol, options.reduction * before)
    fresh, previous = True, None
    for step in range(options.steps):
        if after <= goal:
            break
        if previous is not None and len(basis) + k > max(4 * k, BASIS):
            # Restart as LOBPCG does, from the last two sets of Ritz vectors.
            padding = 0 * ritz.coefficients[:, previous.shape[1] :]
            both = la.concat([ritz.coefficients, la.concat([previous, padding], 1)])
            kept = la.orthonormalize(both.T).T
            basis, products = kept @ basis, kept @ products
            ritz = ritz._replace(coefficients=ritz.coefficients @ la.dag(kept))
        active = np.flatnonzero(errors > 0.5 * goal / k**0.5).tolist() if k > 1 else slice(1)
        rows = directions[active]
        if preconditioner:
            rows = preconditioner(rows, ritz.values[active], errors[active] * (ritz.scale or 1.0))
        if (new := _find_new_directions(rows, basis)) is None:
            break
        basis, products = la.concat([basis, new]), la.concat([products, op(new)])
        previous, ritz = ritz.coefficients, extract(basis, products)
        if step + 1 == options.steps and k > 2:  # the last residual would cost a product
            fresh = False
            break
        directions, errors = gradient(ritz)
        after = la.length(errors)
    rate = None if before <= 3 * options.tol else after / before if after > options.tol else 0.0
    drops = squares - _square_residuals(ritz, errors) if fresh else squares
    return ritz, SolverReport(before, after, rate, abs(abs(ritz.values) - first), drops)


def _square_residuals(ritz: Ritz, errors: np.ndarray) -> np.ndarray:
    """Of the residuals in the operator's units, in which its norm may lie beyond floating point."""
    return (min(float(ritz.scale), HUGE) * errors.astype(float)) ** 2


def _find_new_directions(rows: Array, basis: Array) -> Array | None:
    """An orthonormal basis of what `rows` add to `basis`."""
    dual = la.dag(basis)
    if len(rows) == 1:
        rows = rows - (rows @ dual) @ basis
        size = la.norm(rows)
        rows = rows - (rows @ dual) @ basis
        return rows / remains if (remains := la.norm(rows)) > 0.5 * size else None
    # Householder vectors are orthonormal even where the rows are dependent, but then they may
    # fall back into the basis. The second projection shows which did.
    rows = la.orthonormalize((rows - (rows @ dual) @ basis).T).T
    overlaps = rows @ dual
    rows = rows - overlaps @ basis
    if float(abs(overlaps).max()) < 0.1 * la.eps(rows) ** 0.5:
        return rows
    weights, mix = la.eigh(rows @ la.dag(rows))
    lost = int((la.to_host(weights) < 0.1).sum())
    return la.dag(mix[:, lost:] / weights[lost:] ** 0.5) @ rows if lost < len(rows) else None
