"""A warm-started block Davidson iteration, which every tuned local solver shares.

Without a preconditioner it spans the block Krylov space of the vectors that have not converged.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import linalg as la
from .environments import Projected
from .linalg import Array


class Effort(NamedTuple):
    """How hard a local solver tries."""

    tol: float
    """Stop at this relative residual,"""
    reduction: float = 0.0
    """or at this fraction of the guess's residual,"""
    steps: int = 200
    """or after this many block products."""
    dense: int = 0
    """Problems up to this size are solved exactly."""


class Ritz(NamedTuple):
    """The best vectors in a subspace."""

    values: np.ndarray
    vectors: Array
    images: Array
    coefficients: Array
    """The vectors in terms of the basis."""


class Info(NamedTuple):
    """Relative residuals of a local problem."""

    before: float
    after: float


Extract = Callable[[Array, Array], Ritz]
"""From an orthonormal basis and its images to the best vectors in it."""
Gradient = Callable[[Ritz], tuple[Array, np.ndarray]]
"""From Ritz vectors to directions that improve them, and the relative residual of each."""


def davidson(
    op: Projected,
    guess: Array,
    extract: Extract,
    gradient: Gradient,
    effort: Effort,
    preconditioner: Callable[[Array], Array] | None = None,
) -> tuple[Ritz, Info]:
    k, size = guess.shape
    exact = size <= max(effort.dense, 3 * k)
    basis = la.orthonormal(guess.T).T
    images = op(basis)
    ritz = extract(basis, images)
    directions, errors = gradient(ritz)
    before = after = la.length(errors)
    if exact:
        return extract(la.eye(size, guess), op.images()), Info(before, 0.0)

    goal = max(effort.tol, effort.reduction * before)
    previous = None
    for _ in range(effort.steps):
        if after <= goal:
            break
        if previous is not None and len(basis) + k > max(4 * k, 16):
            # Restart as LOBPCG does, from the last two sets of Ritz vectors.
            padding = 0 * ritz.coefficients[:, previous.shape[1] :]
            both = la.concat([ritz.coefficients, la.concat([previous, padding], 1)])
            kept = la.orthonormal(both.T).T
            basis, images = kept @ basis, kept @ images
            ritz = ritz._replace(coefficients=ritz.coefficients @ la.dag(kept))
        if k > 1:
            directions = directions[np.flatnonzero(errors > 0.5 * goal / k**0.5).tolist()]
        new = _new_directions(preconditioner(directions) if preconditioner else directions, basis)
        if new is None:
            break
        basis, images = la.concat([basis, new]), la.concat([images, op(new)])
        previous, ritz = ritz.coefficients, extract(basis, images)
        directions, errors = gradient(ritz)
        after = la.length(errors)
    return ritz, Info(before, after)


def _new_directions(rows: Array, basis: Array) -> Array | None:
    """An orthonormal basis of what `rows` add to `basis`."""
    dual = la.dag(basis)
    if len(rows) == 1:
        for _ in range(3):
            size = la.row_norms(rows)[0]
            rows = rows - (rows @ dual) @ basis
            remains = float(la.row_norms(rows)[0])
            if remains > 0.5 * size:
                return rows / remains
        return None
    # Householder vectors are orthonormal even where the rows are dependent, but then they may
    # fall back into the basis. The second projection shows which did.
    rows = la.orthonormal((rows - (rows @ dual) @ basis).T).T
    overlaps = rows @ dual
    rows = rows - overlaps @ basis
    if float(abs(overlaps).max()) < 0.1 * la.eps(rows) ** 0.5:
        return rows
    weights, mix = la.eigh(rows @ la.dag(rows))
    lost = int((la.host(weights) < 0.1).sum())
    return la.dag(mix[:, lost:] / weights[lost:] ** 0.5) @ rows if lost < len(rows) else None
