"""U for small singular values, where A·V / s would magnify the error of V."""

from collections.abc import Callable

from ..networks import MPS, Isometries, compress, unite
from ..subspaces import projection
from ..sweep import (
    LARGEST_DENSE,
    AdaptivePolicy,
    LeftVectors,
    Problem,
    Settings,
    State,
    first_bond_limit,
    widen_bond_limit,
)
from ..tensors import Noise, Scaled
from ..tensors import linalg as la
from .ritz import Solution, apply_operator

MOST_SWEEPS, STALLED = 16, 0.7
"""The fit gives up after so many sweeps, or after one that leaves this part of the residual."""
HIDDEN = 0.6
"""U is fitted by exact local solves if the values, over the norm, are below ε to this power."""
WIDEST = 26
"""This is the largest bond of U at which those exact solves are affordable."""
TOO_NARROW = 3
"""Suppose that the fit stalls although U has the bond of V. If its residual exceeds this many times
the values, U needs a larger bond. Otherwise V has not converged, and the fit stops."""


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
    problem = LeftVectors(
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
        return measure(opened(compress(state.vectors[0], rule).left).vectors[0], V, s)

    # Most of A·V is the error of V where s is small, so only its leading part is worth keeping.
    relative = s.at(norm.exponent) / (norm.mantissas[0] or 1.0)
    coarse = min(0.01, rule.delta / (la.length(relative) or rule.delta))
    rough = rule._replace(delta=coarse, max_bond=min(rule.max_bond, 2 * solved.max_bond + 8))
    parts = [apply_operator(mpo, V, rough, equalize=False).left, *([hint] if hint else [])]
    if (zeros := int((relative < 10 * tol).sum())) and not right.sector:
        parts.append(projection.keep_lightest(mpo.adjoint, zeros, 2 * zeros + 8))
    start = opened(unite(*parts))
    best = solution(start)
    if hurried or best.relative_residual(norm) <= tol:
        return best

    # Where rounding in AAᴴ hides the values, iterating would fill the bonds with noise.
    are_hidden = relative.max() < la.eps(V.block) ** HIDDEN
    stages = _narrow_stages(settings, k, solved.max_bond) if are_hidden else []
    state = opened(compress(start.vectors[0], stages[0].truncation).left) if stages else start
    for chosen in *stages, settings:
        for _ in range(MOST_SWEEPS):
            before = best.relative_residual(norm)
            for _ in range(2):
                state, _ = AdaptivePolicy(problem, chosen, noise).sweep(state)
            best = min(best, solution(state), key=lambda x: x.relative_residual(norm))
            if not tol < (after := best.relative_residual(norm)) <= STALLED * before:
                break
        is_as_wide = chosen.truncation.max_bond >= solved.max_bond
        if after <= tol or (is_as_wide and after < TOO_NARROW * la.length(relative)):
            break
    return best


def _narrow_stages(settings: Settings, k: int, bond: int) -> list[Settings]:
    """Settings for exact local solves, under caps that widen until they reach V's `bond`."""
    caps, rule = [first_bond_limit(k)], settings.truncation
    while caps[-1] < bond:
        caps.append(min(widen_bond_limit(caps[-1]), bond))
    exact = settings._replace(effort=settings.effort._replace(dense=LARGEST_DENSE))
    affordable = (cap for cap in caps if cap <= min(WIDEST, rule.max_bond))
    return [exact._replace(truncation=rule._replace(max_bond=cap)) for cap in affordable]
