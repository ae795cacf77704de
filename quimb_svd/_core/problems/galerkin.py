"""A guess for the smallest singular triplets of a square operator on a grid:

    find the smallest triplets of  Qᴴ A Q,  with U and V on the same isometries Q.

This Galerkin method (Dolgov and Savostyanov, "Alternating minimal energy methods for linear systems
in higher dimensions") meets the condition number of A, and not that of AᴴA. On a differential
operator it needs a third of the half sweeps, and it gives U too. But the projection may have small
values that A has not. So its vectors count only through their true residuals, and as a guess.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import tensors as tn
from ..krylov import SolverOptions, SolverReport, factor_lu, step_inverse
from ..networks import MPO, MPS, V_SIDE, Operators, Sandwich, compress
from ..sweep import (
    LEAST_EXPANSION,
    SMALL_VALUE_TUNING,
    Expansion,
    LocalSolution,
    Measuring,
    Problem,
    Settings,
    Solution,
    State,
    Stream,
    Tuning,
    choose_first_bond_limit,
    has_stalled,
    solve_within,
    stop_after,
    sweep_until,
    widen_bond_limit,
)
from ..tensors import EPS, EXACT, Noise, Scaled, Tensor, Truncation
from ..tensors import linalg as la
from .direct import LARGEST_SPARSE
from .generators.simple import list_traces
from .normal_equations import SMALL_ON_A_GRID
from .ritz import extract_triplets, finish_solution
from .variational import Variational

GUARDS, STEPS = 4, 3
"""On each site, inverse iteration has so many guard vectors, and takes so many steps."""
LARGEST_SIZE = 1600
"""The bonds widen until a local problem has this size."""
FIRST_LOOK = 3
"""After so many half sweeps it gives up unless the values are small. Larger ones are better found
as eigenvalues of AᴴA."""
PATIENCE = 4
"""It also gives up once it has stalled for so many."""
ROUGH_STEPS, SETTLED = 8, 1e-3
"""A trial state gets up to so many half sweeps, until its values move by less than this part."""


@dataclass(frozen=True, eq=False)
class Projected(Problem):
    """The smallest triplets of the projected A. The block holds right vectors, then left ones."""

    def environments(self) -> dict[str, Sandwich]:
        return {"A": Sandwich(self.mpo, V_SIDE, V_SIDE)}

    def solve_local(
        self, operators: Operators, guesses: list[Tensor], options: SolverOptions, noise: Noise
    ) -> LocalSolution:
        """Run inverse iteration on the dense projection. If that is too dear, the guess stays."""
        op, guess = operators["A"], tn.to_rows(guesses[V_SIDE])
        k, size = len(guess) // 2, op.shape[1]
        U, values, V = guess[k:].T, la.row_norms(op(guess[:k])), guess[:k].T
        if size <= 2 * LARGEST_SIZE:
            matrix, V = (
                op.transpose_matrix().T,
                np.hstack([V, noise(size, min(k + GUARDS, size - k))]),
            )
            solve = factor_lu(matrix.copy(order="F"), EPS * float(abs(matrix).max()) or 1.0)
            for _ in range(STEPS):
                U, values, V = step_inverse(matrix, solve, V) or (U, values, V)
        block = tn.with_rows(guesses[V_SIDE], np.vstack([V.T[:k], U.T[:k]]))
        return LocalSolution(
            Scaled(np.tile(values[:k], 2), op.exponent), (block,), SolverReport(0.0, 0.0)
        )

    def expansion_terms(self, operators: Operators, local: LocalSolution) -> tuple[Expansion]:
        """Expand by what A reaches from the vectors of both sides."""
        return (Expansion(operators["A"], local.blocks[V_SIDE]),)

    def measure(self, state: State, how: Measuring | None = None) -> Solution:
        """Take the values from A·V, so that they bound the true ones."""
        k, both = state.k // 2, state.V
        U, V = (both.with_rows(rows) for rows in (both.rows[k:], both.rows[:k]))
        return finish_solution(self, extract_triplets(self, U, V, EXACT))

    @cached_property
    def tuning(self) -> Tuning:
        return SMALL_VALUE_TUNING


class GalerkinIteration(NamedTuple):
    """The Galerkin sweeps so far. Their bond widens whenever it has held them back."""

    problem: Projected
    state: State
    bond_limit: int
    solution: Solution
    """These are the triplets with the least residual so far."""
    residuals: tuple[float, ...] = ()

    @property
    def residual(self) -> float:
        return min(self.residuals, default=math.inf)

    @property
    def sides(self) -> tuple[MPS, MPS]:
        return self.solution.U, self.solution.V

    def step(self, rule: Truncation, noise: Noise) -> "GalerkinIteration":
        rule = rule._replace(max_bond=min(self.bond_limit, rule.max_bond))
        once = stop_after(1, Settings(rule, SolverOptions(0.0)))
        state, (report,) = sweep_until(self.problem, self.state, once, noise)
        solution = self.problem.measure(state)
        residual = solution.relative_residual(self.problem.norm)
        limit = widen_bond_limit(self.bond_limit) if report.at_max_bond else self.bond_limit
        return self._replace(
            state=state,
            bond_limit=min(limit, _find_widest(self.problem.mpo, self.state.k // 2)),
            solution=solution if residual <= self.residual else self.solution,
            residuals=(*self.residuals, residual),
        )

    def plan(self) -> "GalerkinIteration | None":
        assert self.problem.norm
        are_large = self.state.values.over(self.problem.norm).max() > SMALL_ON_A_GRID
        if are_large and len(self.residuals) >= FIRST_LOOK:
            return None
        is_widest = self.state.max_bond >= _find_widest(self.problem.mpo, self.state.k // 2)
        return None if has_stalled(self.residuals, 1 if is_widest else PATIENCE, 0.5) else self


def begin_galerkin_iteration(
    problem: Variational, k: int, V: MPS | None = None
) -> GalerkinIteration | None:
    """Return the first stage, or None unless the operator is large, square and on a grid.

    It begins within the isometries of V, or else at the constant vector.
    """
    mpo = problem.mpo
    if mpo.row_dims != mpo.col_dims or 2 * k > problem.room:
        return None
    if mpo.charges or problem.deflation.vectors or not isinstance(mpo.cores[0], np.ndarray):
        return None
    if not mpo.is_on_grid or max(mpo.col_dims) * choose_first_bond_limit(2) ** 2 > LARGEST_SIZE:
        return None
    numbers = mpo.shape[0] * (1 + np.iscomplexobj(mpo.cores[0]))
    if numbers <= LARGEST_SPARSE and not problem.defers_exact_solution:  # An LU is surer.
        return None
    projected, noise = Projected(mpo, norm=problem.norm), problem.make_noise(Stream.ITERATION)
    V = V or next(list_traces(mpo.col_dims, mpo.cores[0]))
    state = solve_within(projected, [V.left], V.mirrored, 2 * k, noise)
    limit = min(choose_first_bond_limit(2 * k), _find_widest(mpo, k))
    return GalerkinIteration(projected, state, limit, projected.measure(state))


def converge_roughly(stage: GalerkinIteration, rule: Truncation, noise: Noise) -> MPS:
    """Return V once the projected values have settled, at little more than the first bond."""
    rule = rule._replace(max_bond=widen_bond_limit(stage.bond_limit))
    seen = [stage.state.values]
    for _ in range(ROUGH_STEPS):
        stage = stage.step(rule, noise)
        # The bond may hold the values back in one direction of the sweeps only.
        if any(abs(stage.problem.compare(x, stage.state.values)) < SETTLED for x in seen[-2:]):
            break
        seen.append(stage.state.values)
    return compress(stage.state.V.first(stage.state.k // 2), rule)


def _find_widest(mpo: MPO, k: int) -> int:
    """Many vectors widen the bonds on only one side of the block, so they always get room."""
    return max(math.isqrt(LARGEST_SIZE // max(mpo.col_dims)), 2 * (k + LEAST_EXPANSION))
