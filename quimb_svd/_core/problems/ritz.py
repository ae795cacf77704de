"""Rayleigh–Ritz extraction: the best vectors in the span of given MPSs, with true residuals."""

import math
from typing import NamedTuple

import numpy as np

from .. import tensors as tn
from ..krylov import best_first, svd_ascending
from ..networks import (
    MPO,
    MPS,
    AppliedOperator,
    EffectiveOperator,
    Environments,
    Sandwich,
    Shortcut,
    check_room,
    compress,
    make_edges,
)
from ..sweep import Singular, State
from ..tensors import Array, Charge, Noise, Scaled, Truncation, to_common_units
from ..tensors import linalg as la


class Solution(NamedTuple):
    U: MPS
    V: MPS
    values: Scaled
    residuals: Scaled
    exact: bool
    """Whether the residuals are exact, and not from a sketch."""
    unfound: Scaled | None = None
    """For each of the largest values, a bound on the true one if it is still noise, or else 0."""

    def orient(self, mirror: bool) -> "Solution":
        return self._replace(U=self.U.orient(mirror), V=self.V.orient(mirror))

    def relative_residual(self, norm: Scaled | None) -> float:
        """The residuals over the values, or over the operator's `norm` if that is larger."""
        residuals, *scales = to_common_units(
            self.residuals, self.values, *([] if norm is None else [norm])
        )
        size, scale = la.length(residuals), max(map(la.length, scales))
        return size / scale if scale else math.inf if size else 0.0


def orthonormalize_vectors(mps: MPS) -> MPS:
    """A basis of the vectors. Where a cap has left too few, others of their space fill it up."""
    k, room = mps.rows.shape
    check_room(room, k)
    return mps.with_rows(la.orthonormalize(mps.rows.T).T)


def svd_on_span(mpo: MPO, V: MPS) -> tuple[Scaled, MPS]:
    """The singular values and vectors of A on the span of V, whose block is last."""
    op = Environments.of(Sandwich(mpo, None, 0), [V.left]).effective().on(V.block)
    # A column of zeros gives an image in an empty sector something to decompose.
    mix, values, _ = la.svd(la.concat([op(V.rows), 0 * V.rows[:, :1]], 1))
    return Scaled(la.to_host(values), op.exponent), V.with_rows(la.dag(mix) @ V.rows)


def measure_triplets(
    forward: AppliedOperator,
    backward: AppliedOperator,
    U: MPS,
    V: MPS,
    s: Scaled,
    barred: Array = None,
) -> Solution:
    exponent = max(forward.exponent, backward.exponent)
    there = Scaled(forward.residuals(V.rows, s, U.rows), forward.exponent)
    back = Scaled(backward.residuals(U.rows, s, V.rows, barred), backward.exponent)
    residuals = Scaled(np.hypot(there.at(exponent), back.at(exponent)), exponent)
    return Solution(U, V, s, residuals, forward.exact and backward.exact)


def extract_triplets(
    mpo: MPO, U: MPS, V: MPS, which: str, barred: Array = None, shortcut: Shortcut = None
) -> Solution:
    """The best triplets in the spans of U and V. `barred` are excluded rows in V's isometries."""
    U, V = orthonormalize_vectors(U), orthonormalize_vectors(V)
    forward, backward = (
        AppliedOperator(mpo, U, V, shortcut),
        AppliedOperator(mpo.adjoint, V, U, shortcut),
    )
    left, s, right = la.svd(U.rows.conj() @ forward.inside(V.rows).T)
    left, s, right = left.T, la.to_host(s), right.conj()
    if which == "SM":  # those of UᴴAV can be too small, but those of A·V cannot
        s, mix = svd_ascending(forward.whole(V.rows))
        left, right = mix @ la.dag(right) @ left, mix
    turned = U.with_rows(left @ U.rows), V.with_rows(right @ V.rows)
    return measure_triplets(forward, backward, *turned, Scaled(abs(s), forward.exponent), barred)


def extract_pairs(
    mpo: MPO, V: MPS, which: str, barred: Array = None, shortcut: Shortcut = None
) -> Solution:
    """The best eigenpairs in the span of V."""
    V = orthonormalize_vectors(V)
    image = AppliedOperator(mpo, V, V, shortcut)
    w, mix = la.eigh(V.rows.conj() @ image.inside(V.rows).T)
    order = best_first(la.to_host(w), which, len(w))
    W, values = V.with_rows(mix.T[order] @ V.rows), Scaled(la.to_host(w)[order], image.exponent)
    residuals = Scaled(image.residuals(W.rows, values, W.rows, barred), image.exponent)
    return Solution(W, W, values, residuals, image.exact)


def as_triplets(mpo: MPO, pairs: Solution, hermitian: bool, shortcut: Shortcut) -> Solution:
    """From eigenpairs, with u = ±v. If A is surely `hermitian`, both sides have one residual."""
    _, V, w, (residuals, exponent), exact, _ = pairs
    U = V.with_rows(V.rows * la.like(np.where(w.mantissas < 0, -1, 1)[:, None], V.rows))
    back = residuals
    if not hermitian:
        image = AppliedOperator(mpo.adjoint, V, V, shortcut)
        back = Scaled(image.residuals(V.rows, w, V.rows), image.exponent).at(exponent)
        exact &= image.exact
    s = Scaled(abs(w.mantissas), w.exponent)
    return Solution(U, V, s, Scaled(np.hypot(residuals, back), exponent), exact)


def apply_operator(
    mpo: MPO, V: MPS, rule: Truncation, equalize: bool = True, rough: bool = False
) -> MPS:
    """A·V up to a factor, where V's block is last. With `equalize` each image weighs the same.

    If `rough`, it cuts on the way too, where the weights are not yet known.
    """
    (env, end), left = make_edges(mpo, [V.block]), []
    early = Truncation(0.01 * rule.delta if rough else 0.0)
    for n, ket in enumerate(V.left):
        image = env.extend_ket(mpo, n, ket)
        left.append(
            tn.find_leading_basis(tn.normalize_columns(tn.unfold(image[None], 2)), early).basis
        )
        env = env.rescale(tn.project(left[-1], image))
    image = MPS(left, EffectiveOperator(mpo, slice(len(left), None), env, end).apply(V.block), [])
    if equalize:
        sizes = la.row_norms(rows := image.rows)
        sizes = np.maximum(sizes, la.eps(rows) ** 0.5 * sizes.max() or 1.0)
        image = image.with_rows(rows / la.like(sizes[:, None], rows))
    return compress(image, rule)


def span_left_vectors(
    mpo: MPO, V: MPS, rule: Truncation, noise: Noise, sector: Charge | None
) -> MPS:
    """A basis for A·V, completed where that vanishes by null vectors of Aᴴ."""
    problem, k = Singular(mpo, "LM", sector=sector), len(V.block)
    state = State.within(problem, (apply_operator(mpo, V, rule).left, V.left), False, k, noise)
    U, wider = state.vectors
    if wider.left is not V.left:
        return U
    images = tn.to_rows(state.envs[0].effective().apply(V.block))
    return U.with_rows(
        la.svd(la.concat([la.normalize_rows(images), la.eps(images) * U.rows]))[2][:k]
    )
