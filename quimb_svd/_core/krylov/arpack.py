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
from .eigenpairs import find_eigenpairs
from .interface import Solved, SolverOptions, SolverReport
from .largest import find_largest_triplets
from .linear_map import LinearMap
from .objective import HIGHEST, OUTERMOST, Objective
from .smallest import find_factor_triplets

RESTARTS = 300
"""If ARPACK has not converged after so many restarts, block Davidson takes over."""
ORTHONORMAL = 1e4
"""In units of ε, this is how far its vectors may be from orthonormal."""


def _run_arpack(
    apply: Callable[[Array], Array],
    size: int,
    k: int,
    objective: Objective,
    noise: Noise,
    count: int,
) -> tuple[np.ndarray, Array] | None:
    """Return the best k of `count` eigenpairs of a Hermitian map, or None if ARPACK fails."""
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
    which = "LM" if objective.by_magnitude else "LA" if objective.sign > 0 else "SA"
    solve, end = scipy.sparse.linalg.eigsh, which
    if np.iscomplexobj(v0):
        solve, end = scipy.sparse.linalg.eigs, which.replace("A", "R")
    seeded = {"rng": noise.seed()} if "rng" in inspect.signature(solve).parameters else {}
    try:
        values, vectors = solve(operator, count, which=end, v0=v0, maxiter=RESTARTS, **seeded)
    except scipy.sparse.linalg.ArpackError:
        return None
    values = values.real
    order = (HIGHEST if count > k else objective).rank(values, k)
    return values[order], la.like(vectors.T[order], start)


def _check_orthonormal(
    op: LinearMap, guess: Array, values: np.ndarray, vectors: Array, products: Array
) -> Solved | None:
    """Return the solution, or None if its vectors are not orthonormal.

    That happens at zero and at repeated values.
    """
    for rows in vectors, products:
        error = abs(rows @ la.dag(rows) - la.eye(len(rows), rows)).max()
        if not float(error) < ORTHONORMAL * la.eps(rows):
            return None
    # How far the guess was from the solution, as a residual.
    before = la.norm(op(la.project_out_rows(guess, vectors))) / (la.length(values) or 1.0)
    return Solved(values, vectors, products, SolverReport(before, 0.0))


def find_eigenpairs_by_arpack(
    op: LinearMap, guess: Array, objective: Objective, options: SolverOptions, noise: Noise
) -> Solved:
    """Return the eigenpairs that `objective` names. The guess gives only their number."""
    k, size = guess.shape
    found = _run_arpack(op, size, k, objective, noise, k)
    checked = found and _check_orthonormal(op, guess, *found, found[1])
    return checked or find_eigenpairs(op, guess, objective, options, noise)


def find_triplets_by_arpack(
    op: LinearMap, guess: Array, objective: Objective, options: SolverOptions, noise: Noise
) -> Solved:
    """Return the largest triplets of M, by way of a Hermitian matrix.

    They come from the 2k outermost eigenvalues ±s of [[0, M], [Mᴴ, 0]].
    """
    k, rows, checked = len(guess), op.shape[0], None

    def apply_both(x: Array) -> Array:
        return la.concat([op(x[:, rows:]), op.adjoint(x[:, :rows])], 1)

    if found := _run_arpack(apply_both, sum(op.shape), k, OUTERMOST, noise, 2 * k):
        z = found[1] * 2**0.5
        checked = _check_orthonormal(op, guess, found[0], z[:, rows:], z[:, :rows])
    return checked or find_largest_triplets(op, guess, objective, options, noise)


def find_factor_triplets_by_arpack(
    op: LinearMap, guess: Array, objective: Objective, options: SolverOptions, noise: Noise
) -> Solved:
    """Return the largest triplets of M, from the k largest eigenvalues of MᴴM."""
    (k, size), checked = guess.shape, None
    if found := _run_arpack(lambda x: op.adjoint(op(x)), size, k, OUTERMOST, noise, k):
        products = op(found[1])
        checked = _check_orthonormal(
            op, guess, la.row_norms(products), found[1], la.normalize_rows(products)
        )
    return checked or find_factor_triplets(op, guess, objective, options, noise)
