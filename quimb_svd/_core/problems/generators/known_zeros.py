"""The singular values of a generator that are known to be zero, and the value that follows them.

A generator conserves a sum or a trace, which is an exact null vector of its adjoint. So it has a
singular value of zero, however roughly the sweeps have found the steady state. That state errs by
about its residual over the next singular value, which is small where relaxation is slow. Sweeps of
the state alone never feel this. But slow modes are nearly conserved quantities, and those are as
simple as the trace is, so a few sweeps at a small bond on that side find them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...networks import MPO, MPS, Isometries, compress, unite
from ...sweep import BRIEF_SOLVE, Settings, State, Stream, solve_within, stop_after, sweep_until
from ...tensors import Charge, Noise, Scaled, Truncation
from ...tensors import linalg as la
from ..normal_equations import NormalEquations
from . import newton
from .simple import find_absorbing_states, flip_sites, list_traces

BOND, CUTOFF, HALF_SWEEPS = 6, 1e-8, 2
"""These are the bond, the cutoff and the number of half sweeps with which the slow modes are
sought. Larger ones find slower modes, but cost time on every generator."""


class KnownZeros(NamedTuple):
    """What is known of a generator's smallest singular values before its steady states are."""

    number: int
    """This many values are zero but for rounding. It may exceed k."""
    next_value: Scaled
    """This estimates the next value from above. It is zero if all that were looked at vanish."""
    left: MPS | None
    """If the left null vectors are the simple ones, these are they, with their block last."""


def find_known_zeros(
    mpo: MPO, sector: Charge | None, k: int, level: Scaled, seed: int
) -> KnownZeros | None:
    """Return the zeros of a generator, for a run that asks for k values.

    Up to `level` a value is zero.

    It is None unless a sum or a trace is a null vector on one side, and has a part in the sector.
    A matrix that is solved whole has its zeros to rounding anyway.
    """
    if (
        len(mpo.compact) < 2
        or mpo.row_dims != mpo.col_dims
        or (mpo.charges and not mpo.charges.is_neutral)
    ):
        return None
    example, zero = mpo.cores[0], float(level.at(mpo.exponent)[0])
    charges = None if sector is None else mpo.charges
    double = replace(mpo, cores=[*map(la.to_double, mpo.cores)], charges=charges)
    noise, sides = Noise((seed, Stream.KNOWN_ZEROS), double.cores[0]), (double.adjoint, double)
    for side in sides:
        plain = side.without_charges
        vectors = list_traces(mpo.col_dims, noise.example)
        if conserved := next(
            (x for x in vectors if newton.measure_residual(plain, x) <= zero), None
        ):
            break
    else:
        return None

    problem = NormalEquations(side, sector=sector)
    wanted = min(k + 2, problem.room)
    still = find_absorbing_states(plain, wanted, noise)
    simple = [conserved.left, flip_sites(plain, conserved), still]
    if newton.is_affordable(plain, 1):  # Sums of one-site terms, such as densities.
        simple.append(newton.find_lowest_tangents(plain, conserved, wanted).left)
    start = _solve_within(problem, unite(*simple), wanted, noise)
    if not (count := int((start.values.at(mpo.exponent) <= zero).sum())):
        return None
    null = compress(start.V.first(min(count, k)), Truncation(la.rounding(example)))
    values = np.minimum(start.values.at(mpo.exponent), _sweep_briefly(problem, start, noise))
    # Where several states absorb, it is the other side that shows all the zeros.
    other = sides[side is sides[0]]
    absorbing = _solve_within(replace(problem, mpo=other), still, wanted, noise)
    count = max(int((x <= zero).sum()) for x in (values, absorbing.values.at(mpo.exponent)))
    following = values[count : count + 1] if count < wanted else np.zeros(1)
    left = null.like(example) if side is sides[0] else None
    return KnownZeros(count, Scaled(following, mpo.exponent), left)


def _solve_within(
    problem: NormalEquations, isometries: Isometries, count: int, noise: Noise
) -> State:
    adopted = problem.spaces()[1].adopt(isometries)
    return solve_within(problem, [adopted], False, count, noise)


def _sweep_briefly(problem: NormalEquations, state: State, noise: Noise) -> np.ndarray:
    """Return upper bounds on the smallest values, in units of ``2**problem.mpo.exponent``."""
    rule = Truncation(CUTOFF, BOND + state.k, quick=True)
    solver = BRIEF_SOLVE._replace(tol=CUTOFF)
    settings = Settings(rule, solver, expansion=2, loosens_cutoff=True, overshoot=True)
    state, _ = sweep_until(problem, state, stop_after(HALF_SWEEPS, settings), noise)
    return state.values.at(problem.mpo.exponent)
