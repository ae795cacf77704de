"""A solver as the public entry points use it: checks, schedules, progress and checkpoints."""

import itertools
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._core.run import (
    Beginning,
    ErrorRule,
    History,
    Progress,
    Record,
    Run,
    Target,
    find_affordable_bond,
)
from .._core.tensors import keep_freed_memory, manage_threads
from .._input.given import read_given
from .._input.options import SECTOR_CAP, USUAL_CAP, Options, Schedule
from .._output.outcome import Circumstances, Outcome
from .._output.progress import progress_bar, summarize
from .._output.report import report
from .._output.result import ConvergenceWarning
from .checkpoints import Checkpoint
from .guesses import read_guess
from .requests import make_request, pose_question

INTERRUPTED = "The run was interrupted: go on with solve(), or from the checkpoint."
STOPPED = "The callback stopped the run: go on with p0=result."


class Solver:
    """One run, with the user's schedules of bonds and cutoffs. `solve` can be called again."""

    is_lenient = False
    """If this is set, an operator may break Hermiticity or a charge as a compression does."""
    checkpoint: Checkpoint | None = None
    _saved_bond = 0
    """This is the largest bond of a resumed checkpoint. A schedule does not go below it."""

    def __init__(self, A: Any, options: Options, bond_name: str = "max_bond") -> None:
        """Check everything, but do no sweep. Messages call the maximum bond `bond_name`."""
        o, self.bond_name = options, bond_name
        self.cutoffs = Schedule((None,))
        self.ending = "No sweep has run yet: call solve()."
        """A result that has not converged gives this as the reason."""
        self._result: tuple | None = None
        keep_freed_memory()
        with manage_threads():
            self.posed = pose_question(read_given(A), o, self.is_lenient)
            request, mpo = make_request(self.posed, o), self.posed.question.mpo
            tol = request.precision.default_tol if o.tol is None else o.tol
            self.target = Target(ErrorRule(), tol, o.value_tol)
            """The schedules fill in the maximum bond and the cutoff of this for each half sweep."""
            guess = None if o.p0 is None else read_guess(o.p0, mpo)
            self.run = Run(request, Progress(Target(ErrorRule()), Beginning(guess)))
            usual = USUAL_CAP if self.posed.question.sector is None else SECTOR_CAP
            self.set_max_bonds(Schedule((usual if o.max_bond == "auto" else o.max_bond,)))
            if o.checkpoint is not None:
                self.checkpoint = Checkpoint(Path(o.checkpoint).resolve(), self.posed)
                if saved := self.checkpoint.saved:
                    self._resume(saved)

    def _resume(self, saved: Any) -> None:
        """Begin from a checkpoint. Its search counts only if the problem is the very same."""
        operator, question, _, _ = self.posed
        is_same = saved._fingerprint == operator.fingerprint.digest and not question.deflation.count
        now = self.run.progress._replace(history=History((*saved.history,)))
        now = now.with_beginning(guess=read_guess(saved, question.mpo))
        self.run.progress = now.with_search(has_run=is_same and saved._searched)
        self._saved_bond = max(saved.history[-1].bonds if saved.history else (), default=0)

    @property
    def sweeps_done(self) -> int:
        return len(self.run.progress.records)

    def set_max_bonds(self, max_bonds: Schedule) -> None:
        """Replace the schedule of bonds.

        It raises if k vectors do not fit in them, or in memory.
        """
        mpo, k = self.run.request.mpo, self.run.request.k
        self.affordable = find_affordable_bond(self.run.request, max(max_bonds.entries))
        needed = math.ceil(k / min(mpo.row_dims + mpo.col_dims)) if len(mpo) > 1 else 1
        if min(max_bonds.entries) < needed:
            raise ValueError(
                f"A bond cap of {min(max_bonds.entries)} leaves no room for k={k} vectors. "
                f"Raise {self.bond_name} to at least {needed}, or lower k."
            )
        self.max_bonds = max_bonds

    def make_target(self, sweep: int) -> Target:
        """Return the target of the half sweep with this number."""
        bonds, cutoffs = self.max_bonds.from_sweep(sweep), self.cutoffs.from_sweep(sweep)
        return self.target._replace(
            max_bond=min(max(bonds[0], min(self._saved_bond, max(bonds))), self.affordable),
            cutoff=cutoffs[0],
            final=len(set(bonds)) == len(set(cutoffs)) == 1,
        )

    def solve(
        self,
        tol: float | None,
        half_sweeps: int,
        directions: str | None = None,
        progbar: bool = False,
        callback: Callable[[Record], Any] | None = None,
    ) -> Any:
        """Sweep until the target's stopping rule is met, or no more can be done."""
        run, first = self.run, self.checkpoint and self.checkpoint.saved
        tol = run.request.precision.default_tol if tol is None else tol
        self.target = self.target._replace(tol=tol)
        self.ending = INTERRUPTED
        ending = "It ran out of sweeps: raise max_sweeps."
        turns = itertools.islice(itertools.cycle(directions or [None]), half_sweeps)
        with manage_threads(), progress_bar(progbar, desc="half sweeps", unit="") as bar:
            for direction in () if run.is_converged(self.make_target(self.sweeps_done)) else turns:
                record = run.advance(self.make_target(self.sweeps_done), direction)
                if self.checkpoint is not None:
                    self.checkpoint.offer(self.result)
                bar.set_postfix_str(summarize(record), refresh=False)
                bar.update()
                if callback is not None and _asks_to_stop(callback(record)):
                    ending = STOPPED
                    break
                if run.is_finished:
                    break
            self.ending = ending
            result = self.result
        if self.checkpoint is not None:
            self.checkpoint.finish(result, first)
        return result

    @property
    def result(self) -> Any:
        """This is the best result so far. It is made anew only after something has changed."""
        key, known = (self.sweeps_done, self.target, self.ending), self._result
        if known is None or known[0] != key or known[1] is not self.run.progress:
            last = max(self.sweeps_done - 1, self.max_bonds.first, self.cutoffs.first)
            target = self.make_target(last)
            with manage_threads():
                result = report(Outcome(self.run, target, self.posed, self.describe_run(target)))
            known = self._result = key, self.run.progress, result
        return known[2]

    def describe_run(self, target: Target) -> Circumstances:
        """Return what a result's message needs to know of how the run was asked for and ended."""
        by_memory = target.max_bond == self.affordable < max(self.max_bonds.entries)
        hurried = self.ending in (INTERRUPTED, STOPPED)
        return Circumstances(self.ending, self.bond_name, by_memory, hurried)


def _asks_to_stop(reply: Any) -> bool:
    """Only a true boolean stops, so that a callback may be ``file.write`` or the like."""
    return reply is True or (str(getattr(reply, "dtype", "")).endswith("bool") and bool(reply))


def warn_unless_converged(result: Any) -> Any:
    """Call this straight from a public function, so that the warning names its caller's line."""
    if result._warns:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result


def solve_once(A: Any, options: Options) -> Any:
    """Return the result of one call such as `svds`, whose `max_sweeps` counts whole sweeps."""
    o = options
    return Solver(A, o).solve(o.tol, 2 * o.max_sweeps, None, o.progbar, o.callback)
