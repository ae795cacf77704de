"""What quimb's DMRG does in its own way: its stopping rule, its cutoffs and its single sweeps."""

import math
from dataclasses import dataclass, replace

from .._core.krylov import SolverOptions
from .._core.run import Progress, Record, Request, Target
from .._core.sweep import Report, Solution
from .._core.tensors import TINY, manage_threads
from .._output.outcome import Circumstances
from .._solver import Solver

CUTOFF_SHARE = 0.1
"""As in quimb, the local solves are as exact as the cutoff allows: to this part of the norm
that it discards."""
COARSEST_TOL = 1e-5
"""They aim at no larger residual than this, however large the cutoff is."""
FINEST_TOL = 1e-10
"""With a cutoff of zero they aim at this."""


@dataclass(frozen=True)
class EnergyChangeRule:
    """Stop once the energies change by less than `value_tol` between two half sweeps."""

    cutoff_power: int = 1
    """The user's cutoffs are raised to this power to give discarded weights."""
    reduction: float | None = None
    steps: int | None = None
    """These two are the user's limits for the local solver."""
    bond_will_rise: bool = False
    cutoff_will_fall: bool = False
    """These two say whether the user's schedules allow more in some later sweep."""

    bounds_errors = False

    def choose_first_tol(self, target: Target) -> float:
        return min(COARSEST_TOL, CUTOFF_SHARE * (target.cutoff or 0.0) ** 0.5) or FINEST_TOL

    def adjust(self, options: SolverOptions) -> SolverOptions:
        return options._replace(
            reduction=self.reduction or options.reduction, steps=self.steps or options.steps
        )

    def is_worth_measuring(self, request: Request, now: Progress, report: Report) -> bool:
        return measure_change(now) < (now.target.value_tol or 0)

    def judge_values(self, request: Request, now: Progress, solution: Solution) -> float:
        """Return the last change in energy over its tolerance.

        It is infinite while the schedules still allow a larger bond or a finer cutoff, since the
        energies may have settled only for lack of those.
        """
        if now.records and (
            solution.relative_residual(request.problem.norm) > request.precision.attainable
        ):
            bond = max(now.records[-1].bonds, default=1)
            is_held = now.at_max_bond or bond >= now.target.max_bond
            if self.cutoff_will_fall or (self.bond_will_rise and is_held):
                return math.inf
        return measure_change(now) / (now.target.value_tol or TINY)


def measure_change(now: Progress) -> float:
    """Return the most that an energy has moved in the last half sweep.

    Before there have been two, return the most that an energy can be off.
    """
    if len(now.trend.reports) > 1 and now.best:
        return float(now.trend.read_moves(now.best.state.values._replace(exponent=0))[-1].max())
    return float(now.solution.residuals.at(0).max()) if now.solution else math.inf


class QuimbSolver(Solver):
    """The solver behind the DMRG classes. Its start is no sweep, and counts for no schedule."""

    is_lenient = True
    starts = 0
    """This many records in the history were made by `start`."""

    def make_target(self, sweep: int) -> Target:
        target = super().make_target(sweep)
        if not isinstance(rule := target.stopping, EnergyChangeRule):  # Nothing has been swept yet.
            return target
        bonds, cutoffs = self.max_bonds.from_sweep(sweep), self.cutoffs.from_sweep(sweep)
        rule = replace(
            rule,
            bond_will_rise=self.max_bonds.is_given and max(bonds) > max(bonds[0], self._saved_bond),
            cutoff_will_fall=cutoffs[0] is not None and min(cutoffs) < cutoffs[0],
        )
        return target._replace(stopping=rule, cutoff=cutoffs[0] and cutoffs[0] ** rule.cutoff_power)

    def describe_run(self, target: Target) -> Circumstances:
        usual = super().describe_run(target)
        if target.stopping.bounds_errors:
            return usual
        return usual._replace(measure_change=measure_change)

    def start(self) -> None:
        """Run the search, or whatever else comes before the first sweep, unless that is done."""
        if (now := self.run.progress).state is None and not now.recent:
            self._advance_unscheduled(self.make_target(self.sweeps_done), None)
            self.starts += 1

    def sweep(self, direction: str, max_bond: int, cutoff: float) -> Record:
        """Do one half sweep outside the schedules. `cutoff` is the weight to discard."""
        target = self.target._replace(max_bond=max_bond, cutoff=cutoff, final=False)
        self.ending = "Only single sweeps have run: call solve()."
        return self._advance_unscheduled(target, direction)

    def _advance_unscheduled(self, target: Target, direction: str | None) -> Record:
        with manage_threads():
            record = self.run.advance(target, direction)
        self.postpone_schedules()
        return record

    def postpone_schedules(self) -> None:
        """Let the last record in the history not count for the schedules."""
        self.max_bonds, self.cutoffs = (
            x._replace(first=x.first + 1) for x in (self.max_bonds, self.cutoffs)
        )

    @property
    def site_values(self) -> tuple[float, ...]:
        """These are the first value on each site of the last half sweep."""
        last = self.run.progress.history.reports[-1:]  # There is none if the run has begun anew.
        return tuple(float(x.scalar_at(0)) for report in last for x in report.site_values)
