"""Narrow sweeps, for values that cluster as at the ends of a differential operator's spectrum.

There iterating gains little and fills the bonds with noise. So the bonds are kept narrow enough to
solve every local problem exactly, until that stops paying.
"""

import math

from . import starts
from .linalg import Noise
from .problems import Factored, merits
from .sweep import Plan, Report, State, half_sweep
from .task import Task

DENSE = 1500
"""The local size up to which narrow sweeps solve exactly."""
WORK = 5e10
"""What a narrow sweep may cost: the number of sites times the cube of the local size."""


def next_bond(task: Task, bond: int | None, report: Report, slow: bool) -> int | None:
    """The working cap for the next half sweep: None before the narrow sweeps, and 0 after them.

    `slow` says that the last half sweep is not known to have gained much.
    """
    site = max(task.chain.row_dims + task.chain.col_dims) ** task.sites
    size = min(DENSE, (WORK / len(task.chain)) ** (1 / 3))
    if isinstance(task.problem, Factored):  # taller than wide, by the operator's bond squared
        size = min(size, 5000 / task.chain.max_bond)
    widest = math.isqrt(int(size) // site)
    if bond is None:
        first = min(max(12, 2 * task.k + 4), widest)
        # Gapless spin chains reach about 0.25. The solver for the smallest is preconditioned.
        stuck = report.rate > (0.3 if task.which == "SM" else 0.4)
        return first if stuck and slow and first > task.k + 3 else None
    if bond and report.capped and slow:
        return min(bond * 4 // 3 + 1, widest) if bond < widest else 0
    return bond


def narrow_sweep(
    task: Task, old: State, plan: Plan, bond: int, noise: Noise
) -> tuple[State, Report] | None:
    """A half sweep at a narrow bond, or None if that loses ground."""
    rule = plan.truncation._replace(cap=min(plan.truncation.cap, bond))
    state = starts.within_cap(task, old, rule, max(task.k, rule.cap // 2))
    plan = plan._replace(truncation=rule, effort=plan.effort._replace(dense=DENSE))
    state, report = half_sweep(task.problem, state, plan, noise)
    scale = task.norm or old.values
    before, after, norm = merits(task.problem, old.values, report.peak_values, scale)
    lost = (before[: task.k] - after[: task.k]).max() > 1e-4 * abs(norm).max()
    return None if lost else (state, report)
