"""What the solver classes share: quimb's schedules, and a `solve` that can be called again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.run import Record
from .._input.checks import check_number, check_whole
from .._input.options import USUAL_CAP, Schedule, check_options
from .._output.progress import summarize
from .._solver import Solver

_ELSEWHERE = {
    "tol": "Pass it to solve().",
    "value_tol": "Pass it to solve().",
    "max_sweeps": "Pass it to solve().",
    "max_bond": "Use bond_dims.",
    "method": "Use bsz.",
}


class Sweeper:
    """A `Solver` behind the arguments of quimb's classes."""

    _solver_type = Solver

    def __init__(
        self, A: Any, bond_dims: Any, cutoffs: Any, bsz: int, eigen: bool, options: dict[str, Any]
    ) -> None:
        for name in sorted(options.keys() & _ELSEWHERE):
            raise TypeError(f"{type(self).__name__} has no option {name!r}. {_ELSEWHERE[name]}")
        if check_whole(bsz, "bsz", 1) > 2:
            raise ValueError(f"bsz must be 1 or 2, not {bsz}.")
        bonds = _read_bonds(USUAL_CAP if bond_dims is None else bond_dims, 0)
        options = options | {
            "method": "als" if bsz == 1 else "mals",
            "max_bond": max(bonds.entries),
        }
        checked = check_options(options, eigen)
        self._progbar, self._callback = checked.progbar, checked.callback
        self._solver = self._solver_type(A, checked, "bond_dims")
        self._reschedule(bonds, cutoffs, 0)

    def _reschedule(self, bond_dims: Any, cutoffs: Any, first: int) -> None:
        """Replace those schedules that are given, or neither if one is bad."""
        new = self._solver.cutoffs if cutoffs is None else _read_cutoffs(cutoffs, first)
        if bond_dims is not None:
            self._solver.set_max_bonds(_read_bonds(bond_dims, first))
        self._solver.cutoffs = new

    def _count_sweeps(self) -> int:
        """Return the number of sweeps so far, as the printed lines count them."""
        return self._solver.sweeps_done

    def _sweep(
        self,
        tol: float | None,
        count: int,
        directions: str | None,
        verbosity: int,
        suppress_warnings: bool,
        hook: Callable[[Record], Any] = lambda _: None,
    ) -> Any:
        """Run up to `count` half sweeps, and return the result. `hook` sees the record of each."""
        solver = self._solver

        def callback(record: Record) -> Any:
            hook(record)
            if verbosity:
                print(f"Sweep {self._count_sweeps()}: {summarize(record)}", flush=True)
            return self._callback and self._callback(record)

        # Unlike the warning filters, NumPy's error state belongs to one thread.
        with np.errstate(all="ignore" if suppress_warnings else None):
            result = solver.solve(tol, count, directions, self._progbar or verbosity > 1, callback)
        if verbosity:
            print(result.message)
        return result


def check_directions(sequence: Any) -> Any:
    if sequence is not None and not set() < set(sequence) <= {"L", "R"}:
        raise ValueError(f"sweep_sequence must be made of L and R, not {sequence!r}.")
    return sequence


def _read_bonds(values: Any, first: int) -> Schedule:
    if isinstance(values, Schedule):
        return values
    return Schedule.of(values, "bond_dims", lambda x: check_whole(x, "Each of bond_dims", 1), first)


def _read_cutoffs(values: Any, first: int) -> Schedule:
    return Schedule.of(values, "cutoffs", lambda x: check_number(x, "Each of cutoffs", 1), first)
