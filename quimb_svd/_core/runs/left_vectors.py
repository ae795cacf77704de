"""U for small singular values, where A·V / s would magnify the error of V."""

from collections.abc import Callable

from ..networks import MPS, Isometries, compressed, union
from ..search import beam
from ..sweeps import LARGEST_DENSE, AdaptiveUpdate, Partners, Problem, Settings, State, first_cap
from ..tensors import Noise, Scaled
from ..tensors import linalg as la
from .extraction import Solution, applied

MOST_SWEEPS, STALLED = 16, 0.7
"""The fit gives up after so many sweeps, or after one that leaves this part of the residual."""
HIDDEN, WIDEST = 0.6, 26
"""Values below this power of the rounding are fitted by exact local solves, up to this bond."""
TOO_NARROW = 3
"""A fit that stalls on so many times the values lacks bond. Otherwise V is what holds it back."""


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
    start = opened(union(*parts))
    best = solution(start)
    if hurried or best.relative_residual(norm) <= tol:
        return best

    state, chosen = start, settings
    if relative.max() < la.eps(V.block) ** HIDDEN and solved.max_bond <= WIDEST:
        # Rounding in AAᴴ hides such values, so iterating would fill the bonds with noise.
        narrow = rule._replace(cap=min(rule.cap, max(first_cap(k), solved.max_bond)))
        exact = settings.effort._replace(dense=LARGEST_DENSE)
        chosen = settings._replace(truncation=narrow, effort=exact)
        state = opened(compressed(start.vectors[0], narrow).left)
    for _ in range(MOST_SWEEPS):
        before = best.relative_residual(norm)
        for _ in range(2):
            state, _ = AdaptiveUpdate(problem, chosen, noise).sweep(state)
        best = min(best, solution(state), key=lambda x: x.relative_residual(norm))
        if (after := best.relative_residual(norm)) <= tol:
            break
        if after > STALLED * before:
            if chosen is settings or after < TOO_NARROW * la.length(relative):
                break
            chosen = settings
    return best
