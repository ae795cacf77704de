"""A solver as the public entry points use it: checks, schedules, progress and checkpoints."""

import itertools
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._core.run import Progress, Record, Run, Target, affordable_bond
from .._core.tensors import keep_freed_memory, manage_threads
from .._input.given import read_given
from .._input.options import Options, Schedule
from .._output.progress import progress_bar, summary
from .._output.report import Circumstances, report
from .._output.result import ConvergenceWarning
from .checkpoints import Checkpoint
from .guesses import read_guess
from .requests import requested

INTERRUPTED = "The run was interrupted: go on with solve(), or from the checkpoint."
STOPPED = "The callback stopped the run: go on with p0=result."


class Solver:
    starts = 0
    """Records in the history that `start` made, which do not count as sweeps in quimb."""
    checkpoint: Checkpoint | None = None
    _saved_bond = 0
    """The largest bond of a resumed checkpoint. Lower caps early in a schedule would undo it."""

    def __init__(
        self, A: Any, options: Options, cap_name: str = "max_bond", lenient: bool = False
    ) -> None:
        """If `lenient`, an operator may break Hermiticity or a charge as a compression does."""
        o, self.cap_name = options, cap_name
        self.caps, self.cutoffs = Schedule((o.max_bond,)), Schedule((None,))
        self.ending = "No sweep has run yet: call solve()."
        self._result: tuple | None = None
        keep_freed_memory()
        with manage_threads():
            self.operator, request, self.question = requested(read_given(A), o, lenient)
            tol = request.default_tol if o.tol is None else o.tol
            self.limits = Target(tol, 0, value_tol=o.value_tol)
            """All of a target but its cap and cutoff."""
            start = Progress(None if o.p0 is None else read_guess(o.p0, request.mpo))
            self.run = Run(request, start)
            self.set_caps(self.caps)
            if o.checkpoint is not None:
                path = Path(o.checkpoint).resolve()
                self.checkpoint = Checkpoint(path, self.operator, request, self.question)
                if saved := self.checkpoint.saved:
                    self._resume(saved)

    def _resume(self, saved: Any) -> None:
        request = self.run.request
        same = saved._fingerprint == self.operator.fingerprint.digest and not request.excluded
        guess, history = read_guess(saved, request.mpo), (*saved.history,)
        self.run.progress = Progress(guess, same and saved._searched, history=history)
        self._saved_bond = max(history[-1].bonds if history else (), default=0)

    @property
    def sweeps_done(self) -> int:
        return len(self.run.progress.history)

    def set_caps(self, caps: Schedule) -> None:
        mpo, k = self.operator.mpo, self.run.request.k
        self.affordable = affordable_bond(self.run.request, max(caps.entries))
        needed = math.ceil(k / min(mpo.row_dims + mpo.col_dims)) if len(mpo) > 1 else 1
        if min(caps.entries) < needed:
            raise ValueError(
                f"A bond cap of {min(caps.entries)} leaves no room for k={k} vectors. "
                f"Raise {self.cap_name} to at least {needed}, or lower k."
            )
        self.caps = caps

    def _target(self, sweep: int) -> Target:
        caps, cutoffs = self.caps.from_sweep(sweep), self.cutoffs.from_sweep(sweep)
        final = len(set(caps)) == len(set(cutoffs)) == 1
        cap = max(caps[0], min(self._saved_bond, max(caps)))
        return self.limits._replace(
            max_bond=min(cap, self.affordable),
            cutoff=cutoffs[0] and cutoffs[0] ** self.limits.cutoff_power,
            final=final,
            cap_will_rise=self.caps.is_given and max(caps) > cap,
            cutoff_will_fall=cutoffs[0] is not None and min(cutoffs) < cutoffs[0],
        )

    def postpone_schedules(self, count: int) -> None:
        self.caps, self.cutoffs = (
            x._replace(first=x.first + count) for x in (self.caps, self.cutoffs)
        )

    def start(self) -> None:
        """The search, or whatever else comes before the first sweep, unless that has been done."""
        if (now := self.run.progress).state is None and not now.recent:
            self._unscheduled(self._target(self.sweeps_done), None)
            self.starts += 1

    def sweep(self, direction: str, cap: int, cutoff: float) -> Record:
        """One half sweep, outside the schedules."""
        target = self.limits._replace(max_bond=cap, cutoff=cutoff, cutoff_power=1, final=False)
        self.ending = "Only single sweeps have run: call solve()."
        return self._unscheduled(target, direction)

    def _unscheduled(self, target: Target, direction: str | None) -> Record:
        with manage_threads():
            record = self.run.advance(target, direction)
        self.postpone_schedules(1)
        return record

    @property
    def site_values(self) -> tuple[float, ...]:
        """The first value on each site of the last half sweep."""
        last = self.run.progress.reports[-1:]  # none, if the run has just begun anew
        return tuple(float(x.at(0)[0]) for report in last for x in report.site_values)

    def solve(
        self,
        tol: float | None,
        half_sweeps: int,
        directions: str | None = None,
        progbar: bool = False,
        callback: Callable[[Record], Any] | None = None,
    ) -> Any:
        """Sweep until the residual and the values meet `tol`, or no more can be done."""
        run, first = self.run, self.checkpoint and self.checkpoint.saved
        tol = run.request.default_tol if tol is None else tol
        self.limits = self.limits._replace(tol=tol)
        self.ending = INTERRUPTED
        ending = "It ran out of sweeps: raise max_sweeps."
        turns = itertools.islice(itertools.cycle(directions or [None]), half_sweeps)
        with manage_threads(), progress_bar(progbar, desc="half sweeps", unit="") as bar:
            for direction in () if run.converged(self._target(self.sweeps_done)) else turns:
                record = run.advance(self._target(self.sweeps_done), direction)
                if self.checkpoint is not None:
                    self.checkpoint.offer(self.result)
                bar.set_postfix_str(summary(record), refresh=False)
                bar.update()
                if callback is not None and _asks_to_stop(callback(record)):
                    ending = STOPPED
                    break
                if run.finished:
                    break
            self.ending = ending
            result = self.result
        if self.checkpoint is not None:
            self.checkpoint.finish(result, first)
        return result

    @property
    def result(self) -> Any:
        key = self.sweeps_done, self.limits, self.ending
        known = self._result
        if known is None or known[0] != key or known[1] is not self.run.progress:
            with manage_threads():
                target = self._target(
                    max(self.sweeps_done - 1, self.caps.first, self.cutoffs.first)
                )
                by_memory = target.max_bond == self.affordable < max(self.caps.entries)
                told = Circumstances(
                    self.ending,
                    self.cap_name,
                    by_memory,
                    self.ending in (INTERRUPTED, STOPPED),
                    self.question,
                )
                result = report(self.run, target, self.operator, told)
            known = self._result = key, self.run.progress, result
        return known[2]


def _asks_to_stop(reply: Any) -> bool:
    """Only a true boolean stops, so that a callback may be ``file.write`` or the like."""
    return reply is True or (str(getattr(reply, "dtype", "")).endswith("bool") and bool(reply))


def warn_unless_converged(result: Any) -> Any:
    """Call this straight from a public function, so that the warning names its caller's line."""
    if result._warns:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result


def solved(A: Any, options: Options) -> Any:
    o = options
    return Solver(A, o).solve(o.tol, 2 * o.max_sweeps, None, o.progbar, o.callback)
