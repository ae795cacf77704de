"""The way to the steady states of a generator, whose null vectors on one side are simple.

Galerkin sweeps find those on the other side. If they crawl, as when only the ends of a chain are
damped, Newton steps at a small bond take over. Neither is variational, so the result counts only
through its true residual. If that stays too large, it is a guess for the usual sweeps.
"""

import math
from typing import NamedTuple

import numpy as np

from ...krylov import SolverOptions
from ...networks import MPS, as_rows, compress, share_isometries, shift_to_end
from ...prepare import hermiticity
from ...sweep import (
    BEST_REDUCTION,
    Problem,
    Settings,
    State,
    Stream,
    choose_first_bond_limit,
    has_stalled,
    is_slow,
    restart_from,
    stop_after,
    sweep_until,
    widen_bond_limit,
)
from ...tensors import Noise, Truncation
from ...tensors import linalg as la
from ..direct import FEW_ROWS
from ..steady_state import SteadyState
from . import newton
from .simple import NullSearch

CRAWL = 0.25
"""Newton steps take over once three half sweeps leave this part of the residual."""
FAR = 1e-4
"""Below this residual a wider bond mostly helps, so they come only if the sweeps give up."""
BOND = 5
"""Newton steps on one vector have this bond. They cost its sixth power, and at 3 they meet
more false minima."""
ROUND, STALL = 4, 0.3
"""If after so many Newton steps one leaves this part of the residual, errors have filled the bond.
The vector is then cut: twice to a product state, and after that by one on each bond."""
PATIENCE = 6
"""Either method gives up once it has stalled for so many steps. Newton's has a further `ROUND` for
each cut to a product state."""
EXACT_ENOUGH = 1e-3
"""A simple vector counts as null if its residual is this part of the tolerance."""


class SteadyIteration(NamedTuple):
    """One stage on the way. The last five fields are empty until their method has begun."""

    problem: SteadyState
    simple: MPS
    """These are the null vectors of the side on which they are simple."""
    flipped: bool
    """If this is set, the simple ones are the right null vectors, so that Aᴴ is swept."""
    found: MPS
    """These are the upright vectors of the other side so far."""
    residual: float
    by_newton: bool = False
    state: State | None = None
    bond_limit: int = 0
    sweep_residuals: tuple[float, ...] = ()
    """These three are the state of the Galerkin sweeps, their bond, and their estimates so far."""
    newton_residuals: tuple[float, ...] = ()
    cuts: tuple[int, ...] = ()
    """These are the numbers of the Newton steps before which the vector was cut."""

    @property
    def solution(self) -> None:
        return None

    @property
    def sides(self) -> tuple[MPS, MPS]:
        return (self.found, self.simple) if self.flipped else (self.simple, self.found)

    def step(self, rule: Truncation, noise: Noise) -> "SteadyIteration":
        return self._take_newton_steps(rule, noise) if self.by_newton else self._sweep(rule, noise)

    def plan(self) -> "SteadyIteration | None":
        """Choose the method for the next step, or return None if both have stalled."""
        seen = self.sweep_residuals
        if self.by_newton:
            if not has_stalled(self.newton_residuals, PATIENCE + 2 * ROUND):
                return self
            # The Galerkin sweeps would go back to their own vectors, even if those are worse.
            return None if self.residual < min(seen) else self._replace(by_newton=False)
        crawls = has_stalled(seen[-4:], 3, CRAWL) and min(seen[-3:]) > FAR
        is_lost, bond = has_stalled(seen, PATIENCE), BOND + len(self.simple.block) - 1
        is_due = (crawls or is_lost) and not self.newton_residuals
        if is_due and newton.is_affordable(self.problem.mpo, bond):
            return self._replace(by_newton=True)
        return None if is_lost else self

    def _sweep(self, rule: Truncation, noise: Noise) -> "SteadyIteration":
        """Do one Galerkin half sweep. The bond widens whenever progress slows."""
        k, state = len(self.simple.block), self.state
        if state is None:
            state = restart_from(self.problem, share_isometries(self.found, self.simple)[:1], noise)
        limit = self.bond_limit or choose_first_bond_limit(k)
        rule = rule._replace(max_bond=max(1, min(limit, rule.max_bond - 1 - k)))
        settings = Settings(
            rule, SolverOptions(0.5 * rule.delta, BEST_REDUCTION), loosens_cutoff=True
        )
        state, (report,) = sweep_until(self.problem, state, stop_after(1, settings), noise)
        seen = *self.sweep_residuals, report.residual
        return self._replace(
            found=state.V.upright,
            residual=report.residual,
            state=state,
            bond_limit=widen_bond_limit(limit) if is_slow(seen) else limit,
            sweep_residuals=seen,
        )

    def _take_newton_steps(self, rule: Truncation, noise: Noise) -> "SteadyIteration":
        """Take two Newton steps. The first ones begin at the best product state."""
        mpo, norm = self.problem.mpo, self.problem.norm
        seen, cuts = self.newton_residuals, self.cuts
        assert norm
        V, k = self.found if seen else self.simple, len(self.simple.block)
        since_cut = len(seen) - max(cuts, default=0)
        if k == 1 and not seen:
            V = newton.find_best_product(mpo, V, 0.0)
        elif k == 1 and since_cut >= ROUND and has_stalled(seen[-2:], 1, STALL):
            V = compress(V, Truncation(0.0, 1 if len(cuts) < 2 else BOND - 1))
            cuts += (len(seen),)
        rule = rule._replace(max_bond=min(BOND + k - 1, rule.max_bond))
        for _ in range(2):
            V = newton.take_step(mpo, V, rule, noise)
            seen += (newton.measure_residual(mpo, V) / norm.scalar_at(mpo.exponent),)
            if seen[-1] <= rule.delta:
                break
        return self._replace(found=V, residual=seen[-1], newton_residuals=seen, cuts=cuts)


def begin_steady_iteration(
    problem: Problem, k: int, tol: float, guess: tuple[MPS | None, MPS] | None, max_bond: int
) -> SteadyIteration | None:
    """Return the first stage, or None unless the operator is a large generator.

    Its residual is zero if the null vectors of both sides are simple, and are known already.
    """
    mpo, norm, precision = problem.mpo, problem.norm, problem.precision
    if not norm or mpo.row_dims != mpo.col_dims or len(mpo) < 3 or mpo.shape[0] <= FEW_ROWS:
        return None  # Up to that size, an LU of the whole matrix is quicker.
    if not isinstance(mpo.cores[0], np.ndarray) or hermiticity.is_hermitian(mpo):
        return None
    noise = problem.make_noise(Stream.ITERATION)
    found = NullSearch(k, norm, precision.clip(EXACT_ENOUGH * tol), noise).find_both_sides(mpo)
    left, right = (len(x.block) if x else 0 for x in found)
    simple, others = found[::-1] if (flipped := right > left) else found
    if simple is None:
        return None
    galerkin = SteadyState(mpo.adjoint if flipped else mpo, norm=norm, conserved=as_rows(simple))
    if others and left == right and max(others.max_bond, simple.max_bond) <= max_bond:
        return SteadyIteration(galerkin, simple, flipped, others, 0.0)
    start = simple
    for given in filter(None, [guess and guess[not flipped], others]):
        given, start = share_isometries(shift_to_end(given), start)
        start = start.with_rows(la.concat([given.rows, start.rows])).first(max(left, right))
    return SteadyIteration(galerkin, simple, flipped, start, math.inf)
