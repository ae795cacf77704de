"""All that changes in a run. It is replaced whole, so Ctrl-C cannot leave it half done."""

import math
from typing import Any, NamedTuple, Protocol

from ..krylov import SolverOptions
from ..networks import MPS
from ..prepare import Precision
from ..search import Attempt, Evidence
from ..sweep import Iteration, Report, Settings, Solution, State, Tolerance
from ..tensors import Scaled
from .record import Record
from .request import Request
from .trend import Trend

Guess = tuple[MPS | None, MPS]
"""A guess has U, if that is known, and V."""


class StoppingRule(Protocol):
    """When the values count as converged. The default is `stopping.ErrorRule`."""

    @property
    def bounds_errors(self) -> bool:
        """It is True if the rule judges the errors of the values.

        The schedule then tightens its cutoffs until they are met, and a converged run need
        not sweep again.
        """

    def choose_first_tol(self, target: "Target") -> float:
        """Return the residual to aim at, before anything is known of the values."""

    def adjust(self, options: SolverOptions) -> SolverOptions:
        """Apply any limits of the caller's own to the options of the local solver."""

    def is_worth_measuring(self, request: Request, now: "Progress", report: Report) -> bool:
        """Return whether the true residual after this half sweep may end the run."""

    def judge_values(self, request: Request, now: "Progress", solution: Solution) -> float:
        """Return the worst error over its tolerance, which is at most 1 if the rule is met."""


class Target(NamedTuple):
    """What the next half sweep aims for. The user's schedules may change it for each one."""

    stopping: StoppingRule
    tol: float = 0.0
    """This bounds the residual, and the relative error of each value. It is infinite if only the
    values are wanted: to within `value_tol`, or else to the digits of the default."""
    value_tol: float | None = None
    """If this is given, it bounds the absolute errors of the values in place of relative ones."""
    max_bond: int = 0
    cutoff: float | None = None
    """If this is given, it is the weight to discard, in place of one that follows from `tol`."""
    final: bool = True
    """It is True once the user's schedules of bonds and cutoffs have run out."""

    def is_tighter_than(self, other: "Target") -> bool:
        """Return whether it resolves differences that the other lets pass."""
        ours, theirs = (math.inf if x.value_tol is None else x.value_tol for x in (self, other))
        return self.tol < other.tol or ours < theirs

    def to_tolerance(self, precision: Precision) -> Tolerance:
        return Tolerance(self.tol, self.value_tol, precision.default_tol)


class Best(NamedTuple):
    """The best k vectors so far, and the settings that made them."""

    state: State
    settings: Settings
    solution: Solution | None = None
    """It is None until their true residuals have been measured."""

    def find_residual(self, norm: Scaled | None) -> float:
        """Return their true relative residual, or infinity if it has not been measured."""
        return self.solution.relative_residual(norm) if self.solution else math.inf


class Locked(NamedTuple):
    """Null vectors that have converged, and the run that finds the other vectors beside them."""

    U: MPS
    V: MPS
    request: Request
    progress: "Progress"


class Beginning(NamedTuple):
    """What the run has to start from."""

    guess: Guess | None = None
    """This comes from the user, from a checkpoint, or from a start that was not good enough."""
    left_guess: MPS | None = None
    """This is the last U that was found. If U has to be fitted, the next fit begins there."""
    iteration: Iteration | None = None
    """This is the next stage of the problem's own method, while that is under way."""
    has_iterated: bool = False
    """It is set once that method has been tried, or was found not to apply."""
    locked: Locked | None = None
    """This is set while that method has found only some vectors, and the others are under way."""


class History(NamedTuple):
    """The half sweeps so far."""

    records: tuple[Record, ...] = ()
    """These are for the user. They include those of a resumed checkpoint."""
    reports: tuple[Report, ...] = ()
    first: int = 0
    """This is the number of the first report since the target or the local optimum changed."""


class Adaptation(NamedTuple):
    """What a schedule has learned, from which the settings of the next half sweep follow."""

    tol: float = 0.0
    """This is the residual to aim at: that of the target, or less if the values need that."""
    tightening: float = 1.0
    """This factor lowers the cutoff and the local tolerance below what follows from `tol`."""
    stiffness: float = 1.0
    """This is roughly the relative residual that an error of norm one in the vectors causes."""
    exact_bond: int | None = None
    """While this is positive, the bonds are held to it, so that local problems can be solved
    exactly. It is None before such sweeps, and 0 after them."""
    expansion_level: int = 0
    """This counts how often the true residual exceeded both the local residuals and the truncation
    error. Each time, expansion is widened."""
    restarts: int = 0
    """This counts how often the paper's schedule has begun again from a random state."""


class SearchLog(NamedTuple):
    """What the search has seen, kept from one verification to the next."""

    has_run: bool = False
    """It is True if the vectors, or the guess, have been through a search."""
    spectrum: Scaled | None = None
    """These are the best values that it has seen. There may be more than k."""
    is_exact: bool = False
    """It is True if those come from a decomposition of the whole matrix."""
    attempts: tuple[Attempt, ...] = ()
    dropped: tuple[State, ...] = ()
    """These are close guard vectors that the sweeps no longer carry."""
    rivals: tuple[State, ...] = ()
    """These guard vectors may still overtake the k-th, and are left to the verification."""
    saw_a_tie: bool = False
    """It is True if the run has met a further level that is close to the k-th."""


class Progress(NamedTuple):
    """The state of a run between two half sweeps."""

    target: Target
    beginning: Beginning = Beginning()
    history: History = History()
    search: SearchLog = SearchLog()
    adaptation: Adaptation = Adaptation()
    trend: Trend = Trend()
    state: State | None = None
    """The next half sweep begins here. It is None until the start is complete, and may hold guard
    vectors beyond the k."""
    best: Best | None = None
    at_max_bond: bool = False
    """It is True if the user's maximum bond held back the last half sweep."""
    stalled: bool = False
    """It is True if the schedule has given up."""
    evidence: Evidence | None = None
    """It is set once the best vectors have met the target and been verified."""

    @property
    def tol(self) -> float:
        """This is the *aim*: the residual for which the sweeps now choose their cutoffs."""
        return self.adaptation.tol

    @property
    def records(self) -> tuple[Record, ...]:
        return self.history.records

    @property
    def recent(self) -> tuple[Report, ...]:
        """These are the reports that count towards a stall."""
        return self.history.reports[self.history.first :]

    @property
    def solution(self) -> Solution | None:
        return self.best.solution if self.best else None

    def reset_stall(self) -> "Progress":
        """Let no half sweep so far count towards a stall."""
        history = self.history._replace(first=len(self.history.reports))
        return self._replace(history=history, stalled=False)

    def with_target(self, target: Target) -> "Progress":
        """Change the target. Evidence holds only for the accuracy at which it was reached."""
        if not target.is_tighter_than(self.target):
            return self._replace(target=target)
        return self._replace(target=target).forget_verification()

    def forget_verification(self) -> "Progress":
        """Keep only the attempts of the initialization, so that the values are verified anew."""
        initial = tuple(x for x in self.search.attempts if not x.refined)
        return self._replace(evidence=None).with_search(attempts=initial, dropped=())

    def with_beginning(self, **changes: Any) -> "Progress":
        return self._replace(beginning=self.beginning._replace(**changes))

    def with_search(self, **changes: Any) -> "Progress":
        return self._replace(search=self.search._replace(**changes))

    def with_adaptation(self, **changes: Any) -> "Progress":
        return self._replace(adaptation=self.adaptation._replace(**changes))

    def with_trend(self, **changes: Any) -> "Progress":
        return self._replace(trend=self.trend._replace(**changes))
