"""Stopping rules: when to measure the true residual, and when to give up."""

import math

import numpy as np

from ..sweep import BEST_GAIN, Report
from .accuracy import AIM, Accuracy
from .progress import Progress
from .request import UNRESOLVED, Request

FIRST_RATE = 0.003
"""The fall of the residual that is expected of a stiff problem's first half sweep. A lower one
measures sooner, and more often in vain."""
DRIFT = 0.8
"""The part of the allowed error that the drift may take, if measuring is to be of use."""
WINDOW, PROGRESS = 4, 0.8
"""A run has stalled if so many half sweeps, or half as many under a cap, leave this part of the
residual. More patience rescues slow runs, and prolongs hopeless ones."""


def worth_measuring(request: Request, now: Progress, report: Report) -> bool:
    """Whether the true residual after a half sweep, which costs about as much, may end the run."""
    assert now.state
    target, values = now.target, now.state.values.first(request.k)
    if target.by_change:
        return now.change < (target.value_tol or 0)
    accuracy = now.accuracy(request, values)
    if request.problem.which == "SM" and _has_bottomed_out(request, now, accuracy):
        return True
    allowed = accuracy.allowed(request, target, stalled=True)  # near rounding, drift is noise
    if (np.maximum(accuracy.drift, accuracy.doubts) > DRIFT * allowed).any():
        return False
    # Fitting U to a rough V is dear, and a value that has just halved is likely to fall further.
    if request.problem.which == "SM" and not request.known_zeros:
        moves, _ = report.change.at(accuracy.exponent, request.k)
        if _has_halved(accuracy, moves):
            return False
    last, tol, estimate = now.recent[-1:], request.reachable(now.tol), report.residual
    earlier = last[0].residual if last else math.nan
    rate = min(1.0, estimate / earlier) if earlier > 0 else FIRST_RATE / report.stiffness**1.5
    if _has_reached_its_zeros(request, accuracy, allowed):
        # The estimate fits a left vector to the noise that is left of a zero, so it stays high.
        is_first = all(x.measured == math.inf for x in now.recent[1:])
        if is_first or rate > PROGRESS:
            return True
    if request.mpo.ends:
        rate = max(rate, BEST_GAIN)
    if last and last[0].measured < math.inf:
        estimate = max(estimate, min(last[0].measured, 3 * estimate))
    promising = estimate * rate <= max(1, 3 * report.stiffness) * tol
    return promising and (not report.at_max_bond or estimate <= 10 * tol)


def _has_reached_its_zeros(request: Request, accuracy: Accuracy, allowed: np.ndarray) -> bool:
    """Whether the values of a generator's null vectors, which are their residuals, will do."""
    known = request.known_zeros
    return bool(known and (accuracy.distances <= allowed)[: known.number].all())


def _has_bottomed_out(request: Request, now: Progress, accuracy: Accuracy) -> bool:
    """Whether the smallest values are zero, or move by mere rounding. Estimates are then noise."""
    moves = [change.at(accuracy.exponent, request.k)[0] for change in now.trend.changes]
    # On a grid, a value may rest in one direction of the sweeps, and plunge in the other.
    if _has_halved(accuracy, np.sum(moves, 0)) and not request.known_zeros:
        return False
    are_zero = not request.eigen and accuracy.zeros.all()
    return bool(are_zero or moves[-1].max() <= request.attainable * accuracy.scale)


def _has_halved(accuracy: Accuracy, moves: np.ndarray) -> bool:
    """Whether these moves have halved a smallest value that is still above its rounding."""
    distances = accuracy.distances
    return bool(((moves > distances) & (distances > AIM * accuracy.rounding)).any())


def is_moving(request: Request, now: Progress) -> bool:
    """Whether the last half sweep moved a value by more than rounding does."""
    accuracy = now.accuracy(request, now.recent[-1].values)
    moves, _ = now.recent[-1].change.at(accuracy.exponent, request.k)
    return bool(moves.max() > UNRESOLVED * accuracy.rounding)


def is_contested(request: Request, now: Progress) -> bool:
    """Whether a spare in the sweeps may yet beat the measured k-th value by what matters."""
    if not (now.state and now.state.k > request.k and (solution := now.best and now.best.solution)):
        return False
    accuracy = now.accuracy(request, solution.values)
    return bool(accuracy.doubts[-1] > 10 * accuracy.margin(request, now.target, solution.residuals))


def is_stalled(request: Request, now: Progress) -> bool:
    """Whether more half sweeps would be wasted."""
    recent, last = now.recent, now.recent[-1]
    if len(recent) <= (window := WINDOW // 2 if last.at_max_bond else WINDOW):
        return False
    # Values err by about the square of the residual, and by rounding. Less leads nowhere.
    worthwhile = 0.01 * last.residual**2 + request.attainable
    accuracy = now.accuracy(request, last.values)
    worthwhile += request.k * accuracy.rounding / (accuracy.distances.sum() or math.inf)
    if request.problem.gain(recent[-window - 1].values, last.values) > worthwhile:
        return False
    if last.at_max_bond and last.stiffness * last.discarded**0.5 > 100 * request.reachable(now.tol):
        return True  # the cap alone rules the target out
    # A start has no estimate, and one that follows an exact start comes second.
    estimates = [math.inf if math.isnan(x.residual) else x.residual for x in recent[1:]]
    both = estimates, [x.measured for x in recent[1:]]
    return len(recent) > window + 1 and all(
        min(series[-window:]) >= PROGRESS * min(series[:-window]) for series in both
    )


def is_at_rounding(request: Request, now: Progress) -> bool:
    """Whether the half sweep before the last left mere rounding, so that only noise can follow."""
    return len(now.recent) > 1 and now.recent[-2].measured <= request.attainable
