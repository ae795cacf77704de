"""Stopping rules: when to measure the true residual, and when to give up."""

import math

from ..sweeps import BEST_GAIN, Report
from ..tensors import Scaled, in_common_units
from .progress import Mark, Progress
from .request import Request

FIRST_RATE = 0.003
"""The fall of the residual that is expected of a stiff problem's first half sweep. A lower one
measures sooner, and more often in vain."""
DRIFT = 0.8
"""The part of `value_tol` that the drift may take, if measuring the residual is to be of use."""
WINDOW, PROGRESS = 4, 0.8
"""A run has stalled if so many half sweeps, or half as many under a cap, leave this part of the
residual. More patience rescues slow runs, and prolongs hopeless ones."""


def promising(request: Request, now: Progress, report: Report, stiffness: float) -> bool:
    """Whether the true residual, which costs about a half sweep, is worth measuring."""
    trail, tol = now.trail, request.reachable(now.aim)
    estimate, earlier = report.residual, trail[-1].estimate if trail else math.nan
    rate = min(1.0, estimate / earlier) if earlier > 0 else FIRST_RATE / stiffness**1.5
    if request.mpo.ends:
        rate = max(rate, BEST_GAIN)
    if trail and trail[-1].residual < math.inf:
        estimate = max(estimate, min(trail[-1].residual, 3 * estimate))
    return estimate * rate <= max(1, 3 * stiffness) * tol and (
        not report.capped or estimate <= 10 * tol
    )


def drifting(request: Request, now: Progress, values: Scaled) -> bool:
    """Whether the values still move too much for `value_tol`, whatever their residual."""
    if now.target.value_tol is None:
        return False
    accuracy = now.accuracy(request, values)
    return bool((accuracy.drift > DRIFT * accuracy.allowed(request, now.target)).any())


def next_aim(request: Request, now: Progress) -> float:
    """The residual at which both it and the errors of the values should meet the target."""
    assert now.best
    target, accuracy = now.target, now.accuracy(request, now.best.values)
    aim = min(target.tol, accuracy.residual_for(accuracy.allowed(request, target)))
    if 1 < (excess := now.shortfall(request)[1]) < math.inf and not target.by_change:
        aim = min(aim, 0.9 * now.trail[-1].residual / excess**0.5)
    # With `value_tol` the first aim was a guess, so it may rise.
    return aim if target.value_tol is not None and not target.by_change else min(aim, now.aim)


def at_rest(request: Request, values: Scaled, moved: float) -> bool:
    """Whether smallest values `moved` only by rounding. Their estimates are then mere noise."""
    if request.problem.which != "SM" or request.norm is None:
        return False
    small, norm = in_common_units(values, request.norm)
    return bool(moved * small.max() <= request.floor * norm[0])


def slow(trail: tuple[Mark, ...]) -> bool:
    """Whether the estimates fall by less than half. For the start, there is no telling."""
    if math.isnan(trail[-1].estimate):
        return True
    return len(trail) > 1 and trail[-1].estimate > 0.5 * trail[-2].estimate


def stalled(request: Request, now: Progress, report: Report, stiffness: float) -> bool:
    """Whether more half sweeps would be wasted."""
    trail, window = now.trail, WINDOW // 2 if report.capped else WINDOW
    # Values err by about the square of the residual, so smaller gains lead nowhere.
    worthwhile = 0.01 * report.residual**2 + request.floor
    if (
        len(trail) <= window
        or request.problem.gain(trail[-window - 1].values, trail[-1].values) > worthwhile
    ):
        return False
    if report.capped and stiffness * report.discarded**0.5 > 100 * request.reachable(now.aim):
        return True  # the cap alone rules the target out
    _, estimates, residuals = zip(*trail[1:])
    return len(estimates) > window and all(
        min(series[-window:]) >= PROGRESS * min(series[:-window])
        for series in (estimates, residuals)
    )


def at_floor(request: Request, trail: tuple[Mark, ...]) -> bool:
    """Whether the half sweep before the last left mere rounding, so that only noise can follow."""
    return len(trail) > 1 and trail[-2].residual <= request.floor
