"""U for small singular values, where A·V / s would magnify the error of V."""

from collections.abc import Callable

from ..networks import MPS, Isometries, compressed, union
from ..search import beam
from ..sweeps import AdaptiveUpdate, Partners, Problem, Settings, State
from ..tensors import Noise, Scaled
from ..tensors import linalg as la
from .extraction import Solution, applied

MOST_SWEEPS, STALLED = 16, 0.7
"""The fit gives up after so many sweeps, or after one that leaves this part of the residual."""


def smallest_from_right(
    right: Problem,
    V: MPS,
    tol: float,
    settings: Settings,
    noise: Noise,
    hint: Isometries | None,
    hurried: bool,
    measure: Callable[[MPS, MPS, Scaled], Solution],
) -> Solution:
    """From V alone, by sweeps that fit U until what they `measure` meets `tol` or stalls."""
    mpo, norm, k, rule = right.mpo, right.norm, len(V.block), settings.truncation
    assert norm
    solved = State.within(right, (V.left,), False, k, noise, [V])
    (V,), s = solved.vectors, solved.values
    problem = Partners(
        mpo,
        "SM",
        excluded=right.excluded,
        excluded_left=right.excluded_left,
        sector=right.sector,
        s=s,
    )

    def opened(isometries: Isometries) -> State:
        return State.within(problem, (isometries, V.left), False, k, noise, [None, V])

    def solution(state: State) -> Solution:
        return measure(opened(compressed(state.vectors[0], rule).left).vectors[0], V, s)

    # Most of A·V is the error of V where s is small, so only its leading part is worth keeping.
    relative = s.at(norm.exponent) / (norm.mantissas[0] or 1.0)
    coarse = min(0.01, rule.delta / (la.length(relative) or rule.delta))
    rough = rule._replace(delta=coarse, cap=min(rule.cap, 2 * solved.max_bond + 8))
    parts = [applied(mpo, V, rough, equalize=False).left, *([hint] if hint else [])]
    if (zeros := int((relative < 10 * tol).sum())) and not right.sector:
        parts.append(beam.lightest(mpo.adjoint, zeros, 2 * zeros + 8))
    state = opened(union(*parts))
    best = solution(state)
    for _ in range(0 if hurried else MOST_SWEEPS):
        if (residual := best.relative_residual(norm)) <= tol:
            break
        for _ in range(2):
            state, _ = AdaptiveUpdate(problem, settings, noise).sweep(state)
        new = solution(state)
        best = min(best, new, key=lambda x: x.relative_residual(norm))
        if new.relative_residual(norm) > STALLED * residual:
            break
    return best
