"""A block Davidson iteration from a warm start, which all the default local solvers share.

Without a preconditioner it spans the block Krylov space of the vectors that have not converged.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..tensors import HUGE, Array
from ..tensors import linalg as la
from .interface import SolverOptions, SolverReport
from .linear_map import LinearMap

DAVIDSON_BASIS = 20
"""The iteration restarts when its basis exceeds this size, or 4k if that is larger. A larger basis
takes more memory and fewer products."""
SURVIVING = 0.1
"""A new direction is dropped if less than this part of its weight lies outside the basis."""


class Ritz(NamedTuple):
    """The k best vectors x in a subspace, as rows, with their values and their products M·x."""

    values: np.ndarray
    vectors: Array
    products: Array
    coefficients: Array
    """These are the vectors in terms of the basis, shaped (k, size of the basis)."""
    scale: float = 1.0
    """The residuals are relative to this."""


Extract = Callable[[Array, Array], Ritz]
"""This takes an orthonormal basis and its products, and returns the best vectors in its span."""
Gradient = Callable[[Ritz], tuple[Array, np.ndarray]]
"""This takes Ritz vectors, and returns directions that improve them and their residuals."""


def run_davidson(
    op: LinearMap,
    guess: Array,
    extract: Extract,
    gradient: Gradient,
    options: SolverOptions,
    preconditioner: Callable[[Array, np.ndarray, np.ndarray], Array] | None = None,
    find_more: Callable[[], Array] | None = None,
) -> tuple[Ritz, SolverReport]:
    """Improve the rows of `guess` by repeatedly adding their gradients to a subspace.

    The caller defines the problem by `extract` and `gradient`. The `preconditioner` gets the
    gradients, their values and their residuals, and returns better directions. Before the first
    step, `find_more` may add any further rows to the subspace. A small problem is solved in the
    whole space at once.
    """
    k, size = guess.shape
    exact = size <= max(options.dense, 3 * k)
    length = la.norm(guess) if k == 1 else 0.0
    basis = guess / length if length else la.orthonormalize(guess.T).T
    products = op(basis)
    ritz = extract(basis, products)
    directions, errors = gradient(ritz)
    before = after = la.length(errors)
    first, squares = abs(ritz.values), _square_residuals(ritz, errors)

    if exact:
        best = extract(la.eye(size, guess), op.transpose_matrix())
        # Within a degenerate level that would be any mixture, which needs a larger bond.
        is_tied = abs(best.values - ritz.values).max() < la.rounding(guess) * first.max()
        ritz = ritz if is_tied and before <= la.rounding(guess) else best
        return ritz, SolverReport(before, 0.0, None, abs(abs(ritz.values) - first), squares)

    goal = max(options.tol, options.reduction * before)
    fresh, previous, room = True, None, max(4 * k, DAVIDSON_BASIS)
    more = find_more() if find_more and after > goal else ()
    if len(more) and (new := _find_new_directions(more, basis)) is not None:
        basis, products = la.concat([basis, new]), la.concat([products, op(new)])
        ritz, room = extract(basis, products), room + len(new)
        directions, errors = gradient(ritz)
        after = la.length(errors)
    for step in range(options.steps):
        if after <= goal:
            break
        if previous is not None and len(basis) + k > room:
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
        if step + 1 == options.steps and k > 2:  # The last residual would cost a product.
            fresh = False
            break
        directions, errors = gradient(ritz)
        after = la.length(errors)
    rate = None if before <= 3 * options.tol else after / before if after > options.tol else 0.0
    drops = squares - _square_residuals(ritz, errors) if fresh else squares
    return ritz, SolverReport(before, after, rate, abs(abs(ritz.values) - first), drops)


def _square_residuals(ritz: Ritz, errors: np.ndarray) -> np.ndarray:
    """Return the squares of the residuals, in the units of the map, without overflow."""
    return (min(float(ritz.scale), HUGE) * errors.astype(float)) ** 2


def _find_new_directions(rows: Array, basis: Array) -> Array | None:
    """Return an orthonormal basis of what `rows` add to `basis`, or None if they add nothing."""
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
    lost = int((la.to_host(weights) < SURVIVING).sum())
    return la.dag(mix[:, lost:] / weights[lost:] ** 0.5) @ rows if lost < len(rows) else None
