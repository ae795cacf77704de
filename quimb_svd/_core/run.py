"""A run: a start, then half sweeps that tighten until the true residual is met."""

import functools
import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import clusters, memory, starts, steering
from .answers import Answer
from .leads import Leads
from .linalg import Scaled
from .problems import gain, merits
from .search import Search
from .starts import Guess
from .steering import Goal, Mark, Trail
from .sweep import Plan, Report, State, half_sweep, movement
from .task import Task
from .train import Train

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
        The relative weight that it discarded, on all bonds together.
    residual : float
        The true relative residual if `measured`. Otherwise the norm of the local residuals that
        it met, which estimates the residual of the vectors it began with.
    measured : bool
    seconds : float
    """

    values: np.ndarray
    bonds: tuple[int, ...]
    discarded: float
    residual: float
    measured: bool
    seconds: float


class Best(NamedTuple):
    trains: tuple[Train, ...]
    values: Scaled
    plan: Plan
    answer: Answer | None = None


class Progress(NamedTuple):
    """All that changes in a run. It is replaced whole, so Ctrl-C cannot leave it half done."""

    best: Best | None = None
    state: State | None = None
    """None until the start is complete. It may hold more than k vectors, while they contend."""
    history: tuple[Record, ...] = ()
    trail: Trail = ()
    """The half sweeps under the present goal."""
    goal: Goal | None = None
    pool: Scaled | None = None
    """All the values that the search found."""
    moved: float = 0.0
    """How far the last half sweep moved the values."""
    stiffness: float = 1.0
    tightening: float = 1.0
    narrow: int | None = None
    """A working cap on the bonds, as `clusters.next_bond` gives it."""
    restarts: int = 0
    capped: bool = False
    stalled: bool = False


class Run:
    def __init__(self, task: Task, guess: Guess | None) -> None:
        self.task, self.guess = task, guess
        self.searched = False
        """Whether the guess has been through a search already."""
        self.progress = Progress()
        self.affordable = 2**62

    def resume(self, guess: Guess, history: list[Record], searched: bool) -> None:
        self.guess, self.searched = guess, searched
        self.progress = Progress(history=tuple(history))

    def check_memory(self, cap: int) -> None:
        task = self.task
        factored = task.which == "SM" or task.method.endswith("eig")
        start = 0.0
        if task.init == "auto" and self.progress.state is None:
            start = memory.needed_to_start(task.chain, task.k, task.search, task.which == "SM")
        bond = memory.affordable_bond(task.chain, task.k, cap, task.sites, factored, start)
        self.affordable = bond if bond < cap else 2**62

    @property
    def has_searched(self) -> bool:
        started = self.progress.state is not None
        return self.searched or (started and self.task.init == "auto" and self.task.search > 0)

    def converged(self, tol: float) -> bool:
        """Whether the best vectors are known to meet `tol`, with no others still contending."""
        best, state = self.progress.best, self.progress.state
        settled = state is not None and state.k == self.task.k
        return settled and best is not None and self._residual(best) <= tol

    def finished(self, tol: float) -> bool:
        """Whether the last half sweep met `tol`, or showed that no further one will."""
        residuals = [mark.residual for mark in self.progress.trail[-2:]]
        at_floor = len(residuals) == 2 and max(residuals) <= self.task.floor
        gave_up = self.progress.stalled and not self.task.as_published
        return residuals[-1] <= tol or at_floor or gave_up

    def answer(self, goal: Goal) -> Answer:
        """The best vectors so far, measured."""
        if (best := self.progress.best) is None:
            plan = self._plan(goal)
            if self.guess is None:
                state = starts.random_state(self.task, 0)
            else:
                state = starts.guessed_state(self.task, self.guess, plan.truncation)
            best = Best(state.upright, state.values, plan)
        best = self._measured(best, goal)
        self.progress = self.progress._replace(best=best)
        assert best.answer is not None
        return best.answer

    def outdone(self, answer: Answer, tol: float) -> bool:
        """Whether the search's values, which bound the true ones, show that `answer` is wrong."""
        task, pool = self.task, self.progress.pool
        if pool is None:
            return False
        seen, found, norm = merits(task.problem, pool, answer.values, task.norm or pool)
        margin = (3 * tol * task.k**0.5 + 100 * task.floor) * max(abs(seen).max(), abs(norm).max())
        return bool((seen[: task.k] - found).max() > margin)

    def advance(self, goal: Goal) -> Record:
        """Do one half sweep, and measure the residual if it may be small enough."""
        began, task, target = time.perf_counter(), self.task, self.task.reachable(goal.tol)
        self._prepare(goal._replace(mirrored=None))
        plan = self._plan(goal)
        step = self._started if self.progress.state is None else self._swept
        new, report, promising = step(goal, plan)
        assert new.state is not None
        state = new.state.first(task.k)
        best = Best(state.upright, state.values, plan)
        if report.capped:
            peak = tuple(train._replace(block=train.block[: task.k]) for train in report.peak)
            best = Best(peak, report.peak_values.first(task.k), plan)
        if promising and new.state.k == task.k:
            best = self._measured(best, goal)
        residual = self._residual(best)
        values = best.values.at(0)
        record = Record(
            values if task.eigen else abs(values),
            tuple(max(sizes) for sizes in zip(*(train.bonds for train in best.trains))),
            report.discarded,
            residual if best.answer else report.residual,
            best.answer is not None,
            time.perf_counter() - began,
        )
        if residual > target and (report.capped or new.restarts):
            best = self._better(best, goal)
        mark = Mark(best.values, report.residual if self.progress.state else math.nan, residual)
        new = new._replace(best=best, history=(*new.history, record), trail=(*new.trail, mark))
        self.progress = self._steered(new, report, goal)
        return record

    def _steered(self, new: Progress, report: Report, goal: Goal) -> Progress:
        """Draw the lessons of the last half sweep."""
        task, target, mark = self.task, self.task.reachable(goal.tol), new.trail[-1]
        settled = target < mark.residual < math.inf and mark.estimate < 3 * mark.residual
        if settled and not task.as_published:  # so it is truncation that holds the residual up
            factor = max(0.1, 0.5 * target / mark.residual)
            new = new._replace(tightening=new.tightening * factor)
        by_choice = report.capped and 0 < (new.narrow or 0) < min(goal.cap, self.affordable)
        narrow = clusters.next_bond(task, new.narrow, report, steering.slow(new.trail))
        changing = by_choice or narrow != new.narrow or goal.final_cap is not None
        return new._replace(
            narrow=narrow,
            capped=report.capped and not by_choice,
            stalled=not changing and steering.stalled(task, new.trail, report, target),
        )

    def _prepare(self, goal: Goal) -> None:
        """Take up a new goal, and make a random start or restart if one is due."""
        task, now = self.task, self.progress
        if goal != now.goal:
            now = now._replace(trail=(), goal=goal, stalled=False)
        if task.as_published and (now.stalled or len(now.trail) >= RESTART_AFTER):
            now = now._replace(trail=(), restarts=now.restarts + 1, tightening=now.tightening / 10)
            now = now._replace(state=starts.random_state(task, now.restarts), stalled=False)
        elif now.state is None and task.init == "random" and self.guess is None:
            now = now._replace(state=starts.random_state(task, 0))
        self.progress = now

    def _started(self, goal: Goal, plan: Plan) -> tuple[Progress, Report, bool]:
        """The first state, and whether it may be the answer already."""
        task, rule, target = self.task, plan.truncation, self.task.reachable(goal.tol)
        new, estimate, promising, rate = self.progress, 1.0, True, 0.0
        if self.guess is not None and (self.searched or task.init == "random" or not task.search):
            state = starts.guessed_state(task, self.guess, rule)
        else:
            noise, publish = task.noise(3), functools.partial(self._publish, plan=plan)
            leads = Leads(task.scouting, task.k, task.search, rule, noise, publish)
            found = Search(task.scouting, task.k, task.search, leads).run()
            state, estimate, rate = found.state, found.residual, leads.rate or 0.0
            new = new._replace(pool=found.spectrum, moved=found.doubt, stiffness=found.stiffness)
            exact = not found.swept and estimate < max(100 * target, 4 * task.floor**0.5)
            promising = exact or estimate <= target or self.guess is not None
            count = steering.contenders(task, state.values, found.doubt, target)
            state = state.first(count if count <= rule.cap else task.k)
            if task.scouting != task.problem:
                state = starts.reopened(task, list(state.trains), state.mirrored)
            if self.guess is not None:
                state = starts.guessed_state(task, self.guess, rule, state)
        state = starts.within_cap(task, state, rule, task.k)
        report = Report(estimate, 0.0, False, state.upright, state.values, rate=rate)
        return new._replace(state=state), report, promising

    def _swept(self, goal: Goal, plan: Plan) -> tuple[Progress, Report, bool]:
        """The next state, and whether it may be the answer."""
        task, now, target = self.task, self.progress, self.task.reachable(goal.tol)
        old = now.state
        assert old is not None
        if goal.mirrored == old.mirrored:  # the block has to go back first
            trains = [train.mirror().to_end(plan.truncation) for train in old.trains]
            old = starts.reopened(task, trains, not old.mirrored)
        noise = task.noise(5, len(now.history))
        swept = clusters.narrow_sweep(task, old, plan, now.narrow, noise) if now.narrow else None
        if now.narrow and swept is None:
            now = now._replace(narrow=0)
        state, report = swept or half_sweep(task.problem, old, plan, noise)
        moved = movement(old.values.first(state.k), state.values, report.discarded)
        doubt = 0.0 if report.capped else moved * min(1.0, 2 * moved / (now.moved or 1e-300))
        state = state.first(steering.contenders(task, state.values, doubt, target))
        if task.as_published:
            promising = len(now.trail) % 2 == 1
        else:
            promising = steering.promising(now.trail, report, target)
            promising |= steering.at_rest(task, state.values, moved)
        return now._replace(state=state, moved=moved, stiffness=report.stiffness), report, promising

    def _plan(self, goal: Goal) -> Plan:
        now, cap = self.progress, min(goal.cap, self.affordable)
        return steering.plan(
            self.task, goal, cap, now.tightening, now.stiffness, first=not now.trail
        )

    def _measured(self, best: Best, goal: Goal) -> Best:
        task = self.task
        answer = best.answer or task.answer(best.trains, task.reachable(goal.tol), best.plan)
        return best._replace(answer=answer)

    def _residual(self, best: Best) -> float:
        return best.answer.relative_residual(self.task.norm) if best.answer else math.inf

    def _better(self, new: Best, goal: Goal) -> Best:
        """A capped or restarted sweep may be worse than an earlier one."""
        old = self.progress.best
        if old is None or self.progress.state is None:
            return new
        fits = all(bond <= goal.cap for train in old.trains for bond in train.bonds)
        return old if fits and gain(self.task.problem, old.values, new.values) < 0 else new

    def _publish(self, state: State, plan: Plan) -> None:
        """Keep a state of the search if it is the best so far."""
        task, old = self.task, self.progress.best
        state = state.first(task.k)
        if old is None or gain(task.problem, old.values, state.values) > 0:
            upright = state.upright
            trains = task.problem.sides(upright[0], upright[-1])
            self.progress = self.progress._replace(best=Best(trains, state.values, plan))
