"""The extreme singular values from V alone:

    minimize (or maximize)  ‖A V‖²  =  trace(Vᴴ AᴴA V)  subject to  Vᴴ V = I.

These are the normal equations, as in the ALS-EIG of Lee and Cichocki ("Very Large-Scale Singular
Value Decomposition Using Tensor Train Networks"). But AᴴA is never formed. The environments hold
the R factors of a QR of A·V, so the condition number is not squared. On a site this is the SVD of
the operator between those factors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..krylov import (
    LARGEST,
    LARGEST_DENSE,
    LocalSolver,
    Objective,
    SolverOptions,
    find_factor_triplets,
)
from ..networks import MPS, V_SIDE, Operators, Sandwich, Shortcut
from ..sweep import (
    SMALL_VALUE_TUNING,
    Expansion,
    LocalSolution,
    Measuring,
    Solution,
    State,
    Stream,
    Tuning,
)
from ..tensors import Noise, Scaled, Tensor, Truncation
from .direct import Exact, iterate_inverse
from .largest import LargestValues, span_left_vectors
from .ritz import extract_triplets, finish_solution
from .variational import Variational

TALL = 5000
"""The local operator has the square of the MPO's bond times more rows than columns. So it is solved
exactly only while that bond times its columns is within this."""
SMALL_ON_A_GRID = 1e-4
"""On a grid, singular values below this part of the norm are sought with exact local solves."""


@dataclass(frozen=True, eq=False)
class NormalEquations(Variational):
    """The right singular vectors that `objective` names. The one MPS is V."""

    solver: LocalSolver = find_factor_triplets

    keeps_r_factors: ClassVar[bool] = True

    def environments(self) -> dict[str, Sandwich]:
        left = self.deflation.left_rows
        factor = Sandwich(self.mpo, None, V_SIDE, left and left.adjoint)
        return {"A": factor, **self.deflation.environments}

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Find the extreme singular triplets of the operator between the R factors."""
        s, v, u, report = self.run_solver(operators, guesses[V_SIDE], options, noise)
        return LocalSolution(Scaled(s, operators["A"].exponent), (v,), report, u)

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion]:
        """Expand V by Aᴴ(A·V)."""
        spanned = self.span_deflation(operators)
        return (Expansion(operators["A"].adjoint, local.left_block, must_span=spanned),)

    def measure(self, state: State, how: Measuring) -> Solution:
        """Take U along A·V, which suits values that are not small."""
        rule, V = how.settings.truncation, self.prepare_vectors(state, how)
        U = span_left_vectors(self, V, rule, self.make_noise(Stream.MEASUREMENT))
        return self.extract(U, V, rule, how.sketch)

    def extract(self, U: MPS, V: MPS, rule: Truncation, shortcut: Shortcut = None) -> Solution:
        return finish_solution(self, extract_triplets(self, U, V, rule, shortcut))

    def solve_exactly(self, k: int, tol: float) -> Exact | None:
        """For the smallest values, try inverse iteration on a sparse LU first."""
        inverted = iterate_inverse(self, k, tol) if self.objective.seeks_smallest else None
        return inverted or super().solve_exactly(k, tol)

    @cached_property
    def tuning(self) -> Tuning:
        usual = SMALL_VALUE_TUNING if self.objective.seeks_smallest else super().tuning
        largest_exact = min(LARGEST_DENSE, TALL / self.mpo.max_bond)
        return usual._replace(largest_exact=largest_exact, estimates_vanish=True)

    def needs_exact_solves(self, values: Scaled) -> bool:
        """Return whether the values are so small, or so close, that only exact solves part them.

        That is so once rounding in AᴴA hides them or their gaps. On a grid, iterating gains little
        long before.
        """
        if not self.norm:
            return False
        attainable, sizes = self.precision.attainable, abs(values.over(self.norm))
        limit = max(attainable**0.5, SMALL_ON_A_GRID * self.mpo.is_on_grid)
        # The close levels of a many-body operator are a multiplet, and no cluster.
        is_cluster = attainable < np.ptp(sizes) < attainable**0.5 and not self.mpo.is_local_sum
        return bool(is_cluster or attainable < sizes.max() < limit)


@dataclass(frozen=True, eq=False)
class LargestByNormalEquations(LargestValues, NormalEquations):
    """The largest singular triplets by the paper's ALS-EIG or MALS-EIG."""

    objective: Objective = LARGEST
    solver: LocalSolver = find_factor_triplets

    def measure(self, state: State, how: Measuring) -> Solution:
        return self.bound_missed(NormalEquations.measure(self, state, how))
