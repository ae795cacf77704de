"""All that changes in a run. It is replaced whole, so Ctrl-C cannot leave it half done."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..networks import MPS, Environments, Sandwich, shift_to_end
from ..problems import Solution
from ..search import Attempt, Evidence
from ..sweep import NormalEquations, Report, Settings, State
from ..tensors import Scaled
from ..tensors import linalg as la
from .accuracy import Accuracy, Trend, excesses
from .measurement import measure, sketching
from .request import Request, Target
from .states import Guess

if TYPE_CHECKING:
    from .null_space import Stage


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

    __module__ = "quimb_svd"  # the name under which it pickles

    values: np.ndarray
    bonds: tuple[int, ...]
    discarded: float
    residual: float
    measured: bool
    seconds: float


class Best(NamedTuple):
    """The best vectors so far, upright, and the settings that made them."""

    vectors: tuple[MPS, ...]
    values: Scaled
    settings: Settings
    solution: Solution | None = None
    partner: MPS | None = None
    """A guess for the left vectors, where they have to be fitted."""

    def residual(self, request: Request) -> float:
        return self.solution.relative_residual(request.norm) if self.solution else math.inf


class Limits(NamedTuple):
    """What the sweeps work towards, which `limits.py` sets from the target."""

    tol: float = 0.0
    """The residual: that of the target, or less if the values need that."""
    tightening: float = 1.0
    """A factor on the cutoff and the local tolerance that follow from it."""
    stiffness: float = 1.0
    narrow: int | None = None
    """A working cap on the bonds: None before the narrow sweeps, and 0 after them."""
    expansion_level: int = 0
    """Half sweeps that left a residual which neither their sites nor their cuts account for."""


class Progress(NamedTuple):
    guess: Guess | None = None
    searched: bool = False
    """Whether the vectors, or the guess, have been through a search."""
    history: tuple[Record, ...] = ()
    target: Target = Target(0.0, 0)
    limits: Limits = Limits()
    state: State | None = None
    """None until the start is complete. It may hold spare vectors beyond the k."""
    best: Best | None = None
    reports: tuple[Report, ...] = ()
    first: int = 0
    """The first of those since the target or the basin last changed."""
    trend: Trend = Trend()
    at_max_bond: bool = False
    stalled: bool = False
    """Whether the schedule has given up."""
    restarts: int = 0
    """Of the paper's schedule."""
    candidates: tuple[Attempt, ...] = ()
    dropped: tuple[State, ...] = ()
    """Close spares that the sweeps no longer carry."""
    saw_a_tie: bool = False
    """Whether the sweeps or the search have met a further level that is close to the k-th."""
    spectrum: Scaled | None = None
    """The best values that the search has seen."""
    exact: bool = False
    """Whether those come from a decomposition of the whole matrix."""
    steady: "Stage | Literal[False] | None" = None
    """How far the sweeps for a null vector have got. False once they are over."""
    partner: MPS | None = None
    """Left null vectors, or the last left vectors that were fitted. The next fit begins there."""
    evidence: Evidence | None = None
    """For the best vectors, once they have met the target and been checked."""

    @property
    def tol(self) -> float:
        return self.limits.tol

    @property
    def recent(self) -> tuple[Report, ...]:
        return self.reports[self.first :]

    def afresh(self) -> "Progress":
        """With no half sweep so far counting towards a stall."""
        return self._replace(first=len(self.reports), stalled=False)

    def aiming_at(self, tol: float) -> "Progress":
        return self._replace(limits=self.limits._replace(tol=tol))

    def accuracy(self, request: Request, values: Scaled) -> Accuracy:
        values = values if request.eigen else Scaled(abs(values.mantissas), values.exponent)
        return Accuracy.of(request, values, self.trend, self.spectrum)

    def measured(
        self, request: Request, best: Best, hurried: bool = False, envs: Environments | None = None
    ) -> Best:
        """The same vectors with their true residuals. `envs` are those of their last sweep."""
        if best.solution:
            return best
        vectors, values, settings, _, partner = best
        sketch = sketching(request, values, self.spectrum)
        sketch = sketch and sketch._replace(envs=envs)
        tol = self._tol_for_measuring(request, values)
        solution = measure(request, vectors, values, tol, settings, partner, hurried, sketch)
        return best._replace(solution=solution)

    def _tol_for_measuring(self, request: Request, values: Scaled) -> float:
        """The residual to which the left vectors are fitted when these values are measured.

        It is the one that the sweeps aim at. It is looser only where a singular value is already
        within its allowed error of zero, since a better U could not change that value. The
        sweeps must still count it, because their cuts would lift it again.
        """
        if not isinstance(request.problem, NormalEquations):
            return self.tol
        accuracy = self.accuracy(request, values)
        allowed = accuracy.allowed(request, self.target)
        residuals = accuracy.residuals_for(allowed)
        can_change = accuracy.room > np.maximum(allowed - accuracy.rounding, 0)
        needed = float(residuals[can_change].min(initial=math.inf))
        if needed == residuals.min():  # the sweeps' aim was set by a value that can change
            return self.tol
        return max(self.tol, min(needed, self.target.tol, request.default_tol))

    def under(self, target: Target) -> "Progress":
        """With another target. Evidence holds only for the accuracy at which it was reached."""
        if not target.tighter_than(self.target):
            return self._replace(target=target)
        opening = (x for x in self.candidates if not x.followed)
        return self._replace(target=target, evidence=None, candidates=(*opening,), dropped=())

    @property
    def change(self) -> float:
        """The most that a value has moved between the last two half sweeps.

        Before there are two, it is the most that a value can be off.
        """
        if len(self.trend.changes) > 1 and self.best:
            return float(self.trend.changes[-1].at(0, len(self.best.values.mantissas))[0].max())
        solution = self.best and self.best.solution
        return float(solution.residuals.at(0).max()) if solution else math.inf

    def hides_weight(self, request: Request, solution: Solution) -> bool:
        """Whether one of the largest values is zero, though weight is left beside the vectors."""
        if solution.unfound is None:
            return False
        return bool(self.accuracy(request, solution.values).zeros[-1])

    def awaits_schedule(self, request: Request) -> bool:
        """Whether the energies may have settled only because the schedules have not run out."""
        if not (self.history and self.best) or self.best.residual(request) <= request.attainable:
            return False
        at_cap = self.at_max_bond or max([1, *self.history[-1].bonds]) >= self.target.max_bond
        return self.target.cutoff_will_fall or (self.target.cap_will_rise and at_cap)

    def error_over_tolerance(self, request: Request) -> tuple[float, float]:
        """The best vectors' residual and worst value error, each over what the target allows."""
        if not (solution := self.best and self.best.solution):
            return math.inf, math.inf
        accuracy = self.accuracy(request, solution.values)
        allowed = accuracy.allowed(request, self.target, self.stalled and not self.at_max_bond)
        residual = solution.relative_residual(request.norm) / (self.target.tol or 1e-300)
        if self.target.by_change:
            change = math.inf if self.awaits_schedule(request) else self.change
            return residual, change / (self.target.value_tol or 1e-300)
        return residual, float(excesses(accuracy.errors(solution), allowed).max())

    def after(
        self, request: Request, state: State, report: Report, settings: Settings, measuring: bool
    ) -> "Progress":
        """Take down a half sweep, with its true residual if `measuring`."""
        # One vector on one site loses nothing.
        cuts = report.at_max_bond and state.k * settings.sites > 1
        top = (report.peak if cuts and report.peak else state).first(request.k)
        best = Best(top.upright, top.values, settings, None, self.partner)
        if measuring:
            best = self.measured(request, best, envs=top.envs[0] if top.envs else None)
        new = self.with_best(request, best, report)._replace(
            state=state, at_max_bond=report.at_max_bond
        )
        if best.solution and isinstance(request.problem, NormalEquations) and request.norm:
            fitted = best.solution.V if request.transposed else best.solution.U
            return new._replace(partner=None if request.eigen else fitted)
        return new

    def with_best(self, request: Request, best: Best, report: Report) -> "Progress":
        residual, values = best.residual(request), best.values.at(0)
        if request.sigma is not None:
            values = request.sigma + _signed(request, best)
        record = Record(
            values if request.eigen else abs(values),
            tuple(max(sizes) for sizes in zip(*(mps.bonds for mps in best.vectors))),
            report.discarded,
            residual if best.solution else report.residual,
            best.solution is not None,
            0.0,
        )
        estimate = report.residual if self.state else math.nan  # the start began with no vectors
        report = report._replace(
            residual=estimate, peak=None, values=best.values, measured=residual
        )
        history, reports = (*self.history, record), (*self.reports, report)
        return self._replace(best=best, history=history, reports=reports, evidence=None)

    def keeping(self, old: Best | None, request: Request) -> "Progress":
        """With the `old` vectors as the best, if a cap or a restart has led to worse ones."""
        assert self.best is not None
        if old is None or self.recent[-1].measured <= request.reachable(self.tol):
            return self
        if not self.target.by_change and max(self.error_over_tolerance(request)) <= 1:
            return self
        fits = all(bond <= self.target.max_bond for mps in old.vectors for bond in mps.bonds)
        worse = request.problem.gain(old.values, self.best.values) < 0
        return self._replace(best=old) if fits and worse else self


def _signed(request: Request, best: Best) -> np.ndarray:
    """The eigenvalues of H − σ in the span of the vectors, whose sweeps see only distances."""
    if best.solution:
        return best.solution.values.at(0)
    mirror = not best.vectors[0].left
    V = shift_to_end(best.vectors[0].orient(mirror), best.settings.truncation)
    mpo = request.mpo.orient(mirror)
    op = Environments.of(Sandwich(mpo, 0, 0), [V.left]).effective().on(V.block)
    values = la.to_host(la.eigh(V.rows.conj() @ op(V.rows).T)[0])
    return Scaled(values[abs(values).argsort()], op.exponent).at(0)
