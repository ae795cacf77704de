"""The tuned local solvers: from a projected operator and a guess to a better one.

Vectors are rows, and the best come first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import linalg as la
from .davidson import Effort, Info, Ritz, davidson
from .environments import Projected
from .linalg import Array

ALWAYS_FACTORED, LARGEST_FACTORED = 900, 2500
"""Local sizes up to which the Gram matrix is factored for a preconditioner: always, and at need."""


class Solution(NamedTuple):
    values: np.ndarray
    vectors: Array
    images: Array
    """Unit vectors along the images: the left singular vectors, or the eigenvectors again."""
    info: Info


def merit(values: np.ndarray, which: str) -> np.ndarray:
    """Scores that are higher for the values that `which` asks for."""
    return abs(values) if which == "LM" else values if which == "LA" else -values


def best_first(values: np.ndarray, which: str, k: int) -> list[int]:
    return (-merit(values, which)).argsort(kind="stable")[:k].tolist()


def eigenpairs(op: Projected, guess: Array, effort: Effort, which: str, scale: float) -> Solution:
    """Eigenpairs of a Hermitian operator: lowest ("SA"), highest ("LA") or largest ("LM").

    Residuals are relative to `scale`, or to the largest Ritz values if those are larger.
    """
    k = len(guess)

    def extract(basis: Array, images: Array) -> Ritz:
        nonlocal scale
        values, mix = la.eigh(basis.conj() @ images.T)
        values = la.host(values)
        order = best_first(values, which, k)
        scale = max(scale, la.length(values[order]), -values[0], values[-1])
        mix = mix.T[order]
        return Ritz(values[order], mix @ basis, mix @ images, mix)

    def gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        residuals = ritz.images - la.like(ritz.values[:, None], guess) * ritz.vectors
        return residuals, la.row_norms(residuals) / (scale or 1.0)

    ritz, info = davidson(op, guess, extract, gradient, effort, onward=lambda rows: rows)
    return Solution(ritz.values, ritz.vectors, ritz.vectors, info)


def largest_triplets(op: Projected, guess: Array, effort: Effort) -> Solution:
    """The largest singular triplets. `op` has at least as many rows as there are vectors."""
    k = len(guess)
    # A Gram matrix is quicker than an SVD, but leaves residuals of eps · s[0] / s[k].
    gram_limit = max(1e-8, 100 * la.eps(guess) / effort.tol) ** 2

    def extract(basis: Array, images: Array) -> Ritz:
        weights, mix = la.eigh(-(images.conj() @ images.T))
        values = -la.host(weights)[:k]
        if values[-1] > max(gram_limit, 1e6 * la.eps(guess)) * values[0]:
            mix, values = mix.T[:k], values**0.5
            return Ritz(values, mix @ basis, mix @ images / la.like(values[:, None], guess), mix)
        mix, values, left = la.svd(images)
        mix = la.dag(mix[:, :k])
        return Ritz(la.host(values[:k]), mix @ basis, left[:k], mix)

    def gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        residuals = op.adjoint(ritz.images) - la.like(ritz.values[:, None], guess) * ritz.vectors
        return residuals, la.row_norms(residuals) / (la.length(ritz.values) or 1.0)

    ritz, info = davidson(op, guess, extract, gradient, effort, onward=op.adjoint)
    return Solution(ritz.values, ritz.vectors, ritz.images, info)


def _ascending(images: Array) -> tuple[np.ndarray, Array]:
    """All singular values of the map that has these images, and its right vectors as rows."""
    factor = la.triangular(images.T)
    count = len(images)
    if len(factor) < count:
        factor = la.concat([factor, 0 * la.eye(count, images)[len(factor) :]])
    _, values, mix = la.svd(factor)
    order = list(range(count))[::-1]
    return la.host(values)[order], mix.conj()[order]


def factored_triplets(op: Projected, guess: Array, effort: Effort, which: str) -> Solution:
    """Right singular vectors of an R factor: smallest ("SM") or largest ("LM")."""
    k = len(guess)

    def extract(basis: Array, images: Array) -> Ritz:
        values, mix = _ascending(images)
        order = best_first(values, which, k)
        return Ritz(values[order], mix[order] @ basis, mix[order] @ images, mix[order])

    def pull(ritz: Ritz) -> Array:
        return la.like(ritz.values[:, None] ** 2, guess) * ritz.vectors

    return _descend(op, guess, effort, extract, pull, precondition=which == "SM")


def partners(
    op: Projected, guess: Array, effort: Effort, targets: Array, s: np.ndarray
) -> Solution:
    """Left vectors for the small values `s`, where `op` is Aᴴ's R factor and `targets` is A·V.

    A·v/s magnifies the error of v by the condition number. Instead each u minimizes
    ‖Aᴴu − s v‖² + ‖Av − s u‖², which means (AAᴴ + s²) u = 2 s Av and damps that error.
    If the solution is short then s is zero in effect, and u is a null vector of Aᴴ.
    """
    k = len(guess)
    pulls = 2 * la.like(s[:, None], guess) * targets
    paired: list[int] = []

    def extract(basis: Array, images: Array) -> Ritz:
        values, mix = _ascending(images)
        damping = values[None, :].astype(float) ** 2 + s[:, None] ** 2 + la.eps(guess) ** 4
        solved = (targets @ la.dag(basis) @ la.dag(mix)) * la.like(2 * s[:, None] / damping, guess)
        # The largest values go first, so that the least certain vectors give way.
        paired[:] = np.flatnonzero(la.row_norms(solved) > 0.5)[::-1].tolist()
        frame = la.orthonormal(la.concat([solved[paired], la.eye(len(basis), guess)]).T).T
        rows, rest = frame[: len(paired)], frame[len(paired) :]
        if len(paired) < k:
            lowest = _ascending(rest * la.like(values, guess))[1][: k - len(paired)]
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
    op: Projected,
    guess: Array,
    effort: Effort,
    extract: Callable[[Array, Array], Ritz],
    pull: Callable[[Ritz], Array],
    precondition: bool,
) -> Solution:
    """Iterate on MᴴM x = pull(x). Only the search directions ever see the square of M."""
    probe = la.like(np.cos(np.arange(op.shape[1])[None] ** 2.0), guess)
    typical = float(la.row_norms(op(probe))[0] / la.row_norms(probe)[0])
    inverse, roughness = None, []

    def gradient(ritz: Ritz) -> tuple[Array, np.ndarray]:
        slopes = op.adjoint(ritz.images) - pull(ritz)
        slopes = slopes - (slopes @ la.dag(ritz.vectors)) @ ritz.vectors
        sizes = la.row_norms(ritz.images)
        roughness.append(la.norm(slopes) / (max(typical, la.length(sizes)) ** 2 or 1.0))
        # A vector whose image is small is nearly a null vector, whatever its slope.
        errors = np.minimum(la.row_norms(slopes) / (sizes + (sizes == 0)), sizes)
        return slopes, errors / (max(typical, la.length(sizes)) or 1.0)

    def preconditioner(rows: Array) -> Array:
        nonlocal inverse
        inverse = inverse or la.inverse_of_positive(op.gram())
        return inverse(rows / la.column_norms(rows.T)[:, None])

    # Factoring costs the cube of the size, so a large problem first tries to do without.
    size, info = op.shape[1], None
    if not precondition or size > ALWAYS_FACTORED:
        steps = effort.steps * (1 if not precondition else 4 if size <= LARGEST_FACTORED else 16)
        ritz, info = davidson(op, guess, extract, gradient, effort._replace(steps=steps))
    if info is None:
        ritz, info = davidson(op, guess, extract, gradient, effort, preconditioner)
    elif (
        precondition
        and size <= LARGEST_FACTORED
        and info.after > max(effort.tol, 0.2 * info.before)
    ):
        ritz, last = davidson(op, ritz.vectors, extract, gradient, effort, preconditioner)
        info = info._replace(after=last.after)
    # Slopes are blurred by rounding, and no local gain is worth more than the frames allow.
    blur = 30 * la.eps(guess) * typical / (float(la.row_norms(ritz.images).min()) or 1.0)
    before = max(info.before - min(blur, 30 * la.eps(guess) ** 0.5), 0.0)
    after = max(min(info.after, before), 0.03 * before)
    # Truncation follows `after`. Cutting δ adds δ · typical² to the slopes, however small the
    # values are, so it must stay well below what the slopes were.
    info = Info(before, min(after, 0.15 * roughness[0]) if precondition else after, info.rate)
    units = ritz.images / la.column_norms(ritz.images.T)[:, None]
    return Solution(ritz.values, ritz.vectors, units, info)
