"""The default stopping rule, and the tests for when more half sweeps would be wasted."""

import math
from dataclasses import dataclass

import numpy as np

from ..krylov import SolverOptions
from ..prepare import ROUNDING_MARGIN
from ..sweep import (
    BEST_REDUCTION,
    LEAST_ERROR,
    STALL_RATIO,
    Accuracy,
    Report,
    Solution,
    divide_errors,
    has_stalled,
)
from .adaptation import EXPLAINED_WITHIN
from .errors import estimate_accuracy
from .progress import Progress, Target
from .request import Request

ROUGH_TOL = 1e-3
"""If only the values are wanted, the first half sweep aims at this residual."""
FIRST_RATE, SOFTNESS = 0.003, 1.5
"""The first half sweep is expected to leave this part of the residual, over the stiffness to this
power. A lower rate measures sooner, and more often in vain."""
DRIFT = 0.8
"""Measuring is of use only if the values will drift by less than this part of the allowed error."""
NEAR = 10
"""At the maximum bond, the residual is measured only if its estimate is within this many
times the aim."""
FAR = 100
"""The run gives up there if truncation alone causes this many times the aim."""
WINDOW = 4
"""A run gives up if it has stalled for so many half sweeps, or half as many at the maximum bond.
More patience rescues slow runs, and prolongs hopeless ones."""
WORTHWHILE = 0.01
"""Values err by about the square of the residual. A gain below this part of that leads nowhere."""
CONTESTED = 10
"""The run waits for a guard vector that may beat the k-th value by this many times the margin."""


@dataclass(frozen=True)
class ErrorRule:
    """Stop once the true residual and the estimated errors of the values are within tolerance."""

    bounds_errors = True

    def choose_first_tol(self, target: Target) -> float:
        return target.tol if target.tol < math.inf else ROUGH_TOL

    def adjust(self, options: SolverOptions) -> SolverOptions:
        return options

    def judge_values(self, request: Request, now: Progress, solution: Solution) -> float:
        accuracy = estimate_accuracy(request, now, solution.values)
        allowed = accuracy.allow_errors(now.stalled and not now.at_max_bond)
        return float(divide_errors(accuracy.estimate_errors(solution), allowed).max())

    def is_worth_measuring(self, request: Request, now: Progress, report: Report) -> bool:
        """Measuring costs about as much as a half sweep, so first judge by the estimates."""
        assert now.state
        accuracy = estimate_accuracy(request, now, now.state.values.first(request.k))
        nulls, moves = accuracy.model.null_count, now.trend.read_moves(accuracy.scaled_values)
        are_small = request.problem.tuning.seeks_small_values
        if are_small and _has_bottomed_out(request, accuracy, moves):
            return True
        allowed = accuracy.allow_errors(stalled=True)  # Near rounding, the drift is noise.
        if (np.maximum(accuracy.drift, accuracy.overtaken) > DRIFT * allowed).any():
            return False
        # Fitting U to a rough V is dear, and a value that has just halved will likely fall again.
        if are_small and not nulls and _has_halved(accuracy, moves[-1]):
            return False
        # The values of null vectors are their residuals. The local estimates stay high there, since
        # they fit a left vector to the noise that is left of a zero.
        if nulls and (abs(accuracy.values) <= allowed)[:nulls].all():
            is_first = all(x.measured == math.inf for x in now.recent[1:])
            if is_first or _estimate_rate(now, report) > STALL_RATIO:
                return True
        return _may_meet_residual(request, now, report)


def _estimate_rate(now: Progress, report: Report) -> float:
    """Return the part of the residual that the half sweep of this report is likely to have left."""
    earlier = now.recent[-1].residual if now.recent else math.nan
    if earlier > 0:
        return min(1.0, report.residual / earlier)
    return FIRST_RATE / report.stiffness**SOFTNESS


def _may_meet_residual(request: Request, now: Progress, report: Report) -> bool:
    """Predict the residual after a half sweep from its local residuals, which are from before."""
    tol, estimate = request.precision.clip(now.tol), report.residual
    rate = max(_estimate_rate(now, report), BEST_REDUCTION if request.mpo.is_local_sum else 0.0)
    if now.recent and now.recent[-1].measured < math.inf:
        estimate = max(estimate, min(now.recent[-1].measured, EXPLAINED_WITHIN * estimate))
    margin = request.problem.tuning.worth_measuring * max(1 / EXPLAINED_WITHIN, report.stiffness)
    is_promising = estimate * rate <= margin * tol
    return is_promising and (not report.at_max_bond or estimate <= NEAR * tol)


def _has_bottomed_out(request: Request, accuracy: Accuracy, moves: list[np.ndarray]) -> bool:
    """Return whether small values are zero, or move by mere rounding. Estimates are then noise."""
    # On a grid, a value may rest in one direction of the sweeps, and plunge in the other.
    if _has_halved(accuracy, np.sum(moves, 0)) and not accuracy.model.null_count:
        return False
    rounding = request.precision.attainable * accuracy.scale
    return accuracy.is_at_zero or bool(moves[-1].max() <= rounding)


def _has_halved(accuracy: Accuracy, moves: np.ndarray) -> bool:
    """Return whether these moves have halved a small value that is still above its rounding."""
    sizes = abs(accuracy.values)
    return bool(((moves > sizes) & (sizes > LEAST_ERROR * accuracy.rounding)).any())


def is_moving(request: Request, now: Progress) -> bool:
    """Return whether the last half sweep moved a value by more than rounding does."""
    accuracy = estimate_accuracy(request, now, now.recent[-1].values)
    moves, _ = now.recent[-1].read_changes(accuracy.scaled_values)
    return bool(moves.max() > ROUNDING_MARGIN * accuracy.rounding)


def is_contested(request: Request, now: Progress) -> bool:
    """Return whether a guard vector may yet beat the measured k-th value by enough to matter."""
    if not (now.state and now.state.k > request.k and (solution := now.solution)):
        return False
    accuracy = estimate_accuracy(request, now, solution.values)
    return bool(accuracy.overtaken[-1] > CONTESTED * accuracy.find_margin(solution.residuals))


def is_stalled(request: Request, now: Progress) -> bool:
    """Return whether neither the values nor the residual have improved for some half sweeps."""
    recent, last, precision = now.recent, now.recent[-1], request.precision
    if len(recent) <= (window := WINDOW // 2 if last.at_max_bond else WINDOW):
        return False
    accuracy = estimate_accuracy(request, now, last.values)
    worthwhile = WORTHWHILE * last.residual**2 + precision.attainable
    worthwhile += request.k * accuracy.rounding / (abs(accuracy.values).sum() or math.inf)
    if request.problem.compare(recent[-window - 1].values, last.values) > worthwhile:
        return False
    if last.at_max_bond and last.stiffness * last.discarded**0.5 > FAR * precision.clip(now.tol):
        return True
    # A start has no estimate, and one that follows an exact start comes second.
    estimates = [math.inf if math.isnan(x.residual) else x.residual for x in recent[1:]]
    return has_stalled(estimates, window) and has_stalled([x.measured for x in recent[1:]], window)


def is_at_rounding(request: Request, now: Progress) -> bool:
    """Return whether the last half sweep but one left mere rounding. Only noise can follow."""
    return len(now.recent) > 1 and now.recent[-2].measured <= request.precision.attainable
