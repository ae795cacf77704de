"""A run: half sweeps by one of the schedules, which can be stopped and taken up at any point."""

import time
from dataclasses import replace

from ..sweep import Settings, Solution
from .adaptation import choose_settings
from .adaptive import advance, take_shortcut
from .errors import meets_target
from .exact_start import rescue_exactly
from .forms import adopt_exact_form, adopt_quick_form
from .found_charges import adopt_charges
from .locking import join_locked
from .paper import advance_as_published, choose_published_settings
from .progress import Beginning, Best, History, Progress, Target
from .record import Record
from .recording import measure_best
from .request import Request
from .states import adopt_guess, draw_state, turn_back


class Run:
    """A request and its progress. Each call replaces the progress in a single assignment."""

    def __init__(self, request: Request, progress: Progress) -> None:
        self.request, self.progress = request, progress

    def advance(self, target: Target, direction: str | None = None) -> Record:
        """Do one half sweep: to the "L" or "R", or else back the way that the last one came.

        The start counts as one half sweep, and so does any verification that follows a sweep.
        """
        began = time.perf_counter()
        now = self._turn(self._aim_at(target), direction)
        if self.request.method.published:
            request, new = self.request, advance_as_published(self.request, now)
        else:
            request, new = rescue_exactly(*self._advance_adaptively(now, direction))
        record = replace(new.records[-1], seconds=time.perf_counter() - began)
        new = new._replace(history=new.history._replace(records=(*new.records[:-1], record)))
        other = new.state and new.best and request.problem.find_replacement(new.best.state.values)
        if other:  # The run begins again, and keeps only its guess and the user's history.
            request = replace(request, problem=other, cheapest=other)
            new = Progress(
                Target(target.stopping), Beginning(new.beginning.guess), History(new.records)
            )
        self.request, self.progress = request, new
        return record

    def _advance_adaptively(self, now: Progress, direction: str | None) -> tuple[Request, Progress]:
        """Take one step of the default schedule. The problem may change its form on the way."""
        now, is_made = take_shortcut(self.request, now)
        if locked := now.beginning.locked:
            rest = Run(locked.request, locked.progress)
            rest.advance(now.target, direction)
            locked = locked._replace(request=rest.request, progress=rest.progress)
            return self.request, join_locked(self.request, now, locked)
        if is_made:
            return self.request, now
        # This is kept at once, since the states that Ctrl-C would leave belong to the new form.
        request = self.request = adopt_quick_form(self.request, now)
        request = adopt_charges(request, now) if now.state and now.records else request
        return adopt_exact_form(request, advance(request, now, self._keep_if_best))

    def is_converged(self, target: Target) -> bool:
        """Return whether the best vectors have been verified, and meet this target too."""
        now = self.progress.with_target(target)
        is_verified = now.evidence is not None and target.stopping.bounds_errors
        return is_verified and meets_target(self.request, now)

    @property
    def is_finished(self) -> bool:
        """It is True if the last half sweep met its target, or showed that no further one will."""
        return self.progress.evidence is not None or self.progress.stalled

    def measure(self, target: Target, hurried: bool) -> Solution:
        """Return the best vectors so far with their true residuals, even before any sweep."""
        request, now = self.request, self.progress
        first_tol = target.stopping.choose_first_tol(target)
        if (best := now.best) is None:
            aimed = now._replace(target=target).with_adaptation(tol=first_tol)
            settings, guess = self._choose_settings(aimed), now.beginning.guess
            rule = settings.truncation
            state = adopt_guess(request, guess, rule) if guess else draw_state(request, 0)
            best = Best(state.drop_environments(), settings)
        best = measure_best(request, now.with_adaptation(tol=now.tol or first_tol), best, hurried)
        self.progress = now._replace(best=best)
        assert best.solution is not None
        return best.solution

    def _choose_settings(self, now: Progress) -> Settings:
        choose = choose_published_settings if self.request.method.published else choose_settings
        return choose(self.request, now)

    def _aim_at(self, target: Target) -> Progress:
        """Return the progress under this target. If only its bonds differ, the aim stays."""
        now = self.progress
        if target == now.target:
            return now
        is_same = (target.tol, target.value_tol) == (now.target.tol, now.target.value_tol)
        keeps_aim = is_same and now.tol and target.stopping.bounds_errors
        tol = now.tol if keeps_aim else target.stopping.choose_first_tol(target)
        return now.with_target(target).with_adaptation(tol=tol).reset_stall()

    def _turn(self, now: Progress, direction: str | None) -> Progress:
        """Put the blocks at the end from which a half sweep in this direction begins."""
        request, state = self.request, now.state
        if direction and not state and request.method.random_start and not now.beginning.guess:
            state = draw_state(request, 0)
        if direction and state and state.mirrored == (direction == "L"):
            state = turn_back(request, state, self._choose_settings(now).truncation)
        return now._replace(state=state)

    def _keep_if_best(self, best: Best) -> None:
        """Hold on to a state of the search if it is the best so far, in case of Ctrl-C."""
        old = self.progress.best
        if old is None or self.request.problem.compare(old.state.values, best.state.values) > 0:
            self.progress = self.progress._replace(best=best)
