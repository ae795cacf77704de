"""The settings of each half sweep of the default schedule, and what it learns from the last one."""

import math

from ..krylov import LARGEST_DENSE, SolverOptions
from ..sweep import LEAST_EXPANSION, Settings, choose_first_bond_limit, is_slow, widen_bond_limit
from ..tensors import Truncation
from .errors import compare_with_target, estimate_accuracy, meets_target
from .progress import Adaptation, Progress
from .request import Request

CUTOFF, LOCAL_TOL = 0.5, 0.7
"""These are the shares of `tol` for truncation and for local solves, over all sites together.
Larger ones make a sweep cheaper, and a further one likelier."""
MOST_LOCAL_TOL = 0.2
"""On a short chain, one local solve still gets no more than this share."""
LOOSEST = 0.01
"""The sweeps aim at no larger residual than this."""
FINEST = 0.2
"""They aim at no less than this part of the attainable residual."""
EXPANSIONS = LEAST_EXPANSION, 32, 128
"""At each expansion level, so many directions are added to each bond."""
EXPLAINED_WITHIN = 3
"""A residual is taken for explained by an estimate that comes within this factor of it."""
STILL_GROWING = 1.5
"""Bonds that grow by more than this factor are what limits the residual, and not the cutoff."""
MOST_TIGHTENING = 0.1
"""In one half sweep the cutoff falls to no less than this part of itself."""
UNDERSHOOT = 0.9
"""If the values need a smaller residual, the sweeps aim at this part of that."""
EXACT_WORK = 5e10
"""A half sweep with exact local solves may cost this much, counted as the number of sites times the
cube of the local size."""


def choose_settings(request: Request, now: Progress) -> Settings:
    """Share the residual that the run aims at among the truncations and the local solves."""
    learned, target, precision = now.adaptation, now.target, request.precision
    aim = precision.clip(learned.tol) * learned.tightening
    aim = min(max(aim, FINEST * precision.attainable), LOOSEST)
    root = math.sqrt(max(1, len(request.mpo) - 1))
    delta = CUTOFF * min(aim / learned.stiffness, LOOSEST) / root
    if target.cutoff is not None:
        # In quimb a cutoff below `tol` is fine enough, since there `tol` bounds the value. Where it
        # bounds the residual, less than the cutoff is discarded once the schedule has run out.
        may_be_finer = (
            target.cutoff <= target.tol and target.final and target.stopping.bounds_errors
        )
        delta = min(target.cutoff**0.5, delta if may_be_finer else 1.0)
    solver = SolverOptions(
        min(MOST_LOCAL_TOL, LOCAL_TOL / root) * aim,
        request.problem.tuning.reduction,
        request.problem.tuning.steps,
        dense=LARGEST_DENSE if learned.exact_bond else 0,
    )
    return Settings(
        Truncation(delta, min(learned.exact_bond or target.max_bond, target.max_bond)),
        target.stopping.adjust(solver),
        expansion=EXPANSIONS[min(learned.expansion_level, len(EXPANSIONS) - 1)],
        sites=request.method.sites,
        loosens_cutoff=target.cutoff is None,
        stiffness=learned.stiffness,
        earlier_bond=max(now.records[-2].bonds, default=0) if len(now.records) > 1 else 0,
    )


def adapt(request: Request, now: Progress) -> Adaptation:
    """Learn from the half sweep that was just appended.

    If its true residual is too large although the sweeps have settled, then either expansion has
    missed a direction, or the cutoff is too coarse.
    """
    report, old, tol = now.recent[-1], now.adaptation, request.precision.clip(now.tol)
    *earlier, bond = (max(record.bonds, default=1) for record in now.records[-3:])
    has_settled = (
        now.target.stopping.bounds_errors
        and tol < report.measured < math.inf
        and report.residual < EXPLAINED_WITHIN * report.measured
        and bool(earlier)
        and bond <= STILL_GROWING * max(earlier)
    )
    # Among localized particles, a weak hop over several sites hides behind heavier directions.
    is_unexplained = (
        has_settled
        and max(report.residual, EXPLAINED_WITHIN * report.discarded**0.5) < report.measured
        and (report.residual > 0 or not request.problem.tuning.estimates_vanish)
    )
    tightening = old.tightening
    if has_settled and not (is_unexplained and old.expansion_level < len(EXPANSIONS) - 1):
        tightening *= max(MOST_TIGHTENING, 0.5 * tol / report.measured)
    return Adaptation(
        _choose_tol(request, now),
        tightening,
        report.stiffness,
        _choose_exact_bond(request, now),
        old.expansion_level + is_unexplained,
    )


def _choose_tol(request: Request, now: Progress) -> float:
    """Return the residual at which both it and the errors of the values should meet the target."""
    assert now.best
    accuracy = estimate_accuracy(request, now, now.best.state.values)
    tol = min(now.target.tol, float(accuracy.require_residuals().min()))
    if not now.target.stopping.bounds_errors:
        return min(tol, now.tol)
    # The last aim came from rougher values, so this one may be looser.
    if 1 < (error := compare_with_target(request, now)[1]) < math.inf:
        return min(tol, UNDERSHOOT * now.recent[-1].measured / error**0.5)
    return tol


def _choose_exact_bond(request: Request, now: Progress) -> int | None:
    """Return the next `Adaptation.exact_bond`.

    Where values cluster, as at the ends of a differential operator's spectrum, iterating gains
    little and fills the bonds with noise. They are then kept narrow enough to solve every local
    problem exactly, and widen until that stops paying.
    """
    mpo, bond = request.mpo, now.adaptation.exact_bond
    size = min(request.problem.tuning.largest_exact, (EXACT_WORK / len(mpo)) ** (1 / 3))
    widest = math.isqrt(int(size) // max(mpo.row_dims + mpo.col_dims) ** request.method.sites)
    if request.k > widest // 2 > LEAST_EXPANSION:  # They widen only one side of the block.
        widest += request.k
    if bond is None:
        first = min(choose_first_bond_limit(request.k), widest)
        has_room = first >= request.k + LEAST_EXPANSION
        return first if has_room and _has_iterating_failed(request, now) else None
    # Once the target is met the bond stays, since the verification sweeps in the same way.
    if bond and is_slow([x.residual for x in now.recent]) and not meets_target(request, now):
        return min(widen_bond_limit(bond), widest) if bond < widest else 0
    return bond


def _has_iterating_failed(request: Request, now: Progress) -> bool:
    """Return whether the local solves are stuck, or truncation takes back all that they gain."""
    assert now.best
    *earlier, last = now.recent
    is_stuck = last.rate > request.problem.tuning.stuck_rate
    is_undone = len(earlier) > 2 and last.residual > earlier[-2].residual and not last.at_max_bond
    is_undone = is_undone and not meets_target(request, now)  # Then only noise was left to gain.
    if (is_stuck or is_undone) and is_slow([x.residual for x in now.recent]):
        return True
    return request.problem.needs_exact_solves(now.best.state.values)
