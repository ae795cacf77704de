"""What the sweeps and the run need to know of a problem. Nothing else asks which problem it is.

A problem must define four methods:

- `environments` names the networks ⟨bra|operator|ket⟩ whose environments the sweeps keep.
- `solve_local` solves the problem on the block's sites, given the projections of those networks.
- `expansion_terms` says from which vectors the bonds grow.
- `measure` computes the true residuals.

Every other method has a default. Those under "Errors and evidence" give each value an error that
equals its residual, and no proof.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from ..krylov import SMALLEST, Objective, SolverOptions, SolverReport
from ..networks import MPO, MPS, EffectiveOperator, Operators, Sandwich, Sector, Sketch, find_spaces
from ..prepare import Precision
from ..tensors import Charge, Noise, Scaled, Tensor, Truncation, to_common_units
from .accuracy import Accuracy, ErrorModel
from .deflation import NO_DEFLATION, Deflation
from .settings import Tuning
from .solution import Measuring, Solution
from .state import State
from .streams import Stream

T = TypeVar("T")


class LocalSolution(NamedTuple):
    """The solution of the problem on one or two sites."""

    values: Scaled
    blocks: tuple[Tensor, ...]
    """This has the new block of each MPS, shaped (k, left, *sites, right)."""
    report: SolverReport
    left_block: Tensor | None = None
    """If the local operator is an R factor, these are the unit vectors along its products."""


class Expansion(NamedTuple):
    """How the bond of one MPS grows: by what `operator` reaches from the block `vectors`."""

    operator: EffectiveOperator
    vectors: Tensor
    end: Objective | None = None
    """For a sum of local terms, directions towards this end of its spectrum are preferred."""
    must_span: EffectiveOperator | None = None
    """The isometry is widened to span the rows of this operator."""
    diagonalize: bool = False
    """If this is set, the isometry diagonalizes the terms on its left, for a preconditioner."""


class Iteration(Protocol):
    """One stage of a method that is the problem's own, and is tried before the usual sweeps."""

    @property
    def residual(self) -> float:
        """This estimates the relative residual. It is infinite before the first step."""

    @property
    def solution(self) -> Solution | None:
        """These are the triplets so far. It is None if the method seeks null vectors."""

    @property
    def sides(self) -> tuple[MPS, MPS]:
        """These are U and V so far. They may hold fewer than k vectors."""

    def step(self, rule: Truncation, noise: Noise) -> "Iteration":
        """Improve the vectors once."""

    def plan(self) -> "Iteration | None":
        """Return the stage from which to take the next step, or None to give up."""


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """A problem for k vectors that is solved by sweeps. It never changes."""

    mpo: MPO
    objective: Objective = SMALLEST
    """This says which local values are the better ones. By default they are residual norms."""
    norm: Scaled | None = None
    """Residuals are relative to this estimate of ‖A‖, or to the values if it is None."""
    sector: Charge | None = None
    """These are V's total charges. With None, vectors that have charges each keep their own."""
    deflation: Deflation = NO_DEFLATION
    seed: int = 0

    keeps_r_factors: ClassVar[bool] = False
    """If this is set, the environments may be R factors, which take more memory."""
    may_need_exact_residual: ClassVar[bool] = True
    """If this is not set, a sketch of the residual always does, which takes less memory."""
    adopts_charges: ClassVar[bool] = False
    """If this is set, the run may switch to an `mpo` with charges that it has detected."""

    # The four methods that every problem defines.

    @abstractmethod
    def environments(self) -> dict[str, Sandwich]:
        """Name the networks to contract. The one called "A" fixes the local spaces of the MPSs."""

    @abstractmethod
    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Improve the blocks `guesses`, given the effective operators under the same names."""

    @abstractmethod
    def expansion_terms(
        self, operators: Operators, local: LocalSolution
    ) -> tuple[Expansion | None, ...]:
        """Say how each MPS is expanded. One that only follows the block has None."""

    @abstractmethod
    def measure(self, state: State, how: Measuring) -> Solution:
        """Return the upright vectors of a state, with their true residuals."""

    # The MPSs and their spaces.

    def select_sides(self, rows: T, cols: T) -> tuple[T, ...]:
        """Given one item for U and one for V, return those of the MPSs that are swept."""
        return (cols,)

    def order_sides(self, U: T, V: T) -> tuple[T, T]:
        """Convert between the user's U and V and those of `mpo`, which may be the adjoint."""
        return U, V

    def select_guess(self, U: MPS | None, V: MPS, rule: Truncation) -> tuple[MPS, ...]:
        """Turn a guess for the user's U and V into the MPSs that are swept. V's block is last."""
        return (V,)

    def spaces(self, mirrored: bool = False) -> tuple[Sector, Sector]:
        """Return the spaces of U and of V: a sector if one was asked for, or else the whole."""
        rows, cols = find_spaces(self.mpo, self.sector)
        return rows.orient(mirrored), cols.orient(mirrored)

    def swept_spaces(self, mirrored: bool) -> tuple[Sector, ...]:
        """Return the space of each MPS that is swept."""
        return self.select_sides(*self.spaces(mirrored))

    @property
    def shape(self) -> tuple[int, int]:
        """This is the shape of the matrix, or of its part that acts on the sector."""
        rows, cols = self.spaces()
        return rows.size, cols.size

    @property
    def room(self) -> int:
        """This is the number of vectors that there are to find."""
        return min(self.shape[0], self.shape[1] - self.deflation.count)

    # Steering the sweeps.

    @cached_property
    def tuning(self) -> Tuning:
        return Tuning()

    @cached_property
    def precision(self) -> Precision:
        return Precision.estimate(self.mpo)

    def make_noise(self, stream: Stream, *numbers: int) -> Noise:
        """Return random numbers that depend only on the seed and on the arguments."""
        return Noise((self.seed, stream, *numbers), self.mpo.cores[0])

    def score(self, *values: Scaled) -> list[np.ndarray]:
        """Score several sets of local values in one unit. A higher score is better."""
        return [self.objective.score(x) for x in to_common_units(*values)]

    def compare(self, old: Scaled, new: Scaled) -> float:
        """Return how much better the `new` local values are, relative to their size."""
        before, after = (x.tolist() for x in self.score(old, new))
        return (sum(after) - sum(before)) / (sum(map(abs, after)) or 1.0)

    def weigh_vectors(self, values: Scaled, delta: float) -> np.ndarray | None:
        """Return each vector's weight in a truncation by `delta`, or None if all count alike."""
        return None

    def needs_exact_solves(self, values: Scaled) -> bool:
        """Return whether iterative local solvers cannot resolve values such as these."""
        return False

    def begin_iteration(
        self, k: int, tol: float, guess: tuple[MPS | None, MPS] | None, max_bond: int
    ) -> Iteration | None:
        """Return the first stage of a method of the problem's own, if it has one that applies."""
        return None

    def match_flat_spectrum(self, state: State, k: int, rule: Truncation) -> State | None:
        """Return an exact state of at least k vectors, if all values turn out to be equal."""
        return None

    def find_replacement(self, values: Scaled) -> "Problem | None":
        """Return another problem, if these local values show that this one was the wrong choice."""
        return None

    def find_exact_form(self, accuracy: Accuracy | None) -> "Problem | None":
        """Return a form with more digits, if this one has too few for the `accuracy` of its values.

        With None, the sweeps have stalled, and any such form is worth a try.
        """
        return None

    # Errors and evidence.

    @property
    def ranking(self) -> Objective:
        """This orders the measured values. It may differ from the `objective` of the sweeps."""
        return self.objective

    def convert_values(self, values: Scaled) -> Scaled:
        """Turn local values into values of the kind that `measure` returns."""
        return values

    def show_values(self, state: State, solution: Solution | None, rule: Truncation) -> np.ndarray:
        """Return the values of a half sweep as the user's history shows them."""
        return self.convert_values(state.values).at(0)

    def choose_sketch(self, values: Scaled, spectrum: Scaled | None) -> Sketch | None:
        """Return a sketch, if one will do to measure these values. `spectrum` is the search's."""
        return None

    def model_errors(self, values: np.ndarray, exponent: int, scale: float) -> ErrorModel:
        """Describe the errors of measured values, which are in units of ``2**exponent``."""
        return ErrorModel(np.full(len(values), scale), *np.zeros((2, len(values))))

    def count_proven(self, solution: Solution, tol: float, spectrum: Scaled | None) -> int:
        """Return how many leading values are proven to be the wanted ones, to within `tol`."""
        return 0

    def confirm(self, solution: Solution, accuracy: Accuracy, spectrum: Scaled | None) -> str:
        """Return a reason why no better values can exist, to follow "since", or else ""."""
        return ""

    def doubt(self, solution: Solution) -> str:
        """Return a reason why random starts would agree on this solution anyway, or else ""."""
        return ""
