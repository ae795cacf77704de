"""From the trains of a sweep to the vectors that are returned, with their true residuals."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import beam
from . import linalg as la
from .chain import Chain
from .environments import Env, Projected, push
from .linalg import Noise, Scaled
from .local import best_first
from .problems import Factored, Partners, Singular
from .residuals import Image
from .sweep import Plan, State, half_sweep, open_state
from .train import Train, union
from .truncation import Truncation, leading


class Answer(NamedTuple):
    U: Train
    V: Train
    values: Scaled
    residuals: Scaled

    def facing(self, mirror: bool) -> "Answer":
        return self._replace(U=self.U.facing(mirror), V=self.V.facing(mirror))

    def relative_residual(self, norm: Scaled | None) -> float:
        """The residuals over the values, or over the operator's `norm` if that is larger."""
        residuals, *scales = la.in_common_units(
            self.residuals, self.values, *([] if norm is None else [norm])
        )
        size, scale = la.length(residuals), max(map(la.length, scales))
        return size / scale if scale else math.inf if size else 0.0

    def resolved(self, norm: Scaled | None, floor: float) -> tuple[np.ndarray, np.ndarray]:
        """Which values lie above rounding, and which above their residuals."""
        values, residuals, largest = la.in_common_units(
            self.values, self.residuals, norm or self.values
        )
        return values > floor * max(largest.max(), values.max()), values > residuals


def _orthonormal(train: Train) -> Train:
    return train.with_rows(la.orthonormal(train.rows.T).T)


def _measured(forward: Image, backward: Image, U: Train, V: Train, s: Scaled) -> Answer:
    sides = [
        Scaled(image.residuals(x.rows, s, y.rows), image.exponent)
        for image, x, y in [(forward, V, U), (backward, U, V)]
    ]
    exponent = max(forward.exponent, backward.exponent)
    return Answer(U, V, s, Scaled(np.hypot(*(side.at(exponent) for side in sides)), exponent))


def _resolving(chain: Chain, V: Train, target: float, measure: Callable[[bool], Answer]) -> Answer:
    """Measure through Gram matrices where that is quicker and resolves every residual."""
    blur = 30 * la.eps(V.block) ** 0.5
    if chain.typical_bond * max(V.bonds, default=1) > 48 and target > 2 * blur * len(V.block):
        answer = measure(True)
        residuals, values = la.in_common_units(answer.residuals, answer.values)
        if residuals.min() > blur * chain.cancellation * abs(values).max():
            return answer
    return measure(False)


def triplets(chain: Chain, U: Train, V: Train, target: float) -> Answer:
    """The best triplets in the spans of U and V."""
    alike = U is V and chain.adjoint is chain
    U, V = _orthonormal(U), _orthonormal(V)

    def measure(squared: bool) -> Answer:
        forward = Image(chain, U, V, squared)
        backward = forward if alike else Image(chain.adjoint, V, U, squared)
        left, s, right = la.svd(U.rows.conj() @ forward(V.rows)[0].T)
        turned = U.with_rows(left.T @ U.rows), V.with_rows(right.conj() @ V.rows)
        return _measured(forward, backward, *turned, Scaled(abs(la.host(s)), forward.exponent))

    return _resolving(chain, V, target, measure)


def eigenpairs(chain: Chain, V: Train, which: str, target: float) -> Answer:
    """The best eigenpairs in the span of V."""
    V = _orthonormal(V)

    def measure(squared: bool) -> Answer:
        image = Image(chain, V, V, squared)
        w, mix = la.eigh(V.rows.conj() @ image(V.rows)[0].T)
        order = best_first(la.host(w), which, len(w))
        W, values = V.with_rows(mix.T[order] @ V.rows), Scaled(la.host(w)[order], image.exponent)
        return Answer(W, W, values, Scaled(image.residuals(W.rows, values, W.rows), image.exponent))

    return _resolving(chain, V, target, measure)


def image_frames(chain: Chain, V: Train, rule: Truncation, equalize: bool = True) -> list:
    """Frames for A·V, where V's block is last. With `equalize` each image weighs the same."""
    env, frames = Env.edge(chain), []
    exact = Truncation(0)
    for gate, ket in zip(chain.gates, V.left):
        t = push(env.array, (gate,), ket[None])
        basis = leading(t / la.column_norms(t), exact).basis
        frames.append(basis.reshape(len(env.array), -1, basis.shape[1]))
        env = env.followed_by(la.dag(basis) @ t, gate.shape[1])
    rows = Projected(chain, slice(len(frames), None), env, Env.edge(chain))(V.rows)
    if equalize:
        sizes = la.row_norms(rows)
        sizes = np.maximum(sizes, la.eps(rows) ** 0.5 * sizes.max() or 1.0)
        rows = rows / la.like(sizes[:, None], rows)
    block = rows.reshape(len(rows), len(env.array), -1, 1)
    return Train(frames, block, []).compressed(rule).left


def largest_from_right(chain: Chain, V: Train, rule: Truncation, noise: Noise) -> Answer:
    """Triplets from V alone: U = A V / s, completed where s is zero by null vectors of Aᴴ."""
    frames = image_frames(chain, V, rule), V.left
    U, V = open_state(Singular(chain, "LM"), frames, False, len(V.block), noise).trains
    return triplets(chain, U, V, 0.0)


def smallest_from_right(
    chain: Chain, V: Train, norm: Scaled, target: float, plan: Plan, noise: Noise
) -> Answer:
    """Triplets from V alone, by sweeps that fit U until the residual meets `target` or stalls."""
    k, rule = len(V.block), plan.truncation
    solved = open_state(Factored(chain, "SM"), (V.left,), False, k, noise, [V.rows])
    (V,), s = solved.trains, solved.values
    problem = Partners(chain, "SM", s=s)

    def opened(frames: list) -> State:
        return open_state(problem, (frames, V.left), False, k, noise, [None, V.rows])

    def answer(state: State) -> Answer:
        U = state.trains[0]
        return _measured(Image(chain, U, V), Image(chain.adjoint, V, U), U, V, s)

    # Most of A·V is the error of V where s is small, so only its leading part is worth keeping.
    relative = s.at(norm.exponent) / (norm.mantissas[0] or 1.0)
    coarse = min(0.01, rule.delta / (la.length(relative) or rule.delta))
    frames = image_frames(chain, V, rule._replace(delta=coarse, free=0), equalize=False)
    if zeros := int((relative < 10 * target).sum()):
        frames = union(frames, beam.lightest(chain.adjoint, zeros, 2 * zeros + 8))
    state = opened(frames)
    best = answer(opened(state.trains[0].compressed(rule).left))
    for _ in range(8):
        if (residual := best.relative_residual(norm)) <= target:
            break
        for _ in range(2):
            state, _ = half_sweep(problem, state, plan, noise)
        new = answer(opened(state.trains[0].compressed(rule).left))
        best = min(best, new, key=lambda x: x.relative_residual(norm))
        if new.relative_residual(norm) > 0.7 * residual:
            break
    if zeros and best.relative_residual(norm) > target and beam.is_small(chain.adjoint):
        # Sweeps can miss a null vector of Aᴴ as they can miss any other.
        exact = opened(beam.everything(chain.adjoint)).trains[0]
        new = answer(opened(exact.compressed(rule).left))
        best = min(best, new, key=lambda x: x.relative_residual(norm))
    return best
