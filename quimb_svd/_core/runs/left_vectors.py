"""U for small singular values, where A·V / s would magnify the error of V."""

from collections.abc import Callable

from ..networks import MPS, Isometries, compressed, union
from ..search import beam
from ..sweeps import LARGEST_DENSE, AdaptiveUpdate, Partners, Problem, Settings, State
from ..tensors import Noise, Scaled
from ..tensors import linalg as la
from .extraction import Solution, applied

MOST_SWEEPS, STALLED = 16, 0.7
"""The fit gives up after so many sweeps, or after one that leaves this part of the residual."""
NARROW = 20
"""A bond at which the local problems can still be solved exactly."""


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

    def fit(state: State, settings: Settings) -> Solution:
        found = best
        for _ in range(MOST_SWEEPS):
            residual = found.relative_residual(norm)
            for _ in range(2):
                state, _ = AdaptiveUpdate(problem, settings, noise).sweep(state)
            found = min(found, solution(state), key=lambda x: x.relative_residual(norm))
            if not tol < found.relative_residual(norm) <= STALLED * residual:
                break
        return found

    bond = max(8, solved.max_bond)
    if relative.max() < la.eps(V.block) ** 0.75 and bond <= NARROW < rule.cap:
        # Rounding in AAᴴ hides such values, so iterating would fill the bonds with noise.
        narrow, exact = rule._replace(cap=bond), settings.effort._replace(dense=LARGEST_DENSE)
        state = opened(compressed(start.vectors[0], narrow).left)
        exactly = fit(state, settings._replace(truncation=narrow, effort=exact))
        if exactly.relative_residual(norm) <= tol:
            return exactly
        return min(exactly, fit(start, settings), key=lambda x: x.relative_residual(norm))
    return fit(start, settings)
