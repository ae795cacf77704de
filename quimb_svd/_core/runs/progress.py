"""All that changes in a run. It is replaced whole, so Ctrl-C cannot leave it half done."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..networks import MPS, Braket, Environments, to_end
from ..sweeps import Report, Settings, State
from ..tensors import Scaled
from ..tensors import linalg as la
from .accuracy import Accuracy, Trend
from .extraction import Solution
from .inquiry import Verdict
from .measurement import measure
from .request import Request, Target
from .starts import Guess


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
    """The best vectors so far, upright, and the settings that made them."""

    vectors: tuple[MPS, ...]
    values: Scaled
    settings: Settings
    solution: Solution | None = None
    partner: MPS | None = None
    """A guess for the left vectors, where they have to be fitted."""

    def measured(
        self, request: Request, tol: float, hurried: bool = False, envs: Environments | None = None
    ) -> "Best":
        solution = self.solution or measure(
            request, self.vectors, self.values, tol, self.settings, self.partner, hurried, envs
        )
        return self._replace(solution=solution)

    def residual(self, request: Request) -> float:
        return self.solution.relative_residual(request.norm) if self.solution else math.inf


class Mark(NamedTuple):
    """Where a half sweep got to."""

    values: Scaled
    estimate: float
    """Of the residual that it began with. NaN for the start."""
    residual: float
    """The true one that it ended with. Infinite if that was not measured."""


class Progress(NamedTuple):
    guess: Guess | None = None
    searched: bool = False
    """Whether the vectors, or the guess, have been through a search."""
    target: Target = Target(0.0, 0)
    aim: float = 0.0
    """The residual that the sweeps work towards: `tol`, or less if the values need that."""
    best: Best | None = None
    state: State | None = None
    """None until the start is complete. It may hold guard vectors beyond the k."""
    history: tuple[Record, ...] = ()
    trail: tuple[Mark, ...] = ()
    """The half sweeps under the present target."""
    spectrum: Scaled | None = None
    """All the values that the search found."""
    capped: bool = False
    stalled: bool = False
    """Whether the schedule has given up."""
    notes: Any = None
    """What the schedule remembers."""
    partner: MPS | None = None
    """A left null vector, if one has been found."""
    galerkin: Any = None
    """How far the sweeps for a null vector have got. False once they are over."""
    site_values: tuple[float, ...] = ()
    """The first value on each site of the last half sweep."""
    trend: Trend = Trend()
    verdict: Verdict | None = None
    """On the best vectors, once they have met the target and been checked."""
    exact: bool = False
    """Whether `spectrum` comes from a decomposition of the whole matrix."""

    def accuracy(self, request: Request, values: Scaled) -> Accuracy:
        values = values if request.eigen else Scaled(abs(values.mantissas), values.exponent)
        return Accuracy.of(request, values, self.trend, self.spectrum)

    def under(self, target: Target) -> "Progress":
        """With another target. A verdict holds only for the accuracy at which it was reached."""
        verdict = None if target.tighter_than(self.target) else self.verdict
        return self._replace(target=target, verdict=verdict)

    @property
    def change(self) -> float:
        """The most that a value has moved between the last two half sweeps.

        Before there are two, it is the most that a value can be off.
        """
        if len(self.trend.moves) > 1:
            return float(self.trend.moves[-1].at(0).max())
        solution = self.best and self.best.solution
        return float(solution.residuals.at(0).max()) if solution else math.inf

    def shortfall(self, request: Request) -> tuple[float, float]:
        """The best vectors' residual and worst value error, each over what the target allows."""
        if not (solution := self.best and self.best.solution):
            return math.inf, math.inf
        accuracy = self.accuracy(request, solution.values)
        allowed = np.maximum(accuracy.allowed(request, self.target), 1e-300)
        residual = solution.relative_residual(request.norm) / (self.target.tol or 1e-300)
        if self.target.by_change:
            return residual, self.change / (self.target.value_tol or 1e-300)
        return residual, float((accuracy.errors(solution.residuals) / allowed).max())

    def after(
        self, request: Request, state: State, report: Report, settings: Settings, measuring: bool
    ) -> "Progress":
        """Take down a half sweep, with its true residual if `measuring`."""
        # One vector on one site loses nothing.
        cuts = report.capped and state.k * settings.sites > 1
        top = (report.peak if cuts else state).first(request.k)
        best = Best(top.upright, top.values, settings, None, self.partner)
        if measuring and state.k == request.k:
            best = best.measured(request, self.aim, envs=top.envs[0] if top.envs else None)
        new = self.with_best(request, best, report.residual, report.discarded)
        return new._replace(state=state, capped=report.capped)

    def with_best(
        self, request: Request, best: Best, estimate: float = 0.0, discarded: float = 0.0
    ) -> "Progress":
        residual, values = best.residual(request), best.values.at(0)
        if request.sigma is not None:
            values = request.sigma + _signed(request, best)
        record = Record(
            values if request.eigen else abs(values),
            tuple(max(sizes) for sizes in zip(*(mps.bonds for mps in best.vectors))),
            discarded,
            residual if best.solution else estimate,
            best.solution is not None,
            0.0,
        )
        mark = Mark(best.values, estimate if self.state else math.nan, residual)
        history, trail = (*self.history, record), (*self.trail, mark)
        return self._replace(best=best, history=history, trail=trail, verdict=None)

    def keeping(self, old: Best | None, request: Request) -> "Progress":
        """With the `old` vectors as the best, if a cap or a restart has led to worse ones."""
        assert self.best is not None
        if old is None or self.trail[-1].residual <= request.reachable(self.aim):
            return self
        fits = all(bond <= self.target.cap for mps in old.vectors for bond in mps.bonds)
        worse = request.problem.gain(old.values, self.best.values) < 0
        return self._replace(best=old) if fits and worse else self


def _signed(request: Request, best: Best) -> np.ndarray:
    """The eigenvalues of H − σ in the span of the vectors, whose sweeps see only distances."""
    if best.solution:
        return best.solution.values.at(0)
    mirror = not best.vectors[0].left
    V = to_end(best.vectors[0].oriented(mirror), best.settings.truncation)
    mpo = request.mpo.oriented(mirror)
    op = Environments.of(Braket(mpo, 0, 0), [V.left]).effective().on(V.block)
    values = la.host(la.eigh(V.rows.conj() @ op(V.rows).T)[0])
    return Scaled(values[abs(values).argsort()], op.exponent).at(0)
