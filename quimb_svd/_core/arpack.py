"""The paper's local solvers: ARPACK from a cold start, one vector at a time.

Each returns None where ARPACK cannot serve, and the tuned solver then takes the problem.
"""

import inspect
from collections.abc import Callable

import autoray as ar
import numpy as np
import scipy.sparse.linalg

from . import linalg as la
from .davidson import Info
from .environments import Projected
from .linalg import Array, Noise
from .local import Solution, best_first


def _extreme(
    apply: Callable[[Array], Array], size: int, k: int, which: str, noise: Noise, count: int
) -> tuple[np.ndarray, Array] | None:
    """The best k of `count` eigenpairs of a Hermitian map on rows."""
    if size <= 2 * count + 1:
        return None
    start = noise(size)
    v0 = ar.to_numpy(start)
    operator = scipy.sparse.linalg.LinearOperator(
        (size, size),
        lambda x: ar.to_numpy(apply(la.like(x.reshape(1, -1), start))).ravel(),
        dtype=v0.dtype,
    )
    # eigsh hands a complex problem to eigs, and drops the generator on the way.
    solve, end = scipy.sparse.linalg.eigsh, which
    if np.iscomplexobj(v0):
        solve, end = scipy.sparse.linalg.eigs, which.replace("A", "R")
    seeded = {"rng": noise.seed()} if "rng" in inspect.signature(solve).parameters else {}
    try:
        values, vectors = solve(operator, count, which=end, v0=v0, maxiter=300, **seeded)
    except scipy.sparse.linalg.ArpackError:
        return None
    values = values.real
    order = best_first(values, "LA" if count > k else which, k)
    return values[order], la.like(vectors.T[order], start)


def _checked(op: Projected, guess: Array, found: Solution) -> Solution | None:
    """Refuse vectors that are not orthonormal, as happens at zero and repeated values."""
    for rows in found.vectors, found.images:
        defect = abs(rows @ la.dag(rows) - la.eye(len(rows), rows)).max()
        if not float(defect) < 1e4 * la.eps(rows):
            return None
    # How far the guess was from the solution, as a residual.
    missed = op(guess - (guess @ la.dag(found.vectors)) @ found.vectors)
    before = la.length(la.row_norms(missed)) / (la.length(found.values) or 1.0)
    return found._replace(info=Info(before, 0.0))


def eigenpairs(op: Projected, guess: Array, noise: Noise, which: str) -> Solution | None:
    k, size = guess.shape
    if not (found := _extreme(op, size, k, which, noise, k)):
        return None
    return _checked(op, guess, Solution(*found, found[1], Info(0, 0)))


def largest_triplets(op: Projected, guess: Array, noise: Noise) -> Solution | None:
    """By the 2k largest eigenvalues, ±s, of [[0, M], [Mᴴ, 0]]."""
    k, rows = len(guess), op.shape[0]

    def both(x: Array) -> Array:
        return la.concat([op(x[:, rows:]), op.adjoint(x[:, :rows])], 1)

    if not (found := _extreme(both, sum(op.shape), k, "LM", noise, 2 * k)):
        return None
    values, z = found[0], found[1] * 2**0.5
    return _checked(op, guess, Solution(values, z[:, rows:], z[:, :rows], Info(0, 0)))


def gram_triplets(op: Projected, guess: Array, noise: Noise) -> Solution | None:
    """By the k largest eigenvalues of MᴴM."""
    k, size = guess.shape
    if not (found := _extreme(lambda x: op.adjoint(op(x)), size, k, "LM", noise, k)):
        return None
    images = op(found[1])
    units = images / la.column_norms(images.T)[:, None]
    return _checked(op, guess, Solution(la.row_norms(images), found[1], units, Info(0, 0)))
