"""A run: a start, then half sweeps that tighten until the true residual is met."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import linalg as la
from . import memory
from .answers import Answer
from .davidson import Effort
from .linalg import Scaled
from .problems import Factored, Problem, merits
from .search import Search
from .sweep import Plan, Report, State, half_sweep, open_state
from .task import Task
from .train import Train, Truncation, random_frames, union

import os
R = dict(c=0.5, loc=0.2, red=0.01, steps=8, enrich=4, follow=0.1, gain=0.01)
R.update(eval("dict(%s)" % os.environ.get("R", "")))

RESTART_AFTER = 10
"""Half sweeps after which the paper's algorithm starts afresh."""


@dataclass(frozen=True)
class Record:
    """One half sweep. The guided start, with its search, counts as the first.

    Attributes
    ----------
    values : numpy.ndarray
        The best values that it reached.
    bonds : tuple of int
        The bond sizes after it, the larger of U's and V's.
    discarded : float
        The largest weight discarded on a bond.
    residual : float
        The true relative residual if `measured`. Otherwise the largest local residual that it
        met, which estimates that of the vectors it began with.
    measured : bool
    seconds : float
    """

    values: np.ndarray
    bonds: tuple[int, ...]
    discarded: float
    residual: float
    measured: bool
    seconds: float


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


class Best(NamedTuple):
    trains: tuple[Train, ...]
    values: Scaled
    plan: Plan
    answer: Answer | None = None


class Progress(NamedTuple):
    """All that changes in a run. It is replaced whole, so Ctrl-C cannot leave it half done."""

    best: Best | None = None
    state: State | None = None
    """None until the start is complete."""
    history: tuple[Record, ...] = ()
    trail: tuple[tuple[Scaled, float, float], ...] = ()
    """The best values, estimate and true residual of each half sweep under the present goal."""
    goal: Goal | None = None
    tightening: float = 1.0
    restarts: int = 0
    capped: bool = False
    stalled: bool = False


class Run:
    def __init__(self, task: Task, guess: tuple[Train | None, Train] | None) -> None:
        self.task, self.guess = task, guess
        self.searched = False
        """Whether the guess has been through a search already."""
        self.progress = Progress()
        self.affordable = 2**62

    def resume(self, guess: tuple[Train | None, Train], history: list, searched: bool) -> None:
        self.guess, self.searched = guess, searched
        self.progress = Progress(history=tuple(history))

    @property
    def has_searched(self) -> bool:
        started = self.progress.state is not None
        return self.searched or (started and self.task.init == "auto" and self.task.search > 0)

    def finished(self, tol: float) -> bool:
        """Whether the last half sweep met `tol`, or showed that no further one will."""
        residuals = [entry[2] for entry in self.progress.trail[-2:]]
        at_floor = len(residuals) == 2 and max(residuals) <= self.task.floor
        gave_up = self.progress.stalled and not self.task.as_published
        return residuals[-1] <= tol or at_floor or gave_up

    def check_memory(self, cap: int) -> None:
        task = self.task
        factored = task.which == "SM" or task.method.endswith("eig")
        bond = memory.affordable_bond(task.chain, task.k, cap, task.sites, factored)
        self.affordable = bond if bond < cap else 2**62

    def target(self, tol: float) -> float:
        return max(tol, self.task.floor)

    @property
    def residual(self) -> float:
        """The true residual of the best vectors, or infinity if it has not been measured."""
        best = self.progress.best
        return best.answer.relative_residual(self.task.norm) if best and best.answer else math.inf

    def answer(self, goal: Goal) -> Answer:
        """The best vectors so far, measured."""
        if (best := self.progress.best) is None:
            state = self._random_state(0) if self.guess is None else self._guess_state(goal, False)
            best = Best(state.upright, state.values, self._plan(goal))
        best = self._measured(best, goal)
        self.progress = self.progress._replace(best=best)
        assert best.answer is not None
        return best.answer

    def _measured(self, best: Best, goal: Goal) -> Best:
        answer = best.answer or self.task.answer(best.trains, self.target(goal.tol), best.plan)
        return best._replace(answer=answer)

    def _plan(self, goal: Goal) -> Plan:
        task, tightening = self.task, self.progress.tightening
        level = max(self.target(goal.tol) * tightening, 0.2 * task.floor)
        cap, bonds = min(goal.cap, self.affordable), max(1, len(task.chain) - 1)
        if task.as_published:
            delta = level / bonds**0.5 * (1 if self.progress.trail else 100)
            # As published, one-site sweeps have no way to grow a bond when k is 1.
            plan = Plan(task.sites, Truncation(min(delta, 0.1), cap), Effort(task.floor), 4 * (task.k == 1))
        else:
            free = 12 if task.which == "SM" else 0  # small values need every digit
            rule = Truncation(R["c"] * min(level, 0.01) / bonds**0.5, cap, free)
            effort = Effort(R["loc"] * min(level, 0.01), R["red"], R["steps"])
            enrichment = R["enrich"] * (1 if tightening == 1 else 2)
            plan = Plan(task.sites, rule, effort, enrichment, R["follow"] / bonds**0.5)
        if goal.cutoff is not None:
            plan = plan._replace(truncation=Truncation(goal.cutoff**0.5, cap), follow=0.0)
        return plan

    def _random_state(self, attempt: int) -> State:
        task, noise = self.task, self.task.noise(1, attempt)
        frames = tuple(random_frames(dims, task.k, noise) for dims in task.problem.dims(False))
        return open_state(task.problem, frames, False, task.k, noise)

    def _guess_state(self, goal: Goal, mirror: bool, *others: State) -> State:
        assert self.guess is not None
        task, rule = self.task, self._plan(goal).truncation
        frames = task.frames_of(*self.guess, mirror, rule._replace(delta=rule.delta / 10))
        frames = tuple(union(*sets) for sets in zip(frames, *(state.frames for state in others)))
        return open_state(task.problem, frames, mirror, task.k, task.noise(2))

    def _publish(self, state: State, plan: Plan) -> None:
        """Keep a state of the search if it is the best so far."""
        k, old = self.task.k, self.progress.best
        values = Scaled(state.values.mantissas[:k], state.values.exponent)
        if old is None or self._gain(old.values, values) > 0:
            trains = tuple(train._replace(block=train.block[:k]) for train in state.upright)
            self.progress = self.progress._replace(best=Best(trains, values, plan))

    def _gain(self, old: Scaled, new: Scaled) -> float:
        before, after = merits(self.task.problem, old, new)
        return float(after.sum() - before.sum()) / (float(abs(after).sum()) or 1.0)

    def _start(self, goal: Goal, plan: Plan) -> tuple[State, bool]:
        """The first state, and whether it may be the answer already."""
        task, rule = self.task, plan.truncation
        if self.guess is not None and (self.searched or task.init == "random" or not task.search):
            V = self.guess[1]
            state, exact = self._guess_state(goal, len(V.right) > len(V.left)), True
        else:
            cap = min(max(goal.cap, goal.final_cap or 0), self.affordable)
            state, exact = Search(
                task.problem,
                task.k,
                task.search,
                rule._replace(cap=cap),
                self.target(goal.tol),
                task.noise(3),
                lambda _, state: self._publish(state, plan),
            ).run()
            if self.guess is not None:
                state, exact = self._guess_state(goal, state.mirrored, state), True
        trains = [t._replace(block=t.block[: task.k]).compressed(rule) for t in state.trains]
        frames, rows = tuple(t.left for t in trains), [t.rows for t in trains]
        return open_state(task.problem, frames, state.mirrored, task.k, task.noise(4), rows), exact

    def _swept(self, state: State, goal: Goal, plan: Plan) -> tuple[State, Report]:
        task, noise = self.task, self.task.noise(5, len(self.progress.history))
        if goal.mirrored == state.mirrored:  # the block has to go back first
            trains = [train.mirror().to_end(plan.truncation) for train in state.trains]
            frames, rows = tuple(t.left for t in trains), [t.rows for t in trains]
            state = open_state(task.problem, frames, not state.mirrored, task.k, noise, rows)
        return half_sweep(task.problem, state, plan, noise)

    def advance(self, goal: Goal) -> Record:
        """Do one half sweep, and measure the residual if it may be small enough."""
        began, task = time.perf_counter(), self.task
        if goal._replace(mirrored=None) != self.progress.goal:
            self.progress = self.progress._replace(trail=(), goal=goal._replace(mirrored=None))
        old, target = self.progress, self.target(goal.tol)
        state = old.state
        if task.as_published and (old.stalled or len(old.trail) >= RESTART_AFTER):
            state = self._random_state(old.restarts + 1)
            old = old._replace(trail=(), restarts=old.restarts + 1, tightening=old.tightening / 10)
            self.progress = old = old._replace(state=state, stalled=False)
        elif state is None and task.init == "random" and self.guess is None:
            state = self._random_state(0)

        plan = self._plan(goal)
        if state is None:
            state, promising = self._start(goal, plan)
            report = Report(math.nan, 0.0, False, state.upright, state.values)
        else:
            state, report = self._swept(state, goal, plan)
            promising = self._promising(report, state, target)

        best = Best(state.upright, state.values, plan)
        if report.capped:
            best = Best(report.peak, report.peak_values, plan)
        if promising:
            best = self._measured(best, goal)
        residual = best.answer.relative_residual(task.norm) if best.answer else math.inf
        record = Record(
            (best.values if task.eigen else Scaled(abs(best.values.mantissas), best.values.exponent)).at(0),
            tuple(max(sizes) for sizes in zip(*(train.bonds for train in best.trains))),
            report.discarded,
            residual if promising else report.residual,
            promising,
            time.perf_counter() - began,
        )
        # A capped or restarted sweep may be worse than an earlier one.
        if old.state and old.best and residual > target and (report.capped or old.restarts):
            fits = max(old.best.trains[0].bonds, default=1) <= goal.cap
            best = old.best if fits and self._gain(old.best.values, best.values) < 0 else best
        trail = (*old.trail, (best.values, report.residual, residual))
        tightening = old.tightening
        if target < residual < math.inf and report.residual < 3 * residual and not task.as_published:
            # The sweeps have settled, so it is their truncation that holds the residual up.
            tightening *= max(0.1, 0.5 * target / residual)
        self.progress = old._replace(
            best=best,
            state=state,
            history=(*old.history, record),
            trail=trail,
            tightening=tightening,
            capped=report.capped,
            stalled=goal.final_cap is None and self._stalled(trail, report.capped),
        )
        return record

    def _promising(self, report: Report, state: State, target: float) -> bool:
        """Whether the true residual, which costs about a half sweep, is worth measuring."""
        trail = self.progress.trail
        if self.task.as_published:
            return len(trail) % 2 == 1
        estimate = report.residual
        earlier = trail[-1][1] if trail else math.nan
        rate = min(1.0, estimate / earlier) if earlier > 0 else 0.003
        return estimate * rate <= 3 * target and (not report.capped or estimate <= 10 * target)

    def _stalled(self, trail: tuple, capped: bool) -> bool:
        window = 2 if capped else 4
        if len(trail) <= window + 1:
            return False
        values, estimates, residuals = zip(*trail[1:])
        for series in estimates, residuals:
            if min(series[-window:]) < 0.8 * min(series[:-window]):
                return False
        # Values err by about the square of the residual, so smaller gains lead nowhere.
        worthwhile = R["gain"] * estimates[-1] ** 2 + self.task.floor
        return self._gain(values[-window - 1], values[-1]) < worthwhile
