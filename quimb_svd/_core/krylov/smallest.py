"""Singular vectors of an R factor M by block Davidson.

Small values keep their digits, since they come from M·x and never from MᴴM.
"""

from collections.abc import Callable

import numpy as np

from ..tensors import Array, Noise
from ..tensors import linalg as la
from .davidson import Ritz, run_davidson
from .dense_limits import CHEAP_CHOLESKY, LARGEST_CHOLESKY, STUCK_RATE
from .interface import LEAST_LEFT, Solved, SolverOptions, SolverReport
from .linear_map import LinearMap
from .objective import Objective
from .soft_modes import SoftModes

PATIENCE = 4
"""It takes this many times the usual steps before it turns to the preconditioner."""
LAST_RESORT = 16
"""It takes this many times the usual steps if the preconditioner is too dear."""
PLAIN_SVD = 80
"""Up to this size, an exact solve is an SVD of M. A larger one iterates beside the soft modes."""
FINEST = 1e3
"""Below a tolerance of this many times ε it is always an SVD. The noise that iterating leaves would
outweigh the finest parts of the vectors, and take their place in the bonds."""
GRADIENT_SHARE = 0.15
"""The residual that is reported as left is at most this part of the gradient. Truncation follows
it, so a higher number gives smaller bonds, and stalls sooner."""


def svd_ascending(products: Array) -> tuple[np.ndarray, Array]:
    """Return all singular values of a map, ascending, and its right vectors as rows.

    The map is given by its `products` with the vectors of an orthonormal basis.
    """
    factor = la.r_factor(products.T)
    count = len(products)
    if len(factor) < count:
        factor = la.concat([factor, 0 * la.eye(count, products)[len(factor) :]])
    _, values, mix = la.svd(factor)
    order = list(range(count))[::-1]
    return la.to_host(values)[order], mix.conj()[order]


def find_factor_triplets(
    op: LinearMap, guess: Array, objective: Objective, options: SolverOptions, noise: Noise
) -> Solved:
    """Return the smallest or the largest singular triplets of an R factor."""
    k = len(guess)

    def extract(basis: Array, products: Array) -> Ritz:
        values, mix = svd_ascending(products)
        order = objective.rank(values, k)
        return Ritz(values[order], mix[order] @ basis, mix[order] @ products, mix[order])

    def rhs(ritz: Ritz) -> Array:
        return la.like(ritz.values[:, None] ** 2, guess) * ritz.vectors

    return _descend(op, guess, options, extract, rhs, precondition=objective.seeks_smallest)


def fit_left_vectors(
    op: LinearMap, guess: Array, options: SolverOptions, targets: Array, s: np.ndarray
) -> Solved:
    """Return left vectors for the small values `s`.

    Here `op` is the R factor of Aᴴ, and `targets` is A·V.

    A·v/s magnifies the error of v by the condition number. Instead each u minimizes
    ‖Aᴴu − s v‖² + ‖Av − s u‖², which means (AAᴴ + s²) u = 2 s Av and damps that error.
    If the solution is short then s is zero in effect, and u is a null vector of Aᴴ.
    """
    k = len(guess)
    right_sides = 2 * la.like(s[:, None], guess) * targets
    paired: list[int] = []

    def extract(basis: Array, products: Array) -> Ritz:
        values, mix = svd_ascending(products)
        damping = values[None, :].astype(float) ** 2 + s[:, None] ** 2 + la.eps(guess) ** 4
        solved = (targets @ la.dag(basis) @ la.dag(mix)) * la.like(2 * s[:, None] / damping, guess)
        # The largest values go first, so that the least certain vectors give way.
        paired[:] = np.flatnonzero(la.row_norms(solved) > 0.5)[::-1].tolist()
        least = la.eye(len(basis), guess)[: 4 * k]  # Null vectors lie among the first few.
        isometry = la.orthonormalize(la.concat([solved[paired], least]).T).T
        rows, rest = isometry[: len(paired)], isometry[len(paired) :]
        if len(paired) < k:
            lowest = svd_ascending(rest * la.like(values, guess))[1][: k - len(paired)]
            rows = la.concat([rows, lowest @ rest])
        order = paired + [j for j in range(k) if j not in paired]
        mix = align_phases(rows[np.argsort(order).tolist()], solved) @ mix
        return Ritz(s, mix @ basis, mix @ products, mix)

    def rhs(ritz: Ritz) -> Array:
        return right_sides * la.like([[j in paired] for j in range(k)], guess)

    return _descend(op, guess, options, extract, rhs, precondition=True)


def align_phases(rows: Array, references: Array) -> Array:
    """Turn each row so that its overlap with its reference is not negative."""
    overlaps = la.to_host((rows.conj() * references).sum(1))
    phases = (
        np.exp(1j * np.angle(overlaps)) if np.iscomplexobj(overlaps) else 1 - 2 * (overlaps < 0)
    )
    return rows * la.like(phases[:, None], rows)


def _descend(
    op: LinearMap,
    guess: Array,
    options: SolverOptions,
    extract: Callable[[Array, Array], Ritz],
    rhs: Callable[[Ritz], Array],
    precondition: bool,
) -> Solved:
    """Iterate on MᴴM·x = rhs(x). Only the search directions ever see the square of M."""
    typical = op.measure_typical(la.like(np.cos(np.arange(op.shape[1])[None] ** 2.0), guess))
    roughness = []

    def find_gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        gradients = op.adjoint(ritz.products) - rhs(ritz)
        gradients = la.project_out_rows(gradients, ritz.vectors)
        sizes = la.row_norms(ritz.products)
        roughness.append(la.norm(gradients) / (max(typical, la.length(sizes)) ** 2 or 1.0))
        # If M·x is small then x is nearly a null vector, whatever its gradient.
        errors = np.minimum(la.row_norms(gradients) / (sizes + (sizes == 0)), sizes)
        return gradients, errors / (max(typical, la.length(sizes)) or 1.0)

    def iterate(
        start: Array, options: SolverOptions, modes: SoftModes
    ) -> tuple[Ritz, SolverReport]:
        helpers = modes.precondition, modes.find
        return run_davidson(op, start, extract, find_gradient, options, *helpers)

    size, modes = op.shape[1], SoftModes(op, len(guess))
    if precondition and PLAIN_SVD < size <= options.dense and options.tol > FINEST * la.eps(guess):
        steps = modes.reach_beyond(la.norm(op(guess[-1:])))
        ritz, report = iterate(guess, SolverOptions(0.0, steps=steps), modes)
        report = report._replace(after=0.0, rate=None)
    elif precondition and size <= CHEAP_CHOLESKY:
        ritz, report = iterate(guess, options, modes)
    else:  # Factoring costs the cube of the size, so a large problem first tries to do without.
        patience = LAST_RESORT if size > LARGEST_CHOLESKY else PATIENCE
        longer = options._replace(steps=options.steps * (patience if precondition else 1))
        ritz, report = run_davidson(op, guess, extract, find_gradient, longer)
        is_stuck = report.after > max(options.tol, STUCK_RATE * report.before)
        if precondition and is_stuck and size <= LARGEST_CHOLESKY:
            ritz, last = iterate(ritz.vectors, options, modes)
            report = report._replace(after=last.after, gains=report.gains + last.gains)
    # Gradients have rounding errors, and no local gain is worth more than the isometries allow.
    least = float(la.row_norms(ritz.products).min())
    rounding_error = la.rounding(guess) * typical / (least or 1.0)
    before = max(report.before - min(rounding_error, 30 * la.eps(guess) ** 0.5), 0.0)
    after = max(min(report.after, before), LEAST_LEFT * before)
    # Truncation follows `after`. Cutting δ adds δ · typical² to the gradients, however small the
    # values are, so it must stay well below what the gradients were.
    after = min(after, GRADIENT_SHARE * roughness[0]) if precondition else after
    report = SolverReport(before, after, report.rate, report.gains)
    return Solved(ritz.values, ritz.vectors, la.normalize_rows(ritz.products), report)
