"""The one policy for the tolerance, and the one for the cap: what a half sweep works towards."""

import math
from collections.abc import Sequence

from ..krylov import SolverOptions
from ..sweep import (
    LARGEST_DENSE,
    Hermitian,
    NormalEquations,
    Settings,
    first_bond_limit,
    widen_bond_limit,
)
from ..tensors import Truncation
from .progress import Limits, Progress
from .request import Request, Target

CUTOFF, LOCAL_TOL = 0.5, 0.7
"""The shares of `tol` for truncation and for local solves, over all sites together. Larger ones
make a sweep cheaper, and a further one likelier."""
STEPS, REDUCTION, REDUCTION_LOCAL = 10, 0.05, 0.25
"""A local solve stops after so many products, or at this part of its first residual. The last is
for the energies of a sum of local terms, where the bonds limit what a half sweep gains."""
EXPANSIONS = 4, 32, 128
"""Directions added to each bond. More find new terms sooner, and bring noise. So it takes the next
only when the sweeps have not seen a residual that is there."""
STUCK = 0.4
"""The part of a local residual that iterating leaves, from which sweeps turn narrow. Gapless spin
chains reach about 0.25."""
NARROW_WORK = 5e10
"""What a narrow half sweep may cost: the number of sites times the cube of the local size."""
GRID = 0.01
"""An operator is taken to act on a grid if, on some site, less than this part of its squared
Frobenius norm is off the diagonal. That is so on the coarse sites of a finite difference."""
SMALL_ON_A_GRID = 1e-4
"""On a grid, singular values below this part of the norm are sought with exact local solves."""


def settings(request: Request, now: Progress) -> Settings:
    (tol, tightening, stiffness, narrow, blind), target = now.limits, now.target
    level = min(max(request.reachable(tol) * tightening, 0.2 * request.attainable), 0.01)
    root = math.sqrt(max(1, len(request.mpo) - 1))
    delta = min(CUTOFF * level / stiffness, 0.005) / root
    if target.cutoff is not None:
        # In quimb a cutoff below `tol` is fine enough, since there `tol` bounds the value. Where it
        # bounds the residual, less than the cutoff is discarded once the schedule has run out.
        finer = target.cutoff <= target.tol and target.final and not target.by_change
        delta = min(target.cutoff**0.5, delta if finer else 1.0)
    rule = Truncation(delta, min(narrow or target.max_bond, target.max_bond))
    reduction = REDUCTION_LOCAL if request.problem.seeks_energies else REDUCTION
    effort = SolverOptions(
        min(0.2, LOCAL_TOL / root) * level,
        target.reduction or reduction,
        target.steps or STEPS,
        LARGEST_DENSE if narrow else 0,
    )
    expansion = EXPANSIONS[min(blind, len(EXPANSIONS) - 1)]
    earlier = max([0, *now.history[-2].bonds]) if len(now.history) > 1 else 0
    follow = target.cutoff is None
    return Settings(request.sites, rule, effort, expansion, follow, stiffness, False, earlier)


def first_tol(target: Target) -> float:
    """Where only the values are wanted, the residual that they need is known only after a sweep."""
    if target.by_change:  # as exact as the user's cutoff allows, as quimb's sweeps are
        return min(1e-5, 0.1 * (target.cutoff or 0.0) ** 0.5) or 1e-10
    return target.tol if target.tol < math.inf else 1e-3


def next_limits(request: Request, now: Progress) -> Limits:
    """The lessons of the last half sweep."""
    report, tol, tightening = now.recent[-1], request.reachable(now.tol), now.limits.tightening
    *earlier, width = (max([1, *record.bonds]) for record in now.history[-3:])
    settled = tol < report.measured < math.inf and report.residual < 3 * report.measured
    settled &= width <= 1.5 * max(earlier or [width])  # bonds that grow faster are the limit
    settled &= len(now.history) > 1 and not now.target.by_change
    # Among localized particles, a weak hop over several sites hides behind heavier directions.
    blind = settled and max(report.residual, 3 * report.discarded**0.5) < report.measured
    blind &= report.residual > 0 or not isinstance(
        request.problem, NormalEquations
    )  # lost in rounding
    if settled and not (blind and now.limits.expansion_level < len(EXPANSIONS) - 1):
        tightening *= max(0.1, 0.5 * tol / report.measured)  # truncation holds the residual up
    tol, narrow = _next_tol(request, now), _next_narrow(request, now)
    return Limits(tol, tightening, report.stiffness, narrow, now.limits.expansion_level + blind)


def next_cap(cap: int, residuals: Sequence[float]) -> int:
    """A working cap widens whenever progress slows, also if the cutoff holds the sweeps back."""
    return widen_bond_limit(cap) if _is_slow(residuals) else cap


def _is_slow(residuals: Sequence[float]) -> bool:
    """Whether the last half sweep failed to halve the residual.

    The first one counts as slow, and so does one whose local residuals are lost in rounding.
    """
    return len(residuals) < 2 or residuals[-1] >= 0.5 * residuals[-2]


def _next_tol(request: Request, now: Progress) -> float:
    """The residual at which both it and the errors of the values should meet the target."""
    assert now.best
    target, accuracy = now.target, now.accuracy(request, now.best.values)
    tol = min(target.tol, float(accuracy.residuals_for(accuracy.allowed(request, target)).min()))
    if 1 < (excess := now.error_over_tolerance(request)[1]) < math.inf and not target.by_change:
        tol = min(tol, 0.9 * now.recent[-1].measured / excess**0.5)
    # The last one came from rougher values, so it may rise.
    return min(tol, now.tol) if target.by_change else tol


def _next_narrow(request: Request, now: Progress) -> int | None:
    """Where values cluster, as at the ends of a differential operator's spectrum, iterating gains
    little and fills the bonds with noise. They are then kept narrow enough to solve every local
    problem exactly, until that stops paying."""
    if request.mpo.ends and isinstance(request.problem, Hermitian):
        return None  # its preconditioner does better
    site = max(request.mpo.row_dims + request.mpo.col_dims) ** request.sites
    size = min(LARGEST_DENSE, (NARROW_WORK / len(request.mpo)) ** (1 / 3))
    if isinstance(
        request.problem, NormalEquations
    ):  # taller than wide, by the operator's bond squared
        size = min(size, 5000 / request.mpo.max_bond)
    widest, bond, (*earlier, last) = math.isqrt(int(size) // site), now.limits.narrow, now.recent
    slow = _is_slow([x.residual for x in now.recent])
    if bond is None:
        first = min(first_bond_limit(request.k), widest)
        # The solver for the smallest values is preconditioned.
        stuck = last.rate > (STUCK - 0.1 if request.problem.which == "SM" else STUCK)
        # Or truncation takes back all that a few steps gain.
        stuck |= len(earlier) > 2 and last.residual > earlier[-2].residual and not last.at_max_bond
        stuck = (stuck and slow) or _are_too_small(request, now)
        return first if stuck and first > request.k + 3 else None
    # Once the target is met the cap stays, since the checks sweep their candidates in the same way.
    if bond and slow and max(now.error_over_tolerance(request)) > 1:
        return min(widen_bond_limit(bond), widest) if bond < widest else 0
    return bond


def _are_too_small(request: Request, now: Progress) -> bool:
    """Whether the smallest values lie so far below the norm that only exact solves can part them.

    That is so once rounding in AᴴA hides them. On a grid, iterating gains little long before that.
    """
    if not (isinstance(request.problem, NormalEquations) and request.norm and now.best):
        return False
    largest, norm = abs(now.best.values.at(request.norm.exponent)).max(), request.norm.mantissas[0]
    is_grid = not request.mpo.ends and request.mpo.least_off_diagonal < GRID
    limit = max(request.attainable**0.5, SMALL_ON_A_GRID * is_grid)
    return bool(request.attainable * norm < largest < limit * norm)
