"""The paper's local solvers: ARPACK from a cold start, one vector at a time.

Where ARPACK cannot serve, block Davidson takes the problem.
"""

import inspect
from collections.abc import Callable

import autoray as ar
import numpy as np
import scipy.sparse.linalg

from ..tensors import Array, Noise
from ..tensors import linalg as la
from .hermitian import eigenpairs
from .interface import Effort, Info, LocalSolution, best_first
from .largest import largest_triplets
from .linear_map import LocalOperator
from .smallest import factored_triplets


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


def _checked(
    op: LocalOperator, guess: Array, values: np.ndarray, vectors: Array, images: Array
) -> LocalSolution | None:
    """Refuse vectors that are not orthonormal, as happens at zero and repeated values."""
    for rows in vectors, images:
        defect = abs(rows @ la.dag(rows) - la.eye(len(rows), rows)).max()
        if not float(defect) < 1e4 * la.eps(rows):
            return None
    # How far the guess was from the solution, as a residual.
    before = la.norm(op(guess - (guess @ la.dag(vectors)) @ vectors)) / (la.length(values) or 1.0)
    return LocalSolution(values, vectors, images, Info(before, 0.0))


def arpack_eigenpairs(
    op: LocalOperator, guess: Array, which: str, effort: Effort, noise: Noise
) -> LocalSolution:
    k, size = guess.shape
    found = _extreme(op, size, k, which, noise, k)
    checked = found and _checked(op, guess, *found, found[1])
    return checked or eigenpairs(op, guess, which, effort, noise)


def arpack_triplets(
    op: LocalOperator, guess: Array, which: str, effort: Effort, noise: Noise
) -> LocalSolution:
    """By the 2k largest eigenvalues, ±s, of [[0, M], [Mᴴ, 0]]."""
    k, rows, checked = len(guess), op.shape[0], None

    def both(x: Array) -> Array:
        return la.concat([op(x[:, rows:]), op.adjoint(x[:, :rows])], 1)

    if found := _extreme(both, sum(op.shape), k, "LM", noise, 2 * k):
        z = found[1] * 2**0.5
        checked = _checked(op, guess, found[0], z[:, rows:], z[:, :rows])
    return checked or largest_triplets(op, guess, which, effort, noise)


def arpack_gram_triplets(
    op: LocalOperator, guess: Array, which: str, effort: Effort, noise: Noise
) -> LocalSolution:
    """By the k largest eigenvalues of MᴴM."""
    (k, size), checked = guess.shape, None
    if found := _extreme(lambda x: op.adjoint(op(x)), size, k, "LM", noise, k):
        images = op(found[1])
        checked = _checked(op, guess, la.row_norms(images), found[1], la.unit_rows(images))
    return checked or factored_triplets(op, guess, which, effort, noise)
