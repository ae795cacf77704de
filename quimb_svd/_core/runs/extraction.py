"""Rayleigh–Ritz extraction: the best vectors in the span of given trains, with true residuals."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Noise, Scaled, Truncation, in_common_units, leading
from ..arrays import linalg as la
from ..local import ascending, best_first
from ..networks import (
    MPO,
    BlockTT,
    Braket,
    ChargedProjected,
    Env,
    Environments,
    Image,
    Projected,
    compressed,
    is_short_ranged,
    push,
)
from ..sweeps import Singular, State


class Solution(NamedTuple):
    U: BlockTT
    V: BlockTT
    values: Scaled
    residuals: Scaled

    def facing(self, mirror: bool) -> "Solution":
        return self._replace(U=self.U.facing(mirror), V=self.V.facing(mirror))

    def relative_residual(self, norm: Scaled | None) -> float:
        """The residuals over the values, or over the operator's `norm` if that is larger."""
        residuals, *scales = in_common_units(
            self.residuals, self.values, *([] if norm is None else [norm])
        )
        size, scale = la.length(residuals), max(map(la.length, scales))
        return size / scale if scale else math.inf if size else 0.0


def _orthonormal(train: BlockTT) -> BlockTT:
    """Entries that are zero in all the vectors stay so, which keeps them in their sector."""
    rows = train.rows
    used = np.flatnonzero(rows.any(0)) if isinstance(rows, np.ndarray) else np.zeros(0)
    if not len(rows) <= len(used) < rows.shape[1]:
        return train.with_rows(la.orthonormal(rows.T).T)
    basis = np.zeros_like(rows)
    basis[:, used] = la.orthonormal(rows[:, used].T).T
    return train.with_rows(basis)


def singular_on(mpo: MPO, V: BlockTT) -> tuple[Scaled, BlockTT]:
    """The singular values and vectors of A on the span of V, whose block is last."""
    op = Environments.of(Braket(MPO(mpo.cores, mpo.exponent), None, 0), [V.left]).projected()
    mix, values, _ = la.svd(op(V.rows))
    return Scaled(la.host(values), op.exponent), V.with_rows(la.dag(mix) @ V.rows)


def measured(
    forward: Image, backward: Image, U: BlockTT, V: BlockTT, s: Scaled, barred: Array = None
) -> Solution:
    exponent = max(forward.exponent, backward.exponent)
    there = Scaled(forward.residuals(V.rows, s, U.rows), forward.exponent)
    back = Scaled(backward.residuals(U.rows, s, V.rows, barred), backward.exponent)
    return Solution(U, V, s, Scaled(np.hypot(there.at(exponent), back.at(exponent)), exponent))


def _resolving(
    mpo: MPO, V: BlockTT, which: str, target: float, measure: Callable[[bool], Solution]
) -> Solution:
    """Measure through Gram matrices where that is quicker and resolves every residual."""
    blur = 30 * la.eps(V.block) ** 0.5
    wide = mpo.typical_bond * max(V.bonds, default=1) > la.UNPIVOTED and not is_short_ranged(mpo)
    if wide and which != "SM" and target > 2 * blur * len(V.block):
        answer = measure(True)
        # Rounding goes with the size of the operator, even where the values lie near zero.
        residuals, values, rms = in_common_units(answer.residuals, answer.values, mpo.rms)
        if residuals.min() > blur * mpo.cancellation * max(abs(values).max(), rms[0]):
            return answer
    return measure(False)


def ritz_triplets(
    mpo: MPO, U: BlockTT, V: BlockTT, which: str, target: float, barred: Array = None
) -> Solution:
    """The best triplets in the spans of U and V. `barred` are excluded rows in V's frames."""
    U, V = _orthonormal(U), _orthonormal(V)

    def measure(squared: bool) -> Solution:
        forward = Image(mpo, U, V, squared)
        backward = Image(mpo.adjoint, V, U, squared)
        left, s, right = la.svd(U.rows.conj() @ forward(V.rows)[0].T)
        left, s, right = left.T, la.host(s), right.conj()
        if which == "SM":  # those of UᴴAV can be too small, but those of A·V cannot
            s, mix = ascending(forward.whole(V.rows))
            left, right = mix @ la.dag(right) @ left, mix
        turned = U.with_rows(left @ U.rows), V.with_rows(right @ V.rows)
        return measured(forward, backward, *turned, Scaled(abs(s), forward.exponent), barred)

    return _resolving(mpo, V, which, target, measure)


def ritz_pairs(mpo: MPO, V: BlockTT, which: str, target: float, barred: Array = None) -> Solution:
    """The best eigenpairs in the span of V."""
    V = _orthonormal(V)

    def measure(squared: bool) -> Solution:
        image = Image(mpo, V, V, squared)
        w, mix = la.eigh(V.rows.conj() @ image(V.rows)[0].T)
        order = best_first(la.host(w), which, len(w))
        W, values = V.with_rows(mix.T[order] @ V.rows), Scaled(la.host(w)[order], image.exponent)
        return Solution(
            W, W, values, Scaled(image.residuals(W.rows, values, W.rows, barred), image.exponent)
        )

    return _resolving(mpo, V, which, target, measure)


def as_triplets(mpo: MPO, pairs: Solution, hermitian: bool) -> Solution:
    """From eigenpairs, with u = ±v. If A is surely `hermitian`, both sides have one residual."""
    _, V, w, (residuals, exponent) = pairs
    U = V.with_rows(V.rows * la.like(np.where(w.mantissas < 0, -1, 1)[:, None], V.block))
    back = residuals
    if not hermitian:
        image = Image(mpo.adjoint, V, V)
        back = Scaled(image.residuals(V.rows, w, V.rows), image.exponent).at(exponent)
    s = Scaled(abs(w.mantissas), w.exponent)
    return Solution(U, V, s, Scaled(np.hypot(residuals, back), exponent))


def applied(
    mpo: MPO, V: BlockTT, rule: Truncation, equalize: bool = True, rough: bool = False
) -> BlockTT:
    """A·V up to a factor, where V's block is last. With `equalize` each image weighs the same.

    If `rough`, it cuts on the way too, where the weights are not yet known.
    """
    env, frames = Env.edge(mpo), []
    early = Truncation(0.01 * rule.delta if rough else 0.0, blocks=rule.blocks)
    for gate, ket in zip(mpo.gates, V.left):
        t = push(env.array, (gate,), ket[None])
        basis = leading(t / la.column_norms(t), early).basis
        frames.append(basis.reshape(len(env.array), -1, basis.shape[1]))
        env = env.followed_by(la.dag(basis) @ t, gate.shape[1])
    rows = Projected(mpo, slice(len(frames), None), env, Env.edge(mpo))(V.rows)
    if equalize:
        sizes = la.row_norms(rows)
        sizes = np.maximum(sizes, la.eps(rows) ** 0.5 * sizes.max() or 1.0)
        rows = rows / la.like(sizes[:, None], rows)
    block = rows.reshape(len(rows), len(env.array), -1, 1)
    return compressed(BlockTT(frames, block, []), rule)


def left_from_right(
    mpo: MPO, V: BlockTT, rule: Truncation, noise: Noise, sector: int | None
) -> BlockTT:
    """A basis for A·V, completed where that vanishes by null vectors of Aᴴ."""
    problem, k = Singular(mpo, "LM", sector=sector), len(V.block)
    state = State.within(problem, (applied(mpo, V, rule).left, V.left), False, k, noise)
    (U, wider), op = state.trains, state.envs[0].projected()
    if wider.block.shape != V.block.shape:
        return U

    def basis(images: Array, spares: Array) -> Array:
        return la.svd(la.concat([la.unit_rows(images), la.eps(V.block) * spares]))[2][:k]

    if isinstance(op, ChargedProjected) and sector is not None:
        part = op.sector(sector)
        rows = basis(part(part.cols.pack(V.rows)), part.rows.pack(U.rows))
        return U.with_rows(part.rows.unpack(rows))
    return U.with_rows(basis(op(V.rows), U.rows))
