"""Singular vectors from R factors, which resolve small values, by block Davidson."""

from collections.abc import Callable

import numpy as np

from ..tensors import Array, Noise
from ..tensors import linalg as la
from .davidson import Ritz, davidson
from .interface import Effort, Info, LocalSolution, best_first
from .linear_map import LocalOperator

ALWAYS_FACTORED, LARGEST_FACTORED = 900, 2500
"""Local sizes up to which the Gram matrix is factored for a preconditioner: always, and at need."""
PATIENCE, LAST_RESORT = 4, 16
"""Multiples of the steps without that factor, where it can follow and where it cannot."""
STUCK = 0.2
"""The part of the residual left by those steps from which the factor is worth its cost."""
LEAST_LEFT, SLOPE_SHARE = 0.03, 0.15
"""Truncation follows what is left of the residual, but no less than the first fraction of it and
no more than the second of the slopes. Higher ones give smaller bonds, and stall sooner."""


def ascending(images: Array) -> tuple[np.ndarray, Array]:
    """All singular values of the map that has these images, and its right vectors as rows."""
    factor = la.triangular(images.T)
    count = len(images)
    if len(factor) < count:
        factor = la.concat([factor, 0 * la.eye(count, images)[len(factor) :]])
    _, values, mix = la.svd(factor)
    order = list(range(count))[::-1]
    return la.host(values)[order], mix.conj()[order]


def factored_triplets(
    op: LocalOperator, guess: Array, which: str, effort: Effort, noise: Noise
) -> LocalSolution:
    """Right singular vectors of an R factor: smallest ("SM") or largest ("LM")."""
    k = len(guess)

    def extract(basis: Array, images: Array) -> Ritz:
        values, mix = ascending(images)
        order = best_first(values, which, k)
        return Ritz(values[order], mix[order] @ basis, mix[order] @ images, mix[order])

    def pull(ritz: Ritz) -> Array:
        return la.like(ritz.values[:, None] ** 2, guess) * ritz.vectors

    return _descend(op, guess, effort, extract, pull, precondition=which == "SM")


def partners(
    op: LocalOperator, guess: Array, effort: Effort, targets: Array, s: np.ndarray
) -> LocalSolution:
    """Left vectors for the small values `s`, where `op` is Aᴴ's R factor and `targets` is A·V.

    A·v/s magnifies the error of v by the condition number. Instead each u minimizes
    ‖Aᴴu − s v‖² + ‖Av − s u‖², which means (AAᴴ + s²) u = 2 s Av and damps that error.
    If the solution is short then s is zero in effect, and u is a null vector of Aᴴ.
    """
    k = len(guess)
    pulls = 2 * la.like(s[:, None], guess) * targets
    paired: list[int] = []

    def extract(basis: Array, images: Array) -> Ritz:
        values, mix = ascending(images)
        damping = values[None, :].astype(float) ** 2 + s[:, None] ** 2 + la.eps(guess) ** 4
        solved = (targets @ la.dag(basis) @ la.dag(mix)) * la.like(2 * s[:, None] / damping, guess)
        # The largest values go first, so that the least certain vectors give way.
        paired[:] = np.flatnonzero(la.row_norms(solved) > 0.5)[::-1].tolist()
        least = la.eye(len(basis), guess)[: 4 * k]  # null vectors lie among the first few
        isometry = la.orthonormal(la.concat([solved[paired], least]).T).T
        rows, rest = isometry[: len(paired)], isometry[len(paired) :]
        if len(paired) < k:
            lowest = ascending(rest * la.like(values, guess))[1][: k - len(paired)]
            rows = la.concat([rows, lowest @ rest])
        order = paired + [j for j in range(k) if j not in paired]
        mix = in_phase(rows[np.argsort(order).tolist()], solved) @ mix
        return Ritz(s, mix @ basis, mix @ images, mix)

    def pull(ritz: Ritz) -> Array:
        return pulls * la.like([[j in paired] for j in range(k)], guess)

    return _descend(op, guess, effort, extract, pull, precondition=True)


def in_phase(rows: Array, references: Array) -> Array:
    """Turn each row so that its overlap with its reference is not negative."""
    overlaps = la.host((rows.conj() * references).sum(1))
    phases = (
        np.exp(1j * np.angle(overlaps)) if np.iscomplexobj(overlaps) else 1 - 2 * (overlaps < 0)
    )
    return rows * la.like(phases[:, None], rows)


def _descend(
    op: LocalOperator,
    guess: Array,
    effort: Effort,
    extract: Callable[[Array, Array], Ritz],
    pull: Callable[[Ritz], Array],
    precondition: bool,
) -> LocalSolution:
    """Iterate on MᴴM x = pull(x). Only the search directions ever see the square of M."""
    typical = op.typical(la.like(np.cos(np.arange(op.shape[1])[None] ** 2.0), guess))
    inverse, roughness = None, []

    def gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        slopes = op.adjoint(ritz.images) - pull(ritz)
        slopes = slopes - (slopes @ la.dag(ritz.vectors)) @ ritz.vectors
        sizes = la.row_norms(ritz.images)
        roughness.append(la.norm(slopes) / (max(typical, la.length(sizes)) ** 2 or 1.0))
        # A vector whose image is small is nearly a null vector, whatever its slope.
        errors = np.minimum(la.row_norms(slopes) / (sizes + (sizes == 0)), sizes)
        return slopes, errors / (max(typical, la.length(sizes)) or 1.0)

    def preconditioner(rows: Array, *_: np.ndarray) -> Array:
        nonlocal inverse
        inverse = inverse or la.inverse_of_positive(op.gram())
        return inverse(la.unit_rows(rows))

    # Factoring costs the cube of the size, so a large problem first tries to do without.
    size, info = op.shape[1], None
    if not precondition or size > ALWAYS_FACTORED:
        patience = LAST_RESORT if size > LARGEST_FACTORED else PATIENCE
        steps = effort.steps * (patience if precondition else 1)
        ritz, info = davidson(op, guess, extract, gradient, effort._replace(steps=steps))
    if info is None:
        ritz, info = davidson(op, guess, extract, gradient, effort, preconditioner)
    elif (
        precondition
        and size <= LARGEST_FACTORED
        and info.after > max(effort.tol, STUCK * info.before)
    ):
        ritz, last = davidson(op, ritz.vectors, extract, gradient, effort, preconditioner)
        info = info._replace(after=last.after, gains=info.gains + last.gains)
    # Slopes are blurred by rounding, and no local gain is worth more than the isometries allow.
    blur = 30 * la.eps(guess) * typical / (float(la.row_norms(ritz.images).min()) or 1.0)
    before = max(info.before - min(blur, 30 * la.eps(guess) ** 0.5), 0.0)
    after = max(min(info.after, before), LEAST_LEFT * before)
    # Truncation follows `after`. Cutting δ adds δ · typical² to the slopes, however small the
    # values are, so it must stay well below what the slopes were.
    after = min(after, SLOPE_SHARE * roughness[0]) if precondition else after
    info = Info(before, after, info.rate, info.gains)
    return LocalSolution(ritz.values, ritz.vectors, la.unit_rows(ritz.images), info)
