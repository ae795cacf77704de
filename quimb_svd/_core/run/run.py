"""A run: half sweeps by one of the schedules, which can be stopped and taken up at any point."""

import time
from dataclasses import replace
from types import ModuleType

from ..problems import Solution
from . import adaptive, paper
from .found_charges import with_found_charges
from .limits import first_tol
from .progress import Best, Progress, Record
from .request import Request, Target
from .states import guessed_state, random_state, turn_back


class Run:
    def __init__(self, request: Request, progress: Progress) -> None:
        self.request, self.progress = request, progress

    @property
    def _schedule(self) -> ModuleType:
        """A module with the functions `settings` and `advance`."""
        r = self.request
        published = r.method != "auto" and r.init == "random" and r.local_solver == "arpack"
        return paper if published else adaptive

    def advance(self, target: Target, direction: str | None = None) -> Record:
        """Do one half sweep, to the "L" or "R" or else back the way that the last one came."""
        began, request, now = time.perf_counter(), self.request, self.progress
        if target != now.target:
            same = (target.tol, target.value_tol) == (now.target.tol, now.target.value_tol)
            tol = now.tol if same and now.tol and not target.by_change else first_tol(target)
            now = now.under(target).aiming_at(tol).afresh()
        if direction and now.state is None and request.init == "random" and now.guess is None:
            now = now._replace(state=random_state(request, 0))
        if direction and now.state and now.state.mirrored == (direction == "L"):
            rule = self._schedule.settings(request, now).truncation
            now = now._replace(state=turn_back(request, now.state, rule))
        if now.state and now.history and self._schedule is adaptive:
            request = with_found_charges(request, now)
        new = self._schedule.advance(request, now, self._keep)
        record = replace(new.history[-1], seconds=time.perf_counter() - began)
        new = new._replace(history=(*new.history[:-1], record))
        end = request.problem.which
        if (
            request.which == "SM" != end
            and new.state
            and new.best
            and request.crosses_zero(new.best.values, end)
        ):
            # It is not definite after all, so its smallest values lie inside the spectrum.
            request = replace(request, indefinite=True, mpo=request.mpo.without_charges)
            new = Progress(new.guess, history=new.history)
        self.request, self.progress = request, new
        return record

    def converged(self, target: Target) -> bool:
        """Whether the best vectors have been checked, and meet this target too."""
        now = self.progress.under(target)
        met = max(now.error_over_tolerance(self.request)) <= 1
        return met and now.evidence is not None and not target.by_change

    @property
    def finished(self) -> bool:
        """Whether the last half sweep met its target, or showed that no further one will."""
        return self.progress.evidence is not None or self.progress.stalled

    def solution(self, target: Target, hurried: bool) -> Solution:
        """The best vectors so far, measured."""
        request, now = self.request, self.progress
        if (best := now.best) is None:
            settings = self._schedule.settings(
                request, now._replace(target=target).aiming_at(first_tol(target))
            )
            if now.guess is None:
                state = random_state(request, 0)
            else:
                state = guessed_state(request, now.guess, settings.truncation)
            best = Best(state.upright, state.values, settings)
        best = now.aiming_at(now.tol or first_tol(target)).measured(request, best, hurried)
        self.progress = now._replace(best=best)
        assert best.solution is not None
        return best.solution

    def _keep(self, best: Best) -> None:
        """Hold on to a state of the search if it is the best so far, in case of Ctrl-C."""
        old = self.progress.best
        if old is None or self.request.problem.gain(old.values, best.values) > 0:
            self.progress = self.progress._replace(best=best)
