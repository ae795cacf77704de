"""What all problems with a variational principle share: a better value means a better vector.

Only these can be searched, since the search compares trial states by their values.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..krylov import LinearMap, LocalSolver, Objective, Solved, SolverOptions, find_eigenpairs
from ..networks import (
    MPO,
    MPS,
    U_SIDE,
    V_SIDE,
    EffectiveOperator,
    Operators,
    Shortcut,
    compress,
    shift_to_end,
    shift_to_nearest_end,
)
from ..sweep import (
    DEFLATION,
    LOCAL_SUM_TUNING,
    ErrorModel,
    Measuring,
    Problem,
    Solution,
    State,
    Tuning,
    deflate,
    solve_by_sector,
)
from ..tensors import Array, Noise, Scaled, Tensor, Truncation
from ..tensors import linalg as la
from .direct import Exact, decompose, is_small

TURN = 500
"""From this product of the operator's bond and the vectors', it pays to try whether the bonds are
smaller with the block at the other end."""
WORTH_TURNING = 0.8
"""The block stays at that end if the bonds there are below this part of what they were."""
FINER_CUTOFF = 3
"""Before they are measured, the vectors are compressed this much more finely than in a sweep."""
ALIKE_RATIO = 0.3
"""Values that are all within this ratio of each other weigh the same in a truncation."""
WIDTH = 0.25
"""A gap that is safe in a cluster is at most this part of the spectrum's width."""
ONE_SITE = 10
"""That part is also at most this many times the part of the operator that changes a site. Lower
numbers raise the errors."""


@dataclass(frozen=True, eq=False)
class Variational(Problem):
    """A problem whose solution makes a trace over k orthonormal vectors extreme."""

    solver: LocalSolver = find_eigenpairs
    """This solves the local problem. A dataclass with two bases takes the default of the first, so
    such a problem must name any other solver again."""

    @abstractmethod
    def extract(self, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None) -> Solution:
        """Return the best vectors in the spans of U and V, upright and with their residuals."""

    def toward(self, end: Objective | None) -> Self:
        """Return the same problem for only one `end` of its spectrum, or itself for None."""
        return replace(self, objective=end) if end else self

    @cached_property
    def tuning(self) -> Tuning:
        return LOCAL_SUM_TUNING if self.mpo.is_local_sum else Tuning()

    @property
    def hermitian_form(self) -> tuple[MPO, Objective] | None:
        """This is a Hermitian operator whose eigenvectors are the V, and the ones that count."""
        return (self.mpo, self.objective) if self.objective.of_eigenvalues else None

    def run_solver(
        self, operators: Operators, guess: Tensor, options: SolverOptions, noise: Noise
    ) -> Solved:
        """Call the `solver` on the operator "A", in each sector and with deflation."""

        def solve(op: LinearMap, rows: Array) -> Solved:
            return self.solver(op, rows, self.objective, options, noise)

        deflated = deflate(solve, operators, options.slack, self.objective.of_eigenvalues)
        two_sided = len(self.select_sides("U", "V")) == 2
        return solve_by_sector(deflated, operators["A"], guess, self.objective, two_sided)

    def span_deflation(self, operators: Operators) -> EffectiveOperator | None:
        """Return the overlaps with the deflation vectors, if V's isometries must span those."""
        return operators[DEFLATION] if self.deflation.must_span else None

    def measure(self, state: State, how: Measuring) -> Solution:
        rule = how.settings.truncation
        vectors = self.compress_vectors(state, rule)
        return self.extract(vectors[U_SIDE], vectors[V_SIDE], rule, how.sketch)

    def compress_vectors(self, state: State, rule: Truncation) -> tuple[MPS, ...]:
        """Return the upright vectors on small bonds, though no longer normalized.

        Expansion leaves idle directions in the bonds, and an exact residual costs their cube.
        """
        vectors = state.upright
        if (weights := self.weigh_vectors(state.values, rule.delta)) is not None:
            vectors = tuple(
                x.with_rows(x.rows * la.like(weights[:, None], x.rows)) for x in vectors
            )
        rule = rule._replace(delta=rule.delta / FINER_CUTOFF)
        vectors = tuple(compress(mps, rule) for mps in vectors)
        bond, V = max(mps.max_bond for mps in vectors), vectors[V_SIDE]
        if self.mpo.typical_bond * bond < TURN or state.k == 1 or (V.left and V.right):
            return vectors
        rule = rule._replace(max_bond=int(WORTH_TURNING * bond) + 1, quick=True)
        turned = tuple(shift_to_end(x.orient(bool(V.left)), rule).upright for x in vectors)
        return turned if all(mps.max_bond < rule.max_bond for mps in turned) else vectors

    def prepare_vectors(self, state: State, how: Measuring) -> MPS:
        """Return V on small bonds and with its block last, as finding U needs it."""
        rule = how.settings.truncation
        return shift_to_nearest_end(self.compress_vectors(state, rule)[V_SIDE], rule)

    @cached_property
    def defers_exact_solution(self) -> bool:
        """It is True if `solve_exactly` is so dear that it should wait until the sweeps fail."""
        return False

    def solve_exactly(self, k: int, tol: float) -> Exact | None:
        """Return the k best vectors from the whole matrix, if that is quicker than sweeping."""
        return decompose(self, k) if is_small(self.mpo, self.ranking) else None

    def conclude(self, solution: Solution, shortcut: Shortcut = None) -> Solution:
        """Turn what `extract` returns into the answer to the user's question."""
        return solution

    def survey_spectrum(self, state: State) -> tuple[Scaled, float] | None:
        """Return all the values within a state's isometries, and how much of A they leave out.

        It is None unless a norm of the operator bounds the values that were not found.
        """
        return None

    def hasten_trial(self, state: State, rule: Truncation, noise: Noise) -> State:
        """Bring a random state near the wanted vectors, if there is a quick way."""
        return state

    def can_prove(self, spectrum: Scaled, k: int) -> bool:
        """Return whether these Ritz values would prove the first k, once those have converged."""
        return False

    def is_dominant(self, values: Scaled, k: int) -> bool:
        """Return whether the first k Ritz values surely exceed all that was missed."""
        return False

    @property
    def middle(self) -> Scaled:
        """This is a typical value of the whole spectrum."""
        return self.mpo.rms

    def model_errors(self, values: np.ndarray, exponent: int, scale: float) -> ErrorModel:
        """Take a part of the spectrum's width for the gap that is safe in a cluster.

        That width is tiny for a nearly unitary operator. The part is far smaller if the operator
        hardly changes the state of some site. That is so on the coarse sites of a grid, and the
        spectrum then ends in a continuum.
        """
        return ErrorModel(
            abs(values), abs(values), self._estimate_cluster_gaps(values, exponent), are_bounds=True
        )

    def _estimate_cluster_gaps(self, values: np.ndarray, exponent: int) -> np.ndarray:
        part = min(WIDTH, ONE_SITE * min(self.mpo.off_diagonal_weights))
        return self.measure_from_middle(values, exponent) * part

    def measure_from_middle(self, values: np.ndarray, exponent: int) -> np.ndarray:
        """Return how far each value lies from the `middle`, all in units of ``2**exponent``."""
        return abs(values - self.middle.scalar_at(exponent))


def weigh_by_size(sizes: np.ndarray, delta: float, least: float = 0.0) -> np.ndarray | None:
    """Weigh vectors in a truncation by the `sizes` of their values, but by no less than `least`.

    An error in a vector adds to the residual in proportion to its value. Unweighed, the vectors of
    negligible values, which are mere noise, would fill the bonds.
    """
    if sizes.min() >= ALIKE_RATIO * sizes.max():
        return None
    sizes = np.maximum(sizes, least)
    return np.maximum(sizes / sizes.max(), min(1.0, 2 * delta))
