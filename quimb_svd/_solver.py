"""A solver as the public entry points use it: checks, schedules, progress and checkpoints."""

import itertools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ._checkpoints import resumable
from ._core import linalg as la
from ._core import survey
from ._core.run import Record, Run
from ._core.steering import Goal
from ._core.task import Task
from ._core.threads import managed_threads
from ._core.train import ceil_div
from ._guesses import read_guess
from ._options import Options, Schedule
from ._progress import progress_bar, summary
from ._reading import read_operator
from ._report import report
from ._result import ConvergenceWarning


class Solver:
    def __init__(self, A: Any, options: Options, cap_name: str = "max_bond") -> None:
        with managed_threads():
            self.operator, self.cap_name = read_operator(A), cap_name
        self.tol = options.tol
        self.caps, self.cutoffs = Schedule((options.max_bond,)), Schedule((None,))
        self.ending = "No sweep has run yet: call solve()."
        self._result: tuple | None = None

        chain, o = self.operator.chain, options
        if o.k > min(chain.shape):
            rows, cols = chain.shape
            raise ValueError(f"k={o.k} is too many for a {rows} × {cols} matrix. Lower k.")
        task = Task(chain, o.k, o.which, o.method, o.init, o.local_solver, o.search, o.seed)
        with managed_threads():
            self.run = Run(task, None if o.p0 is None else read_guess(o.p0, chain))
            self.set_caps(self.caps)
            if task.eigen:
                self._check_hermitian()
            self.checkpoint = None if o.checkpoint is None else Path(o.checkpoint).resolve()
            if self.checkpoint and (saved := resumable(self.checkpoint, self.operator, task)):
                same = saved._fingerprint == self.operator.fingerprint.digest
                self.run.resume(read_guess(saved, chain), saved.history, same and saved._searched)

    @property
    def sweeps_done(self) -> int:
        return len(self.run.progress.history)

    def set_caps(self, caps: Schedule) -> None:
        chain, k = self.operator.chain, self.run.task.k
        self.run.check_memory(max(caps.entries))
        needed = ceil_div(k, min(chain.row_dims + chain.col_dims)) if len(chain) > 1 else 1
        if min(caps.entries) < needed:
            raise ValueError(
                f"A bond cap of {min(caps.entries)} leaves no room for k={k} vectors. "
                f"Raise {self.cap_name} to at least {needed}, or lower k."
            )
        self.caps = caps

    def _check_hermitian(self) -> None:
        chain = self.operator.chain
        limit = la.eps(chain.cores[0]) ** 0.5
        if not (size := survey.asymmetry(chain, limit)) <= limit and not survey.is_skew_rounding(
            chain
        ):
            square = chain.row_dims == chain.col_dims
            reason = f"H − Hᴴ is about {size:.1e} of H" if square else "its sites are not square"
            raise ValueError(
                f"The operator is not Hermitian: {reason}. Use svds for its singular values."
            )

    def _goal(self, sweep: int, direction: str | None = None) -> Goal:
        caps, cutoffs = self.caps.from_sweep(sweep), self.cutoffs.from_sweep(sweep)
        changing = len(set(caps)) > 1 or len(set(cutoffs)) > 1
        mirrored = None if direction is None else direction == "L"
        return Goal(self.tol, caps[0], cutoffs[0], max(caps) if changing else None, mirrored)

    def solve(
        self,
        tol: float,
        half_sweeps: int,
        directions: str | None = None,
        progbar: bool = False,
        callback: Callable[[Record], Any] | None = None,
    ) -> Any:
        """Sweep until the residual is within `tol`, or no more can be done."""
        self.tol, run = tol, self.run
        self.ending = "The run was interrupted: go on with solve(), or from the checkpoint."
        ending = "It ran out of sweeps: raise max_sweeps."
        turns = itertools.islice(itertools.cycle(directions or [None]), half_sweeps)
        with managed_threads(), progress_bar(progbar, desc="half sweeps", unit="") as bar:
            for direction in () if run.converged(tol) else turns:
                record = run.advance(self._goal(self.sweeps_done, direction))
                if self.checkpoint is not None:
                    self.result.save(self.checkpoint)
                bar.set_postfix_str(summary(record), refresh=False)
                bar.update()
                if callback is not None and _asks_to_stop(callback(record)):
                    ending = "The callback stopped the run: go on with p0=result."
                    break
                if run.finished(tol):
                    break
            self.ending = ending
            result = self.result
        if self.checkpoint is not None:
            result.save(self.checkpoint)
        return result

    @property
    def result(self) -> Any:
        key = self.sweeps_done, self.tol, self.ending
        known = self._result
        if known is None or known[0] != key or known[1] is not self.run.progress:
            with managed_threads():
                goal = self._goal(max(self.sweeps_done - 1, self.caps.first, self.cutoffs.first))
                result = report(self.run, goal, self.operator, self.ending, self.cap_name)
            known = self._result = key, self.run.progress, result
        return known[2]


def _asks_to_stop(reply: Any) -> bool:
    """Only a true boolean stops, so that a callback may be ``file.write`` or the like."""
    return reply is True or (str(getattr(reply, "dtype", "")).endswith("bool") and bool(reply))


def warn_unless_converged(result: Any) -> Any:
    """Call this straight from a public function, so that the warning names its caller's line."""
    if not result.converged or result.evidence == "doubtful":
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result


def solved(A: Any, options: Options) -> Any:
    o = options
    return Solver(A, o).solve(o.tol, 2 * o.max_sweeps, None, o.progbar, o.callback)
