"""The decisions between half sweeps: how fine to work, when to measure, when to give up."""

import math
from typing import NamedTuple

from .davidson import Effort
from .linalg import Scaled, in_common_units
from .problems import gain, merits
from .sweep import Plan, Report
from .task import Task
from .truncation import Truncation


class Goal(NamedTuple):
    """What the next half sweep aims for."""

    tol: float
    cap: int
    cutoff: float | None = None
    """A fixed discarded weight, in place of one that follows from `tol`."""
    final_cap: int | None = None
    """The largest cap of a schedule, while that is still to change."""
    mirrored: bool | None = None
    """A forced direction."""


class Mark(NamedTuple):
    """Where a half sweep got to."""

    values: Scaled
    estimate: float
    """Of the residual that it began with. NaN for the start."""
    residual: float
    """The true one that it ended with. Infinite if that was not measured."""


Trail = tuple[Mark, ...]


def plan(
    task: Task, goal: Goal, cap: int, tightening: float, stiffness: float, first: bool
) -> Plan:
    level = max(task.reachable(goal.tol) * tightening, 0.2 * task.floor)
    root = math.sqrt(max(1, len(task.chain) - 1))
    if task.as_published:
        rule = Truncation(min(level / root * (100 if first else 1), 0.1), cap)
        # As published, one-site sweeps have no way to grow a bond when k is 1.
        chosen = Plan(task.sites, rule, Effort(task.floor), 4 * (task.k == 1))
    else:
        level = min(level, 0.01)
        free = 12 if task.which == "SM" else 0  # small values need every digit
        rule = Truncation(min(0.5 * level / stiffness, 0.005) / root, cap, free)
        effort = Effort(min(0.2, 0.7 / root) * level, 0.01, 8)
        chosen = Plan(task.sites, rule, effort, 4 if tightening == 1 else 8, 0.7, stiffness)
    if goal.cutoff is None:
        return chosen
    delta = goal.cutoff**0.5
    # In quimb a cutoff below `tol` is fine enough, since there `tol` bounds the value. Here it
    # bounds the residual, so once the schedule has run out, less than the cutoff is discarded.
    if goal.cutoff <= goal.tol and goal.final_cap is None:
        delta = min(delta, rule.delta)
    return chosen._replace(truncation=Truncation(delta, cap), follow=0.0)


def contenders(task: Task, values: Scaled, doubt: float, tol: float) -> int:
    """How many vectors to carry on: k, and those that may yet overtake the k-th by `tol`."""
    k, (scores, norm) = task.k, merits(task.problem, values, task.norm or values)
    if (reach := doubt * abs(scores).max()) <= tol * abs(norm).max():
        return k
    return k + int((scores[k:] + reach > scores[k - 1]).sum())


def promising(trail: Trail, report: Report, target: float) -> bool:
    """Whether the true residual, which costs about a half sweep, is worth measuring."""
    estimate, earlier = report.residual, trail[-1].estimate if trail else math.nan
    # With nothing to go by, a stiff problem is taken to converge fast.
    rate = min(1.0, estimate / earlier) if earlier > 0 else 0.003 / report.stiffness**1.5
    if trail and trail[-1].residual < math.inf:
        estimate = max(estimate, min(trail[-1].residual, 3 * estimate))
    return estimate * rate <= max(1, 3 * report.stiffness) * target and (
        not report.capped or estimate <= 10 * target
    )


def at_rest(task: Task, values: Scaled, moved: float) -> bool:
    """Whether smallest values `moved` only by rounding. Their estimates are then mere noise."""
    if task.which != "SM" or task.norm is None:
        return False
    small, norm = in_common_units(values, task.norm)
    return bool(moved * small.max() <= task.floor * norm[0])


def slow(trail: Trail) -> bool:
    """Whether the estimates fall by less than half. For the start, there is no telling."""
    if math.isnan(trail[-1].estimate):
        return True
    return len(trail) > 1 and trail[-1].estimate > 0.5 * trail[-2].estimate


def stalled(task: Task, trail: Trail, report: Report, target: float) -> bool:
    """Whether more half sweeps would be wasted."""
    window = 2 if report.capped else 4
    # Values err by about the square of the residual, so smaller gains lead nowhere.
    worthwhile = 0.01 * report.residual**2 + task.floor
    if (
        len(trail) <= window
        or gain(task.problem, trail[-window - 1].values, trail[-1].values) > worthwhile
    ):
        return False
    if report.capped and report.stiffness * report.discarded**0.5 > 100 * target:
        return True  # the cap alone rules the target out
    _, estimates, residuals = zip(*trail[1:])
    return len(estimates) > window and all(
        min(series[-window:]) >= 0.8 * min(series[:-window]) for series in (estimates, residuals)
    )
