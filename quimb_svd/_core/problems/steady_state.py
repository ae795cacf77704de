"""The steady states of a generator, whose left null vectors L are simple and known:

    solve  A V = 0,  given that  Lᴴ A = 0.

This is a Galerkin method, as in Dolgov and Savostyanov, "Alternating minimal energy methods for
linear systems in higher dimensions". A is projected with the same isometries on both sides, and
those always span L. So every local problem has as many exact null vectors, and conserves
probability as A does. It meets the condition number of A, not that of AᴴA, but is not variational.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tensors as tn
from ..krylov import SolverOptions, find_null_vectors
from ..networks import MPO, V_SIDE, AppliedOperator, Operators, Sandwich
from ..sweep import (
    SMALL_VALUE_TUNING,
    Expansion,
    LocalSolution,
    Measuring,
    Problem,
    Solution,
    State,
    Tuning,
)
from ..tensors import Noise, Scaled, Tensor
from ..tensors import linalg as la
from .ritz import finish_solution


@dataclass(frozen=True, eq=False, kw_only=True)
class SteadyState(Problem):
    """The null vectors of A. The one MPS is V, and each value is the local residual."""

    conserved: MPO
    """This has the conjugated left null vectors as its rows."""

    def environments(self) -> dict[str, Sandwich]:
        return {
            "A": Sandwich(self.mpo, V_SIDE, V_SIDE),
            "conserved": Sandwich(self.conserved, None, V_SIDE),
        }

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Find the null vectors of the projected A, whose left ones are the projected L."""
        assert self.norm
        op, guess = operators["A"], guesses[V_SIDE]
        scale = float(self.norm.scalar_at(op.exponent))
        left = la.orthonormalize(operators["conserved"].transpose_matrix().conj()).T
        v, report = find_null_vectors(op, tn.to_rows(guess), left, options._replace(scale=scale))
        values = Scaled(np.full(len(v), report.before * scale), op.exponent)
        return LocalSolution(values, (tn.with_rows(guess, v),), report)

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion]:
        """Expand V by A·V, and keep the left null vectors within its isometries."""
        return (Expansion(operators["A"], local.blocks[V_SIDE], must_span=operators["conserved"]),)

    def measure(self, state: State, how: Measuring) -> Solution:
        """Return V with values of zero, and with ‖A v‖ for the residuals."""
        V, zeros = state.V, state.values.times(0.0)
        residuals = AppliedOperator(self.mpo, V, V).measure_residuals(V.rows, zeros, V.rows)
        return finish_solution(self, Solution(V, V, zeros, residuals, exact=True))

    @cached_property
    def tuning(self) -> Tuning:
        return SMALL_VALUE_TUNING
